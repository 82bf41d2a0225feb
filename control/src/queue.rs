//! A bounded first-in, first-out queue that drops from the head.

use std::collections::VecDeque;

const CAPACITY: usize = 1 << 16;

/// Holds what waits to be collected. If nobody collects it, the oldest items give way, so memory stays bounded.
pub(crate) struct DropOldestQueue<T>(VecDeque<T>);

impl<T> Default for DropOldestQueue<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> DropOldestQueue<T> {
    pub(crate) fn push(&mut self, item: T) {
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back(item);
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.0.pop_front()
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }
}
