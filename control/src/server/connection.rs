//! One TCP connection or SCTP association with a controller.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read};
use std::time::Duration;

use socket2::{MsgHdr, TcpKeepalive};

use super::marked::Marked;
use super::{ServerSettings, Transport};
use crate::frontend::h248::association::{LONGEST_MESSAGE, Peer};

/// RFC 1006 section 6: version 3, a reserved octet, and a length that counts these four.
const TPKT_HEADER: usize = 4;
const TPKT_VERSION: u8 = 3;
/// A controller that leaves this much unread has failed.
const MOST_UNSENT: usize = 16 << 20;
/// What the kernel may hold unsent, and so what an ETS reply may have to wait behind.
const KERNEL_BACKLOG: u32 = 16 << 10;
/// H.248's payload protocol identifier (H.248.4).
const SCTP_PAYLOAD: u32 = 7;
const SCTP_ETS_STREAM: u16 = 1;

pub(super) struct Connection {
    pub(super) peer: Peer,
    pub(super) socket: Marked,
    /// Whether there may be more to read, since readiness is reported only when it changes.
    pub(super) is_readable: bool,
    /// The start of a TPKT frame.
    partial: Vec<u8>,
    /// Messages about ETS calls, and the others.
    unsent: [VecDeque<Vec<u8>>; 2],
    unsent_bytes: usize,
    /// The rest of a frame that was written in part.
    rest: Vec<u8>,
}

impl Connection {
    pub(super) fn new(peer: Peer, socket: Marked) -> io::Result<Self> {
        if peer.transport == Transport::Tcp {
            socket.socket.set_tcp_nodelay(true)?;
            socket.socket.set_tcp_notsent_lowat(KERNEL_BACKLOG)?;
            let keepalive = TcpKeepalive::new()
                .with_time(Duration::from_secs(10))
                .with_interval(Duration::from_secs(2))
                .with_retries(5);
            socket.socket.set_tcp_keepalive(&keepalive)?;
        }
        Ok(Self {
            peer,
            socket,
            is_readable: false,
            partial: Vec::new(),
            unsent: Default::default(),
            unsent_bytes: 0,
            rest: Vec::new(),
        })
    }

    /// Reads once, and hands each whole message to `deliver`. An error ends the connection.
    pub(super) fn read(&mut self, buffer: &mut [u8], mut deliver: impl FnMut(&[u8])) -> io::Result<()> {
        let bytes = match (&self.socket.socket).read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => &buffer[..length],
            Err(error) => {
                self.is_readable = error.kind() == ErrorKind::Interrupted;
                return unless_transient(error);
            }
        };
        if self.peer.transport == Transport::Sctp {
            // SCTP keeps messages apart, and the buffer is longer than any that is allowed.
            return (bytes.len() <= LONGEST_MESSAGE)
                .then(|| deliver(bytes))
                .ok_or_else(|| io::Error::other("a message is too long"));
        }
        self.partial.extend_from_slice(bytes);
        let mut rest = &self.partial[..];
        while let Some(&[version, _, high, low]) = rest.first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low]));
            if version != TPKT_VERSION || length < TPKT_HEADER {
                return Err(io::Error::other("H.248 over TCP needs TPKT frames (RFC 1006)"));
            }
            let Some((frame, after)) = rest.split_at_checked(length) else { break };
            // An empty frame keeps the connection alive.
            if length > TPKT_HEADER {
                deliver(&frame[TPKT_HEADER..]);
            }
            rest = after;
        }
        self.partial.drain(..self.partial.len() - rest.len());
        Ok(())
    }

    pub(super) fn queue(&mut self, message: String, is_ets: bool) {
        let bytes = match self.peer.transport {
            Transport::Tcp => {
                [&[TPKT_VERSION, 0], &((message.len() + TPKT_HEADER) as u16).to_be_bytes(), message.as_bytes()].concat()
            }
            _ => message.into_bytes(),
        };
        self.unsent_bytes += bytes.len();
        self.unsent[usize::from(!is_ets)].push_back(bytes);
    }

    /// Writes what the kernel takes, ETS first. An error ends the connection.
    pub(super) fn flush(&mut self, settings: &ServerSettings) -> io::Result<()> {
        self.write_all(settings).or_else(unless_transient)?;
        if self.unsent_bytes > MOST_UNSENT {
            Err(io::Error::other("the controller does not read its replies"))
        } else {
            Ok(())
        }
    }

    fn write_all(&mut self, settings: &ServerSettings) -> io::Result<()> {
        loop {
            while !self.rest.is_empty() {
                let written = self.socket.socket.send_with_flags(&self.rest, libc::MSG_NOSIGNAL)?;
                self.rest.drain(..written);
            }
            let Some(queue) = self.unsent.iter().position(|queue| !queue.is_empty()) else { return Ok(()) };
            let (is_ets, bytes) = (queue == 0, &self.unsent[queue][0]);
            self.socket.mark(if is_ets { settings.ets_dscp } else { settings.dscp });
            let written = match self.peer.transport {
                // A peer that offers a single stream gets everything on that.
                Transport::Sctp if is_ets => match self.send_on_stream(bytes, SCTP_ETS_STREAM) {
                    Err(error) if error.kind() == ErrorKind::InvalidInput => self.send_on_stream(bytes, 0),
                    result => result,
                },
                Transport::Sctp => self.send_on_stream(bytes, 0),
                _ => self.socket.socket.send_with_flags(bytes, libc::MSG_NOSIGNAL),
            }?;
            self.rest.extend_from_slice(&bytes[written..]);
            self.unsent_bytes -= bytes.len();
            self.unsent[queue].pop_front();
        }
    }

    /// With a control message of type SCTP_SNDINFO (RFC 6458 section 5.3.4).
    fn send_on_stream(&self, message: &[u8], stream: u16) -> io::Result<usize> {
        let info = [&stream.to_ne_bytes()[..], &[0; 2], &SCTP_PAYLOAD.to_be_bytes(), &[0; 8]].concat();
        let length = size_of::<libc::cmsghdr>() + info.len();
        let control =
            [&length.to_ne_bytes()[..], &libc::IPPROTO_SCTP.to_ne_bytes(), &libc::SCTP_SNDINFO.to_ne_bytes(), &info]
                .concat();
        self.socket
            .socket
            .sendmsg(&MsgHdr::new().with_buffers(&[IoSlice::new(message)]).with_control(&control), libc::MSG_NOSIGNAL)
    }
}

/// Passes over what only means "not now".
fn unless_transient(error: io::Error) -> io::Result<()> {
    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) { Ok(()) } else { Err(error) }
}
