//! The control path's speed: decoding beside Erlang's megaco, call set-ups over UDP, ETS under a flood, and a restart.
//! Run it with `cargo bench -p bluelight-control` on a quiet machine with two cores or more.

#[expect(dead_code, reason = "the tests use more of it")]
#[path = "../tests/protocol/running.rs"]
mod running;
mod stored;

use std::hint::black_box;
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use bluelight_control::frontend::h248;

use self::running::call;
use self::stored::Serving;

/// As in the `bluelight` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const CALLS_UP: u32 = 100_000;
/// Requests in flight.
const WINDOW: u32 = 128;
const SPAN: Duration = Duration::from_secs(2);

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn erlang(arguments: &[&str]) -> String {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/erlang/codec.escript");
    let output = Command::new("escript")
        .arg(script)
        .args(arguments)
        .output()
        .expect("Erlang is needed: scripts/test installs it");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn decoding() {
    let folder = tempfile::tempdir().unwrap();
    erlang(&["samples", folder.path().to_str().unwrap()]);
    let texts: Vec<Vec<u8>> =
        folder.path().read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();
    let ours = || {
        let (start, mut count) = (Instant::now(), 0);
        while start.elapsed() < Duration::from_millis(500) {
            count += texts
                .iter()
                .map(|text| black_box(h248::decode(text).unwrap()))
                .filter(|message| message.version > 0)
                .count();
        }
        count as f64 / start.elapsed().as_secs_f64()
    };
    let round = |_| -> Vec<f64> {
        erlang(&["time", "0.5"]).split_whitespace().map(|rate| rate.parse().unwrap()).chain([ours()]).collect()
    };
    let rounds: Vec<_> = (0..9).map(round).collect();
    let [plain, flex, ours] = [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column]).collect()));
    println!("decoding {} examples: {ours:.0} messages/s", texts.len());
    println!(
        "  {:.1} times Erlang's {plain:.0}, and {:.1} times its {flex:.0} with its scanner in C",
        ours / plain,
        ours / flex
    );
}

struct Client {
    socket: UdpSocket,
    name: &'static str,
    last_id: u32,
}

impl Client {
    fn new(gateway: SocketAddr, name: &'static str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(gateway).and_then(|()| socket.set_read_timeout(Some(Duration::from_secs(5)))).unwrap();
        Self { socket, name, last_id: 0 }
    }

    fn send(&mut self, actions: &str) {
        self.last_id += 1;
        self.socket.send(format!("!/3 <{}> T={}{{{actions}}}", self.name, self.last_id).as_bytes()).unwrap();
    }

    /// Makes `count` requests, a window at a time. Returns how many a second succeeded, and how many were refused as busy.
    fn run(&mut self, count: u32, mut actions: impl FnMut(u32) -> String) -> (f64, u32) {
        let (start, mut buffer, mut sent, mut served, mut refused) = (Instant::now(), [0; 2048], 0, 0, 0);
        while served + refused < count {
            while sent < count.min(served + refused + WINDOW) {
                self.send(&actions(sent));
                sent += 1;
            }
            let length = self.socket.recv(&mut buffer).unwrap();
            let reply = std::str::from_utf8(&buffer[..length]).unwrap();
            match reply.matches("ER=511").count() as u32 {
                0 if reply.contains("ER=") => panic!("{reply}"),
                0 => served += u32::from(!reply.contains("PN=")),
                busy => refused += busy,
            }
        }
        (f64::from(served) / start.elapsed().as_secs_f64(), refused)
    }
}

fn gateway(store: Option<&Path>) -> (Serving, Client, f64) {
    let running = Serving::start(store);
    let (mut client, add) = (Client::new(running.address, "routine"), call(""));
    let (adds_per_second, refused) = client.run(CALLS_UP, |_| add.clone());
    assert_eq!(client.run(refused, |_| add.clone()).1, 0, "the machine is too busy");
    (running, client, adds_per_second)
}

fn churn(store: Option<&Path>) {
    let ((running, mut client, _), add) = (gateway(store), call(""));
    let (per_second, refused) =
        client.run(2 * CALLS_UP, |n| if n % 2 == 0 { add.clone() } else { format!("C={}{{S=*}}", n / 2 + 1) });
    assert_eq!(running.stop().contexts(), (CALLS_UP - refused) as usize);
    println!(
        "with {CALLS_UP} calls up: {:.0} calls/s set up and as many released; {refused} refused",
        per_second / 2.0
    );
}

fn flood(store: Option<&Path>) {
    let (running, mut routine, capacity) = gateway(store);
    let (mut ets, add, ets_add) = (Client::new(running.address, "ets"), call(""), call("IEPS=ON,"));
    ets.socket.set_nonblocking(true).unwrap();
    let (start, mut flooded, mut asked, mut delays) = (Instant::now(), 0, Vec::new(), Vec::new());
    let mut buffer = [0; 2048];
    while start.elapsed() < SPAN + Duration::from_millis(300) {
        let due = |per_second: f64| (start.elapsed().min(SPAN).as_secs_f64() * per_second) as usize;
        let batch = (due(3.0 * capacity) - flooded).min(32) * usize::from(start.elapsed() < SPAN);
        (0..batch).for_each(|_| routine.send(&add));
        flooded += batch;
        if asked.len() < due(1000.0) {
            asked.push(Instant::now());
            ets.send(&ets_add);
        }
        while let Ok(length) = ets.socket.recv(&mut buffer) {
            if let [h248::Transaction::Reply(reply)] = h248::decode(&buffer[..length]).unwrap().transactions() {
                assert_eq!(reply.error(), None);
                delays.push(asked[reply.id.0 as usize - 1].elapsed());
            }
        }
    }
    let served = (running.stop().contexts() - CALLS_UP as usize - delays.len()) as f64 / SPAN.as_secs_f64();
    let offered = flooded as f64 / SPAN.as_secs_f64();
    let in_time = delays.iter().filter(|&&delay| delay <= Duration::from_millis(20)).count();
    delays.sort();
    println!(
        "a flood of {offered:.0} routine Adds/s, {:.1} times the {capacity:.0} that can be served; {served:.0} were",
        offered / capacity
    );
    println!(
        "  of {} ETS Adds, {:.1}% were answered within 20 ms and {} never; median {:.1?}, 99th percentile {:.1?}",
        asked.len(),
        100.0 * in_time as f64 / asked.len() as f64,
        asked.len() - delays.len(),
        delays[delays.len() / 2],
        delays[delays.len() * 99 / 100],
    );
}

/// The store is left as churn leaves it, with superseded entries and a full set of replies.
fn restart(store: &Path) {
    let ((running, mut client, _), add) = (gateway(Some(store)), call(""));
    client.run(CALLS_UP, |n| if n % 2 == 0 { add.clone() } else { format!("C={}{{S=*}}", n / 2 + 1) });
    // The newest routine call returns last of all, and the newest ETS call last of its class.
    let mut newest = |attributes, count| {
        client.run(count - 1, |_| call(attributes));
        client.send(&call(attributes));
        let mut buffer = [0; 2048];
        let length = client.socket.recv(&mut buffer).unwrap();
        let reply = String::from_utf8_lossy(&buffer[..length]).into_owned();
        let word = |start| reply.split(start).nth(1).unwrap().split_whitespace().next().unwrap().to_owned();
        format!("{}:{}", word("c=IN IP4 "), word("m=audio "))
    };
    let ends = [newest("IEPS=ON,", CALLS_UP / 100), newest("", 1)];
    let calls = running.stop().contexts();
    assert!(calls >= CALLS_UP as usize, "the machine is too busy");
    let bytes: u64 = store.read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum();
    let rounds: Vec<_> = (0..5).map(|_| stored::time_restart(store, &ends)).collect();
    println!("a restart with {calls} calls in {} MB, in ms from the start of the process:", bytes / 1_000_000);
    for (column, calls) in ["every ETS call", "every call"].into_iter().enumerate() {
        let times: Vec<_> = rounds.iter().map(|round| round[column].as_secs_f64() * 1e3).collect();
        println!("  {calls} has media after {:.0} (median of {times:.0?})", median(times.clone()));
    }
}

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if let [part, store, ends @ ..] = &wanted[..]
        && part == stored::RESTARTED
    {
        return stored::report_media(store.as_ref(), ends);
    }
    type Part = fn(&Path);
    let parts: [(_, Part); _] = [
        ("decoding", |_| decoding()),
        ("churn", |_| churn(None)),
        ("flood", |_| flood(None)),
        ("stored-churn", |store| churn(Some(store))),
        ("stored-flood", |store| flood(Some(store))),
        ("restart", restart),
    ];
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("{name}:");
            // Not the system's temporary folder, which may be in memory.
            part(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap().path());
        }
    }
}
