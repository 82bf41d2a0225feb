//! The sockets that carry H.248: UDP, and connections over TCP or SCTP (H.248.1 Annex D, H.248.4). They move messages
//! between the network and the association.

mod connection;

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};

use bluelight_fastpath::Time;
use mio::{Interest, Token};
use socket2::{Protocol, Socket, Type};

use self::connection::Connection;
use super::association::{Association, Transmit, TransportAddress};
use super::settings::{ServerError, ServerSettings, Transport};
use super::state::Backend;
use crate::runtime::{EventLoop, MarkedSocket, SocketRegistry};

const MAX_CONNECTIONS: usize = 64;
/// The first connection is kept for the gateway's own, to its controller.
const FIRST_ACCEPTED: usize = 1;
/// The event loop knows a connection by its index, and the other sockets by these numbers.
const UDP_SOCKET: usize = MAX_CONNECTIONS;
const LISTENERS: usize = MAX_CONNECTIONS + 1;
/// The datagrams that are read before the waiting requests get their turn.
const DATAGRAMS_PER_TURN: usize = 128;
/// Room for some thousands of requests, which take a few milliseconds to sort. The kernel may grant less.
const RECEIVE_BUFFER_BYTES: usize = 2 << 20;
const LISTEN_BACKLOG: i32 = 16;
/// Where the system chooses the UDP port, the TCP port with that number may be taken, so it is asked again.
const MAX_BIND_RETRIES: usize = 8;

struct Listener {
    transport: Transport,
    socket: MarkedSocket,
}

pub(crate) struct Sockets {
    registry: SocketRegistry,
    address: SocketAddr,
    udp: MarkedSocket,
    /// The same socket, with the standard library's way of reading.
    udp_reader: UdpSocket,
    udp_is_readable: bool,
    listeners: Vec<Listener>,
    listeners_are_readable: bool,
    connections: Vec<Option<Connection>>,
    buffer: Box<[u8]>,
}

impl Sockets {
    pub(crate) fn open(settings: &ServerSettings, event_loop: &mut EventLoop) -> Result<Self, ServerError> {
        if settings.listen.port() == 0 {
            for _ in 0..MAX_BIND_RETRIES {
                if let Ok(sockets) = Self::open_once(settings, event_loop) {
                    return Ok(sockets);
                }
            }
        }
        Self::open_once(settings, event_loop)
    }

    fn open_once(settings: &ServerSettings, event_loop: &mut EventLoop) -> Result<Self, ServerError> {
        let registry = event_loop.registry(LISTENERS + 1)?;
        let udp = listen(Transport::Udp, settings.listen)?;
        let udp_reader = UdpSocket::from(udp.socket.try_clone()?);
        let address = udp_reader.local_addr()?;
        registry.register(&udp.socket, UDP_SOCKET, Interest::READABLE)?;

        let mut transports = vec![Transport::Tcp];
        if settings.transport == Transport::Sctp {
            transports.push(Transport::Sctp);
        }
        let mut listeners = Vec::new();
        for transport in transports {
            let mut socket = listen(transport, address)?;
            socket.mark(settings.dscp);
            registry.register(&socket.socket, LISTENERS, Interest::READABLE)?;
            listeners.push(Listener { transport, socket });
        }
        Ok(Self {
            registry,
            address,
            udp,
            udp_reader,
            udp_is_readable: true,
            listeners,
            listeners_are_readable: false,
            connections: (0..MAX_CONNECTIONS).map(|_| None).collect(),
            buffer: vec![0; 1 << 16].into(),
        })
    }

    /// Where the gateway listens.
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// The address that the first controller sees, which differs where the gateway listens on all of its host's.
    pub(crate) fn visible_address(&self, settings: &ServerSettings) -> SocketAddr {
        // Connecting a UDP socket sends nothing, and has the kernel choose the source address.
        let source_towards = |controller: &SocketAddr| {
            let probe = UdpSocket::bind(SocketAddr::new(self.address.ip(), 0)).ok()?;
            probe.connect(controller).ok()?;
            probe.local_addr().ok()
        };
        let mut visible = self.address;
        if visible.ip().is_unspecified() {
            visible = settings.controllers.first().and_then(source_towards).unwrap_or(visible);
        }
        SocketAddr::new(visible.ip().to_canonical(), self.address.port())
    }

    pub(super) fn has_unread_input(&self) -> bool {
        self.udp_is_readable || self.connections.iter().flatten().any(|connection| connection.is_readable)
    }

    pub(super) fn handle_ready(&mut self, token: Token) {
        match self.registry.socket_number(token) {
            None => {}
            Some(UDP_SOCKET) => self.udp_is_readable = true,
            Some(LISTENERS) => self.listeners_are_readable = true,
            Some(index) => {
                if let Some(connection) = &mut self.connections[index] {
                    connection.is_readable = true;
                }
            }
        }
    }

    pub(super) fn receive(&mut self, now: Time, association: &mut Association, backend: &mut Backend<'_>) {
        if self.listeners_are_readable {
            self.listeners_are_readable = false;
            self.accept_connections(now, association);
        }
        if self.udp_is_readable {
            self.receive_datagrams(now, association, backend);
        }
        for slot in &mut self.connections {
            let Some(connection) = slot.as_mut().filter(|connection| connection.is_readable) else { continue };
            let peer = connection.peer;
            let deliver = |message: &[u8]| association.handle_message(now, backend, peer, message);
            if let Err(error) = connection.read(&mut self.buffer, deliver) {
                *slot = None;
                report_closed(now, association, backend, peer, error);
            }
        }
    }

    fn receive_datagrams(&mut self, now: Time, association: &mut Association, backend: &mut Backend<'_>) {
        for _ in 0..DATAGRAMS_PER_TURN {
            match self.udp_reader.recv_from(&mut self.buffer) {
                Ok((length, from)) => {
                    let peer = TransportAddress { transport: Transport::Udp, address: without_ipv4_mapping(from) };
                    association.handle_message(now, backend, peer, &self.buffer[..length]);
                }
                Err(error) => {
                    self.udp_is_readable = error.kind() != ErrorKind::WouldBlock;
                    return;
                }
            }
        }
    }

    fn accept_connections(&mut self, now: Time, association: &mut Association) {
        for index in 0..self.listeners.len() {
            while let Ok((socket, address)) = self.listeners[index].socket.socket.accept() {
                let Some(address) = address.as_socket().map(without_ipv4_mapping) else { continue };
                let peer = TransportAddress { transport: self.listeners[index].transport, address };
                if let Err(error) = self.accept(association.settings(), peer, socket) {
                    association.warn(now, format_args!("refused a connection from {address}: {error}"));
                }
            }
        }
    }

    fn accept(&mut self, settings: &ServerSettings, peer: TransportAddress, socket: Socket) -> io::Result<()> {
        if !settings.obeys(peer.address.ip()) {
            return Err(io::Error::other("it is not among h248.mgc"));
        }
        let socket = MarkedSocket::new(socket, self.address.is_ipv6())?;
        self.add_connection(peer, socket, FIRST_ACCEPTED)?;
        Ok(())
    }

    fn connect(&mut self, peer: TransportAddress) -> io::Result<&mut Connection> {
        let socket = open_socket(peer.transport, peer.address)?;
        if self.address.is_ipv4() == peer.address.is_ipv4() {
            socket.socket.bind(&SocketAddr::new(self.address.ip(), 0).into())?;
        }
        match socket.socket.connect(&peer.address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.add_connection(peer, socket, 0),
        }
    }

    /// Puts the connection into the first free slot from `first_index` on.
    fn add_connection(
        &mut self,
        peer: TransportAddress,
        socket: MarkedSocket,
        first_index: usize,
    ) -> io::Result<&mut Connection> {
        let Some(index) = (first_index..MAX_CONNECTIONS).find(|&index| self.connections[index].is_none()) else {
            return Err(io::Error::other(format!("there are {MAX_CONNECTIONS} connections already")));
        };
        self.registry.register(&socket.socket, index, Interest::READABLE | Interest::WRITABLE)?;
        Ok(self.connections[index].insert(Connection::new(peer, socket)?))
    }

    pub(super) fn send(&mut self, now: Time, association: &mut Association, backend: &mut Backend<'_>) {
        while let Some(transmit) = association.poll_transmit() {
            let to = transmit.to;
            if to.transport == Transport::Udp {
                // A datagram that cannot be sent is lost as on the wire, and is made good in the same way.
                if let Err(error) = self.send_datagram(association.settings(), &transmit) {
                    association.warn(now, format_args!("cannot send to {}: {error}", to.address));
                }
            } else if let Err(error) = self.queue_on_connection(transmit) {
                association.warn(now, format_args!("cannot connect to {}: {error}", to.address));
                association.handle_disconnect(now, backend, to);
            }
        }
        for slot in &mut self.connections {
            let Some(connection) = slot else { continue };
            let peer = connection.peer;
            if let Err(error) = connection.flush(association.settings()) {
                *slot = None;
                report_closed(now, association, backend, peer, error);
            }
        }
    }

    fn send_datagram(&mut self, settings: &ServerSettings, transmit: &Transmit) -> io::Result<usize> {
        self.udp.mark(settings.dscp_of(transmit.is_ets));
        self.udp.socket.send_to(transmit.message.as_bytes(), &transmit.to.address.into())
    }

    fn queue_on_connection(&mut self, transmit: Transmit) -> io::Result<()> {
        let connection = match self.connections.iter_mut().flatten().find(|connection| connection.peer == transmit.to) {
            Some(connection) => connection,
            None if transmit.may_connect => self.connect(transmit.to)?,
            None => return Ok(()),
        };
        connection.queue(transmit.message, transmit.is_ets);
        Ok(())
    }
}

fn open_socket(transport: Transport, address: SocketAddr) -> io::Result<MarkedSocket> {
    match transport {
        Transport::Udp => MarkedSocket::open(address, Type::DGRAM, Protocol::UDP),
        Transport::Tcp => MarkedSocket::open(address, Type::STREAM, Protocol::TCP),
        Transport::Sctp => MarkedSocket::open(address, Type::STREAM, Protocol::SCTP),
    }
}

fn listen(transport: Transport, address: SocketAddr) -> Result<MarkedSocket, ServerError> {
    let cannot_listen = |error| ServerError::Listen { address, transport, error };
    let marked = match open_socket(transport, address) {
        Ok(marked) => marked,
        Err(error) if transport == Transport::Sctp => return Err(ServerError::NoSctp(error)),
        Err(error) => return Err(cannot_listen(error)),
    };
    let is_stream = transport != Transport::Udp;
    marked.socket.set_reuse_address(is_stream).map_err(cannot_listen)?;
    marked.socket.bind(&address.into()).map_err(cannot_listen)?;
    if is_stream {
        marked.socket.listen(LISTEN_BACKLOG).map_err(cannot_listen)?;
    } else {
        marked.socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES).map_err(cannot_listen)?;
    }
    Ok(marked)
}

/// An IPv6 socket reports an IPv4 peer as `::ffff:a.b.c.d`. A true IPv6 address keeps its scope.
fn without_ipv4_mapping(address: SocketAddr) -> SocketAddr {
    let ip = address.ip().to_canonical();
    if ip == address.ip() { address } else { SocketAddr::new(ip, address.port()) }
}

fn report_closed(
    now: Time,
    association: &mut Association,
    backend: &mut Backend<'_>,
    peer: TransportAddress,
    error: io::Error,
) {
    if error.kind() != ErrorKind::UnexpectedEof {
        association.warn(now, format_args!("the connection with {} has ended: {error}", peer.address));
    }
    association.handle_disconnect(now, backend, peer);
}
