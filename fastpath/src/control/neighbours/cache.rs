//! The next hops that flows use, and when to ask for each one's Ethernet address.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use super::write::Writer;
use crate::shared::command::Command;
use crate::shared::host::HostFrame;
use crate::shared::relay::{Hop, HopId};
use crate::{MacAddress, PortId, Realm, Settings, Time};

/// A new hop is asked for this often, since packets wait for it.
const FIRST_RETRY: Duration = Duration::from_millis(250);
/// After this many questions it counts as silent.
const FIRST_TRIES: u8 = 4;
/// RFC 4861's RETRANS_TIMER.
const RETRY: Duration = Duration::from_secs(1);
/// RFC 4861's REACHABLE_TIME. A hop that then stays silent keeps its last address: its link may only be down.
const REFRESH: Duration = Duration::from_secs(30);
/// At most 1,000 questions a second, in bursts of 50.
const QUESTION_INTERVAL: Duration = Duration::from_millis(1);
const QUESTION_BURST: u32 = 50;

struct Neighbour {
    port: PortId,
    address: IpAddr,
    hop: Hop,
    flows: u32,
    unanswered: u8,
    /// When to ask next; `None` if the address is given or our own.
    ask_at: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Neighbours {
    by_id: Vec<Neighbour>,
    by_address: HashMap<(PortId, IpAddr), HopId>,
    free: Vec<HopId>,
    agenda: BTreeSet<(Time, HopId)>,
    questions_due: Time,
}

impl Neighbours {
    /// The hop for a flow that leaves by `port` for `destination`. Give it back with [`Neighbours::release`].
    pub(crate) fn acquire(
        &mut self,
        settings: &Settings,
        (port, realm): (PortId, &Realm),
        destination: IpAddr,
        commands: &mut VecDeque<Command>,
    ) -> HopId {
        let owns = |port| settings.realm(port).is_some_and(|realm| realm.owns(destination));
        let on_link = realm.addresses.iter().any(|own| own.contains(&destination));
        // Realms may overlap: an address on this port's own link is its neighbour, whichever other realm has it too.
        let others = (0..settings.ports.len() as u8).map(PortId).filter(|_| !on_link);
        let owner = [port].into_iter().chain(others).find(|&port| owns(port));
        let router = realm.next_hops.iter().find(|router| router.is_ipv4() == destination.is_ipv4());
        let address = router.copied().filter(|_| !on_link && owner.is_none()).unwrap_or(destination);
        if let Some(&id) = self.by_address.get(&(port, address)) {
            self.by_id[id.0 as usize].flows += 1;
            return id;
        }

        let given = realm.neighbours.iter().find(|(known, _)| *known == address).map(|&(_, mac)| Hop::Known(mac));
        let hop = owner.map(Hop::Own).or(given).unwrap_or(Hop::Pending);
        let neighbour = Neighbour { port, address, hop, flows: 1, unanswered: 0, ask_at: None };
        let id = self.free.pop().unwrap_or(HopId(self.by_id.len() as u32));
        match self.by_id.get_mut(id.0 as usize) {
            Some(unused) => *unused = neighbour,
            None => self.by_id.push(neighbour),
        }
        self.by_address.insert((port, address), id);
        if hop == Hop::Pending {
            self.schedule(id, Some(Time::ZERO));
        }
        commands.push_back(Command::SetHop(id, port, hop));
        id
    }

    pub(crate) fn release(&mut self, id: HopId) {
        let neighbour = &mut self.by_id[id.0 as usize];
        neighbour.flows -= 1;
        if neighbour.flows == 0 {
            self.by_address.remove(&(neighbour.port, neighbour.address));
            self.schedule(id, None);
            self.free.push(id);
        }
    }

    /// Only hops that flows use are remembered, so strangers cannot fill the table.
    pub(super) fn learn(
        &mut self,
        now: Time,
        port: PortId,
        address: IpAddr,
        mac: MacAddress,
        overrides: bool,
        commands: &mut VecDeque<Command>,
    ) {
        let Some(&id) = self.by_address.get(&(port, address)) else { return };
        let neighbour = &mut self.by_id[id.0 as usize];
        let contradicts = matches!(neighbour.hop, Hop::Known(known) if known != mac);
        if neighbour.ask_at.is_none() || (contradicts && !overrides) {
            return;
        }
        neighbour.unanswered = 0;
        if std::mem::replace(&mut neighbour.hop, Hop::Known(mac)) != Hop::Known(mac) {
            commands.push_back(Command::SetHop(id, port, Hop::Known(mac)));
        }
        self.schedule(id, Some(now + REFRESH));
    }

    /// The next question that is due, if the rate allows one.
    pub(crate) fn poll_question(
        &mut self,
        now: Time,
        settings: &Settings,
        commands: &mut VecDeque<Command>,
    ) -> Option<HostFrame> {
        let &(_, id) = self.agenda.first().filter(|(at, _)| *at <= now)?;
        if self.questions_due - now >= QUESTION_INTERVAL * QUESTION_BURST {
            return None;
        }
        self.questions_due = self.questions_due.max(now) + QUESTION_INTERVAL;

        let neighbour = &mut self.by_id[id.0 as usize];
        if neighbour.hop == Hop::Pending && neighbour.unanswered == FIRST_TRIES {
            neighbour.hop = Hop::Silent;
            commands.push_back(Command::SetHop(id, neighbour.port, Hop::Silent));
        }
        neighbour.unanswered = neighbour.unanswered.saturating_add(1);
        let (port, target, wait) =
            (neighbour.port, neighbour.address, if neighbour.hop == Hop::Pending { FIRST_RETRY } else { RETRY });
        self.schedule(id, Some(now + wait));

        let realm = settings.realm(port)?;
        let same_family = realm.addresses.iter().filter(|own| own.addr().is_ipv4() == target.is_ipv4());
        let own = same_family.min_by_key(|own| !own.contains(&target))?;
        Writer::new(port, realm).question(own.addr(), target)
    }

    fn schedule(&mut self, id: HopId, at: Option<Time>) {
        if let Some(old) = std::mem::replace(&mut self.by_id[id.0 as usize].ask_at, at) {
            self.agenda.remove(&(old, id));
        }
        self.agenda.extend(at.map(|at| (at, id)));
    }

    pub(crate) fn len(&self) -> usize {
        self.by_address.len()
    }
}
