//! Format 1 of a store's entries. **These types are the format**: each is written field by field in postcard's wire
//! format, so no field or variant may be added, removed or moved. A change takes a new format, read beside this one.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::Unusable;

/// What an entry holds. Of entries with one kind and key the last counts, except for replies.
pub(crate) mod kind {
    /// [`Counters`](super::Counters), with key 0.
    pub(crate) const COUNTERS: u8 = 1;
    /// [`Root`](super::Root), with key 0.
    pub(crate) const ROOT: u8 = 2;
    /// A [`Call`](super::Call), whose key is its context id. An empty body ends it.
    pub(crate) const CALL: u8 = 3;
    /// A [`Reply`](super::Reply), with key 0.
    pub(crate) const REPLY: u8 = 4;
}

/// The kind, the key and the body's length.
pub(super) const ENTRY_HEAD: usize = 9;

/// Milliseconds since 1970.
pub(crate) type WallTime = u64;

/// What keeps ids from being issued twice.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub(crate) last_context: u32,
    pub(crate) last_termination: u64,
    pub(crate) calls_made: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Root<'a> {
    /// The writable properties of the root package, in the order of H.248.1 Annex E.2.
    pub(crate) properties: [u32; 6],
    /// The Events descriptor, in H.248 text.
    pub(crate) events: Option<&'a str>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Reply<'a> {
    pub(crate) at: WallTime,
    /// The request's mId.
    pub(crate) sender: &'a str,
    pub(crate) transaction: u32,
    pub(crate) is_ets: bool,
    pub(crate) message: &'a str,
}

impl Reply<'_> {
    pub(crate) fn entry(&self) -> Box<[u8]> {
        const MOST_FOR_NUMBERS: usize = 24;
        let mut entry = Vec::with_capacity(ENTRY_HEAD + MOST_FOR_NUMBERS + self.sender.len() + self.message.len());
        put(&mut entry, kind::REPLY, 0, self);
        entry.into()
    }
}

/// What decides when a call returns.
#[derive(Serialize, Deserialize)]
pub(crate) struct Standing {
    /// Greater for a newer call.
    pub(crate) sequence: u32,
    pub(crate) priority: Option<u8>,
    pub(crate) emergency: bool,
    pub(crate) ieps: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Call<'a> {
    pub(crate) standing: Standing,
    pub(crate) is_preempted: bool,
    /// Oldest first.
    pub(crate) topology: Vec<Cut>,
    #[serde(borrow)]
    pub(crate) terminations: Vec<Termination<'a>>,
}

/// One direction between two terminations, named by their serials.
#[derive(Serialize, Deserialize)]
pub(crate) struct Cut {
    pub(crate) from: u64,
    pub(crate) to: u64,
    pub(crate) stream: Option<u16>,
    pub(crate) is_cut: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Termination<'a> {
    pub(crate) name: &'a str,
    pub(crate) serial: u64,
    /// The name of its `[[port]]`, which outlasts a change of their order.
    pub(crate) port: &'a str,
    pub(crate) is_relayed: bool,
    pub(crate) since: WallTime,
    pub(crate) is_in_service: bool,
    pub(crate) new_streams_latch: bool,
    /// The Events descriptor, in H.248 text.
    pub(crate) events: Option<&'a str>,
    pub(crate) streams: Vec<Stream<'a>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stream<'a> {
    pub(crate) id: u16,
    pub(crate) control: Control<'a>,
    /// SDP as the controller wrote it.
    pub(crate) local: Option<&'a str>,
    pub(crate) remote: Option<&'a str>,
    pub(crate) binding: Option<Binding>,
    /// Of RTP and RTCP.
    pub(crate) latches: Option<[Latch; 2]>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Control<'a> {
    pub(crate) mode: Mode,
    /// ReservedValue and ReservedGroup.
    pub(crate) reserved: [bool; 2],
    /// `ds/dscp` as it was written, and its code point.
    pub(crate) dscp: Option<[u8; 2]>,
    pub(crate) ecn: Option<bool>,
    pub(crate) is_policed: Option<bool>,
    /// `tman/sdr`, `pdr`, `mbs` and `dvt`.
    pub(crate) traffic: [Option<u32>; 4],
    pub(crate) filters_address: Option<bool>,
    /// With its prefix length.
    pub(crate) network: Option<(Address, u8)>,
    pub(crate) filters_port: Option<bool>,
    /// The first and the last.
    pub(crate) ports: Option<[u16; 2]>,
    pub(crate) rtcp_port: Option<bool>,
    pub(crate) realm: Option<&'a str>,
    pub(crate) vlan: Option<u16>,
    pub(crate) pcp: Option<u8>,
    pub(crate) jitter_millis: Option<u32>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Mode {
    Inactive,
    SendOnly,
    ReceiveOnly,
    SendReceive,
    Loopback,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Binding {
    /// The port's address whose UDP ports it has a pair of. Only on trial ports does that differ from `end`'s.
    pub(crate) pool: Address,
    /// Of RTP.
    pub(crate) end: End,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Latch {
    Armed,
    Latched(End),
    Rearmed { previous: End, keeps_sending: bool },
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Address {
    V4([u8; 4]),
    V6([u8; 16]),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct End(Address, u16);

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::V4(address.octets()),
            IpAddr::V6(address) => Self::V6(address.octets()),
        }
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        match address {
            Address::V4(octets) => octets.into(),
            Address::V6(octets) => octets.into(),
        }
    }
}

impl From<SocketAddr> for End {
    fn from(end: SocketAddr) -> Self {
        Self(end.ip().into(), end.port())
    }
}

impl From<End> for SocketAddr {
    fn from(End(address, port): End) -> Self {
        Self::new(address.into(), port)
    }
}

/// Appends an entry. A `body` of `()` is empty.
pub(crate) fn put(out: &mut Vec<u8>, kind: u8, key: u32, body: &impl Serialize) {
    out.push(kind);
    out.extend(key.to_le_bytes().into_iter().chain([0; 4]));
    let start = out.len();
    postcard::to_io(body, &mut *out).expect("a record has known lengths, and a vector takes them all");
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_le_bytes());
}

/// Splits the first entry off: its kind, key and body.
pub(super) fn take<'a>(entries: &mut &'a [u8]) -> Option<(u8, u32, &'a [u8])> {
    let (&kind, rest) = entries.split_first()?;
    let (key, rest) = rest.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let body;
    (body, *entries) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    Some((kind, u32::from_le_bytes(*key), body))
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Unusable> {
    match postcard::take_from_bytes(body) {
        Ok((record, [])) => Ok(record),
        _ => Err(Unusable::damaged("an entry cannot be read")),
    }
}

/// Reads only the start of a call's body.
pub(crate) fn standing(body: &[u8]) -> Result<Standing, Unusable> {
    postcard::from_bytes(body).map_err(|_| Unusable::damaged("an entry cannot be read"))
}
