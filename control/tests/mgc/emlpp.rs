//! eMLPP, as TS 22.067 specifies it.

use std::time::Duration;

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::EmlppLevel::*;
use bluelight_control::drill::mgc::*;

use crate::rig::*;

fn at(rig: &mut Rig, level: EmlppLevel) -> Cic {
    rig.mobile_call(ordinary(), MobileCaller::Network(level))
}

/// Makes a call and ends it, and returns its record.
fn record_of(iam: Message, subscription: Option<Subscription>, selected: Option<EmlppLevel>) -> CallRecord {
    let mut rig = Rig::circuits(1);
    let call = rig.mobile_call(iam, MobileCaller::User { subscription, selected });
    rig.hang_up(call);
    rig.record(call).clone()
}

fn up_to_one() -> Option<Subscription> {
    Subscription::new(One, Two).ok()
}

#[test]
fn ts22067_4_a_seven_levels_stand_in_order() {
    let mut rig = Rig::new(&[1], |settings| {
        for service in &mut settings.emlpp.services {
            service.may_preempt = true;
        }
    });
    let mut up = at(&mut rig, Four);
    for (level, priority) in [(Three, 2), (Two, 4), (One, 6), (Zero, 8), (B, 9), (A, 10)] {
        let call = at(&mut rig, level);
        assert_eq!([rig.told(up), rig.told(call)], ["ACM ANM REL(8)", "ACM ANM"], "{level}");
        assert_eq!(rig.last_attributes().2, Some(priority));
        up = call;
    }
}

#[test]
fn ts22067_4_a_levels_a_and_b_cannot_be_subscribed_to() {
    assert_eq!([A, B].map(|level| Subscription::new(level, Four)), [Err(SubscriptionError::Reserved); 2]);
    assert_eq!(record_of(ordinary(), Subscription::new(Zero, Four).ok(), Some(A)).level, Some(Zero));
}

#[test]
fn ts22067_9_a_and_b_become_0_outside_the_area_and_the_others_stay() {
    let mut rig = Rig::circuits(7);
    for (level, outside) in EmlppLevel::ALL.into_iter().zip([0, 0, 0, 1, 2, 3, 4]) {
        at(&mut rig, level);
        assert_eq!(rig.last_iam().precedence(), Some(precedence(MlppLevel::ALL[outside])));
    }
}

#[test]
fn ts22067_4_b_a_caller_without_a_subscription_has_the_networks_default() {
    assert_eq!([None, Some(Zero)].map(|selected| record_of(ordinary(), None, selected).level), [Some(Three); 2]);
}

#[test]
fn ts22067_4_b_a_call_to_a_mobile_has_its_mlpp_level_or_the_default() {
    let mut rig = Rig::new(&[5], |settings| settings.emlpp.mobile_terminated = true);
    for (iam, level) in [(mlpp(MlppLevel::Flash), One), (ordinary(), Three)] {
        let call = rig.call(iam.clone());
        rig.hang_up(call);
        assert_eq!((rig.record(call).level, &rig.last_iam().optional), (Some(level), &iam.optional));
    }
}

#[test]
fn ts22067_4_c_a_call_waits_no_longer_than_its_set_up_class_allows() {
    for (level, limit) in [(A, 2), (B, 5), (Zero, 5), (One, 10), (Four, 10)] {
        for mut rig in [Rig::circuits(1), Rig::new(&[1], |_| {})] {
            at(&mut rig, A);
            let call = at(&mut rig, level);
            rig.wait(seconds(limit) - Duration::from_millis(1));
            assert_eq!(rig.told(call), "");
            rig.wait(Duration::from_millis(1));
            assert_eq!(rig.record(call).set_up_limit, Some(seconds(limit)));
        }
    }
}

#[test]
fn ts22067_4_e_a_level_without_the_right_to_preempt_only_queues() {
    for mut rig in [Rig::circuits(1), Rig::new(&[1], |_| {})] {
        let [up, lower, higher] = [Four, Three, Two].map(|level| at(&mut rig, level));
        rig.wait(seconds(4));
        assert_eq!([up, lower, higher].map(|call| rig.told(call)), ["ACM ANM", "", ""]);
        rig.hang_up(up);
        assert_eq!([lower, higher].map(|call| rig.told(call)), ["", "ACM ANM"]);
        rig.wait(seconds(60));
        assert_eq!([lower, higher].map(|call| rig.told(call)), ["REL(46)", "ACM ANM"]);
    }
}

#[test]
fn ts22067_4_e_a_call_can_be_preempted_before_it_is_set_up() {
    let mut rig = Rig::circuits(1);
    rig.gateways[0].path = Path::Slow;
    let victim = at(&mut rig, Four);
    rig.gateways[0].path = Path::Open;
    let call = at(&mut rig, One);
    rig.wait(seconds(5));
    assert_eq!([rig.told(victim), rig.told(call), rig.sent_on(1)], ["REL(8)", "ACM ANM", "IAM"]);
    assert_eq!(rig.gateways[0].contexts(), 1);
}

#[test]
fn ts22067_4_f_an_emergency_call_is_never_preempted() {
    for mut rig in [Rig::circuits(2), Rig::new(&[2], |_| {})] {
        let sos = || iam(Category::ORDINARY, "112");
        let calls =
            [rig.mobile_call(sos(), MobileCaller::Network(Four)), rig.call(sos().with(precedence(MlppLevel::Routine)))];
        let call = at(&mut rig, A);
        rig.wait(seconds(2));
        assert_eq!((calls.map(|call| rig.told(call) == "ACM ANM"), rig.told(call)), ([true; 2], "REL(46)".into()));
    }
}

#[test]
fn ts22067_4_g_the_operator_allots_class_and_preemption_to_each_level() {
    let mut rig = Rig::new(&[1], |settings| {
        let service = &mut settings.emlpp.services[Zero as usize];
        service.may_preempt = false;
        service.set_up = SetUpClass::Fast;
    });
    let [up, call] = [Four, Zero].map(|level| at(&mut rig, level));
    rig.wait(seconds(2));
    assert_eq!([rig.told(up), rig.told(call)], ["ACM ANM", "REL(46)"]);
}

#[test]
fn ts22067_5_1_an_emergency_call_has_its_own_level_whatever_the_subscription() {
    let record = record_of(iam(Category::ORDINARY, "112"), None, None);
    assert_eq!((record.level, record.claim.name.as_deref()), (Some(Zero), Some("sos")));
}

#[test]
fn ts22067_5_3_a_default_above_the_maximum_is_rejected() {
    assert_eq!(Subscription::new(Two, One), Err(SubscriptionError::DefaultAboveMaximum));
}

#[test]
fn ts22067_5_8_a_call_has_the_selected_level_or_the_default_and_at_most_the_maximum() {
    for (selected, level) in [(None, Two), (Some(Four), Four), (Some(One), One), (Some(Zero), One)] {
        assert_eq!(record_of(ordinary(), up_to_one(), selected).level, Some(level));
    }
    let claimed_in_the_iam = record_of(mlpp(MlppLevel::FlashOverride), up_to_one(), None);
    assert_eq!(claimed_in_the_iam.claim.name.as_deref(), Some("emlpp.2"));
}

#[test]
fn ts22067_5_9_the_lowest_call_is_released_and_told_why() {
    let mut rig = Rig::circuits(3);
    let calls = [Two, Four, Three].map(|level| at(&mut rig, level));
    at(&mut rig, One);
    assert_eq!(calls.map(|call| rig.told(call)), ["ACM ANM", "ACM ANM REL(8)", "ACM ANM"]);
}

#[test]
fn ts22067_5_9_a_level_never_changes_during_a_call() {
    let mut rig = Rig::circuits(1);
    let call = at(&mut rig, Four);
    let mut again = mlpp(MlppLevel::FlashOverride);
    again.cic = call;
    rig.node.handle_mobile_call(rig.now, again.clone(), MobileCaller::Network(A));
    rig.say(Side::Preceding, again);
    assert_eq!(rig.gateways[0].adds.len(), 1);
    at(&mut rig, One);
    assert_eq!((rig.record(call).level, rig.record(call).ending), (Some(Four), Ending::Preempted));
}

#[test]
fn ts22067_5_11_the_record_has_the_level_used_and_the_one_asked_for() {
    let record = record_of(ordinary(), up_to_one(), Some(Zero));
    assert_eq!((record.level, record.selected, record.claim.name.as_deref()), (Some(One), Some(Zero), Some("emlpp.1")));
}
