//! One account for each resource: its capacity, and what calls have booked of it. ETS calls together may book up to
//! their share, and all other calls must leave the ETS reserve free (trunk reservation).

use bluelight_fastpath::Share;

use super::demand::{Amount, Demand, Resource};

#[derive(Clone, Copy, Default)]
pub(in crate::engine) struct Account {
    pub(in crate::engine) capacity: u64,
    pub(in crate::engine) booked: Amount,
}

impl Account {
    pub(super) fn free(&self) -> u64 {
        self.capacity.saturating_sub(self.booked.total() as u64)
    }

    /// At most 100, although a link that has shrunk may be overbooked.
    pub(in crate::engine) fn percent_booked(&self) -> u64 {
        (self.booked.total() as u64 * 100 / self.capacity.max(1)).min(100)
    }

    /// `share` of the capacity, rounded to the nearest whole. So a third of 60 ports is 20, although a share has few digits.
    fn part(&self, share: Share) -> i64 {
        share.of(self.capacity.saturating_mul(2)).div_ceil(2) as i64
    }
}

/// The limits that hold for every resource.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) ets_share: Share,
    pub(super) ets_reserve: Share,
    /// If not, the only limits are the resources that truly run out, which bandwidth does not.
    pub(super) are_enforced: bool,
}

/// Why a demand does not fit one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Overdraft {
    /// ETS would exceed its share, which ending other calls cannot mend.
    EtsShare,
    /// Other calls would have to free this much.
    Capacity(u64),
}

pub(super) struct Accounts {
    calls: Account,
    flows: Account,
    /// By port.
    links: Vec<Account>,
    /// By pool.
    udp_ports: Vec<Account>,
    pub(super) limits: Limits,
}

impl Accounts {
    /// Every capacity starts at zero.
    pub(super) fn new(ports: usize, pools: usize, limits: Limits) -> Self {
        Self {
            calls: Account::default(),
            flows: Account::default(),
            links: vec![Account::default(); ports],
            udp_ports: vec![Account::default(); pools],
            limits,
        }
    }

    pub(super) fn get(&self, resource: Resource) -> Account {
        match resource {
            Resource::Calls => self.calls,
            Resource::Flows => self.flows,
            Resource::Bandwidth(port) => self.links[port.index()],
            Resource::UdpPorts(pool) => self.udp_ports[pool.index()],
        }
    }

    fn get_mut(&mut self, resource: Resource) -> &mut Account {
        match resource {
            Resource::Calls => &mut self.calls,
            Resource::Flows => &mut self.flows,
            Resource::Bandwidth(port) => &mut self.links[port.index()],
            Resource::UdpPorts(pool) => &mut self.udp_ports[pool.index()],
        }
    }

    pub(super) fn set_capacity(&mut self, resource: Resource, capacity: u64) {
        self.get_mut(resource).capacity = capacity;
    }

    pub(super) fn book(&mut self, change: &Demand) {
        for (resource, amount) in change.iter() {
            let account = self.get_mut(resource);
            account.booked = account.booked.plus(amount);
            debug_assert!(
                account.booked.ets >= 0 && account.booked.other >= 0,
                "no call frees more than it has booked"
            );
        }
    }

    /// Each account that `change` would overdraw.
    pub(super) fn overdrafts<'a>(&'a self, change: &'a Demand) -> impl Iterator<Item = (Resource, Overdraft)> + 'a {
        change.iter().filter_map(|(resource, amount)| Some((resource, self.overdraft(resource, amount)?)))
    }

    /// Only what grows is checked, so that a call on a link that has shrunk can still be changed and ended.
    fn overdraft(&self, resource: Resource, change: Amount) -> Option<Overdraft> {
        let Limits { ets_share, ets_reserve, are_enforced } = self.limits;
        if resource.is_bandwidth() && !are_enforced {
            return None;
        }
        let account = self.get(resource);
        let booked = account.booked.plus(change);
        if are_enforced && change.ets > 0 && booked.ets > account.part(ets_share) {
            return Some(Overdraft::EtsShare);
        }
        let capacity = i64::try_from(account.capacity).unwrap_or(i64::MAX);
        let mut excess = 0;
        if change.total() > 0 {
            excess = booked.total() - capacity;
        }
        if are_enforced && change.other > 0 {
            let unreserved = capacity - account.part(ets_reserve);
            excess = excess.max(booked.other - unreserved);
        }
        (excess > 0).then_some(Overdraft::Capacity(excess as u64))
    }
}
