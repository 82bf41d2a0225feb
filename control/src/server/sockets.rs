//! The server's sockets: moving messages between them and the association.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use bluelight_fastpath::Time;
use mio::{Events, Interest, Poll};

use super::connection::Connection;
use super::marked::Marked;
use super::{ServerError, ServerSettings, Transport};
use crate::frontend::h248::association::{Association, Peer, Transmit};

const MOST_CONNECTIONS: usize = 64;
/// Tokens below this are places in the list of connections.
const UDP_TOKEN: usize = MOST_CONNECTIONS;
const LISTENER_TOKEN: usize = MOST_CONNECTIONS + 1;
/// The most datagrams read before waiting requests get their turn.
const DATAGRAMS_PER_TURN: usize = 128;
/// Room for some thousands of requests, which take a few milliseconds to sort. The kernel may grant less.
const RECEIVE_BUFFER: usize = 2 << 20;

pub(super) struct Sockets {
    poll: Poll,
    events: Events,
    pub(super) address: SocketAddr,
    udp: Marked,
    /// The same socket, for reading.
    udp_reader: UdpSocket,
    udp_is_readable: bool,
    listeners: Vec<(Transport, Marked)>,
    connections: Vec<Option<Connection>>,
    buffer: Box<[u8]>,
}

fn bind(transport: Transport, address: SocketAddr) -> Result<Marked, ServerError> {
    let marked = Marked::open(transport, address).map_err(|error| match transport {
        Transport::Sctp => ServerError::NoSctp(error),
        _ => ServerError::Listen { address, transport, error },
    })?;
    let is_stream = transport != Transport::Udp;
    let bound = marked.socket.set_reuse_address(is_stream).and_then(|()| marked.socket.bind(&address.into()));
    let listening = bound.and_then(|()| {
        if is_stream { marked.socket.listen(16) } else { marked.socket.set_recv_buffer_size(RECEIVE_BUFFER) }
    });
    listening.map(|()| marked).map_err(|error| ServerError::Listen { address, transport, error })
}

fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical() == address.ip() {
        address
    } else {
        SocketAddr::new(address.ip().to_canonical(), address.port())
    }
}

impl Sockets {
    pub(super) fn open(settings: &ServerSettings) -> Result<Self, ServerError> {
        // Where the system chooses the UDP port, the same TCP port may be taken.
        let retries = if settings.listen.port() == 0 { 8 } else { 0 };
        (0..retries).find_map(|_| Self::open_once(settings).ok()).map_or_else(|| Self::open_once(settings), Ok)
    }

    fn open_once(settings: &ServerSettings) -> Result<Self, ServerError> {
        let (poll, udp) = (Poll::new()?, bind(Transport::Udp, settings.listen)?);
        let udp_reader = UdpSocket::from(udp.socket.try_clone()?);
        let address = udp_reader.local_addr()?;
        udp.register(poll.registry(), UDP_TOKEN, Interest::READABLE)?;
        let mut listeners = Vec::new();
        for transport in
            [Transport::Tcp].into_iter().chain(Some(settings.transport).filter(|&wanted| wanted == Transport::Sctp))
        {
            let mut listener = bind(transport, address)?;
            listener.mark(settings.dscp);
            listener.register(poll.registry(), LISTENER_TOKEN, Interest::READABLE)?;
            listeners.push((transport, listener));
        }
        Ok(Self {
            poll,
            events: Events::with_capacity(2 * MOST_CONNECTIONS),
            address,
            udp,
            udp_reader,
            udp_is_readable: true,
            listeners,
            connections: (0..MOST_CONNECTIONS).map(|_| None).collect(),
            buffer: vec![0; 1 << 16].into(),
        })
    }

    /// Whether the last reads left something unread.
    pub(super) fn has_input(&self) -> bool {
        self.udp_is_readable || self.connections.iter().flatten().any(|connection| connection.is_readable)
    }

    /// Waits until a socket is ready. True if a connection waits to be accepted.
    pub(super) fn wait(&mut self, timeout: Duration) -> io::Result<bool> {
        self.poll
            .poll(&mut self.events, Some(timeout))
            .or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) })?;
        let mut has_callers = false;
        for event in &self.events {
            match event.token().0 {
                UDP_TOKEN => self.udp_is_readable = true,
                LISTENER_TOKEN => has_callers = true,
                place => self.connections[place].iter_mut().for_each(|connection| connection.is_readable = true),
            }
        }
        Ok(has_callers)
    }

    pub(super) fn accept(&mut self, now: Time, association: &mut Association) {
        for listener in 0..self.listeners.len() {
            while let Ok((socket, address)) = self.listeners[listener].1.socket.accept() {
                let Some(address) = address.as_socket().map(canonical) else { continue };
                let peer = Peer { transport: self.listeners[listener].0, address };
                let adopted = match association.settings.obeys(address.ip()) {
                    // One place is kept for the gateway's own connection to its controller.
                    true => Marked::new(socket, self.address.is_ipv6())
                        .and_then(|socket| self.adopt(peer, socket, 1))
                        .map(drop),
                    false => Err(io::Error::other("it is not among h248.mgc")),
                };
                if let Err(error) = adopted {
                    association.complain(now, format_args!("refused a connection from {address}: {error}"));
                }
            }
        }
    }

    fn adopt(&mut self, peer: Peer, socket: Marked, first_place: usize) -> io::Result<&mut Connection> {
        let place = (first_place..MOST_CONNECTIONS).find(|&place| self.connections[place].is_none());
        let place =
            place.ok_or_else(|| io::Error::other(format!("there are {MOST_CONNECTIONS} connections already")))?;
        socket.register(self.poll.registry(), place, Interest::READABLE | Interest::WRITABLE)?;
        Ok(self.connections[place].insert(Connection::new(peer, socket)?))
    }

    fn connect(&mut self, peer: Peer) -> io::Result<&mut Connection> {
        let socket = Marked::open(peer.transport, peer.address)?;
        if self.address.is_ipv4() == peer.address.is_ipv4() {
            socket.socket.bind(&SocketAddr::new(self.address.ip(), 0).into())?;
        }
        match socket.socket.connect(&peer.address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.adopt(peer, socket, 0),
        }
    }

    pub(super) fn receive(&mut self, now: Time, association: &mut Association) {
        for _ in 0..if self.udp_is_readable { DATAGRAMS_PER_TURN } else { 0 } {
            match self.udp_reader.recv_from(&mut self.buffer) {
                Ok((length, from)) => {
                    association.handle_message(
                        now,
                        Peer { transport: Transport::Udp, address: canonical(from) },
                        &self.buffer[..length],
                    );
                }
                Err(error) => {
                    self.udp_is_readable = error.kind() != ErrorKind::WouldBlock;
                    break;
                }
            }
        }
        for place in &mut self.connections {
            if let Some(connection) = place.as_mut().filter(|connection| connection.is_readable) {
                let peer = connection.peer;
                let result =
                    connection.read(&mut self.buffer, |message| association.handle_message(now, peer, message));
                close_on_error(now, place, result, association);
            }
        }
    }

    pub(super) fn send(&mut self, now: Time, association: &mut Association) {
        while let Some(Transmit { to, message, is_ets, may_connect }) = association.poll_transmit() {
            if to.transport == Transport::Udp {
                self.udp.mark(if is_ets { association.settings.ets_dscp } else { association.settings.dscp });
                // A datagram that cannot be sent is lost as on the wire, and made good the same way.
                if let Err(error) = self.udp.socket.send_to(message.as_bytes(), &to.address.into()) {
                    association.complain(now, format_args!("cannot send to {}: {error}", to.address));
                }
            } else if let Some(connection) =
                self.connections.iter_mut().flatten().find(|connection| connection.peer == to)
            {
                connection.queue(message, is_ets);
            } else if may_connect
                && let Err(error) = self.connect(to).map(|connection| connection.queue(message, is_ets))
            {
                association.complain(now, format_args!("cannot connect to {}: {error}", to.address));
                association.handle_disconnect(now, to);
            }
        }
        for place in &mut self.connections {
            let result = place.as_mut().map_or(Ok(()), |connection| connection.flush(&association.settings));
            close_on_error(now, place, result, association);
        }
    }
}

fn close_on_error(now: Time, place: &mut Option<Connection>, result: io::Result<()>, association: &mut Association) {
    if let Err(error) = result
        && let Some(Connection { peer, .. }) = place.take()
    {
        if error.kind() != ErrorKind::UnexpectedEof {
            association.complain(now, format_args!("the connection with {} has ended: {error}", peer.address));
        }
        association.handle_disconnect(now, peer);
    }
}
