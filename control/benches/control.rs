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
/// How many requests a client has in flight.
const WINDOW: u32 = 128;
/// The kernel's default buffer barely holds a window of replies, and the client repeats no request.
const RECEIVE_BUFFER_BYTES: usize = 1 << 20;
const MAX_REPLY_LEN: usize = 2048;
const ETS_ATTRIBUTES: &str = "IEPS=ON,";

const FLOOD_DURATION: Duration = Duration::from_secs(2);
/// How long replies are awaited after the flood.
const FLOOD_GRACE: Duration = Duration::from_millis(300);
/// The flood's rate, as a multiple of the rate that the gateway can serve.
const FLOOD_FACTOR: f64 = 3.0;
/// How many routine Adds are sent between two looks at the ETS client.
const FLOOD_BATCH: usize = 32;
const ETS_ADDS_PER_SECOND: f64 = 1000.0;

fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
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

/// Decodes `texts` again and again for half a second, and returns the messages a second.
fn decoding_rate(texts: &[Vec<u8>]) -> f64 {
    let start = Instant::now();
    let mut count = 0;
    while start.elapsed() < Duration::from_millis(500) {
        for text in texts {
            black_box(h248::decode(text).unwrap());
        }
        count += texts.len();
    }
    count as f64 / start.elapsed().as_secs_f64()
}

fn decoding() {
    let folder = tempfile::tempdir().unwrap();
    erlang(&["samples", folder.path().to_str().unwrap()]);
    let texts: Vec<Vec<u8>> =
        folder.path().read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();

    // The decoders take turns, so that a change in the machine's load affects them alike.
    let mut plain_rates = Vec::new();
    let mut flex_rates = Vec::new();
    let mut our_rates = Vec::new();
    for _ in 0..9 {
        let output = erlang(&["time", "0.5"]);
        let mut rates = output.split_whitespace().map(|rate| rate.parse::<f64>().unwrap());
        plain_rates.push(rates.next().unwrap());
        flex_rates.push(rates.next().unwrap());
        our_rates.push(decoding_rate(&texts));
    }
    let plain = median(&plain_rates);
    let flex = median(&flex_rates);
    let ours = median(&our_rates);
    println!("decoding {} examples: {ours:.0} messages/s", texts.len());
    println!(
        "  {:.1} times Erlang's {plain:.0}, and {:.1} times its {flex:.0} with its scanner in C",
        ours / plain,
        ours / flex
    );
}

/// A controller on UDP.
struct Client {
    socket: UdpSocket,
    name: &'static str,
    last_id: u32,
}

/// The outcome of [`Client::run`].
struct Throughput {
    served_per_second: f64,
    /// How many requests were refused as busy.
    refused: u32,
}

impl Client {
    fn new(gateway: SocketAddr, name: &'static str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(gateway).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
        socket2::SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER_BYTES).unwrap();
        Self { socket, name, last_id: 0 }
    }

    fn send(&mut self, actions: &str) {
        self.last_id += 1;
        self.socket.send(format!("!/3 <{}> T={}{{{actions}}}", self.name, self.last_id).as_bytes()).unwrap();
    }

    fn receive<'a>(&self, buffer: &'a mut [u8]) -> &'a str {
        let length = self.socket.recv(buffer).unwrap();
        str::from_utf8(&buffer[..length]).unwrap()
    }

    /// Makes `count` requests in a sliding window. `actions` gives the text of each from its index.
    fn run(&mut self, count: u32, mut actions: impl FnMut(u32) -> String) -> Throughput {
        let start = Instant::now();
        let mut buffer = [0; MAX_REPLY_LEN];
        let mut sent = 0;
        let mut served = 0;
        let mut refused = 0;
        while served + refused < count {
            while sent < count.min(served + refused + WINDOW) {
                self.send(&actions(sent));
                sent += 1;
            }
            let reply = self.receive(&mut buffer);
            let busy = reply.matches("ER=511").count() as u32;
            if busy > 0 {
                refused += busy;
            } else if reply.contains("ER=") {
                panic!("{reply}");
            } else if !reply.contains("PN=") {
                served += 1;
            }
        }
        Throughput { served_per_second: f64::from(served) / start.elapsed().as_secs_f64(), refused }
    }

    /// Makes `count` requests that in turn add a call and subtract the oldest.
    fn churn(&mut self, count: u32) -> Throughput {
        let add = call("");
        self.run(count, |index| if index % 2 == 0 { add.clone() } else { format!("C={}{{S=*}}", index / 2 + 1) })
    }

    /// Adds `count` calls, and returns the address and port on which the last of them receives its caller's media.
    fn add_calls(&mut self, attributes: &str, count: u32) -> String {
        self.run(count - 1, |_| call(attributes));
        self.send(&call(attributes));
        let mut buffer = [0; MAX_REPLY_LEN];
        let reply = self.receive(&mut buffer);
        let word_after = |start| reply.split(start).nth(1).unwrap().split_whitespace().next().unwrap();
        format!("{}:{}", word_after("c=IN IP4 "), word_after("m=audio "))
    }
}

/// A gateway with [`CALLS_UP`] routine calls.
struct Loaded {
    gateway: Serving,
    client: Client,
    /// The rate at which it took those calls.
    adds_per_second: f64,
}

impl Loaded {
    fn start(store: Option<&Path>) -> Self {
        let gateway = Serving::start(store);
        let mut client = Client::new(gateway.address, "routine");
        let add = call("");
        let first_pass = client.run(CALLS_UP, |_| add.clone());
        let retries = client.run(first_pass.refused, |_| add.clone());
        assert_eq!(retries.refused, 0, "the machine is too busy");
        Self { gateway, client, adds_per_second: first_pass.served_per_second }
    }
}

fn churn(store: Option<&Path>) {
    let Loaded { gateway, mut client, .. } = Loaded::start(store);
    let Throughput { served_per_second, refused } = client.churn(2 * CALLS_UP);
    assert_eq!(gateway.stop().contexts(), (CALLS_UP - refused) as usize);
    println!(
        "with {CALLS_UP} calls up: {:.0} calls/s set up and as many released; {refused} refused",
        served_per_second / 2.0
    );
}

/// What was sent during a flood, and what came back.
struct FloodOutcome {
    routine_adds: usize,
    ets_adds: usize,
    /// The time that each answered ETS Add took.
    ets_delays: Vec<Duration>,
}

fn send_flood(routine: &mut Client, ets: &mut Client, routine_per_second: f64) -> FloodOutcome {
    let routine_add = call("");
    let ets_add = call(ETS_ATTRIBUTES);
    ets.socket.set_nonblocking(true).unwrap();
    let mut routine_adds = 0;
    let mut ets_sent_at = Vec::new();
    let mut ets_delays = Vec::new();
    let mut buffer = [0; MAX_REPLY_LEN];

    let start = Instant::now();
    let due_by_now = |per_second: f64| (start.elapsed().min(FLOOD_DURATION).as_secs_f64() * per_second) as usize;
    while start.elapsed() < FLOOD_DURATION + FLOOD_GRACE {
        if start.elapsed() < FLOOD_DURATION {
            let batch = (due_by_now(routine_per_second) - routine_adds).min(FLOOD_BATCH);
            for _ in 0..batch {
                routine.send(&routine_add);
            }
            routine_adds += batch;
        }
        if ets_sent_at.len() < due_by_now(ETS_ADDS_PER_SECOND) {
            ets_sent_at.push(Instant::now());
            ets.send(&ets_add);
        }
        while let Ok(length) = ets.socket.recv(&mut buffer) {
            if let [h248::Transaction::Reply(reply)] = h248::decode(&buffer[..length]).unwrap().transactions() {
                assert_eq!(reply.error(), None);
                ets_delays.push(ets_sent_at[reply.id.0 as usize - 1].elapsed());
            }
        }
    }
    FloodOutcome { routine_adds, ets_adds: ets_sent_at.len(), ets_delays }
}

fn flood(store: Option<&Path>) {
    let Loaded { gateway, client: mut routine, adds_per_second: capacity } = Loaded::start(store);
    let mut ets = Client::new(gateway.address, "ets");
    let FloodOutcome { routine_adds, ets_adds, ets_delays: mut delays } =
        send_flood(&mut routine, &mut ets, FLOOD_FACTOR * capacity);

    let routine_served = gateway.stop().contexts() - CALLS_UP as usize - delays.len();
    let served = routine_served as f64 / FLOOD_DURATION.as_secs_f64();
    let offered = routine_adds as f64 / FLOOD_DURATION.as_secs_f64();
    let in_time = delays.iter().filter(|&&delay| delay <= Duration::from_millis(20)).count();
    delays.sort();
    println!(
        "a flood of {offered:.0} routine Adds/s, {:.1} times the {capacity:.0} that can be served; {served:.0} were",
        offered / capacity
    );
    println!(
        "  of {} ETS Adds, {:.1}% were answered within 20 ms and {} never; median {:.1?}, 99th percentile {:.1?}",
        ets_adds,
        100.0 * in_time as f64 / ets_adds as f64,
        ets_adds - delays.len(),
        delays[delays.len() / 2],
        delays[delays.len() * 99 / 100],
    );
}

/// The store is left as churn leaves it, with superseded entries and a full set of replies.
fn restart(store: &Path) {
    let Loaded { gateway, mut client, .. } = Loaded::start(Some(store));
    client.churn(CALLS_UP);
    // The newest ETS call is the last of its class to be restored, and the newest routine call is the last of all.
    let newest_ets = client.add_calls(ETS_ATTRIBUTES, CALLS_UP / 100);
    let newest_routine = client.add_calls("", 1);
    let endpoints = [newest_ets, newest_routine];
    let calls = gateway.stop().contexts();
    assert!(calls >= CALLS_UP as usize, "the machine is too busy");

    let bytes: u64 = store.read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum();
    let rounds: Vec<_> = (0..5).map(|_| stored::time_restart(store, &endpoints)).collect();
    println!("a restart with {calls} calls in {} MB, in ms from the start of the process:", bytes / 1_000_000);
    for (endpoint_index, label) in ["every ETS call", "every call"].into_iter().enumerate() {
        let millis: Vec<_> = rounds.iter().map(|round| round[endpoint_index].as_secs_f64() * 1e3).collect();
        println!("  {label} has media after {:.0} (median of {millis:.0?})", median(&millis));
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if let [mode, store, endpoints @ ..] = &arguments[..]
        && mode == stored::RESTARTED
    {
        stored::report_media(store.as_ref(), endpoints);
        return;
    }
    /// It gets an empty folder for its store.
    type Benchmark = fn(&Path);
    let benchmarks: [(_, Benchmark); _] = [
        ("decoding", |_| decoding()),
        ("churn", |_| churn(None)),
        ("flood", |_| flood(None)),
        ("stored-churn", |store| churn(Some(store))),
        ("stored-flood", |store| flood(Some(store))),
        ("restart", restart),
    ];
    for (name, benchmark) in benchmarks {
        if arguments.is_empty() || arguments.iter().any(|argument| argument == name) {
            println!("{name}:");
            // The system's temporary folder will not do, because it may be in memory.
            let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
            benchmark(folder.path());
        }
    }
}
