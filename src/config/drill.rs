//! A drill for `bluelight mgc`: the node, its gateways and the calls to offer it. `docs/mgc.md` lists the keys.

mod calls;
mod node;

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use bluelight_control::drill::isup::Variant;
use bluelight_control::drill::mgc::{GatewayProfile, NodeSettings};
use bluelight_control::priority::PriorityTable;

pub(crate) use self::calls::{Caller, Group, Kind, Timing};
use super::read_toml;
use super::scenario::time;
use super::section::{Checked, Section};
use crate::text::TextFile;

const LONGEST_RUN: Duration = Duration::from_secs(24 * 3600);
const MOST_GROUPS: usize = 64;

pub(crate) struct Drill {
    pub(crate) name: String,
    pub(crate) duration: Duration,
    pub(crate) seed: u64,
    /// How long the called party rings.
    pub(crate) answer_after: Duration,
    pub(crate) listen: Option<SocketAddr>,
    /// `None` leaves it to the calls.
    pub(crate) variant: Option<Variant>,
    /// Without its name, variant and gateways.
    pub(crate) node: NodeSettings,
    pub(crate) gateways: Vec<Gateway>,
    pub(crate) groups: Vec<Group>,
}

#[derive(Clone)]
pub(crate) struct Gateway {
    pub(crate) address: SocketAddr,
    pub(crate) profile: GatewayProfile,
    /// While the controller acts as if the path to it were cut.
    pub(crate) outage: Option<std::ops::Range<Duration>>,
}

impl Gateway {
    pub(crate) fn at(address: SocketAddr) -> Self {
        Self { address, profile: GatewayProfile::default(), outage: None }
    }

    /// The address is `None` if the section lacks it.
    fn read(section: &mut Section<'_>, duration: Duration) -> Checked<Option<Self>> {
        let address = section.get::<SocketAddr>("address")?;
        if address.is_some_and(|address| address.port() == 0 || address.ip().is_unspecified()) {
            return Err(section.problem("address", "write the address and port that the gateway is reached at"));
        }
        let mut profile = GatewayProfile::default();
        let realms = section.list("realms", |realm: &String, _| {
            let is_sound = realm.len() <= 32 && realm.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            if is_sound { Ok(()) } else { Err("a realm's name has up to 32 letters, digits and underscores".into()) }
        })?;
        match &realms[..] {
            [] if !section.has("realms") => {}
            [only] => profile.realms = [only.clone(), only.clone()],
            [first, second] => profile.realms = [first.clone(), second.clone()],
            _ => {
                return Err(
                    section.problem("realms", "name the realm that calls come in by, and the one they leave by")
                );
            }
        }
        section.set("ipv6", &mut profile.ipv6)?;
        let fails = time(section, "fails", Duration::ZERO..=duration)?;
        let returns = time(section, "returns", fails.unwrap_or_default()..=duration)?;
        if returns.is_some() && fails.is_none() {
            return Err(section.problem("returns", "say when it `fails` as well"));
        }
        let outage = fails.map(|fails| fails..returns.unwrap_or(Duration::MAX));
        Ok(address.map(|address| Self { address, profile, outage }))
    }
}

impl Drill {
    /// The file at `path`, or all defaults without one.
    pub(crate) fn load(path: Option<&Path>, priorities: &PriorityTable) -> anyhow::Result<Self> {
        let file = path.map_or_else(|| TextFile::read_from("defaults".into(), std::io::empty()), TextFile::read)?;
        let name = path.and_then(Path::file_stem).unwrap_or_default().to_string_lossy();
        Ok(read_toml(&file, |root| Self::read(root, &name, priorities))?)
    }

    fn read(root: &mut Section<'_>, file_name: &str, priorities: &PriorityTable) -> Checked<Self> {
        let seconds = Duration::from_secs;
        let (name, duration, seed, answer_after) = root.section("drill", |section| {
            Ok((
                section.get("name")?.unwrap_or_else(|| file_name.to_owned()),
                time(section, "duration", Duration::from_millis(1)..=LONGEST_RUN)?.unwrap_or(seconds(60)),
                section.number("seed", 0..=u64::from(u32::MAX))?.unwrap_or(1),
                time(section, "answer_after", Duration::ZERO..=seconds(60))?.unwrap_or_default(),
            ))
        })?;
        let mut node = NodeSettings::new(SocketAddr::from(([0; 4], 0)).into(), priorities.clone());
        let (listen, variant) = root.section("node", |section| {
            node::read_node(section, &mut node)?;
            Ok((section.get("listen")?, section.get("variant")?))
        })?;
        root.section("timers", |section| node::read_timers(section, &mut node.timers))?;
        root.section("emlpp", |section| node::read_emlpp(section, &mut node.emlpp))?;
        let role = root.section("ieps", |section| node::read_ieps(section, &mut node))?;
        let agreements = root.sections("agreement", node::read_agreement)?;
        let gateways = root.sections("gateway", |section| Gateway::read(section, duration))?;
        let groups = root.sections("calls", |section| Group::read(section, duration))?;

        // What is missing comes last, since it may only be misspelt.
        root.refuse_unknown_keys()?;
        let agreements = complete(root, "agreement", agreements, "origin", "an agreement needs `origin` and `levels`")?;
        let gateways = complete(root, "gateway", gateways, "address", "a gateway needs its `address`")?;
        let groups = complete(root, "calls", groups, "rate", "calls need a `rate`, such as \"20/s\"")?;
        refuse_repeats(root, "gateway", "address", gateways.iter().map(|gateway| gateway.address))?;
        refuse_repeats(root, "agreement", "origin", agreements.iter().map(|agreement| &agreement.origin))?;
        node.role = node::with_agreements(role, agreements).map_err(|cause| root.problem("agreement", cause))?;
        if groups.len() > MOST_GROUPS {
            return Err(root.problem("calls", format!("a drill has at most {MOST_GROUPS} of [[calls]]")));
        }
        Ok(Self { name, duration, seed, answer_after, listen, variant, node, gateways, groups })
    }
}

fn complete<T>(root: &Section<'_>, name: &str, items: Vec<Option<T>>, key: &str, cause: &str) -> Checked<Vec<T>> {
    items
        .into_iter()
        .zip(root.inner(name))
        .map(|(item, section)| item.ok_or_else(|| section.problem(key, cause)))
        .collect()
}

fn refuse_repeats<T: PartialEq>(
    root: &Section<'_>,
    name: &str,
    key: &str,
    items: impl Iterator<Item = T>,
) -> Checked<()> {
    let items: Vec<_> = items.collect();
    match (0..items.len()).find(|&at| items[..at].contains(&items[at])) {
        Some(at) => Err(root.inner(name)[at].problem(key, "this is listed twice")),
        None => Ok(()),
    }
}
