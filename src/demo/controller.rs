//! The least that a controller does: it sets calls up over H.248 on UDP.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bluelight_control::frontend::h248::{self, Transaction};

use super::scene::Sender;

/// For all calls together. With the traffic's own limit it keeps the demo within 15 seconds.
const PATIENCE: Duration = Duration::from_secs(4);
const RETRANSMISSION: Duration = Duration::from_millis(500);
/// Few enough for a socket's buffer.
const IN_FLIGHT: usize = 32;

/// Sets up the calls among `senders`, in order, and returns how many there were.
pub(super) fn set_up_calls(gateway: SocketAddr, senders: &[Sender]) -> Result<usize> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot open a socket on loopback")?;
    socket.connect(gateway)?;
    socket.set_read_timeout(Some(RETRANSMISSION))?;
    let (own, deadline) = (socket.local_addr()?, Instant::now() + PATIENCE);
    let calls = senders.iter().filter_map(|sender| Some((sender, sender.kind.context_attributes()?)));
    let requests: Vec<_> =
        (1..).zip(calls).map(|(id, (call, attributes))| (id, add(own, id, attributes, call))).collect();
    let mut datagram = vec![0; usize::from(u16::MAX)];
    for batch in requests.chunks(IN_FLIGHT) {
        let mut waiting = batch.to_vec();
        while !waiting.is_empty() {
            ensure!(Instant::now() < deadline, "the gateway did not answer within {PATIENCE:?}");
            waiting.iter().try_for_each(|(_, request)| socket.send(request.as_bytes()).map(drop))?;
            while !waiting.is_empty() {
                let answered = match socket.recv(&mut datagram) {
                    Ok(length) => accepted(&datagram[..length])?,
                    Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => break,
                    Err(error) => return Err(error.into()),
                };
                waiting.retain(|(id, _)| !answered.contains(id));
            }
        }
    }
    Ok(requests.len())
}

fn add(own: SocketAddr, transaction: u32, attributes: &str, call: &Sender) -> String {
    let sdp = |end: SocketAddrV4| format!("\nv=0\nc=IN IP4 {}\nm=audio {} RTP/AVP 8\n", end.ip(), end.port());
    let (local, remote) = (sdp(call.destination), sdp(call.source));
    let stream = format!("Stream=1{{LocalControl{{Mode=SendReceive}},Local{{{local}}},Remote{{{remote}}}}}");
    let (address, port) = (own.ip(), own.port());
    format!(
        "MEGACO/3 [{address}]:{port}\nTransaction={transaction}{{Context=${{{attributes}Add=${{Media{{{stream}}}}}}}}}"
    )
}

/// The transactions that a datagram answers. A refusal is an error.
fn accepted(datagram: &[u8]) -> Result<Vec<u32>> {
    let message = h248::decode(datagram)?;
    let replies = message.transactions().iter().filter_map(|transaction| match transaction {
        Transaction::Reply(reply) => Some(reply),
        _ => None,
    });
    replies
        .map(|reply| reply.error().map_or(Ok(reply.id.0), |error| bail!("the gateway answered with {error}")))
        .collect()
}
