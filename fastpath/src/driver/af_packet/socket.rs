//! The system calls of a packet socket (packet(7)) and of its interface (netdevice(7)).
#![allow(unsafe_code)]

use std::ffi::{c_int, c_ulong};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use crate::shared::wire::field;
use crate::{BitRate, MacAddress};

fn checked<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// A packet socket. It receives nothing until it is bound.
pub(super) struct Socket(OwnedFd);

impl AsRawFd for Socket {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Socket {
    pub(super) fn new() -> io::Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
        // SAFETY: the call takes no pointer, and the descriptor that it returns has no other owner.
        unsafe { checked(libc::socket(libc::AF_PACKET, kind, 0)).map(|fd| Self(OwnedFd::from_raw_fd(fd))) }
    }

    pub(super) fn set<T: Pod>(&self, level: c_int, option: c_int, value: T) -> io::Result<()> {
        let pointer = (&raw const value).cast();
        let size = size_of::<T>() as libc::socklen_t;
        // SAFETY: the kernel reads `size` bytes of `value`.
        checked(unsafe { libc::setsockopt(self.as_raw_fd(), level, option, pointer, size) })?;
        Ok(())
    }

    pub(super) fn get<T: Pod>(&self, level: c_int, option: c_int) -> io::Result<T> {
        let mut value = T::zeroed();
        let mut size = size_of::<T>() as libc::socklen_t;
        // SAFETY: the kernel writes at most `size` bytes, and any bytes are a `T`.
        checked(unsafe { libc::getsockopt(self.as_raw_fd(), level, option, (&raw mut value).cast(), &mut size) })?;
        Ok(value)
    }

    /// Starts receiving every protocol from the interface with this index.
    pub(super) fn bind(&self, interface: c_int) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: interface,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let size = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the kernel reads `size` bytes of `address`.
        checked(unsafe { libc::bind(self.as_raw_fd(), (&raw const address).cast(), size) })?;
        Ok(())
    }

    /// Makes the interface receive more, such as all multicast, until the socket is closed.
    pub(super) fn join(&self, interface: c_int, membership: c_int) -> io::Result<()> {
        let request = MembershipRequest { interface, kind: membership as u16, ..Zeroable::zeroed() };
        self.set(libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, request)
    }

    /// Tells the kernel to send the frames that wait in the transmit ring.
    pub(super) fn flush(&self) -> io::Result<()> {
        // SAFETY: a length of zero reads nothing.
        let send = || checked(unsafe { libc::send(self.as_raw_fd(), std::ptr::null(), 0, libc::MSG_DONTWAIT) });
        retry_if_was_down(send)?;
        Ok(())
    }

    /// Reads a frame that was too large for the ring, and returns its whole length, which may exceed `buffer`'s.
    pub(super) fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let pointer = buffer.as_mut_ptr().cast();
        let size = buffer.len();
        // SAFETY: the kernel writes at most `size` bytes.
        let read = || checked(unsafe { libc::recv(self.as_raw_fd(), pointer, size, libc::MSG_TRUNC) });
        retry_if_was_down(read).map(|length| length as usize)
    }

    /// Runs an `ioctl` on the interface `name`, and returns the union of its `ifreq`. Ethtool answers in `ethtool`
    /// instead.
    fn ioctl(&self, name: &str, request: c_ulong, ethtool: Option<&mut EthtoolSettings>) -> io::Result<[u8; 24]> {
        /// An `ifreq`.
        #[repr(C, align(8))]
        struct Request {
            name: [u8; libc::IFNAMSIZ],
            value: [u8; 24],
        }

        // The kernel would cut a name short at a NUL or a colon, and so find another interface.
        if name.len() >= libc::IFNAMSIZ || name.contains(['\0', ':']) {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        let mut ifreq = Request { name: [0; _], value: [0; _] };
        ifreq.name[..name.len()].copy_from_slice(name.as_bytes());
        let address = ethtool.map_or(0, |settings| std::ptr::from_mut(settings).expose_provenance());
        ifreq.value[..size_of::<usize>()].copy_from_slice(&address.to_ne_bytes());
        // SAFETY: each of our requests writes only within the `ifreq`, or the settings that it points to.
        checked(unsafe { libc::ioctl(self.as_raw_fd(), request as _, &raw mut ifreq) })?;
        Ok(ifreq.value)
    }

    /// What the kernel knows of the interface `name` now.
    pub(super) fn interface(&self, name: &str) -> io::Result<Interface> {
        let query = |request| self.ioctl(name, request, None);
        let number = |answer: [u8; 24]| c_int::from_ne_bytes(field(&answer, 0));
        let short = |answer: [u8; 24]| u16::from_ne_bytes(field(&answer, 0));
        let flags = c_int::from(short(query(libc::SIOCGIFFLAGS)?));
        let address = query(libc::SIOCGIFHWADDR)?;
        Ok(Interface {
            index: number(query(libc::SIOCGIFINDEX)?),
            mtu: number(query(libc::SIOCGIFMTU)?) as usize,
            mac: (short(address) == libc::ARPHRD_ETHER).then(|| MacAddress(field(&address, 2))),
            is_enabled: flags & libc::IFF_UP != 0,
            has_link: flags & libc::IFF_RUNNING != 0,
        })
    }

    /// The speed of the interface `name`, if it has one.
    pub(super) fn speed(&self, name: &str) -> Option<BitRate> {
        const ETHTOOL_GSET: u32 = 1;
        let mut settings = EthtoolSettings { command: ETHTOOL_GSET, ..Zeroable::zeroed() };
        self.ioctl(name, libc::SIOCETHTOOL, Some(&mut settings)).ok()?;
        let mbit = u32::from(settings.speed_high) << 16 | u32::from(settings.speed_low);
        let is_unknown = [0, u16::MAX.into(), u32::MAX].contains(&mbit);
        (!is_unknown).then(|| BitRate::mbit(mbit.into()))
    }
}

/// A socket reports once that its interface went down, to whichever call comes next, even long after it is up again.
fn retry_if_was_down<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    call().or_else(|error| if error.kind() == io::ErrorKind::NetworkDown { call() } else { Err(error) })
}

/// A `packet_mreq`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct MembershipRequest {
    interface: c_int,
    kind: u16,
    _address_length: u16,
    _address: [u8; 8],
}

const _: () = assert!(size_of::<MembershipRequest>() == size_of::<libc::packet_mreq>());

/// An `ethtool_cmd`.
#[derive(Zeroable)]
#[repr(C)]
struct EthtoolSettings {
    command: u32,
    _modes: [u32; 2],
    speed_low: u16,
    _between: [u8; 14],
    speed_high: u16,
    _rest: [u8; 14],
}

const _: () = assert!(size_of::<EthtoolSettings>() == 44);

/// What the kernel reports of an interface.
pub(super) struct Interface {
    pub(super) index: c_int,
    pub(super) mtu: usize,
    /// `None` if it is not Ethernet.
    pub(super) mac: Option<MacAddress>,
    pub(super) is_enabled: bool,
    pub(super) has_link: bool,
}

/// The sockets that an idle worker sleeps on, with `ppoll`.
pub(super) struct PollSet(Box<[libc::pollfd]>);

impl PollSet {
    pub(super) fn new<'a>(sockets: impl Iterator<Item = &'a Socket>) -> Self {
        Self(sockets.map(|socket| libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 }).collect())
    }

    /// Sleeps until a frame arrives or `timeout` is over, and returns the indexes of the sockets that have an error.
    pub(super) fn wait(&mut self, timeout: Duration) -> impl Iterator<Item = usize> {
        let timeout = libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
        // SAFETY: the list is as long as we say. Being interrupted is only an early waking.
        unsafe { libc::ppoll(self.0.as_mut_ptr(), self.0.len() as _, &timeout, std::ptr::null()) };
        (0..self.0.len()).filter(|&index| self.0[index].revents & libc::POLLERR != 0)
    }
}
