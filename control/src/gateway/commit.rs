//! Making changed copies of contexts real. Everything that can fail comes first, so a refusal changes nothing.

use bluelight_fastpath::{CallClass, FlowId};

use super::books::{Demand, Resource, Shortage};
use super::context::{Attachment, Binding, Context, Stream, StreamRef, Termination};
use super::plan::{Plan, PlannedFlow};
use super::ports::PoolId;
use super::records::RecordKind;
use super::{Gateway, Outcome};
use crate::frontend::h248::{ContextId, ErrorCode};

/// As many of the gateway's contexts as the fast path lets one packet cross.
const LONGEST_CHAIN: usize = 8;

/// The contexts of one command as they were, and as they are to be. The first draft is the one that may grow.
struct Change<'a> {
    drafts: &'a mut [Context],
    before: Vec<Plan>,
    after: Vec<Plan>,
}

impl Change<'_> {
    fn involves(&self, context: ContextId) -> bool {
        self.drafts.iter().any(|draft| draft.id == context)
    }

    fn demand(&self) -> Demand {
        let mut demand = Demand::default();
        self.after.iter().for_each(|plan| demand.merge(&plan.demand, 1));
        self.before.iter().for_each(|plan| demand.merge(&plan.demand, -1));
        demand
    }
}

fn flows(plans: &[Plan]) -> impl Iterator<Item = &PlannedFlow> {
    plans.iter().flat_map(|plan| &plan.flows)
}

fn taken_ports(context: &Context) -> impl Iterator<Item = (PoolId, u16)> {
    context.streams().filter_map(|(_, stream)| stream.binding?.taken())
}

impl Gateway {
    /// Puts `drafts` in the place of the contexts with their ids; one without terminations ends its context.
    pub(super) fn commit<const N: usize>(&mut self, mut drafts: [Context; N]) -> Outcome<()> {
        let mut change = self.change(&mut drafts);
        self.check(&change)?;
        self.refuse_loops(&change.drafts[0])?;
        self.admit(&change)?;
        self.install(&mut change);
        drafts.into_iter().for_each(|draft| self.store(draft));
        Ok(())
    }

    /// As [`Gateway::commit`], for a draft that takes no new port or flow, and so is never refused.
    pub(super) fn commit_release(&mut self, draft: Context) {
        let mut drafts = [draft];
        let mut change = self.change(&mut drafts);
        self.install(&mut change);
        drafts.into_iter().for_each(|draft| self.store(draft));
    }

    /// Takes a stored call back, or returns it with the cause. It was admitted once, so like a call on a link that has
    /// shrunk it is bound by no share or rate, but only by the flow table.
    pub(super) fn reinstate(&mut self, stored: Context) -> Result<(), (Box<Context>, &'static str)> {
        let mut drafts = [stored];
        let mut change = self.change(&mut drafts);
        let table = self.books.account(Resource::Flows);
        let free = table.capacity.saturating_sub((table.booked.ets + table.booked.other) as u64);
        let refusal = match self.check(&change) {
            Err(_) => Some("another call has the same addresses"),
            Ok(()) if flows(&change.after).count() as u64 > free => Some("the flow table is too small"),
            Ok(()) => None,
        };
        if refusal.is_none() {
            self.install(&mut change);
        }
        let [draft] = drafts;
        if let Some(cause) = refusal {
            return Err((draft.into(), cause));
        }
        self.store(draft);
        Ok(())
    }

    fn change<'a>(&mut self, drafts: &'a mut [Context]) -> Change<'a> {
        let mut latest = self.latest_plan.take();
        let plan_of = |draft: &Context| match latest.take_if(|(id, _)| *id == draft.id) {
            Some((_, plan)) => plan,
            None => self.contexts.get(&draft.id).map(|old| self.plan(old)).unwrap_or_default(),
        };
        let before = drafts.iter().map(plan_of).collect();
        Change { before, after: drafts.iter().map(|draft| self.plan(draft)).collect(), drafts }
    }

    fn check(&self, change: &Change<'_>) -> Outcome<()> {
        if change.after.iter().any(|plan| plan.needs_copies) {
            let cause = "a stream can be sent to only one other termination: isolate the third, or make it inactive";
            return Err(ErrorCode::TOO_MANY_TERMINATIONS.because(cause));
        }
        let inline = || flows(&change.after).filter_map(PlannedFlow::inline_ends);
        for (at, ends @ [source, destination]) in inline().enumerate() {
            let is_repeat = change.drafts.len() > 1 && inline().take(at).any(|other| other == ends);
            if let Some(ContextId(owner)) = self.owner_of_flow(ends, |owner| is_repeat || !change.involves(owner)) {
                return Err(ErrorCode::CONFLICTING_VALUES
                    .because(format_args!("context {owner} has the flow from {source} to {destination}")));
            }
        }
        let named = || change.drafts.iter().flat_map(taken_ports);
        for (at, (pool, port)) in named().enumerate() {
            let is_taken = self.pools[pool].owner(port).is_some_and(|owner| !change.involves(owner));
            if is_taken || named().take(at).any(|other| other == (pool, port)) {
                return Err(ErrorCode::INSUFFICIENT_RESOURCES.because(format_args!("port {port} is in use")));
            }
        }
        Ok(())
    }

    fn refuse_loops(&self, draft: &Context) -> Outcome<()> {
        match draft.streams().find(|&(termination, stream)| self.leads_back(draft, termination, stream, 0)) {
            Some((termination, _)) => Err(ErrorCode::CONFLICTING_VALUES
                .because(format_args!("what {} sends would come back to its own context", termination.name))),
            None => Ok(()),
        }
    }

    /// Whether what `stream` sends to its Remote would enter `origin` again, through any of the gateway's contexts.
    fn leads_back(&self, origin: &Context, termination: &Termination, stream: &Stream, crossed: usize) -> bool {
        let (Attachment::Relay(port), Some(remote)) =
            (termination.attachment, stream.remote.as_ref().and_then(|sdp| sdp.rtp_end()))
        else {
            return false;
        };
        let is_entrance = |stream: &Stream| {
            stream.binding.is_some_and(|own| own.address == remote.ip() && own.port() == Some(remote.port() & !1))
        };
        let owner = self.pools.owner(port, remote);
        if origin.streams().any(|(other, theirs)| {
            is_entrance(theirs) && (other.attachment == termination.attachment || owner == Some(origin.id))
        }) {
            return true;
        }
        let Some(next) = owner.filter(|&owner| owner != origin.id).and_then(|owner| self.contexts.get(&owner)) else {
            return false;
        };
        let Some((entered, entrance)) = next.streams().find(|(_, theirs)| is_entrance(theirs)) else { return false };
        // At most one of a context's exits is open, so following the first two covers a transfer without fanning out.
        let mut exits =
            next.streams().filter(|(other, theirs)| other.serial != entered.serial && theirs.id == entrance.id).take(2);
        crossed == LONGEST_CHAIN || exits.any(|(other, theirs)| self.leads_back(origin, other, theirs, crossed + 1))
    }

    /// Finds room for the change, by pre-emption if that is allowed, and records what happens to a priority call.
    fn admit(&mut self, change: &Change<'_>) -> Outcome<()> {
        let (draft, demand) = (&change.drafts[0], change.demand());
        let class = draft.indicators.class(&self.settings);
        let victims = self.find_room(class, &demand, |context| change.involves(context));
        let is_new_at_level =
            self.contexts.get(&draft.id).is_none_or(|old| old.indicators.class(&self.settings) != class);
        match &victims {
            Err(cause) => self.record(RecordKind::Refused, draft, Some(cause.clone()), None),
            Ok(_) if is_new_at_level && !draft.terminations.is_empty() => {
                self.record(RecordKind::Admitted, draft, None, None)
            }
            Ok(_) => {}
        }
        for victim in victims.map_err(|cause| ErrorCode::INSUFFICIENT_RESOURCES.because(cause))? {
            self.preempt(victim, draft.id);
        }
        Ok(())
    }

    /// The calls to end so that `demand` fits, which are usually none, or why it cannot.
    fn find_room(
        &self,
        class: CallClass,
        demand: &Demand,
        is_spared: impl Fn(ContextId) -> bool,
    ) -> Result<Vec<ContextId>, String> {
        let name = |resource| match resource {
            Resource::Bandwidth(port) => format!("bandwidth on {}", self.fast_path.settings().ports[port.index()].name),
            Resource::Ports(pool) => format!("UDP ports on {}", self.pools[pool].address),
            other => other.to_string(),
        };
        for (resource, amount) in demand.iter().filter(|_| self.settings.admission) {
            if matches!(resource, Resource::Bandwidth(port) if amount.ets > 0 && self.links[port.index()].is_ets_at_cap)
            {
                return Err(format!("ETS is measured at its share of the {}", name(resource)));
            }
        }
        let shortages = || self.books.shortages(demand);
        match shortages().find(|shortage| matches!(shortage, Shortage::Share(_))).or_else(|| shortages().next()) {
            None => Ok(Vec::new()),
            Some(Shortage::Share(resource)) => Err(format!("ETS has booked its share of the {}", name(resource))),
            Some(Shortage::Room(resource, _)) => {
                self.choose_victims(class, demand, is_spared).ok_or_else(|| format!("not enough {}", name(resource)))
            }
        }
    }

    /// Cannot fail: the books have shown that there are ports and table entries enough.
    fn install(&mut self, change: &mut Change<'_>) {
        self.books.book(&change.demand());
        self.settle_ports(change);
        let installed: Vec<_> = change.drafts.iter_mut().flat_map(|draft| std::mem::take(&mut draft.flows)).collect();
        let id_of = |slot| installed.iter().find(|flow| flow.slot == slot).map(|flow| flow.id);

        for old in flows(&change.before) {
            let Some(id) = id_of(old.slot) else { continue };
            let new = flows(&change.after).find(|new| new.slot == old.slot);
            if new.is_none_or(|new| new.sender != old.sender) {
                self.carry_counts(change.drafts, id, old, new);
            }
            if let Some(ends) = old.inline_ends() {
                self.inline_flows.remove(&ends, self.flow_owners[id.index()]);
            }
            if new.is_none() {
                self.fast_path.remove_flow(id);
            }
        }
        for ((draft, after), before) in change.drafts.iter_mut().zip(&change.after).zip(&change.before) {
            draft.flows.reserve_exact(after.flows.len());
            for new in &after.flows {
                let is_unchanged = before.flows.iter().any(|old| old.slot == new.slot && old.spec == new.spec);
                let result = match id_of(new.slot) {
                    Some(id) if is_unchanged => Ok(id),
                    Some(id) => self.fast_path.update_flow(id, new.spec.clone()).map(|()| id),
                    None => self.fast_path.add_flow(new.spec.clone()),
                };
                let id = result.expect("a planned flow is sound, and the books have kept room for it");
                draft.flows.push(new.installed_as(id));
                self.flow_owners.resize(self.flow_owners.len().max(id.index() + 1), ContextId::NULL);
                self.flow_owners[id.index()] = draft.id;
                new.inline_ends().inspect(|ends| self.inline_flows.insert(ends, draft.id));
            }
        }
        for ((draft, after), before) in change.drafts.iter().zip(&change.after).zip(&change.before) {
            self.reindex_victim(draft, &before.demand, &after.demand);
        }
        self.latest_plan = Some((change.drafts[0].id, change.after.swap_remove(0)));
    }

    /// Frees the ports that no stream has any more, takes those that are named, and chooses the rest.
    fn settle_ports(&mut self, change: &mut Change<'_>) {
        let old =
            change.drafts.iter().filter_map(|draft| self.contexts.get(&draft.id)).flat_map(|old| taken_ports(old));
        for (pool, port) in old.filter(|&old| !change.drafts.iter().flat_map(taken_ports).any(|new| new == old)) {
            self.pools[pool].release(port);
        }
        for draft in change.drafts.iter() {
            taken_ports(draft).for_each(|(pool, port)| self.pools[pool].assign(port, draft.id));
        }
        for (draft, plan) in change.drafts.iter_mut().zip(&mut change.after) {
            let streams = draft.terminations.iter_mut().flat_map(|termination| &mut termination.streams);
            let mut has_chosen = false;
            for open in streams.filter_map(|stream| stream.binding.as_mut()).filter(|binding| binding.port().is_none())
            {
                *open = Binding::new(open.pool, open.address, self.pools[open.pool].allocate(draft.id));
                has_chosen = true;
            }
            if has_chosen {
                *plan = self.plan(draft);
            }
        }
    }

    /// Keeps the streams' statistics true when a flow ends or comes to feed another termination.
    fn carry_counts(&self, drafts: &mut [Context], id: FlowId, old: &PlannedFlow, new: Option<&PlannedFlow>) {
        let counters = self.fast_path.flow_counters(id);
        if counters == Default::default() {
            return;
        }
        for termination in drafts.iter_mut().flat_map(|draft| &mut draft.terminations) {
            for stream in &mut termination.streams {
                let own = StreamRef { termination: termination.serial, stream: stream.id };
                let tally = stream.tally.get_or_insert_default();
                tally.count(own, &old.installed_as(id), &counters, 1);
                new.inspect(|new| tally.count(own, &new.installed_as(id), &counters, -1));
            }
        }
    }

    fn store(&mut self, mut draft: Context) {
        let id = draft.id;
        self.journal.iter_mut().for_each(|journal| journal.note_call(id.0));
        let old = self.contexts.remove(&id);
        self.count_change(old.as_deref(), &draft);
        if old.is_none() {
            (self.last_context, self.calls_made) = (id, self.calls_made + 1);
        }
        for termination in old.iter().flat_map(|old| &old.terminations) {
            self.names.remove(&termination.name, id);
            termination.heartbeat_at.inspect(|&at| _ = self.heartbeats.remove(&(at, id, termination.serial)));
        }
        for termination in &mut draft.terminations {
            self.names.insert(&termination.name, id);
            termination.streams.iter_mut().for_each(|stream| self.shared.share(stream));
            self.heartbeats.extend(termination.heartbeat_at.map(|at| (at, id, termination.serial)));
        }
        if !draft.terminations.is_empty() {
            self.contexts.insert(id, Box::new(draft));
        }
    }
}
