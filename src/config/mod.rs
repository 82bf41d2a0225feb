//! The configuration file. Every key is optional; `docs/configuration.md` lists them.

mod calls;
pub(crate) mod drill;
mod follow;
mod h248;
pub(crate) mod parse;
mod port;
mod priority;
mod reload;
pub(crate) mod scenario;
mod section;
mod state;
#[cfg(test)]
mod tests;
mod value;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use bluelight_control::gateway::GatewaySettings;
use bluelight_control::priority::PriorityTable;
use bluelight_control::server::ServerSettings;
use bluelight_control::store::StateSettings;
use bluelight_fastpath::{BitRate, Framing, Idle, Overload, PortId, Settings};
use toml::de::DeTable;

use self::follow::Follow;
pub(crate) use self::port::{DriverKind, Link, Port};
pub(crate) use self::reload::{Changes, ReloadLimits};
use self::section::{Checked, Problem, Section, any, distinct};
use crate::text::{Fault, TextFile};

/// A checked configuration.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// Without ports.
    fast_path: Settings,
    /// Without what concerns ports.
    pub(crate) gateway: GatewaySettings,
    pub(crate) server: ServerSettings,
    pub(crate) link: Link,
    pub(crate) priorities: PriorityTable,
    pub(crate) follow: Follow,
    pub(crate) state: Option<StateSettings>,
    /// Whether the file has no port, so that `ports` are idle ones to try a controller on.
    pub(crate) is_trial: bool,
    /// Never empty, and all on one driver.
    pub(crate) ports: Vec<Port>,
    /// A core for each worker. If empty, there is one worker and the choice is ours.
    pub(crate) cores: Vec<usize>,
    /// `None` leaves it to the driver.
    pub(crate) idle: Option<Idle>,
    /// Passed to DPDK as they are.
    #[cfg_attr(not(feature = "dpdk"), allow(dead_code))]
    pub(crate) eal_args: Vec<String>,
    /// `None` is the runtime directory.
    pub(crate) ctl_socket: Option<PathBuf>,
    pub(crate) metrics_listen: Option<SocketAddr>,
}

impl Config {
    /// The file at `path`, or all defaults without one.
    pub(crate) fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let file = path.map_or_else(|| TextFile::read_from("defaults".into(), std::io::empty()), TextFile::read)?;
        Ok(Self::parse(&file)?)
    }

    fn parse(file: &TextFile) -> Result<Self, Box<Fault>> {
        read_toml(file, Self::read)
    }

    fn read(root: &mut Section<'_>) -> Checked<Self> {
        let mut fast_path = Settings::new(Vec::new());
        let (mut gateway, mut server) = (GatewaySettings::default(), ServerSettings::default());
        root.section("h248", |section| h248::read(section, &mut server, &mut gateway))?;
        let link = root.section("link", Link::read)?;
        root.section("ets", |section| calls::read_ets(section, &mut fast_path, &mut gateway))?;
        root.section("admission", |section| calls::read_admission(section, &mut gateway, &mut server))?;
        root.section("dscp", |section| calls::read_dscp(section, &mut fast_path, &mut gateway, &mut server))?;
        let priorities = root.section("priority", |section| priority::read(section, gateway.ets_default_priority))?;
        let follow = root.section("follow", |section| Follow::read(section, &priorities))?;
        let state = root.section("state", state::read)?;
        root.section("pcp", |section| calls::read_pcp(section, &mut gateway))?;
        root.section("signalling", |section| {
            fast_path.signalling_peers = section.list("peers", any)?;
            section.set("share", &mut fast_path.signalling_share)
        })?;
        root.section("congestion", |section| {
            let policies = [("shed-newest", Overload::ShedNewest), ("spread-evenly", Overload::SpreadEvenly)];
            fast_path.overload = section.choice("overload", &policies)?.unwrap_or(fast_path.overload);
            fast_path.l4s_threshold = section.get("l4s_threshold")?;
            Ok(())
        })?;
        let (cores, idle) = root.section("workers", |section| {
            fast_path.max_flows = section.number("max_flows", 1..=Settings::MAX_FLOWS)?.unwrap_or(fast_path.max_flows);
            let cores = section.list("cores", |core, earlier| match earlier.len() {
                Settings::MAX_WORKERS.. => Err(format!("there may be at most {} workers", Settings::MAX_WORKERS)),
                _ => distinct(core, earlier),
            })?;
            Ok((cores, section.choice("idle", &[("spin", Idle::Spin), ("back-off", Idle::BackOff)])?))
        })?;
        fast_path.workers = cores.len().max(1);
        let eal_args = root.section("dpdk", |section| section.list("eal", any))?;
        let mut ports = root.sections("port", |section| Port::read(section, link))?;
        let ctl_socket = root.section("ctl", |section| section.get("socket"))?;
        let metrics_listen = root.section("metrics", |section| section.get("listen"))?;

        // A misspelt key often causes a fault across keys, so it is reported first.
        root.refuse_unknown_keys()?;
        port::connect(&mut ports, &root.inner("port"))?;
        root.inner("ets").into_iter().try_for_each(|section| calls::check_ets(section, &fast_path, &gateway))?;
        let is_trial = ports.is_empty();
        if is_trial {
            ports = Port::defaults(link);
        }
        Ok(Self {
            fast_path,
            gateway,
            server,
            link,
            priorities,
            follow,
            state,
            is_trial,
            ports,
            cores,
            idle,
            eal_args,
            ctl_socket,
            metrics_listen,
        })
    }

    /// A fast path on the configured ports, some of whose settings their devices have yet to fill in.
    pub(crate) fn on_ports(&self) -> Settings {
        let mut settings = self.fast_path.clone();
        settings.ports = self.ports.iter().map(|port| port.settings.clone()).collect();
        settings.tap = self.follow.live().map(|follow| follow.tap());
        settings
    }

    /// The gateway for [`Config::on_ports`].
    pub(crate) fn gateway_on_ports(&self) -> GatewaySettings {
        let mut gateway = self.gateway.clone();
        let ranges = (0..).map(PortId).zip(&self.ports).filter_map(|(id, port)| Some((id, port.udp_ports.clone()?)));
        (gateway.udp_ports, gateway.any_realm) = (ranges.collect(), self.is_trial);
        gateway
    }

    /// A fast path with one worker and one inline link of `rate`, whatever ports are configured.
    pub(crate) fn on_single_link(&self, rate: BitRate, framing: Framing) -> Settings {
        let mut settings = self.fast_path.clone();
        (settings.workers, settings.ports) = (1, Settings::single_link(rate).ports);
        Link { rate: None, ..self.link }.apply(&mut settings.ports[0]);
        settings.ports[0].framing = framing;
        settings
    }
}

fn read_toml<T>(file: &TextFile, read: impl FnOnce(&mut Section<'_>) -> Checked<T>) -> Result<T, Box<Fault>> {
    let table = DeTable::parse(&file.text).map_err(|error| syntax_problem(&file.text, &error));
    let value = table.and_then(|table| read(&mut Section::root(table.get_ref())));
    value.map_err(|problem| Box::new(file.fault(problem.offset, problem.cause)))
}

/// Most values here start with a digit, so TOML takes one that lacks its quotes for a bad number.
fn syntax_problem(text: &str, error: &toml::de::Error) -> Problem {
    let offset = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let line_start = text[..offset].rfind('\n').map_or(0, |end| end + 1);
    let line = text[line_start..].split(['\n', '#']).next().unwrap_or_default();
    let value = line.split_once('=').filter(|(key, _)| line_start + key.len() < offset).map(|(_, value)| value.trim());
    let is_bare = |value: &&str| value.starts_with(|first: char| first.is_ascii_alphanumeric());
    let cause = match value.filter(is_bare) {
        Some(value) if ["true", "false", "yes", "no", "on", "off"].contains(&&*value.to_lowercase()) => {
            format!("write true or false, not {value}")
        }
        Some(value) if !value.contains(['"', '=', ';']) && !value.bytes().all(|byte| byte.is_ascii_digit()) => {
            format!("text needs quotes: write \"{value}\"")
        }
        _ => error.message().to_owned(),
    };
    Problem { offset, cause }
}
