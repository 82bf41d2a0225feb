//! The flows of followed calls. Several calls may name the same packets: a back-to-back agent shows one call under two
//! names, and ports are used again. Such a flow serves the highest of them, and may carry the rates of all.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::net::SocketAddr;

use bluelight_fastpath::{Allowance, BitRate, CallClass, CallId, FlowId, FlowSpec, Media, Priority, Route};
use foldhash::{HashMap, HashMapExt};

use super::plan::{Marking, Wanted};
use crate::gateway::Gateway;

/// A call's right to a flow. The greatest decides how the flow is served.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Title {
    /// False while it waits only for packets that were under way.
    pub(super) is_current: bool,
    pub(super) class: CallClass,
    pub(super) call: CallId,
    pub(super) number: u64,
}

struct Shared {
    id: FlowId,
    /// The sums over its titles.
    bits_per_second: u128,
    burst_bytes: u64,
}

pub(super) struct Flows {
    capacity: usize,
    by_ends: HashMap<[SocketAddr; 2], Shared>,
    titles: BTreeMap<(FlowId, Option<Title>), (Media, Marking)>,
}

impl Flows {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, by_ends: HashMap::new(), titles: BTreeMap::new() }
    }

    /// Counted in titles, so that calls that share their flows take bounded memory too.
    pub(super) fn room(&self) -> usize {
        self.capacity.saturating_sub(self.titles.len())
    }

    fn best(&self, id: FlowId) -> Option<(Title, Media, Marking)> {
        const ABOVE_ALL: Title = Title {
            is_current: true,
            class: CallClass::Ets(Priority::HIGHEST),
            call: CallId(u64::MAX),
            number: u64::MAX,
        };
        let (&(_, title), &(media, marking)) = self.titles.range((id, None)..=(id, Some(ABOVE_ALL))).next_back()?;
        Some((title?, media, marking))
    }

    /// The number of the call that the flow serves.
    pub(super) fn owner(&self, id: FlowId) -> Option<u64> {
        self.best(id).map(|(title, ..)| title.number)
    }

    /// Takes a title to `wanted`'s flow. `None` if there is no room.
    pub(super) fn acquire(&mut self, gateway: &mut Gateway, wanted: &Wanted, title: Title) -> Option<FlowId> {
        if self.room() == 0 {
            return None;
        }
        let Entry::Vacant(vacancy) = self.by_ends.entry(wanted.ends) else {
            let id = self.enter(wanted, title);
            self.settle(gateway, wanted.ends);
            return id;
        };
        let spec = spec(gateway, wanted.ends, (title, wanted.media, wanted.marking), wanted.allowance);
        let id = gateway.fast_path_mut().add_flow(spec).ok()?;
        vacancy.insert(Shared { id, bits_per_second: 0, burst_bytes: 0 });
        self.enter(wanted, title)
    }

    /// Changes a title, or the terms that it asks for, and keeps the flow.
    pub(super) fn exchange(&mut self, gateway: &mut Gateway, old: (&Wanted, Title), new: (&Wanted, Title)) {
        self.leave(old.0, old.1);
        self.enter(new.0, new.1);
        self.settle(gateway, new.0.ends);
    }

    pub(super) fn release(&mut self, gateway: &mut Gateway, wanted: &Wanted, title: Title) {
        self.leave(wanted, title);
        self.settle(gateway, wanted.ends);
    }

    fn enter(&mut self, wanted: &Wanted, title: Title) -> Option<FlowId> {
        let shared = self.by_ends.get_mut(&wanted.ends)?;
        shared.bits_per_second += u128::from(wanted.allowance.rate.bits_per_second());
        shared.burst_bytes += u64::from(wanted.allowance.burst_bytes);
        self.titles.insert((shared.id, Some(title)), (wanted.media, wanted.marking));
        Some(shared.id)
    }

    fn leave(&mut self, wanted: &Wanted, title: Title) {
        if let Some(shared) = self.by_ends.get_mut(&wanted.ends) {
            shared.bits_per_second -= u128::from(wanted.allowance.rate.bits_per_second());
            shared.burst_bytes -= u64::from(wanted.allowance.burst_bytes);
            self.titles.remove(&(shared.id, Some(title)));
        }
    }

    /// Brings the fast path into line with the titles.
    fn settle(&mut self, gateway: &mut Gateway, ends: [SocketAddr; 2]) {
        let Some(&Shared { id, bits_per_second, burst_bytes }) = self.by_ends.get(&ends) else { return };
        let Some(best) = self.best(id) else {
            self.by_ends.remove(&ends);
            return gateway.fast_path_mut().remove_flow(id);
        };
        let rate = BitRate::from_bits_per_second(bits_per_second.try_into().unwrap_or(u64::MAX));
        let allowance = Allowance { rate, burst_bytes: burst_bytes.try_into().unwrap_or(u32::MAX), police: false };
        let spec = spec(gateway, ends, best, allowance);
        gateway
            .fast_path_mut()
            .update_flow(id, spec)
            .expect("the flow exists, and its ends are those it was added with");
    }
}

fn spec(
    gateway: &Gateway,
    [source, destination]: [SocketAddr; 2],
    (title, media, marking): (Title, Media, Marking),
    allowance: Allowance,
) -> FlowSpec {
    let mut spec = FlowSpec::new(Route::Inline { source, destination }, title.class, allowance);
    (spec.call, spec.media) = (Some(title.call), media);
    gateway.mark(&mut spec, marking);
    spec
}
