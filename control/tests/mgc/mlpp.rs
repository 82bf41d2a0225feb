//! MLPP, as T1.619a specifies it.

use bluelight_control::drill::isup::MlppLevel::*;
use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;

use crate::rig::*;

/// So many calls fit: for want of circuits, and for want of room on the gateway.
fn both_shortages(calls: u32) -> [Rig; 2] {
    [Rig::circuits(calls), Rig::new(&[calls.into()], |_| {})]
}

#[test]
fn t1_619a_7_1_1_2_1_each_of_five_levels_preempts_only_those_below_it() {
    for (new, old) in MlppLevel::ALL.into_iter().flat_map(|new| MlppLevel::ALL.map(|old| (new, old))) {
        for mut rig in both_shortages(1) {
            let [up, call] = [old, new].map(|level| rig.call(mlpp(level)));
            let is_higher = (new as u8) < old as u8;
            assert_eq!(
                [rig.told(up) == "ACM ANM REL(8)", rig.told(call) == "ACM ANM"],
                [is_higher; 2],
                "{new:?} {old:?}"
            );
            let carried = if is_higher { new } else { old };
            assert_eq!((rig.last_iam().precedence(), rig.gateways[0].contexts()), (Some(precedence(carried)), 1));
        }
    }
}

#[test]
fn t1_619a_7_1_1_2_1_preemption_stays_within_network_identity_and_domain() {
    let routine_in =
        |network, number| ordinary().with(Precedence { domain: domain(network, number), ..precedence(Routine) });
    for mut rig in both_shortages(3) {
        let others = [routine_in("0440", 8), routine_in("0330", 7), ordinary()].map(|iam| rig.call(iam));
        let call = rig.call(mlpp(FlashOverride));
        assert_eq!((others.map(|other| rig.told(other) == "ACM ANM"), rig.told(call)), ([true; 3], "REL(46)".into()));
    }
}

#[test]
fn t1_619_the_lowest_call_goes_first_and_of_equals_the_newest() {
    for mut rig in both_shortages(4) {
        let calls = [Immediate, Routine, Routine, Priority].map(|level| rig.call(mlpp(level)));
        for _ in 0..4 {
            rig.call(mlpp(Flash));
        }
        assert_eq!(rig.records.iter().map(|record| record.cic).collect::<Vec<_>>(), [2, 1, 3, 0].map(|at| calls[at]));
        assert!(rig.records.iter().all(|record| record.ending == Ending::Preempted));
    }
}

#[test]
fn t1_619a_7_2_3_3_1_1_the_circuit_to_be_reused_gets_cause_9_and_the_other_cause_8() {
    let mut rig = Rig::circuits(1);
    let victim = rig.call(mlpp(Routine));
    rig.auto_answers = false;
    let call = rig.call(mlpp(Flash));
    let [ieps, higher] = [ieps(), mlpp(FlashOverride)].map(|iam| rig.call(iam));
    assert_eq!([rig.told(victim), rig.sent_on(1)], ["ACM ANM REL(8)", "IAM REL(9)"]);
    rig.say(Side::Succeeding, Message::new(Cic(1), Body::Rlc));
    assert_eq!(rig.sent_on(1), "IAM REL(9) IAM");
    assert_eq!([call, ieps, higher].map(|call| rig.told(call)), ["REL(8)", "ACM(delay)", ""]);
    assert_eq!(rig.last_iam().precedence(), Some(precedence(FlashOverride)), "the reservation is pre-empted too");
}

#[test]
fn t1_619a_7_2_3_3_1_1_a_call_that_gives_up_only_its_bearer_gets_cause_8_both_ways() {
    let mut rig = Rig::new(&[1], |_| {});
    let [victim, call] = [Routine, Flash].map(|level| rig.call(mlpp(level)));
    assert_eq!([rig.told(victim), rig.sent_on(1), rig.sent_on(2)], ["ACM ANM REL(8)", "IAM REL(8)", "IAM"]);
    assert_eq!(rig.last_attributes(), (Some(false), None, Some(6)));
    rig.hang_up(call);
    assert_eq!(rig.record(call).victims, 1);
    rig.gateways[0].real.assert_all_is_free();
}

#[test]
fn t1_619a_6_1_3_3_cause_9_from_a_neighbour_reserves_its_circuit_and_goes_on_as_8() {
    let pre_1994 = decode_leniently(&[1, 0, 0x0C, 2, 0, 2, 0xC6, 0xAD], Variant::Ansi).unwrap();
    for rel in [Message::new(Cic(1), Body::Rel(Cause::PREEMPTION_CIRCUIT_RESERVED)), pre_1994] {
        let mut rig = Rig::new(&[5], |settings| {
            settings.circuits = 1;
            settings.variant = Variant::Ansi;
        });
        let victim = rig.call(mlpp(Routine));
        rig.say(Side::Succeeding, rel);
        let early = rig.call(ordinary());
        rig.wait(seconds(15));
        let late = rig.call(ordinary());
        assert_eq!([victim, early, late].map(|call| rig.told(call)), ["ACM ANM REL(8)", "REL(34)", "ACM ANM"]);
    }
}

#[test]
fn t1_619a_6_1_3_3_a_precedence_call_that_is_blocked_gets_cause_46() {
    for (mut rig, of_routine) in both_shortages(1).into_iter().zip(["REL(34)", "REL(47)"]) {
        let calls = [Flash, Flash, Priority, Routine].map(|level| rig.call(mlpp(level)));
        assert_eq!(calls.map(|call| rig.told(call)), ["ACM ANM", "REL(46)", "REL(46)", of_routine]);
    }
}

#[test]
fn t1_619a_7_1_1_2_1_only_a_call_that_may_look_ahead_spares_a_victim_that_it_could_not_use() {
    for (look_ahead, of_victim) in [
        (LookAhead::Allowed, "ACM ANM"),
        (LookAhead::NotAllowed, "ACM ANM REL(8)"),
        (LookAhead::PathReserved, "ACM ANM REL(8)"),
    ] {
        let mut rig = Rig::circuits(1);
        let victim = rig.call(mlpp(Routine));
        let flash = Precedence { look_ahead, ..precedence(Flash) };
        rig.gateways[0].path = Path::Cut;
        let call = rig.call(ordinary().with(flash));
        rig.wait(seconds(1));
        assert_eq!([rig.told(victim), rig.told(call)], [of_victim, "REL(46)"], "{look_ahead:?}");

        let mut rig = Rig::new(&[1], |settings| settings.circuits = 1);
        let [_, call] = [mlpp(Routine), ordinary().with(flash)].map(|iam| rig.call(iam));
        assert_eq!([rig.sent_on(1), rig.told(call)], ["IAM REL(9) IAM", "ACM ANM"], "one victim gives both");
        assert_eq!(rig.last_iam().precedence(), Some(flash));
    }
}

#[test]
fn a_victim_that_did_not_help_is_the_last() {
    let mut rig = Rig::new(&[3], |_| {});
    let calls = [(); 3].map(|()| rig.call(mlpp(Routine)));
    rig.gateways[0].path = Path::Refusing(bluelight_control::frontend::h248::ErrorCode::INSUFFICIENT_RESOURCES);
    let call = rig.call(mlpp(Flash));
    assert_eq!(
        (calls.map(|call| rig.told(call).contains("REL")), rig.told(call)),
        ([false, false, true], "REL(46)".into())
    );
    rig.gateways[0].path = Path::Open;
    rig.wait(seconds(1));
    assert_eq!(rig.gateways[0].contexts(), 2);
}
