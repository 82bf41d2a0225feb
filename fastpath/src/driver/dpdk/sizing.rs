//! How many buffers DPDK's pools need, and how much memory those take.

use std::collections::BTreeSet;

use super::diagnosis::port_name;
use crate::Settings;
use crate::driver::Device;

/// The buffers that each thread keeps at hand.
pub(super) const CACHE: u32 = 512;
pub(super) const STANDARD_FRAME_ROOM: u16 = 2048;
pub(super) const STANDARD_MTU: u16 = 1500;

/// The memory of a pool: each buffer also has its mbuf, headroom, a header and a slot in the ring.
pub(super) const fn megabytes_for(buffers: usize, frame_room: u16) -> usize {
    (buffers * (frame_room as usize + 512)).div_ceil(1 << 20) + 4
}

/// The most buffers that one worker's rings on one port hold. AF_XDP's hold most, whatever size is asked for.
const MAX_BUFFERS_IN_RINGS: usize = 6144;

/// Enough that a pool cannot run dry, even if all that a worker holds came in by one port.
pub(super) fn buffers_per_pool(settings: &Settings) -> usize {
    settings.packets_held() + settings.ports.len() * MAX_BUFFERS_IN_RINGS + 2 * CACHE as usize
}

/// Room for the largest frame in one buffer. NICs count it in whole kilobytes.
pub(super) fn frame_room(devices: &[Device]) -> u16 {
    const ETHERNET_AND_TAGS: u32 = 18 + 2 * 4;
    let mtu = devices.iter().filter_map(|device| device.mtu).max().unwrap_or(STANDARD_MTU);
    (u32::from(mtu) + ETHERNET_AND_TAGS).next_multiple_of(1024).clamp(STANDARD_FRAME_ROOM.into(), 63 << 10) as u16
}

/// The memory that the pools will take.
pub(super) fn megabytes(settings: &Settings, devices: &[Device]) -> usize {
    let node = |device: &Device| {
        let path = format!("/sys/bus/pci/devices/{}/numa_node", port_name(&device.name));
        std::fs::read_to_string(path).ok().and_then(|node| node.trim().parse::<u16>().ok()).unwrap_or(0)
    };
    let nodes = devices.iter().map(node).collect::<BTreeSet<_>>().len();
    settings.workers * nodes * megabytes_for(buffers_per_pool(settings), frame_room(devices))
}
