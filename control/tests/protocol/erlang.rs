//! Erlang's megaco application as the gateway's controller.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use bluelight_control::Transport;
use bluelight_fastpath::BitRate;

use crate::codec::escript;
use crate::running::{Running, call};

struct Controller {
    process: Child,
    lines: Receiver<String>,
    /// What the gateway has asked of it, each after its version.
    requests: Vec<String>,
    address: SocketAddr,
}

impl Controller {
    fn start(transport: Transport, version: u8) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let arguments = [format!("{transport:?}").to_lowercase(), address.port().to_string(), version.to_string()];
        let process =
            escript("controller.escript").args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = process.expect("Erlang is needed: scripts/test installs it");
        let output = BufReader::new(process.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        let mut controller = Self { process, lines, requests: Vec::new(), address };
        assert_eq!(controller.line(), Some("listening".into()));
        controller
    }

    /// Reads the controller's next line. A request from the gateway is recorded instead, and gives `None`.
    fn line(&mut self) -> Option<String> {
        let line = self.lines.recv_timeout(Duration::from_secs(60)).expect("the controller has stopped");
        if line.starts_with("fault") || line.starts_with('=') {
            panic!(
                "{line}\n{}",
                std::iter::from_fn(|| self.lines.recv_timeout(Duration::from_millis(200)).ok())
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
        let Some(request) = line.strip_prefix("request ") else { return Some(line) };
        self.requests.push(request.into());
        None
    }

    fn await_request(&mut self, part: &str) -> String {
        loop {
            if let Some(request) = self.requests.iter().find(|request| request.contains(part)) {
                return request.clone();
            }
            assert_eq!(self.line(), None);
        }
    }

    fn ask(&mut self, actions: &str) -> String {
        writeln!(self.process.stdin.as_mut().unwrap(), "{}", actions.replace('\n', "~")).unwrap();
        let line = std::iter::repeat_with(|| self.line()).flatten().next().unwrap();
        line.strip_prefix("reply ").unwrap_or_else(|| panic!("{actions} gave {line}")).into()
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            _ = self.process.wait();
        }
    }
}

/// Stands between a gateway and `controller`, losing a fifth of the datagrams and repeating another fifth.
fn lossy_link(controller: SocketAddr) -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    std::thread::spawn(move || {
        let mut random = fastrand::Rng::with_seed(3);
        let mut buffer = [0; 4096];
        let mut gateway = controller;
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            if from != controller {
                gateway = from;
            }
            let to = if from == controller { gateway } else { controller };
            let copies = match random.usize(..5) {
                0 => 0,
                4 => 2,
                _ => 1,
            };
            for _ in 0..copies {
                _ = socket.send_to(&buffer[..length], to);
            }
        }
    });
    address
}

/// Returns once the gateway has the controller's answer to its registration.
fn register(controller: &mut Controller, transport: Transport, through: SocketAddr) -> Running {
    let running = Running::sized(1, BitRate::mbit(100), |settings| {
        settings.controllers = vec![through];
        settings.transport = transport;
        settings.profile = Some("ETSI_BGF/1".into());
        settings.give_up = Duration::from_secs(60);
    });
    assert_eq!(controller.await_request("MT=RS"), "1 C=-{SC=root{SV{MT=RS,V=3,PF=etsi_bgf/1,RE=\"901 Cold Boot\"}}}");
    assert!((0..1000).any(|_| controller.ask("C=-{AV=ROOT{AT{}}}") == "C=-{AV=root}"));
    running.unwrap()
}

fn run_calls(transport: Transport, is_lossy: bool) {
    let mut controller = Controller::start(transport, 3);
    let through = if is_lossy { lossy_link(controller.address) } else { controller.address };
    let running = register(&mut controller, transport, through);
    for round in 0..5 {
        let first = 2 * round + 1;
        let second = 2 * round + 2;
        let access = format!("ip/1/access/{}", 2 * round + 1);
        let core = format!("ip/1/core/{}", 2 * round + 2);
        let local = |network| {
            format!("{{M{{ST=1{{L{{~v=0~c=IN IP4 10.{network}.0.1~m=audio {} RTP/AVP 0~}}}}}}}}", 10_000 + 2 * round)
        };
        let steps = [
            (call(""), format!("C={first}{{A={access}{},A={core}{}}}", local(1), local(2))),
            (format!("C={first}{{IEPS=ON,PR=14,MF={access}}}"), format!("C={first}{{MF={access}}}")),
            (format!("C=${{IEPS=ON,MV={core}}}"), format!("C={second}{{MV={core}}}")),
            ("C=*{CA{PR,IEPS=ON}}".into(), format!("C={first}{{PR=14,IEPS=ON}}C={second}{{PR=11,IEPS=ON}}")),
            (format!("C={second}{{AV=*{{AT{{SA{{rtp/pr}}}}}}}}"), format!("C={second}{{AV={core}{{SA{{rtp/pr=0}}}}}}")),
            (
                format!("C={first}{{S=*{{AT{{}}}}}},C={second}{{S=*{{AT{{}}}}}}"),
                format!("C={first}{{S={access}}}C={second}{{S={core}}}"),
            ),
        ];
        for (request, reply) in steps {
            assert_eq!(controller.ask(&request), reply);
        }
    }
    assert_eq!(running.stop().contexts(), 0);
    if !is_lossy {
        assert!(controller.await_request("MT=FO").starts_with("3 C=-{SC=root"));
    }
}

#[test]
fn calls_live_over_udp() {
    run_calls(Transport::Udp, false);
}

#[test]
fn calls_live_over_tcp() {
    run_calls(Transport::Tcp, false);
}

#[test]
fn calls_live_although_datagrams_are_lost_and_repeated() {
    run_calls(Transport::Udp, true);
}

#[test]
fn each_version_reads_our_audits_errors_and_notifications() {
    for version in 1..=3 {
        let mut controller = Controller::start(Transport::Udp, version);
        let through = controller.address;
        let running = register(&mut controller, Transport::Udp, through);
        let steps = [
            (call("EG,").replace("MO=SR", "MO=SR,gm/sam=10.0.0.0/8,gm/sprr=[1:9],ds/dscp=b8"), "A=ip/1/core/2"),
            ("C=1{MF=*{E=1{hangterm/thb{timerx=1}},SG{ipnapt/latch}}}".into(), "MF=ip/1/core/2"),
            ("C=1{AV=*{AT{M,E,SG,SA,PG,DM,OE,EB,MX,MD}}}".into(), "ds/dscp=b8"),
            // Erlang reads ContextAudit only in version 3.
            (if version == 3 { "C=1{CA{TP,PR,EG}}" } else { "C=1{EG}" }.into(), "C=1{PR=0"),
            ("C=1{AC=*{AT{M,E,SG,SA}}}".into(), "tman/pol={on,off}"),
            (
                "C=-{MF=ROOT{E=2{dcr/conrep{rptint=1}}},AV=ROOT{AT{M,E,PG}},AC=ROOT{AT{M,E}}}".into(),
                "root/maxterminationspercontext=8",
            ),
            ("C=1{PR=3}".into(), "C=1{PR=3}"),
            ("C=${A=tdm/1}".into(), "ER=430"),
            ("C=7{S=*}".into(), "ER=411"),
        ];
        for (request, part) in steps {
            let reply = controller.ask(&request);
            assert!(reply.contains(part), "version {version}: {request} gave {reply}");
        }
        assert!(controller.await_request("hangterm/thb").starts_with(&format!("{version} C=1{{N=ip/1/")));
        assert!(controller.await_request("dcr/conrep").contains(r#""oeresname",["gen","ip","ext1"]"#));
        assert!(controller.ask("C=1{S=*}").contains("SA{nt/dur="));
        running.stop();
    }
}
