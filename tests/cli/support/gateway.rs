//! `bluelight run` with its control socket and metrics, and the test as its controller and operator on loopback.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::process::{Child, Command};

use serde_json::Value;

use super::calls::{Call, message};
use super::{Outcome, Scratch, TIMEOUT, eventually};

/// One inline software port. It ends within the section `[h248]`.
pub const BASE_CONFIG: &str =
    "[metrics]\nlisten = '127.0.0.1:0'\n[[port]]\nname = 'wire'\npeer = 'wire'\n[h248]\nlisten = '127.0.0.1:0'\n";

/// The scratch folder is the runtime directory, so that no default leads to another gateway.
pub fn isolated_command(scratch: &Scratch, line: &str) -> Command {
    let mut command = scratch.command(line);
    command.env("RUNTIME_DIRECTORY", scratch.path("")).env_remove("NOTIFY_SOCKET");
    command
}

/// Runs `bluelight` to its end, in the runtime directory of the gateways that were started in `scratch`.
pub fn bluelight(scratch: &Scratch, arguments: &str) -> Outcome {
    isolated_command(scratch, &format!("bluelight {arguments}")).output().unwrap().into()
}

/// A gateway that is killed when it is dropped. Its standard output goes to the file `report`.
pub struct RunningGateway<'a> {
    scratch: &'a Scratch,
    pub child: Child,
    log: tempfile::NamedTempFile,
    transactions: usize,
}

pub struct HttpResponse {
    pub code: String,
    #[allow(dead_code, reason = "only the release guard reads it")]
    pub head: String,
    pub body: String,
}

impl<'a> RunningGateway<'a> {
    /// `more` continues [`BASE_CONFIG`].
    pub fn start(scratch: &'a Scratch, more: &str) -> Self {
        Self::start_with(scratch, more, |command| command)
    }

    pub fn start_with(scratch: &'a Scratch, more: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        scratch.write("config", format!("{BASE_CONFIG}{more}"));
        let gateway = Self::spawn(scratch, "bluelight run --config config", adjust);
        gateway.await_log("listening for H.248");
        gateway
    }

    /// Runs the command `line`, and does not wait for the gateway to be ready.
    pub fn spawn(scratch: &'a Scratch, line: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut command = isolated_command(scratch, line);
        command.stdout(File::create(scratch.path("report")).unwrap()).stderr(log.reopen().unwrap());
        let child = adjust(&mut command).spawn().unwrap();
        Self { scratch, child, log, transactions: 0 }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// The first whole line that holds `words`.
    #[track_caller]
    pub fn await_log(&self, words: &str) -> String {
        eventually(words, || {
            self.log().split_inclusive('\n').find(|line| line.contains(words) && line.ends_with('\n')).map(Into::into)
        })
    }

    pub fn address_of(&self, service: &str) -> SocketAddr {
        let line = self.await_log(&format!("listening for {service} on"));
        line.trim_end_matches(['\n', '}', '"']).rsplit(' ').next().unwrap().parse().unwrap()
    }

    #[track_caller]
    pub fn ctl(&self, arguments: &str) -> Value {
        bluelight(self.scratch, &format!("ctl {arguments} --json")).success().json()
    }

    pub fn http(&self, method: &str, path: &str) -> HttpResponse {
        let mut stream = TcpStream::connect(self.address_of("metrics")).unwrap();
        write!(stream, "{method} {path} HTTP/1.1\r\nHost: gateway\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        HttpResponse { code: head.split(' ').nth(1).unwrap().into(), head: head.into(), body: body.into() }
    }

    /// The reply to a transaction of these actions.
    pub fn ask(&mut self, actions: &str) -> String {
        self.transactions += 1;
        self.exchange(&message(self.transactions, actions))
    }

    /// The reply to a whole H.248 message.
    pub fn exchange(&self, message: &str) -> String {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        socket.send_to(message.as_bytes(), self.address_of("H.248")).unwrap();
        let mut reply = vec![0; 1 << 16];
        let length = socket.recv(&mut reply).unwrap();
        String::from_utf8_lossy(&reply[..length]).into()
    }

    /// Sets up a call. False if it is refused.
    pub fn call(&mut self, attributes: &str) -> bool {
        !self.ask(&Call::v4(self.transactions as u16).add(attributes, "")).contains("ER=")
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the gateway ends", || self.child.try_wait().unwrap()).code()
    }
}

impl Drop for RunningGateway<'_> {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}
