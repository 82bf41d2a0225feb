//! ECN marking (RFC 3168) of a whole burst at once.

use super::aqm::Marking;
use crate::driver::BURST;
use crate::shared::mask::PacketMask;
use crate::shared::wire::tos::Tos;
use crate::worker::batch::Batch;

impl Batch {
    #[inline(always)]
    pub(super) fn is_markable(&self, index: usize, marking: Marking) -> bool {
        marking.applies(self.tos_rules[index], self.arrivals.tos[index])
    }

    /// The packets that `marking` would mark.
    #[inline(always)]
    pub(super) fn markable(&self, marking: Marking) -> PacketMask {
        let is_markable = std::array::from_fn(|index| self.is_markable(index, marking).into());
        PacketMask::first(BURST).take_equal(&is_markable, 1)
    }

    #[inline(always)]
    pub(super) fn leaving_tos_of(&self, index: usize, marking: Marking) -> Tos {
        let remarked = self.arrivals.tos[index].with_dscp(self.tos_rules[index].dscp());
        remarked.marked_if(self.is_markable(index, marking))
    }

    /// The TOS bytes that the packets leave with under `marking`.
    #[inline(always)]
    pub(super) fn leaving_tos(&self, marking: Marking) -> [Tos; BURST] {
        let mut leaving = [Tos::default(); BURST];
        for (index, tos) in leaving.iter_mut().enumerate() {
            *tos = self.leaving_tos_of(index, marking);
        }
        leaving
    }
}
