//! Listing calls on a client's thread, which asks the control thread for a few at a time.

use std::cmp::Reverse;

use anyhow::Result;
use bluelight_control::frontend::follow::FollowedCall;
use bluelight_control::frontend::h248::ContextId;
use bluelight_control::gateway::{CallView, Leg};
use bluelight_fastpath::tap::Dialect;
use bluelight_fastpath::{CallClass, Clock, FlowCounters, Time};

use super::remote::Remote;
use crate::call_kind::CallKind;
use crate::ctl::protocol::{Call, Followed, Media, Termination};

/// Under a millisecond of the control thread.
const PAGE: usize = 512;
/// They have no ids to go on from, so they are read at one go. This is `follow.max_calls` by default.
pub(super) const MOST_FOLLOWED: usize = 20_000;

pub(super) struct Listing<'a> {
    pub(super) remote: &'a Remote,
    /// Any if empty.
    pub(super) classes: Vec<CallKind>,
}

fn is_among(classes: &[CallKind], class: CallClass) -> bool {
    classes.is_empty() || classes.contains(&CallKind::of(class))
}

impl Listing<'_> {
    /// The contexts that existed at the start and still do at their turn, by id.
    pub(super) fn contexts(&self, mut take: impl FnMut(Call) -> Result<()>) -> Result<()> {
        let (mut ids, ports) = self.remote.call(|service, server| {
            let names: Vec<_> = service.config.ports.iter().map(|port| port.settings.name.clone()).collect();
            (server.gateway_mut().context_ids(), names)
        })?;
        ids.sort_unstable_by_key(|id| id.0);
        for page in ids.chunks(PAGE).map(<[_]>::to_vec) {
            let calls: Vec<_> = self.remote.call(move |_, server| {
                page.into_iter().filter_map(|id| Some((id, server.gateway_mut().call(id)?))).collect()
            })?;
            let mut wanted = calls.into_iter().filter(|(_, call)| is_among(&self.classes, call.class));
            wanted.try_for_each(|(id, call)| take(of_context(id, call, &ports)))?;
        }
        Ok(())
    }

    /// The followed calls that are up, the most important first, and whether there are more than can be listed.
    pub(super) fn followed(&self) -> Result<(Vec<Call>, bool)> {
        let classes = self.classes.clone();
        let (calls, has_more): (Vec<_>, _) = self.remote.call(move |service, _| {
            let all = service.following.follower().into_iter().flat_map(|follower| follower.calls());
            let mut up = all.take_while(|call| call.ended.is_none());
            let wanted = up.by_ref().take(MOST_FOLLOWED).filter(|call| is_among(&classes, call.class));
            (wanted.cloned().collect(), up.next().is_some())
        })?;
        Ok((calls.iter().map(of_followed).collect(), has_more))
    }

    /// Of the contexts with a drop or a mark, the `most` that most need looking at.
    pub(super) fn worst(&self, most: usize, mut keep_alive: impl FnMut() -> Result<()>) -> Result<Vec<Call>> {
        let mut worst = Vec::new();
        let trim = |worst: &mut Vec<Call>| {
            worst.sort_by_key(|call| Reverse(badness(call)));
            worst.truncate(most);
        };
        self.contexts(|call| {
            worst.extend(call.media.is_some_and(|media| media.dropped + media.marked > 0).then_some(call));
            if worst.len() >= most.saturating_mul(2).max(PAGE) {
                trim(&mut worst);
            }
            keep_alive()
        })?;
        trim(&mut worst);
        Ok(worst)
    }
}

/// Any loss of a priority call outweighs all of a routine one, and any loss outweighs marks.
fn badness(call: &Call) -> (Option<Reverse<CallKind>>, u128, u128) {
    let Media { packets, dropped, marked, .. } = call.media.unwrap_or_default();
    let part = |count: u64| (u128::from(count) << 32) / u128::from(packets.max(1));
    ((dropped > 0).then_some(Reverse(call.class)), part(dropped), part(marked))
}

fn bare(class: CallClass, since: Time) -> Call {
    let ((class, priority), seconds) =
        ((CallKind::of(class), crate::call_kind::priority_of(class)), (Clock::now() - since).as_millis() as f64 / 1e3);
    let terminations = Vec::new();
    Call { context: None, class, priority, seconds, preempted: false, terminations, media: None, followed: None }
}

fn of_context(id: ContextId, call: CallView, ports: &[String]) -> Call {
    let FlowCounters { packets, bytes, dropped, marked, refused, .. } = call.counters;
    let termination = |Leg { name, port, local, remote, .. }| Termination {
        id: name.into(),
        port: ports[port.index()].clone(),
        local,
        remote,
    };
    Call {
        context: Some(id.0),
        preempted: call.is_preempted,
        terminations: call.legs.into_iter().map(termination).collect(),
        media: Some(Media { packets, bytes, dropped, marked, refused }),
        ..bare(call.class, call.since)
    }
}

fn of_followed(call: &FollowedCall) -> Call {
    let followed = Followed {
        number: call.number,
        protocol: if call.dialect == Dialect::Sip { "sip" } else { "h248" }.into(),
        name: call.name().into(),
        hosts: call.hosts,
        codec: call.codec().map(Into::into),
    };
    Call { followed: Some(followed), ..bare(call.class, call.began) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_are_priority_calls_with_any_loss_then_the_most_loss_then_marks() {
        let call = |(kind, dropped, marked): (CallKind, u64, u64)| Call {
            media: Some(Media { packets: 1000, dropped, marked, ..Media::default() }),
            ..bare(kind.lowest_class(), Time::ZERO)
        };
        let ranking = [
            (CallKind::Ets, 1, 0),
            (CallKind::Emergency, 9, 0),
            (CallKind::Routine, 900, 0),
            (CallKind::Routine, 1, 0),
            (CallKind::Ets, 0, 500),
        ];
        assert!(ranking.map(|own| badness(&call(own))).is_sorted_by(|a, b| a > b));
    }
}
