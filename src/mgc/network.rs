//! The controller's UDP socket for H.248, and the outages that a drill simulates on it.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bluelight_control::drill::mgc::GatewayId;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use crate::config::drill::Gateway;

const DEFAULT_PORT: u16 = 2945;
/// Room for the replies to a burst of some thousand calls, if the system allows it.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;
const MAX_DATAGRAM_BYTES: usize = u16::MAX as usize;

pub(super) struct Network {
    socket: UdpSocket,
    /// The address at which the gateways reach the socket.
    address: SocketAddr,
    gateways: Vec<Gateway>,
    /// How far the drill has got. It is `None` before and after the drill, when no path is cut.
    pub(super) drill_time: Option<Duration>,
    datagram: Vec<u8>,
    /// Only the first failure to send is logged.
    has_warned: bool,
}

impl Network {
    pub(super) fn open(listen: Option<SocketAddr>, gateways: &[Gateway]) -> Result<Self> {
        let first = gateways.first().context("there is no gateway")?.address;
        let source = source_address_towards(first).with_context(|| format!("cannot reach {first}"))?;
        let wanted = listen.unwrap_or(SocketAddr::new(source, DEFAULT_PORT));
        for Gateway { address, .. } in gateways {
            ensure!(address.is_ipv4() == wanted.is_ipv4(), "gateway {address} cannot be reached from {}", wanted.ip());
        }

        let socket = match UdpSocket::bind(wanted) {
            // Any port will do, except for a gateway that has yet to register.
            Err(error) if listen.is_none() && error.kind() == ErrorKind::AddrInUse => UdpSocket::bind((source, 0)),
            bound => bound,
        };
        let socket = socket.with_context(|| format!("cannot listen for H.248 on UDP {wanted}"))?;
        socket.set_nonblocking(true)?;
        rustix::net::sockopt::set_socket_recv_buffer_size(&socket, RECEIVE_BUFFER_BYTES)?;

        let bound = socket.local_addr()?;
        let address = if bound.ip().is_unspecified() { SocketAddr::new(source, bound.port()) } else { bound };
        Ok(Self {
            socket,
            address,
            gateways: gateways.into(),
            drill_time: None,
            datagram: vec![0; MAX_DATAGRAM_BYTES],
            has_warned: false,
        })
    }

    /// The controller's own address.
    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn gateways(&self) -> impl Iterator<Item = (GatewayId, &Gateway)> {
        (0..).map(GatewayId).zip(&self.gateways)
    }

    pub(super) fn gateway(&self, id: GatewayId) -> &Gateway {
        &self.gateways[id.0]
    }

    /// Whether the path to `gateway` is in its simulated outage.
    fn is_cut(&self, gateway: &Gateway) -> bool {
        match (&gateway.outage, self.drill_time) {
            (Some(outage), Some(time)) => outage.contains(&time),
            _ => false,
        }
    }

    /// A message that cannot be sent is as good as lost on the way, and the node retransmits it.
    pub(super) fn send(&mut self, to: GatewayId, message: &str) {
        let gateway = self.gateway(to);
        if self.is_cut(gateway) {
            return;
        }
        if let Err(error) = self.socket.send_to(message.as_bytes(), gateway.address)
            && !self.has_warned
        {
            tracing::warn!("cannot send to {}: {error}", gateway.address);
            self.has_warned = true;
        }
    }

    /// The next message that has come from a gateway, without waiting. Datagrams from anywhere else are ignored.
    pub(super) fn receive(&mut self) -> Result<Option<(GatewayId, &[u8])>> {
        loop {
            let (length, sender) = match self.socket.recv_from(&mut self.datagram) {
                Ok(received) => received,
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    return Ok(None);
                }
                Err(error) => return Err(error).context("cannot receive H.248"),
            };
            let from = self.gateways().find(|(_, gateway)| gateway.address == sender && !self.is_cut(gateway));
            if let Some((id, _)) = from {
                return Ok(Some((id, &self.datagram[..length])));
            }
        }
    }

    /// Waits until a datagram or a signal comes, or `timeout` has passed.
    pub(super) fn wait(&self, timeout: Duration) -> Result<()> {
        let timeout = Timespec::try_from(timeout)?;
        match poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&timeout)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error).context("cannot wait for H.248"),
        }
    }
}

/// Connecting a UDP socket sends nothing, but makes the kernel choose a route and with it a source address.
fn source_address_towards(gateway: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr = if gateway.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(gateway)?;
    Ok(socket.local_addr()?.ip())
}
