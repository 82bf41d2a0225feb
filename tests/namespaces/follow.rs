//! SIPp's calls across an inline gateway that knows of them only by their signalling.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use bluelight_testing::need_program;

use crate::lab::Family::V4;
use crate::lab::gateway::{Gateway, Setup};
use crate::lab::tap::{Tap, read_udp};
use crate::lab::{Lab, Mode, Namespace, Side, wait_until};

/// Real speech, from SIPp's package: G.711 in packets of 30 ms, each 318 bytes on the wire.
const SPEECH: &str = "/usr/share/sip-tester/g711a.pcap";
const SPEECH_PACKETS: usize = 236;
const CALL_BITS_PER_SECOND: usize = 318 * 8 * 1000 / 30;
const CLAIM: &str = "Resource-Priority: ets.0";
const ROUTINE_CALLS: usize = 42;
const ETS_CALLS: usize = 4;
const UNTRUSTED_CALLS: usize = 2;

/// A SIPp that ends with the test.
struct Sipp(Child);

impl Sipp {
    fn start(namespace: &Namespace, folder: &Path, arguments: &str) -> Self {
        let mut command = Command::new("timeout");
        command.args(["--foreground", "40", "sipp", "-nostdin"]).args(arguments.split(' ')).current_dir(folder);
        Self(namespace.enter(|| command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()).unwrap())
    }
}

impl Drop for Sipp {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            let _ =
                rustix::process::kill_process(rustix::process::Pid::from_child(&self.0), rustix::process::Signal::TERM);
            let _ = self.0.wait();
        }
    }
}

/// SIPp's own scenario of a call with media, without its key press, and with `header` in its INVITE.
fn scenario(header: &str) -> String {
    let own = String::from_utf8(Command::new("sipp").args(["-sd", "uac_pcap"]).output().unwrap().stdout).unwrap();
    let key_press = r#"<exec play_pcap_audio="pcap/dtmf_2833_1.pcap"/>"#;
    assert!(own.contains(key_press));
    own.replace("pcap/g711a.pcap", SPEECH)
        .replace(key_press, r#"<log message="silent"/>"#)
        .replace(r#"milliseconds="1000""#, r#"milliseconds="1""#)
        .replacen("Subject: Performance Test", header, 1)
}

/// The packets that each sender of media got through, and the code points that they had.
#[derive(Default)]
struct Received(BTreeMap<SocketAddr, Vec<u8>>);

impl Received {
    fn listen(&mut self, tap: &mut Tap) {
        for frame in tap.take(0) {
            let (ip, udp) = etherparse::Ipv4Header::from_slice(&frame[14..]).unwrap();
            let udp = etherparse::UdpHeader::from_slice(udp).unwrap().0;
            if udp.destination_port != 5060 {
                self.0.entry((ip.source, udp.source_port).into()).or_default().push(read_udp(&frame).1);
            }
        }
    }

    fn from(&self, host: IpAddr) -> Vec<&Vec<u8>> {
        self.0.iter().filter(|(sender, _)| sender.ip() == host).map(|(_, marks)| marks).collect()
    }
}

#[test]
fn sipps_ets_calls_lose_nothing_at_twice_the_load_and_an_untrusted_host_earns_nothing() {
    if !need_program("sipp") {
        return;
    }
    let Some(lab) = Lab::new(Mode::Inline) else { return };
    let [routine, callee, trusted, untrusted] = [1, 2, 3, 4].map(|host| Side::Caller.address(V4, host));
    for host in [trusted, untrusted] {
        lab.caller.run(&format!("ip address add {host}/24 dev eth0"));
    }
    let rate = (ROUTINE_CALLS + ETS_CALLS + UNTRUSTED_CALLS) * CALL_BITS_PER_SECOND / 2;
    let peers = format!("[follow]\npeers = ['{routine}', '{callee}', {{ address = '{trusted}', highest = 'ets:15' }}]");
    let config = Setup { more: peers, ..Setup::af_packet() }.config(Mode::Inline);
    let config = config.replace(&format!("{}bit", crate::lab::gateway::LINK_BITS_PER_SECOND), &format!("{rate}bit"));
    let gateway = Gateway::start_with(&lab, &config);

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("routine"), scenario("Subject: routine")).unwrap();
    std::fs::write(folder.path().join("ets"), scenario(CLAIM)).unwrap();
    let _callee = Sipp::start(&lab.callee, folder.path(), &format!("-sn uas -i {callee} -p 5060 -mi {callee}"));
    wait_until("the callee listens", || lab.callee.run("ss -uln").contains(":5060"));
    let call = |scenario: &str, host: IpAddr, calls: usize, rate: usize| {
        let arguments = format!("{callee} -sf {scenario} -i {host} -mi {host} -p 5060 -m {calls} -l {calls} -r {rate}");
        Sipp::start(&lab.caller, folder.path(), &arguments)
    };

    let mut tap = Tap::new(&lab.callee, "eth0", 1);
    let mut received = Received::default();
    let mut listen_until = |what: &str, condition: &mut dyn FnMut(&Received) -> bool| {
        wait_until(what, || {
            received.listen(&mut tap);
            condition(&received)
        })
    };
    let _routine = call("routine", routine, ROUTINE_CALLS, 40);
    let start = Instant::now();
    listen_until("the link is full", &mut |_| start.elapsed() > Duration::from_millis(1200));
    let mut ets = call("ets", trusted, ETS_CALLS, 10);
    let _untrusted = call("ets", untrusted, UNTRUSTED_CALLS, 10);
    listen_until("the ETS calls end", &mut |_| ets.0.try_wait().unwrap().is_some());
    received.listen(&mut tap);

    assert!(ets.0.wait().unwrap().success(), "an ETS call did not complete");
    assert_eq!(received.from(trusted), [&vec![44; SPEECH_PACKETS]; ETS_CALLS]);
    let packets = |host| received.from(host).into_iter().flatten().copied().collect::<Vec<_>>();
    let of_routine = packets(routine);
    let of_untrusted = packets(untrusted);
    let delivered = of_routine.len() * 100 / (ROUTINE_CALLS * SPEECH_PACKETS);
    assert!((20..70).contains(&delivered), "{delivered}% of the routine calls' packets came");
    assert!(of_untrusted.len() < UNTRUSTED_CALLS * SPEECH_PACKETS && of_untrusted.iter().all(|&dscp| dscp == 0));
    println!("routine: {delivered}% delivered; untrusted: {} packets", of_untrusted.len());
    let log = gateway.stop();
    assert!(log.contains(&format!("{untrusted} claims ets:15")), "{log}");
}
