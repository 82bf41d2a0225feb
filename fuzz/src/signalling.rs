//! Seeds for the targets that `bluelight-control` itself provides.

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

const SIP_PORT: u16 = 5060;
const H248_PORT: u16 = 2944;
/// It is small, so that most messages span several segments.
const SEGMENT_LEN: usize = 150;

/// A SIP message. It has SDP if it has a `media_port`, and a 183 has its SDP in a multipart body.
fn sip(start: &str, cseq: &str, more_headers: &str, media_port: Option<u16>) -> Vec<u8> {
    let sdp = |port| format!("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\nc=IN IP4 192.0.2.1\r\nm=audio {port} RTP/AVP 0\r\n");
    let mut content_type = "application/sdp";
    let mut body = media_port.map(sdp).unwrap_or_default();
    if start.starts_with("SIP/2.0 183") {
        content_type = "multipart/mixed;boundary=\"part\"";
        body = format!("--part\r\nContent-Type: application/sdp\r\n\r\n{body}\r\n--part--\r\n");
    }
    let tag = if cseq == "1 INVITE" && start.starts_with("INVITE") { "" } else { ";tag=b" };
    let headers = format!(
        "Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nf: \"A, a\" <sip:a@x>;tag=a\r\nTo:\r\n <sip:b@x>{tag}\r\ni: call\r\n\
         CSeq: {cseq}\r\n{more_headers}c: {content_type}\r\nContent-Length: {}",
        body.len()
    );
    format!("{start}\r\n{headers}\r\n\r\n{body}").into()
}

pub(crate) fn sip_messages() -> Vec<Vec<u8>> {
    vec![
        sip("INVITE sip:b@x SIP/2.0", "1 INVITE", "Resource-Priority: ets.0, wps.2\r\n", Some(4000)),
        sip("SIP/2.0 183 Progress", "1 INVITE", "", Some(5000)),
        sip("SIP/2.0 200 OK", "1 INVITE", "Session-Expires: 90\r\n", Some(5002)),
        sip("ACK sip:b@x SIP/2.0", "1 ACK", "", None),
        sip("INVITE urn:service:sos SIP/2.0", "2 INVITE", "", Some(4002)),
        sip("SIP/2.0 488 No", "2 INVITE", "", None),
        sip("BYE sip:b@x SIP/2.0", "3 BYE", "", None),
    ]
}

/// A call in SIP and one in H.248, each over UDP and TCP, as IP packets that each follow two bytes of length.
pub(crate) fn conversations() -> Vec<Vec<u8>> {
    let media = |side, port| format!("{side}{{\nv=0\nc=IN IP4 192.0.2.1\nm=audio {port} RTP/AVP 8\n}}");
    let h248 = [
        format!("!/3 a T=1{{C=${{IEPS=ON,A=${{M{{{},{}}}}}}}}}", media("L", "$"), media("R", "4000")),
        format!("!/3 b P=1{{C=7{{A=rtp/1{{M{{{}}}}}}}}}", media("L", "5000")),
        "!/3 a T=2{C=7{S=*}}".into(),
        "!/3 b P=2{C=7{S=rtp/1}}".into(),
    ];
    let h248 = h248.map(String::into_bytes);
    let sip = sip_messages();
    vec![over_udp(SIP_PORT, &sip), over_tcp(SIP_PORT, &sip), over_udp(H248_PORT, &h248), over_tcp(H248_PORT, &h248)]
}

fn is_response(message: &[u8]) -> bool {
    message.starts_with(b"SIP/") || message.starts_with(b"!/3 b")
}

fn ip_header(is_response: bool) -> PacketBuilderStep<IpHeaders> {
    const CLIENT: [u8; 4] = [192, 0, 2, 1];
    const SERVER: [u8; 4] = [192, 0, 2, 2];
    if is_response { PacketBuilder::ipv4(SERVER, CLIENT, 64) } else { PacketBuilder::ipv4(CLIENT, SERVER, 64) }
}

fn over_udp(port: u16, messages: &[Vec<u8>]) -> Vec<u8> {
    let mut packets = Vec::new();
    for message in messages {
        let udp = ip_header(is_response(message)).udp(port, port);
        packets.extend((udp.size(message.len()) as u16).to_be_bytes());
        udp.write(&mut packets, message).unwrap();
    }
    packets
}

fn over_tcp(port: u16, messages: &[Vec<u8>]) -> Vec<u8> {
    let mut packets = Vec::new();
    let mut client_sequence = 1;
    let mut server_sequence = 1;
    for message in messages {
        let is_response = is_response(message);
        let sequence = if is_response { &mut server_sequence } else { &mut client_sequence };
        let framed = if port == H248_PORT { tpkt(message) } else { message.clone() };
        for payload in framed.chunks(SEGMENT_LEN) {
            let tcp = ip_header(is_response).tcp(port, port, *sequence, 1000).ack(1);
            *sequence += payload.len() as u32;
            packets.extend((tcp.size(payload.len()) as u16).to_be_bytes());
            tcp.write(&mut packets, payload).unwrap();
        }
    }
    packets
}

fn tpkt(message: &[u8]) -> Vec<u8> {
    let length = message.len() as u16 + 4;
    [&[3, 0], &length.to_be_bytes(), message].concat()
}

/// An IAM in each variant, an ACM, a REL, a COT, a DSS1 element, and an IAM in M3UA.
pub(crate) fn isup_messages() -> Vec<Vec<u8>> {
    let itu_iam = "3402010020010e0002060403102143a6048a3204023a06210440000007fe01aa00";
    let messages = [
        itu_iam.to_owned(),
        itu_iam.replacen("3402", "34020000", 1),
        "3402010020010a03060a038090a204031021433a0601044000000700".into(),
        "3402061614012c018400".into(),
        "34020c0200028088".into(),
        "3402050134020900".into(),
        "410781800440000007".into(),
        format!("010001010000004002100031000000010000000205000000{itu_iam}000000"),
    ];
    let octet = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    messages.map(|hex| hex.as_bytes().chunks(2).map(octet).collect()).into()
}
