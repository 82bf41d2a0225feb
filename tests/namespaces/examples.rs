//! The files in `examples/deployment` run a gateway.

use crate::lab::gateway::Gateway;
use crate::lab::{Family, Lab, Mode, Side};
use crate::scenes;

fn carries_a_call(example: &str, mode: Mode) {
    let Some(lab) = Lab::new(mode) else { return };
    let mut gateway = Gateway::start_example(&lab, example, &Side::BOTH.map(|side| side.port().into()));
    let call = gateway.call(crate::lab::gateway::ETS, Family::V4, 1000);
    scenes::talk(&gateway, &call, 44);
    gateway.stop();
}

#[test]
fn relay() {
    carries_a_call("relay.toml", Mode::Relay);
}

#[test]
fn inline() {
    carries_a_call("inline.toml", Mode::Inline);
}
