//! Which controller the gateway belongs to: registering, failing over, being handed off and leaving (H.248.1 clause 11).

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use bluelight_fastpath::Time;

use super::requests::Purpose;
use super::{Association, HIGHEST_VERSION, Peer};
use crate::frontend::h248::{
    Action, Atom, Command, CommandKind, ContextId, Descriptor, ErrorCode, ErrorDescriptor, Parameter, Parameters, ROOT,
    Relation, Reply, Token, Value,
};
use crate::server::{Order, TEXT_PORT};
use crate::store::Persistence;

/// The least time between two rounds of the list; a random part as long again is added.
const ROUND_PAUSE: Duration = Duration::from_secs(1);
/// Controllers that refer the gateway to each other are followed this often in one round.
const MOST_REFERRALS: u8 = 4;
/// How long a stopping gateway waits for its farewell to be answered.
const FAREWELL: Duration = Duration::from_millis(800);

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// There is no list, and whoever spoke last is told of events.
    Informal(Option<(Peer, u8)>),
    Waiting {
        until: Time,
    },
    Asking(Peer),
    Registered(Peer, u8),
}

#[derive(Clone, Copy, PartialEq)]
enum Leaving {
    No,
    Draining { until: Time },
    Stopping { until: Time },
}

pub(super) struct Registration {
    stage: Stage,
    /// The controllers still to try in this round, each with the method and reason to give it.
    round: VecDeque<(SocketAddr, Token, &'static str)>,
    referrals: u8,
    /// The controller that last accepted the gateway.
    last: Option<SocketAddr>,
    leaving: Leaving,
}

impl Registration {
    pub(super) fn new(has_controllers: bool) -> Self {
        let stage = if has_controllers { Stage::Waiting { until: Time::ZERO } } else { Stage::Informal(None) };
        Self { stage, round: VecDeque::new(), referrals: 0, last: None, leaving: Leaving::No }
    }

    /// Once accepted, the gateway goes on obeying its controllers while it looks for a new one.
    pub(super) fn is_in_service(&self) -> bool {
        matches!(self.stage, Stage::Informal(_)) || self.last.is_some()
    }

    /// Where notifications go, and in which version.
    pub(super) fn controller(&self) -> Option<(Peer, u8)> {
        match self.stage {
            Stage::Informal(speaker) => speaker,
            Stage::Registered(peer, version) => Some((peer, version)),
            _ => None,
        }
    }

    pub(super) fn note_request(&mut self, from: Peer, version: u8) {
        if let Stage::Informal(speaker) = &mut self.stage {
            *speaker = Some((from, version));
        }
    }
}

fn service_change(method: Token, reason: &str, more: impl IntoIterator<Item = Parameter>) -> Action {
    let reason = Value::Single(Relation::Equal, Atom { text: reason.into(), is_quoted: true });
    let services =
        [Parameter::keyword(Token::Method, Value::keyword(method)), Parameter::keyword(Token::Reason, reason)];
    on_root(vec![Descriptor::Services(services.into_iter().chain(more).collect())])
}

fn on_root(descriptors: Vec<Descriptor>) -> Action {
    Action::new(ContextId::NULL, vec![Command::new(CommandKind::ServiceChange, ROOT, descriptors)])
}

/// The parameters of a ServiceChange on ROOT that is all of its transaction.
fn root_services(actions: &[Action]) -> Option<&[Parameter]> {
    let [Action { commands, .. }] = actions else { return None };
    let [command] = &commands[..] else { return None };
    let services = command
        .descriptors
        .iter()
        .find_map(|descriptor| if let Descriptor::Services(services) = descriptor { Some(services) } else { None });
    (command.kind == CommandKind::ServiceChange && command.terminations == [ROOT])
        .then(|| services.map_or(&[][..], Parameters::as_slice))
}

impl Association {
    pub(super) fn poll_registration(&mut self, now: Time) {
        match (self.registration.leaving, self.registration.stage) {
            (Leaving::Draining { until }, _) if now >= until || self.gateway.contexts() == 0 => {
                self.handle_order(now, Order::Stop)
            }
            (Leaving::No | Leaving::Draining { .. }, Stage::Waiting { until }) if now >= until => {
                self.begin_round();
                self.ask_next(now);
            }
            _ => {}
        }
    }

    /// Clause 11.5: the list from its start, with the controller that failed last of all.
    fn begin_round(&mut self) {
        let last = self.registration.last;
        let others = self.settings.controllers.iter().filter(|&&address| Some(address) != last);
        let (method, reason) = if last.is_some() {
            (Token::Failover, "909 MGC Impending Failure")
        } else {
            (Token::Restart, self.boot_reason())
        };
        let again = last.map(|address| (address, Token::Disconnected, "900 Service Restored"));
        self.registration.round = others.map(|&address| (address, method, reason)).chain(again).collect();
        self.registration.referrals = 0;
    }

    fn boot_reason(&self) -> &'static str {
        if self.gateway.is_warm() { "902 Warm Boot" } else { "901 Cold Boot" }
    }

    fn ask_next(&mut self, now: Time) {
        self.abandon_requests();
        let Some((address, method, reason)) = self.registration.round.pop_front() else {
            self.registration.stage = Stage::Waiting { until: now + ROUND_PAUSE.mul_f32(1.0 + self.random.f32()) };
            return;
        };
        let peer = Peer { transport: self.settings.transport, address };
        let text = |text: &String| Value::Single(Relation::Equal, Atom { text: text.into(), is_quoted: false });
        let profile = self.settings.profile.as_ref().map(|profile| Parameter::keyword(Token::Profile, text(profile)));
        let version = Parameter::keyword(Token::Version, Value::Number(HIGHEST_VERSION.into()));
        self.registration.stage = Stage::Asking(peer);
        // Clause 11.3: the offer travels in a version 1 message, which every controller reads.
        self.request(
            now,
            peer,
            1,
            service_change(method, reason, [version].into_iter().chain(profile)),
            Purpose::Register,
        );
    }

    /// The address that a ServiceChange parameter names, if it is on a configured controller's host.
    fn trusted_address(&self, value: &Value, present: SocketAddr) -> Option<SocketAddr> {
        let address = match value {
            &Value::Number(port) => SocketAddr::new(present.ip(), port as u16),
            Value::Address(mid) => SocketAddr::new(mid.address()?, mid.host_and_port()?.1.unwrap_or(TEXT_PORT)),
            _ => return None,
        };
        self.settings.obeys(address.ip()).then_some(address)
    }

    pub(super) fn handle_registration(&mut self, now: Time, reply: &Reply) {
        let Stage::Asking(mut peer) = self.registration.stage else { return };
        let services = reply.result.as_deref().ok().and_then(root_services).unwrap_or_default();
        let version = match Parameter::find(services, Token::Version) {
            Some(&Value::Number(version)) => version as u8,
            _ => HIGHEST_VERSION,
        };
        let refusal = reply.error().map(ErrorDescriptor::to_string);
        let refusal = refusal
            .or_else(|| (!(1..=HIGHEST_VERSION).contains(&version)).then(|| format!("it wants version {version}")));
        if let Some(cause) = refusal {
            tracing::warn!("controller {} refused the gateway: {}", peer.address, cause.escape_debug());
            return self.ask_next(now);
        }
        if let Some(other) = Parameter::find(services, Token::MgcIdToTry) {
            match self.trusted_address(other, peer.address).filter(|_| self.registration.referrals < MOST_REFERRALS) {
                Some(address) if self.registration.last.is_none() => {
                    let reason = self.boot_reason();
                    self.registration.round.push_front((address, Token::Restart, reason))
                }
                Some(address) => {
                    self.registration.round.push_front((address, Token::Failover, "909 MGC Impending Failure"))
                }
                None => tracing::warn!(
                    "controller {} refers to one that is not configured, or refers too often",
                    peer.address
                ),
            }
            self.registration.referrals += 1;
            return self.ask_next(now);
        }
        self.registration.last = Some(peer.address);
        let moved = Parameter::find(services, Token::ServiceChangeAddress)
            .and_then(|value| self.trusted_address(value, peer.address));
        peer.address = moved.filter(|_| peer.transport == crate::server::Transport::Udp).unwrap_or(peer.address);
        self.registration.stage = Stage::Registered(peer, version);
        self.gateway.note_message(now);
        tracing::info!("registered with controller {}, version {version}", peer.address);
    }

    /// A request has gone unanswered, or the connection has closed. Calls go on.
    pub(super) fn lose_controller(&mut self, now: Time) {
        match self.registration.stage {
            _ if matches!(self.registration.leaving, Leaving::Stopping { .. }) => self.abandon_requests(),
            Stage::Asking(peer) => {
                tracing::warn!("controller {} does not answer", peer.address);
                self.ask_next(now);
            }
            Stage::Registered(peer, _) => {
                tracing::warn!("controller {} is lost; calls go on", peer.address);
                self.begin_round();
                self.ask_next(now);
            }
            _ => self.abandon_requests(),
        }
    }

    pub(crate) fn handle_disconnect(&mut self, now: Time, peer: Peer) {
        if matches!(self.registration.stage, Stage::Asking(own) | Stage::Registered(own, _) if own == peer) {
            self.lose_controller(now);
        }
    }

    /// The replies to a ServiceChange on ROOT, if that is what `actions` are.
    pub(super) fn obey_service_change(&mut self, now: Time, actions: &[Action]) -> Option<Vec<Action>> {
        let services = root_services(actions).filter(|_| self.registration.is_in_service())?;
        let present = self.registration.last;
        let next = match (Parameter::find(services, Token::Method), present) {
            (None, _) => Err(ErrorCode::MISSING_INFORMATION.because("Method")),
            (_, None) => Err(ErrorCode::NOT_IMPLEMENTED
                .because("no controllers are configured, so there is no registration to change")),
            (Some(Value::Keyword(_, Token::HandOff)), Some(present)) => {
                match Parameter::find(services, Token::MgcIdToTry) {
                    Some(other) => self
                        .trusted_address(other, present)
                        .ok_or_else(|| ErrorCode::UNAUTHORISED.because("that controller is not configured")),
                    None => {
                        Ok(self.settings.controllers.iter().copied().find(|&other| other != present).unwrap_or(present))
                    }
                }
                .map(|address| (address, Token::HandOff, "903 MGC Directed Change"))
            }
            (Some(Value::Keyword(_, Token::Restart)), Some(present)) => {
                Ok((present, Token::Restart, "900 Service Restored"))
            }
            _ => Err(ErrorCode::NOT_IMPLEMENTED.because("ROOT takes the methods HandOff and Restart")),
        };
        Some(vec![on_root(match next {
            Ok(next) => {
                self.begin_round();
                self.registration.round.push_front(next);
                self.ask_next(now);
                Vec::new()
            }
            Err(error) => vec![Descriptor::Error(error)],
        })])
    }

    pub(crate) fn handle_order(&mut self, now: Time, order: Order) {
        let (method, delay, leaving) = match (order, self.registration.leaving) {
            (Order::Run, _) | (_, Leaving::Stopping { .. }) | (Order::Drain, Leaving::Draining { .. }) => return,
            (Order::Drain, _) if !self.settings.drain.is_zero() => {
                let seconds = Value::Number(u32::try_from(self.settings.drain.as_secs().max(1)).unwrap_or(u32::MAX));
                (
                    Token::Graceful,
                    Some(Parameter::keyword(Token::Delay, seconds)),
                    Leaving::Draining { until: now + self.settings.drain },
                )
            }
            // Forced would have the controller clear the calls that the next start brings back.
            _ if self.gateway.contexts() > 0 && self.gateway.persistence() != Persistence::Off => {
                (Token::Graceful, None, Leaving::Stopping { until: now + FAREWELL })
            }
            _ => (Token::Forced, None, Leaving::Stopping { until: now + FAREWELL }),
        };
        self.registration.leaving = leaving;
        if let Stage::Registered(peer, version) = self.registration.stage {
            self.request(
                now,
                peer,
                version,
                service_change(method, "905 Termination taken out of service", delay),
                Purpose::Leave,
            );
        }
    }

    pub(super) fn is_leaving(&self) -> bool {
        self.registration.leaving != Leaving::No
    }

    /// Whether the gateway has stopped and said so.
    pub(crate) fn has_ended(&self, now: Time) -> bool {
        let is_told = || !self.outstanding.iter().any(|request| matches!(request.purpose, Purpose::Leave));
        matches!(self.registration.leaving, Leaving::Stopping { until } if now >= until || (is_told() && !self.waits_for_workers()))
    }
}
