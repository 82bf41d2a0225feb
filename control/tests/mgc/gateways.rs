//! Gateways that register, fail, restart and end calls.

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_control::frontend::h248::{ErrorCode, Reply, Transaction, TransactionId};
use bluelight_fastpath::{CallClass, Share};

use crate::gateway_rig::policy;
use crate::rig::*;

fn service_change(services: &str) -> String {
    format!("C=-{{SC=ROOT{{SV{{{services}}}}}}}")
}

#[test]
fn calls_are_spread_over_the_gateways_and_fill_them_all() {
    let mut rig = Rig::new(&[2, 4], |_| {});
    let calls = [(); 7].map(|()| rig.call(ordinary()));
    assert_eq!(([0, 1].map(|at| rig.gateways[at].contexts()), rig.told(calls[6])), ([2, 4], "REL(47)".into()));
    for call in calls {
        rig.hang_up(call);
    }
    for gateway in &rig.gateways {
        gateway.real.assert_all_is_free();
    }
}

#[test]
fn a_gateway_is_used_once_it_has_registered_and_in_its_version() {
    let mut gateway = TestGateway::new(5);
    gateway.path = Path::Refusing(ErrorCode::NOT_REGISTERED);
    let mut rig = Rig::with(vec![gateway], |_| {});
    assert!(!rig.node.is_answering(GatewayId(0)));
    rig.gateways[0].path = Path::Open;
    rig.gateway_says(0, 7, &service_change("MT=RS,RE=\"901 Cold Boot\",V=2"));
    assert!(
        rig.gateways[0]
            .received
            .iter()
            .any(|reply| reply.starts_with("!/1") && reply.contains("P=7{C=-{SC=ROOT{SV{V=2}}}}")),
        "{:?}",
        rig.gateways[0].received
    );
    assert!(rig.node.is_answering(GatewayId(0)));
    rig.call(ieps());
    assert_eq!(rig.last_attributes(), (None, None, Some(11)));
}

#[test]
fn a_gateway_that_stops_or_restarts_loses_its_calls_and_one_that_only_reconnects_does_not() {
    for (services, told) in [
        ("MT=FO,RE=905", "ACM ANM REL(41)"),
        ("MT=RS,RE=\"901 Cold Boot\"", "ACM ANM REL(41)"),
        ("MT=GR,RE=905,DL=60", "ACM ANM"),
        ("MT=DC,RE=900", "ACM ANM"),
    ] {
        let mut rig = Rig::circuits(5);
        let call = rig.call(ordinary());
        rig.gateway_says(0, 7, &service_change(services));
        assert_eq!(rig.told(call), told);
        rig.wait(seconds(2));
        let later = rig.call(ordinary());
        rig.gateway_says(0, 7, &service_change(services));
        assert_eq!(rig.told(later), "ACM ANM", "a repeat changes nothing");
    }
}

#[test]
fn a_silent_gateways_calls_are_released_and_subtracted_when_it_returns() {
    let mut rig = Rig::circuits(5);
    let call = rig.call(ordinary());
    rig.gateways[0].path = Path::Cut;
    rig.wait(seconds(4));
    assert_eq!((rig.told(call), rig.node.is_answering(GatewayId(0))), ("ACM ANM".into(), false));
    rig.wait(seconds(1));
    assert_eq!([rig.told(call), rig.sent_on(1)], ["ACM ANM REL(41)", "IAM REL(41)"]);
    rig.wait(seconds(600));
    assert!(rig.node.has_contexts_on(GatewayId(0)));
    rig.gateways[0].path = Path::Open;
    rig.wait(seconds(1));
    assert!(!rig.node.has_contexts_on(GatewayId(0)));
    rig.gateways[0].real.assert_all_is_free();
}

#[test]
fn an_unannounced_restart_never_costs_a_new_call_its_context() {
    let mut rig = Rig::circuits(5);
    let old = rig.call(ordinary());
    rig.gateways[0] = TestGateway::new(5);
    let new = rig.call(ieps());
    rig.hang_up(old);
    assert_eq!((rig.record(old).ending, rig.told(new)), (Ending::GatewayLost, "ACM ANM".into()));
    assert_eq!(rig.gateways[0].contexts(), 1);
}

#[test]
fn a_context_whose_reply_was_lost_is_not_left_behind() {
    let mut rig = Rig::new(&[5, 5], |_| {});
    rig.gateways[0].path = Path::OneWay;
    rig.call(ieps());
    rig.wait(seconds(10));
    assert_eq!([0, 1].map(|at| rig.gateways[at].contexts()), [1, 1]);
    rig.gateways[0].path = Path::Open;
    rig.wait(seconds(1));
    assert_eq!([0, 1].map(|at| rig.gateways[at].contexts()), [0, 1]);
}

#[test]
fn a_call_that_the_gateway_preempts_is_released_with_cause_8() {
    let may_preempt = policy(|gateway| {
        gateway.may_preempt = vec![CallClass::Emergency];
        gateway.ets_reserve = Share::percent(0);
    });
    let mut rig = Rig::with(vec![TestGateway::with(1, Share::percent(30), may_preempt)], |_| {});
    let calls = [ordinary(), iam(Category::ORDINARY, "112")].map(|iam| rig.call(iam));
    assert_eq!(calls.map(|call| rig.told(call)), ["ACM ANM REL(8)", "ACM ANM"]);
    assert_eq!(rig.gateways[0].contexts(), 1);
}

#[test]
fn a_reply_that_asks_for_it_is_acknowledged() {
    let mut rig = Rig::circuits(1);
    let reply = Reply { needs_ack: true, ..Reply::new(TransactionId(9), Err(ErrorCode::BUSY.because("late"))) };
    rig.answer_node(GatewayId(0), Transaction::Reply(reply));
    rig.settle();
    assert!(rig.gateways[0].received.last().unwrap().contains("K{9}"));
}
