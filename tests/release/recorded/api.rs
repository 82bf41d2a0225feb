//! The public Rust interface of the last release. If this does not compile, a change has broken that interface.
//!
//! Written by `scripts/record-release`. Do not edit it: keep the old item, in the library's `compat` module.
#![cfg_attr(rustfmt, rustfmt::skip)]
#![allow(clippy::all, dead_code, deprecated, irrefutable_let_patterns, unsafe_code, unused)]

use std::marker::PhantomData;

use {bluelight_bindings as bindings, bluelight_control as control, bluelight_fastpath as fastpath};

#[cfg(feature = "dpdk")] use bindings::Capabilities as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin(this: &bindings::Capabilities) { if let bindings::Capabilities { driver, mac, max_queues, max_mtu, socket, has_rss, .. } = this { let _: *const String = driver; let _: *const [u8; 6] = mac; let _: *const u16 = max_queues; let _: *const u16 = max_mtu; let _: *const Option<u16> = socket; let _: *const bool = has_rss; } } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Capabilities: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

#[cfg(feature = "dpdk")] use bindings::Eal as _;
#[cfg(feature = "dpdk")] const _: fn(&[String]) -> Result<bindings::Eal, bindings::Error> = <bindings::Eal>::start;
#[cfg(feature = "dpdk")] const _: fn(bindings::Eal) -> bool = <bindings::Eal>::register_thread;
#[cfg(feature = "dpdk")] const _: fn(bindings::Eal, &str) -> Result<(), bindings::Error> = <bindings::Eal>::add_device;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Eal: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

#[cfg(feature = "dpdk")] use bindings::Error as _;
#[cfg(feature = "dpdk")] const _: fn(&bindings::Error) -> std::io::ErrorKind = <bindings::Error>::kind;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Error: Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

#[cfg(feature = "dpdk")] use bindings::Mbuf as _;
#[cfg(feature = "dpdk")] const _: for<'this> fn(&'this bindings::Mbuf) -> &'this [u8] = <bindings::Mbuf>::bytes;
#[cfg(feature = "dpdk")] const _: for<'this> fn(&'this mut bindings::Mbuf) -> &'this mut [u8] = <bindings::Mbuf>::bytes_mut;
#[cfg(feature = "dpdk")] const _: fn(&bindings::Mbuf) -> *const u8 = <bindings::Mbuf>::address;
#[cfg(feature = "dpdk")] const _: fn(&bindings::Mbuf) -> usize = <bindings::Mbuf>::length;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::Mbuf, isize, usize) -> bool = <bindings::Mbuf>::reframe;
#[cfg(feature = "dpdk")] const _: () = { fn pin<const N: usize>(a0: &mut arrayvec::ArrayVec<bindings::Mbuf, N>) { <bindings::Mbuf>::discard_all(a0) } };
#[cfg(feature = "dpdk")] const _: () = { fn pin<const N: usize>(a0: &mut arrayvec::ArrayVec<bindings::Mbuf, N>) { <bindings::Mbuf>::free_all(a0) } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Mbuf: Send + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::Mempool as _;
#[cfg(feature = "dpdk")] const _: fn(bindings::Eal, u32, u32, u16, Option<u16>) -> Result<bindings::Mempool, bindings::Error> = <bindings::Mempool>::new;
#[cfg(feature = "dpdk")] const _: () = { fn pin<const N: usize>(a0: bindings::Mempool, a1: &mut arrayvec::ArrayVec<bindings::Mbuf, N>, a2: usize) -> bool { <bindings::Mempool>::fill(a0, a1, a2) } };
#[cfg(feature = "dpdk")] const _: fn(bindings::Mempool, &[u8]) -> Option<bindings::Mbuf> = <bindings::Mempool>::copy;
#[cfg(feature = "dpdk")] const _: fn(bindings::Mempool) -> usize = <bindings::Mempool>::in_use;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Mempool: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

#[cfg(feature = "dpdk")] use bindings::Port as _;
#[cfg(feature = "dpdk")] const _: fn(bindings::Eal, &str) -> Result<bindings::Port, bindings::Error> = <bindings::Port>::claim;
#[cfg(feature = "dpdk")] const _: for<'this> fn(&'this bindings::Port) -> &'this bindings::Capabilities = <bindings::Port>::capabilities;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::Port, u16, u16, bool) -> Result<(), bindings::Error> = <bindings::Port>::configure;
#[cfg(feature = "dpdk")] const _: () = { fn pin(a0: bindings::Port, a1: impl FnMut(u16) -> bindings::QueuePlan) -> Result<(bindings::RunningPort, Vec<(bindings::ReceiveQueue, bindings::TransmitQueue)>), bindings::Error> { <bindings::Port>::start(a0, a1) } };
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::Port) -> bool = <bindings::Port>::has_rules;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Port: Send + Sync + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::QueuePlan as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin(this: &bindings::QueuePlan) { if let bindings::QueuePlan { pool, receive_ring, transmit_ring } = this { let _: *const bindings::Mempool = pool; let _: *const u16 = receive_ring; let _: *const u16 = transmit_ring; } } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::QueuePlan: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

#[cfg(feature = "dpdk")] use bindings::ReceiveQueue as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin<const N: usize>(a0: &mut bindings::ReceiveQueue, a1: &mut arrayvec::ArrayVec<bindings::Mbuf, N>) -> usize { <bindings::ReceiveQueue>::receive(a0, a1) } };
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::ReceiveQueue) -> Option<bool> = <bindings::ReceiveQueue>::is_half_full;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::ReceiveQueue: Send + Sync + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::Rule as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Rule: Send + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::RunningPort as _;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::RunningPort) -> Result<(), bindings::Error> = <bindings::RunningPort>::receive_all;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::RunningPort) -> Result<(), bindings::Error> = <bindings::RunningPort>::receive_multicast;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::RunningPort, u16) -> Result<(), bindings::Error> = <bindings::RunningPort>::spread_over;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::RunningPort) -> bindings::Status = <bindings::RunningPort>::status;
#[cfg(feature = "dpdk")] const _: fn(&mut bindings::RunningPort, &bindings::UdpMatch, u16) -> Result<bindings::Rule, bindings::Error> = <bindings::RunningPort>::steer;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::RunningPort: Send + Sync + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::Status as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin(this: &bindings::Status) { if let bindings::Status { missed, no_buffer, receive_errors, transmit_errors, mbit, up, .. } = this { let _: *const u64 = missed; let _: *const u64 = no_buffer; let _: *const u64 = receive_errors; let _: *const u64 = transmit_errors; let _: *const u32 = mbit; let _: *const bool = up; } } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::Status: Clone + Copy + Default + Send + Sync + Unpin + std::fmt::Debug {} };

#[cfg(feature = "dpdk")] use bindings::TransmitQueue as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin<const N: usize>(a0: &mut bindings::TransmitQueue, a1: &mut arrayvec::ArrayVec<bindings::Mbuf, N>) { <bindings::TransmitQueue>::transmit(a0, a1) } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::TransmitQueue: Send + Sync + Unpin {} };

#[cfg(feature = "dpdk")] use bindings::UdpMatch as _;
#[cfg(feature = "dpdk")] const _: () = { fn pin(this: &bindings::UdpMatch) { if let bindings::UdpMatch { vlan, source, destination } = this { let _: *const Option<u16> = vlan; let _: *const Option<std::net::SocketAddr> = source; let _: *const std::net::SocketAddr = destination; } } };
#[cfg(feature = "dpdk")] const _: () = { fn pin() where bindings::UdpMatch: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

use control::follow as _;

use control::follow::FollowCounters as _;
const _: () = { fn pin(this: &control::follow::FollowCounters) { if let control::follow::FollowCounters { ets_calls, emergency_calls, routine_calls, seen, expired, forgotten, refused_claims, messages, unreadable, copies_lost, reassembly_overflows, .. } = this { let _: *const u64 = ets_calls; let _: *const u64 = emergency_calls; let _: *const u64 = routine_calls; let _: *const u64 = seen; let _: *const u64 = expired; let _: *const u64 = forgotten; let _: *const u64 = refused_claims; let _: *const u64 = messages; let _: *const u64 = unreadable; let _: *const u64 = copies_lost; let _: *const u64 = reassembly_overflows; } } };
const _: () = { fn pin() where control::follow::FollowCounters: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + serde::Serialize + std::fmt::Debug {} };

use control::follow::FollowSettings as _;
const _: () = { fn pin(this: &control::follow::FollowSettings) { if let control::follow::FollowSettings { peers, priorities, sip_ports, h248_ports, any_port, matching, max_calls, idle, .. } = this { let _: *const Vec<control::follow::Peer> = peers; let _: *const control::priority::PriorityTable = priorities; let _: *const Vec<u16> = sip_ports; let _: *const Vec<u16> = h248_ports; let _: *const bool = any_port; let _: *const control::follow::Matching = matching; let _: *const usize = max_calls; let _: *const std::time::Duration = idle; } } };
const _: fn(control::priority::PriorityTable) -> control::follow::FollowSettings = <control::follow::FollowSettings>::new;
const _: fn(&control::follow::FollowSettings) -> fastpath::tap::TapSettings = <control::follow::FollowSettings>::tap;
const _: () = { fn pin() where control::follow::FollowSettings: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::follow::FollowedCall as _;
const _: () = { fn pin(this: &control::follow::FollowedCall) { if let control::follow::FollowedCall { number, dialect, hosts, class, refused, began, ended, .. } = this { let _: *const u64 = number; let _: *const fastpath::tap::Dialect = dialect; let _: *const [std::net::IpAddr; 2] = hosts; let _: *const fastpath::CallClass = class; let _: *const Option<fastpath::CallClass> = refused; let _: *const fastpath::Time = began; let _: *const Option<fastpath::Time> = ended; } } };
const _: for<'this> fn(&'this control::follow::FollowedCall) -> &'this str = <control::follow::FollowedCall>::name;
const _: for<'this> fn(&'this control::follow::FollowedCall) -> Option<&'this str> = <control::follow::FollowedCall>::codec;
const _: () = { fn pin() where control::follow::FollowedCall: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::follow::Follower as _;
const _: fn(control::follow::FollowSettings, &mut control::gateway::Gateway) -> control::follow::Follower = <control::follow::Follower>::new;
const _: fn(&mut control::follow::Follower, fastpath::Time, &mut control::gateway::Gateway) -> bool = <control::follow::Follower>::poll;
const _: () = { fn pin<'this>(a0: &'this control::follow::Follower) -> impl Iterator<Item = &'this control::follow::FollowedCall> { <control::follow::Follower>::calls(a0) } };
const _: for<'this> fn(&'this control::follow::Follower) -> &'this [control::follow::FollowedCall] = <control::follow::Follower>::gone;
const _: fn(&control::follow::Follower, fastpath::FlowId) -> Option<u64> = <control::follow::Follower>::call_of;
const _: fn(&control::follow::Follower, &control::gateway::Gateway) -> control::follow::FollowCounters = <control::follow::Follower>::counters;
const _: () = { fn pin() where control::follow::Follower: Send + Sync + Unpin {} };

use control::follow::Matching as _;
const _: control::follow::Matching = control::follow::Matching::BothEnds;
const _: control::follow::Matching = control::follow::Matching::EitherEnd;
const _: () = { fn pin() where control::follow::Matching: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::follow::Peer as _;
const _: () = { fn pin(this: &control::follow::Peer) { if let control::follow::Peer { network, highest, .. } = this { let _: *const ipnet::IpNet = network; let _: *const fastpath::CallClass = highest; } } };
const _: fn(ipnet::IpNet, fastpath::CallClass) -> control::follow::Peer = <control::follow::Peer>::new;
const _: fn() -> Vec<control::follow::Peer> = <control::follow::Peer>::everyone;
const _: () = { fn pin() where control::follow::Peer: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::follow::class_name as _;
const _: fn(fastpath::CallClass) -> String = control::follow::class_name;

use control::follow::fuzz_packets as _;
const _: fn(&[u8]) = control::follow::fuzz_packets;

use control::follow::fuzz_sip as _;
const _: fn(&[u8]) = control::follow::fuzz_sip;

use control::gateway as _;

use control::gateway::Bookings as _;
const _: () = { fn pin(this: &control::gateway::Bookings) { if let control::gateway::Bookings { ets, other, port_pairs, .. } = this { let _: *const fastpath::BitRate = ets; let _: *const fastpath::BitRate = other; let _: *const usize = port_pairs; } } };
const _: () = { fn pin() where control::gateway::Bookings: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::CallCounts as _;
const _: () = { fn pin(this: &control::gateway::CallCounts) { if let control::gateway::CallCounts { up, admitted, refused, preempted, .. } = this { let _: *const u64 = up; let _: *const u64 = admitted; let _: *const u64 = refused; let _: *const u64 = preempted; } } };
const _: () = { fn pin() where control::gateway::CallCounts: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::CallView as _;
const _: () = { fn pin(this: &control::gateway::CallView) { if let control::gateway::CallView { class, since, is_preempted, legs, counters, .. } = this { let _: *const fastpath::CallClass = class; let _: *const fastpath::Time = since; let _: *const bool = is_preempted; let _: *const Vec<control::gateway::Leg> = legs; let _: *const fastpath::FlowCounters = counters; } } };
const _: () = { fn pin() where control::gateway::CallView: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::EventRecord as _;
const _: () = { fn pin(this: &control::gateway::EventRecord) { if let control::gateway::EventRecord { event, context, class, priority, cause, by, .. } = this { let _: *const control::gateway::RecordKind = event; let _: *const Option<u32> = context; let _: *const &'static str = class; let _: *const u8 = priority; let _: *const Option<String> = cause; let _: *const Option<u32> = by; } } };
const _: () = { fn pin() where control::gateway::EventRecord: Clone + Eq + PartialEq + Send + Sync + Unpin + serde::Serialize + std::fmt::Debug {} };

use control::gateway::Gateway as _;
const _: fn(&mut control::gateway::Gateway) -> Option<control::gateway::Notification> = <control::gateway::Gateway>::poll_notification;
const _: fn(&control::gateway::Gateway) -> Vec<control::h248::ContextId> = <control::gateway::Gateway>::context_ids;
const _: fn(&control::gateway::Gateway, control::h248::ContextId) -> Option<control::gateway::CallView> = <control::gateway::Gateway>::call;
const _: fn(&control::gateway::Gateway, control::h248::ContextId) -> Option<Vec<fastpath::FlowId>> = <control::gateway::Gateway>::flows_of;
const _: fn(&control::gateway::Gateway, fastpath::CallClass) -> control::gateway::CallCounts = <control::gateway::Gateway>::call_counts;
const _: fn(&control::gateway::Gateway, &[fastpath::CallClass]) -> bool = <control::gateway::Gateway>::can_change_preemption;
const _: fn(&mut control::gateway::Gateway, &control::gateway::GatewaySettings) = <control::gateway::Gateway>::reconfigure;
const _: fn(&mut control::gateway::Gateway) -> Option<control::gateway::EventRecord> = <control::gateway::Gateway>::poll_record;
const _: fn(&mut control::gateway::Gateway, fastpath::Time, std::time::SystemTime, control::state::Store) -> Result<control::state::Restored, control::state::StateError> = <control::gateway::Gateway>::restore;
const _: fn(&control::gateway::Gateway) -> control::gateway::RootTimers = <control::gateway::Gateway>::root_timers;
const _: fn(&mut control::gateway::Gateway, fastpath::Time) = <control::gateway::Gateway>::note_message;
const _: fn(&mut control::gateway::Gateway) = <control::gateway::Gateway>::note_overloaded_add;
const _: fn(&mut control::gateway::Gateway, u8) = <control::gateway::Gateway>::set_load_reduction;
const _: fn(&mut control::gateway::Gateway) = <control::gateway::Gateway>::close_store;
const _: fn(&mut control::gateway::Gateway, fastpath::Time) = <control::gateway::Gateway>::poll;
const _: fn(&mut control::gateway::Gateway, fastpath::PortId, fastpath::BitRate) = <control::gateway::Gateway>::set_link_rate;
const _: fn(control::gateway::GatewaySettings, fastpath::Handle) -> control::gateway::Gateway = <control::gateway::Gateway>::new;
const _: fn(&mut control::gateway::Gateway, fastpath::Time, &[control::h248::Action]) -> Vec<control::h248::Action> = <control::gateway::Gateway>::execute;
const _: fn(&control::gateway::Gateway, &[control::h248::Action]) -> control::gateway::Urgency = <control::gateway::Gateway>::urgency;
const _: for<'this> fn(&'this control::gateway::Gateway) -> &'this fastpath::Handle = <control::gateway::Gateway>::fast_path;
const _: for<'this> fn(&'this mut control::gateway::Gateway) -> &'this mut fastpath::Handle = <control::gateway::Gateway>::fast_path_mut;
const _: fn(&control::gateway::Gateway) -> usize = <control::gateway::Gateway>::contexts;
const _: fn(&control::gateway::Gateway) -> control::state::Persistence = <control::gateway::Gateway>::persistence;
const _: fn(&control::gateway::Gateway, fastpath::PortId) -> control::gateway::Bookings = <control::gateway::Gateway>::bookings;
const _: () = { fn pin() where control::gateway::Gateway: Send + Unpin {} };

use control::gateway::GatewaySettings as _;
const _: () = { fn pin(this: &control::gateway::GatewaySettings) { if let control::gateway::GatewaySettings { ets_reserve, ets_default_priority, ets_priorities, ets_ecn, admission, max_contexts, may_preempt, emergency_dscp, audio_dscp, video_dscp, mirrored_dscp, replace_local_control, pcp, udp_ports, any_realm, .. } = this { let _: *const fastpath::Share = ets_reserve; let _: *const fastpath::Priority = ets_default_priority; let _: *const Vec<fastpath::Priority> = ets_priorities; let _: *const bool = ets_ecn; let _: *const bool = admission; let _: *const Option<u32> = max_contexts; let _: *const Vec<fastpath::CallClass> = may_preempt; let _: *const fastpath::Dscp = emergency_dscp; let _: *const fastpath::Dscp = audio_dscp; let _: *const fastpath::Dscp = video_dscp; let _: *const bool = mirrored_dscp; let _: *const bool = replace_local_control; let _: *const control::gateway::PcpByClass = pcp; let _: *const Vec<(fastpath::PortId, std::ops::RangeInclusive<u16>)> = udp_ports; let _: *const bool = any_realm; } } };
const _: () = { fn pin() where control::gateway::GatewaySettings: Clone + Default + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::Leg as _;
const _: () = { fn pin(this: &control::gateway::Leg) { if let control::gateway::Leg { name, port, local, remote, .. } = this { let _: *const control::h248::Name = name; let _: *const fastpath::PortId = port; let _: *const Option<std::net::SocketAddr> = local; let _: *const Option<std::net::SocketAddr> = remote; } } };
const _: () = { fn pin() where control::gateway::Leg: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::Notification as _;
const _: () = { fn pin(this: &control::gateway::Notification) { if let control::gateway::Notification { action, urgency, .. } = this { let _: *const control::h248::Action = action; let _: *const control::gateway::Urgency = urgency; } } };
const _: () = { fn pin() where control::gateway::Notification: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::PcpByClass as _;
const _: () = { fn pin(this: &control::gateway::PcpByClass) { if let control::gateway::PcpByClass { ets, emergency, audio, video, .. } = this { let _: *const fastpath::Pcp = ets; let _: *const fastpath::Pcp = emergency; let _: *const fastpath::Pcp = audio; let _: *const fastpath::Pcp = video; } } };
const _: () = { fn pin() where control::gateway::PcpByClass: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::RecordKind as _;
const _: control::gateway::RecordKind = control::gateway::RecordKind::Admitted;
const _: control::gateway::RecordKind = control::gateway::RecordKind::Refused;
const _: control::gateway::RecordKind = control::gateway::RecordKind::Preempted;
const _: () = { fn pin() where control::gateway::RecordKind: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + serde::Serialize + std::fmt::Debug {} };

use control::gateway::RootTimers as _;
const _: () = { fn pin(this: &control::gateway::RootTimers) { if let control::gateway::RootTimers { gateway_execution, controller_execution, gateway_provisional, controller_provisional, controller_pending_limit, gateway_pending_limit, .. } = this { let _: *const std::time::Duration = gateway_execution; let _: *const std::time::Duration = controller_execution; let _: *const std::time::Duration = gateway_provisional; let _: *const std::time::Duration = controller_provisional; let _: *const u32 = controller_pending_limit; let _: *const u32 = gateway_pending_limit; } } };
const _: () = { fn pin() where control::gateway::RootTimers: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::gateway::Urgency as _;
const _: control::gateway::Urgency = control::gateway::Urgency::Ets;
const _: control::gateway::Urgency = control::gateway::Urgency::Emergency;
const _: control::gateway::Urgency = control::gateway::Urgency::Release;
const _: control::gateway::Urgency = control::gateway::Urgency::Existing;
const _: control::gateway::Urgency = control::gateway::Urgency::NewRoutine;
const _: () = { fn pin() where control::gateway::Urgency: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::h248 as _;

use control::h248::Action as _;
const _: () = { fn pin(this: &control::h248::Action) { if let control::h248::Action { context, attributes, audit, commands, error } = this { let _: *const control::h248::ContextId = context; let _: *const control::h248::ContextAttributes = attributes; let _: *const Option<control::h248::Parameters> = audit; let _: *const Vec<control::h248::Command> = commands; let _: *const Option<control::h248::ErrorDescriptor> = error; } } };
const _: fn(control::h248::ContextId, Vec<control::h248::Command>) -> control::h248::Action = <control::h248::Action>::new;
const _: for<'this> fn(&'this control::h248::Action) -> Option<&'this control::h248::ErrorDescriptor> = <control::h248::Action>::first_error;
const _: () = { fn pin() where control::h248::Action: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Atom as _;
const _: () = { fn pin(this: &control::h248::Atom) { if let control::h248::Atom { text, is_quoted } = this { let _: *const control::h248::Name = text; let _: *const bool = is_quoted; } } };
const _: () = { fn pin(a0: impl std::fmt::Display) -> control::h248::Atom { <control::h248::Atom>::new(a0) } };
const _: () = { fn pin() where control::h248::Atom: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Body as _;
const _: () = { fn pin(this: &control::h248::Body) { if let control::h248::Body::Error(a0) = this { let _: *const control::h248::ErrorDescriptor = a0; } } };
const _: () = { fn pin(this: &control::h248::Body) { if let control::h248::Body::Transactions(a0) = this { let _: *const Vec<control::h248::Transaction> = a0; } } };
const _: () = { fn pin(this: &control::h248::Body) { match this { control::h248::Body::Error { .. } | control::h248::Body::Transactions { .. } => {} } } };
const _: () = { fn pin() where control::h248::Body: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Command as _;
const _: () = { fn pin(this: &control::h248::Command) { if let control::h248::Command { kind, is_optional, wants_one_reply, lists_context, terminations, descriptors } = this { let _: *const control::h248::CommandKind = kind; let _: *const bool = is_optional; let _: *const bool = wants_one_reply; let _: *const bool = lists_context; let _: *const Vec<control::h248::Name> = terminations; let _: *const Vec<control::h248::Descriptor> = descriptors; } } };
const _: () = { fn pin(a0: control::h248::CommandKind, a1: impl Into<control::h248::Name>, a2: Vec<control::h248::Descriptor>) -> control::h248::Command { <control::h248::Command>::new(a0, a1, a2) } };
const _: () = { fn pin() where control::h248::Command: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::CommandKind as _;
const _: control::h248::CommandKind = control::h248::CommandKind::Add;
const _: control::h248::CommandKind = control::h248::CommandKind::Modify;
const _: control::h248::CommandKind = control::h248::CommandKind::Move;
const _: control::h248::CommandKind = control::h248::CommandKind::Subtract;
const _: control::h248::CommandKind = control::h248::CommandKind::AuditValue;
const _: control::h248::CommandKind = control::h248::CommandKind::AuditCapability;
const _: control::h248::CommandKind = control::h248::CommandKind::Notify;
const _: control::h248::CommandKind = control::h248::CommandKind::ServiceChange;
const _: () = { fn pin(this: &control::h248::CommandKind) { match this { control::h248::CommandKind::Add { .. } | control::h248::CommandKind::Modify { .. } | control::h248::CommandKind::Move { .. } | control::h248::CommandKind::Subtract { .. } | control::h248::CommandKind::AuditValue { .. } | control::h248::CommandKind::AuditCapability { .. } | control::h248::CommandKind::Notify { .. } | control::h248::CommandKind::ServiceChange { .. } => {} } } };
const _: () = assert!(control::h248::CommandKind::Add as i64 == 0);
const _: () = assert!(control::h248::CommandKind::Modify as i64 == 1);
const _: () = assert!(control::h248::CommandKind::Move as i64 == 2);
const _: () = assert!(control::h248::CommandKind::Subtract as i64 == 3);
const _: () = assert!(control::h248::CommandKind::AuditValue as i64 == 4);
const _: () = assert!(control::h248::CommandKind::AuditCapability as i64 == 5);
const _: () = assert!(control::h248::CommandKind::Notify as i64 == 6);
const _: () = assert!(control::h248::CommandKind::ServiceChange as i64 == 7);
const _: fn(control::h248::CommandKind) -> control::h248::Token = <control::h248::CommandKind>::token;
const _: () = { fn pin() where control::h248::CommandKind: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::ContextAttributes as _;
const _: () = { fn pin(this: &control::h248::ContextAttributes) { if let control::h248::ContextAttributes { priority, emergency, ieps, topology, properties, contexts } = this { let _: *const Option<u16> = priority; let _: *const Option<bool> = emergency; let _: *const Option<bool> = ieps; let _: *const Vec<control::h248::Topology> = topology; let _: *const control::h248::Parameters = properties; let _: *const Vec<control::h248::ContextId> = contexts; } } };
const _: () = { fn pin() where control::h248::ContextAttributes: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::ContextId as _;
const _: () = { fn pin(this: &control::h248::ContextId) { if let control::h248::ContextId(a0) = this { let _: *const u32 = a0; } } };
const _: control::h248::ContextId = <control::h248::ContextId>::NULL;
const _: control::h248::ContextId = <control::h248::ContextId>::CHOOSE;
const _: control::h248::ContextId = <control::h248::ContextId>::ALL;
const _: () = { fn pin() where control::h248::ContextId: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::h248::Descriptor as _;
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Media(a0) = this { let _: *const control::h248::Media = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Modem(a0, a1) = this { let _: *const Vec<control::h248::Name> = a0; let _: *const control::h248::Parameters = a1; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Mux(a0) = this { let _: *const Option<(control::h248::Name, Vec<control::h248::Name>)> = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Events(a0) = this { let _: *const control::h248::Events = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::EventBuffer(a0) = this { let _: *const Vec<control::h248::Event> = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::ObservedEvents(a0) = this { let _: *const control::h248::Events = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Signals(a0) = this { let _: *const Vec<control::h248::SignalRequest> = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::DigitMap(a0) = this { let _: *const control::h248::DigitMap = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Audit(a0) = this { let _: *const Vec<control::h248::Descriptor> = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Statistics(a0) = this { let _: *const control::h248::Parameters = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Packages(a0) = this { let _: *const Vec<(control::h248::Name, u16)> = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Services(a0) = this { let _: *const control::h248::Parameters = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { if let control::h248::Descriptor::Error(a0) = this { let _: *const control::h248::ErrorDescriptor = a0; } } };
const _: () = { fn pin(this: &control::h248::Descriptor) { match this { control::h248::Descriptor::Media { .. } | control::h248::Descriptor::Modem { .. } | control::h248::Descriptor::Mux { .. } | control::h248::Descriptor::Events { .. } | control::h248::Descriptor::EventBuffer { .. } | control::h248::Descriptor::ObservedEvents { .. } | control::h248::Descriptor::Signals { .. } | control::h248::Descriptor::DigitMap { .. } | control::h248::Descriptor::Audit { .. } | control::h248::Descriptor::Statistics { .. } | control::h248::Descriptor::Packages { .. } | control::h248::Descriptor::Services { .. } | control::h248::Descriptor::Error { .. } => {} } } };
const _: fn(&control::h248::Descriptor) -> control::h248::Token = <control::h248::Descriptor>::token;
const _: () = { fn pin() where control::h248::Descriptor: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::DigitMap as _;
const _: () = { fn pin(this: &control::h248::DigitMap) { if let control::h248::DigitMap { name, value } = this { let _: *const Option<control::h248::Name> = name; let _: *const Option<String> = value; } } };
const _: () = { fn pin() where control::h248::DigitMap: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Direction as _;
const _: control::h248::Direction = control::h248::Direction::Bothway;
const _: control::h248::Direction = control::h248::Direction::Isolate;
const _: control::h248::Direction = control::h248::Direction::Oneway;
const _: control::h248::Direction = control::h248::Direction::OnewayExternal;
const _: control::h248::Direction = control::h248::Direction::OnewayBoth;
const _: () = { fn pin(this: &control::h248::Direction) { match this { control::h248::Direction::Bothway { .. } | control::h248::Direction::Isolate { .. } | control::h248::Direction::Oneway { .. } | control::h248::Direction::OnewayExternal { .. } | control::h248::Direction::OnewayBoth { .. } => {} } } };
const _: () = assert!(control::h248::Direction::Bothway as i64 == 0);
const _: () = assert!(control::h248::Direction::Isolate as i64 == 1);
const _: () = assert!(control::h248::Direction::Oneway as i64 == 2);
const _: () = assert!(control::h248::Direction::OnewayExternal as i64 == 3);
const _: () = assert!(control::h248::Direction::OnewayBoth as i64 == 4);
const _: fn(control::h248::Direction) -> control::h248::Token = <control::h248::Direction>::token;
const _: () = { fn pin() where control::h248::Direction: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::ErrorCode as _;
const _: () = { fn pin(this: &control::h248::ErrorCode) { if let control::h248::ErrorCode(a0) = this { let _: *const u16 = a0; } } };
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::SYNTAX;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::PROTOCOL;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNAUTHORISED;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::TRANSACTION_SYNTAX;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::VERSION;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::BAD_IDENTIFIER;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_CONTEXT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_CONTEXT_IDS;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::TOO_MANY_TRANSACTIONS;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::ILLEGAL_ACTION;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::ACTION_SYNTAX;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_TERMINATION;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_WILDCARD_MATCH;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_TERMINATION_IDS;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::ALREADY_IN_CONTEXT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::TOO_MANY_TERMINATIONS;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOT_IN_CONTEXT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_PACKAGE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::MISSING_SDP;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::COMMAND_SYNTAX;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_COMMAND;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_DESCRIPTOR;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_PROPERTY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNKNOWN_PARAMETER;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::ILLEGAL_DESCRIPTOR;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::REPEATED_DESCRIPTOR;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNSUPPORTED_VALUE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_SUCH_PROPERTY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_SUCH_EVENT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_SUCH_SIGNAL;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_SUCH_STATISTIC;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NO_SUCH_VALUE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::ILLEGAL_PROPERTY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::REPEATED_PROPERTY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::MISSING_PARAMETER;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::MISSING_INFORMATION;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::CONFLICTING_VALUES;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::BAD_SDP;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::INTERNAL;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOT_IMPLEMENTED;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOT_READY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNAVAILABLE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNAUTHORISED_SENDER;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOT_REGISTERED;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::TOO_MANY_PENDINGS;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::INSUFFICIENT_RESOURCES;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::BUSY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::CANNOT_DETECT_EVENT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::CANNOT_PLAY_SIGNAL;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNSUPPORTED_MEDIA;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNSUPPORTED_MODE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::IN_SERVICE_CHANGE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::UNSUPPORTED_TOPOLOGY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOTHING_TO_AUDIT;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::REPLY_TOO_LARGE;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::READ_ONLY;
const _: control::h248::ErrorCode = <control::h248::ErrorCode>::NOT_ALLOWED_ON_TERMINATION;
const _: fn(control::h248::ErrorCode) -> Option<&'static str> = <control::h248::ErrorCode>::meaning;
const _: () = { const fn pin(a0: control::h248::ErrorCode) -> Option<&'static str> { <control::h248::ErrorCode>::meaning(a0) } };
const _: () = { fn pin(a0: control::h248::ErrorCode, a1: impl std::fmt::Display) -> control::h248::ErrorDescriptor { <control::h248::ErrorCode>::because(a0, a1) } };
const _: () = { fn pin() where control::h248::ErrorCode: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::h248::ErrorDescriptor as _;
const _: () = { fn pin(this: &control::h248::ErrorDescriptor) { if let control::h248::ErrorDescriptor { code, text } = this { let _: *const control::h248::ErrorCode = code; let _: *const Option<String> = text; } } };
const _: () = { fn pin() where control::h248::ErrorDescriptor: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display {} };

use control::h248::Event as _;
const _: () = { fn pin(this: &control::h248::Event) { if let control::h248::Event { time, name, parameters } = this { let _: *const Option<control::h248::Name> = time; let _: *const control::h248::Name = name; let _: *const control::h248::Parameters = parameters; } } };
const _: () = { fn pin() where control::h248::Event: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Events as _;
const _: () = { fn pin(this: &control::h248::Events) { if let control::h248::Events { id, events } = this { let _: *const Option<control::h248::RequestId> = id; let _: *const Vec<control::h248::Event> = events; } } };
const _: () = { fn pin() where control::h248::Events: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Form as _;
const _: control::h248::Form = control::h248::Form::Pretty;
const _: control::h248::Form = control::h248::Form::Compact;
const _: () = { fn pin(this: &control::h248::Form) { match this { control::h248::Form::Pretty { .. } | control::h248::Form::Compact { .. } => {} } } };
const _: () = assert!(control::h248::Form::Pretty as i64 == 0);
const _: () = assert!(control::h248::Form::Compact as i64 == 1);
const _: () = { fn pin() where control::h248::Form: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Key as _;
const _: () = { fn pin(this: &control::h248::Key) { if let control::h248::Key::Keyword(a0) = this { let _: *const control::h248::Token = a0; } } };
const _: () = { fn pin(this: &control::h248::Key) { if let control::h248::Key::Name(a0) = this { let _: *const control::h248::Name = a0; } } };
const _: () = { fn pin(this: &control::h248::Key) { match this { control::h248::Key::Keyword { .. } | control::h248::Key::Name { .. } => {} } } };
const _: () = { fn pin() where control::h248::Key: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display {} };

use control::h248::Media as _;
const _: () = { fn pin(this: &control::h248::Media) { if let control::h248::Media { state, streams } = this { let _: *const Option<control::h248::Parameters> = state; let _: *const Vec<control::h248::Stream> = streams; } } };
const _: () = { fn pin() where control::h248::Media: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Message as _;
const _: () = { fn pin(this: &control::h248::Message) { if let control::h248::Message { authentication, version, sender, body } = this { let _: *const Option<String> = authentication; let _: *const u8 = version; let _: *const control::h248::MessageId = sender; let _: *const control::h248::Body = body; } } };
const _: fn(u8, control::h248::MessageId, Vec<control::h248::Transaction>) -> control::h248::Message = <control::h248::Message>::new;
const _: for<'this> fn(&'this control::h248::Message) -> &'this [control::h248::Transaction] = <control::h248::Message>::transactions;
const _: () = { fn pin() where control::h248::Message: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::MessageId as _;
const _: for<'this> fn(&'this control::h248::MessageId) -> Option<(&'this str, Option<u16>)> = <control::h248::MessageId>::host_and_port;
const _: fn(&control::h248::MessageId) -> Option<std::net::IpAddr> = <control::h248::MessageId>::address;
const _: () = { fn pin() where control::h248::MessageId: Clone + Eq + From<std::net::SocketAddr> + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::str::FromStr<Err = String> {} };

use control::h248::Name as _;
const _: () = { fn pin(this: *const control::h248::Name) -> *const compact_str::CompactString { this } };

use control::h248::Parameter as _;
const _: () = { fn pin(this: &control::h248::Parameter) { if let control::h248::Parameter { key, value } = this { let _: *const control::h248::Key = key; let _: *const control::h248::Value = value; } } };
const _: () = { fn pin(a0: &str, a1: impl std::fmt::Display) -> control::h248::Parameter { <control::h248::Parameter>::named(a0, a1) } };
const _: fn(control::h248::Token, control::h248::Value) -> control::h248::Parameter = <control::h248::Parameter>::keyword;
const _: fn(&[control::h248::Parameter], control::h248::Token) -> Option<&control::h248::Value> = <control::h248::Parameter>::find;
const _: () = { fn pin() where control::h248::Parameter: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Parameters as _;
const _: () = { fn pin(this: *const control::h248::Parameters) -> *const Vec<control::h248::Parameter> { this } };

use control::h248::ROOT as _;
const _: &str = control::h248::ROOT;

use control::h248::Relation as _;
const _: control::h248::Relation = control::h248::Relation::Equal;
const _: control::h248::Relation = control::h248::Relation::Greater;
const _: control::h248::Relation = control::h248::Relation::Less;
const _: control::h248::Relation = control::h248::Relation::Unequal;
const _: () = { fn pin(this: &control::h248::Relation) { match this { control::h248::Relation::Equal { .. } | control::h248::Relation::Greater { .. } | control::h248::Relation::Less { .. } | control::h248::Relation::Unequal { .. } => {} } } };
const _: () = assert!(control::h248::Relation::Equal as i64 == 0);
const _: () = assert!(control::h248::Relation::Greater as i64 == 1);
const _: () = assert!(control::h248::Relation::Less as i64 == 2);
const _: () = assert!(control::h248::Relation::Unequal as i64 == 3);
const _: () = { fn pin() where control::h248::Relation: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Reply as _;
const _: () = { fn pin(this: &control::h248::Reply) { if let control::h248::Reply { id, segment, needs_ack, result } = this { let _: *const control::h248::TransactionId = id; let _: *const Option<control::h248::Segment> = segment; let _: *const bool = needs_ack; let _: *const Result<Vec<control::h248::Action>, control::h248::ErrorDescriptor> = result; } } };
const _: fn(control::h248::TransactionId, Result<Vec<control::h248::Action>, control::h248::ErrorDescriptor>) -> control::h248::Reply = <control::h248::Reply>::new;
const _: for<'this> fn(&'this control::h248::Reply) -> Option<&'this control::h248::ErrorDescriptor> = <control::h248::Reply>::error;
const _: () = { fn pin() where control::h248::Reply: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::RequestId as _;
const _: () = { fn pin(this: &control::h248::RequestId) { if let control::h248::RequestId(a0) = this { let _: *const u32 = a0; } } };
const _: control::h248::RequestId = <control::h248::RequestId>::ALL;
const _: () = { fn pin() where control::h248::RequestId: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Segment as _;
const _: () = { fn pin(this: &control::h248::Segment) { if let control::h248::Segment { number, is_last } = this { let _: *const u16 = number; let _: *const bool = is_last; } } };
const _: () = { fn pin() where control::h248::Segment: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Signal as _;
const _: () = { fn pin(this: &control::h248::Signal) { if let control::h248::Signal { name, parameters } = this { let _: *const control::h248::Name = name; let _: *const control::h248::Parameters = parameters; } } };
const _: () = { fn pin() where control::h248::Signal: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::SignalRequest as _;
const _: () = { fn pin(this: &control::h248::SignalRequest) { if let control::h248::SignalRequest::One(a0) = this { let _: *const control::h248::Signal = a0; } } };
const _: () = { fn pin(this: &control::h248::SignalRequest) { if let control::h248::SignalRequest::List(a0, a1) = this { let _: *const u16 = a0; let _: *const Vec<control::h248::Signal> = a1; } } };
const _: () = { fn pin(this: &control::h248::SignalRequest) { match this { control::h248::SignalRequest::One { .. } | control::h248::SignalRequest::List { .. } => {} } } };
const _: () = { fn pin() where control::h248::SignalRequest: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Stream as _;
const _: () = { fn pin(this: &control::h248::Stream) { if let control::h248::Stream { id, control, local, remote, statistics } = this { let _: *const Option<u16> = id; let _: *const Option<control::h248::Parameters> = control; let _: *const Option<String> = local; let _: *const Option<String> = remote; let _: *const Option<control::h248::Parameters> = statistics; } } };
const _: () = { fn pin() where control::h248::Stream: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::SyntaxError as _;
const _: () = { fn pin(this: &control::h248::SyntaxError) { if let control::h248::SyntaxError { offset, line, column, cause, code, request, before, .. } = this { let _: *const usize = offset; let _: *const usize = line; let _: *const usize = column; let _: *const String = cause; let _: *const control::h248::ErrorCode = code; let _: *const Option<control::h248::TransactionId> = request; let _: *const Option<Box<control::h248::Message>> = before; } } };
const _: () = { fn pin() where control::h248::SyntaxError: Clone + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::h248::Token as _;
const _: control::h248::Token = control::h248::Token::Add;
const _: control::h248::Token = control::h248::Token::AndSelect;
const _: control::h248::Token = control::h248::Token::Audit;
const _: control::h248::Token = control::h248::Token::AuditCapability;
const _: control::h248::Token = control::h248::Token::AuditValue;
const _: control::h248::Token = control::h248::Token::Authentication;
const _: control::h248::Token = control::h248::Token::Both;
const _: control::h248::Token = control::h248::Token::Bothway;
const _: control::h248::Token = control::h248::Token::Brief;
const _: control::h248::Token = control::h248::Token::Buffer;
const _: control::h248::Token = control::h248::Token::Context;
const _: control::h248::Token = control::h248::Token::ContextAttr;
const _: control::h248::Token = control::h248::Token::ContextAudit;
const _: control::h248::Token = control::h248::Token::ContextList;
const _: control::h248::Token = control::h248::Token::Delay;
const _: control::h248::Token = control::h248::Token::DigitMap;
const _: control::h248::Token = control::h248::Token::Direction;
const _: control::h248::Token = control::h248::Token::Disconnected;
const _: control::h248::Token = control::h248::Token::Duration;
const _: control::h248::Token = control::h248::Token::Embed;
const _: control::h248::Token = control::h248::Token::Emergency;
const _: control::h248::Token = control::h248::Token::EmergencyOff;
const _: control::h248::Token = control::h248::Token::EmergencyValue;
const _: control::h248::Token = control::h248::Token::End;
const _: control::h248::Token = control::h248::Token::Error;
const _: control::h248::Token = control::h248::Token::EventBuffer;
const _: control::h248::Token = control::h248::Token::Events;
const _: control::h248::Token = control::h248::Token::External;
const _: control::h248::Token = control::h248::Token::Failover;
const _: control::h248::Token = control::h248::Token::Forced;
const _: control::h248::Token = control::h248::Token::Graceful;
const _: control::h248::Token = control::h248::Token::HandOff;
const _: control::h248::Token = control::h248::Token::IepsCall;
const _: control::h248::Token = control::h248::Token::ImmAckRequired;
const _: control::h248::Token = control::h248::Token::ImmediateNotify;
const _: control::h248::Token = control::h248::Token::Inactive;
const _: control::h248::Token = control::h248::Token::InService;
const _: control::h248::Token = control::h248::Token::Internal;
const _: control::h248::Token = control::h248::Token::InterruptByEvent;
const _: control::h248::Token = control::h248::Token::InterruptByNewSignals;
const _: control::h248::Token = control::h248::Token::Intersignal;
const _: control::h248::Token = control::h248::Token::Isolate;
const _: control::h248::Token = control::h248::Token::Iteration;
const _: control::h248::Token = control::h248::Token::KeepActive;
const _: control::h248::Token = control::h248::Token::Local;
const _: control::h248::Token = control::h248::Token::LocalControl;
const _: control::h248::Token = control::h248::Token::LockStep;
const _: control::h248::Token = control::h248::Token::Loopback;
const _: control::h248::Token = control::h248::Token::Media;
const _: control::h248::Token = control::h248::Token::Method;
const _: control::h248::Token = control::h248::Token::MgcIdToTry;
const _: control::h248::Token = control::h248::Token::Mode;
const _: control::h248::Token = control::h248::Token::Modem;
const _: control::h248::Token = control::h248::Token::Modify;
const _: control::h248::Token = control::h248::Token::Move;
const _: control::h248::Token = control::h248::Token::Mux;
const _: control::h248::Token = control::h248::Token::NeverNotify;
const _: control::h248::Token = control::h248::Token::Notify;
const _: control::h248::Token = control::h248::Token::NotifyCompletion;
const _: control::h248::Token = control::h248::Token::ObservedEvents;
const _: control::h248::Token = control::h248::Token::Off;
const _: control::h248::Token = control::h248::Token::On;
const _: control::h248::Token = control::h248::Token::Oneway;
const _: control::h248::Token = control::h248::Token::OnewayBoth;
const _: control::h248::Token = control::h248::Token::OnewayExternal;
const _: control::h248::Token = control::h248::Token::OnOff;
const _: control::h248::Token = control::h248::Token::OrSelect;
const _: control::h248::Token = control::h248::Token::OtherReason;
const _: control::h248::Token = control::h248::Token::OutOfService;
const _: control::h248::Token = control::h248::Token::Packages;
const _: control::h248::Token = control::h248::Token::Pending;
const _: control::h248::Token = control::h248::Token::Priority;
const _: control::h248::Token = control::h248::Token::Profile;
const _: control::h248::Token = control::h248::Token::Reason;
const _: control::h248::Token = control::h248::Token::ReceiveOnly;
const _: control::h248::Token = control::h248::Token::RegulatedNotify;
const _: control::h248::Token = control::h248::Token::Remote;
const _: control::h248::Token = control::h248::Token::Reply;
const _: control::h248::Token = control::h248::Token::RequestId;
const _: control::h248::Token = control::h248::Token::ReservedGroup;
const _: control::h248::Token = control::h248::Token::ReservedValue;
const _: control::h248::Token = control::h248::Token::ResetEvents;
const _: control::h248::Token = control::h248::Token::ResponseAck;
const _: control::h248::Token = control::h248::Token::Restart;
const _: control::h248::Token = control::h248::Token::Segment;
const _: control::h248::Token = control::h248::Token::SendOnly;
const _: control::h248::Token = control::h248::Token::SendReceive;
const _: control::h248::Token = control::h248::Token::ServiceChange;
const _: control::h248::Token = control::h248::Token::ServiceChangeAddress;
const _: control::h248::Token = control::h248::Token::ServiceChangeIncomplete;
const _: control::h248::Token = control::h248::Token::Services;
const _: control::h248::Token = control::h248::Token::ServiceStates;
const _: control::h248::Token = control::h248::Token::SignalList;
const _: control::h248::Token = control::h248::Token::Signals;
const _: control::h248::Token = control::h248::Token::SignalType;
const _: control::h248::Token = control::h248::Token::Statistics;
const _: control::h248::Token = control::h248::Token::Stream;
const _: control::h248::Token = control::h248::Token::Subtract;
const _: control::h248::Token = control::h248::Token::TerminationState;
const _: control::h248::Token = control::h248::Token::Test;
const _: control::h248::Token = control::h248::Token::TimeOut;
const _: control::h248::Token = control::h248::Token::Topology;
const _: control::h248::Token = control::h248::Token::Transaction;
const _: control::h248::Token = control::h248::Token::Version;
const _: fn(control::h248::Token) -> &'static str = <control::h248::Token>::long;
const _: () = { const fn pin(a0: control::h248::Token) -> &'static str { <control::h248::Token>::long(a0) } };
const _: fn(control::h248::Token) -> &'static str = <control::h248::Token>::short;
const _: () = { const fn pin(a0: control::h248::Token) -> &'static str { <control::h248::Token>::short(a0) } };
const _: () = { fn pin() where control::h248::Token: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Topology as _;
const _: () = { fn pin(this: &control::h248::Topology) { if let control::h248::Topology { from, to, direction, extension, stream } = this { let _: *const control::h248::Name = from; let _: *const control::h248::Name = to; let _: *const control::h248::Direction = direction; let _: *const Option<control::h248::Direction> = extension; let _: *const Option<u16> = stream; } } };
const _: () = { fn pin() where control::h248::Topology: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::Transaction as _;
const _: () = { fn pin(this: &control::h248::Transaction) { if let control::h248::Transaction::Request(a0, a1) = this { let _: *const control::h248::TransactionId = a0; let _: *const Vec<control::h248::Action> = a1; } } };
const _: () = { fn pin(this: &control::h248::Transaction) { if let control::h248::Transaction::Reply(a0) = this { let _: *const control::h248::Reply = a0; } } };
const _: () = { fn pin(this: &control::h248::Transaction) { if let control::h248::Transaction::Pending(a0) = this { let _: *const control::h248::TransactionId = a0; } } };
const _: () = { fn pin(this: &control::h248::Transaction) { if let control::h248::Transaction::Ack(a0) = this { let _: *const Vec<std::ops::RangeInclusive<control::h248::TransactionId>> = a0; } } };
const _: () = { fn pin(this: &control::h248::Transaction) { if let control::h248::Transaction::SegmentReply(a0, a1) = this { let _: *const control::h248::TransactionId = a0; let _: *const control::h248::Segment = a1; } } };
const _: () = { fn pin(this: &control::h248::Transaction) { match this { control::h248::Transaction::Request { .. } | control::h248::Transaction::Reply { .. } | control::h248::Transaction::Pending { .. } | control::h248::Transaction::Ack { .. } | control::h248::Transaction::SegmentReply { .. } => {} } } };
const _: () = { fn pin() where control::h248::Transaction: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::TransactionId as _;
const _: () = { fn pin(this: &control::h248::TransactionId) { if let control::h248::TransactionId(a0) = this { let _: *const u32 = a0; } } };
const _: () = { fn pin() where control::h248::TransactionId: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::h248::Value as _;
const _: control::h248::Value = control::h248::Value::None;
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Single(a0, a1) = this { let _: *const control::h248::Relation = a0; let _: *const control::h248::Atom = a1; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::AllOf(a0) = this { let _: *const Vec<control::h248::Atom> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::OneOf(a0) = this { let _: *const Vec<control::h248::Atom> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Range(a0) = this { let _: *const Box<[control::h248::Atom; 2]> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Number(a0) = this { let _: *const u32 = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Keyword(a0, a1) = this { let _: *const control::h248::Relation = a0; let _: *const control::h248::Token = a1; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Keywords(a0) = this { let _: *const Vec<control::h248::Token> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Address(a0) = this { let _: *const control::h248::MessageId = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::DigitMap(a0) = this { let _: *const Box<control::h248::DigitMap> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { if let control::h248::Value::Embedded(a0) = this { let _: *const Vec<control::h248::Descriptor> = a0; } } };
const _: () = { fn pin(this: &control::h248::Value) { match this { control::h248::Value::None { .. } | control::h248::Value::Single { .. } | control::h248::Value::AllOf { .. } | control::h248::Value::OneOf { .. } | control::h248::Value::Range { .. } | control::h248::Value::Number { .. } | control::h248::Value::Keyword { .. } | control::h248::Value::Keywords { .. } | control::h248::Value::Address { .. } | control::h248::Value::DigitMap { .. } | control::h248::Value::Embedded { .. } => {} } } };
const _: fn(control::h248::Token) -> control::h248::Value = <control::h248::Value>::keyword;
const _: fn(bool) -> control::h248::Value = <control::h248::Value>::switch;
const _: for<'this> fn(&'this control::h248::Value) -> Option<&'this str> = <control::h248::Value>::text;
const _: () = { fn pin() where control::h248::Value: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::h248::decode as _;
const _: fn(&[u8]) -> Result<control::h248::Message, control::h248::SyntaxError> = control::h248::decode;

use control::h248::decode_all as _;
const _: () = { fn pin(a0: &str) -> impl Iterator<Item = Result<(std::ops::Range<usize>, control::h248::Message), control::h248::SyntaxError>> { control::h248::decode_all(a0) } };

use control::h248::encode as _;
const _: fn(&control::h248::Message, control::h248::Form) -> String = control::h248::encode;

use control::h248::encode_header as _;
const _: fn(&mut String, u8, &control::h248::MessageId, control::h248::Form) = control::h248::encode_header;

use control::h248::encode_transaction as _;
const _: fn(&mut String, u8, &control::h248::Transaction, control::h248::Form) = control::h248::encode_transaction;

use control::isup as _;

use control::isup::Body as _;
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Iam(a0) = this { let _: *const control::isup::Iam = a0; } } };
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Cot(a0) = this { let _: *const u8 = a0; } } };
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Acm(a0) = this { let _: *const [u8; 2] = a0; } } };
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Cpg(a0) = this { let _: *const u8 = a0; } } };
const _: control::isup::Body = control::isup::Body::Anm;
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Rel(a0) = this { let _: *const control::isup::Cause = a0; } } };
const _: control::isup::Body = control::isup::Body::Rlc;
const _: control::isup::Body = control::isup::Body::Apm;
const _: () = { fn pin(this: &control::isup::Body) { if let control::isup::Body::Other(a0, a1) = this { let _: *const u8 = a0; let _: *const Vec<u8> = a1; } } };
const _: fn(&control::isup::Body) -> Option<&'static str> = <control::isup::Body>::name;
const _: fn(&control::isup::Body) -> u8 = <control::isup::Body>::code;
const _: () = { fn pin() where control::isup::Body: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::Category as _;
const _: () = { fn pin(this: &control::isup::Category) { if let control::isup::Category(a0) = this { let _: *const u8 = a0; } } };
const _: control::isup::Category = <control::isup::Category>::ORDINARY;
const _: control::isup::Category = <control::isup::Category>::IEPS;
const _: () = { fn pin() where control::isup::Category: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::Cause as _;
const _: control::isup::Cause = <control::isup::Cause>::PREEMPTION;
const _: control::isup::Cause = <control::isup::Cause>::PREEMPTION_CIRCUIT_RESERVED;
const _: control::isup::Cause = <control::isup::Cause>::NORMAL_CLEARING;
const _: control::isup::Cause = <control::isup::Cause>::NO_CIRCUIT;
const _: control::isup::Cause = <control::isup::Cause>::TEMPORARY_FAILURE;
const _: control::isup::Cause = <control::isup::Cause>::CONGESTION;
const _: control::isup::Cause = <control::isup::Cause>::PRECEDENCE_CALL_BLOCKED;
const _: control::isup::Cause = <control::isup::Cause>::RESOURCE_UNAVAILABLE;
const _: fn(&control::isup::Cause) -> Option<&'static str> = <control::isup::Cause>::meaning;
const _: fn(&control::isup::Cause) -> u8 = <control::isup::Cause>::value;
const _: fn(&control::isup::Cause) -> u8 = <control::isup::Cause>::location;
const _: fn(&control::isup::Cause) -> Option<(String, control::isup::Cause)> = <control::isup::Cause>::pre_1994;
const _: () = { fn pin() where control::isup::Cause: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display {} };

use control::isup::Cic as _;
const _: () = { fn pin(this: &control::isup::Cic) { if let control::isup::Cic(a0) = this { let _: *const u32 = a0; } } };
const _: () = { fn pin() where control::isup::Cic: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::isup::DecodeError as _;
const _: () = { fn pin(this: &control::isup::DecodeError) { if let control::isup::DecodeError { offset, cause, .. } = this { let _: *const usize = offset; let _: *const String = cause; } } };
const _: () = { fn pin() where control::isup::DecodeError: Clone + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::isup::Domain as _;
const _: u32 = <control::isup::Domain>::HIGHEST_NUMBER;
const _: fn(control::isup::NetworkIdentity, u32) -> Option<control::isup::Domain> = <control::isup::Domain>::new;
const _: () = { const fn pin(a0: control::isup::NetworkIdentity, a1: u32) -> Option<control::isup::Domain> { <control::isup::Domain>::new(a0, a1) } };
const _: fn(control::isup::Domain) -> control::isup::NetworkIdentity = <control::isup::Domain>::network;
const _: () = { const fn pin(a0: control::isup::Domain) -> control::isup::NetworkIdentity { <control::isup::Domain>::network(a0) } };
const _: fn(control::isup::Domain) -> u32 = <control::isup::Domain>::number;
const _: () = { const fn pin(a0: control::isup::Domain) -> u32 { <control::isup::Domain>::number(a0) } };
const _: () = { fn pin() where control::isup::Domain: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::isup::EncodeError as _;
const _: control::isup::EncodeError = control::isup::EncodeError::Cic;
const _: control::isup::EncodeError = control::isup::EncodeError::Length;
const _: control::isup::EncodeError = control::isup::EncodeError::Optional;
const _: () = { fn pin() where control::isup::EncodeError: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::isup::Iam as _;
const _: () = { fn pin(this: &control::isup::Iam) { if let control::isup::Iam { connection, forward, category, medium, user_service, called, .. } = this { let _: *const u8 = connection; let _: *const [u8; 2] = forward; let _: *const control::isup::Category = category; let _: *const u8 = medium; let _: *const Vec<u8> = user_service; let _: *const control::isup::PartyNumber = called; } } };
const _: fn(control::isup::Category, control::isup::PartyNumber) -> control::isup::Iam = <control::isup::Iam>::new;
const _: fn(&control::isup::Iam) -> bool = <control::isup::Iam>::expects_cot;
const _: fn(&mut control::isup::Iam, bool) = <control::isup::Iam>::set_expects_cot;
const _: () = { fn pin() where control::isup::Iam: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::IepsInformation as _;
const _: () = { fn pin(this: &control::isup::IepsInformation) { if let control::isup::IepsInformation { origin, level } = this { let _: *const control::isup::Origin = origin; let _: *const control::isup::IepsLevel = level; } } };
const _: () = { fn pin() where control::isup::IepsInformation: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };
const _: () = { fn pin() where control::isup::Parameter: From<&'static control::isup::IepsInformation> {} };

use control::isup::IepsLevel as _;
const _: control::isup::IepsLevel = <control::isup::IepsLevel>::USUAL;
const _: fn(u8) -> Option<control::isup::IepsLevel> = <control::isup::IepsLevel>::new;
const _: () = { const fn pin(a0: u8) -> Option<control::isup::IepsLevel> { <control::isup::IepsLevel>::new(a0) } };
const _: fn(control::isup::IepsLevel) -> u8 = <control::isup::IepsLevel>::get;
const _: () = { const fn pin(a0: control::isup::IepsLevel) -> u8 { <control::isup::IepsLevel>::get(a0) } };
const _: () = { fn pin() where control::isup::IepsLevel: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::isup::LookAhead as _;
const _: control::isup::LookAhead = control::isup::LookAhead::Allowed;
const _: control::isup::LookAhead = control::isup::LookAhead::PathReserved;
const _: control::isup::LookAhead = control::isup::LookAhead::NotAllowed;
const _: control::isup::LookAhead = control::isup::LookAhead::Spare;
const _: () = { fn pin(this: &control::isup::LookAhead) { match this { control::isup::LookAhead::Allowed { .. } | control::isup::LookAhead::PathReserved { .. } | control::isup::LookAhead::NotAllowed { .. } | control::isup::LookAhead::Spare { .. } => {} } } };
const _: () = assert!(control::isup::LookAhead::Allowed as i64 == 0);
const _: () = assert!(control::isup::LookAhead::PathReserved as i64 == 1);
const _: () = assert!(control::isup::LookAhead::NotAllowed as i64 == 2);
const _: () = assert!(control::isup::LookAhead::Spare as i64 == 3);
const _: fn(control::isup::LookAhead) -> &'static str = <control::isup::LookAhead>::name;
const _: () = { const fn pin(a0: control::isup::LookAhead) -> &'static str { <control::isup::LookAhead>::name(a0) } };
const _: () = { fn pin() where control::isup::LookAhead: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::isup::Message as _;
const _: () = { fn pin(this: &control::isup::Message) { if let control::isup::Message { cic, body, optional, .. } = this { let _: *const control::isup::Cic = cic; let _: *const control::isup::Body = body; let _: *const Vec<control::isup::Parameter> = optional; } } };
const _: fn(control::isup::Cic, control::isup::Body) -> control::isup::Message = <control::isup::Message>::new;
const _: fn(control::isup::Cic, control::isup::Variant) -> control::isup::Message = <control::isup::Message>::early_acm;
const _: () = { fn pin(a0: control::isup::Message, a1: impl Into<control::isup::Parameter>) -> control::isup::Message { <control::isup::Message>::with(a0, a1) } };
const _: fn(control::isup::Message, u8) -> control::isup::Message = <control::isup::Message>::without;
const _: for<'this> fn(&'this control::isup::Message, u8) -> Option<&'this [u8]> = <control::isup::Message>::parameter;
const _: fn(&control::isup::Message) -> Option<control::isup::IepsInformation> = <control::isup::Message>::ieps_information;
const _: fn(&control::isup::Message) -> Option<control::isup::Precedence> = <control::isup::Message>::precedence;
const _: fn(&control::isup::Message) -> Option<control::isup::PartyNumber> = <control::isup::Message>::calling_number;
const _: fn(&control::isup::Message) -> bool = <control::isup::Message>::announces_delay;
const _: () = { fn pin() where control::isup::Message: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::MlppLevel as _;
const _: control::isup::MlppLevel = control::isup::MlppLevel::FlashOverride;
const _: control::isup::MlppLevel = control::isup::MlppLevel::Flash;
const _: control::isup::MlppLevel = control::isup::MlppLevel::Immediate;
const _: control::isup::MlppLevel = control::isup::MlppLevel::Priority;
const _: control::isup::MlppLevel = control::isup::MlppLevel::Routine;
const _: () = { fn pin(this: &control::isup::MlppLevel) { match this { control::isup::MlppLevel::FlashOverride { .. } | control::isup::MlppLevel::Flash { .. } | control::isup::MlppLevel::Immediate { .. } | control::isup::MlppLevel::Priority { .. } | control::isup::MlppLevel::Routine { .. } => {} } } };
const _: () = assert!(control::isup::MlppLevel::FlashOverride as i64 == 0);
const _: () = assert!(control::isup::MlppLevel::Flash as i64 == 1);
const _: () = assert!(control::isup::MlppLevel::Immediate as i64 == 2);
const _: () = assert!(control::isup::MlppLevel::Priority as i64 == 3);
const _: () = assert!(control::isup::MlppLevel::Routine as i64 == 4);
const _: [control::isup::MlppLevel; 5] = <control::isup::MlppLevel>::ALL;
const _: fn(control::isup::MlppLevel) -> &'static str = <control::isup::MlppLevel>::name;
const _: () = { const fn pin(a0: control::isup::MlppLevel) -> &'static str { <control::isup::MlppLevel>::name(a0) } };
const _: () = { fn pin() where control::isup::MlppLevel: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };
const _: () = { fn pin() where control::mgc::EmlppLevel: From<control::isup::MlppLevel> {} };

use control::isup::NetworkIdentity as _;
const _: () = { fn pin() where control::isup::NetworkIdentity: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::str::FromStr<Err = String> {} };

use control::isup::Origin as _;
const _: fn(&control::isup::Origin) -> control::isup::OriginPlan = <control::isup::Origin>::plan;
const _: for<'this> fn(&'this control::isup::Origin) -> &'this str = <control::isup::Origin>::digits;
const _: () = { fn pin() where control::isup::Origin: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::str::FromStr<Err = String> {} };

use control::isup::OriginPlan as _;
const _: control::isup::OriginPlan = control::isup::OriginPlan::X121;
const _: control::isup::OriginPlan = control::isup::OriginPlan::E164;
const _: () = { fn pin(this: &control::isup::OriginPlan) { if let control::isup::OriginPlan::Spare(a0) = this { let _: *const u8 = a0; } } };
const _: () = { fn pin() where control::isup::OriginPlan: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash {} };

use control::isup::Parameter as _;
const _: () = { fn pin(this: &control::isup::Parameter) { if let control::isup::Parameter { code, value } = this { let _: *const u8 = code; let _: *const Vec<u8> = value; } } };
const _: u8 = <control::isup::Parameter>::CALLING_NUMBER;
const _: u8 = <control::isup::Parameter>::CONGESTION_LEVEL;
const _: u8 = <control::isup::Parameter>::NOTIFICATION;
const _: u8 = <control::isup::Parameter>::PRECEDENCE;
const _: u8 = <control::isup::Parameter>::APPLICATION_TRANSPORT;
const _: u8 = <control::isup::Parameter>::IEPS_INFORMATION;
const _: u8 = <control::isup::Parameter>::ANSI_NOTIFICATION;
const _: () = { fn pin() where control::isup::Parameter: Clone + Eq + From<&'static control::isup::IepsInformation> + From<control::isup::Precedence> + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::PartyNumber as _;
const _: fn(&str) -> Option<control::isup::PartyNumber> = <control::isup::PartyNumber>::national;
const _: for<'this> fn(&'this control::isup::PartyNumber) -> &'this str = <control::isup::PartyNumber>::digits;
const _: fn(&control::isup::PartyNumber) -> u8 = <control::isup::PartyNumber>::nature;
const _: () = { fn pin() where control::isup::PartyNumber: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::Precedence as _;
const _: () = { fn pin(this: &control::isup::Precedence) { if let control::isup::Precedence { level, look_ahead, domain } = this { let _: *const control::isup::MlppLevel = level; let _: *const control::isup::LookAhead = look_ahead; let _: *const control::isup::Domain = domain; } } };
const _: () = { fn pin() where control::isup::Precedence: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };
const _: () = { fn pin() where control::isup::Parameter: From<control::isup::Precedence> {} };

use control::isup::PrecedenceElement as _;
const _: () = { fn pin(this: &control::isup::PrecedenceElement) { if let control::isup::PrecedenceElement { precedence, may_change, .. } = this { let _: *const control::isup::Precedence = precedence; let _: *const bool = may_change; } } };
const _: fn(control::isup::Precedence, bool) -> control::isup::PrecedenceElement = <control::isup::PrecedenceElement>::new;
const _: () = { const fn pin(a0: control::isup::Precedence, a1: bool) -> control::isup::PrecedenceElement { <control::isup::PrecedenceElement>::new(a0, a1) } };
const _: fn(&[u8]) -> Result<control::isup::PrecedenceElement, control::isup::DecodeError> = <control::isup::PrecedenceElement>::decode;
const _: fn(&control::isup::PrecedenceElement) -> Vec<u8> = <control::isup::PrecedenceElement>::encode;
const _: () = { fn pin() where control::isup::PrecedenceElement: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::isup::Variant as _;
const _: control::isup::Variant = control::isup::Variant::Bicc;
const _: control::isup::Variant = control::isup::Variant::Itu;
const _: control::isup::Variant = control::isup::Variant::Ansi;
const _: fn(control::isup::Variant) -> control::isup::Cic = <control::isup::Variant>::highest_cic;
const _: () = { const fn pin(a0: control::isup::Variant) -> control::isup::Cic { <control::isup::Variant>::highest_cic(a0) } };
const _: () = { fn pin() where control::isup::Variant: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::str::FromStr<Err = String> {} };

use control::isup::decode as _;
const _: fn(&[u8], control::isup::Variant) -> Result<control::isup::Message, control::isup::DecodeError> = control::isup::decode;

use control::isup::decode_leniently as _;
const _: fn(&[u8], control::isup::Variant) -> Result<control::isup::Message, control::isup::DecodeError> = control::isup::decode_leniently;

use control::isup::encode as _;
const _: fn(&control::isup::Message, control::isup::Variant) -> Result<Vec<u8>, control::isup::EncodeError> = control::isup::encode;

use control::isup::fuzz as _;
const _: fn(&[u8]) = control::isup::fuzz;

use control::isup::m3ua as _;

use control::isup::m3ua::Contents as _;
const _: () = { fn pin<'a>(this: &control::isup::m3ua::Contents<'a>) { if let control::isup::m3ua::Contents { transfers, unreadable, .. } = this { let _: *const Vec<([u32; 2], control::isup::m3ua::Transfer<'a>)> = transfers; let _: *const usize = unreadable; } } };
const _: () = { fn pin<'a>() -> PhantomData<impl Send> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Sync> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Unpin> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Clone> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl std::fmt::Debug> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Default> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl PartialEq> { PhantomData::<control::isup::m3ua::Contents<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Eq> { PhantomData::<control::isup::m3ua::Contents<'a>> } };

use control::isup::m3ua::Transfer as _;
const _: () = { fn pin<'a>(this: &control::isup::m3ua::Transfer<'a>) { if let control::isup::m3ua::Transfer { from, to, is_bicc, message } = this { let _: *const u32 = from; let _: *const u32 = to; let _: *const bool = is_bicc; let _: *const &'a [u8] = message; } } };
const _: () = { fn pin(a0: &control::isup::m3ua::Transfer<'_>, a1: control::isup::Variant) -> control::isup::Variant { <control::isup::m3ua::Transfer<'_>>::variant(a0, a1) } };
const _: () = { fn pin(a0: &control::isup::m3ua::Transfer<'_>, a1: u32) -> Option<Vec<u8>> { <control::isup::m3ua::Transfer<'_>>::to_sctp(a0, a1) } };
const _: () = { fn pin<'a>() -> PhantomData<impl Send> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Sync> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Unpin> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Clone> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Copy> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl std::fmt::Debug> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl PartialEq> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Eq> { PhantomData::<control::isup::m3ua::Transfer<'a>> } };

use control::isup::m3ua::read_sctp as _;
const _: fn(&[u8]) -> control::isup::m3ua::Contents<'_> = control::isup::m3ua::read_sctp;

use control::isup::offer_of_codecs as _;
const _: fn() -> control::isup::Parameter = control::isup::offer_of_codecs;

use control::mgc as _;

use control::mgc::Agreement as _;
const _: () = { fn pin(this: &control::mgc::Agreement) { if let control::mgc::Agreement { origin, levels } = this { let _: *const control::isup::Origin = origin; let _: *const Vec<control::isup::IepsLevel> = levels; } } };
const _: () = { fn pin() where control::mgc::Agreement: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::CallRecord as _;
const _: () = { fn pin(this: &control::mgc::CallRecord) { if let control::mgc::CallRecord { cic, arrived, claim, level, selected, set_up, set_up_limit, gateway, is_answered, has_waited, victims, ending, cause, .. } = this { let _: *const control::isup::Cic = cic; let _: *const fastpath::Time = arrived; let _: *const control::mgc::Claim = claim; let _: *const Option<control::mgc::EmlppLevel> = level; let _: *const Option<control::mgc::EmlppLevel> = selected; let _: *const Option<std::time::Duration> = set_up; let _: *const Option<std::time::Duration> = set_up_limit; let _: *const Option<control::mgc::GatewayId> = gateway; let _: *const bool = is_answered; let _: *const bool = has_waited; let _: *const u32 = victims; let _: *const control::mgc::Ending = ending; let _: *const control::isup::Cause = cause; } } };
const _: () = { fn pin() where control::mgc::CallRecord: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Claim as _;
const _: () = { fn pin(this: &control::mgc::Claim) { if let control::mgc::Claim { name, class, .. } = this { let _: *const Option<String> = name; let _: *const fastpath::CallClass = class; } } };
const _: fn(&control::isup::Message, &control::priority::PriorityTable) -> control::mgc::Claim = <control::mgc::Claim>::of;
const _: () = { fn pin() where control::mgc::Claim: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::EmlppLevel as _;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::A;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::B;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::Zero;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::One;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::Two;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::Three;
const _: control::mgc::EmlppLevel = control::mgc::EmlppLevel::Four;
const _: () = { fn pin(this: &control::mgc::EmlppLevel) { match this { control::mgc::EmlppLevel::A { .. } | control::mgc::EmlppLevel::B { .. } | control::mgc::EmlppLevel::Zero { .. } | control::mgc::EmlppLevel::One { .. } | control::mgc::EmlppLevel::Two { .. } | control::mgc::EmlppLevel::Three { .. } | control::mgc::EmlppLevel::Four { .. } => {} } } };
const _: () = assert!(control::mgc::EmlppLevel::A as i64 == 0);
const _: () = assert!(control::mgc::EmlppLevel::B as i64 == 1);
const _: () = assert!(control::mgc::EmlppLevel::Zero as i64 == 2);
const _: () = assert!(control::mgc::EmlppLevel::One as i64 == 3);
const _: () = assert!(control::mgc::EmlppLevel::Two as i64 == 4);
const _: () = assert!(control::mgc::EmlppLevel::Three as i64 == 5);
const _: () = assert!(control::mgc::EmlppLevel::Four as i64 == 6);
const _: [control::mgc::EmlppLevel; 7] = <control::mgc::EmlppLevel>::ALL;
const _: fn(control::mgc::EmlppLevel) -> control::isup::MlppLevel = <control::mgc::EmlppLevel>::outside;
const _: () = { fn pin() where control::mgc::EmlppLevel: Clone + Copy + Eq + From<control::isup::MlppLevel> + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::str::FromStr<Err = String> {} };

use control::mgc::EmlppSettings as _;
const _: () = { fn pin(this: &control::mgc::EmlppSettings) { if let control::mgc::EmlppSettings { services, default_level, emergency_level, domain, mobile_terminated, .. } = this { let _: *const [control::mgc::LevelService; 7] = services; let _: *const control::mgc::EmlppLevel = default_level; let _: *const control::mgc::EmlppLevel = emergency_level; let _: *const control::isup::Domain = domain; let _: *const bool = mobile_terminated; } } };
const _: () = { fn pin() where control::mgc::EmlppSettings: Clone + Default + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Ending as _;
const _: control::mgc::Ending = control::mgc::Ending::Cleared;
const _: control::mgc::Ending = control::mgc::Ending::Restricted;
const _: control::mgc::Ending = control::mgc::Ending::NoCircuit;
const _: control::mgc::Ending = control::mgc::Ending::NoBearer;
const _: control::mgc::Ending = control::mgc::Ending::Preempted;
const _: control::mgc::Ending = control::mgc::Ending::GatewayLost;
const _: control::mgc::Ending = control::mgc::Ending::NoContinuity;
const _: () = { fn pin() where control::mgc::Ending: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::GatewayId as _;
const _: () = { fn pin(this: &control::mgc::GatewayId) { if let control::mgc::GatewayId(a0) = this { let _: *const usize = a0; } } };
const _: () = { fn pin() where control::mgc::GatewayId: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash {} };

use control::mgc::GatewayProfile as _;
const _: () = { fn pin(this: &control::mgc::GatewayProfile) { if let control::mgc::GatewayProfile { realms, ipv6, .. } = this { let _: *const [String; 2] = realms; let _: *const bool = ipv6; } } };
const _: () = { fn pin() where control::mgc::GatewayProfile: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::LevelService as _;
const _: () = { fn pin(this: &control::mgc::LevelService) { if let control::mgc::LevelService { set_up, may_preempt, .. } = this { let _: *const control::mgc::SetUpClass = set_up; let _: *const bool = may_preempt; } } };
const _: () = { fn pin() where control::mgc::LevelService: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::MobileCaller as _;
const _: () = { fn pin(this: &control::mgc::MobileCaller) { if let control::mgc::MobileCaller::Network(a0) = this { let _: *const control::mgc::EmlppLevel = a0; } } };
const _: () = { fn pin(this: &control::mgc::MobileCaller) { if let control::mgc::MobileCaller::User { subscription, selected } = this { let _: *const Option<control::mgc::Subscription> = subscription; let _: *const Option<control::mgc::EmlppLevel> = selected; } } };
const _: () = { fn pin() where control::mgc::MobileCaller: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Node as _;
const _: fn(fastpath::Time, control::mgc::NodeSettings) -> control::mgc::Node = <control::mgc::Node>::new;
const _: fn(&mut control::mgc::Node, fastpath::Time, control::mgc::Side, control::isup::Message) = <control::mgc::Node>::handle_signal;
const _: fn(&mut control::mgc::Node, fastpath::Time, control::isup::Message, control::mgc::MobileCaller) = <control::mgc::Node>::handle_mobile_call;
const _: fn(&mut control::mgc::Node, fastpath::Time, control::mgc::GatewayId, &[u8]) = <control::mgc::Node>::handle_control;
const _: fn(&mut control::mgc::Node, fastpath::Time) = <control::mgc::Node>::handle_timeout;
const _: fn(&control::mgc::Node) -> Option<fastpath::Time> = <control::mgc::Node>::poll_timeout;
const _: fn(&mut control::mgc::Node) -> Option<control::mgc::Output> = <control::mgc::Node>::poll_output;
const _: fn(&control::mgc::Node, control::mgc::GatewayId) -> bool = <control::mgc::Node>::is_answering;
const _: fn(&control::mgc::Node, control::mgc::GatewayId) -> bool = <control::mgc::Node>::has_contexts_on;
const _: () = { fn pin() where control::mgc::Node: Send + Sync + Unpin {} };

use control::mgc::NodeSettings as _;
const _: () = { fn pin(this: &control::mgc::NodeSettings) { if let control::mgc::NodeSettings { mid, first_transaction, gateways, priorities, variant, role, circuits, early_acm, gap, hard_to_reach, timers, emlpp, .. } = this { let _: *const control::h248::MessageId = mid; let _: *const control::h248::TransactionId = first_transaction; let _: *const Vec<control::mgc::GatewayProfile> = gateways; let _: *const control::priority::PriorityTable = priorities; let _: *const control::isup::Variant = variant; let _: *const control::mgc::Role = role; let _: *const u32 = circuits; let _: *const bool = early_acm; let _: *const std::time::Duration = gap; let _: *const Vec<String> = hard_to_reach; let _: *const control::mgc::Timers = timers; let _: *const control::mgc::EmlppSettings = emlpp; } } };
const _: fn(control::h248::MessageId, control::priority::PriorityTable) -> control::mgc::NodeSettings = <control::mgc::NodeSettings>::new;
const _: () = { fn pin() where control::mgc::NodeSettings: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Output as _;
const _: () = { fn pin(this: &control::mgc::Output) { if let control::mgc::Output::Signal(a0, a1) = this { let _: *const control::mgc::Side = a0; let _: *const control::isup::Message = a1; } } };
const _: () = { fn pin(this: &control::mgc::Output) { if let control::mgc::Output::Control(a0, a1) = this { let _: *const control::mgc::GatewayId = a0; let _: *const String = a1; } } };
const _: () = { fn pin(this: &control::mgc::Output) { if let control::mgc::Output::Record(a0) = this { let _: *const control::mgc::CallRecord = a0; } } };
const _: () = { fn pin() where control::mgc::Output: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Role as _;
const _: () = { fn pin(this: &control::mgc::Role) { if let control::mgc::Role::Outgoing { origin, default_level } = this { let _: *const Option<control::isup::Origin> = origin; let _: *const control::isup::IepsLevel = default_level; } } };
const _: control::mgc::Role = control::mgc::Role::Intermediate;
const _: () = { fn pin(this: &control::mgc::Role) { if let control::mgc::Role::Incoming(a0) = this { let _: *const Vec<control::mgc::Agreement> = a0; } } };
const _: () = { fn pin() where control::mgc::Role: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::SetUpClass as _;
const _: control::mgc::SetUpClass = control::mgc::SetUpClass::Fast;
const _: control::mgc::SetUpClass = control::mgc::SetUpClass::Normal;
const _: control::mgc::SetUpClass = control::mgc::SetUpClass::Slow;
const _: () = { fn pin(this: &control::mgc::SetUpClass) { match this { control::mgc::SetUpClass::Fast { .. } | control::mgc::SetUpClass::Normal { .. } | control::mgc::SetUpClass::Slow { .. } => {} } } };
const _: () = assert!(control::mgc::SetUpClass::Fast as i64 == 0);
const _: () = assert!(control::mgc::SetUpClass::Normal as i64 == 1);
const _: () = assert!(control::mgc::SetUpClass::Slow as i64 == 2);
const _: fn(control::mgc::SetUpClass) -> std::time::Duration = <control::mgc::SetUpClass>::limit;
const _: () = { const fn pin(a0: control::mgc::SetUpClass) -> std::time::Duration { <control::mgc::SetUpClass>::limit(a0) } };
const _: () = { fn pin() where control::mgc::SetUpClass: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Side as _;
const _: control::mgc::Side = control::mgc::Side::Preceding;
const _: control::mgc::Side = control::mgc::Side::Succeeding;
const _: () = { fn pin(this: &control::mgc::Side) { match this { control::mgc::Side::Preceding { .. } | control::mgc::Side::Succeeding { .. } => {} } } };
const _: () = assert!(control::mgc::Side::Preceding as i64 == 0);
const _: () = assert!(control::mgc::Side::Succeeding as i64 == 1);
const _: () = { fn pin() where control::mgc::Side: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::Subscription as _;
const _: fn(control::mgc::EmlppLevel, control::mgc::EmlppLevel) -> Result<control::mgc::Subscription, control::mgc::SubscriptionError> = <control::mgc::Subscription>::new;
const _: () = { fn pin() where control::mgc::Subscription: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::mgc::SubscriptionError as _;
const _: control::mgc::SubscriptionError = control::mgc::SubscriptionError::Reserved;
const _: control::mgc::SubscriptionError = control::mgc::SubscriptionError::DefaultAboveMaximum;
const _: () = { fn pin() where control::mgc::SubscriptionError: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::mgc::Timers as _;
const _: () = { fn pin(this: &control::mgc::Timers) { if let control::mgc::Timers { t44, t45, queue, no_reply, gateway_lost, .. } = this { let _: *const std::time::Duration = t44; let _: *const Vec<std::time::Duration> = t45; let _: *const std::time::Duration = queue; let _: *const std::time::Duration = no_reply; let _: *const std::time::Duration = gateway_lost; } } };
const _: () = { fn pin() where control::mgc::Timers: Clone + Default + Send + Sync + Unpin + std::fmt::Debug {} };

use control::priority as _;

use control::priority::PriorityTable as _;
const _: fn(fastpath::Priority) -> control::priority::PriorityTable = <control::priority::PriorityTable>::new;
const _: fn(&control::priority::PriorityTable, &str) -> Option<fastpath::CallClass> = <control::priority::PriorityTable>::class;
const _: fn(&mut control::priority::PriorityTable, &str, fastpath::CallClass) = <control::priority::PriorityTable>::set;
const _: () = { fn pin<'this>(a0: &'this control::priority::PriorityTable) -> impl Iterator<Item = &'this str> { <control::priority::PriorityTable>::claims(a0) } };
const _: () = { fn pin() where control::priority::PriorityTable: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::server as _;

use control::server::Order as _;
const _: control::server::Order = control::server::Order::Run;
const _: control::server::Order = control::server::Order::Drain;
const _: control::server::Order = control::server::Order::Stop;
const _: () = { fn pin() where control::server::Order: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::server::Server as _;
const _: for<'this> fn(&'this mut control::server::Server) -> &'this mut control::gateway::Gateway = <control::server::Server>::gateway_mut;
const _: fn(&control::server::Server) -> Option<std::net::SocketAddr> = <control::server::Server>::controller;
const _: fn(&mut control::server::Server, fastpath::Time, std::time::Duration) = <control::server::Server>::drain;
const _: fn(&control::server::Server, &[std::net::SocketAddr]) -> bool = <control::server::Server>::can_change_controllers;
const _: fn(&mut control::server::Server, &control::server::ServerSettings) = <control::server::Server>::reconfigure;
const _: fn(control::server::ServerSettings, control::gateway::Gateway) -> Result<control::server::Server, control::server::ServerError> = <control::server::Server>::bind;
const _: fn(&control::server::Server) -> std::net::SocketAddr = <control::server::Server>::local_addr;
const _: () = { fn pin(a0: control::server::Server, a1: impl FnMut() -> control::server::Order) -> Result<control::gateway::Gateway, control::server::ServerError> { <control::server::Server>::run(a0, a1) } };
const _: () = { fn pin(a0: control::server::Server, a1: impl FnMut() -> control::server::Order, a2: impl FnMut(fastpath::Time, &mut control::server::Server) -> bool) -> Result<control::gateway::Gateway, control::server::ServerError> { <control::server::Server>::run_beside(a0, a1, a2) } };
const _: () = { fn pin() where control::server::Server: Send + Unpin {} };

use control::server::ServerError as _;
const _: () = { fn pin(this: &control::server::ServerError) { if let control::server::ServerError::Listen { address, transport, error } = this { let _: *const std::net::SocketAddr = address; let _: *const control::server::Transport = transport; let _: *const std::io::Error = error; } } };
const _: () = { fn pin(this: &control::server::ServerError) { if let control::server::ServerError::NoSctp(a0) = this { let _: *const std::io::Error = a0; } } };
const _: () = { fn pin(this: &control::server::ServerError) { if let control::server::ServerError::Records { path, error } = this { let _: *const std::path::PathBuf = path; let _: *const std::io::Error = error; } } };
const _: () = { fn pin(this: &control::server::ServerError) { if let control::server::ServerError::Io(a0) = this { let _: *const std::io::Error = a0; } } };
const _: () = { fn pin() where control::server::ServerError: From<std::io::Error> + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::server::ServerSettings as _;
const _: () = { fn pin(this: &control::server::ServerSettings) { if let control::server::ServerSettings { listen, controllers, transport, mid, profile, form, dscp, ets_dscp, give_up, drain, records, .. } = this { let _: *const std::net::SocketAddr = listen; let _: *const Vec<std::net::SocketAddr> = controllers; let _: *const control::server::Transport = transport; let _: *const Option<control::h248::MessageId> = mid; let _: *const Option<String> = profile; let _: *const control::h248::Form = form; let _: *const fastpath::Dscp = dscp; let _: *const fastpath::Dscp = ets_dscp; let _: *const std::time::Duration = give_up; let _: *const std::time::Duration = drain; let _: *const Option<std::path::PathBuf> = records; } } };
const _: () = { fn pin() where control::server::ServerSettings: Clone + Default + Send + Sync + Unpin + std::fmt::Debug {} };

use control::server::Transport as _;
const _: control::server::Transport = control::server::Transport::Udp;
const _: control::server::Transport = control::server::Transport::Tcp;
const _: control::server::Transport = control::server::Transport::Sctp;
const _: () = { fn pin() where control::server::Transport: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use control::state as _;

use control::state::Persistence as _;
const _: control::state::Persistence = control::state::Persistence::Off;
const _: control::state::Persistence = control::state::Persistence::Healthy;
const _: () = { fn pin(this: &control::state::Persistence) { if let control::state::Persistence::Alarm { cause } = this { let _: *const String = cause; } } };
const _: () = { fn pin() where control::state::Persistence: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::state::Restored as _;
const _: () = { fn pin(this: &control::state::Restored) { if let control::state::Restored { calls, ended, set_aside, .. } = this { let _: *const usize = calls; let _: *const std::collections::BTreeMap<String, usize> = ended; let _: *const Option<control::state::SetAside> = set_aside; } } };
const _: () = { fn pin() where control::state::Restored: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::state::SetAside as _;
const _: () = { fn pin(this: &control::state::SetAside) { if let control::state::SetAside { cause, path, .. } = this { let _: *const control::state::Unusable = cause; let _: *const std::path::PathBuf = path; } } };
const _: () = { fn pin() where control::state::SetAside: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::state::StateError as _;
const _: () = { fn pin(this: &control::state::StateError) { if let control::state::StateError::Io { path, error } = this { let _: *const std::path::PathBuf = path; let _: *const std::io::Error = error; } } };
const _: () = { fn pin(this: &control::state::StateError) { if let control::state::StateError::InUse { path } = this { let _: *const std::path::PathBuf = path; } } };
const _: () = { fn pin(this: &control::state::StateError) { if let control::state::StateError::Newer { path, format } = this { let _: *const std::path::PathBuf = path; let _: *const u32 = format; } } };
const _: control::state::StateError = control::state::StateError::TooLate;
const _: () = { fn pin() where control::state::StateError: Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::state::StateSettings as _;
const _: () = { fn pin(this: &control::state::StateSettings) { if let control::state::StateSettings { path, max_delay, .. } = this { let _: *const std::path::PathBuf = path; let _: *const std::time::Duration = max_delay; } } };
const _: () = { fn pin(a0: impl Into<std::path::PathBuf>) -> control::state::StateSettings { <control::state::StateSettings>::new(a0) } };
const _: () = { fn pin() where control::state::StateSettings: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use control::state::Store as _;
const _: fn(&control::state::StateSettings) -> Result<control::state::Store, control::state::StateError> = <control::state::Store>::open;
const _: () = { fn pin() where control::state::Store: Send + Sync + Unpin {} };

use control::state::Unusable as _;
const _: () = { fn pin(this: &control::state::Unusable) { if let control::state::Unusable::Damaged(a0) = this { let _: *const String = a0; } } };
const _: control::state::Unusable = control::state::Unusable::Behind;
const _: control::state::Unusable = control::state::Unusable::MachineWentDown;
const _: () = { fn pin() where control::state::Unusable: Clone + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use control::state::parse as _;
const _: fn(&[u8]) = control::state::parse;

use fastpath::Allowance as _;
const _: () = { fn pin(this: &fastpath::Allowance) { if let fastpath::Allowance { rate, burst_bytes, police } = this { let _: *const fastpath::BitRate = rate; let _: *const u32 = burst_bytes; let _: *const bool = police; } } };
const _: () = { fn pin() where fastpath::Allowance: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::BitRate as _;
const _: fastpath::BitRate = <fastpath::BitRate>::ZERO;
const _: fn(u64) -> fastpath::BitRate = <fastpath::BitRate>::from_bits_per_second;
const _: () = { const fn pin(a0: u64) -> fastpath::BitRate { <fastpath::BitRate>::from_bits_per_second(a0) } };
const _: fn(u64) -> fastpath::BitRate = <fastpath::BitRate>::kbit;
const _: () = { const fn pin(a0: u64) -> fastpath::BitRate { <fastpath::BitRate>::kbit(a0) } };
const _: fn(u64) -> fastpath::BitRate = <fastpath::BitRate>::mbit;
const _: () = { const fn pin(a0: u64) -> fastpath::BitRate { <fastpath::BitRate>::mbit(a0) } };
const _: fn(fastpath::BitRate) -> u64 = <fastpath::BitRate>::bits_per_second;
const _: () = { const fn pin(a0: fastpath::BitRate) -> u64 { <fastpath::BitRate>::bits_per_second(a0) } };
const _: fn(fastpath::BitRate, std::time::Duration) -> u64 = <fastpath::BitRate>::bytes_in;
const _: fn(fastpath::BitRate, u64) -> std::time::Duration = <fastpath::BitRate>::time_for;
const _: () = { fn pin() where fastpath::BitRate: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash {} };

use fastpath::CallClass as _;
const _: () = { fn pin(this: &fastpath::CallClass) { if let fastpath::CallClass::Routine(a0) = this { let _: *const fastpath::Priority = a0; } } };
const _: fastpath::CallClass = fastpath::CallClass::Emergency;
const _: () = { fn pin(this: &fastpath::CallClass) { if let fastpath::CallClass::Ets(a0) = this { let _: *const fastpath::Priority = a0; } } };
const _: () = { fn pin(this: &fastpath::CallClass) { match this { fastpath::CallClass::Routine { .. } | fastpath::CallClass::Emergency { .. } | fastpath::CallClass::Ets { .. } => {} } } };
const _: () = { fn pin() where fastpath::CallClass: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::CallId as _;
const _: () = { fn pin(this: &fastpath::CallId) { if let fastpath::CallId(a0) = this { let _: *const u64 = a0; } } };
const _: () = { fn pin() where fastpath::CallId: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Class as _;
const _: fastpath::Class = fastpath::Class::Signalling;
const _: fastpath::Class = fastpath::Class::Ets;
const _: fastpath::Class = fastpath::Class::Emergency;
const _: fastpath::Class = fastpath::Class::Routine;
const _: fastpath::Class = fastpath::Class::Excess;
const _: fastpath::Class = fastpath::Class::Other;
const _: &[fastpath::Class] = <fastpath::Class>::ALL;
const _: fn(fastpath::Class) -> &'static str = <fastpath::Class>::name;
const _: () = { const fn pin(a0: fastpath::Class) -> &'static str { <fastpath::Class>::name(a0) } };
const _: () = { fn pin() where fastpath::Class: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::ClassCounters as _;
const _: () = { fn pin(this: &fastpath::ClassCounters) { if let fastpath::ClassCounters { offered, offered_bytes, sent, sent_bytes, marked, dropped, total_delay, max_delay, .. } = this { let _: *const u64 = offered; let _: *const u64 = offered_bytes; let _: *const u64 = sent; let _: *const u64 = sent_bytes; let _: *const u64 = marked; let _: *const u64 = dropped; let _: *const std::time::Duration = total_delay; let _: *const std::time::Duration = max_delay; } } };
const _: () = { fn pin() where fastpath::ClassCounters: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Clock as _;
const _: () = { fn pin(this: &fastpath::Clock) { if let fastpath::Clock = this { } } };
const _: fn() -> fastpath::Time = <fastpath::Clock>::now;
const _: () = { fn pin() where fastpath::Clock: Send + Sync + Unpin {} };

use fastpath::Departure as _;
const _: () = { fn pin<'a>(this: &fastpath::Departure<'a>) { if let fastpath::Departure { port, time, bytes, length, tag, .. } = this { let _: *const fastpath::PortId = port; let _: *const fastpath::Time = time; let _: *const &'a [u8] = bytes; let _: *const usize = length; let _: *const u64 = tag; } } };
const _: () = { fn pin<'a>() -> PhantomData<impl Send> { PhantomData::<fastpath::Departure<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Sync> { PhantomData::<fastpath::Departure<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Unpin> { PhantomData::<fastpath::Departure<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Clone> { PhantomData::<fastpath::Departure<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl Copy> { PhantomData::<fastpath::Departure<'a>> } };
const _: () = { fn pin<'a>() -> PhantomData<impl std::fmt::Debug> { PhantomData::<fastpath::Departure<'a>> } };

use fastpath::DropReason as _;
const _: fastpath::DropReason = fastpath::DropReason::Congestion;
const _: fastpath::DropReason = fastpath::DropReason::Expired;
const _: fastpath::DropReason = fastpath::DropReason::BufferFull;
const _: fastpath::DropReason = fastpath::DropReason::PushedOut;
const _: fastpath::DropReason = fastpath::DropReason::Policed;
const _: fastpath::DropReason = fastpath::DropReason::CpuOverload;
const _: fastpath::DropReason = fastpath::DropReason::NoCall;
const _: fastpath::DropReason = fastpath::DropReason::WrongSource;
const _: fastpath::DropReason = fastpath::DropReason::GateClosed;
const _: fastpath::DropReason = fastpath::DropReason::Fragment;
const _: fastpath::DropReason = fastpath::DropReason::Malformed;
const _: fastpath::DropReason = fastpath::DropReason::Loop;
const _: fastpath::DropReason = fastpath::DropReason::TooLarge;
const _: fastpath::DropReason = fastpath::DropReason::NoNextHop;
const _: fastpath::DropReason = fastpath::DropReason::HostRateLimit;
const _: &[fastpath::DropReason] = <fastpath::DropReason>::ALL;
const _: fn(fastpath::DropReason) -> &'static str = <fastpath::DropReason>::name;
const _: () = { const fn pin(a0: fastpath::DropReason) -> &'static str { <fastpath::DropReason>::name(a0) } };
const _: () = { fn pin() where fastpath::DropReason: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Dscp as _;
const _: fastpath::Dscp = <fastpath::Dscp>::DEFAULT;
const _: fastpath::Dscp = <fastpath::Dscp>::AF41;
const _: fastpath::Dscp = <fastpath::Dscp>::CS5;
const _: fastpath::Dscp = <fastpath::Dscp>::VOICE_ADMIT;
const _: fastpath::Dscp = <fastpath::Dscp>::EF;
const _: fn(u8) -> Option<fastpath::Dscp> = <fastpath::Dscp>::new;
const _: () = { const fn pin(a0: u8) -> Option<fastpath::Dscp> { <fastpath::Dscp>::new(a0) } };
const _: fn(u8) -> fastpath::Dscp = <fastpath::Dscp>::from_tos;
const _: () = { const fn pin(a0: u8) -> fastpath::Dscp { <fastpath::Dscp>::from_tos(a0) } };
const _: fn(fastpath::Dscp) -> u8 = <fastpath::Dscp>::get;
const _: () = { const fn pin(a0: fastpath::Dscp) -> u8 { <fastpath::Dscp>::get(a0) } };
const _: fn(fastpath::Dscp) -> u8 = <fastpath::Dscp>::tos;
const _: () = { const fn pin(a0: fastpath::Dscp) -> u8 { <fastpath::Dscp>::tos(a0) } };
const _: () = { fn pin() where fastpath::Dscp: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Event as _;
const _: () = { fn pin(this: &fastpath::Event) { if let fastpath::Event::Latched { flow, source } = this { let _: *const fastpath::FlowId = flow; let _: *const std::net::SocketAddr = source; } } };
const _: () = { fn pin(this: &fastpath::Event) { if let fastpath::Event::Shed { call, media } = this { let _: *const fastpath::CallId = call; let _: *const fastpath::Media = media; } } };
const _: () = { fn pin(this: &fastpath::Event) { if let fastpath::Event::Restored { call, media } = this { let _: *const fastpath::CallId = call; let _: *const fastpath::Media = media; } } };
const _: () = { fn pin() where fastpath::Event: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::FlowCounters as _;
const _: () = { fn pin(this: &fastpath::FlowCounters) { if let fastpath::FlowCounters { packets, bytes, dropped, dropped_bytes, marked, refused, .. } = this { let _: *const u64 = packets; let _: *const u64 = bytes; let _: *const u64 = dropped; let _: *const u64 = dropped_bytes; let _: *const u64 = marked; let _: *const u64 = refused; } } };
const _: () = { fn pin() where fastpath::FlowCounters: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::FlowError as _;
const _: fastpath::FlowError = fastpath::FlowError::TableFull;
const _: fastpath::FlowError = fastpath::FlowError::NoSuchFlow;
const _: fastpath::FlowError = fastpath::FlowError::MixedFamilies;
const _: () = { fn pin(this: &fastpath::FlowError) { if let fastpath::FlowError::NotARelayPort(a0) = this { let _: *const fastpath::PortId = a0; } } };
const _: () = { fn pin() where fastpath::FlowError: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use fastpath::FlowId as _;
const _: fn(fastpath::FlowId) -> usize = <fastpath::FlowId>::index;
const _: () = { const fn pin(a0: fastpath::FlowId) -> usize { <fastpath::FlowId>::index(a0) } };
const _: () = { fn pin() where fastpath::FlowId: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::FlowSpec as _;
const _: () = { fn pin(this: &fastpath::FlowSpec) { if let fastpath::FlowSpec { route, call, class, media, dscp, ecn, allowance, .. } = this { let _: *const fastpath::Route = route; let _: *const Option<fastpath::CallId> = call; let _: *const fastpath::CallClass = class; let _: *const fastpath::Media = media; let _: *const fastpath::Dscp = dscp; let _: *const bool = ecn; let _: *const fastpath::Allowance = allowance; } } };
const _: fn(fastpath::Route, fastpath::CallClass, fastpath::Allowance) -> fastpath::FlowSpec = <fastpath::FlowSpec>::new;
const _: () = { fn pin() where fastpath::FlowSpec: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Forward as _;
const _: () = { fn pin(this: &fastpath::Forward) { if let fastpath::Forward { port, source, destination, pcp, .. } = this { let _: *const fastpath::PortId = port; let _: *const std::net::SocketAddr = source; let _: *const std::net::SocketAddr = destination; let _: *const fastpath::Pcp = pcp; } } };
const _: fn(fastpath::PortId, std::net::SocketAddr, std::net::SocketAddr) -> fastpath::Forward = <fastpath::Forward>::new;
const _: () = { fn pin() where fastpath::Forward: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Framing as _;
const _: fastpath::Framing = fastpath::Framing::Ethernet;
const _: fastpath::Framing = fastpath::Framing::LinuxCooked;
const _: fastpath::Framing = fastpath::Framing::LinuxCooked2;
const _: fastpath::Framing = fastpath::Framing::RawIp;
const _: fastpath::Framing = fastpath::Framing::Loopback;
const _: () = { fn pin() where fastpath::Framing: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Handle as _;
const _: fn(&mut fastpath::Handle, fastpath::FlowSpec) -> Result<fastpath::FlowId, fastpath::FlowError> = <fastpath::Handle>::add_flow;
const _: fn(&mut fastpath::Handle, fastpath::FlowId, fastpath::FlowSpec) -> Result<(), fastpath::FlowError> = <fastpath::Handle>::update_flow;
const _: fn(&mut fastpath::Handle, fastpath::FlowId) = <fastpath::Handle>::remove_flow;
const _: fn(&fastpath::Handle) -> usize = <fastpath::Handle>::free_flows;
const _: fn(&fastpath::Handle, fastpath::FlowId) -> fastpath::FlowCounters = <fastpath::Handle>::flow_counters;
const _: usize = <fastpath::Handle>::MAX_TRACED_FLOWS;
const _: fn(&mut fastpath::Handle, &[fastpath::FlowId], u32) = <fastpath::Handle>::trace;
const _: fn(&mut fastpath::Handle) -> Option<fastpath::Traced> = <fastpath::Handle>::poll_trace;
const _: for<'this> fn(&'this fastpath::Handle) -> &'this fastpath::Settings = <fastpath::Handle>::settings;
const _: fn(&fastpath::Handle) -> fastpath::Ticket = <fastpath::Handle>::ticket;
const _: fn(&fastpath::Handle, fastpath::Ticket) -> bool = <fastpath::Handle>::has_applied;
const _: fn(&mut fastpath::Handle, fastpath::Time) = <fastpath::Handle>::poll;
const _: fn(&mut fastpath::Handle) -> Option<fastpath::Event> = <fastpath::Handle>::poll_event;
const _: fn(&mut fastpath::Handle) -> Option<fastpath::tap::Copied> = <fastpath::Handle>::poll_copy;
const _: fn(&fastpath::Handle) -> fastpath::tap::TapCounters = <fastpath::Handle>::tap_counters;
const _: fn(&fastpath::Handle, fastpath::PortId) -> fastpath::PortCounters = <fastpath::Handle>::counters;
const _: fn(&mut fastpath::Handle, fastpath::PortId, fastpath::BitRate) = <fastpath::Handle>::set_link_rate;
const _: fn(&mut fastpath::Handle, fastpath::Share, fastpath::Share) = <fastpath::Handle>::set_shares;
const _: fn(&mut fastpath::Handle, Box<dyn fastpath::driver::Devices>) = <fastpath::Handle>::set_devices;
const _: fn(&mut fastpath::Handle, fastpath::PortId) -> Option<fastpath::driver::PortStatus> = <fastpath::Handle>::port_status;
const _: fn(&fastpath::Handle) -> usize = <fastpath::Handle>::next_hops;
const _: () = { fn pin() where fastpath::Handle: Send + Unpin {} };

use fastpath::Idle as _;
const _: fastpath::Idle = fastpath::Idle::Spin;
const _: fastpath::Idle = fastpath::Idle::BackOff;
const _: () = { fn pin() where fastpath::Idle: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Latch as _;
const _: fastpath::Latch = fastpath::Latch::Off;
const _: () = { fn pin(this: &fastpath::Latch) { if let fastpath::Latch::Armed { previous } = this { let _: *const Option<std::net::SocketAddr> = previous; } } };
const _: () = { fn pin(this: &fastpath::Latch) { match this { fastpath::Latch::Off { .. } | fastpath::Latch::Armed { .. } => {} } } };
const _: () = { fn pin() where fastpath::Latch: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::MacAddress as _;
const _: () = { fn pin(this: &fastpath::MacAddress) { if let fastpath::MacAddress(a0) = this { let _: *const [u8; 6] = a0; } } };
const _: () = { fn pin() where fastpath::MacAddress: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::hash::Hash {} };

use fastpath::Malformation as _;
const _: fastpath::Malformation = fastpath::Malformation::TruncatedLink;
const _: fastpath::Malformation = fastpath::Malformation::TooManyTags;
const _: fastpath::Malformation = fastpath::Malformation::TruncatedIp;
const _: fastpath::Malformation = fastpath::Malformation::IpVersion;
const _: fastpath::Malformation = fastpath::Malformation::IpLength;
const _: fastpath::Malformation = fastpath::Malformation::ExtensionHeaders;
const _: fastpath::Malformation = fastpath::Malformation::TruncatedUdp;
const _: fastpath::Malformation = fastpath::Malformation::UdpLength;
const _: fastpath::Malformation = fastpath::Malformation::Checksum;
const _: &[fastpath::Malformation] = <fastpath::Malformation>::ALL;
const _: fn(fastpath::Malformation) -> &'static str = <fastpath::Malformation>::name;
const _: () = { const fn pin(a0: fastpath::Malformation) -> &'static str { <fastpath::Malformation>::name(a0) } };
const _: () = { fn pin() where fastpath::Malformation: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Media as _;
const _: fastpath::Media = fastpath::Media::Audio;
const _: fastpath::Media = fastpath::Media::Video;
const _: () = { fn pin(this: &fastpath::Media) { match this { fastpath::Media::Audio { .. } | fastpath::Media::Video { .. } => {} } } };
const _: () = assert!(fastpath::Media::Audio as i64 == 0);
const _: () = assert!(fastpath::Media::Video as i64 == 1);
const _: () = { fn pin() where fastpath::Media: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Overload as _;
const _: fastpath::Overload = fastpath::Overload::ShedNewest;
const _: fastpath::Overload = fastpath::Overload::SpreadEvenly;
const _: () = { fn pin() where fastpath::Overload: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Pcp as _;
const _: fn(u8) -> Option<fastpath::Pcp> = <fastpath::Pcp>::new;
const _: () = { const fn pin(a0: u8) -> Option<fastpath::Pcp> { <fastpath::Pcp>::new(a0) } };
const _: fn(fastpath::Pcp) -> u8 = <fastpath::Pcp>::get;
const _: () = { const fn pin(a0: fastpath::Pcp) -> u8 { <fastpath::Pcp>::get(a0) } };
const _: () = { fn pin() where fastpath::Pcp: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::PortCounters as _;
const _: () = { fn pin(this: &fastpath::PortCounters) { if let fastpath::PortCounters { received, to_host, .. } = this { let _: *const u64 = received; let _: *const u64 = to_host; } } };
const _: fn(&fastpath::PortCounters, fastpath::Class) -> fastpath::ClassCounters = <fastpath::PortCounters>::class;
const _: fn(&fastpath::PortCounters, fastpath::DropReason) -> u64 = <fastpath::PortCounters>::drops;
const _: fn(&fastpath::PortCounters, fastpath::Malformation) -> u64 = <fastpath::PortCounters>::malformed;
const _: fn(&fastpath::PortCounters) -> u64 = <fastpath::PortCounters>::sent;
const _: fn(&fastpath::PortCounters) -> u64 = <fastpath::PortCounters>::queued;
const _: fn(&fastpath::PortCounters) -> u64 = <fastpath::PortCounters>::dropped;
const _: () = { fn pin() where fastpath::PortCounters: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::PortId as _;
const _: () = { fn pin(this: &fastpath::PortId) { if let fastpath::PortId(a0) = this { let _: *const u8 = a0; } } };
const _: fn(fastpath::PortId) -> usize = <fastpath::PortId>::index;
const _: () = { const fn pin(a0: fastpath::PortId) -> usize { <fastpath::PortId>::index(a0) } };
const _: () = { fn pin() where fastpath::PortId: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::PortMode as _;
const _: () = { fn pin(this: &fastpath::PortMode) { if let fastpath::PortMode::Inline { peer } = this { let _: *const fastpath::PortId = peer; } } };
const _: () = { fn pin(this: &fastpath::PortMode) { if let fastpath::PortMode::Relay(a0) = this { let _: *const fastpath::Realm = a0; } } };
const _: () = { fn pin(this: &fastpath::PortMode) { match this { fastpath::PortMode::Inline { .. } | fastpath::PortMode::Relay { .. } => {} } } };
const _: () = { fn pin() where fastpath::PortMode: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::PortSettings as _;
const _: () = { fn pin(this: &fastpath::PortSettings) { if let fastpath::PortSettings { name, mode, framing, rate, overhead, buffer, .. } = this { let _: *const String = name; let _: *const fastpath::PortMode = mode; let _: *const fastpath::Framing = framing; let _: *const fastpath::BitRate = rate; let _: *const u8 = overhead; let _: *const usize = buffer; } } };
const _: () = { fn pin(a0: impl Into<String>, a1: fastpath::PortMode, a2: fastpath::BitRate) -> fastpath::PortSettings { <fastpath::PortSettings>::new(a0, a1, a2) } };
const _: () = { fn pin() where fastpath::PortSettings: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Priority as _;
const _: fastpath::Priority = <fastpath::Priority>::LOWEST;
const _: fastpath::Priority = <fastpath::Priority>::HIGHEST;
const _: fn(u8) -> Option<fastpath::Priority> = <fastpath::Priority>::new;
const _: () = { const fn pin(a0: u8) -> Option<fastpath::Priority> { <fastpath::Priority>::new(a0) } };
const _: fn(fastpath::Priority) -> u8 = <fastpath::Priority>::get;
const _: () = { const fn pin(a0: fastpath::Priority) -> u8 { <fastpath::Priority>::get(a0) } };
const _: () = { fn pin() where fastpath::Priority: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Realm as _;
const _: () = { fn pin(this: &fastpath::Realm) { if let fastpath::Realm { mac, addresses, next_hops, vlan, mtu, neighbours, .. } = this { let _: *const fastpath::MacAddress = mac; let _: *const Vec<ipnet::IpNet> = addresses; let _: *const Vec<std::net::IpAddr> = next_hops; let _: *const Option<fastpath::VlanId> = vlan; let _: *const u16 = mtu; let _: *const Vec<(std::net::IpAddr, fastpath::MacAddress)> = neighbours; } } };
const _: fn(fastpath::MacAddress, Vec<ipnet::IpNet>) -> fastpath::Realm = <fastpath::Realm>::new;
const _: () = { fn pin() where fastpath::Realm: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::RelayRoute as _;
const _: () = { fn pin(this: &fastpath::RelayRoute) { if let fastpath::RelayRoute { port, local, filter, latch, has_muxed_rtcp, forward, .. } = this { let _: *const fastpath::PortId = port; let _: *const std::net::SocketAddr = local; let _: *const fastpath::SourceFilter = filter; let _: *const fastpath::Latch = latch; let _: *const bool = has_muxed_rtcp; let _: *const Option<fastpath::Forward> = forward; } } };
const _: fn(fastpath::PortId, std::net::SocketAddr) -> fastpath::RelayRoute = <fastpath::RelayRoute>::new;
const _: () = { fn pin() where fastpath::RelayRoute: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Route as _;
const _: () = { fn pin(this: &fastpath::Route) { if let fastpath::Route::Inline { source, destination } = this { let _: *const std::net::SocketAddr = source; let _: *const std::net::SocketAddr = destination; } } };
const _: () = { fn pin(this: &fastpath::Route) { if let fastpath::Route::Relay(a0) = this { let _: *const fastpath::RelayRoute = a0; } } };
const _: () = { fn pin(this: &fastpath::Route) { match this { fastpath::Route::Inline { .. } | fastpath::Route::Relay { .. } => {} } } };
const _: () = { fn pin() where fastpath::Route: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Seat as _;
const _: () = { fn pin() where fastpath::Seat: Send + Unpin {} };

use fastpath::Settings as _;
const _: () = { fn pin(this: &fastpath::Settings) { if let fastpath::Settings { ports, workers, max_flows, ets_share, ets_dscp, signalling_share, signalling_peers, tap, overload, l4s_threshold, seed, .. } = this { let _: *const Vec<fastpath::PortSettings> = ports; let _: *const usize = workers; let _: *const usize = max_flows; let _: *const fastpath::Share = ets_share; let _: *const fastpath::Dscp = ets_dscp; let _: *const fastpath::Share = signalling_share; let _: *const Vec<ipnet::IpNet> = signalling_peers; let _: *const Option<fastpath::tap::TapSettings> = tap; let _: *const fastpath::Overload = overload; let _: *const Option<std::time::Duration> = l4s_threshold; let _: *const Option<u64> = seed; } } };
const _: usize = <fastpath::Settings>::MAX_PORTS;
const _: usize = <fastpath::Settings>::MAX_WORKERS;
const _: usize = <fastpath::Settings>::MAX_FLOWS;
const _: fn(Vec<fastpath::PortSettings>) -> fastpath::Settings = <fastpath::Settings>::new;
const _: fn(fastpath::BitRate) -> fastpath::Settings = <fastpath::Settings>::single_link;
const _: fn(&fastpath::Settings) -> usize = <fastpath::Settings>::packets_held;
const _: for<'this> fn(&'this fastpath::Settings, fastpath::PortId) -> Option<&'this fastpath::Realm> = <fastpath::Settings>::realm;
const _: () = { fn pin() where fastpath::Settings: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::SetupError as _;
const _: () = { fn pin(this: &fastpath::SetupError) { if let fastpath::SetupError::OutOfRange { what, value, lowest, highest } = this { let _: *const &'static str = what; let _: *const usize = value; let _: *const usize = lowest; let _: *const usize = highest; } } };
const _: () = { fn pin(this: &fastpath::SetupError) { if let fastpath::SetupError::Port { name, fault } = this { let _: *const String = name; let _: *const &'static str = fault; } } };
const _: () = { fn pin(this: &fastpath::SetupError) { if let fastpath::SetupError::Memory(a0) = this { let _: *const std::io::Error = a0; } } };
const _: () = { fn pin(this: &fastpath::SetupError) { if let fastpath::SetupError::Core(a0) = this { let _: *const usize = a0; } } };
const _: () = { fn pin(this: &fastpath::SetupError) { if let fastpath::SetupError::Thread(a0) = this { let _: *const std::io::Error = a0; } } };
const _: () = { fn pin() where fastpath::SetupError: From<std::io::Error> + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use fastpath::Share as _;
const _: fn(u8) -> fastpath::Share = <fastpath::Share>::percent;
const _: () = { const fn pin(a0: u8) -> fastpath::Share { <fastpath::Share>::percent(a0) } };
const _: fn(f64) -> Option<fastpath::Share> = <fastpath::Share>::from_percent;
const _: fn(fastpath::Share) -> f64 = <fastpath::Share>::as_percent;
const _: fn(fastpath::Share, u64) -> u64 = <fastpath::Share>::of;
const _: () = { const fn pin(a0: fastpath::Share, a1: u64) -> u64 { <fastpath::Share>::of(a0, a1) } };
const _: fn(fastpath::Share, fastpath::BitRate) -> fastpath::BitRate = <fastpath::Share>::of_rate;
const _: () = { const fn pin(a0: fastpath::Share, a1: fastpath::BitRate) -> fastpath::BitRate { <fastpath::Share>::of_rate(a0, a1) } };
const _: () = { fn pin() where fastpath::Share: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display {} };

use fastpath::Simulation as _;
const _: fn(&fastpath::Settings) -> Result<(fastpath::Simulation, fastpath::Handle), fastpath::SetupError> = <fastpath::Simulation>::new;
const _: fn(&fastpath::Simulation) -> fastpath::Time = <fastpath::Simulation>::now;
const _: fn(&mut fastpath::Simulation, &mut fastpath::Handle) = <fastpath::Simulation>::apply_commands;
const _: fn(&mut fastpath::Simulation, fastpath::PortId, &[u8], usize, u64) = <fastpath::Simulation>::offer;
const _: fn(&fastpath::Simulation, fastpath::PortId, &[u8], usize) -> Option<fastpath::FlowId> = <fastpath::Simulation>::flow_of;
const _: () = { fn pin(a0: &mut fastpath::Simulation, a1: fastpath::Time, a2: impl FnMut(fastpath::Departure<'_>)) { <fastpath::Simulation>::run_until(a0, a1, a2) } };
const _: () = { fn pin(a0: &mut fastpath::Simulation, a1: impl FnMut(fastpath::Departure<'_>)) { <fastpath::Simulation>::drain(a0, a1) } };
const _: () = { fn pin() where fastpath::Simulation: Send + Unpin {} };

use fastpath::SourceFilter as _;
const _: () = { fn pin(this: &fastpath::SourceFilter) { if let fastpath::SourceFilter { network, ports } = this { let _: *const Option<ipnet::IpNet> = network; let _: *const Option<std::ops::RangeInclusive<u16>> = ports; } } };
const _: fn(&fastpath::SourceFilter, std::net::SocketAddr) -> bool = <fastpath::SourceFilter>::accepts;
const _: fn(std::net::SocketAddr) -> fastpath::SourceFilter = <fastpath::SourceFilter>::only;
const _: () = { fn pin() where fastpath::SourceFilter: Clone + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Ticket as _;
const _: () = { fn pin() where fastpath::Ticket: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Time as _;
const _: fastpath::Time = <fastpath::Time>::ZERO;
const _: fn(u64) -> fastpath::Time = <fastpath::Time>::from_nanos;
const _: () = { const fn pin(a0: u64) -> fastpath::Time { <fastpath::Time>::from_nanos(a0) } };
const _: fn(fastpath::Time) -> u64 = <fastpath::Time>::nanos;
const _: () = { const fn pin(a0: fastpath::Time) -> u64 { <fastpath::Time>::nanos(a0) } };
const _: () = { fn pin() where fastpath::Time: Clone + Copy + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash + std::ops::Add<std::time::Duration, Output = fastpath::Time> + std::ops::AddAssign<std::time::Duration> + std::ops::Sub<Output = std::time::Duration> {} };

use fastpath::Traced as _;
const _: () = { fn pin(this: &fastpath::Traced) { if let fastpath::Traced { flow, time, port, length, bytes, verdict, .. } = this { let _: *const fastpath::FlowId = flow; let _: *const fastpath::Time = time; let _: *const fastpath::PortId = port; let _: *const usize = length; let _: *const Vec<u8> = bytes; let _: *const fastpath::Verdict = verdict; } } };
const _: () = { fn pin() where fastpath::Traced: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::Verdict as _;
const _: () = { fn pin(this: &fastpath::Verdict) { if let fastpath::Verdict::Sent { port, class } = this { let _: *const fastpath::PortId = port; let _: *const fastpath::Class = class; } } };
const _: () = { fn pin(this: &fastpath::Verdict) { if let fastpath::Verdict::Queued { port, class, marked } = this { let _: *const fastpath::PortId = port; let _: *const fastpath::Class = class; let _: *const bool = marked; } } };
const _: () = { fn pin(this: &fastpath::Verdict) { if let fastpath::Verdict::Dropped(a0) = this { let _: *const fastpath::DropReason = a0; } } };
const _: fastpath::Verdict = fastpath::Verdict::Held;
const _: () = { fn pin() where fastpath::Verdict: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::VlanId as _;
const _: fn(u16) -> Option<fastpath::VlanId> = <fastpath::VlanId>::new;
const _: () = { const fn pin(a0: u16) -> Option<fastpath::VlanId> { <fastpath::VlanId>::new(a0) } };
const _: fn(fastpath::VlanId) -> u16 = <fastpath::VlanId>::get;
const _: () = { const fn pin(a0: fastpath::VlanId) -> u16 { <fastpath::VlanId>::get(a0) } };
const _: () = { fn pin() where fastpath::VlanId: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::Worker as _;
const _: () = { fn pin<D: fastpath::driver::Driver>(a0: fastpath::Seat, a1: D) -> fastpath::Worker<D> { <fastpath::Worker<D>>::new(a0, a1) } };
const _: () = { fn pin<D: fastpath::driver::Driver>(a0: &mut fastpath::Worker<D>, a1: fastpath::Time) -> bool { <fastpath::Worker<D>>::poll(a0, a1) } };
const _: () = { fn pin<D: fastpath::driver::Driver>(a0: &fastpath::Worker<D>) -> Option<fastpath::Time> { <fastpath::Worker<D>>::next_departure(a0) } };
const _: () = { fn pin<'this, D: fastpath::driver::Driver>(a0: &'this mut fastpath::Worker<D>) -> &'this mut D { <fastpath::Worker<D>>::driver_mut(a0) } };
const _: () = { fn pin<D: fastpath::driver::Driver>() -> PhantomData<impl Send> where D: Send, <D as fastpath::driver::Driver>::Packet: Send { PhantomData::<fastpath::Worker<D>> } };
const _: () = { fn pin<D: fastpath::driver::Driver>() -> PhantomData<impl Unpin> where D: Unpin, <D as fastpath::driver::Driver>::Packet: Unpin { PhantomData::<fastpath::Worker<D>> } };

use fastpath::WorkerDied as _;
const _: () = { fn pin() where fastpath::WorkerDied: Clone + Copy + Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use fastpath::Workers as _;
const _: () = { fn pin<D: fastpath::driver::Driver + Send + 'static>(a0: impl IntoIterator<Item = (fastpath::Seat, D, Option<usize>)>, a1: fastpath::Idle) -> Result<fastpath::Workers, fastpath::SetupError> { <fastpath::Workers>::spawn(a0, a1) } };
const _: fn(&fastpath::Workers) -> bool = <fastpath::Workers>::are_alive;
const _: fn(&fastpath::Workers) -> Vec<u64> = <fastpath::Workers>::heartbeats;
const _: fn(fastpath::Workers) -> Result<(), fastpath::WorkerDied> = <fastpath::Workers>::stop;
const _: () = { fn pin() where fastpath::Workers: Send + Sync + Unpin {} };

use fastpath::build as _;
const _: fn(&fastpath::Settings) -> Result<(fastpath::Handle, Vec<fastpath::Seat>), fastpath::SetupError> = fastpath::build;

use fastpath::driver as _;

use fastpath::driver::BURST as _;
const _: usize = fastpath::driver::BURST;

use fastpath::driver::Burst as _;
const _: () = { fn pin<P>(this: *const fastpath::driver::Burst<P>) -> *const arrayvec::ArrayVec<P, { fastpath::driver::BURST }> { this } };

use fastpath::driver::Device as _;
const _: () = { fn pin(this: &fastpath::driver::Device) { if let fastpath::driver::Device { name, mtu, .. } = this { let _: *const String = name; let _: *const Option<u16> = mtu; } } };
const _: () = { fn pin(a0: impl Into<String>) -> fastpath::driver::Device { <fastpath::driver::Device>::new(a0) } };
const _: () = { fn pin() where fastpath::driver::Device: Clone + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::driver::Devices as _;
const _: () = { struct User<Data>(Data); impl<Data> fastpath::driver::Devices for User<Data> where Self: Send { fn status(self: &mut Self, _: fastpath::PortId) -> fastpath::driver::PortStatus { loop {} } } };
const _: () = { struct User<Data>(Data); impl<Data> fastpath::driver::Devices for User<Data> where Self: Send { fn status(self: &mut Self, _: fastpath::PortId) -> fastpath::driver::PortStatus { loop {} } fn steer(self: &mut Self, _: fastpath::FlowId, _: Option<fastpath::PortId>, _: Option<std::net::SocketAddr>, _: std::net::SocketAddr) { loop {} } fn unsteer(self: &mut Self, _: fastpath::FlowId) { loop {} } } };
const _: () = { fn pin<T: fastpath::driver::Devices>() -> PhantomData<impl Send> { PhantomData::<T> } };
const _: Option<&dyn fastpath::driver::Devices> = None;

use fastpath::driver::Driver as _;
const _: () = { struct User<Data, Packet>(Data, Packet); impl<Data, Packet: fastpath::driver::Packet> fastpath::driver::Driver for User<Data, Packet> where Self: Sized { type Packet = Packet; fn receive(self: &mut Self, _: fastpath::PortId, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::Driver>::Packet>) { loop {} } fn transmit(self: &mut Self, _: fastpath::PortId, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::Driver>::Packet>) { loop {} } fn allocate(self: &mut Self, _: &[u8]) -> Option<<Self as fastpath::driver::Driver>::Packet> { loop {} } } };
const _: () = { struct User<Data, Packet>(Data, Packet); impl<Data, Packet: fastpath::driver::Packet> fastpath::driver::Driver for User<Data, Packet> where Self: Sized { type Packet = Packet; fn enter_thread(self: &mut Self) { loop {} } fn time(self: &mut Self, _: fastpath::Time) -> fastpath::Time { loop {} } fn receive(self: &mut Self, _: fastpath::PortId, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::Driver>::Packet>) { loop {} } fn transmit(self: &mut Self, _: fastpath::PortId, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::Driver>::Packet>) { loop {} } fn release(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::Driver>::Packet>) { loop {} } fn allocate(self: &mut Self, _: &[u8]) -> Option<<Self as fastpath::driver::Driver>::Packet> { loop {} } fn is_falling_behind(self: &mut Self, _: fastpath::PortId) -> bool { loop {} } fn wait(self: &mut Self, _: std::time::Duration) { loop {} } } };
const _: () = { fn pin<T: fastpath::driver::Driver>() -> PhantomData<impl fastpath::driver::Packet> { PhantomData::<<T as fastpath::driver::Driver>::Packet> } };

use fastpath::driver::HEADROOM as _;
const _: usize = fastpath::driver::HEADROOM;

use fastpath::driver::Link as _;
const _: () = { fn pin(this: &fastpath::driver::Link) { if let fastpath::driver::Link { mac, speed, mtu, .. } = this { let _: *const fastpath::MacAddress = mac; let _: *const Option<fastpath::BitRate> = speed; let _: *const u16 = mtu; } } };
const _: () = { fn pin() where fastpath::driver::Link: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::driver::OpenError as _;
const _: () = { fn pin() where fastpath::driver::OpenError: Send + Sync + Unpin + std::error::Error + std::fmt::Debug + std::fmt::Display {} };

use fastpath::driver::Opened as _;
const _: () = { fn pin<D>(this: &fastpath::driver::Opened<D>) { if let fastpath::driver::Opened { drivers, devices, links, .. } = this { let _: *const Vec<D> = drivers; let _: *const Box<dyn fastpath::driver::Devices> = devices; let _: *const Vec<fastpath::driver::Link> = links; } } };
const _: () = { fn pin<D>() -> PhantomData<impl Send> where D: Send { PhantomData::<fastpath::driver::Opened<D>> } };
const _: () = { fn pin<D>() -> PhantomData<impl Unpin> where D: Unpin { PhantomData::<fastpath::driver::Opened<D>> } };

use fastpath::driver::Packet as _;
const _: () = { struct User<Data>(Data); impl<Data> fastpath::driver::Packet for User<Data> where Self: Sized { fn bytes(self: &Self) -> &[u8] { loop {} } fn bytes_mut(self: &mut Self) -> &mut [u8] { loop {} } fn reframe(self: &mut Self, _: isize, _: usize) -> bool { loop {} } } };
const _: () = { struct User<Data>(Data); impl<Data> fastpath::driver::Packet for User<Data> where Self: Sized { fn bytes(self: &Self) -> &[u8] { loop {} } fn bytes_mut(self: &mut Self) -> &mut [u8] { loop {} } fn length(self: &Self) -> usize { loop {} } fn reframe(self: &mut Self, _: isize, _: usize) -> bool { loop {} } fn prefetch(self: &Self) { loop {} } } };
const _: Option<&dyn fastpath::driver::Packet> = None;

use fastpath::driver::PortStatus as _;
const _: () = { fn pin(this: &fastpath::driver::PortStatus) { if let fastpath::driver::PortStatus { up, receive_missed, receive_no_buffer, receive_errors, transmit_errors, .. } = this { let _: *const bool = up; let _: *const u64 = receive_missed; let _: *const u64 = receive_no_buffer; let _: *const u64 = receive_errors; let _: *const u64 = transmit_errors; } } };
const _: () = { fn pin() where fastpath::driver::PortStatus: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::driver::af_packet as _;

use fastpath::driver::af_packet::AfPacket as _;
const _: fn(&fastpath::Settings, &[fastpath::driver::Device]) -> Result<fastpath::driver::Opened<fastpath::driver::af_packet::AfPacket>, fastpath::driver::OpenError> = <fastpath::driver::af_packet::AfPacket>::open;
const _: () = { fn pin() where fastpath::driver::af_packet::AfPacket: Send + Unpin + fastpath::driver::Driver<Packet = fastpath::driver::software::Frame> {} };

#[cfg(feature = "dpdk")] use fastpath::driver::dpdk as _;

#[cfg(feature = "dpdk")] use fastpath::driver::dpdk::Dpdk as _;
#[cfg(feature = "dpdk")] const _: fn(&fastpath::driver::dpdk::Dpdk) -> usize = <fastpath::driver::dpdk::Dpdk>::buffers_in_use;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where fastpath::driver::dpdk::Dpdk: Send + Sync + Unpin + fastpath::driver::Driver<Packet = bindings::Mbuf> {} };

#[cfg(feature = "dpdk")] use fastpath::driver::dpdk::MbufPool as _;
#[cfg(feature = "dpdk")] const _: usize = <fastpath::driver::dpdk::MbufPool>::MEGABYTES;
#[cfg(feature = "dpdk")] const _: fn(fastpath::driver::dpdk::Runtime) -> Result<fastpath::driver::dpdk::MbufPool, fastpath::driver::OpenError> = <fastpath::driver::dpdk::MbufPool>::new;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where fastpath::driver::dpdk::MbufPool: Send + Sync + Unpin + fastpath::driver::generator::Pool<Packet = bindings::Mbuf> {} };

#[cfg(feature = "dpdk")] use fastpath::driver::dpdk::Runtime as _;
#[cfg(feature = "dpdk")] const _: fn(&fastpath::Settings, &[fastpath::driver::Device], &[String]) -> Result<fastpath::driver::dpdk::Runtime, fastpath::driver::OpenError> = <fastpath::driver::dpdk::Runtime>::start;
#[cfg(feature = "dpdk")] const _: fn(usize, &[String]) -> Result<fastpath::driver::dpdk::Runtime, fastpath::driver::OpenError> = <fastpath::driver::dpdk::Runtime>::without_nics;
#[cfg(feature = "dpdk")] const _: fn(fastpath::driver::dpdk::Runtime) -> bool = <fastpath::driver::dpdk::Runtime>::has_huge_pages;
#[cfg(feature = "dpdk")] const _: fn(fastpath::driver::dpdk::Runtime, &fastpath::Settings, &[fastpath::driver::Device]) -> Result<fastpath::driver::Opened<fastpath::driver::dpdk::Dpdk>, fastpath::driver::OpenError> = <fastpath::driver::dpdk::Runtime>::open;
#[cfg(feature = "dpdk")] const _: () = { fn pin() where fastpath::driver::dpdk::Runtime: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::driver::generator as _;

use fastpath::driver::generator::Generator as _;
const _: () = { fn pin<P: fastpath::driver::generator::Pool>(a0: fastpath::driver::generator::Workload, a1: usize, a2: P) -> fastpath::driver::generator::Generator<P> { <fastpath::driver::generator::Generator<P>>::new(a0, a1, a2) } };
const _: () = { fn pin<P: fastpath::driver::generator::Pool>(a0: fastpath::driver::generator::Generator<P>, a1: fastpath::driver::generator::WorkloadClock) -> fastpath::driver::generator::Generator<P> { <fastpath::driver::generator::Generator<P>>::on_clock(a0, a1) } };
const _: () = { fn pin<P>() -> PhantomData<impl Send> where P: Send { PhantomData::<fastpath::driver::generator::Generator<P>> } };
const _: () = { fn pin<P>() -> PhantomData<impl Sync> where P: Sync { PhantomData::<fastpath::driver::generator::Generator<P>> } };
const _: () = { fn pin<P>() -> PhantomData<impl Unpin> where P: Unpin { PhantomData::<fastpath::driver::generator::Generator<P>> } };
const _: () = { fn pin<P: fastpath::driver::generator::Pool>() -> PhantomData<impl fastpath::driver::Driver<Packet = <P as fastpath::driver::generator::Pool>::Packet>> { PhantomData::<fastpath::driver::generator::Generator<P>> } };

use fastpath::driver::generator::Pool as _;
const _: () = { struct User<Data, Packet>(Data, Packet); impl<Data, Packet: fastpath::driver::Packet> fastpath::driver::generator::Pool for User<Data, Packet> where Self: Sized { type Packet = Packet; fn fill(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::generator::Pool>::Packet>, _: usize) { loop {} } fn release(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::generator::Pool>::Packet>) { loop {} } } };
const _: () = { struct User<Data, Packet>(Data, Packet); impl<Data, Packet: fastpath::driver::Packet> fastpath::driver::generator::Pool for User<Data, Packet> where Self: Sized { type Packet = Packet; fn enter_thread(self: &mut Self) { loop {} } fn fill(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::generator::Pool>::Packet>, _: usize) { loop {} } fn release(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::generator::Pool>::Packet>) { loop {} } fn discard(self: &mut Self, _: &mut fastpath::driver::Burst<<Self as fastpath::driver::generator::Pool>::Packet>) { loop {} } } };
const _: () = { fn pin<T: fastpath::driver::generator::Pool>() -> PhantomData<impl fastpath::driver::Packet> { PhantomData::<<T as fastpath::driver::generator::Pool>::Packet> } };

use fastpath::driver::generator::SoftwarePool as _;
const _: fn(usize) -> fastpath::driver::generator::SoftwarePool = <fastpath::driver::generator::SoftwarePool>::new;
const _: () = { fn pin() where fastpath::driver::generator::SoftwarePool: Send + Sync + Unpin + fastpath::driver::generator::Pool<Packet = fastpath::driver::software::Frame> {} };

use fastpath::driver::generator::Workload as _;
const _: () = { fn pin(this: &fastpath::driver::generator::Workload) { if let fastpath::driver::generator::Workload { flows, load_percent, workers, ipv6, relay, .. } = this { let _: *const u32 = flows; let _: *const u32 = load_percent; let _: *const usize = workers; let _: *const bool = ipv6; let _: *const bool = relay; } } };
const _: fn(u32, u32) -> fastpath::driver::generator::Workload = <fastpath::driver::generator::Workload>::new;
const _: fn(&fastpath::driver::generator::Workload) -> std::time::Duration = <fastpath::driver::generator::Workload>::packet_interval;
const _: fn(&fastpath::driver::generator::Workload) -> fastpath::Settings = <fastpath::driver::generator::Workload>::settings;
const _: fn(&fastpath::driver::generator::Workload, u32) -> fastpath::FlowSpec = <fastpath::driver::generator::Workload>::flow;
const _: () = { fn pin() where fastpath::driver::generator::Workload: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::driver::generator::WorkloadClock as _;
const _: fn(&fastpath::driver::generator::WorkloadClock) -> fastpath::Time = <fastpath::driver::generator::WorkloadClock>::now;
const _: () = { fn pin() where fastpath::driver::generator::WorkloadClock: Clone + Default + Send + Sync + Unpin {} };

use fastpath::driver::software as _;

use fastpath::driver::software::Frame as _;
const _: fn(&fastpath::driver::software::Frame) -> u64 = <fastpath::driver::software::Frame>::tag;
const _: () = { fn pin() where fastpath::driver::software::Frame: Default + Send + Sync + Unpin + fastpath::driver::Packet {} };

use fastpath::driver::software::Software as _;
const _: fn(usize, usize) -> (fastpath::driver::software::Software, Vec<fastpath::driver::software::Wire>) = <fastpath::driver::software::Software>::new;
const _: () = { fn pin() where fastpath::driver::software::Software: Send + Unpin + fastpath::driver::Driver<Packet = fastpath::driver::software::Frame> {} };

use fastpath::driver::software::Wire as _;
const _: fn(&mut fastpath::driver::software::Wire, &[u8], u64) -> bool = <fastpath::driver::software::Wire>::send;
const _: () = { fn pin(a0: &mut fastpath::driver::software::Wire, a1: impl FnMut(&fastpath::driver::software::Frame)) -> usize { <fastpath::driver::software::Wire>::receive(a0, a1) } };
const _: () = { fn pin() where fastpath::driver::software::Wire: Send + Unpin {} };

use fastpath::tap as _;

use fastpath::tap::Copied as _;
const _: () = { fn pin(this: &fastpath::tap::Copied) { if let fastpath::tap::Copied { time, source, destination, protocol, piece, dialect, is_ets, is_emergency, payload, .. } = this { let _: *const fastpath::Time = time; let _: *const std::net::IpAddr = source; let _: *const std::net::IpAddr = destination; let _: *const u8 = protocol; let _: *const Option<fastpath::tap::Piece> = piece; let _: *const Option<fastpath::tap::Dialect> = dialect; let _: *const bool = is_ets; let _: *const bool = is_emergency; let _: *const Vec<u8> = payload; } } };
const _: () = { fn pin() where fastpath::tap::Copied: Clone + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::tap::Dialect as _;
const _: fastpath::tap::Dialect = fastpath::tap::Dialect::Sip;
const _: fastpath::tap::Dialect = fastpath::tap::Dialect::H248;
const _: () = { fn pin() where fastpath::tap::Dialect: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug + std::hash::Hash {} };

use fastpath::tap::NEW_ETS_MEDIA as _;
const _: fastpath::Route = fastpath::tap::NEW_ETS_MEDIA;

use fastpath::tap::Piece as _;
const _: () = { fn pin(this: &fastpath::tap::Piece) { if let fastpath::tap::Piece { id, offset, is_last, .. } = this { let _: *const u32 = id; let _: *const u16 = offset; let _: *const bool = is_last; } } };
const _: () = { fn pin() where fastpath::tap::Piece: Clone + Copy + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::tap::TapCounters as _;
const _: () = { fn pin(this: &fastpath::tap::TapCounters) { if let fastpath::tap::TapCounters { copied, lost, claims_of_strangers, .. } = this { let _: *const u64 = copied; let _: *const u64 = lost; let _: *const u64 = claims_of_strangers; } } };
const _: () = { fn pin() where fastpath::tap::TapCounters: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::tap::TapPeer as _;
const _: () = { fn pin(this: &fastpath::tap::TapPeer) { if let fastpath::tap::TapPeer { network, may_claim_ets, may_claim_emergency, .. } = this { let _: *const ipnet::IpNet = network; let _: *const bool = may_claim_ets; let _: *const bool = may_claim_emergency; } } };
const _: fn(ipnet::IpNet, bool) -> fastpath::tap::TapPeer = <fastpath::tap::TapPeer>::new;
const _: () = { fn pin() where fastpath::tap::TapPeer: Clone + Copy + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::tap::TapSettings as _;
const _: () = { fn pin(this: &fastpath::tap::TapSettings) { if let fastpath::tap::TapSettings { peers, sip_ports, h248_ports, any_port, ets_claims, emergency_claims, .. } = this { let _: *const Vec<fastpath::tap::TapPeer> = peers; let _: *const Vec<u16> = sip_ports; let _: *const Vec<u16> = h248_ports; let _: *const bool = any_port; let _: *const Vec<String> = ets_claims; let _: *const Vec<String> = emergency_claims; } } };
const _: () = { fn pin() where fastpath::tap::TapSettings: Clone + Default + Send + Sync + Unpin + std::fmt::Debug {} };

use fastpath::tap::next_sip_start as _;
const _: fn(&[u8]) -> Option<usize> = fastpath::tap::next_sip_start;

use fastpath::tap::open as _;
const _: fn(std::net::SocketAddr) -> std::net::SocketAddr = fastpath::tap::open;
