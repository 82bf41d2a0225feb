//! What the drivers of real devices are opened with, and what they give back.

use std::fmt::Display;

use super::Devices;
use crate::{BitRate, MacAddress, PortMode, PortSettings, Settings};

/// The device behind a port.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// An interface's name, a PCI address, or a DPDK virtual device with its arguments.
    pub name: String,
    /// The largest IP packet that it must carry. `None` is the interface's own, or 1,500 on DPDK.
    pub mtu: Option<u16>,
}

impl Device {
    /// The device called `name`, with its default MTU.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), mtu: None }
    }
}

/// What an open device tells of its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The device's Ethernet address.
    pub mac: MacAddress,
    /// `None` if the link is down or has no speed of its own.
    pub speed: Option<BitRate>,
    /// The largest IP packet.
    pub mtu: u16,
}

/// Open devices.
#[non_exhaustive]
pub struct Opened<D> {
    /// One for each worker.
    pub drivers: Vec<D>,
    /// For [`Handle::set_devices`](crate::Handle::set_devices).
    pub devices: Box<dyn Devices>,
    /// One for each port.
    pub links: Vec<Link>,
}

/// Why devices could not be opened, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct OpenError(String);

impl OpenError {
    pub(super) fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }

    pub(super) fn of_port(port: &PortSettings, cause: impl Display) -> Self {
        Self(format!("port `{}`: {cause}", port.name))
    }
}

/// Refuses what no driver could open.
pub(super) fn check(settings: &Settings, devices: &[Device]) -> Result<(), OpenError> {
    // A rate of zero is allowed here, since it is filled in from the open device.
    let mut with_rates = settings.clone();
    for port in &mut with_rates.ports {
        port.rate = port.rate.max(BitRate::kbit(1));
    }
    with_rates.check().map_err(OpenError::new)?;
    if settings.ports.len() != devices.len() {
        return Err(OpenError(format!("{} ports need as many devices, not {}", settings.ports.len(), devices.len())));
    }
    Ok(())
}

/// Whether `port` takes frames that are addressed to neither its device's own address nor a group.
pub(super) fn needs_all_frames(port: &PortSettings, own: MacAddress) -> bool {
    match &port.mode {
        PortMode::Inline { .. } => true,
        PortMode::Relay(realm) => realm.mac != own && realm.mac != MacAddress::default(),
    }
}
