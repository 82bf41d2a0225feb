//! Which keys a running gateway can take over from a changed file, and which wait for a restart.

use std::fmt::Debug;

use bluelight_fastpath::{BitRate, PortSettings, Share};
use serde::{Deserialize, Serialize};

use super::{Config, Port};

/// The keys whose values differ between a file and a running gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Changes {
    pub(crate) applied: Vec<String>,
    pub(crate) needs_restart: Vec<String>,
}

/// What only the running gateway knows of what it can take.
pub(crate) struct ReloadLimits<'a> {
    pub(crate) can_change_controllers: bool,
    pub(crate) can_change_preemption: bool,
    /// By port: the rate that it got from its device, if it did.
    pub(crate) speeds: &'a [Option<BitRate>],
}

/// Few settings can be compared, but all can be printed.
fn differ(old: &impl Debug, new: &impl Debug) -> bool {
    format!("{old:?}") != format!("{new:?}")
}

impl Changes {
    fn take<T: Debug + Clone>(&mut self, key: &str, is_live: bool, own: &mut T, new: &T) {
        match (differ(own, new), is_live) {
            (false, _) => {}
            (true, false) => self.needs_restart.push(key.into()),
            (true, true) => {
                own.clone_from(new);
                self.applied.push(key.into());
            }
        }
    }
}

impl Config {
    pub(crate) fn ets_share(&self) -> Share {
        self.fast_path.ets_share
    }

    pub(crate) fn signalling_share(&self) -> Share {
        self.fast_path.signalling_share
    }

    pub(crate) fn set_ets_share(&mut self, share: Share) {
        self.fast_path.ets_share = share;
    }

    /// Takes from `new` all that can change while the gateway runs. Its own ports' rates must have been filled in.
    pub(crate) fn adopt(&mut self, new: &Self, limits: &ReloadLimits<'_>) -> Changes {
        let mut changes = Changes::default();
        macro_rules! keys {
            ($is_live:expr; $($key:literal => $($field:ident).+,)+) => {
                $(changes.take($key, $is_live, &mut self.$($field).+, &new.$($field).+);)+
            };
        }
        keys! { limits.can_change_controllers; "h248.mgc" => server.controllers, }
        keys! { limits.can_change_preemption; "admission.preempt" => gateway.may_preempt, }
        keys! { true;
            "h248.profile" => server.profile,
            "h248.form" => server.form,
            "h248.give_up" => server.give_up,
            "h248.drain" => server.drain,
            "h248.mirrored_dscp" => gateway.mirrored_dscp,
            "h248.replace_local_control" => gateway.replace_local_control,
            "ets.share" => fast_path.ets_share,
            "ets.reserve" => gateway.ets_reserve,
            "ets.ecn" => gateway.ets_ecn,
            "admission.enabled" => gateway.admission,
            "admission.max_contexts" => gateway.max_contexts,
            "dscp.emergency" => gateway.emergency_dscp,
            "dscp.audio" => gateway.audio_dscp,
            "dscp.video" => gateway.video_dscp,
            "dscp.signalling" => server.dscp,
            "dscp.ets_signalling" => server.ets_dscp,
            "[pcp]" => gateway.pcp,
            "signalling.share" => fast_path.signalling_share,
        }
        keys! { false;
            "h248.listen" => server.listen,
            "h248.transport" => server.transport,
            "h248.mid" => server.mid,
            "ets.default_priority" => gateway.ets_default_priority,
            "ets.priorities" => gateway.ets_priorities,
            "admission.records" => server.records,
            "dscp.ets" => fast_path.ets_dscp,
            "[priority]" => priorities,
            "signalling.peers" => fast_path.signalling_peers,
            "congestion.overload" => fast_path.overload,
            "congestion.l4s_threshold" => fast_path.l4s_threshold,
            "workers.max_flows" => fast_path.max_flows,
            "workers.cores" => cores,
            "workers.idle" => idle,
            "dpdk.eal" => eal_args,
            "ctl.socket" => ctl_socket,
            "metrics.listen" => metrics_listen,
            "[state]" => state,
        }
        changes.take("[follow]", false, &mut self.follow.live(), &new.follow.live());
        self.adopt_ports(&new.ports, limits.speeds, &mut changes);
        changes
    }

    fn adopt_ports(&mut self, new: &[Port], speeds: &[Option<BitRate>], changes: &mut Changes) {
        let but_rates = |ports: &[Port]| {
            let mut ports = ports.to_vec();
            ports.iter_mut().for_each(|port| port.settings.rate = BitRate::ZERO);
            ports
        };
        changes.take("[[port]]", false, &mut but_rates(&self.ports), &but_rates(new));
        for (own, speed) in self.ports.iter_mut().zip(speeds) {
            let PortSettings { name, rate, .. } = &mut own.settings;
            let Some(new) = new.iter().find(|port| port.settings.name == *name) else { continue };
            let wanted = Some(new.settings.rate).filter(|&rate| rate != BitRate::ZERO).or(*speed);
            changes.take(&format!("rate of port {name}"), wanted.is_some(), rate, &wanted.unwrap_or_default());
        }
    }
}
