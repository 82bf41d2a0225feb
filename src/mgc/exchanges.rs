//! The two exchanges beside the node, played by the controller itself: one makes calls and hangs up, the other answers.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use bluelight_control::drill::isup::{Body, Cause, Cic, Message, Variant};
use bluelight_control::drill::mgc::Side;
use bluelight_fastpath::Time;

use super::offers::Offer;

/// How long the preceding exchange takes over its continuity check.
const CONTINUITY_CHECK: Duration = Duration::from_millis(20);
/// Charge, subscriber free, ordinary subscriber; ISUP or BICC all the way, ISDN access.
const SUBSCRIBER_FREE: [u8; 2] = [0x16, 0x14];

struct Outgoing {
    name: Option<String>,
    hold: Duration,
    is_answered: bool,
}

/// A circuit has at most one message waiting on each side.
#[derive(Default)]
struct Plans {
    by_time: BTreeMap<(Time, Cic), Body>,
    by_circuit: HashMap<Cic, Time>,
}

impl Plans {
    fn set(&mut self, cic: Cic, at: Time, body: Body) {
        self.cancel(cic);
        self.by_circuit.insert(cic, at);
        self.by_time.insert((at, cic), body);
    }

    fn cancel(&mut self, cic: Cic) {
        self.by_circuit.remove(&cic).and_then(|at| self.by_time.remove(&(at, cic)));
    }

    fn take_due(&mut self, now: Time) -> Option<Message> {
        let ((_, cic), body) = self.by_time.first_entry().filter(|first| first.key().0 <= now)?.remove_entry();
        self.by_circuit.remove(&cic);
        Some(Message::new(cic, body))
    }
}

pub(super) struct Exchanges {
    answer_after: Duration,
    /// The preceding exchange's calls.
    calls: BTreeMap<Cic, Outgoing>,
    unanswered: usize,
    unused: std::ops::RangeInclusive<u32>,
    idle: VecDeque<Cic>,
    /// What is said at once.
    replies: VecDeque<(Side, Message)>,
    forward: Plans,
    backward: Plans,
}

impl Exchanges {
    pub(super) fn new(variant: Variant, answer_after: Duration) -> Self {
        Self {
            answer_after,
            calls: BTreeMap::new(),
            unanswered: 0,
            unused: 1..=variant.highest_cic().0,
            idle: VecDeque::new(),
            replies: VecDeque::new(),
            forward: Plans::default(),
            backward: Plans::default(),
        }
    }

    /// The call's IAM, or `None` if every circuit to the node is busy.
    pub(super) fn place(&mut self, now: Time, offer: &Offer) -> Option<Message> {
        let mut iam = offer.caller.iam.clone();
        // Fresh codes first, so that a capture's calls are easy to tell apart.
        iam.cic = self.unused.next().map(Cic).or_else(|| self.idle.pop_front())?;
        self.calls.insert(iam.cic, Outgoing { name: offer.name.clone(), hold: offer.hold, is_answered: false });
        self.unanswered += 1;
        if matches!(&iam.body, Body::Iam(fixed) if fixed.expects_cot()) {
            self.forward.set(iam.cic, now + CONTINUITY_CHECK, Body::Cot(1));
        }
        Some(iam)
    }

    /// The node has recorded the call on `cic` as over. Returns the name that it was offered under.
    pub(super) fn finish(&mut self, cic: Cic) -> Option<String> {
        let call = self.calls.remove(&cic)?;
        self.unanswered -= usize::from(!call.is_answered);
        self.forward.cancel(cic);
        if self.unused.end() < &u32::MAX {
            self.idle.push_back(cic);
        }
        call.name
    }

    /// Takes what the node says to the exchange on `side`.
    pub(super) fn hear(&mut self, now: Time, side: Side, message: &Message) {
        let cic = message.cic;
        match (side, &message.body) {
            (_, Body::Rel(_)) => {
                if side == Side::Succeeding {
                    self.backward.cancel(cic);
                }
                self.replies.push_back((side, Message::new(cic, Body::Rlc)));
            }
            (Side::Preceding, Body::Anm) => {
                if let Some(call) = self.calls.get_mut(&cic).filter(|call| !call.is_answered) {
                    (call.is_answered, self.unanswered) = (true, self.unanswered - 1);
                    self.forward.set(cic, now + call.hold, Body::Rel(Cause::NORMAL_CLEARING));
                }
            }
            (Side::Succeeding, Body::Iam(iam)) if iam.expects_cot() => {}
            (Side::Succeeding, Body::Iam(_) | Body::Cot(_)) => {
                self.replies.push_back((side, Message::new(cic, Body::Acm(SUBSCRIBER_FREE))));
                self.backward.set(cic, now + self.answer_after, Body::Anm);
            }
            _ => {}
        }
    }

    /// Has every caller hang up.
    pub(super) fn clear_all(&mut self, now: Time) {
        self.calls.keys().for_each(|&cic| self.forward.set(cic, now, Body::Rel(Cause::NORMAL_CLEARING)));
    }

    /// The next thing that an exchange says. Callers keep theirs for later unless it is `callers_turn`.
    pub(super) fn speak(&mut self, now: Time, callers_turn: bool) -> Option<(Side, Message)> {
        let reply = self.replies.pop_front().or_else(|| Some((Side::Succeeding, self.backward.take_due(now)?)));
        reply.or_else(|| Some((Side::Preceding, callers_turn.then(|| self.forward.take_due(now))??)))
    }

    pub(super) fn next_time(&self) -> Option<Time> {
        [&self.forward, &self.backward].into_iter().filter_map(|plans| Some(plans.by_time.first_key_value()?.0.0)).min()
    }

    pub(super) fn calls(&self) -> usize {
        self.calls.len()
    }

    /// How many calls are still being set up.
    pub(super) fn unanswered(&self) -> usize {
        self.unanswered
    }
}
