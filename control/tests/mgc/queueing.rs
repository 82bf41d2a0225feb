//! The queue for a bearer.

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_control::frontend::h248::ErrorCode;

use crate::rig::*;

const UP: &str = "ACM ANM";

fn emergency() -> Message {
    iam(Category::ORDINARY, "112")
}

#[test]
fn an_emergency_call_waits_for_a_bearer_until_one_is_free_or_its_time_is_up() {
    let mut rig = Rig::new(&[1], |_| {});
    let [up, first, second] = [ordinary(), emergency(), emergency()].map(|iam| rig.call(iam));
    rig.wait(seconds(29));
    rig.hang_up(up);
    assert_eq!([first, second].map(|call| rig.told(call)), [UP, ""]);
    assert!(rig.asked(0).len() < 35, "it asks once a second");
    rig.wait(seconds(1));
    assert_eq!((rig.told(second), rig.gateways[0].contexts()), ("REL(47)".into(), 1));
}

#[test]
fn a_gateway_that_returns_serves_the_queue_in_order_before_any_other_call() {
    let mut rig = Rig::new(&[1, 2], |_| {});
    rig.gateways[1].path = Path::Cut;
    rig.wait(seconds(3));
    rig.call(ordinary());
    let mobile = rig.mobile_call(ordinary(), MobileCaller::Network(EmlppLevel::Three));
    let queued = [rig.call(emergency()), rig.call(emergency()), mobile];
    rig.gateways[1].path = Path::Open;
    while !rig.node.is_answering(GatewayId(1)) {
        rig.wait(rig.node.poll_timeout().unwrap() - rig.now);
    }
    assert_eq!(queued.map(|call| rig.told(call)), [UP, UP, ""]);
    let routine = rig.call(ordinary());
    assert_eq!(rig.told(routine), "REL(47)");
}

#[test]
fn a_confirmed_subtract_serves_the_queue() {
    let mut rig = Rig::new(&[1], |_| {});
    let [up, queued] = [ieps(), emergency()].map(|iam| rig.call(iam));
    assert_eq!([up, queued].map(|call| rig.told(call)), [UP, ""]);
    rig.hang_up(up);
    assert_eq!(rig.told(queued), UP);
}

#[test]
fn room_that_comes_unannounced_goes_to_the_queue_and_not_to_the_next_call() {
    let mut rig = Rig::new(&[1], |_| {});
    rig.gateways[0].path = Path::Refusing(ErrorCode::BUSY);
    let queued = rig.call(emergency());
    rig.gateways[0].path = Path::Open;
    let routine = rig.call(ordinary());
    assert_eq!([queued, routine].map(|call| rig.told(call)), [UP, "REL(47)"]);
}

#[test]
fn calls_queue_while_the_gateways_are_busy_or_silent() {
    let refusals = [ErrorCode::BUSY, ErrorCode::UNAVAILABLE, ErrorCode::NOT_REGISTERED].map(Path::Refusing);
    for path in refusals.into_iter().chain([Path::Cut, Path::OneWay]) {
        for is_known in [0, 3] {
            let mut rig = Rig::new(&[5], |_| {});
            rig.gateways[0].path = path;
            rig.wait(seconds(is_known));
            let mobile = rig.mobile_call(ordinary(), MobileCaller::Network(EmlppLevel::Three));
            let calls = [mobile, rig.call(emergency()), rig.call(emergency()), rig.call(ordinary())];
            rig.wait(seconds(4));
            assert_eq!(calls.map(|call| rig.told(call)), ["", "", "", "REL(47)"]);
            rig.gateways[0].path = Path::Open;
            rig.wait(seconds(1));
            assert_eq!(calls.map(|call| rig.told(call)), [UP, UP, UP, "REL(47)"]);
            assert_eq!(rig.gateways[0].contexts(), 3);
        }
    }
}

#[test]
fn an_emergency_call_fails_at_once_only_if_every_refusal_is_permanent() {
    let permanent = Path::Refusing(ErrorCode(501));
    for (other, told) in [(permanent, "REL(47)"), (Path::Refusing(ErrorCode::BUSY), "")] {
        let mut rig = Rig::new(&[1, 1], |_| {});
        rig.gateways[0].path = permanent;
        rig.gateways[1].path = other;
        let call = rig.call(emergency());
        assert_eq!(rig.told(call), told);
        rig.wait(seconds(5));
        assert_eq!(rig.asked(0), [0]);
    }
}
