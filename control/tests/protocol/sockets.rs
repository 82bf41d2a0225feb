//! The transports, on loopback.

use std::io::{IoSliceMut, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use bluelight_control::{ServerSettings, Transport};
use bluelight_fastpath::{BitRate, Class, PortId};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, Protocol, Socket, Type};

use crate::running::{Running, call};

const READ_TIMEOUT: Option<Duration> = Some(Duration::from_secs(60));

fn start(change: impl FnOnce(&mut ServerSettings)) -> Running {
    Running::sized(1, BitRate::mbit(2), change).unwrap()
}

fn request(id: u32, actions: &str) -> String {
    format!("!/3 <mgc> T={id}{{{actions}}}")
}

/// A message that is no Pending, and the data of the control message that came with it.
fn receive(socket: &impl AsRawFd) -> (String, Vec<u8>) {
    loop {
        let mut text = vec![0; 4096];
        let mut control = vec![0; 256];
        let mut buffers = [IoSliceMut::new(&mut text)];
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::empty()).unwrap();
        let data = message.cmsgs().unwrap().next().map(|control| match control {
            ControlMessageOwned::Ipv4Tos(tos) => vec![tos],
            ControlMessageOwned::Unknown(other) => other.data_bytes,
            other => panic!("{other:?}"),
        });
        let length = message.bytes;
        let text = String::from_utf8(text[..length].into()).unwrap();
        if !text.contains("PN=") {
            return (text, data.unwrap_or_default());
        }
    }
}

fn udp_client(running: &Running) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(running.address).unwrap();
    socket.set_read_timeout(READ_TIMEOUT).unwrap();
    socket2::SockRef::from(&socket).set_recv_tos_v4(true).unwrap();
    socket
}

#[test]
fn replies_carry_their_dscp_and_those_about_ets_their_own_and_records_are_written() {
    let folder = tempfile::tempdir().unwrap();
    let running = start(|settings| settings.records = Some(folder.path().join("records")));
    let socket = udp_client(&running);
    for (id, (actions, dscp)) in
        (1..).zip([(call(""), 40), (call("IEPS=ON,"), 41), (call("EG,"), 40), ("C=2{S=*}".into(), 41)])
    {
        socket.send(request(id, &actions).as_bytes()).unwrap();
        assert_eq!(receive(&socket).1, [dscp << 2], "{actions}");
    }
    running.stop();
    let records = std::fs::read_to_string(folder.path().join("records")).unwrap();
    let records: Vec<_> =
        records.lines().map(|line| line.strip_prefix("{\"time\":1").unwrap().split_once(',').unwrap().1).collect();
    assert_eq!(
        records,
        [
            r#""event":"admitted","context":2,"class":"ets","priority":11}"#,
            r#""event":"admitted","context":3,"class":"emergency","priority":0}"#
        ]
    );
}

#[test]
fn an_emergency_add_is_answered_while_media_overloads_the_link() {
    let mut running = start(|_| ());
    let socket = udp_client(&running);
    let mut media = Vec::new();
    socket.send(request(1, &call("")).as_bytes()).unwrap();
    receive(&socket);
    etherparse::PacketBuilder::ethernet2([4; 6], [2; 6])
        .ipv4([9; 4], [10, 1, 0, 1], 9)
        .udp(1, 10_000)
        .write(&mut media, &[0; 1200])
        .unwrap();
    // Seconds of the link's time.
    for _ in 0..1000 {
        assert!(running.wires[0].send(&media, 0));
    }
    socket.send(request(2, &call("EG,")).as_bytes()).unwrap();
    assert!(receive(&socket).0.contains("C=2{A=ip/1/access/3"));
    assert!(running.stop().fast_path().counters(PortId(1)).class(Class::Excess).offered > 0);
}

fn tpkt(message: &str) -> Vec<u8> {
    [&[3, 0], &(message.len() as u16 + 4).to_be_bytes(), message.as_bytes()].concat()
}

/// `None` once the gateway has closed the connection.
fn read_frame(stream: &mut TcpStream) -> Option<String> {
    stream.set_read_timeout(READ_TIMEOUT).unwrap();
    let mut header = [0; 4];
    if let Err(error) = stream.read_exact(&mut header) {
        assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock);
        return None;
    }
    let mut message = vec![0; usize::from(u16::from_be_bytes([header[2], header[3]])) - 4];
    stream.read_exact(&mut message).unwrap();
    Some(String::from_utf8(message).unwrap())
}

#[test]
fn tpkt_frames_are_read_however_they_are_cut_and_anything_else_ends_the_connection() {
    let running = start(|_| ());
    let mut stream = TcpStream::connect(running.address).unwrap();
    stream.set_nodelay(true).unwrap();
    for (round, size) in (0..).zip([1, 7, 4096]) {
        let frames = [1, 2].map(|id| tpkt(&request(2 * round + id, "C=-{AV=ROOT{AT{}}}"))).join(&tpkt("")[..]);
        for part in frames.chunks(size) {
            stream.write_all(part).unwrap();
        }
        for id in [1, 2] {
            assert!(read_frame(&mut stream).unwrap().ends_with(&format!("P={}{{C=-{{AV=ROOT}}}}\n", 2 * round + id)));
        }
    }
    stream.write_all(request(9, "C=-{AV=ROOT{AT{}}}").as_bytes()).unwrap();
    assert_eq!(read_frame(&mut stream), None);
    running.stop();
}

#[test]
fn connections_beyond_the_limit_are_closed_at_once() {
    let running = start(|_| ());
    let connect = |id| {
        let mut stream = TcpStream::connect(running.address).unwrap();
        let is_written = stream.write_all(&tpkt(&request(id, "C=-{AV=ROOT{AT{}}}"))).is_ok();
        let is_served = is_written && read_frame(&mut stream).is_some();
        (is_served, stream)
    };
    let streams: Vec<_> = (1..=70).map(connect).collect();
    assert_eq!(streams.iter().filter(|(is_served, _)| *is_served).count(), 63);
    running.stop();
}

#[test]
fn a_closed_or_refused_connection_leads_to_the_next_controller() {
    let [dead, first, second] = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let controllers = [&dead, &first, &second].map(|listener| listener.local_addr().unwrap()).into();
    drop(dead);
    let running = start(|settings| {
        settings.controllers = controllers;
        settings.transport = Transport::Tcp;
    });
    for (listener, method) in [(first, "MT=RS"), (second, "MT=FL")] {
        let mut stream = listener.accept().unwrap().0;
        let registration = read_frame(&mut stream).unwrap();
        assert!(registration.contains(method), "{registration}");
        stream.write_all(&tpkt(&accept(&registration))).unwrap();
    }
    running.stop();
}

fn accept(registration: &str) -> String {
    format!("!/1 <mgc> P={}{{C=-{{SC=ROOT}}}}", registration.split(['=', '{']).nth(1).unwrap())
}

/// Checks the clear error on a kernel without SCTP; `scripts/vm-test` runs it on one that has it.
#[test]
fn sctp_has_a_stream_of_its_own_for_ets() {
    let Ok(listener) = Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)) else {
        bluelight_testing::leave_to_guest("this kernel lacks SCTP");
        let error = Running::sized(1, BitRate::mbit(2), |settings| settings.transport = Transport::Sctp).err().unwrap();
        assert!(error.to_string().contains("modprobe sctp"), "{error}");
        return;
    };
    listener.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    listener.listen(1).unwrap();
    ask_for_stream_numbers(&listener);
    let controller = listener.local_addr().unwrap().as_socket().unwrap();
    let running = start(|settings| {
        settings.controllers = vec![controller];
        settings.transport = Transport::Sctp;
    });
    let association = listener.accept().unwrap().0;
    association.set_read_timeout(READ_TIMEOUT).unwrap();
    association.send(accept(&receive(&association).0).as_bytes()).unwrap();
    for (id, (attributes, stream)) in (1..).zip([("", 0), ("IEPS=ON,", 1), ("EG,", 0)]) {
        association.send(request(id, &call(attributes)).as_bytes()).unwrap();
        // RFC 6458 section 5.3.5: the stream comes first, and the payload identifier at byte 8.
        let (reply, info) = receive(&association);
        assert!(reply.contains(&format!("C={id}{{A=")), "{reply}");
        assert_eq!((u16::from_ne_bytes([info[0], info[1]]), &info[8..12]), (stream, &[0, 0, 0, 7][..]));
    }
    running.stop();
}

#[expect(unsafe_code, reason = "no crate wraps this option")]
fn ask_for_stream_numbers(socket: &Socket) {
    const SCTP_RECVRCVINFO: i32 = 32;
    let on = std::ptr::from_ref(&1_i32).cast();
    // SAFETY: the option takes an int, and `on` points at one.
    assert_eq!(unsafe { libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_SCTP, SCTP_RECVRCVINFO, on, 4) }, 0);
}
