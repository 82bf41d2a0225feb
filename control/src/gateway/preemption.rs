//! Ending routine calls to make room for a call of a level that may (H.248.81 Appendix I.2.4).

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use bluelight_fastpath::{CallClass, CallId};

use super::Gateway;
use super::books::{Demand, Resource, Shortage};
use super::context::Context;
use super::records::RecordKind;
use crate::frontend::h248::{ContextId, Parameter};

/// The most calls looked at for one command, which bounds its time when their resources are of no use to it.
const MOST_CANDIDATES: usize = 4096;
/// How long a pre-empted context waits for its Subtract.
const LINGER: Duration = Duration::from_secs(60);

/// Routine calls by priority, each set by booked bandwidth and then newest first. Empty unless some level may pre-empt.
pub(super) type Candidates = [BTreeSet<(u64, Reverse<CallId>)>; 16];

impl Gateway {
    /// Call it before `draft` is stored.
    pub(super) fn reindex_victim(&mut self, draft: &Context, before: &Demand, after: &Demand) {
        if self.settings.may_preempt.is_empty() {
            return;
        }
        let level = |context: &Context| match context.indicators.class(&self.settings) {
            CallClass::Routine(priority) if !context.is_preempted && !context.terminations.is_empty() => {
                Some(usize::from(priority.get()))
            }
            _ => None,
        };
        if let Some(level) = self.contexts.get(&draft.id).and_then(|old| level(old)) {
            self.candidates[level].remove(&(before.bandwidth(), Reverse(draft.call)));
        }
        if let Some(level) = level(draft) {
            self.candidates[level].insert((after.bandwidth(), Reverse(draft.call)));
        }
    }

    /// The lowest priority first, as few as will do, and none unless `demand` then fits.
    pub(super) fn choose_victims(
        &self,
        class: CallClass,
        demand: &Demand,
        is_spared: impl Fn(ContextId) -> bool,
    ) -> Option<Vec<ContextId>> {
        let levels = match class {
            _ if !self.settings.may_preempt.contains(&class) => return None,
            CallClass::Routine(priority) => &self.candidates[..priority.get().into()],
            _ => &self.candidates[..],
        };
        let (mut left, mut victims, mut looks) =
            (demand.clone(), Vec::<(ContextId, Demand)>::new(), 0..MOST_CANDIDATES);
        for level in levels {
            // Until one call is enough, the largest go; then the smallest that is enough.
            let mut largest = level.iter().rev();
            while let Some(wanted) = self.missing_bandwidth(demand, &left) {
                let mut enough = level.range((wanted, Reverse(CallId(u64::MAX)))..);
                let mut useful = |&(_, Reverse(call)): &(u64, Reverse<CallId>)| {
                    let id = Context::id_of(call);
                    if is_spared(id) || victims.iter().any(|(victim, _)| *victim == id) {
                        return None;
                    }
                    let freed = self.plan(self.contexts.get(&id)?).demand;
                    let helps = self
                        .missing(demand, &left)
                        .any(|(short, _)| freed.iter().any(|(resource, _)| resource == short));
                    helps.then_some((id, freed))
                };
                let mut search = |calls: &mut dyn Iterator<Item = _>| {
                    calls.take_while(|_| looks.next().is_some()).find_map(&mut useful)
                };
                let Some((id, freed)) = search(&mut enough).or_else(|| search(&mut largest)) else { break };
                left.merge(&freed, -1);
                victims.push((id, freed));
            }
        }
        if self.missing(demand, &left).next().is_some() {
            return None;
        }
        // A large call taken late may have made earlier ones needless. Those of a higher priority are spared first.
        let needed = victims.into_iter().rev().filter(|(_, freed)| {
            left.merge(freed, 1);
            let is_needed = self.missing(demand, &left).next().is_some();
            left.merge(freed, -i64::from(is_needed));
            is_needed
        });
        Some(needed.map(|(id, _)| id).collect())
    }

    /// What `demand` still lacks once `left`, which is it less what the victims free, is booked.
    fn missing<'a>(&'a self, demand: &'a Demand, left: &'a Demand) -> impl Iterator<Item = (Resource, u64)> + 'a {
        self.books.shortages(demand).filter_map(|shortage| {
            let Shortage::Room(resource, lacking) = shortage else { return None };
            let of =
                |demand: &Demand| demand.iter().find(|(own, _)| *own == resource).map_or(0, |(_, amount)| amount.other);
            let freed = (of(demand) - of(left)) as u64;
            (lacking > freed).then(|| (resource, lacking - freed))
        })
    }

    /// `None` once nothing is missing.
    fn missing_bandwidth(&self, demand: &Demand, left: &Demand) -> Option<u64> {
        self.missing(demand, left)
            .map(|(resource, amount)| if matches!(resource, Resource::Bandwidth(_)) { amount } else { 0 })
            .max()
    }

    /// Takes all that `victim` holds, and tells the controller. The context stays, so that its Subtract still gets statistics.
    pub(super) fn preempt(&mut self, victim: ContextId, by: ContextId) {
        let Some(mut draft) = self.contexts.get(&victim).map(|context| Context::clone(context)) else { return };
        draft.is_preempted = true;
        for termination in &mut draft.terminations {
            termination.heartbeat_at = None;
            termination.streams.iter_mut().for_each(|stream| stream.binding = None);
        }
        self.record(RecordKind::Preempted, &draft, None, Some(by));
        self.announce_preemption(&draft);
        self.commit_release(draft);
    }

    /// Tells the controller, and starts the wait for its Subtract.
    pub(super) fn announce_preemption(&mut self, victim: &Context) {
        for termination in &victim.terminations {
            let cause = vec![
                Parameter::named("generalcause", "UR"),
                Parameter::named("failurecause", "Pre-empted by a call of higher priority"),
            ];
            if !self.notify(victim, termination, "g/cause", cause) {
                self.announce_forced(victim, termination, "pre-empted");
            }
        }
        self.lingering.push_back((self.now + LINGER, victim.id));
    }

    /// Forgets the pre-empted contexts that the controller never subtracted.
    pub(super) fn forget_lingering(&mut self) {
        while let Some((_, id)) = self.lingering.pop_front_if(|(until, _)| *until <= self.now) {
            if let Some(mut draft) =
                self.contexts.get(&id).filter(|context| context.is_preempted).map(|context| Context::clone(context))
            {
                draft.terminations.clear();
                self.commit_release(draft);
            }
        }
    }
}
