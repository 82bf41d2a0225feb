//! Latching: learning the address of a party behind a NAT from the packets that it sends (RFC 7362, H.248.37).
//! This is the state machine of one component of one stream.

use std::net::SocketAddr;

/// What has been learnt about the sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LatchState {
    /// Waiting for the first packet.
    #[default]
    Armed,
    /// Packets come from this address, and are sent to it.
    Latched(SocketAddr),
    /// Waiting for a sender other than `previous`.
    Rearmed {
        previous: SocketAddr,
        /// Whether packets still go to `previous` meanwhile, and not to the address in the remote description.
        keeps_sending: bool,
    },
}

/// What a controller may order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LatchOrder {
    /// Send to the address in the remote description.
    Off,
    /// Learn the sender, unless that has been done.
    Latch,
    /// Learn a new sender.
    Relatch,
}

impl LatchState {
    /// Where to send, if that overrides the remote description.
    pub(crate) fn destination(self) -> Option<SocketAddr> {
        match self {
            Self::Latched(sender) => Some(sender),
            Self::Rearmed { previous, keeps_sending: true } => Some(previous),
            Self::Armed | Self::Rearmed { keeps_sending: false, .. } => None,
        }
    }

    pub(super) fn relatched(self) -> Self {
        match self {
            Self::Latched(previous) => Self::Rearmed { previous, keeps_sending: true },
            waiting => waiting,
        }
    }

    /// The state once the address in the remote description has changed from `old` to `new`.
    ///
    /// A party that has moved may send from elsewhere, so the latch opens again. A party behind a NAT still gets its
    /// packets where it was last heard from, since the address in its description leads nowhere.
    pub(super) fn after_new_remote(self, old: Option<SocketAddr>, new: SocketAddr) -> Self {
        let (Self::Latched(previous) | Self::Rearmed { previous, .. }) = self else { return self };
        if new == previous {
            return Self::Latched(previous);
        }
        if old == Some(new) {
            return self;
        }
        let is_behind_nat = old != Some(previous);
        Self::Rearmed { previous, keeps_sending: is_behind_nat && self.destination().is_some() }
    }
}
