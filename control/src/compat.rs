//! The paths and names of earlier releases. Nothing else in the crate uses them, so a reader can ignore this file.
//!
//! Rust warns of a deprecated alias, but not of a re-export. So each main type has an alias, and the rest is re-exported.

#![allow(deprecated, missing_docs)]

#[deprecated = "use `bluelight_control::frontend::h248`"]
pub mod h248 {
    pub use crate::frontend::h248::*;
}

#[deprecated = "use `bluelight_control::drill::isup`"]
pub mod isup {
    pub use crate::drill::isup::*;
}

#[deprecated = "use `bluelight_control::drill::mgc`"]
pub mod mgc {
    pub use crate::drill::mgc::*;
}

#[deprecated = "use `bluelight_control::store`"]
pub mod state {
    pub use crate::store::*;

    pub type Store = crate::store::Store;
}

#[deprecated = "use the types of the same names in `bluelight_control`, or in its `engine` and `frontend::h248`"]
pub mod gateway {
    pub use crate::engine::{Bookings, CallCounts, CallView, EventRecord, RecordKind};
    pub use crate::frontend::h248::{Notification, RootTimers};
    pub use crate::{GatewaySettings, PcpByClass, Urgency};

    pub type Gateway = crate::Gateway;
    #[deprecated = "use `bluelight_control::engine::LegView`"]
    pub type Leg = crate::engine::LegView;
}

#[deprecated = "use the types of the same names in `bluelight_control`"]
pub mod server {
    pub use crate::{Order, ServerError, ServerSettings, Transport};

    pub type Server = crate::Server;
}

#[deprecated = "use `bluelight_control::frontend::follow`"]
pub mod follow {
    use bluelight_fastpath::{FlowId, Time};

    use crate::Gateway;
    pub use crate::frontend::follow::*;

    /// Takes a gateway where [`crate::frontend::follow::Follower`] takes its engine.
    pub struct Follower(crate::frontend::follow::Follower);

    impl Follower {
        pub fn new(settings: FollowSettings, gateway: &mut Gateway) -> Self {
            Self(crate::frontend::follow::Follower::new(settings, gateway.engine_mut()))
        }

        pub fn poll(&mut self, now: Time, gateway: &mut Gateway) -> bool {
            self.0.poll(now, gateway.engine_mut())
        }

        pub fn calls(&self) -> impl Iterator<Item = &FollowedCall> {
            self.0.calls()
        }

        pub fn gone(&self) -> &[FollowedCall] {
            self.0.gone()
        }

        pub fn call_of(&self, flow: FlowId) -> Option<u64> {
            self.0.call_of(flow)
        }

        pub fn counters(&self, gateway: &Gateway) -> FollowCounters {
            self.0.counters(gateway.engine())
        }
    }
}
