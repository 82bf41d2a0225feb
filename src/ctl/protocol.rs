//! What passes the control socket: a request as one line of JSON, then replies likewise until the last.
//! Only programs of one version need agree on it.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::call_kind::CallKind;

/// As many as the control thread may have to keep for a client that reads nothing.
pub(crate) const MOST_TRACED: u32 = 10_000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    Status,
    /// Any class if `classes` is empty. With `worst`, only that many of those that have lost most.
    Calls {
        classes: Vec<CallKind>,
        worst: Option<usize>,
    },
    SetRate {
        port: String,
        bits_per_second: u64,
    },
    SetEtsShare {
        percent: f64,
    },
    Drain {
        within: Option<Duration>,
    },
    Reload,
    Trace {
        context: u32,
        packets: u32,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply<T> {
    Item(T),
    /// For standard error.
    Warning(String),
    /// Nothing yet. It lets either side notice that the other has gone.
    Waiting,
    Done,
    Failed(String),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Call {
    /// Absent for a followed call.
    pub(crate) context: Option<u32>,
    pub(crate) class: CallKind,
    pub(crate) priority: Option<u8>,
    pub(crate) seconds: f64,
    pub(crate) preempted: bool,
    pub(crate) terminations: Vec<Termination>,
    /// Absent for a followed call.
    pub(crate) media: Option<Media>,
    pub(crate) followed: Option<Followed>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Termination {
    pub(crate) id: String,
    pub(crate) port: String,
    pub(crate) local: Option<SocketAddr>,
    pub(crate) remote: Option<SocketAddr>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Media {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
    pub(crate) dropped: u64,
    pub(crate) marked: u64,
    pub(crate) refused: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Followed {
    pub(crate) number: u64,
    pub(crate) protocol: String,
    pub(crate) name: String,
    pub(crate) hosts: [std::net::IpAddr; 2],
    pub(crate) codec: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Draining {
    pub(crate) contexts: u64,
    pub(crate) within_seconds: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TracedPacket {
    /// Since 1970.
    pub(crate) time: Duration,
    pub(crate) port: String,
    pub(crate) length: usize,
    pub(crate) bytes: Vec<u8>,
    pub(crate) verdict: Verdict,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase", tag = "verdict")]
pub(crate) enum Verdict {
    Sent { to: String, class: String },
    Queued { to: String, class: String, marked: bool },
    Dropped { reason: String },
    Held,
}

impl Call {
    /// Such as `ets:13`.
    pub(crate) fn level(&self) -> String {
        self.priority.map_or(self.class.name().into(), |priority| format!("{}:{priority}", self.class.name()))
    }

    /// Who talks to whom.
    pub(crate) fn parties(&self) -> String {
        if let Some(Followed { protocol, name, hosts: [caller, callee], .. }) = &self.followed {
            return format!("{caller} - {callee} ({protocol} {name})");
        }
        let ends = match &self.terminations[..] {
            [only] => vec![only.local, only.remote],
            all => all.iter().map(|termination| termination.remote).collect(),
        };
        let ends: Vec<_> = ends.iter().map(|end| end.map_or("?".into(), |end| end.to_string())).collect();
        ends.join(" - ") + if self.preempted { " (pre-empted)" } else { "" }
    }
}
