//! Making a termination, and applying a command's descriptors to one.

use std::sync::Arc;
use std::time::Duration;

use bluelight_fastpath::{PortId, PortMode};

use super::context::{Attachment, Binding, Component, MAX_STREAMS, Serial, Stream, Termination};
use super::events::Subscription;
use super::latching::{armed, play, set_remote};
use super::packages::{self, ON_TERMINATIONS};
use super::properties::Control;
use super::{Gateway, Outcome, statistics};
use crate::frontend::h248::{self, Descriptor, ErrorCode, Key, Name, Parameter, SignalRequest, Token, Value};
use crate::sdp::{Choice, Description};

fn streams(descriptors: &[Descriptor]) -> impl Iterator<Item = &h248::Stream> {
    descriptors
        .iter()
        .flat_map(|descriptor| if let Descriptor::Media(media) = descriptor { &media.streams[..] } else { &[] })
}

impl Gateway {
    /// A termination for `Add = pattern`, without its streams yet. `place` is how many its context already has.
    pub(super) fn create(&mut self, pattern: &str, descriptors: &[Descriptor], place: usize) -> Outcome<Termination> {
        if pattern.contains('*') {
            return Err(ErrorCode::NO_WILDCARD_MATCH.because("terminations exist only within contexts"));
        }
        if let Some(context) = self.context_of(pattern) {
            return Err(ErrorCode::ALREADY_IN_CONTEXT.because(format_args!("{pattern} is in context {}", context.0)));
        }
        let attachment = self.attachment(pattern, descriptors, place)?;
        let (Attachment::Inline(port) | Attachment::Relay(port)) = attachment;
        if matches!(attachment, Attachment::Relay(_)) && !pattern.contains('$') {
            return Err(ErrorCode::UNKNOWN_TERMINATION
                .because(format_args!("{pattern}; ask for a new one with $, as in ip/1/REALM/$")));
        }
        let realm = self.fast_path.settings().ports[port.index()].name.as_str();
        let name = loop {
            self.last_serial += 1;
            // The profiles keep the id within 32 bits, and not zero.
            let name = fill_name(pattern, realm, (self.last_serial - 1) % u64::from(u32::MAX) + 1);
            if self.context_of(&name).is_none() {
                break name;
            }
        };
        if name.len() > 64 {
            return Err(ErrorCode::BAD_IDENTIFIER.because("the termination id would exceed 64 characters"));
        }
        Ok(Termination {
            name,
            serial: Serial(self.last_serial),
            attachment,
            streams: Vec::new(),
            since: self.now,
            earlier: Duration::ZERO,
            subscription: None,
            heartbeat_at: None,
            is_in_service: true,
            latches: false,
        })
    }

    pub(super) fn port_named(&self, realm: &str) -> Option<PortId> {
        self.ports().find(|port| self.fast_path.settings().ports[port.index()].name.eq_ignore_ascii_case(realm))
    }

    /// By `ipdc/realm`, else by the realm in the id, else by the address in Local, else the first port that suits.
    fn attachment(&self, pattern: &str, descriptors: &[Descriptor], place: usize) -> Outcome<Attachment> {
        let on = |port: PortId| match self.fast_path.settings().ports[port.index()].mode {
            PortMode::Inline { .. } => Attachment::Inline(port),
            PortMode::Relay(_) => Attachment::Relay(port),
        };
        let properties = streams(descriptors).flat_map(|stream| stream.control.iter().flatten());
        let by_property = properties
            .filter(|parameter| packages::name(parameter) == "ipdc/realm")
            .find_map(|parameter| parameter.value.text());
        let by_id = pattern
            .strip_prefix("ip/")
            .and_then(|rest| rest.split('/').nth(1))
            .filter(|&realm| realm != "$" && pattern.matches('/').count() == 3);
        let relays = || self.ports().map(on).filter(|attachment| matches!(attachment, Attachment::Relay(_)));
        let inline = self.ports().map(on).find(|attachment| matches!(attachment, Attachment::Inline(_)));
        if let Some(realm) = by_property.or(by_id) {
            let code =
                if by_property.is_some() { ErrorCode::UNSUPPORTED_VALUE } else { ErrorCode::UNKNOWN_TERMINATION };
            let stand_in = relays()
                .cycle()
                .nth(place)
                .filter(|_| self.settings.any_realm)
                .or(inline.filter(|_| relays().next().is_none()));
            return self
                .port_named(realm)
                .map(on)
                .or(stand_in)
                .ok_or_else(|| code.because(format_args!("there is no realm {realm}")));
        }
        let (Some(relay), true) = (relays().next(), self.pools.iter().nth(1).is_some() || inline.is_some()) else {
            return relays().next().or(inline).ok_or_else(|| ErrorCode::INTERNAL.because("no ports"));
        };
        let local = streams(descriptors).find_map(|stream| Description::parse(stream.local.as_ref()?).ok()?);
        let suits = |address: std::net::IpAddr| {
            local.as_ref().is_some_and(|sdp| match sdp.address {
                Choice::Given(given) => given == address,
                Choice::Choose => sdp.is_ipv6 == Some(address.is_ipv6()),
            })
        };
        let own = self.pools.iter().find(|(_, pool)| suits(pool.address)).map(|(_, pool)| on(pool.port));
        Ok(own.or(inline.filter(|_| local.as_ref().is_some_and(|sdp| sdp.address != Choice::Choose))).unwrap_or(relay))
    }

    /// Applies the descriptors of an Add, Modify or Move.
    pub(super) fn describe(&self, termination: &mut Termination, descriptors: &[Descriptor]) -> Outcome<()> {
        let mut signals: &[SignalRequest] = &[];
        for descriptor in descriptors {
            match descriptor {
                Descriptor::Media(media) => {
                    let state = media.state.as_deref().unwrap_or_default();
                    state.iter().try_for_each(|parameter| set_state(termination, parameter))?;
                    for (at, stream) in media.streams.iter().enumerate() {
                        if media.streams[..at].iter().any(|earlier| earlier.id == stream.id) {
                            return Err(ErrorCode::REPEATED_DESCRIPTOR.because("Stream"));
                        }
                        self.describe_stream(termination, stream)?;
                    }
                }
                Descriptor::Events(events) => {
                    termination.subscription = Subscription::new(events, false)?.map(Arc::new)
                }
                Descriptor::Signals(requests) => signals = requests,
                // All statistics are always kept.
                Descriptor::Statistics(wanted) => statistics::check(wanted)?,
                Descriptor::Audit(items) => self.check_audit(termination, items)?,
                Descriptor::EventBuffer(events) if events.is_empty() => {}
                Descriptor::Modem(..) | Descriptor::Mux(_) | Descriptor::DigitMap(_) | Descriptor::EventBuffer(_) => {
                    return Err(ErrorCode::UNKNOWN_DESCRIPTOR.because(descriptor.token().long()));
                }
                _ => return Err(ErrorCode::ILLEGAL_DESCRIPTOR.because(descriptor.token().long())),
            }
        }
        signals.iter().try_for_each(|request| play(termination, request))?;
        termination.heartbeat_at =
            termination.subscription.as_ref().and_then(|asked| asked.heartbeat()).map(|period| self.now + period);
        Ok(())
    }

    fn describe_stream(&self, termination: &mut Termination, given: &h248::Stream) -> Outcome<()> {
        let id = given.id.unwrap_or(1);
        let at = termination.streams.iter().position(|stream| stream.id == id).unwrap_or(termination.streams.len());
        if at == MAX_STREAMS {
            return Err(ErrorCode::INSUFFICIENT_RESOURCES
                .because(format_args!("a termination has at most {MAX_STREAMS} streams")));
        }
        if at == termination.streams.len() {
            termination.streams.reserve_exact(1);
            termination.streams.push(Stream { id, latching: termination.latches.then(armed), ..Stream::default() });
        }
        let stream = &mut termination.streams[at];
        if let Some(parameters) = &given.control {
            packages::refuse_repeats(parameters)?;
            let control = Arc::make_mut(&mut stream.control);
            if self.settings.replace_local_control {
                *control = Control::default();
            }
            parameters.iter().try_for_each(|parameter| control.set(parameter, self.settings.mirrored_dscp))?;
            self.check_control(termination.attachment, &stream.control)?;
        }
        statistics::check(given.statistics.as_deref().unwrap_or_default())?;
        if let Some(text) = &given.local {
            stream.local = Description::parse(text)?.map(Arc::new);
            stream.binding = self.binding(termination.attachment, stream)?;
        }
        if let Some(text) = &given.remote {
            set_remote(stream, Description::parse(text)?);
        }
        check_ends(stream, termination.attachment)
    }

    fn check_control(&self, attachment: Attachment, control: &Control) -> Outcome<()> {
        let Attachment::Relay(port) = attachment else { return Ok(()) };
        if self.settings.any_realm {
            return Ok(());
        }
        if let Some(realm) = control.realm.as_ref().filter(|realm| self.port_named(realm) != Some(port)) {
            return Err(
                ErrorCode::UNSUPPORTED_VALUE.because(format_args!("a termination cannot change to realm {realm}"))
            );
        }
        match control
            .vlan
            .filter(|&vlan| self.fast_path.settings().realm(port).and_then(|realm| realm.vlan) != Some(vlan))
        {
            Some(vlan) => {
                Err(ErrorCode::UNSUPPORTED_VALUE.because(format_args!("VLAN {} is not the realm's", vlan.get())))
            }
            None => Ok(()),
        }
    }

    /// The address and port that the stream's Local asks for. What is left to choose stays as it is.
    fn binding(&self, attachment: Attachment, stream: &Stream) -> Outcome<Option<Binding>> {
        let refuse = |cause: &dyn std::fmt::Display| Err(ErrorCode::UNSUPPORTED_VALUE.because(cause));
        let Some(local) = stream.local.as_ref().filter(|local| local.port != Choice::Given(0)) else { return Ok(None) };
        let Attachment::Relay(port) = attachment else {
            return match (local.address, local.port) {
                (Choice::Given(_), Choice::Given(_)) => Ok(None),
                _ => refuse(&"inline, Local names an end of the flow: there is no address or port to choose"),
            };
        };
        if let Some(line) = local.open_choice() {
            return refuse(&format_args!("a relay chooses only the address and port, not `{}`", line.trim_end()));
        }
        let given = local.address.given().filter(|address| !address.is_unspecified());
        let is_ipv6 = local.is_ipv6.or(stream.binding.map(|old| old.address.is_ipv6()));
        let in_family = || {
            self.pools
                .iter()
                .filter(|(_, pool)| pool.port == port && is_ipv6.is_none_or(|wanted| wanted == pool.address.is_ipv6()))
        };
        let kept = stream
            .binding
            .filter(|old| given.is_none_or(|given| given == old.address) && is_ipv6 == Some(old.address.is_ipv6()));
        let pool = kept.map(|old| old.pool).or_else(|| match given {
            Some(given) => in_family()
                .find(|(_, pool)| pool.address == given)
                .or(in_family().find(|_| self.settings.any_realm))
                .map(|(id, _)| id),
            None => in_family()
                .min_by_key(|(_, pool)| (pool.address.is_ipv6(), std::cmp::Reverse(pool.room())))
                .map(|(id, _)| id),
        });
        let Some(pool) = pool else {
            let realm = &self.fast_path.settings().ports[port.index()].name;
            return match given {
                Some(given) => refuse(&format_args!("{given} is not an address of realm {realm}")),
                None => refuse(&format_args!("realm {realm} has no address of that family")),
            };
        };
        let number = local.port.given().or(kept.and_then(|old| old.port()));
        let rtcp_is_elsewhere = local.rtcp.is_some_and(|(rtcp, _)| Some(rtcp & !1) != number);
        if number.is_some_and(|number| number % 2 == 1) || rtcp_is_elsewhere {
            return refuse(&"the relay has RTP on an even port and RTCP on the next");
        }
        let address = given.or(kept.map(|old| old.address)).unwrap_or(self.pools[pool].address);
        Ok(Some(Binding::new(pool, address, number)))
    }
}

/// `$` alone becomes `ip/1/REALM/N`. Otherwise the last `$` becomes the number, and any before it the group and realm.
fn fill_name(pattern: &str, realm: &str, number: u64) -> Name {
    let pattern = if pattern == "$" { "ip/$/$/$" } else { pattern };
    match pattern.rsplit_once('$') {
        None => pattern.into(),
        Some((start, end)) if !start.contains('$') => compact_str::format_compact!("{start}{number}{end}"),
        Some((start, end)) => {
            compact_str::format_compact!(
                "{}{number}{end}",
                start.replacen("ip/$", "ip/1", 1).replace('$', &realm.to_ascii_lowercase())
            )
        }
    }
}

fn set_state(termination: &mut Termination, parameter: &Parameter) -> Outcome<()> {
    match (&parameter.key, &parameter.value) {
        (Key::Keyword(Token::ServiceStates), &Value::Keyword(_, state)) => {
            termination.is_in_service = state != Token::OutOfService
        }
        (Key::Keyword(Token::Buffer), Value::Keyword(_, Token::Off)) => {}
        (Key::Keyword(_), _) => return Err(packages::bad_value(parameter, "OFF: events are not buffered")),
        (Key::Name(name), _) => return Err(packages::unknown(name, ON_TERMINATIONS, ErrorCode::ILLEGAL_PROPERTY)),
    }
    Ok(())
}

pub(super) fn check_ends(stream: &Stream, attachment: Attachment) -> Outcome<()> {
    let local =
        stream.binding.map(|binding| binding.address).or_else(|| stream.local.as_ref()?.rtp_end().map(|end| end.ip()));
    for remote in [Component::Rtp, Component::Rtcp].into_iter().filter_map(|component| stream.remote_end(component)) {
        if local.is_some_and(|local| local.is_ipv4() != remote.is_ipv4()) {
            return Err(ErrorCode::CONFLICTING_VALUES.because("Local and Remote are of different address families"));
        }
        let is_broadcast = remote.ip() == std::net::Ipv4Addr::BROADCAST;
        if matches!(attachment, Attachment::Relay(_)) && (remote.ip().is_multicast() || is_broadcast) {
            return Err(ErrorCode::UNSUPPORTED_VALUE.because(format_args!("{} is not a unicast address", remote.ip())));
        }
    }
    let local_rtcp = stream.local.as_deref().and_then(Description::rtcp_end);
    match local_rtcp.is_some_and(|rtcp| Some(rtcp.is_ipv4()) != local.map(|local| local.is_ipv4())) {
        true => Err(ErrorCode::CONFLICTING_VALUES.because("RTP and RTCP are of different address families")),
        false => Ok(()),
    }
}
