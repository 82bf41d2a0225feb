//! Randomised tests with many calls at once.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_control::frontend::h248::ErrorCode;
use bluelight_fastpath::{CallClass, Share};

use crate::gateway_rig::policy;
use crate::rig::*;

fn any_call(rig: &mut Rig, random: &mut fastrand::Rng) -> Cic {
    let look_ahead = if random.bool() { LookAhead::Allowed } else { LookAhead::NotAllowed };
    let iam = match random.u8(..10) {
        0 => ieps().with(&information("x121:234", random.u8(..6))),
        1 => iam(Category::ORDINARY, "112").with(precedence(MlppLevel::Routine)),
        2 => expecting_cot(ieps()),
        3..7 => ordinary().with(Precedence { look_ahead, ..precedence(MlppLevel::ALL[random.usize(..5)]) }),
        7 => ordinary(),
        _ => return rig.mobile_call(ordinary(), MobileCaller::Network(EmlppLevel::ALL[random.usize(..7)])),
    };
    rig.call(iam)
}

#[test]
fn whatever_happens_each_call_ends_once_and_nothing_is_left_behind() {
    let mut endings = HashSet::new();
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let circuits = random.u32(2..9);
        let mut rig = Rig::new(&[2, 3], |settings| settings.circuits = circuits);
        let mut calls = Vec::new();
        for step in 0..400 {
            let recent = calls.iter().rev().nth(random.usize(..12)).copied().unwrap_or(Cic(0));
            match random.u8(..20) {
                0..8 => calls.push(any_call(&mut rig, &mut random)),
                8..12 => rig.hang_up(recent),
                12 => rig.say(Side::Preceding, Message::new(recent, Body::Cot(random.u8(..2)))),
                13 => rig.say(
                    Side::Succeeding,
                    Message::new(Cic(random.u32(1..=circuits)), Body::Rel(Cause::NORMAL_CLEARING)),
                ),
                14 => {
                    let paths = [Path::Cut, Path::OneWay, Path::Slow, Path::Refusing(ErrorCode::BUSY)];
                    rig.gateways[random.usize(..2)].path = paths.get(random.usize(..8)).copied().unwrap_or(Path::Open);
                }
                15 => rig.auto_answers = random.u8(..4) > 0,
                _ => rig.wait(Duration::from_millis(random.u64(..1500))),
            }
            // No Add stays unanswered for longer than it may be repeated.
            if step % 50 == 49 {
                for gateway in &mut rig.gateways {
                    gateway.path = Path::Open;
                }
                rig.wait(seconds(5));
            }
        }
        rig.auto_answers = true;
        for &call in &calls {
            rig.hang_up(call);
        }
        rig.wait(seconds(20));

        let mut ended: Vec<_> = rig.records.iter().map(|record| record.cic).collect();
        ended.sort();
        assert_eq!(ended, calls, "seed {seed}");
        for record in &rig.records {
            let is_protected = !matches!(record.claim.class, CallClass::Routine(_));
            assert!(!(is_protected && record.ending == Ending::Preempted), "seed {seed}: {record:?}");
            assert!(rig.told(record.cic).matches("ACM").count() <= 1, "seed {seed}: {record:?}");
            endings.insert(format!("{:?}", record.ending));
        }
        for gateway in &rig.gateways {
            gateway.real.assert_all_is_free();
        }
        for circuit in 1..=circuits {
            assert!(!rig.sent_on(circuit).contains("IAM IAM"), "seed {seed}");
        }
        let again: Vec<_> = (0..6).map(|_| rig.call(ordinary())).collect();
        assert_eq!(
            again.iter().filter(|&&call| rig.told(call) == "ACM ANM").count(),
            circuits.min(5) as usize,
            "seed {seed}"
        );
    }
    assert_eq!(endings.len(), 6, "{endings:?}");
}

/// Two gateways of 20 calls, 4 of them reserved. Routine calls offer 400 erlangs, and IEPS calls 3.
#[test]
fn ieps_calls_complete_at_ten_times_capacity_with_one_gateway_dead_midway() {
    let gateway =
        || TestGateway::with(20, Share::percent(30), policy(|gateway| gateway.ets_reserve = Share::percent(20)));
    let mut rig = Rig::with(vec![gateway(), gateway()], |_| {});
    let mut random = fastrand::Rng::with_seed(1);
    let mut hang_ups = BTreeMap::<u32, Vec<Cic>>::new();
    let mut routine_placed = 0;
    let mut ieps_placed = 0;
    for tick in 0..4000 {
        rig.gateways[1].path = if tick < 2000 { Path::Open } else { Path::Cut };
        for (placed, iam, chance, hold) in
            [(&mut routine_placed, ordinary(), 0.5, 800), (&mut ieps_placed, ieps(), 0.05, 60)]
        {
            if random.f64() < chance {
                *placed += 1;
                let call = rig.call(iam);
                hang_ups.entry(tick + hold).or_default().push(call);
            }
        }
        // A caller who is still waiting holds on.
        for call in hang_ups.remove(&tick).unwrap_or_default() {
            if rig.told(call) == "ACM(delay)" {
                hang_ups.entry(tick + 60).or_default().push(call)
            } else {
                rig.hang_up(call)
            }
        }
        rig.wait(Duration::from_millis(100));
    }
    rig.wait(seconds(60));
    for call in hang_ups.into_values().flatten() {
        rig.hang_up(call);
    }
    let completed = |is_ets| {
        let of_class = rig.records.iter().filter(|record| matches!(record.claim.class, CallClass::Ets(_)) == is_ets);
        of_class.filter(|record| record.is_answered).count()
    };
    assert!(ieps_placed > 150 && completed(true) * 100 >= ieps_placed * 99, "{} of {ieps_placed}", completed(true));
    assert!(completed(false) * 10 < routine_placed, "{} of {routine_placed}", completed(false));
}
