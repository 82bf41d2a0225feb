//! The life of single calls, and the errors and events on the way.

use std::time::Duration;

use bluelight_control::GatewaySettings;
use bluelight_control::call::{CallError, Mode, Refusal, ScarceResource};
use bluelight_control::engine::{Bookings, Event};
use bluelight_control::sdp::{Description, SdpError};
use bluelight_fastpath::{CallClass, Dscp, PortId, Priority, Share};

use crate::rig::{ACCESS, AUDIO, CORE, Forwarded, G711, MAX_FLOWS, Rig, address, g711_at};

const ROUTINE: CallClass = CallClass::Routine(Priority::LOWEST);
const ETS: CallClass = CallClass::Ets(Priority::HIGHEST);
const CALLER: &str = "192.0.2.50:5000";
const CALLEE: &str = "198.51.100.60:6000";

#[test]
fn a_call_is_made_changed_and_ended() {
    let mut rig = Rig::new(10, GatewaySettings::default());
    let caller = address(CALLER);
    let callee = address(CALLEE);

    let call = rig.call(ROUTINE, caller, callee).unwrap();
    let [towards_caller, towards_callee] = rig.local_addresses(call)[..] else { panic!("a leg has no port") };
    let relayed = Forwarded { source: towards_callee, destination: callee, dscp: Dscp::EF };
    assert_eq!(rig.send(ACCESS, caller, towards_caller), Some(relayed));
    assert_eq!(rig.engine.bookings(CORE).other.bits_per_second(), G711);
    let offer = rig.engine.call(call).unwrap().legs()[1].stream(AUDIO).unwrap().local_sdp().unwrap();
    assert_eq!(offer, "v=0\nc=IN IP4 198.51.100.1\nm=audio 10000 RTP/AVP 0\n");

    // The call becomes ETS, and the callee moves.
    let moved = address("198.51.100.61:7000");
    let mut draft = rig.engine.edit(call).unwrap();
    let callee_leg = draft.legs()[1].id();
    draft.indicators = ETS.into();
    draft.leg_mut(callee_leg).unwrap().stream_or_insert(AUDIO).unwrap().set_remote(g711_at(moved));
    assert_eq!(rig.engine.commit(rig.now(), draft), Ok(call));
    let relayed = Forwarded { source: towards_callee, destination: moved, dscp: Dscp::VOICE_ADMIT };
    assert_eq!(rig.send(ACCESS, caller, towards_caller), Some(relayed));
    assert_eq!(rig.engine.bookings(CORE).ets.bits_per_second(), G711);
    assert_eq!(rig.engine.view(call).unwrap().counters.packets, 2, "the flow outlives the change");

    // The callee is put on hold.
    let mut draft = rig.engine.edit(call).unwrap();
    draft.leg_mut(callee_leg).unwrap().stream_or_insert(AUDIO).unwrap().set_mode(Mode::ReceiveOnly);
    rig.engine.commit(rig.now(), draft).unwrap();
    assert_eq!(rig.send(ACCESS, caller, towards_caller), None);
    assert_eq!(rig.send(CORE, moved, towards_callee).map(|packet| packet.destination), Some(caller));

    assert_eq!(rig.engine.end_call(call), Ok(()));
    assert_eq!(rig.send(CORE, moved, towards_callee), None);
    assert_eq!(rig.engine.bookings(CORE), Bookings::default());
    assert_eq!(rig.engine.fast_path().free_flows(), MAX_FLOWS);
    assert_eq!(rig.engine.end_call(call), Err(CallError::UnknownCall(call)));
}

#[test]
fn a_refusal_names_the_resource_and_leaves_nothing_behind() {
    let mut policy = GatewaySettings::default();
    policy.ets_reserve = Share::percent(0);
    let mut rig = Rig::new(1, policy);
    rig.call(ROUTINE, address(CALLER), address(CALLEE)).unwrap();
    let booked = rig.engine.bookings(ACCESS);

    let refusal = Refusal::Exhausted(ScarceResource::Bandwidth("access".into()));
    assert_eq!(rig.call(ROUTINE, address(CALLER), address(CALLEE)), Err(CallError::Refused(refusal)));
    assert_eq!(rig.engine.bookings(ACCESS), booked);
    assert_eq!(rig.engine.call_count(), 1);
    assert_eq!(rig.engine.call_counts(ROUTINE).refused, 1);
}

#[test]
fn a_preempted_call_is_reported_and_ends_by_itself() {
    let mut policy = GatewaySettings::default();
    policy.ets_reserve = Share::percent(0);
    policy.may_preempt = vec![CallClass::Emergency];
    let mut rig = Rig::new(1, policy);
    let victim = rig.call(ROUTINE, address(CALLER), address(CALLEE)).unwrap();
    rig.call(CallClass::Emergency, address(CALLER), address(CALLEE)).unwrap();

    assert!(matches!(rig.engine.poll_event(), Some(Event::Preempted(call)) if call.number() == victim));
    assert!(rig.engine.poll_event().is_none());
    assert_eq!(rig.engine.edit(victim).unwrap_err(), CallError::Preempted);
    let copy = rig.engine.call(victim).unwrap().clone();
    assert_eq!(rig.engine.commit(rig.now(), copy), Err(CallError::Preempted));
    rig.engine.poll(rig.now() + Duration::from_secs(59));
    assert!(rig.engine.view(victim).unwrap().is_preempted);
    rig.engine.poll(rig.now() + Duration::from_secs(60));
    assert!(rig.engine.call(victim).is_none());
}

#[test]
fn a_draft_of_an_older_state_is_refused() {
    let mut rig = Rig::new(10, GatewaySettings::default());
    let mut unused = rig.engine.new_call().unwrap();
    unused.add_leg(rig.leg(ACCESS, address(CALLER))).unwrap();
    let call = rig.call(ROUTINE, address(CALLER), address(CALLEE)).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), unused.clone()), Err(CallError::StaleDraft), "it has the same number");

    let first = rig.engine.edit(call).unwrap();
    let second = first.clone();
    rig.engine.commit(rig.now(), first).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), second), Err(CallError::StaleDraft));

    let late = rig.engine.edit(call).unwrap();
    rig.engine.end_call(call).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), late), Err(CallError::UnknownCall(call)));
    assert_eq!(rig.engine.commit(rig.now(), unused), Err(CallError::StaleDraft), "its number has been used");
}

#[test]
fn a_draft_with_parts_copied_from_elsewhere_is_refused() {
    let mut rig = Rig::new(10, GatewaySettings::default());
    let call = rig.call(ROUTINE, address(CALLER), address(CALLEE)).unwrap();
    let original = rig.engine.edit(call).unwrap();
    let [access, core] = original.legs() else { panic!("the call has two legs") };
    let access_audio = access.stream(AUDIO).unwrap();

    let mut stream_twice = original.clone();
    *stream_twice.leg_mut(access.id()).unwrap().stream_or_insert(2).unwrap() = access_audio.clone();
    let mut stream_of_another_port = original.clone();
    *stream_of_another_port.leg_mut(core.id()).unwrap().stream_or_insert(AUDIO).unwrap() = access_audio.clone();
    let mut leg_twice = original.clone();
    *leg_twice.leg_mut(core.id()).unwrap() = access.clone();

    for draft in [stream_twice, stream_of_another_port, leg_twice] {
        assert_eq!(rig.engine.commit(rig.now(), draft), Err(CallError::MalformedDraft));
    }
    assert_eq!(rig.engine.commit(rig.now(), original), Ok(call));
}

#[test]
fn what_no_flow_could_carry_gets_a_typed_error() {
    let mut rig = Rig::new(10, GatewaySettings::default());
    assert_eq!(rig.engine.new_leg(rig.now(), PortId(2)).unwrap_err(), CallError::UnknownPort(PortId(2)));
    assert!(matches!(Description::parse("m=audio 9 TCP/MSRP *"), Err(SdpError::UnsupportedTransport { .. })));

    let mut leg = rig.leg(ACCESS, address(CALLER));
    let foreign = rig.engine.set_local(&mut leg, AUDIO, g711_at(address("10.0.0.1:4000")));
    assert!(matches!(foreign, Err(CallError::AddressNotInRealm { .. })), "{foreign:?}");

    let ipv6 = Description::parse("c=IN IP6 2001:db8::1\nm=audio 4000 RTP/AVP 0").unwrap();
    leg.stream_or_insert(AUDIO).unwrap().set_remote(ipv6);
    let mut draft = rig.engine.new_call().unwrap();
    draft.add_leg(leg).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), draft), Err(CallError::MixedFamilies));

    let call = rig.call(ROUTINE, address(CALLER), address(CALLEE)).unwrap();
    let mut thief = rig.engine.new_call().unwrap();
    thief.add_leg(rig.engine.call(call).unwrap().legs()[0].clone()).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), thief), Err(CallError::LegInUse));

    let mut conference = rig.engine.edit(call).unwrap();
    conference.add_leg(rig.leg(CORE, address("198.51.100.62:6000"))).unwrap();
    assert_eq!(rig.engine.commit(rig.now(), conference), Err(CallError::NeedsCopies));
}
