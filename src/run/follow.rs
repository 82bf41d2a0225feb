//! Following the signalling that passes the inline ports, in the control thread's turns.

use bluelight_control::frontend::follow::{FollowCounters, Follower, class_name};
use bluelight_control::gateway::Gateway;
use bluelight_fastpath::{PortMode, Time};

use crate::config::Config;

/// A follower, if the configuration lists peers.
#[derive(Default)]
pub(crate) struct Following(Option<Follower>);

impl Following {
    pub(crate) fn start(config: &Config, gateway: &mut Gateway) -> Self {
        let Some(settings) = config.follow.live() else { return Self(None) };
        match gateway.fast_path().settings().ports.iter().any(|port| matches!(port.mode, PortMode::Inline { .. })) {
            true => tracing::info!("following the signalling between follow.peers"),
            false => tracing::warn!("follow.peers has no effect: signalling passes only a [[port]] that has a `peer`"),
        }
        Self(Some(Follower::new(settings, gateway)))
    }

    /// True if there is more to do at once.
    pub(crate) fn poll(&mut self, now: Time, gateway: &mut Gateway) -> bool {
        let Some(follower) = &mut self.0 else { return false };
        let is_busy = follower.poll(now, gateway);
        for call in follower.gone() {
            tracing::debug!("no longer following call {} ({})", call.name(), class_name(call.class));
        }
        is_busy
    }

    pub(crate) fn follower(&self) -> Option<&Follower> {
        self.0.as_ref()
    }

    pub(crate) fn counters(&self, gateway: &Gateway) -> Option<FollowCounters> {
        self.0.as_ref().map(|follower| follower.counters(gateway))
    }
}
