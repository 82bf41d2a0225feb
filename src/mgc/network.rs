//! The controller's UDP socket, and the outages that a drill plays on it.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bluelight_control::drill::mgc::GatewayId;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::config::drill::Gateway;

const USUAL_PORT: u16 = 2945;
/// Room for the replies to a burst of some thousand calls, if the system allows it.
const RECEIVE_BUFFER: usize = 4 << 20;

pub(super) struct Network {
    socket: UdpSocket,
    address: SocketAddr,
    gateways: Vec<Gateway>,
    /// How far the drill has got. `None` before and after it, when no path is cut.
    pub(super) elapsed: Option<Duration>,
    datagram: Vec<u8>,
    has_complained: bool,
}

impl Network {
    pub(super) fn open(listen: Option<SocketAddr>, gateways: &[Gateway]) -> Result<Self> {
        let first = gateways.first().context("there is no gateway")?.address;
        let towards = own_address_towards(first).with_context(|| format!("cannot reach {first}"))?;
        let wanted = listen.unwrap_or((towards, USUAL_PORT).into());
        for Gateway { address, .. } in gateways {
            ensure!(address.is_ipv4() == wanted.is_ipv4(), "gateway {address} cannot be reached from {}", wanted.ip());
        }
        let socket = match UdpSocket::bind(wanted) {
            // Only a gateway that has yet to register needs the usual port.
            Err(error) if listen.is_none() && error.kind() == ErrorKind::AddrInUse => UdpSocket::bind((towards, 0)),
            bound => bound,
        };
        let socket = socket.with_context(|| format!("cannot listen for H.248 on UDP {wanted}"))?;
        socket.set_nonblocking(true)?;
        rustix::net::sockopt::set_socket_recv_buffer_size(&socket, RECEIVE_BUFFER)?;
        let bound = socket.local_addr()?;
        let address = if bound.ip().is_unspecified() { (towards, bound.port()).into() } else { bound };
        let datagram = vec![0; usize::from(u16::MAX)];
        Ok(Self { socket, address, gateways: gateways.into(), elapsed: None, datagram, has_complained: false })
    }

    /// The controller's own.
    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn gateways(&self) -> impl Iterator<Item = (GatewayId, &Gateway)> {
        (0..).map(GatewayId).zip(&self.gateways)
    }

    fn is_cut(&self, gateway: &Gateway) -> bool {
        gateway.outage.as_ref().zip(self.elapsed).is_some_and(|(outage, elapsed)| outage.contains(&elapsed))
    }

    /// What cannot be sent is as good as lost on the way, and the node repeats it.
    pub(super) fn send(&mut self, to: GatewayId, message: &str) {
        let Some(gateway) = self.gateways.get(to.0).filter(|gateway| !self.is_cut(gateway)) else { return };
        if let Err(error) = self.socket.send_to(message.as_bytes(), gateway.address)
            && !std::mem::replace(&mut self.has_complained, true)
        {
            tracing::warn!("cannot send to {}: {error}", gateway.address);
        }
    }

    /// The next message that has come from a gateway, without waiting.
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
            if let Some((from, _)) = from {
                return Ok(Some((from, &self.datagram[..length])));
            }
        }
    }

    /// Until something comes, a signal too, or `limit` has passed.
    pub(super) fn wait(&self, limit: Duration) -> Result<()> {
        match poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&Timespec::try_from(limit)?)) {
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(error) => Err(error).context("cannot wait for H.248"),
        }
    }
}

/// Connecting a UDP socket sends nothing, but has the kernel choose a route.
fn own_address_towards(gateway: SocketAddr) -> std::io::Result<IpAddr> {
    let any: IpAddr = if gateway.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(gateway)?;
    Ok(socket.local_addr()?.ip())
}
