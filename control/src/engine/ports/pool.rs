//! The UDP ports of one address. They are handed out in pairs, RTP on an even port and RTCP on the next, and the least
//! recently used pair goes first, since an old party may still be sending to the others.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};

use bluelight_fastpath::PortId;

use crate::call::CallNumber;

/// A pair's index is half its RTP port.
const PAIRS: usize = 1 << 15;

/// A pair in the free list.
#[derive(Clone, Copy)]
struct FreePair {
    index: u16,
    /// The pair's generation when it was freed. A pair that is taken by name stays in the list, and this tells that
    /// the entry is stale.
    generation: u32,
}

#[derive(Clone, Copy)]
struct PairState {
    owner: CallNumber,
    /// How often the pair has been freed.
    generation: u32,
}

impl FreePair {
    fn is_current(self, pairs: &[PairState]) -> bool {
        let pair = pairs[usize::from(self.index)];
        pair.owner == CallNumber::NONE && pair.generation == self.generation
    }
}

pub(in crate::engine) struct Pool {
    pub(in crate::engine) port: PortId,
    pub(in crate::engine) address: IpAddr,
    /// The indexes of the pairs that the gateway chooses from. A controller may name any other too.
    range: Range<usize>,
    pairs: Box<[PairState]>,
    free_list: VecDeque<FreePair>,
    taken: usize,
}

impl Pool {
    pub(super) fn new(port: PortId, address: IpAddr, udp_ports: &RangeInclusive<u16>) -> Self {
        let first = usize::from(*udp_ports.start()).div_ceil(2).max(1);
        let end = usize::from(*udp_ports.end()).div_ceil(2);
        Self {
            port,
            address,
            range: first..end,
            pairs: vec![PairState { owner: CallNumber::NONE, generation: 0 }; PAIRS].into(),
            free_list: (first..end).map(|index| FreePair { index: index as u16, generation: 0 }).collect(),
            taken: 0,
        }
    }

    /// How many pairs the gateway may choose from.
    pub(in crate::engine) fn capacity(&self) -> usize {
        self.range.len()
    }

    pub(in crate::engine) fn taken(&self) -> usize {
        self.taken
    }

    /// The RTP ports that the gateway chooses from.
    pub(super) fn rtp_ports(&self) -> impl Iterator<Item = u16> {
        self.range.clone().map(|index| 2 * index as u16)
    }

    pub(super) fn room(&self) -> usize {
        self.capacity().saturating_sub(self.taken)
    }

    /// The call that has the pair that `udp_port` belongs to.
    pub(super) fn owner(&self, udp_port: u16) -> Option<CallNumber> {
        let owner = self.pairs[usize::from(udp_port / 2)].owner;
        (owner != CallNumber::NONE).then_some(owner)
    }

    /// Takes a pair, or hands it on to another call.
    pub(super) fn assign(&mut self, rtp_port: u16, owner: CallNumber) {
        if self.owner(rtp_port).is_none() {
            self.taken += 1;
        }
        self.pairs[usize::from(rtp_port / 2)].owner = owner;
    }

    /// Takes the pair that has been free for longest, and returns its RTP port.
    pub(super) fn allocate(&mut self, owner: CallNumber) -> Option<u16> {
        while let Some(free) = self.free_list.pop_front() {
            if free.is_current(&self.pairs) {
                let rtp_port = 2 * free.index;
                self.assign(rtp_port, owner);
                return Some(rtp_port);
            }
        }
        None
    }

    pub(super) fn release(&mut self, rtp_port: u16) {
        debug_assert!(self.owner(rtp_port).is_some(), "only a pair that is taken is released");
        self.taken -= 1;
        let index = rtp_port / 2;
        let pair = &mut self.pairs[usize::from(index)];
        pair.owner = CallNumber::NONE;
        pair.generation = pair.generation.wrapping_add(1);
        let free = FreePair { index, generation: pair.generation };

        if self.free_list.len() > 2 * self.capacity() {
            self.free_list.retain(|entry| entry.is_current(&self.pairs));
        }
        if self.range.contains(&usize::from(index)) {
            self.free_list.push_back(free);
        }
    }

    /// Makes the pairs above `rtp_port` the first to be handed out, in a pool that has handed out none yet.
    pub(in crate::engine) fn resume_after(&mut self, rtp_port: u16) {
        let next = self.free_list.partition_point(|free| free.index <= rtp_port / 2);
        self.free_list.rotate_left(next);
    }
}
