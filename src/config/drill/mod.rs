//! A drill for `bluelight mgc`: the transit node, its gateways and the calls to offer it.
//!
//! `docs/mgc.md` lists the keys.

mod caller;
mod calls;
mod gateway;
mod node;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use bluelight_control::drill::isup::Variant;
use bluelight_control::drill::mgc::NodeSettings;
use bluelight_control::priority::PriorityTable;

pub(crate) use self::caller::{Caller, CallerClass};
use self::calls::MAX_DURATION;
pub(crate) use self::calls::{Group, Timing};
pub(crate) use self::gateway::Gateway;
use super::document;
use super::section::{Checked, Section, distinct};

const MIN_DURATION: Duration = Duration::from_millis(1);
const DEFAULT_DURATION: Duration = Duration::from_secs(60);
const MAX_ANSWER_AFTER: Duration = Duration::from_secs(60);
const MAX_GROUPS: usize = 64;

pub(crate) struct Drill {
    pub(crate) name: String,
    pub(crate) duration: Duration,
    pub(crate) seed: u64,
    /// How long the called party rings.
    pub(crate) answer_after: Duration,
    pub(crate) listen: Option<SocketAddr>,
    /// `None` leaves it to the calls.
    pub(crate) variant: Option<Variant>,
    /// Its message id, variant and gateways are still to be set, since the command line has a say in them.
    pub(crate) node: NodeSettings,
    pub(crate) gateways: Vec<Gateway>,
    pub(crate) groups: Vec<Group>,
}

impl Drill {
    /// The file at `path`, or all defaults without one.
    pub(crate) fn load(path: Option<&Path>, priorities: &PriorityTable) -> anyhow::Result<Self> {
        let file = document::read_or_empty(path)?;
        let file_name = path.and_then(Path::file_stem).unwrap_or_default().to_string_lossy();
        Ok(document::parse(&file, |root| Self::read(root, &file_name, priorities))?)
    }

    fn read(root: &mut Section<'_>, file_name: &str, priorities: &PriorityTable) -> Checked<Self> {
        let mut drill = root.section("drill", |section| Self::read_header(section, file_name, priorities))?;
        root.section("node", |section| {
            node::read_node(section, &mut drill.node)?;
            drill.listen = section.get("listen")?;
            drill.variant = section.get("variant")?;
            Ok(())
        })?;
        root.section("timers", |section| node::read_timers(section, &mut drill.node.timers))?;
        root.section("emlpp", |section| node::read_emlpp(section, &mut drill.node.emlpp))?;
        let role = root.section("ieps", |section| node::read_ieps(section, &mut drill.node))?;
        let agreements = root.sections("agreement", node::read_agreement)?;
        let gateways = root.sections("gateway", |section| Gateway::read(section, drill.duration))?;
        let groups = root.sections("calls", |section| Group::read(section, drill.duration))?;

        root.refuse_unknown_keys()?;
        let agreements =
            root.require_each("agreement", agreements, "origin", "an agreement needs `origin` and `levels`")?;
        drill.gateways = root.require_each("gateway", gateways, "address", "a gateway needs its `address`")?;
        drill.groups = root.require_each("calls", groups, "rate", "calls need a `rate`, such as \"20/s\"")?;

        refuse_repeats(root, "gateway", "address", drill.gateways.iter().map(|gateway| gateway.address))?;
        refuse_repeats(root, "agreement", "origin", agreements.iter().map(|agreement| &agreement.origin))?;
        drill.node.role = node::with_agreements(role, agreements).map_err(|cause| root.problem("agreement", cause))?;
        if drill.groups.len() > MAX_GROUPS {
            return Err(root.problem("calls", format!("a drill has at most {MAX_GROUPS} of [[calls]]")));
        }
        Ok(drill)
    }

    /// A drill with the keys of `[drill]`, and with defaults for the other sections.
    fn read_header(section: &mut Section<'_>, file_name: &str, priorities: &PriorityTable) -> Checked<Self> {
        let no_address = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        Ok(Self {
            name: section.get("name")?.unwrap_or_else(|| file_name.to_owned()),
            duration: section.time("duration", MIN_DURATION..=MAX_DURATION)?.unwrap_or(DEFAULT_DURATION),
            seed: section.number("seed", 0..=u64::from(u32::MAX))?.unwrap_or(1),
            answer_after: section.time("answer_after", Duration::ZERO..=MAX_ANSWER_AFTER)?.unwrap_or_default(),
            listen: None,
            variant: None,
            node: NodeSettings::new(no_address.into(), priorities.clone()),
            gateways: Vec::new(),
            groups: Vec::new(),
        })
    }
}

/// Refuses the first `[[name]]` whose `key` repeats an earlier one. `values` has that key's value for each section.
fn refuse_repeats<T: PartialEq>(
    root: &Section<'_>,
    name: &str,
    key: &str,
    values: impl Iterator<Item = T>,
) -> Checked<()> {
    let mut earlier = Vec::new();
    for (value, section) in values.zip(root.subsections(name)) {
        distinct(&value, &earlier).map_err(|cause| section.problem(key, cause))?;
        earlier.push(value);
    }
    Ok(())
}
