//! When a stream learns its peer's address from its packets, and when it does so again (H.248.37).

use super::Outcome;
use super::context::{Component, Latching, Stream, Termination};
use super::packages::{self, ON_TERMINATIONS};
use crate::frontend::h248::{ErrorCode, Key, SignalRequest, Token, Value};
use crate::sdp::Description;

pub(super) fn armed() -> Box<[Latching; 2]> {
    Box::new([Latching::Armed; 2])
}

/// A peer that has moved may send from elsewhere, so its latch opens again. One behind a NAT is still sent to where
/// it was last heard from, since the address in its description leads nowhere.
pub(super) fn set_remote(stream: &mut Stream, remote: Option<Description>) {
    let components = [Component::Rtp, Component::Rtcp];
    let before = components.map(|component| stream.remote_end(component));
    stream.remote = remote.map(Into::into);
    let after = components.map(|component| stream.remote_end(component));
    for ((latching, before), after) in
        stream.latching.iter_mut().flat_map(|both| both.iter_mut()).zip(before).zip(after)
    {
        if let (Latching::Latched(previous) | Latching::Rearmed { previous, .. }, Some(after)) = (*latching, after) {
            *latching = match before {
                _ if after == previous => Latching::Latched(previous),
                Some(before) if before == after => *latching,
                before => Latching::Rearmed {
                    previous,
                    keeps_sending: before != Some(previous)
                        && matches!(latching, Latching::Latched(_) | Latching::Rearmed { keeps_sending: true, .. }),
                },
            };
        }
    }
}

/// The only signal is `ipnapt/latch`.
pub(super) fn play(termination: &mut Termination, request: &SignalRequest) -> Outcome<()> {
    let signal = match request {
        SignalRequest::One(signal) if signal.name == "ipnapt/latch" => signal,
        SignalRequest::One(signal) => {
            return Err(packages::unknown(&signal.name, ON_TERMINATIONS, ErrorCode::NO_SUCH_SIGNAL));
        }
        SignalRequest::List(..) => return Err(ErrorCode::CANNOT_PLAY_SIGNAL.because("signal lists")),
    };
    let (mut order, mut only) = ("latch", None);
    for parameter in &signal.parameters {
        match (&parameter.key, &parameter.value) {
            (Key::Keyword(Token::Stream), &Value::Number(stream)) => only = Some(stream),
            (Key::Keyword(Token::KeepActive | Token::SignalType | Token::Direction), _) => {}
            (Key::Name(name), _) if name == "napt" => {
                let read =
                    |text: &str| ["off", "latch", "relatch"].into_iter().find(|order| text.eq_ignore_ascii_case(order));
                order = packages::value(parameter, "OFF, LATCH or RELATCH", read)?;
            }
            (key, _) => return Err(ErrorCode::UNKNOWN_PARAMETER.because(key)),
        }
    }
    termination.latches = if only.is_none() { order != "off" } else { termination.latches };
    for stream in termination.streams.iter_mut().filter(|stream| only.is_none_or(|only| only == u32::from(stream.id))) {
        stream.latching = (order != "off").then(|| stream.latching.take().unwrap_or_else(armed));
        for latching in stream.latching.iter_mut().flat_map(|both| both.iter_mut()).filter(|_| order == "relatch") {
            if let Latching::Latched(previous) = *latching {
                *latching = Latching::Rearmed { previous, keeps_sending: true };
            }
        }
    }
    Ok(())
}
