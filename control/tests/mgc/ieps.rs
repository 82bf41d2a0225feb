//! IEPS, as Q.1902.4 Amendment 3 specifies it, except for polling.
//! Clauses 7.2.3.3 to 7.2.7.3 repeat 7.2.2.3 for the other roles.

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_fastpath::CallClass;

use crate::gateway_rig::{ACCESS, G711};
use crate::rig::*;

const DEFAULT_ETS: (Option<bool>, Option<bool>, Option<u16>) = (Some(true), None, Some(11));

fn outgoing() -> Role {
    Role::Outgoing { origin: "x121:234".parse().ok(), default_level: IepsLevel::USUAL }
}

fn incoming() -> Role {
    let levels = [1, 3].map(|level| IepsLevel::new(level).unwrap()).into();
    Role::Incoming(vec![Agreement { origin: "x121:310".parse().unwrap(), levels }])
}

fn in_role(role: Role) -> Rig {
    Rig::new(&[10], |settings| settings.role = role)
}

/// Runs `test` in each role.
fn in_every_role(change: fn(&mut NodeSettings), test: fn(Rig)) {
    for role in [outgoing(), Role::Intermediate, incoming()] {
        test(Rig::new(&[10], |settings| {
            settings.role = role;
            change(settings)
        }));
    }
}

#[track_caller]
fn assert_only_exempt_calls_pass(rig: &mut Rig) {
    let calls = [ordinary(), ieps(), iam(Category::ORDINARY, "112")].map(|iam| rig.call(iam));
    assert_eq!(calls.map(|call| rig.told(call)), ["REL(42)", "ACM ANM", "ACM ANM"]);
}

#[test]
fn q1902_4_7_2_2_3_i_ieps_is_exempt_from_call_gapping() {
    in_every_role(
        |settings| settings.gap = seconds(2),
        |mut rig| {
            rig.call(ordinary());
            rig.wait(seconds(1));
            assert_only_exempt_calls_pass(&mut rig);
            rig.wait(seconds(1));
            let after_the_gap = rig.call(ordinary());
            assert_eq!(rig.told(after_the_gap), "ACM ANM");
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_i_ieps_is_exempt_from_the_hard_to_reach_list() {
    in_every_role(
        |settings| settings.hard_to_reach = vec!["555".into()],
        |mut rig| {
            assert_only_exempt_calls_pass(&mut rig);
            let elsewhere = rig.call(iam(Category::ORDINARY, "5560100"));
            assert_eq!(rig.told(elsewhere), "ACM ANM");
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_i_ieps_is_exempt_from_automatic_congestion_control() {
    in_every_role(
        |_| {},
        |mut rig| {
            rig.call(ordinary());
            let level = Parameter { code: Parameter::CONGESTION_LEVEL, value: vec![2] };
            rig.say(Side::Succeeding, Message::new(Cic(1), Body::Rel(Cause::CONGESTION)).with(level));
            assert!(rig.signals.iter().all(|(_, message)| message.parameter(Parameter::CONGESTION_LEVEL).is_none()));
            assert_only_exempt_calls_pass(&mut rig);
            rig.wait(seconds(5));
            let later = rig.call(ordinary());
            assert_eq!(rig.told(later), "ACM ANM");
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_i_ieps_is_exempt_from_a_gateways_load_reduction() {
    in_every_role(
        |_| {},
        |mut rig| {
            rig.gateways[0].real.gateway.set_load_reduction(100);
            rig.settle();
            assert_only_exempt_calls_pass(&mut rig);
            rig.gateways[0].real.gateway.set_load_reduction(25);
            rig.settle();
            let calls = [(); 8].map(|()| rig.call(ordinary()));
            assert_eq!(calls.iter().filter(|&&call| rig.told(call) == "REL(42)").count(), 2);
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_ii_codec_negotiation_is_terminated_and_the_call_proceeds() {
    in_every_role(
        |_| {},
        |mut rig| {
            let mut offer = offer_of_codecs();
            let connect_forward = [1, 0x82, 0x80, 2];
            offer.value.extend(connect_forward);
            rig.call(ordinary().with(offer.clone()));
            assert_eq!(rig.last_iam().optional, [offer.clone()]);

            let call = rig.call(ieps().with(offer));
            let transport =
                |message: &Message| message.parameter(Parameter::APPLICATION_TRANSPORT).unwrap()[5..].to_vec();
            assert_eq!((rig.told(call), transport(rig.last_iam())), ("APM ACM ANM".into(), connect_forward.into()));
            let (_, apm) = rig.signals.iter().find(|(_, message)| message.body == Body::Apm).unwrap();
            let selected_g711 = [1, 0x82, 0x80, 0x0A, 5, 0x83, 0x80, 1, 1];
            assert_eq!(transport(apm), selected_g711);
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_iii_ieps_queues_for_a_circuit_ahead_of_other_calls() {
    in_every_role(
        |settings| settings.circuits = 1,
        |mut rig| {
            let [up, emergency, first, second] =
                [ordinary(), iam(Category::ORDINARY, "112"), ieps(), ieps()].map(|iam| rig.call(iam));
            rig.wait(seconds(3));
            rig.hang_up(up);
            let newcomer = rig.call(ordinary());
            let told = [first, second, emergency, newcomer].map(|call| rig.told(call));
            assert_eq!(told, ["ACM(delay) CPG ANM", "ACM(delay)", "", "REL(34)"]);
            rig.hang_up(first);
            assert_eq!((rig.record(first).set_up, rig.told(second)), (Some(seconds(3)), "ACM(delay) CPG ANM".into()));
        },
    );
}

#[test]
fn q1902_4_7_2_2_3_iii_the_queue_is_in_order_of_level_and_has_an_end() {
    let mut rig = Rig::circuits(1);
    let up = rig.call(mlpp(MlppLevel::Routine));
    let flash = |level| ieps().with(&information("x121:234", level)).with(precedence(MlppLevel::Flash));
    let [low, high] = [3, 0].map(|level| rig.call(flash(level)));
    assert_eq!(rig.told(up), "ACM ANM", "IEPS pre-empts nobody");
    rig.hang_up(up);
    rig.wait(seconds(29));
    assert_eq!([rig.told(low), rig.told(high)], ["ACM(delay)", "ACM(delay) CPG ANM"]);
    rig.wait(seconds(1));
    assert_eq!([rig.told(low), rig.told(high)], ["ACM(delay) REL(34)", "ACM(delay) CPG ANM"]);
}

#[test]
fn q1902_4_7_2_2_3_iv_the_early_acm_has_no_indication_and_is_optional() {
    let mut rig = Rig::circuits(1);
    let [_, call] = [ordinary(), ieps()].map(|iam| rig.call(iam));
    let acm = &rig.signals.last().unwrap().1;
    assert_eq!((acm.cic, &acm.body, acm.parameter(0x2C)), (call, &Body::Acm([0x00, 0x04]), Some(&[0x84][..])));

    let mut rig = Rig::new(&[10], |settings| {
        settings.circuits = 1;
        settings.early_acm = false;
    });
    let [up, call] = [ordinary(), ieps()].map(|iam| rig.call(iam));
    rig.hang_up(up);
    assert_eq!(rig.told(call), "ACM ANM");
}

#[test]
fn q1902_4_7_2_2_3_iv_the_early_acm_waits_for_an_expected_cot() {
    in_every_role(
        |settings| settings.circuits = 1,
        |mut rig| {
            let [up, call, broken] =
                [ordinary(), expecting_cot(ieps()), expecting_cot(ieps())].map(|iam| rig.call(iam));
            rig.wait(seconds(2));
            assert_eq!(rig.told(call), "");
            rig.say(Side::Preceding, Message::new(call, Body::Cot(1)));
            rig.say(Side::Preceding, Message::new(broken, Body::Cot(0)));
            assert_eq!([rig.told(call), rig.told(broken)], ["ACM(delay)", "REL(41)"]);
            rig.hang_up(up);
            assert!(!fixed(rig.last_iam()).expects_cot());
        },
    );
}

#[test]
fn a_cot_that_is_still_to_come_follows_the_iam() {
    let mut rig = Rig::circuits(1);
    let call = rig.call(expecting_cot(ieps()));
    assert!(fixed(rig.last_iam()).expects_cot());
    rig.say(Side::Preceding, Message::new(call, Body::Cot(1)));
    assert_eq!([rig.sent_on(1), rig.told(call)], ["IAM COT", "ACM ANM"]);
}

#[test]
fn q1902_4_7_2_4_3_i_an_outgoing_gateway_marks_a_national_priority_call_as_ieps() {
    let mut rig = Rig::new(&[10], |settings| {
        settings.role = outgoing();
        settings.priorities.set("cpc.226", CallClass::Ets(priority(12)));
    });
    rig.call(iam(Category(0xE2), "5550100"));
    assert_eq!((fixed(rig.last_iam()).category, rig.last_attributes()), (Category::IEPS, (Some(true), None, Some(12))));
}

#[test]
fn q1902_4_7_4_the_gateway_gets_the_ieps_indicator_and_not_the_emergency_one() {
    let mut rig = Rig::circuits(9);
    rig.call(iam(Category::IEPS, "112"));
    assert_eq!(rig.last_attributes(), DEFAULT_ETS);
    rig.call(iam(Category::ORDINARY, "112"));
    assert_eq!(rig.last_attributes(), (None, Some(true), None));
    let booked = rig.gateways[0].real.gateway.bookings(ACCESS);
    assert_eq!([booked.ets, booked.other].map(|rate| rate.bits_per_second()), [G711; 2]);
}

#[test]
fn q1902_4_8_23_1_an_outgoing_gateway_adds_its_origin_and_the_national_level() {
    let mut rig = in_role(outgoing());
    for (iam, level) in [(ieps(), 4), (ieps().with(&information("x121:001", 1)), 1)] {
        rig.call(iam);
        assert_eq!(rig.last_iam().optional, [(&information("x121:234", level)).into()]);
    }
    rig.call(ordinary());
    assert_eq!(rig.last_iam().optional, []);

    let mut rig = in_role(Role::Outgoing { origin: None, default_level: IepsLevel::USUAL });
    rig.call(ieps().with(&information("x121:001", 1)));
    assert_eq!((rig.last_iam().optional.len(), rig.last_attributes().2), (0, Some(14)));
}

#[test]
fn q1902_4_8_23_2_an_intermediate_node_passes_the_parameter_on() {
    let mut rig = in_role(Role::Intermediate);
    let received = ieps().with(&information("e164:88216", 2));
    rig.call(received.clone());
    assert_eq!((&rig.last_iam().body, &rig.last_iam().optional), (&received.body, &received.optional));
    assert_eq!(rig.last_attributes(), (Some(true), None, Some(13)));
}

#[test]
fn q1902_4_8_23_2_the_parameter_earns_nothing_without_the_category() {
    in_every_role(
        |settings| settings.circuits = 1,
        |mut rig| {
            let [_, second] = [(); 2].map(|()| rig.call(ordinary().with(&information("x121:310", 0))));
            assert_eq!((rig.last_attributes(), rig.told(second)), ((Some(false), None, Some(0)), "REL(34)".into()));
            assert_eq!(fixed(rig.last_iam()).category, Category::ORDINARY);
        },
    );
}

#[test]
fn q1902_4_8_23_3_an_incoming_gateway_maps_the_level_by_agreement() {
    let mut rig = in_role(incoming());
    for (theirs, ours, priority) in [(0, 1, 14), (1, 3, 12)] {
        rig.call(ieps().with(&information("x121:310", theirs)));
        assert_eq!(rig.last_iam().ieps_information(), Some(information("x121:310", ours)));
        assert_eq!(rig.last_attributes(), (Some(true), None, Some(priority)));
    }
}

#[test]
fn q1902_4_8_23_3_a_level_that_is_missing_or_not_agreed_gives_the_default() {
    let mut rig = in_role(incoming());
    let damaged = Parameter { code: Parameter::IEPS_INFORMATION, value: vec![0x8A] };
    let [other_country, other_level] =
        [("x121:234", 0), ("x121:310", 2)].map(|(origin, level)| information(origin, level));
    for iam in [ieps(), ieps().with(&other_country), ieps().with(&other_level), ieps().with(damaged)] {
        let call = rig.call(iam);
        assert_eq!((rig.told(call), rig.last_attributes()), ("ACM ANM".into(), DEFAULT_ETS));
        assert_eq!((fixed(rig.last_iam()).category, rig.last_iam().optional.len()), (Category::IEPS, 0));
    }
}
