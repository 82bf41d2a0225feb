//! Polling for an IEPS call's bearer: Q.1902.4 clauses 7.4.6 and 7.5.6, which are word for word the same.

use std::time::Duration;

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_control::frontend::h248::ErrorCode;

use crate::rig::*;

/// Two gateways of one call each, and the calls that fill them. The next call starts at the first gateway.
fn full() -> (Rig, [Cic; 2]) {
    let mut rig = Rig::new(&[1, 1], |settings| settings.timers.t44 = seconds(110));
    let calls = [(); 2].map(|()| rig.call(ordinary()));
    for gateway in &mut rig.gateways {
        gateway.adds.clear();
    }
    (rig, calls)
}

#[test]
fn q1902_4_7_4_6_step_1_a_refusal_brings_the_early_acm_once_the_cot_is_in() {
    let (mut rig, _) = full();
    let [plain, checked] = [ieps(), expecting_cot(ieps())].map(|iam| rig.call(iam));
    rig.wait(seconds(7));
    assert_eq!([rig.told(plain), rig.told(checked)], ["ACM(delay)", ""]);
    rig.say(Side::Preceding, Message::new(checked, Body::Cot(1)));
    assert_eq!(rig.told(checked), "ACM(delay)");
}

#[test]
fn q1902_4_7_4_6_step_2_a_refusal_leads_at_once_to_another_gateway() {
    for path in [Path::Open, Path::Refusing(ErrorCode::BUSY), Path::Refusing(ErrorCode::UNAVAILABLE)] {
        let (mut rig, [_, second]) = full();
        rig.hang_up(second);
        rig.gateways[0].path = path;
        let call = rig.call(ieps());
        assert_eq!((rig.asked(0), rig.asked(1), rig.told(call)), (vec![0], vec![0], "ACM(delay) CPG ANM".into()));
    }
}

#[test]
fn q1902_4_7_4_6_step_2_so_does_silence() {
    let mut rig = Rig::new(&[5, 5], |_| {});
    rig.gateways[0].path = Path::Cut;
    let call = rig.call(ieps());
    rig.wait(Duration::from_millis(999));
    assert_eq!(rig.told(call), "");
    rig.wait(Duration::from_millis(1));
    assert_eq!((rig.asked(1), rig.told(call)), (vec![1], "ACM(delay) CPG ANM".into()));
    let later = [(); 2].map(|()| rig.call(ieps()));
    assert_eq!(later.map(|call| rig.told(call)), ["ACM ANM"; 2], "a silent gateway is asked last");
}

#[test]
fn q1902_4_7_4_6_step_3_t45_grows_with_each_round() {
    let (mut rig, _) = full();
    rig.call(ieps());
    rig.wait(seconds(109));
    let rounds = vec![0, 2, 6, 12, 22, 38, 70, 102];
    assert_eq!([rig.asked(0), rig.asked(1)], [rounds.clone(), rounds]);
}

#[test]
fn q1902_4_7_4_6_step_4_each_round_starts_at_the_first_gateway() {
    let (mut rig, calls) = full();
    let call = rig.call(ieps());
    rig.wait(seconds(3));
    for call in calls {
        rig.hang_up(call);
    }
    rig.wait(seconds(200));
    assert_eq!((rig.asked(0), rig.asked(1)), (vec![0, 2, 6], vec![0, 2]));
    assert_eq!(rig.told(call), "ACM(delay) CPG ANM", "the bearer stops T44");
}

#[test]
fn q1902_4_7_4_6_t44_ends_the_call() {
    let (mut rig, _) = full();
    let call = rig.call(ieps());
    rig.wait(seconds(109));
    assert_eq!(rig.told(call), "ACM(delay)");
    rig.wait(seconds(1));
    assert_eq!((rig.told(call), rig.record(call).ending), ("ACM(delay) REL(47)".into(), Ending::NoBearer));
    rig.wait(seconds(100));
    assert_eq!(rig.asked(0).last(), Some(&102));
}

#[test]
fn q1902_4_7_4_6_pending_on_the_first_request_brings_step_1_and_nothing_more() {
    let mut rig = Rig::new(&[5, 5], |_| {});
    rig.gateways[0].path = Path::Slow;
    let call = rig.call(ieps());
    assert_eq!(rig.told(call), "ACM(delay)");
    rig.wait(seconds(40));
    rig.gateways[0].path = Path::Open;
    rig.wait(seconds(4));
    assert_eq!((rig.asked(0), rig.asked(1), rig.told(call)), (vec![0], vec![], "ACM(delay) CPG ANM".into()));
}

#[test]
fn q1902_4_7_4_6_pending_in_a_round_halts_it_until_the_gateway_responds() {
    let (mut rig, _) = full();
    rig.gateways[1].path = Path::Slow;
    rig.call(ieps());
    rig.wait(seconds(19));
    assert_eq!((rig.asked(0), rig.asked(1)), (vec![0], vec![0]));
    rig.gateways[1].path = Path::Open;
    rig.wait(seconds(4));
    assert_eq!(rig.asked(0), [0, 22], "the refusal comes at 20 s, and T45 follows it");
}

#[test]
fn q1902_4_7_4_6_t44_runs_while_a_request_is_pending() {
    let mut rig = Rig::new(&[5], |_| {});
    rig.gateways[0].path = Path::Slow;
    let call = rig.call(ieps());
    rig.wait(seconds(60));
    assert_eq!(rig.told(call), "ACM(delay) REL(47)");
    rig.gateways[0].path = Path::Open;
    rig.wait(seconds(5));
    assert!(rig.gateways[0].received.iter().any(|message| message.contains("S=*")));
    rig.gateways[0].real.assert_all_is_free();
}

#[test]
fn q1902_4_7_4_6_only_ieps_polls_and_only_for_a_temporary_failure() {
    let (mut rig, _) = full();
    let call = rig.call(ordinary());
    assert_eq!((rig.asked(0), rig.asked(1), rig.told(call)), (vec![0], vec![0], "REL(47)".into()));

    let mut rig = Rig::new(&[5], |settings| settings.gateways[0].realms[1] = "nowhere".into());
    let call = rig.call(ieps());
    assert_eq!(rig.told(call), "REL(47)");
    rig.gateways[0].real.assert_all_is_free();
}
