//! A caller and a callee, each cabled to a gateway, in three network namespaces that end with the test.

pub mod gateway;
mod namespace;
pub mod tap;

use std::net::IpAddr;
use std::time::{Duration, Instant};

pub use self::namespace::Namespace;

/// For anything that should happen at once, on a machine that may be busy or emulated.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Inline,
    Relay,
}

#[derive(Clone, Copy, Debug)]
pub enum Family {
    V4,
    V6,
}

/// Host number `host` on the access network (0) or the core network (1).
pub fn address(family: Family, network: usize, host: u8) -> IpAddr {
    match family {
        Family::V4 => [[192, 0, 2, host], [198, 51, 100, host]][network].into(),
        Family::V6 => [0x2001, 0xDB8, network as u16, 0, 0, 0, 0, host.into()].into(),
    }
}

pub struct Lab {
    pub mode: Mode,
    /// The caller and the callee, each with an `eth0`.
    pub ends: [Namespace; 2],
    pub middle: Namespace,
}

impl Lab {
    /// The gateway's ports, and its interfaces if the cables are veth pairs.
    pub const PORTS: [&str; 2] = ["access", "core"];

    /// With veth pairs for cables. `None` if the test has to be skipped.
    pub fn new(mode: Mode) -> Option<Self> {
        let lab = Self::cabled(mode, |middle, side, end| {
            let port = Self::PORTS[side];
            middle.run(&format!("ip link add {port} type veth peer name eth0 netns {}", end.pid()));
            middle.run(&format!("ip link set {port} up"));
        })?;
        for (port, end) in Self::PORTS.iter().zip(&lab.ends) {
            lab.middle.await_link(port);
            end.await_link("eth0");
        }
        Some(lab)
    }

    /// `cable` gives an end its `eth0`, and is told the gateway's namespace and the end's number.
    pub fn cabled(mode: Mode, cable: impl Fn(&Namespace, usize, &Namespace)) -> Option<Self> {
        let lab = Self { mode, ends: [Namespace::new()?, Namespace::new()?], middle: Namespace::new()? };
        // Or the gateway's own kernel would speak on the cables.
        lab.middle.set("ipv6/conf/default/disable_ipv6", "1");
        for (side, end) in lab.ends.iter().enumerate() {
            // No chatter of its own, and addresses that work at once.
            end.set("ipv6/conf/default/accept_dad", "0");
            end.set("ipv6/conf/default/router_solicitations", "0");
            cable(&lab.middle, side, end);
            end.run(&format!("ip address add {}/24 dev eth0", lab.host(side, Family::V4)));
            end.run(&format!("ip address add {}/64 dev eth0", lab.host(side, Family::V6)));
            end.run("ip link set eth0 up");
        }
        Some(lab)
    }

    /// The address of the caller (0) or the callee (1).
    pub fn host(&self, side: usize, family: Family) -> IpAddr {
        address(family, if self.mode == Mode::Relay { side } else { 0 }, 1 + side as u8)
    }
}
