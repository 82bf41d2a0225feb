//! Looking at calls, and changing the policy under them.

use bluelight_control::GatewaySettings;
use bluelight_control::frontend::h248::ContextId;
use bluelight_fastpath::{CallClass, Priority, Share};

use crate::rig::*;

const CLASSES: [CallClass; 3] =
    [CallClass::Ets(Priority::LOWEST), CallClass::Emergency, CallClass::Routine(Priority::LOWEST)];

#[test]
fn a_call_is_seen_with_its_ends_and_its_packets() {
    let mut rig = Rig::relay();
    let call = rig.call("EG,", "");
    rig.reaches(CALLER, call.ends[0]).unwrap();
    assert_eq!(rig.gateway.context_ids(), [ContextId(call.context)]);
    let view = rig.gateway.call(ContextId(call.context)).unwrap();
    assert_eq!((view.class, view.counters.packets), (CallClass::Emergency, 1));
    let ends: Vec<_> = view.legs.iter().map(|leg| [leg.local.unwrap(), leg.remote.unwrap()]).collect();
    assert_eq!(ends, [[call.ends[0], at(CALLER)], [call.ends[1], at(CALLEE)]]);
    assert!(rig.gateway.call(ContextId(call.context + 1)).is_none());
}

#[test]
fn the_counts_by_class_stay_true_through_random_changes() {
    let preempting = policy(|settings| settings.may_preempt = vec![CallClass::Emergency]);
    let mut rig = Rig::inline(20, preempting);
    let mut random = fastrand::Rng::with_seed(1);
    for n in 0..600 {
        let attributes = ["IEPS=ON,", "IEPS=OFF,", "EG,", ""][random.usize(..4)];
        let context = random.u32(1..=n / 3 + 1);
        match random.u8(..3) {
            0 => rig.inline_call(n, attributes, ""),
            1 => rig.ask(&format!("C={context}{{{attributes}MF=*}}")),
            _ => rig.ask(&format!("C={context}{{S=*}}")),
        };
        let calls: Vec<_> = rig.gateway.context_ids().into_iter().flat_map(|id| rig.gateway.call(id)).collect();
        for class in CLASSES {
            let listed =
                calls.iter().filter(|call| std::mem::discriminant(&call.class) == std::mem::discriminant(&class));
            assert_eq!(rig.gateway.call_counts(class).up, listed.count() as u64);
        }
    }
    let routine = rig.gateway.call_counts(CLASSES[2]);
    assert!(routine.admitted > 0 && routine.refused > 0 && routine.preempted > 0, "{routine:?}");
}

#[test]
fn a_new_share_governs_admission_and_ends_no_call() {
    let mut rig = Rig::inline(10, GatewaySettings::default());
    let mut next = 0..;
    let mut admitted = |rig: &mut Rig, percent| {
        rig.gateway.fast_path_mut().set_shares(Share::percent(percent), Share::percent(5));
        rig.gateway.reconfigure(&GatewaySettings::default());
        next.by_ref().take(10).filter(|&n| rig.inline_call(n, "IEPS=ON,", "").error() == 0).count()
    };
    assert_eq!([30, 50, 10].map(|percent| admitted(&mut rig, percent)), [3, 2, 0]);
    assert_eq!(rig.gateway.contexts(), 5);
}

#[test]
fn new_settings_never_move_a_call_to_another_class() {
    let mut rig = Rig::relay();
    let call = rig.call("PR=9,", "");
    rig.gateway.reconfigure(&policy(|settings| settings.ets_priorities = vec![Priority::new(9).unwrap()]));
    rig.ok(&format!("C={}{{S=*}}", call.context));
    rig.assert_all_is_free();
}
