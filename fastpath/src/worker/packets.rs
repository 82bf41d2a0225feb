//! A burst's packets, each at its place.

use crate::driver::{BURST, Burst};
use crate::shared::mask::Members;

/// They stay as they were received for as long as they may all leave together, which spares moving each one twice.
pub(crate) struct Packets<P> {
    pub(crate) together: Burst<P>,
    apart: [Option<P>; BURST],
}

impl<P> Default for Packets<P> {
    fn default() -> Self {
        Self { together: Burst::new(), apart: [const { None }; _] }
    }
}

impl<P> Packets<P> {
    /// Gives each packet by its place, to be taken or put singly.
    #[inline(always)]
    pub(crate) fn apart(&mut self) -> &mut [Option<P>; BURST] {
        if !self.together.is_empty() {
            self.part();
        }
        &mut self.apart
    }

    #[inline(never)]
    fn part(&mut self) {
        for (empty, packet) in self.apart.iter_mut().zip(self.together.drain(..)) {
            std::mem::forget(empty.replace(packet));
        }
    }

    /// Only after [`Packets::apart`], in a loop that should not ask again for each packet.
    #[inline(always)]
    pub(crate) fn take_parted(&mut self, place: usize) -> Option<P> {
        self.apart[place].take()
    }

    /// Makes `members` the packets that are together, in order. Take them all before any other call.
    #[inline(always)]
    pub(crate) fn gather(&mut self, members: Members) {
        if members != Members::first(self.together.len()) {
            self.apart();
            self.together.extend(members.map_while(|place| self.apart[place].take()));
        }
    }
}
