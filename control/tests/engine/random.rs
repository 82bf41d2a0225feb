//! Seeded sequences of changes, after each of which the engine's accounts must agree with its calls.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use bluelight_control::GatewaySettings;
use bluelight_control::call::{CallError, CallNumber, Mode};
use bluelight_control::engine::Bookings;
use bluelight_fastpath::{CallClass, Priority};
use fastrand::Rng;

use crate::rig::{ACCESS, AUDIO, CORE, G711, MAX_FLOWS, Rig, g711_at};

const CALLS_PER_LINK: u64 = 12;

fn any_class(random: &mut Rng) -> CallClass {
    let priority = Priority::new(random.u8(..4)).unwrap();
    random.choice([CallClass::Ets(priority), CallClass::Emergency, CallClass::Routine(priority)]).unwrap()
}

fn any_party(random: &mut Rng) -> SocketAddr {
    SocketAddr::from(([10, 0, 0, random.u8(1..)], 2 * random.u16(1000..2000)))
}

fn change(rig: &mut Rig, random: &mut Rng, call: CallNumber) -> Result<CallNumber, CallError> {
    let mut draft = rig.engine.edit(call)?;
    let leg = random.choice(draft.legs()).unwrap().id();
    match random.u8(..5) {
        0 => draft.indicators = any_class(random).into(),
        1 => draft.add_leg(rig.leg(CORE, any_party(random)))?,
        2 => draft.leg_mut(leg).unwrap().stream_or_insert(AUDIO)?.set_remote(g711_at(any_party(random))),
        3 => draft.leg_mut(leg).unwrap().stream_or_insert(AUDIO)?.set_mode(Mode::Inactive),
        _ => assert!(draft.remove_leg(leg).is_some()),
    }
    rig.engine.commit(rig.now(), draft)
}

/// Every leg that holds resources has one stream, so it takes one pair of ports, two flows and the rate of G.711.
fn check_accounts(rig: &Rig) {
    let views = rig.engine.call_numbers().map(|call| rig.engine.view(call).unwrap());
    let legs: Vec<_> = views.filter(|call| !call.is_preempted).flat_map(|call| call.legs).collect();
    for port in [ACCESS, CORE] {
        let on_port = legs.iter().filter(|leg| leg.port == port).count();
        let booked = rig.engine.bookings(port);
        assert_eq!(booked.port_pairs, on_port);
        assert_eq!(booked.ets.bits_per_second() + booked.other.bits_per_second(), on_port as u64 * G711);
        assert!(on_port as u64 <= CALLS_PER_LINK);
    }
    assert_eq!(rig.engine.fast_path().free_flows(), MAX_FLOWS - 2 * legs.len());
    let addresses: BTreeSet<_> = legs.iter().map(|leg| leg.local.unwrap()).collect();
    assert_eq!(addresses.len(), legs.len(), "no two legs share a port");
}

#[test]
fn the_accounts_agree_with_the_calls_after_any_change_or_refusal() {
    for seed in 0..20 {
        let mut random = Rng::with_seed(seed);
        let mut policy = GatewaySettings::default();
        policy.may_preempt = vec![CallClass::Emergency, CallClass::Routine(Priority::new(3).unwrap())];
        let mut rig = Rig::new(CALLS_PER_LINK, policy);
        let mut refusals = 0;
        for _ in 0..300 {
            let calls: BTreeSet<_> = rig.engine.call_numbers().collect();
            let outcome = match (random.u8(..6), random.choice(calls)) {
                (0, Some(call)) => rig.engine.end_call(call).map(|()| call),
                (1..=3, Some(call)) => change(&mut rig, &mut random, call),
                _ => rig.call(any_class(&mut random), any_party(&mut random), any_party(&mut random)),
            };
            refusals += usize::from(matches!(outcome, Err(CallError::Refused(_))));
            check_accounts(&rig);
        }
        assert!(refusals > 0, "seed {seed} never filled a link");

        let calls: Vec<_> = rig.engine.call_numbers().collect();
        for call in calls {
            rig.engine.end_call(call).unwrap();
        }
        assert_eq!([ACCESS, CORE].map(|port| rig.engine.bookings(port)), [Bookings::default(); 2]);
    }
}
