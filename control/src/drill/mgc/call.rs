//! A call's state, and the record that it leaves.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};

use super::bearers::{Bearer, Hunt};
use super::treatment::Treatment;
use super::{Claim, EmlppLevel, GatewayId};
use crate::drill::isup::{Cause, Cic, Message};

/// In order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct CallId(pub(super) u64);

/// IEPS first, then by class, eMLPP level and arrival.
pub(super) type Place = (Reverse<(bool, CallClass)>, Option<EmlppLevel>, CallId);
pub(super) type Queue = BTreeSet<Place>;

/// The circuit to the succeeding exchange.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Circuit {
    None,
    /// A pre-empted call's, until its release is complete.
    Reserved(Cic),
    Held(Cic),
}

/// What the preceding exchange has been told of a delay.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EarlyAcm {
    Needless,
    AwaitsCot,
    Sent,
}

pub(super) struct Call {
    pub(super) treatment: Treatment,
    pub(super) incoming: Cic,
    /// The IAM, until it is sent on.
    pub(super) onward: Option<Message>,
    pub(super) awaits_cot: bool,
    pub(super) early_acm: EarlyAcm,
    pub(super) circuit: Circuit,
    pub(super) bearer: Option<Bearer>,
    pub(super) hunt: Hunt,
    pub(super) deadline: Option<Time>,

    pub(super) arrived: Time,
    pub(super) selected: Option<EmlppLevel>,
    pub(super) set_up: Option<Duration>,
    pub(super) is_answered: bool,
    pub(super) has_waited: bool,
    pub(super) victims: u32,
}

/// Why a call is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// A neighbour released it.
    Cleared,
    /// A restrictive control held it back.
    Restricted,
    /// It got no circuit.
    NoCircuit,
    /// No gateway took it.
    NoBearer,
    /// The node, a gateway or a neighbour ended it for a call of higher precedence.
    Preempted,
    /// Its gateway fell silent, restarted or went out of service.
    GatewayLost,
    /// Its COT reported a failure.
    NoContinuity,
}

/// What became of a call.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallRecord {
    /// The circuit that it came in on.
    pub cic: Cic,
    /// When.
    pub arrived: Time,
    /// What it was treated as, from start to end (TS 22.067 clause 5.11).
    pub claim: Claim,
    /// Its eMLPP level, if it had one.
    pub level: Option<EmlppLevel>,
    /// The eMLPP level that its caller asked for.
    pub selected: Option<EmlppLevel>,
    /// From its IAM's arrival until that was sent on, if it was.
    pub set_up: Option<Duration>,
    /// What its eMLPP set-up class allows.
    pub set_up_limit: Option<Duration>,
    /// The gateway that carried it.
    pub gateway: Option<GatewayId>,
    /// Whether it was answered.
    pub is_answered: bool,
    /// Whether it queued, or was polled for.
    pub has_waited: bool,
    /// How many calls it pre-empted.
    pub victims: u32,
    /// Why it is over.
    pub ending: Ending,
    /// The cause that the caller got or gave.
    pub cause: Cause,
}

impl Call {
    pub(super) fn place(&self, id: CallId) -> Place {
        let Treatment { is_ieps, claim, rank, .. } = &self.treatment;
        (Reverse((*is_ieps, claim.class)), rank.filter(|_| !is_ieps).map(|rank| rank.level), id)
    }

    pub(super) fn record(&self, ending: Ending, cause: Cause) -> CallRecord {
        CallRecord {
            cic: self.incoming,
            arrived: self.arrived,
            claim: self.treatment.claim.clone(),
            level: self.treatment.rank.filter(|rank| rank.service.is_some()).map(|rank| rank.level),
            selected: self.selected,
            set_up: self.set_up,
            set_up_limit: self.treatment.set_up_limit(),
            gateway: self.bearer.map(|bearer| bearer.gateway),
            is_answered: self.is_answered,
            has_waited: self.has_waited,
            victims: self.victims,
            ending,
            cause,
        }
    }
}
