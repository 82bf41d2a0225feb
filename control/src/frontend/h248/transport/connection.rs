//! One TCP connection or SCTP association with a controller.

use std::io::{self, ErrorKind, IoSlice, Read};
use std::time::Duration;

use socket2::{MsgHdr, TcpKeepalive};

use crate::frontend::h248::association::{MAX_MESSAGE_BYTES, TransportAddress};
use crate::frontend::h248::settings::{ServerSettings, Transport};
use crate::frontend::h248::tpkt;
use crate::runtime::{MarkedSocket, Outbox};

/// A controller that leaves this much unread has failed.
const MAX_UNSENT_BYTES: usize = 16 << 20;
/// What the kernel may hold unsent, and so what an ETS reply may have to wait behind.
const KERNEL_BACKLOG_BYTES: u32 = 16 << 10;
/// H.248's payload protocol identifier (H.248.4).
const SCTP_PAYLOAD_PROTOCOL: u32 = 7;
const SCTP_DEFAULT_STREAM: u16 = 0;
const SCTP_ETS_STREAM: u16 = 1;

/// A message as it goes on the wire.
struct Unsent {
    bytes: Vec<u8>,
    is_ets: bool,
}

pub(super) struct Connection {
    pub(super) peer: TransportAddress,
    socket: MarkedSocket,
    /// Whether there may be more to read, since readiness is reported only when it changes.
    pub(super) is_readable: bool,
    /// The start of a TPKT frame whose end has not arrived.
    partly_read: Vec<u8>,
    unsent: Outbox<Unsent>,
    unsent_bytes: usize,
    /// The end of a frame whose start has been written. Nothing may overtake it.
    partly_written: Vec<u8>,
}

impl Connection {
    pub(super) fn new(peer: TransportAddress, socket: MarkedSocket) -> io::Result<Self> {
        if peer.transport == Transport::Tcp {
            socket.socket.set_tcp_nodelay(true)?;
            socket.socket.set_tcp_notsent_lowat(KERNEL_BACKLOG_BYTES)?;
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
            partly_read: Vec::new(),
            unsent: Outbox::new(),
            unsent_bytes: 0,
            partly_written: Vec::new(),
        })
    }

    /// Reads once, and hands each whole message to `deliver`. An error ends the connection.
    pub(super) fn read(&mut self, buffer: &mut [u8], mut deliver: impl FnMut(&[u8])) -> io::Result<()> {
        let bytes = match (&self.socket.socket).read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => &buffer[..length],
            Err(error) => {
                self.is_readable = error.kind() == ErrorKind::Interrupted;
                return ignore_transient(error);
            }
        };
        if self.peer.transport == Transport::Tcp {
            self.partly_read.extend_from_slice(bytes);
            return self.deliver_frames(deliver);
        }
        // SCTP keeps messages apart, and the buffer is longer than any message that is allowed.
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err(io::Error::other("a message is too long"));
        }
        deliver(bytes);
        Ok(())
    }

    fn deliver_frames(&mut self, mut deliver: impl FnMut(&[u8])) -> io::Result<()> {
        let mut rest = &self.partly_read[..];
        loop {
            match tpkt::frame(rest) {
                tpkt::Frame::Complete { message, length } => {
                    // An empty frame only keeps the connection alive.
                    if !message.is_empty() {
                        deliver(message);
                    }
                    rest = &rest[length..];
                }
                tpkt::Frame::Incomplete => break,
                tpkt::Frame::Invalid => return Err(io::Error::other("H.248 over TCP needs TPKT frames (RFC 1006)")),
            }
        }
        let consumed = self.partly_read.len() - rest.len();
        self.partly_read.drain(..consumed);
        Ok(())
    }

    pub(super) fn queue(&mut self, message: String, is_ets: bool) {
        let bytes =
            if self.peer.transport == Transport::Tcp { tpkt::encode(message.as_bytes()) } else { message.into_bytes() };
        self.unsent_bytes += bytes.len();
        self.unsent.push(Unsent { bytes, is_ets }, is_ets);
    }

    /// Writes as much as the kernel takes, ETS first. An error ends the connection.
    pub(super) fn flush(&mut self, settings: &ServerSettings) -> io::Result<()> {
        self.write_until_blocked(settings).or_else(ignore_transient)?;
        if self.unsent_bytes > MAX_UNSENT_BYTES {
            return Err(io::Error::other("the controller does not read its replies"));
        }
        Ok(())
    }

    fn write_until_blocked(&mut self, settings: &ServerSettings) -> io::Result<()> {
        loop {
            while !self.partly_written.is_empty() {
                let written = self.socket.socket.send_with_flags(&self.partly_written, libc::MSG_NOSIGNAL)?;
                self.partly_written.drain(..written);
            }
            let Some(frame) = self.unsent.peek() else { return Ok(()) };
            self.socket.mark(settings.dscp_of(frame.is_ets));
            let written = self.write(frame)?;
            self.partly_written.extend_from_slice(&frame.bytes[written..]);
            self.unsent_bytes -= frame.bytes.len();
            self.unsent.pop();
        }
    }

    fn write(&self, frame: &Unsent) -> io::Result<usize> {
        if self.peer.transport == Transport::Tcp {
            return self.socket.socket.send_with_flags(&frame.bytes, libc::MSG_NOSIGNAL);
        }
        if frame.is_ets {
            match self.write_on_sctp_stream(&frame.bytes, SCTP_ETS_STREAM) {
                // A peer that offers a single stream gets everything on that one.
                Err(error) if error.kind() == ErrorKind::InvalidInput => {}
                result => return result,
            }
        }
        self.write_on_sctp_stream(&frame.bytes, SCTP_DEFAULT_STREAM)
    }

    /// Sends with a control message of type `SCTP_SNDINFO` (RFC 6458 section 5.3.4).
    fn write_on_sctp_stream(&self, message: &[u8], stream: u16) -> io::Result<usize> {
        let flags = [0; 2];
        let context_and_association = [0; 8];
        let info = [&stream.to_ne_bytes()[..], &flags, &SCTP_PAYLOAD_PROTOCOL.to_be_bytes(), &context_and_association]
            .concat();
        let length = size_of::<libc::cmsghdr>() + info.len();
        let control =
            [&length.to_ne_bytes()[..], &libc::IPPROTO_SCTP.to_ne_bytes(), &libc::SCTP_SNDINFO.to_ne_bytes(), &info]
                .concat();
        let buffers = [IoSlice::new(message)];
        let header = MsgHdr::new().with_buffers(&buffers).with_control(&control);
        self.socket.socket.sendmsg(&header, libc::MSG_NOSIGNAL)
    }
}

/// Passes over an error that only means "not now".
fn ignore_transient(error: io::Error) -> io::Result<()> {
    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) { Ok(()) } else { Err(error) }
}
