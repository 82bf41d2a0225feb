//! A gateway with two idle realms, serving on loopback.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

use bluelight_control::{Gateway, GatewaySettings, Order, Server, ServerError, ServerSettings};
use bluelight_fastpath::driver::software::{Software, Wire};
use bluelight_fastpath::*;

pub struct Running {
    pub address: SocketAddr,
    pub wires: Vec<Wire>,
    stop: Arc<AtomicBool>,
    server: JoinHandle<Gateway>,
    _workers: Workers,
}

impl Running {
    /// Each realm has `addresses` addresses, and a link of `rate` to a known router.
    pub fn sized(addresses: u8, rate: BitRate, change: impl FnOnce(&mut ServerSettings)) -> Result<Self, ServerError> {
        let port = |name, network: u8| {
            let own = (1..=addresses).map(|host| std::net::IpAddr::from([10, network, 0, host]).into());
            let mut realm = Realm::new(MacAddress([2; 6]), own.collect());
            realm.next_hops = vec![[10, network, 0, 254].into()];
            realm.neighbours = vec![(realm.next_hops[0], MacAddress([4; 6]))];
            PortSettings::new(name, PortMode::Relay(realm), rate)
        };
        let (handle, mut worker_parts) = build(&Settings::new(vec![port("access", 1), port("core", 2)])).unwrap();
        let (driver, wires) = Software::new(2, 4096);
        let workers = Workers::spawn([(worker_parts.remove(0), driver, None)], Idle::BackOff).unwrap();
        let mut settings = ServerSettings::default();
        settings.listen.set_port(0);
        change(&mut settings);
        let server = Server::bind(settings, Gateway::new(GatewaySettings::default(), handle))?;
        let address = server.local_addr();
        let stop = Arc::new(AtomicBool::new(false));
        let is_stopped = stop.clone();
        let server = std::thread::spawn(move || {
            server.run(|| if is_stopped.load(Relaxed) { Order::Stop } else { Order::Run }).unwrap()
        });
        Ok(Self { address, wires, stop, server, _workers: workers })
    }

    pub fn stop(self) -> Gateway {
        self.stop.store(true, Relaxed);
        self.server.join().unwrap()
    }
}

/// The actions that set up a call between the two realms.
pub fn call(attributes: &str) -> String {
    let add = |realm| {
        let sdp =
            "L{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 0\n},R{\nv=0\nc=IN IP4 203.0.113.1\nm=audio 4000 RTP/AVP 0\n}";
        format!("A=ip/1/{realm}/${{M{{ST=1{{O{{MO=SR}},{sdp}}}}}}}")
    };
    format!("C=${{{attributes}{},{}}}", add("access"), add("core"))
}
