//! A non-blocking socket whose DSCP follows the message that it sends.

use std::io;
use std::net::SocketAddr;

use bluelight_fastpath::Dscp;
use socket2::{Domain, Protocol, Socket, Type};

pub(crate) struct MarkedSocket {
    pub(crate) socket: Socket,
    is_ipv6: bool,
    /// The code point that was last set, since setting one takes a system call.
    dscp: Option<Dscp>,
}

impl MarkedSocket {
    /// A socket of the address family of `address`, neither bound nor connected.
    pub(crate) fn open(address: SocketAddr, kind: Type, protocol: Protocol) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), kind, Some(protocol))?;
        Self::new(socket, address.is_ipv6())
    }

    pub(crate) fn new(socket: Socket, is_ipv6: bool) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { socket, is_ipv6, dscp: None })
    }

    /// A message is worth sending even if it cannot be marked, so a failure is only logged.
    pub(crate) fn mark(&mut self, dscp: Dscp) {
        if self.dscp == Some(dscp) {
            return;
        }
        self.dscp = Some(dscp);
        // An IPv6 socket carries IPv4 too, so it needs both options.
        let mut result = self.socket.set_tos_v4(dscp.tos().into());
        if self.is_ipv6 {
            result = self.socket.set_tclass_v6(dscp.tos().into());
        }
        if let Err(error) = result {
            tracing::debug!("cannot mark control messages: {error}");
        }
    }
}
