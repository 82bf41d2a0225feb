//! Messages that wait to be sent, in two strict priorities: those about ETS calls go first.

use std::collections::VecDeque;

pub(crate) struct Outbox<M> {
    ets: VecDeque<M>,
    other: VecDeque<M>,
}

impl<M> Outbox<M> {
    pub(crate) fn new() -> Self {
        Self { ets: VecDeque::new(), other: VecDeque::new() }
    }

    pub(crate) fn push(&mut self, message: M, is_ets: bool) {
        let queue = if is_ets { &mut self.ets } else { &mut self.other };
        queue.push_back(message);
    }

    /// The message that [`Outbox::pop`] would give.
    pub(crate) fn peek(&self) -> Option<&M> {
        self.ets.front().or(self.other.front())
    }

    pub(crate) fn pop(&mut self) -> Option<M> {
        self.ets.pop_front().or_else(|| self.other.pop_front())
    }
}
