//! Learning calls from the SIP and H.248 that pass between others. It has no socket and no clock.
//!
//! Workers copy the signalling, and a [`Follower`] reassembles it, mirrors each call, and gives it flows on the fast
//! path that it shares with a [`Gateway`]. A followed call cannot be refused, so it books nothing.

mod cache;
mod call;
mod calls;
mod context;
mod dialogs;
mod flows;
mod invites;
mod plan;
mod settings;
mod sip;
mod transactions;
mod transport;
mod trust;

use std::net::{IpAddr, SocketAddr};

use bluelight_fastpath::tap::{self, Copied, Dialect};
use bluelight_fastpath::{Allowance, BitRate, CallClass, FlowId, FlowSpec, Priority, Time};
use compact_str::CompactString;
use serde::Serialize;

use self::cache::ExpiringCache;
pub use self::call::FollowedCall;
use self::calls::Calls;
use self::flows::Flows;
pub(crate) use self::plan::{Controls, Marking};
pub use self::settings::{FollowSettings, Matching, Peer};
use self::transactions::{Exchange, Progress};
use self::transport::Reassembly;
use self::trust::RefusalLog;
pub use self::trust::class_name;
use crate::frontend::h248::TransactionId;
use crate::gateway::Gateway;

/// About a millisecond of work, so that the gateway's own controller is not kept waiting.
const COPIES_PER_POLL: usize = 64;
/// For the first packets of all new ETS calls together: those of some hundred calls a second.
const NEW_ETS_MEDIA: Allowance = Allowance { rate: BitRate::mbit(2), burst_bytes: 64 * 1024, police: false };

/// What a [`Follower`] holds now, and has seen since its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FollowCounters {
    /// ETS calls that are up.
    pub ets_calls: u64,
    /// Emergency calls that are up.
    pub emergency_calls: u64,
    /// Other calls that are up.
    pub routine_calls: u64,
    /// Calls in all.
    pub seen: u64,
    /// Calls that fell silent without an end.
    pub expired: u64,
    /// Calls that were given up for lack of room.
    pub forgotten: u64,
    /// Calls whose claim was refused or lowered, and INVITEs with a claim that did not pass between peers.
    pub refused_claims: u64,
    /// Messages between peers.
    pub messages: u64,
    /// Those that could not be read; not among `messages`.
    pub unreadable: u64,
    /// Packets that the workers could not copy, since the control thread was behind.
    pub copies_lost: u64,
    /// Parts of messages, and H.248 transactions, that were given up for lack of room.
    pub reassembly_overflows: u64,
}

impl FollowCounters {
    fn up_mut(&mut self, class: CallClass) -> &mut u64 {
        match class {
            CallClass::Ets(_) => &mut self.ets_calls,
            CallClass::Emergency => &mut self.emergency_calls,
            CallClass::Routine(_) => &mut self.routine_calls,
        }
    }
}

/// Mirrors the calls of others.
pub struct Follower {
    settings: FollowSettings,
    reassembly: Reassembly,
    exchanges: ExpiringCache<Exchange, Progress>,
    /// The ends of the latest request between two hosts with an id, for a gateway that answers from another port.
    latest_ends: ExpiringCache<([IpAddr; 2], TransactionId), [SocketAddr; 2]>,
    /// How many more patterns the H.248 message in hand may have looked for in all its gateway's contexts.
    searches_left: usize,
    calls: Calls,
    log: RefusalLog,
}

impl Follower {
    /// Takes a part of the flow table from `gateway`, whose fast path must have [`FollowSettings::tap`].
    /// Every later call must be given the same gateway.
    pub fn new(settings: FollowSettings, gateway: &mut Gateway) -> Self {
        // RTP and RTCP each way, and some that linger; or four more for either end by itself.
        let flows_per_call = if settings.matching == Matching::BothEnds { 6 } else { 12 };
        let mut flows = gateway.spare_flows(settings.max_calls.saturating_mul(flows_per_call).saturating_add(1));
        let mut first_packets = FlowSpec::new(tap::NEW_ETS_MEDIA, CallClass::Ets(Priority::LOWEST), NEW_ETS_MEDIA);
        gateway.mark(&mut first_packets, Marking::default());
        if flows > 0 && gateway.fast_path_mut().add_flow(first_packets).is_ok() {
            flows -= 1;
        }
        Self {
            reassembly: Reassembly::new(),
            exchanges: ExpiringCache::new(transactions::LIFETIME),
            latest_ends: ExpiringCache::new(transactions::LIFETIME),
            searches_left: 0,
            calls: Calls::new(&settings, Flows::new(flows)),
            log: RefusalLog::default(),
            settings,
        }
    }

    /// Reads some of what the workers have copied, and expires calls. True if there is more to do at once.
    /// Call it every few milliseconds at least.
    pub fn poll(&mut self, now: Time, gateway: &mut Gateway) -> bool {
        self.calls.gone.clear();
        let has_checks = self.calls.check(now, gateway);
        for _ in 0..COPIES_PER_POLL {
            let Some(copy) = gateway.fast_path_mut().poll_copy() else { return has_checks };
            self.handle_copy(copy, gateway);
        }
        true
    }

    fn handle_copy(&mut self, copy: Copied, gateway: &mut Gateway) {
        let Some((envelope, messages)) = self.reassembly.handle(copy) else { return };
        // Keep-alives are line ends (RFC 5626 section 4.4.1), or zeros.
        for message in messages.iter().filter(|bytes| bytes.iter().any(|&byte| byte > b' ')) {
            match envelope.dialect {
                Dialect::H248 => self.handle_h248(&envelope, message, gateway),
                _ => self.handle_sip(&envelope, message, gateway),
            }
        }
    }

    /// The best that any of `claimed` earns from `sender`. The first refusal of each call is counted and logged.
    fn grant(&mut self, now: Time, call: &mut FollowedCall, sender: IpAddr, claimed: &[CallClass]) -> CallClass {
        let highest = self.settings.peer(sender).map_or(trust::ROUTINE, |peer| peer.highest);
        let granted = claimed.iter().map(|&claimed| trust::grant(claimed, highest)).max().unwrap_or(trust::ROUTINE);
        if let Some(&asked) = claimed.iter().max().filter(|&&asked| asked > granted)
            && call.refused.replace(asked).is_none()
        {
            self.calls.counters.refused_claims += 1;
            let outcome = format!("but may claim {} at most", class_name(highest));
            self.log.write(now, call.name(), sender, asked, &outcome);
        }
        granted
    }

    /// The calls that it remembers, the most important first. Those that have just ended come last.
    pub fn calls(&self) -> impl Iterator<Item = &FollowedCall> {
        self.calls.iter().map(|call| &call.known)
    }

    /// The calls that the latest [`Follower::poll`] let go of: ended a while ago, expired or forgotten.
    pub fn gone(&self) -> &[FollowedCall] {
        &self.calls.gone
    }

    /// The number of the call that `flow` serves, if it is a followed one.
    pub fn call_of(&self, flow: FlowId) -> Option<u64> {
        self.calls.flows.owner(flow)
    }

    /// Its counters at this moment.
    pub fn counters(&self, gateway: &Gateway) -> FollowCounters {
        let (own, workers) = (self.calls.counters, gateway.fast_path().tap_counters());
        FollowCounters {
            refused_claims: own.refused_claims + workers.claims_of_strangers,
            copies_lost: workers.lost,
            reassembly_overflows: self.reassembly.evictions() + self.exchanges.evictions(),
            ..own
        }
    }
}

/// The start of text from the network, made fit for a log or a terminal.
fn printable(text: &str, longest: usize) -> CompactString {
    text.chars().take(longest).map(|letter| if letter.is_ascii_graphic() { letter } else { '?' }).collect()
}

/// Reads `bytes` as a SIP message and as a session description, for a fuzzer.
#[doc(hidden)]
pub fn fuzz_sip(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let sdp = crate::frontend::follow::sip::Message::parse(&text).and_then(|message| message.sdp);
    std::hint::black_box((crate::frontend::follow::sip::frame(bytes), plan::End::all(sdp.unwrap_or(&text))));
}

/// Takes `bytes` through a worker and a follower that trust everyone, for a fuzzer. They are IP packets, each behind
/// two bytes of length.
#[doc(hidden)]
pub fn fuzz_packets(mut bytes: &[u8]) {
    use bluelight_fastpath::{Framing, PortId, Settings, Simulation};

    let mut follow = FollowSettings::new(crate::priority::PriorityTable::new(Priority::LOWEST));
    (follow.peers, follow.any_port, follow.matching, follow.max_calls) =
        (Peer::everyone(), true, Matching::EitherEnd, 8);
    let mut settings = Settings::single_link(BitRate::mbit(1000));
    (settings.tap, settings.max_flows, settings.ports[0].framing) = (Some(follow.tap()), 256, Framing::RawIp);
    let (mut simulation, handle) = Simulation::new(&settings).expect("these settings are sound");
    let mut gateway = Gateway::new(Default::default(), handle);
    let mut follower = Follower::new(follow, &mut gateway);
    while let Some((&length, rest)) = bytes.split_first_chunk() {
        let packet;
        (packet, bytes) = rest.split_at(rest.len().min(u16::from_be_bytes(length).into()));
        simulation.offer(PortId(0), packet, packet.len(), 0);
        simulation.run_until(simulation.now() + std::time::Duration::from_millis(300), |_| ());
        while follower.poll(simulation.now(), &mut gateway) {}
        simulation.apply_commands(gateway.fast_path_mut());
    }
}
