//! The Signals descriptor. The gateway's only signal is `ipnapt/latch`, which orders latching (H.248.37).

use super::{ON_TERMINATIONS, unknown_item, values};
use crate::call::{Component, LatchOrder, LatchState, Leg};
use crate::frontend::h248::{ErrorCode, Key, Outcome, Signal, SignalRequest, Token, Value};

const LATCH: &str = "ipnapt/latch";
const ORDERS: &[(&str, LatchOrder)] =
    &[("off", LatchOrder::Off), ("latch", LatchOrder::Latch), ("relatch", LatchOrder::Relatch)];

pub(in crate::frontend::h248) fn play(leg: &mut Leg, request: &SignalRequest) -> Outcome<()> {
    let SignalRequest::One(signal) = request else { return Err(ErrorCode::CANNOT_PLAY_SIGNAL.because("signal lists")) };
    if signal.name != LATCH {
        return Err(unknown_item(&signal.name, ON_TERMINATIONS, ErrorCode::NO_SUCH_SIGNAL));
    }
    let mut order = LatchOrder::Latch;
    let mut only_stream = None;
    for parameter in &signal.parameters {
        match (&parameter.key, &parameter.value) {
            (Key::Keyword(Token::Stream), &Value::Number(stream)) => only_stream = Some(stream),
            (Key::Keyword(Token::KeepActive | Token::SignalType | Token::Direction), _) => {}
            (Key::Name(name), _) if name == "napt" => {
                order = values::one_of(parameter, "OFF, LATCH or RELATCH", ORDERS)?
            }
            (key, _) => return Err(ErrorCode::UNKNOWN_PARAMETER.because(key)),
        }
    }
    match only_stream {
        None => leg.order_latch(order),
        Some(id) => {
            if let Some(stream) = leg.streams.iter_mut().find(|stream| u32::from(stream.id) == id) {
                stream.order_latch(order);
            }
        }
    }
    Ok(())
}

/// For AuditValue. The signal plays until the sender of every stream's RTP has been learnt.
pub(in crate::frontend::h248) fn playing(leg: &Leg) -> Vec<SignalRequest> {
    let mut latches = leg.streams.iter().filter_map(|stream| stream.latch(Component::Rtp));
    let is_waiting = latches.any(|latch| !matches!(latch, LatchState::Latched(_)));
    if is_waiting { possible() } else { Vec::new() }
}

/// For AuditCapability.
pub(in crate::frontend::h248) fn possible() -> Vec<SignalRequest> {
    vec![SignalRequest::One(Signal { name: LATCH.into(), parameters: Vec::new() })]
}
