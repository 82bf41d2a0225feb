//! One call or transfer: what it sends, and how it answers its receiver's news of marks and loss.

use std::time::Duration;

use bluelight_fastpath::{BitRate, Time};

use super::packet::{self, Packet, Stream};
use super::voice::{self, PACKET_TIME};
use crate::config::scenario::{Call, Codec, Group, Traffic};

const VIDEO_BYTES: u16 = 1000;
const DATA_BYTES: u16 = 1500;
/// A transfer's first window, in packets a round trip (RFC 6928).
const FIRST_WINDOW: f64 = 10.0;
/// Video is halved, and then turned off.
const VIDEO_STEPS: u8 = 2;
/// A receiver that hears nothing for this long reports loss.
const SILENCE: Duration = Duration::from_millis(500);

pub(super) struct Sender<'a> {
    id: u32,
    group: &'a Group,
    /// By stream: the next number to send, and the next that the receiver expects.
    sequence: [u16; 2],
    expected: [u16; 2],
    /// When the receiver last heard the main stream.
    heard_at: Time,
    /// When news of congestion that is on its way will be here.
    news_at: Option<Time>,
    /// News of packets older than this has been answered already.
    slowed_at: Time,
    /// How many steps below its best a call is, and when it tries the next one up.
    steps_down: u8,
    recover_at: Time,
    /// A transfer's packets a round trip.
    window: f64,
    /// How long the latest packet was queued, which lengthens the round trip.
    queued: Duration,
}

impl<'a> Sender<'a> {
    pub(super) fn new(id: u32, group: &'a Group, start: Time) -> Self {
        Self {
            id,
            group,
            sequence: [0; 2],
            expected: [0; 2],
            heard_at: start,
            news_at: None,
            slowed_at: Time::ZERO,
            steps_down: 0,
            recover_at: Time::ZERO,
            window: FIRST_WINDOW,
            queued: Duration::ZERO,
        }
    }

    /// The stream's packet, unless it is turned off, and the time to its next.
    pub(super) fn send(&mut self, now: Time, stream: Stream, random: &mut fastrand::Rng) -> (Option<Packet>, Duration) {
        self.adapt(now, random);
        let (bytes, interval) = match (self.group.traffic, stream) {
            (Traffic::Data(most), _) => (DATA_BYTES, self.pace_transfer(most)),
            (Traffic::Call(call), Stream::Main) => {
                let is_lean = self.steps_down > video_steps(call);
                (voice::modes(call.codec)[usize::from(is_lean)].packet_bytes, PACKET_TIME)
            }
            (Traffic::Call(Call { video: Some(rate), .. }), Stream::Video) if self.steps_down < VIDEO_STEPS => {
                (VIDEO_BYTES, rate.time_for(u64::from(VIDEO_BYTES) << self.steps_down))
            }
            (Traffic::Call(_), Stream::Video) => return (None, PACKET_TIME),
        };
        let sequence = self.sequence[stream as usize];
        self.sequence[stream as usize] = sequence.wrapping_add(1);
        let ecn = packet::code_point(self.group.ecn);
        (Some(Packet { sender: self.id, stream, sequence, sent: now, bytes, ecn }), interval)
    }

    /// `packet` has left the link `now`. The rest of its way and the way back take a round trip.
    pub(super) fn receive(&mut self, now: Time, packet: Packet) {
        let expected = &mut self.expected[packet.stream as usize];
        let missing = packet.sequence.wrapping_sub(*expected).cast_signed();
        if missing >= 0 {
            *expected = packet.sequence.wrapping_add(1);
        }
        if packet.stream == Stream::Main {
            (self.heard_at, self.queued) = (now, now - packet.sent);
            // As in TCP, it doubles each round trip until the first congestion, and then grows by a packet.
            self.window += if self.slowed_at == Time::ZERO { 1.0 } else { 1.0 / self.window };
        }
        let signals = self.group.reacts_to;
        if packet.sent > self.slowed_at && (signals.marks && packet.is_marked() || signals.loss && missing > 0) {
            self.news_at.get_or_insert(now + self.group.round_trip);
        }
    }

    fn adapt(&mut self, now: Time, random: &mut fastrand::Rng) {
        let is_unheard = self.expected[0] != self.sequence[0] && now - self.heard_at.max(self.slowed_at) > SILENCE;
        if is_unheard && self.group.reacts_to.loss {
            self.news_at.get_or_insert(now + self.group.round_trip);
        }
        let has_news = self.news_at.take_if(|at| *at <= now).is_some();
        if has_news {
            self.slowed_at = now;
        }
        match self.group.traffic {
            Traffic::Data(_) if has_news => self.window = (self.window / 2.0).max(1.0),
            Traffic::Call(call) if has_news || (self.steps_down > 0 && now >= self.recover_at) => {
                let lowest = video_steps(call) + u8::from(call.codec == Codec::TwoMode);
                self.steps_down = if has_news { lowest.min(self.steps_down + 1) } else { self.steps_down - 1 };
                self.recover_at = now + call.recovery.mul_f64(0.5 + random.f64());
            }
            _ => {}
        }
    }

    fn pace_transfer(&mut self, most: BitRate) -> Duration {
        let (shortest, round_trip) = (most.time_for(DATA_BYTES.into()), self.group.round_trip + self.queued);
        self.window = self.window.min(round_trip.div_duration_f64(shortest));
        round_trip.div_f64(self.window)
    }
}

fn video_steps(call: Call) -> u8 {
    if call.video.is_some() { VIDEO_STEPS } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::call_kind::CallKind;
    use crate::config::scenario::{Ecn, Signals};

    #[test]
    fn a_mark_or_a_loss_slows_a_call_one_round_trip_later() {
        let (millis, zero) = (Duration::from_millis, Duration::ZERO);
        let call = Call {
            class: CallKind::Routine,
            priority: None,
            codec: Codec::TwoMode,
            video: None,
            recovery: millis(9000),
        };
        let group = Group {
            name: String::new(),
            count: 1,
            start: zero,
            ramp: zero,
            stop: zero,
            round_trip: millis(200),
            ecn: Ecn::Classic,
            reacts_to: Signals { marks: true, loss: true },
            traffic: Traffic::Call(call),
        };
        // A loss shows only when the next packet comes.
        for (is_lost, first_lean) in [(false, 15), (true, 16)] {
            let (mut sender, mut random) = (Sender::new(0, &group, Time::ZERO), fastrand::Rng::with_seed(1));
            let lean = (0..50).find(|&number| {
                let now = Time::ZERO + PACKET_TIME * number;
                let packet = sender.send(now, Stream::Main, &mut random).0.unwrap();
                match (number, is_lost) {
                    (5, true) => {}
                    (5, false) => {
                        sender.receive(now, Packet { ecn: etherparse::IpEcn::CongestionExperienced, ..packet })
                    }
                    _ => sender.receive(now, packet),
                }
                packet.bytes == 50
            });
            assert_eq!(lean, Some(first_lean));
        }
    }
}
