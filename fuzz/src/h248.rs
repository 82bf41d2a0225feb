//! Fuzzes H.248 text and the SDP within it. Each input is decoded, encoded again, and carried out on a gateway.

use std::cell::RefCell;
use std::time::Duration;

use bluelight_control::Gateway;
use bluelight_control::engine::Bookings;
use bluelight_control::frontend::h248::{self, Body, Form, Message, Reply, Transaction};
use bluelight_fastpath::*;

const MAX_FLOWS: usize = 256;

const DESCRIPTIONS: [&str; 4] = [LOCAL_AUDIO, IPV6_VIDEO, TWO_SESSIONS, REMOTE_AUDIO];
const LOCAL_AUDIO: &str =
    "v=0\nc=IN IP4 $\nm=audio $ RTP/AVP 0 8 101\na=rtpmap:101 telephone-event/8000\na=ptime:20\nb=AS:80\n";
const IPV6_VIDEO: &str = "v=0\r\no=- 1 1 IN IP6 2001:db8::9\r\ns=-\r\nc=IN IP6 2001:db8::9\r\nt=0 0\r\nm=video 4000 RTP/AVPF 96\r\nb=TIAS:500000\r\n\
     a=rtpmap:96 H264/90000\r\na=rtcp:4003 IN IP6 2001:db8::a\r\na=rtcp-mux\r\na=ecn-capable-rtp: leap\r\na=sendonly\r\n";
const TWO_SESSIONS: &str =
    "v=0\nc=IN IP4 192.0.2.9\nm=image 4000 udptl t38\nv=0\nc=IN IP4 0.0.0.0\nm=audio 4002 RTP/AVP -\n";
const REMOTE_AUDIO: &str =
    "v=0\nc=IN IP4 192.0.2.9\nm=audio 4000/2 RTP/SAVP 97\na=rtpmap:97 AMR-WB/16000/1\na=fmtp:97 mode-set=2\nb=RR:0\n";

fn gateway() -> (Simulation, Gateway) {
    let port = |name, network: u8| {
        let addresses = [format!("10.{network}.0.1/24"), format!("2001:db8:{network}::1/64")];
        let mut realm = Realm::new(MacAddress([2; 6]), addresses.map(|own| own.parse().unwrap()).into());
        realm.next_hops = vec![[10, network, 0, 254].into(), "fe80::1".parse().unwrap()];
        let mut port = PortSettings::new(name, PortMode::Relay(realm), BitRate::mbit(2));
        port.buffer = 64;
        port
    };
    let mut settings = Settings::new(vec![port("access", 1), port("core", 2)]);
    settings.max_flows = MAX_FLOWS;
    let (simulation, handle) = Simulation::new(&settings).unwrap();
    (simulation, Gateway::new(Default::default(), handle))
}

/// A message must decode as itself from both of its encodings.
fn check_round_trip(message: &Message) {
    for form in [Form::Pretty, Form::Compact] {
        let text = h248::encode(message, form);
        assert_eq!(h248::decode(text.as_bytes()).as_ref(), Ok(message), "{text}");
    }
}

/// Every reply must decode, and nothing may stay booked once all calls are subtracted.
pub(crate) fn run_message(bytes: &[u8]) {
    let Ok(message) = h248::decode(bytes) else { return };
    check_round_trip(&message);
    thread_local!(static GATEWAY: RefCell<Option<(Simulation, Gateway)>> = const { RefCell::new(None) });
    let (mut simulation, mut gateway) = GATEWAY.take().unwrap_or_else(gateway);
    let clear = h248::decode(b"!/3 m T=1{C=*{S=*}}").unwrap();
    for transaction in message.transactions().iter().chain(clear.transactions()) {
        let Transaction::Request(id, actions) = transaction else { continue };
        let reply = Reply::new(*id, Ok(gateway.execute(simulation.now(), actions)));
        let reply = Message { body: Body::Transactions(vec![Transaction::Reply(reply)]), version: 3, ..clear.clone() };
        let text = h248::encode(&reply, Form::Compact);
        assert!(h248::decode(text.as_bytes()).is_ok(), "{text}");
        simulation.apply_commands(gateway.fast_path_mut());
        simulation.run_until(simulation.now() + Duration::from_millis(20), |_| ());
        gateway.poll(simulation.now());
    }
    while gateway.poll_notification().is_some() {}
    while gateway.poll_record().is_some() {}
    assert_eq!((gateway.contexts(), gateway.fast_path().free_flows()), (0, MAX_FLOWS));
    assert_eq!([0, 1].map(|port| gateway.bookings(PortId(port))), [Bookings::default(); 2]);
    // A new gateway numbers its contexts from 1, which lets an input's later transactions name them. Making one is
    // slow, so the gateway is replaced only after such an input.
    if message.transactions().len() < 2 {
        GATEWAY.set(Some((simulation, gateway)));
    }
}

/// A transaction that makes an ETS call with these descriptions.
fn call(local: &str, remote: &str) -> String {
    let add = |realm| format!("A=ip/1/{realm}/${{M{{ST=1{{O{{MO=SR}},L{{\n{local}}},R{{\n{remote}}}}}}}}}");
    format!("T=1{{C=${{IEPS=ON,PR=14,{},{}}}}}", add("access"), add("core"))
}

/// Uses the input as a call's Remote descriptor, as its Local descriptor, and as both.
pub(crate) fn run_description(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes).replace(['}', '\\'], "");
    for transaction in [call(LOCAL_AUDIO, &text), call(&text, REMOTE_AUDIO), call(&text, &text)] {
        run_message(format!("!/3 m {transaction}").as_bytes());
    }
}

pub(crate) fn descriptions() -> Vec<Vec<u8>> {
    DESCRIPTIONS.map(Into::into).into()
}

pub(crate) fn messages() -> Vec<Vec<u8>> {
    let afterwards = [
        "C=1{MF=*{M{O{MO=SO,ds/dscp=2E,gm/saf=ON,gm/sam=\"192.0.2.0/24\",tman/pol=ON,tman/sdr=8000,tman/mbs=1500}}}}",
        "C=1{MF=ip/1/access/*{SG{ipnapt/latch{napt=RELATCH}},E=7{hangterm/thb{timerx=1},nt/qualert{th=5},g/cause}}}",
        "C=1{TP{ip/1/access/*,ip/1/core/*,OW},CA{TP,EG,PR,IEPS},AV=*{AT{M,SA,E,SG,PG}}}",
        "C=${EG,MV=ip/1/core/2},C=*{CA{PR=14,IEPS=ON,ORLgc},W-S=*{AT{SA}}}",
        "C=-{AC=root{AT{M}},MF=root{M{TS{root/normalMGExecutionTime=200}},E=1{it/ito{mit=100},ocp/mg_overload}}}",
        "C=-{SC=root{SV{MT=HO,RE=\"903\",MG=[2001:db8::1]:2944,V=3,DL=5}},O-N=root{OE=1{20260101T10000000:it/ito}}}",
    ];
    let first = call(LOCAL_AUDIO, REMOTE_AUDIO);
    let requests = afterwards.map(|actions| format!("!/3 [192.0.2.1]:2944 {first}T=2{{{actions}}}"));
    let others = [
        "MEGACO/2 <mg.example>:2944 ; a comment\nReply = 1/2/END { ImmAckRequired, Context = 5 { Error = 510 { \"no\" } } }",
        "!/1 mgc PN=3{} K{1,3-5} T=9{C=${A=a/1{DM=plan{(0|[1-7]xxx|9011x.)},EB{al/on},MX=H221{a/2},MD=V34}}}",
        include_str!("../../examples/replay/calls.h248").split("\n\n").next().unwrap(),
    ];
    requests.into_iter().chain(others.map(Into::into)).map(Into::into).collect()
}
