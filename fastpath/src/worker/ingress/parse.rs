//! The first stage: from a burst's frames to their keys, with each key's bucket on its way into the cache.
//!
//! One loop copies each frame's headers into a row. A kernel then checks and hashes several rows at once, and the few
//! packets that are not plain take the full parser.

use crate::Framing;
use crate::driver::{BURST, Packet};
use crate::shared::cpu::{self, Kernel, Word, Words};
use crate::shared::mask::Members;
use crate::shared::relay::plain;
use crate::shared::table::{FlowTable, Hash, Hasher, Key, Leads, Scope, View};
use crate::shared::wire::link::Vlan;
use crate::shared::wire::rows::{Headers, Rows, TAGGED, UNTAGGED, WideAddresses};
use crate::shared::wire::tos::IpHeader;
use crate::shared::wire::udp::{self, Layout};
use crate::shared::wire::{Family, ipv4, ipv6};
use crate::worker::batch::{Arrivals, Overhead};
use crate::worker::rewrite::Changes;

/// What parsing finds for the look-up. Each list has a packet's item at the packet's place.
#[repr(C, align(64))]
pub(crate) struct Parsed {
    rows: Rows,
    /// Sources and destinations. On a relay port they have the packets' senders.
    keys: [[u64; BURST]; 2],
    hashes: [u32; BURST],
    pub(crate) leads: Leads,
    /// Only on a relay port.
    pub(crate) changes: Changes,
    /// The packets that took the full parser, and what that found.
    unusual: (Members, [Layout; BURST]),
}

impl Default for Parsed {
    fn default() -> Self {
        Self {
            rows: Rows::default(),
            keys: [[0; _]; _],
            hashes: [0; _],
            leads: Leads::default(),
            changes: Changes::default(),
            unusual: (Members::default(), [Layout::default(); _]),
        }
    }
}

impl Parsed {
    #[inline(always)]
    pub(crate) fn key(&self, place: usize) -> Key {
        Key { source: self.keys[0][place], destination: self.keys[1][place] }
    }

    fn set_key(&mut self, place: usize, key: Key) {
        (self.keys[0][place], self.keys[1][place]) = (key.source, key.destination);
    }

    #[inline(always)]
    pub(crate) fn hash(&self, place: usize) -> Hash {
        Hash(self.hashes[place])
    }

    /// Where the headers of a UDP packet lie. Its VLAN is in its key, and is left out.
    #[inline(always)]
    pub(crate) fn layout(&self, place: usize, arrivals: &Arrivals) -> Layout {
        if !self.unusual.0.and(Members::only(place)).is_empty() {
            return self.unusual.1[place];
        }
        let (IpHeader { at: ip, family }, ip_length) = (arrivals.headers[place], arrivals.ip_lengths[place]);
        let udp = u16::from(ip) + if family == Family::V4 { ipv4::HEADER } else { ipv6::HEADER } as u16;
        Layout { ip_length, udp, vlan: Vlan::NONE, ip, family, fragmented: false }
    }

    /// Gives the packet at `to` all that is known of the one at `from`.
    pub(crate) fn copy(&mut self, arrivals: &mut Arrivals, from: usize, to: usize) {
        self.unusual.1[to] = self.layout(from, arrivals);
        self.unusual.0 = self.unusual.0.or(Members::only(to));
        arrivals.copy(from, to);
        self.set_key(to, self.key(from));
        self.hashes[to] = self.hashes[from];
        self.leads.copy(from, to);
        self.changes.copy(from, to);
    }
}

/// What a port's packets are parsed with.
#[derive(Clone, Copy)]
pub(crate) struct Parser<'a, const RELAY: bool> {
    hasher: &'a Hasher,
    index: View<'a>,
    scope: Scope<RELAY>,
    framing: Framing,
    overhead: Overhead,
}

impl<'a, const RELAY: bool> Parser<'a, RELAY> {
    #[inline(always)]
    pub(crate) fn new(table: &'a FlowTable, scope: Scope<RELAY>, framing: Framing, overhead: Overhead) -> Self {
        Self { hasher: &table.hasher, index: table.index.view(), scope, framing, overhead }
    }

    #[inline(always)]
    pub(crate) fn parse(&self, packets: &[impl Packet], parsed: &mut Parsed, arrivals: &mut Arrivals) {
        let count = packets.len().min(BURST);
        let mut plain = Members::default();
        if self.framing == Framing::Ethernet {
            let are_usual = cpu::tuned(
                #[inline(always)]
                || self.copy_headers(packets, &mut parsed.rows, &mut arrivals.headers),
            );
            plain = match are_usual {
                true => cpu::run(ReadRows::<RELAY, true> { parser: self, count, parsed, arrivals }),
                false => cpu::run(ReadRows::<RELAY, false> { parser: self, count, parsed, arrivals }),
            };
        }
        parsed.unusual.0 = Members::first(count).without(plain);
        for place in parsed.unusual.0 {
            self.parse_fully(place, (packets[place].bytes(), packets[place].length()), parsed, arrivals);
        }
    }

    #[inline(always)]
    fn fingerprint(&self) -> impl Fn(&WideAddresses) -> u64 + Copy {
        #[inline(always)]
        |addresses| self.scope.fingerprint(self.hasher, addresses)
    }

    /// True if all are [`IpHeader::USUAL`].
    #[inline(always)]
    fn copy_headers<P: Packet>(&self, packets: &[P], rows: &mut Rows, headers: &mut [IpHeader; BURST]) -> bool {
        *headers = [IpHeader::USUAL; _];
        let is_whole = |packet: &P| packet.length() == packet.bytes().len();
        let mut places = (0..BURST).zip(packets);
        let Some(first_unusual) =
            places.position(|(place, packet)| !is_whole(packet) || rows.copy_usual(place, packet.bytes()).is_none())
        else {
            return true;
        };
        for (place, packet) in (first_unusual..BURST).zip(&packets[first_unusual..]) {
            let frame = packet.bytes();
            if is_whole(packet) {
                // Each kind has a call of its own, so that its offsets are constants there.
                if let Some(header) = rows.copy::<UNTAGGED>(place, frame, self.fingerprint()) {
                    headers[place] = header;
                    continue;
                }
                if let Some(header) = rows.copy::<TAGGED>(place, frame, self.fingerprint()) {
                    headers[place] = header;
                    continue;
                }
            }
            std::hint::cold_path();
            rows.skip(place);
        }
        false
    }

    /// Notes what the `headers` from `place` on say, and returns which of them are plain.
    #[inline(always)]
    fn read<W: Words>(&self, place: usize, headers: Headers<W>, parsed: &mut Parsed, arrivals: &mut Arrivals) -> W {
        let (are_plain, mut keys) = (headers.are_plain(), self.scope.keys(&headers));
        let hashes = self.hasher.hashes(self.scope.without_senders(keys, headers.is_ipv6()));
        hashes.store(&mut parsed.hashes, place);
        self.index.lead(hashes, &mut parsed.leads, place);
        arrivals.note(place, &headers, self.overhead);
        if RELAY {
            keys.source[1] = keys.source[1] | plain::sender_bits(&headers, are_plain);
            parsed.changes.begin(place, &headers);
        } else {
            arrivals.note_checksums(place, &headers);
        }
        W::store_pairs(keys.source, &mut parsed.keys[0], place);
        W::store_pairs(keys.destination, &mut parsed.keys[1], place);
        are_plain
    }

    /// Asks for the buckets of the packets that are read together with the one at `place`.
    #[inline(always)]
    fn prefetch<W: Words>(&self, place: usize, parsed: &Parsed) {
        for offset in 0..W::COUNT {
            self.index.prefetch(&parsed.leads, place % BURST / W::COUNT * W::COUNT + offset);
        }
    }

    #[inline(never)]
    fn parse_fully(&self, place: usize, (frame, length): (&[u8], usize), parsed: &mut Parsed, arrivals: &mut Arrivals) {
        let layout = udp::locate(self.framing, frame, length);
        parsed.unusual.1[place] = layout.unwrap_or_default();
        let copied = |&layout: &Layout| parsed.rows.copy_located(place, (frame, layout), self.fingerprint()).is_some();
        let Some(layout) = layout.filter(copied) else { return parsed.set_key(place, Key::NO_FLOW) };
        self.read::<Word>(place, parsed.rows.headers(place), parsed, arrivals);
        (arrivals.costs[place], arrivals.ip_lengths[place]) = (self.overhead.cost(length), layout.ip_length);
        arrivals.headers[place] = IpHeader { at: layout.ip, family: layout.family };
    }
}

/// Reads the first `count` rows, and gives those that are plain. Any beyond them are stale, and so is what they say.
struct ReadRows<'a, const RELAY: bool, const ARE_USUAL: bool> {
    parser: &'a Parser<'a, RELAY>,
    count: usize,
    parsed: &'a mut Parsed,
    arrivals: &'a mut Arrivals,
}

impl<const RELAY: bool, const ARE_USUAL: bool> Kernel for ReadRows<'_, RELAY, ARE_USUAL> {
    type Output = Members;

    #[inline(always)]
    fn run<W: Words>(self) -> Members {
        let (hasher, mut plain) = (*self.parser.hasher, Members::default());
        let parser = Parser { hasher: &hasher, ..*self.parser };
        for place in (0..self.count.min(BURST)).step_by(W::COUNT) {
            let headers = self.parsed.rows.headers::<W>(place);
            let headers = if ARE_USUAL { headers.as_usual() } else { headers };
            plain = plain.or(Members::among(place, parser.read(place, headers, self.parsed, self.arrivals)));
            // Those of the step before, which need no waiting for.
            if let Some(before) = place.checked_sub(W::COUNT) {
                parser.prefetch::<W>(before, self.parsed);
            }
        }
        parser.prefetch::<W>(self.count.saturating_sub(1), self.parsed);
        plain
    }
}
