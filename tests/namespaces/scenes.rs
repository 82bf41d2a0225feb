//! What a gateway must do for its calls, whatever it runs on.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use bluelight_testing::need_program;

use crate::lab::Family::{V4, V6};
use crate::lab::gateway::{Call, ETS, Gateway, LINK_BITS_PER_SECOND, ROUTINE};
use crate::lab::tap::{Tap, read_udp};
use crate::lab::{Mode, PATIENCE, wait_until};

const RTP_HEADER: usize = 12;

fn rtp(number: u16, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(number.into());
    [0x80, 8]
        .into_iter()
        .chain(number.to_be_bytes())
        .chain(std::iter::repeat_with(|| random.u8(..)))
        .take(length)
        .collect()
}

fn next_datagram(socket: &UdpSocket) -> std::io::Result<Vec<u8>> {
    let mut buffer = [0; 2048];
    socket.recv(&mut buffer).map(|length| buffer[..length].to_vec())
}

/// Every packet, the very first included, arrives whole in each direction, from the right source and with `dscp`.
pub fn talk(gateway: &Gateway<'_>, call: &Call, dscp: u8) {
    const LENGTHS: [usize; 6] = [172, 12, 13, 32, 172, 1400];
    for (from, to) in [(0, 1), (1, 0)] {
        let mut tap = Tap::new(&gateway.lab.ends[to], "eth0", 1);
        for (number, length) in (0..).zip(LENGTHS) {
            call.sockets[from].send(&rtp(number, length)).unwrap();
            assert_eq!(next_datagram(&call.sockets[to]).expect("no media came"), rtp(number, length));
        }
        assert!(tap.expect(LENGTHS.len()).iter().all(|frame| read_udp(frame).1 == dscp));
    }
}

/// Ordinary sockets exchange media on IPv4, on IPv6, and through a relay between the two.
pub fn exchange_media(gateway: &mut Gateway<'_>) {
    let mixed = if gateway.lab.mode == Mode::Relay { &[[V4, V6], [V6, V4]][..] } else { &[] };
    for &families in [[V4, V4], [V6, V6]].iter().chain(mixed) {
        for (attributes, dscp) in [(ETS, 44), (ROUTINE, 46)] {
            let call = gateway.call(attributes, families, 1000);
            talk(gateway, &call, dscp);
            gateway.ask(&format!("Context={}{{Subtract=*}}", call.context));
        }
    }
}

/// A call that was up before the cable to the callee was pulled works once it is back.
pub fn survive_a_link_failure(gateway: &mut Gateway<'_>) {
    let (lab, call) = (gateway.lab, gateway.call(ETS, [V4, V4], 1000));
    talk(gateway, &call, 44);
    for (namespace, interface) in [(&lab.middle, "core"), (&lab.ends[1], "eth0")] {
        namespace.run(&format!("ip link set {interface} down"));
        (0..20).for_each(|number| drop(call.sockets[0].send(&rtp(number, 172))));
        gateway.ask("Context=-{AuditValue=ROOT{Audit{}}}");
        namespace.run(&format!("ip link set {interface} up"));
        lab.middle.await_link("core");
        lab.ends[1].await_link("eth0");

        // What was sent meanwhile may still come, and so may the echo of an earlier try.
        call.sockets[1].set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let mut tries = 100..;
        wait_until("media flows again", || {
            let probe = rtp(tries.next().unwrap(), 172);
            call.sockets[0].send(&probe).is_ok()
                && std::iter::from_fn(|| next_datagram(&call.sockets[1]).ok()).any(|came| came == probe)
        });
        call.sockets[1].set_read_timeout(Some(PATIENCE)).unwrap();
        talk(gateway, &call, 44);
    }
}

/// ffmpeg's RTP, as an ETS call, arrives bit for bit while another call offers twice what the link carries.
pub fn keep_ets_clear_of_a_flood(gateway: &mut Gateway<'_>) {
    const SECONDS: usize = 3;
    const FLOOD_LENGTH: usize = 1000;
    if !need_program("ffmpeg") {
        return;
    }
    let (lab, folder) = (gateway.lab, tempfile::tempdir().unwrap());
    let ffmpeg = |arguments: String| {
        let mut command = Command::new("ffmpeg");
        command.args(["-nostdin", "-loglevel", "error"]).args(arguments.split(' ')).current_dir(&folder);
        lab.ends[0].enter(|| command.stdout(Stdio::null()).spawn()).unwrap()
    };
    let noise = format!("-f lavfi -i anoisesrc=r=8000:seed=1 -t {SECONDS} -c:a pcm_alaw -f alaw speech");
    assert!(ffmpeg(noise).wait().unwrap().success());
    let speech = std::fs::read(folder.path().join("speech")).unwrap();
    assert_eq!(speech.len(), SECONDS * 8000);

    // An emergency call within its declared rate, so that nothing but an ETS call's place ahead of it is of any help.
    let flood = gateway.call("Emergency,", [V4, V4], 3 * LINK_BITS_PER_SECOND / 1000);
    let Call { sockets: [speaker, listener], .. } = gateway.call(ETS, [V4, V4], 2000);
    let (from, to) = (speaker.local_addr().unwrap(), speaker.peer_addr().unwrap());
    drop(speaker);
    talk(gateway, &flood, 46);

    let wire_bits = (FLOOD_LENGTH as u32 + 8 + 20 + 14 + 24) * 8;
    let (interval, start, mut offered) =
        (Duration::from_secs(1) * wire_bits / (2 * LINK_BITS_PER_SECOND), Instant::now(), 0);
    let mut flood_until = |is_over: &mut dyn FnMut() -> bool| {
        wait_until("the flood may end", || {
            while interval * offered < start.elapsed() {
                flood.sockets[0].send(&rtp(offered as u16, FLOOD_LENGTH)).unwrap();
                offered += 1;
            }
            is_over()
        });
    };
    flood_until(&mut || start.elapsed() > Duration::from_millis(300));
    let url = format!("rtp://{to}?localrtpport={}&pkt_size={}", from.port(), RTP_HEADER + 160);
    let mut sender = ffmpeg(format!("-re -f alaw -ar 8000 -i speech -c:a copy -f rtp {url}"));
    flood_until(&mut || sender.try_wait().unwrap().is_some());
    assert!(sender.wait().unwrap().success());

    let mut heard = Vec::new();
    while heard.len() < speech.len() {
        heard.extend_from_slice(&next_datagram(&listener).expect("some of the audio never came")[RTP_HEADER..]);
    }
    assert!(heard == speech, "the audio was changed");
    flood.sockets[1].set_nonblocking(true).unwrap();
    let delivered = std::iter::from_fn(|| next_datagram(&flood.sockets[1]).ok()).count() as u32;
    assert!(0 < delivered && delivered < offered * 2 / 3, "{delivered} of the flood's {offered} packets came");
}
