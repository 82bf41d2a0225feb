//! Interning, which keeps calls small. A controller describes most streams alike, so equal values share one copy.
//! The copies that were seen last are found again in a short move-to-front list.

use std::sync::Arc;

use crate::call::{Stream, StreamOptions};
use crate::sdp::Description;

/// More kinds than a controller's profile usually has.
const CAPACITY: usize = 16;

/// The values seen last, the latest first.
struct MoveToFront<T>(Vec<Arc<T>>);

impl<T> Default for MoveToFront<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: PartialEq> MoveToFront<T> {
    fn intern(&mut self, value: &mut Arc<T>) {
        match self.0.iter().position(|known| Arc::ptr_eq(known, value) || known == value) {
            Some(index) => {
                value.clone_from(&self.0[index]);
                self.0[..=index].rotate_right(1);
            }
            None => {
                self.0.truncate(CAPACITY - 1);
                self.0.insert(0, value.clone());
            }
        }
    }
}

#[derive(Default)]
pub(super) struct StreamInterner {
    options: MoveToFront<StreamOptions>,
    local_descriptions: MoveToFront<Description>,
}

impl StreamInterner {
    pub(super) fn intern(&mut self, stream: &mut Stream) {
        self.options.intern(&mut stream.options);
        if let Some(local) = &mut stream.local {
            self.local_descriptions.intern(local);
        }
    }
}
