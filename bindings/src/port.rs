//! Ethernet devices (`rte_ethdev`): found, configured, started, and closed when their last owner is dropped.

use std::io::ErrorKind;
use std::sync::Arc;

use crate::error::{Error, c_string, check};
use crate::{Eal, Mempool, ReceiveQueue, TransmitQueue, eal, ffi};

/// The sole claim to one of DPDK's ports.
pub(crate) struct Claim {
    pub(crate) id: u16,
    started: bool,
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut control = eal::control();
        // SAFETY: the lock is held, and every queue and rule holds the claim, so none is left.
        unsafe {
            if self.started {
                ffi::rte_eth_dev_stop(self.id);
            }
            ffi::rte_eth_dev_close(self.id);
        }
        control.owned_ports.retain(|&id| id != self.id);
    }
}

/// What a device reports of itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Capabilities {
    /// The name of DPDK's driver for it.
    pub driver: String,
    /// Its Ethernet address.
    pub mac: [u8; 6],
    /// The most pairs of a receive and a transmit queue.
    pub max_queues: u16,
    /// The largest IP packet.
    pub max_mtu: u16,
    /// The NUMA node that it is attached to, if known.
    pub socket: Option<u16>,
    /// Whether it can spread flows over its receive queues by a hash.
    pub has_rss: bool,
}

/// A link's state and its device's drop counters. It is the shim's `bl_port_status`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
#[repr(C)]
pub struct Status {
    /// Arrivals lost to a full queue.
    pub missed: u64,
    /// Failures to get a buffer for an arrival.
    pub no_buffer: u64,
    /// Damaged arrivals.
    pub receive_errors: u64,
    /// Failed transmissions.
    pub transmit_errors: u64,
    /// The speed in Mbit/s, or 0 if unknown.
    pub mbit: u32,
    /// Whether the link is up.
    pub up: bool,
}

/// One pair of queues. The device may round the rings' sizes.
#[derive(Clone, Copy, Debug)]
pub struct QueuePlan {
    /// Where arriving frames are put.
    pub pool: Mempool,
    /// Descriptors for receiving.
    pub receive_ring: u16,
    /// Descriptors for sending.
    pub transmit_ring: u16,
}

/// A device that has not been started.
pub struct Port {
    pub(crate) claim: Claim,
    capabilities: Capabilities,
    queues: u16,
}

impl Port {
    /// Claims the port with this PCI address or virtual device's name. The error's kind is `NotFound` if there is
    /// none, and `ResourceBusy` if it is claimed already.
    pub fn claim(_: Eal, name: &str) -> Result<Self, Error> {
        const ACTION: &str = "open the device";
        let name = c_string(ACTION, name)?;
        let mut info = ffi::PortInfo::default();
        let mut control = eal::control();
        // SAFETY: the EAL runs and the lock is held.
        let found = unsafe { ffi::bl_port_find(name.as_ptr()) };
        let id = u16::try_from(found).map_err(|_| Error::new(ACTION, ErrorKind::NotFound, "DPDK has no such port"))?;
        if control.owned_ports.contains(&id) {
            return Err(Error::new(ACTION, ErrorKind::ResourceBusy, "another port uses it"));
        }
        // SAFETY: as above.
        check(ACTION, unsafe { ffi::bl_port_info(id, &mut info) })?;
        control.owned_ports.push(id);
        let ffi::PortInfo { driver, mac, max_queues, max_mtu, socket, has_rss } = info;
        let driver = ffi::text(&driver);
        // DPDK gives -1 if it does not know the node.
        let socket = socket.try_into().ok();
        let capabilities = Capabilities { driver, mac, max_queues, max_mtu, socket, has_rss };
        Ok(Self { claim: Claim { id, started: false }, capabilities, queues: 0 })
    }

    /// What the device reports of itself.
    pub fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    /// Sets the number of queue pairs, the MTU, and whether RSS is on. It may be repeated.
    pub fn configure(&mut self, queues: u16, mtu: u16, rss: bool) -> Result<(), Error> {
        let _control = eal::control();
        self.queues = 0;
        // SAFETY: the port is ours and stopped, and the lock is held.
        check("configure the device", unsafe { ffi::bl_port_configure(self.claim.id, queues, mtu, rss) })?;
        self.queues = queues;
        Ok(())
    }

    /// Sets each configured pair of queues up as `plan` says of its number, and starts the device.
    pub fn start(
        mut self,
        plan: impl FnMut(u16) -> QueuePlan,
    ) -> Result<(RunningPort, Vec<(ReceiveQueue, TransmitQueue)>), Error> {
        let id = self.claim.id;
        let mut plans: Vec<_> = (0..self.queues).map(plan).collect();
        {
            let _control = eal::control();
            for (queue, QueuePlan { pool, receive_ring, transmit_ring }) in (0..).zip(&mut plans) {
                // SAFETY: the port is ours and stopped, the lock is held, and the pool is never freed.
                let result = unsafe { ffi::bl_queue_setup(id, queue, receive_ring, transmit_ring, pool.raw) };
                check("set up a queue", result)?;
            }
            // SAFETY: as above. A port that is not configured is refused.
            check("start the device", unsafe { ffi::rte_eth_dev_start(id) })?;
        }
        self.claim.started = true;
        let claim = Arc::new(self.claim);
        let mut queues = Vec::new();
        for (number, plan) in (0..).zip(plans) {
            let receive = ReceiveQueue::new(claim.clone(), number, plan.receive_ring);
            let transmit = TransmitQueue::new(claim.clone(), number);
            queues.push((receive, transmit));
        }
        Ok((RunningPort { claim }, queues))
    }
}

/// A started device, as the control thread uses it. Its queues are owned apart, by the workers.
pub struct RunningPort {
    pub(crate) claim: Arc<Claim>,
}

impl RunningPort {
    /// Receives frames for any address.
    pub fn receive_all(&mut self) -> Result<(), Error> {
        let _control = eal::control();
        // SAFETY: the port is ours and the lock is held.
        check("turn promiscuous mode on", unsafe { ffi::rte_eth_promiscuous_enable(self.claim.id) })?;
        Ok(())
    }

    /// Receives frames for any multicast group.
    pub fn receive_multicast(&mut self) -> Result<(), Error> {
        let _control = eal::control();
        // SAFETY: the port is ours and the lock is held.
        check("receive multicast", unsafe { ffi::rte_eth_allmulticast_enable(self.claim.id) })?;
        Ok(())
    }

    /// Makes RSS use only the first `queues` queues.
    pub fn spread_over(&mut self, queues: u16) -> Result<(), Error> {
        let _control = eal::control();
        // SAFETY: the port is ours and the lock is held.
        check("set the RSS table", unsafe { ffi::bl_port_spread(self.claim.id, queues) })?;
        Ok(())
    }

    /// The link and the counters now. It does not wait for the link.
    pub fn status(&mut self) -> Status {
        let mut status = Status::default();
        let _control = eal::control();
        // SAFETY: the port is ours and the lock is held.
        unsafe { ffi::bl_port_status(self.claim.id, &mut status) };
        status
    }
}
