//! The SIP messages that set a call up, as packets.

use std::net::SocketAddr;

use super::calls::Call;
use super::pcap::Record;

/// The header by which an INVITE claims ETS.
pub const ETS_CLAIM: &str = "Resource-Priority: ets.0, wps.1\r\n";

pub fn sdp(end: SocketAddr) -> String {
    format!("v=0\r\nc=IN IP4 {}\r\nm=audio {} RTP/AVP 8\r\n", end.ip(), end.port())
}

/// An INVITE from `call`'s remote end and its answer, on ports that are not SIP's own.
pub fn signalling(millis: u64, id: &str, call: Call, headers: &str) -> Vec<Record> {
    let hop = Call { local: SocketAddr::new(call.local.ip(), 5080), remote: SocketAddr::new(call.remote.ip(), 5070) };
    let message = |start: &str, tag: &str, end| {
        let dialog = format!("f: <sip:a@x>;tag=1\r\nt: <sip:b@x>{tag}\r\ni: {id}\r\nCSeq: 1 INVITE\r\n{headers}");
        format!("{start}\r\n{dialog}c: application/sdp\r\nl: {}\r\n\r\n{}", sdp(end).len(), sdp(end))
    };
    let invite = message("INVITE sip:b@x SIP/2.0", "", call.remote);
    let answer = message("SIP/2.0 200 OK", ";tag=2", call.local);
    vec![
        Record::at_millis(millis, hop.datagram(invite.as_bytes())),
        Record::at_millis(millis, hop.reversed().datagram(answer.as_bytes())),
    ]
}
