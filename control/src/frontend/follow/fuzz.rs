//! Entry points for the fuzzer.

use std::hint::black_box;
use std::time::Duration;

use bluelight_fastpath::{BitRate, Framing, PortId, Priority, Settings, Simulation};

use super::media::StreamEnd;
use super::{FollowSettings, Follower, Matching, Peer, sip};
use crate::engine::Engine;
use crate::priority::PriorityTable;

const TIME_BETWEEN_PACKETS: Duration = Duration::from_millis(300);

/// Reads `bytes` as a SIP message and as a session description.
pub fn fuzz_sip(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let sdp = sip::Message::parse(&text).and_then(|message| message.sdp);
    black_box(sip::frame(bytes));
    black_box(StreamEnd::all_in(sdp.unwrap_or(&text)));
}

/// Takes `bytes` through a worker and a follower that trust everyone. They are IP packets, each behind two bytes of length.
pub fn fuzz_packets(mut bytes: &[u8]) {
    let mut follow = FollowSettings::new(PriorityTable::new(Priority::LOWEST));
    follow.peers = Peer::everyone();
    follow.any_port = true;
    follow.matching = Matching::EitherEnd;
    follow.max_calls = 8;
    let mut settings = Settings::single_link(BitRate::mbit(1000));
    settings.tap = Some(follow.tap());
    settings.max_flows = 256;
    settings.ports[0].framing = Framing::RawIp;

    let (mut simulation, fast_path) = Simulation::new(&settings).expect("these settings are sound");
    let mut engine = Engine::new(Default::default(), fast_path);
    let mut follower = Follower::new(follow, &mut engine);
    while let Some((&length, rest)) = bytes.split_first_chunk() {
        let length = usize::from(u16::from_be_bytes(length)).min(rest.len());
        let (packet, after) = rest.split_at(length);
        bytes = after;
        simulation.offer(PortId(0), packet, packet.len(), 0);
        simulation.run_until(simulation.now() + TIME_BETWEEN_PACKETS, |_| ());
        while follower.poll(simulation.now(), &mut engine) {}
        simulation.apply_commands(engine.fast_path_mut());
    }
}
