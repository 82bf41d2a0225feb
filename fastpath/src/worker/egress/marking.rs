//! ECN marking (RFC 3168) of a whole burst at once.

use super::aqm::Marking;
use super::metadata::Label;
use crate::Time;
use crate::driver::BURST;
use crate::shared::band::Lane;
use crate::shared::mask::Members;
use crate::shared::wire::tos::Tos;
use crate::worker::batch::Batch;

impl Batch {
    #[inline(always)]
    pub(super) fn label(&self, place: usize, since: Time, lane: Lane) -> Label {
        Label {
            since,
            cost: self.arrivals.costs[place],
            flow: self.flows[place],
            ip_length: self.arrivals.ip_lengths[place],
            lane,
        }
    }

    #[inline(always)]
    pub(super) fn is_markable(&self, place: usize, marking: Marking) -> bool {
        marking.applies(self.tos_rules[place], self.arrivals.tos[place])
    }

    /// The packets that `marking` would mark.
    #[inline(always)]
    pub(super) fn markable(&self, marking: Marking) -> Members {
        Members::first(BURST).take_equal(&std::array::from_fn(|place| self.is_markable(place, marking).into()), 1)
    }

    #[inline(always)]
    pub(super) fn leaving_tos_of(&self, place: usize, marking: Marking) -> Tos {
        self.arrivals.tos[place].with_dscp(self.tos_rules[place].dscp()).marked_if(self.is_markable(place, marking))
    }

    /// The TOS bytes that the packets leave with under `marking`.
    #[inline(always)]
    pub(super) fn leaving_tos(&self, marking: Marking) -> [Tos; BURST] {
        let mut leaving = [Tos::default(); BURST];
        leaving.iter_mut().enumerate().for_each(|(place, tos)| *tos = self.leaving_tos_of(place, marking));
        leaving
    }
}
