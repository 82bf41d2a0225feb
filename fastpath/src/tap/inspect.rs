//! A worker's side of the tap: stateful inspection of each packet that belongs to no call.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::cache::{CacheKey, ExpiringCache};
use super::class::{Dialect, MessageClass};
use super::dialog::{self, TRANSACTION_TIMEOUT};
use super::ring::{self, Reader};
use super::scan::{self, Method, SipSummary};
use super::transport::{self, Piece, TransportData};
use super::{UNSPECIFIED, open};
use crate::Time;
use crate::shared::settings::{TapPeer, TapSettings};
use crate::shared::signalling::Signalling;
use crate::shared::table::Hasher;
use crate::shared::wire::{Datagram, Ends, Fragment, protocol};

/// How long the rest of a message may take to come, in further fragments or segments.
const CONTINUATION_TIMEOUT: Duration = Duration::from_secs(1);
/// How long the control thread may take to add flows for a media end.
const MEDIA_END_TIMEOUT: Duration = Duration::from_secs(1);
/// How often a worker copies a claim of priority from a host that is no peer, for the log.
const UNTRUSTED_CLAIM_INTERVAL: Duration = Duration::from_millis(200);
/// The cached value of a media end that was named by a peer that may claim ETS. Any other has 0.
const TRUSTED: u8 = 1;

/// What workers remember. All share it, since the two directions of a dialog may reach different ones.
#[derive(Clone, Default)]
pub(crate) struct TapCaches {
    /// The Call-IDs of ETS dialogs, and the media ends that they name. Nothing but a trusted claim adds to it.
    ets: ExpiringCache,
    /// The Call-IDs of emergency dialogs, apart so that they displace none of ETS.
    emergency: ExpiringCache,
    /// Datagrams with more fragments to come, and connections.
    transport: ExpiringCache,
}

/// One worker's tap.
pub(crate) struct Tap {
    settings: TapSettings,
    hasher: Hasher,
    caches: TapCaches,
    ring: ring::Writer,
    next_untrusted_claim: Time,
}

impl Tap {
    pub(crate) fn new(settings: TapSettings, hasher: Hasher, caches: TapCaches) -> (Self, Reader) {
        let (ring, reader) = ring::ring();
        (Self { settings, hasher, caches, ring, next_untrusted_claim: Time::ZERO }, reader)
    }

    /// Copies the packet, whose IP header is at `start`, if it is signalling between peers, and tells how to serve it.
    pub(crate) fn inspect(&mut self, now: Time, ip: &Datagram, frame: &[u8], start: usize) -> Option<Signalling> {
        if !matches!(ip.protocol, protocol::UDP | protocol::TCP | protocol::SCTP) {
            return None;
        }
        let piece = transport::piece(ip, frame, start);
        if ip.fragment == Fragment::Later {
            return self.inspect_later_fragment(now, ip, frame, piece?);
        }

        let ports = ip.ports(frame)?;
        let data = transport::data(ip.protocol, ip.payload(frame)).unwrap_or_default();
        let dialect = self.dialect_by_port(ports).or_else(|| self.dialect_by_content(now, ip, ports, data.bytes))?;
        let Some(sender) = self.sending_peer(ip) else {
            if dialect == Dialect::Sip {
                self.count_untrusted_claim(now, ip, frame, data.bytes);
            }
            return None;
        };
        let class = match dialect {
            Dialect::H248 => MessageClass::H248,
            Dialect::Sip => self.classify_sip(now, ip.hosts(), data, sender),
        };
        if let Some(piece) = piece {
            let datagram = CacheKey::datagram(&self.hasher, ip, piece.id);
            self.caches.transport.insert(now, datagram, class as u8, CONTINUATION_TIMEOUT);
        }
        // A bare acknowledgement is served as its connection is, but has nothing to copy.
        if !data.bytes.is_empty() || piece.is_some() {
            self.ring.copy(now, ip, piece, Some(class), frame);
        }
        Some(class.served_as())
    }

    /// Copies a later fragment if it passes between peers. It has no ports to tell its protocol by, and its first
    /// fragment may be yet to come.
    fn inspect_later_fragment(&mut self, now: Time, ip: &Datagram, frame: &[u8], piece: Piece) -> Option<Signalling> {
        self.sending_peer(ip)?;
        let datagram = CacheKey::datagram(&self.hasher, ip, piece.id);
        let class = self.caches.transport.get(now, datagram).map(MessageClass::from_bits);
        self.ring.copy(now, ip, Some(piece), class, frame);
        class.map(MessageClass::served_as)
    }

    /// The sender, if both ends are peers.
    fn sending_peer(&self, ip: &Datagram) -> Option<&TapPeer> {
        let sender = self.settings.peer(ip.source)?;
        self.settings.peer(ip.destination)?;
        Some(sender)
    }

    fn dialect_by_port(&self, ports: Ends<u16>) -> Option<Dialect> {
        for port in [ports.destination, ports.source] {
            if self.settings.sip_ports.contains(&port) {
                return Some(Dialect::Sip);
            }
            if self.settings.h248_ports.contains(&port) {
                return Some(Dialect::H248);
            }
        }
        None
    }

    /// Recognises signalling on any port by its first bytes, if the settings allow it.
    fn dialect_by_content(&self, now: Time, ip: &Datagram, ports: Ends<u16>, data: &[u8]) -> Option<Dialect> {
        if !self.settings.any_port {
            return None;
        }
        // Over TCP, H.248 has a TPKT header in front (RFC 1006).
        let behind_tpkt = if let [3, 0, _, _, message @ ..] = data { message } else { data };
        let seen = if scan::looks_like_sip(data) {
            Some(MessageClass::Sip)
        } else if scan::looks_like_h248(behind_tpkt) {
            Some(MessageClass::H248)
        } else {
            None
        };
        if ip.protocol == protocol::UDP {
            return seen.map(MessageClass::dialect);
        }
        // A connection is remembered, since not every segment begins a message.
        let connection = CacheKey::connection(&self.hasher, ip.hosts(), ports);
        if let Some(class) = seen {
            self.caches.transport.insert(now, connection, class as u8, TRANSACTION_TIMEOUT);
            return Some(class.dialect());
        }
        self.caches.transport.get(now, connection).map(|bits| MessageClass::from_bits(bits).dialect())
    }

    /// The best class that any message in `data` earns.
    fn classify_sip(&self, now: Time, hosts: Ends<IpAddr>, data: TransportData<'_>, sender: &TapPeer) -> MessageClass {
        let TapCaches { ets, emergency, .. } = &self.caches;
        let segment_at = |sequence| CacheKey::segment(&self.hasher, hosts, sequence);
        let continues_message_in = |cache: &ExpiringCache| {
            data.sequence.is_some_and(|sequence| cache.get(now, segment_at(sequence)).is_some())
        };
        let mut is_ets = continues_message_in(ets);
        let mut is_emergency = continues_message_in(emergency);

        for message in scan::messages(data.bytes, data.sequence.is_some(), &self.settings) {
            let call_id = CacheKey::text(&self.hasher, message.call_id);
            let claims_ets = sender.may_claim_ets && message.claims_ets;
            let claims_emergency = sender.may_claim_emergency && message.claims_emergency;
            let cache = if dialog::track(ets, now, call_id, &message, claims_ets) {
                is_ets = true;
                self.remember_media_ends(now, message.body, sender);
                ets
            } else if dialog::track(emergency, now, call_id, &message, claims_emergency) {
                is_emergency = true;
                emergency
            } else {
                continue;
            };
            // The message goes on in the next segment, which then gets the same class.
            if message.rest.is_none()
                && let Some(sequence) = data.sequence
            {
                let next_segment = segment_at(sequence.wrapping_add(data.bytes.len() as u32));
                cache.insert(now, next_segment, 0, CONTINUATION_TIMEOUT);
            }
        }
        if is_ets {
            MessageClass::EtsSip
        } else if is_emergency {
            MessageClass::EmergencySip
        } else {
            MessageClass::Sip
        }
    }

    /// Remembers where the SDP of an ETS dialog receives media. An offer may ring for minutes, but by then the control
    /// thread has added flows for it.
    fn remember_media_ends(&self, now: Time, body: &[u8], sender: &TapPeer) {
        let trust = if sender.may_claim_ets { TRUSTED } else { 0 };
        scan::media_ends(body, |end| {
            let end = CacheKey::media_end(&self.hasher, end);
            if self.caches.ets.get(now, end).is_none_or(|known| known <= trust) {
                self.caches.ets.insert(now, end, trust, MEDIA_END_TIMEOUT);
            }
        });
    }

    /// Counts an INVITE that claims a priority and does not pass between peers, and copies one now and then.
    fn count_untrusted_claim(&mut self, now: Time, ip: &Datagram, frame: &[u8], data: &[u8]) {
        let is_claim = |message: SipSummary<'_>| {
            message.method == Method::Invite && message.status.is_none() && message.claims_priority
        };
        if !scan::messages(data, false, &self.settings).any(is_claim) {
            return;
        }
        self.ring.cells.untrusted_claims.add(1);
        if now >= self.next_untrusted_claim {
            self.next_untrusted_claim = now + UNTRUSTED_CLAIM_INTERVAL;
            self.ring.copy(now, ip, None, Some(MessageClass::Sip), frame);
        }
    }

    /// The ends of the flows that may take RTP between `ends`, in order of preference.
    pub(crate) fn half_open_candidates(
        &self,
        now: Time,
        ends: Ends<SocketAddr>,
    ) -> impl Iterator<Item = Ends<SocketAddr>> {
        let from_anyone = Ends { source: open(ends.destination), ..ends };
        let to_anyone = Ends { destination: open(ends.source), ..ends };
        // This one costs two look-ups, so it is worked out only if the others have failed.
        let new_ets_media = std::iter::once_with(move || {
            self.is_new_ets_media(now, ends).then_some(Ends { source: UNSPECIFIED, destination: UNSPECIFIED })
        });
        [from_anyone, to_anyone].into_iter().chain(new_ets_media.flatten())
    }

    /// Whether ETS signalling has just named both ends, and a trusted peer at least one of them.
    fn is_new_ets_media(&self, now: Time, ends: Ends<SocketAddr>) -> bool {
        let trust_of = |end| self.caches.ets.get(now, CacheKey::media_end(&self.hasher, end));
        let Some(source) = trust_of(ends.source) else { return false };
        let Some(destination) = trust_of(ends.destination) else { return false };
        source == TRUSTED || destination == TRUSTED
    }
}
