//! Simulates the exchanges on either side of the transit node: the preceding one makes calls and releases them, and
//! the succeeding one answers them.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::time::Duration;

use bluelight_control::drill::isup::{Body, Cause, Cic, Message, Variant};
use bluelight_control::drill::mgc::Side;
use bluelight_fastpath::Time;

use super::offers::Offer;

/// How long the preceding exchange takes over its continuity check.
const CONTINUITY_CHECK_TIME: Duration = Duration::from_millis(20);
/// The continuity indicators of a check that succeeded.
const CONTINUITY_SUCCESSFUL: u8 = 1;
/// Backward call indicators: charge, subscriber free, ordinary subscriber; ISUP or BICC all the way, ISDN access.
const SUBSCRIBER_FREE: [u8; 2] = [0x16, 0x14];

/// A call as the preceding exchange knows it.
struct OutgoingCall {
    name: Option<String>,
    hold: Duration,
    is_answered: bool,
}

/// The messages that one exchange will send later. Each circuit has at most one.
#[derive(Default)]
struct TimerQueue {
    by_time: BTreeMap<(Time, Cic), Body>,
    by_circuit: HashMap<Cic, Time>,
}

impl TimerQueue {
    /// Replaces any message that the circuit has.
    fn schedule(&mut self, cic: Cic, due: Time, body: Body) {
        self.cancel(cic);
        self.by_circuit.insert(cic, due);
        self.by_time.insert((due, cic), body);
    }

    fn cancel(&mut self, cic: Cic) {
        if let Some(due) = self.by_circuit.remove(&cic) {
            let body = self.by_time.remove(&(due, cic));
            debug_assert!(body.is_some(), "both maps hold the same messages");
        }
    }

    fn next_due(&self) -> Option<Time> {
        self.by_time.keys().next().map(|&(due, _)| due)
    }

    fn take_due(&mut self, now: Time) -> Option<Message> {
        if self.next_due()? > now {
            return None;
        }
        let ((_, cic), body) = self.by_time.pop_first()?;
        self.by_circuit.remove(&cic);
        Some(Message::new(cic, body))
    }
}

/// The circuits between the preceding exchange and the node.
struct Circuits {
    never_used: RangeInclusive<u32>,
    released: VecDeque<Cic>,
}

impl Circuits {
    /// New codes are taken first, so that a capture's calls are easy to tell apart.
    fn seize(&mut self) -> Option<Cic> {
        self.never_used.next().map(Cic).or_else(|| self.released.pop_front())
    }

    fn release(&mut self, cic: Cic) {
        // BICC's codes never run out, so the released ones would only pile up.
        let can_run_out = *self.never_used.end() < u32::MAX;
        if can_run_out {
            self.released.push_back(cic);
        }
    }
}

pub(super) struct Exchanges {
    answer_after: Duration,
    calls: BTreeMap<Cic, OutgoingCall>,
    /// How many of `calls` are not answered yet.
    unanswered: usize,
    circuits: Circuits,
    /// The messages that are sent at once, each with the exchange that sends it.
    replies: VecDeque<(Side, Message)>,
    preceding: TimerQueue,
    succeeding: TimerQueue,
}

impl Exchanges {
    pub(super) fn new(variant: Variant, answer_after: Duration) -> Self {
        Self {
            answer_after,
            calls: BTreeMap::new(),
            unanswered: 0,
            circuits: Circuits { never_used: 1..=variant.highest_cic().0, released: VecDeque::new() },
            replies: VecDeque::new(),
            preceding: TimerQueue::default(),
            succeeding: TimerQueue::default(),
        }
    }

    /// Starts a call, and returns its IAM. `None` if every circuit to the node is busy.
    pub(super) fn originate(&mut self, now: Time, offer: &Offer) -> Option<Message> {
        let cic = self.circuits.seize()?;
        self.calls.insert(cic, OutgoingCall { name: offer.name.clone(), hold: offer.hold, is_answered: false });
        self.unanswered += 1;

        let mut message = offer.caller.iam.clone();
        message.cic = cic;
        if matches!(&message.body, Body::Iam(iam) if iam.expects_cot()) {
            self.preceding.schedule(cic, now + CONTINUITY_CHECK_TIME, Body::Cot(CONTINUITY_SUCCESSFUL));
        }
        Some(message)
    }

    /// Forgets a call that the node has recorded as over. Returns the name that it was offered under.
    pub(super) fn finish(&mut self, cic: Cic) -> Option<String> {
        let call = self.calls.remove(&cic)?;
        if !call.is_answered {
            self.unanswered -= 1;
        }
        self.preceding.cancel(cic);
        self.circuits.release(cic);
        call.name
    }

    /// Takes a message from the node to the exchange on `side`.
    pub(super) fn handle_message(&mut self, now: Time, side: Side, message: &Message) {
        let cic = message.cic;
        match (side, &message.body) {
            (_, Body::Rel(_)) => {
                if side == Side::Succeeding {
                    self.succeeding.cancel(cic);
                }
                self.replies.push_back((side, Message::new(cic, Body::Rlc)));
            }
            (Side::Preceding, Body::Anm) => self.handle_answer(now, cic),
            // The called party is alerted only after the continuity message.
            (Side::Succeeding, Body::Iam(iam)) if iam.expects_cot() => {}
            (Side::Succeeding, Body::Iam(_) | Body::Cot(_)) => {
                self.replies.push_back((side, Message::new(cic, Body::Acm(SUBSCRIBER_FREE))));
                self.succeeding.schedule(cic, now + self.answer_after, Body::Anm);
            }
            _ => {}
        }
    }

    fn handle_answer(&mut self, now: Time, cic: Cic) {
        if let Some(call) = self.calls.get_mut(&cic)
            && !call.is_answered
        {
            call.is_answered = true;
            self.unanswered -= 1;
            self.preceding.schedule(cic, now + call.hold, Body::Rel(Cause::NORMAL_CLEARING));
        }
    }

    /// Has every caller hang up.
    pub(super) fn release_all(&mut self, now: Time) {
        for &cic in self.calls.keys() {
            self.preceding.schedule(cic, now, Body::Rel(Cause::NORMAL_CLEARING));
        }
    }

    /// The next message to the node, and which exchange sends it.
    ///
    /// The callers' own messages, such as releases, wait unless `include_callers`.
    pub(super) fn poll_message(&mut self, now: Time, include_callers: bool) -> Option<(Side, Message)> {
        if let Some(reply) = self.replies.pop_front() {
            return Some(reply);
        }
        if let Some(message) = self.succeeding.take_due(now) {
            return Some((Side::Succeeding, message));
        }
        if include_callers && let Some(message) = self.preceding.take_due(now) {
            return Some((Side::Preceding, message));
        }
        None
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        [self.preceding.next_due(), self.succeeding.next_due()].into_iter().flatten().min()
    }

    pub(super) fn has_calls(&self) -> bool {
        !self.calls.is_empty()
    }

    /// Whether any call is still being set up.
    pub(super) fn has_unanswered_calls(&self) -> bool {
        self.unanswered > 0
    }
}
