//! Copies of the signalling that passes inline, from which the control thread learns other gateways' calls.
//!
//! Forwarding never waits for the control thread, so a worker decides by itself what cannot wait: that a SIP message
//! is about an ETS call, and that RTP is the first of such a call.
//!
//! With a tap, an inline flow may leave one end [`open`]. It then takes the RTP and RTCP of its other end that match no
//! flow in full. The flow [`NEW_ETS_MEDIA`] takes what is sent between two ends that ETS signalling has just named.

mod cache;
mod dialog;
mod ring;
mod scan;
mod transport;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use self::cache::{Memo, Subject};
use self::dialog::Stage;
pub(crate) use self::ring::Reader;
pub use self::ring::{Copied, TapCounters};
#[doc(hidden)]
pub use self::scan::next_sip_start;
use self::scan::{Glimpse, Method};
pub use self::transport::Piece;
pub use crate::shared::settings::{TapPeer, TapSettings};
use crate::shared::signalling::Signalling;
use crate::shared::table::Hasher;
use crate::shared::wire::{Datagram, Fragment, protocol};
use crate::{Route, Time};

/// How long a message may be retransmitted (RFC 3261, 64 × T1).
const RETRANSMISSIONS: Duration = Duration::from_secs(32);
/// How long the rest of a message may take, and the control thread to learn of a call.
const MOMENT: Duration = Duration::from_secs(1);
/// How often a worker copies a stranger's claim, for the log.
const STRANGER_INTERVAL: Duration = Duration::from_millis(200);
/// The note on a media end that was named by a peer that may claim ETS.
const VOUCHED: u8 = 1;

const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
/// The route of the flow that carries an ETS call's first packets, until its own flows are there.
pub const NEW_ETS_MEDIA: Route = Route::Inline { source: NOWHERE, destination: NOWHERE };

/// The end that stands for anyone in a flow whose other end is `known`.
pub fn open(known: SocketAddr) -> SocketAddr {
    if known.is_ipv4() { NOWHERE } else { SocketAddr::new(Ipv6Addr::UNSPECIFIED.into(), 0) }
}

/// A signalling protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// SIP.
    Sip,
    /// H.248.
    H248,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    Sip,
    /// Served as any SIP, but copied when routine SIP no longer is.
    EmergencySip,
    EtsSip,
    H248,
}

impl Treatment {
    fn from_note(note: u8) -> Self {
        [Self::Sip, Self::EmergencySip, Self::EtsSip].get(usize::from(note)).copied().unwrap_or(Self::H248)
    }

    fn dialect(self) -> Dialect {
        if self == Self::H248 { Dialect::H248 } else { Dialect::Sip }
    }
}

/// Shared by all workers, since the two directions of a dialog may reach different ones.
#[derive(Clone, Default)]
pub(crate) struct Memos {
    /// The Call-IDs of ETS dialogs, and the media ends that they name. Nothing but a trusted claim adds to it.
    ets: Memo,
    /// The Call-IDs of emergency dialogs, apart so that they displace none of ETS.
    emergency: Memo,
    /// Datagrams with more fragments to come, and connections.
    transport: Memo,
}

/// One worker's tap.
pub(crate) struct Tap {
    settings: TapSettings,
    hasher: Hasher,
    memos: Memos,
    ring: ring::Writer,
    next_stranger: Time,
}

impl Tap {
    pub(crate) fn new(settings: TapSettings, hasher: Hasher, memos: Memos) -> (Self, Reader) {
        let (ring, reader) = ring::ring();
        (Self { settings, hasher, memos, ring, next_stranger: Time::ZERO }, reader)
    }

    /// Copies the packet, whose IP header is at `start`, if it is signalling between peers, and tells how to serve it.
    pub(crate) fn inspect(&mut self, now: Time, ip: &Datagram, frame: &[u8], start: usize) -> Option<Signalling> {
        if !matches!(ip.protocol, protocol::UDP | protocol::TCP | protocol::SCTP) {
            return None;
        }
        let (hosts, piece) = ([ip.source, ip.destination], transport::piece(ip, frame, start));
        let sender = || self.settings.peer(ip.source).filter(|_| self.settings.peer(ip.destination).is_some());
        let datagram = piece.map(|piece| {
            Subject::between(&self.hasher, hosts, 1 << 63 | u64::from(ip.protocol) << 32 | u64::from(piece.id))
        });
        let treatment = if ip.fragment == Fragment::Later {
            // Its payload proves nothing, and the first fragment may be yet to come.
            sender()?;
            self.memos.transport.recall(now, datagram?).map(Treatment::from_note)
        } else {
            let ports = ip.ports(frame)?;
            let (data, sequence) = transport::data(ip.protocol, ip.payload(frame)).unwrap_or_default();
            let dialect = self.by_port(ports).or_else(|| self.by_look(now, ip, ports, data))?;
            let treatment = match (sender(), dialect) {
                (None, Dialect::Sip) => {
                    self.watch_stranger(now, ip, frame, data);
                    return None;
                }
                (None, Dialect::H248) => return None,
                (Some(_), Dialect::H248) => Treatment::H248,
                (Some(sender), Dialect::Sip) => self.judge_sip(now, hosts, data, sequence, sender),
            };
            datagram.inspect(|&datagram| self.memos.transport.note(now, datagram, treatment as u8, MOMENT));
            if data.is_empty() && piece.is_none() {
                return Some(served_as(treatment));
            }
            Some(treatment)
        };
        self.ring.copy(now, ip, piece, treatment, frame);
        treatment.map(served_as)
    }

    fn by_port(&self, [source, destination]: [u16; 2]) -> Option<Dialect> {
        let lists = [(&self.settings.sip_ports, Dialect::Sip), (&self.settings.h248_ports, Dialect::H248)];
        let of = |port| lists.iter().find(|(ports, _)| ports.contains(&port)).map(|&(_, dialect)| dialect);
        of(destination).or_else(|| of(source))
    }

    /// A connection is remembered, since not every segment begins a message.
    fn by_look(&self, now: Time, ip: &Datagram, ports: [u16; 2], data: &[u8]) -> Option<Dialect> {
        if !self.settings.any_port {
            return None;
        }
        let behind_tpkt = if let [3, 0, _, _, message @ ..] = data { message } else { data };
        let seen = match scan::looks_like_sip(data) {
            true => Some(Treatment::Sip),
            false => scan::looks_like_h248(behind_tpkt).then_some(Treatment::H248),
        };
        if ip.protocol == protocol::UDP {
            return seen.map(Treatment::dialect);
        }
        let detail = 1 << 62 | u64::from(ports[0]) << 16 | u64::from(ports[1]);
        let connection = Subject::between(&self.hasher, [ip.source, ip.destination], detail);
        seen.inspect(|&seen| self.memos.transport.note(now, connection, seen as u8, RETRANSMISSIONS));
        seen.or_else(|| self.memos.transport.recall(now, connection).map(Treatment::from_note)).map(Treatment::dialect)
    }

    /// The best treatment that any message in `data` earns. `sequence` is that of a TCP segment.
    fn judge_sip(
        &self,
        now: Time,
        hosts: [IpAddr; 2],
        data: &[u8],
        sequence: Option<u32>,
        sender: &TapPeer,
    ) -> Treatment {
        let Memos { ets, emergency, .. } = &self.memos;
        let segment = |sequence: u32| Subject::between(&self.hasher, hosts, sequence.into());
        let continues = |memo: &Memo| sequence.is_some_and(|sequence| memo.recall(now, segment(sequence)).is_some());
        let (mut is_ets, mut is_emergency) = (continues(ets), continues(emergency));
        let mut unread = Some(data.get(..scan::MOST_BYTES).unwrap_or(data));
        while let Some(bytes) = unread {
            // A datagram holds one message, from its first byte. A segment may begin within one, and hold more.
            let Some(message) = scan::glimpse(bytes, &self.settings) else {
                unread = sequence.and_then(|_| bytes.get(next_sip_start(bytes)?..));
                continue;
            };
            unread = message.rest.filter(|_| sequence.is_some());
            let dialog = Subject::text(&self.hasher, message.call_id);
            let memo = if track(ets, now, dialog, &message, sender.may_claim_ets && message.claims_ets) {
                is_ets = true;
                self.name_ends(now, message.body, sender);
                ets
            } else if track(emergency, now, dialog, &message, sender.may_claim_emergency && message.claims_emergency) {
                is_emergency = true;
                emergency
            } else {
                continue;
            };
            if let Some(sequence) = sequence.filter(|_| message.rest.is_none()) {
                memo.note(now, segment(sequence.wrapping_add(data.len() as u32)), 0, MOMENT);
            }
        }
        match (is_ets, is_emergency) {
            (true, _) => Treatment::EtsSip,
            (false, true) => Treatment::EmergencySip,
            (false, false) => Treatment::Sip,
        }
    }

    /// An offer may ring for minutes, but by then the control thread has opened flows for it.
    fn name_ends(&self, now: Time, body: &[u8], sender: &TapPeer) {
        let note = if sender.may_claim_ets { VOUCHED } else { 0 };
        scan::media_ends(body, |end| {
            let end = Subject::end(&self.hasher, end);
            if self.memos.ets.recall(now, end) <= Some(note) {
                self.memos.ets.note(now, end, note, MOMENT);
            }
        });
    }

    fn watch_stranger(&mut self, now: Time, ip: &Datagram, frame: &[u8], data: &[u8]) {
        let start = data.get(..scan::MOST_BYTES).unwrap_or(data);
        let is_claim = |it: Glimpse<'_>| (it.method, it.status) == (Method::Invite, None) && it.claims_priority;
        if scan::glimpse(start, &self.settings).is_some_and(is_claim) {
            self.ring.cells.claims_of_strangers.add(1);
            if now >= self.next_stranger {
                self.next_stranger = now + STRANGER_INTERVAL;
                self.ring.copy(now, ip, None, Some(Treatment::Sip), frame);
            }
        }
    }

    /// The ends of the flows that may take RTP from `source` to `destination`, in order of preference.
    pub(crate) fn open_ends(
        &self,
        now: Time,
        [source, destination]: [SocketAddr; 2],
    ) -> impl Iterator<Item = [SocketAddr; 2]> {
        let named = move |end| self.memos.ets.recall(now, Subject::end(&self.hasher, end));
        let best_note = move || Some(named(source)?.max(named(destination)?));
        let new_ets = std::iter::once([NOWHERE; 2]).filter(move |_| best_note() == Some(VOUCHED));
        [[open(destination), destination], [source, open(source)]].into_iter().chain(new_ets)
    }
}

/// Whether `message` is of a dialog that `memo` holds, or now comes to hold. Only a request's claim counts: a response
/// may echo the header of a caller that is not trusted.
fn track(memo: &Memo, now: Time, dialog: Subject, message: &Glimpse<'_>, has_permitted_claim: bool) -> bool {
    let is_claim = has_permitted_claim && message.status.is_none();
    let before = memo.recall(now, dialog).map(Stage::from_note);
    let belongs = is_claim || before.is_some();
    if belongs
        && !message.call_id.is_empty()
        && let Some(stage) = Stage::after(before, message, is_claim)
    {
        memo.note(now, dialog, stage as u8, stage.lifetime());
    }
    belongs
}

fn served_as(treatment: Treatment) -> Signalling {
    if matches!(treatment, Treatment::Sip | Treatment::EmergencySip) { Signalling::Sip } else { Signalling::Control }
}
