//! The control thread's event loop, on epoll and the real clock. Each turn waits, reads, serves and then sends.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::Duration;

use bluelight_fastpath::{Clock, Time};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};

use super::front_end::{self, FrontEnd};
use super::urgency::Urgency;
use crate::engine::Engine;

/// The longest that timers, ARP and the choice of calls to shed go without a turn.
const TICK: Duration = Duration::from_millis(2);
/// The workers usually apply a change within this time, so the loop spins for that long while a reply waits for them.
const SPIN: Duration = Duration::from_micros(100);
/// How long the loop sleeps while a reply waits for longer than that, as it does for a disk.
const HELD_REPLY_SLEEP: Duration = Duration::from_millis(1);
/// The requests that are served between two looks at the sockets.
const REQUESTS_PER_TURN: usize = 16;
const EVENTS_PER_TURN: usize = 128;

pub(crate) struct EventLoop {
    poll: Poll,
    events: Events,
    /// The tokens below this have been given out.
    next_token: usize,
    last_served: Time,
    /// The front end that wins the next tie in urgency.
    next_front_end: usize,
}

impl EventLoop {
    pub(crate) fn new() -> io::Result<Self> {
        let events = Events::with_capacity(EVENTS_PER_TURN);
        Ok(Self { poll: Poll::new()?, events, next_token: 0, last_served: Time::ZERO, next_front_end: 0 })
    }

    /// Lets a front end have the loop watch this many sockets.
    pub(crate) fn registry(&mut self, sockets: usize) -> io::Result<SocketRegistry> {
        let tokens = self.next_token..self.next_token + sockets;
        self.next_token = tokens.end;
        Ok(SocketRegistry { registry: self.poll.registry().try_clone()?, tokens })
    }

    /// One turn. It sleeps only if `may_sleep` and no front end has work. Returns the time of its timers.
    pub(crate) fn turn(
        &mut self,
        engine: &mut Engine,
        front_ends: &mut [&mut dyn FrontEnd],
        may_sleep: bool,
    ) -> io::Result<Time> {
        let timeout = if may_sleep { self.timeout(front_ends) } else { Duration::ZERO };
        self.wait(timeout, front_ends)?;

        let now = Clock::now();
        for front_end in front_ends.iter_mut() {
            front_end.receive(now, engine);
        }
        self.serve(now, engine, front_ends);

        let now = Clock::now();
        front_end::poll(now, engine, front_ends);
        Ok(now)
    }

    fn timeout(&self, front_ends: &[&mut dyn FrontEnd]) -> Duration {
        let has_work = front_ends
            .iter()
            .any(|front_end| front_end.has_unread_input() || front_end.most_urgent().is_some() || front_end.is_busy());
        if has_work {
            Duration::ZERO
        } else if !front_ends.iter().any(|front_end| front_end.holds_replies()) {
            TICK
        } else if Clock::now() - self.last_served < SPIN {
            Duration::ZERO
        } else {
            HELD_REPLY_SLEEP
        }
    }

    fn wait(&mut self, timeout: Duration, front_ends: &mut [&mut dyn FrontEnd]) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in &self.events {
            for front_end in front_ends.iter_mut() {
                front_end.handle_ready(event.token());
            }
        }
        Ok(())
    }

    /// Serves the front end with the most urgent request, again and again. An ETS request may lie unread behind a
    /// flood, so while there is input, reading it comes before all but ETS and emergency requests.
    fn serve(&mut self, now: Time, engine: &mut Engine, front_ends: &mut [&mut dyn FrontEnd]) {
        let has_unread_input = front_ends.iter().any(|front_end| front_end.has_unread_input());
        let mut budget = if has_unread_input { 1 } else { REQUESTS_PER_TURN };
        while let Some((urgency, index)) = most_urgent(front_ends, self.next_front_end) {
            if urgency > Urgency::Emergency {
                if budget == 0 {
                    return;
                }
                budget -= 1;
            }
            front_ends[index].serve(now, engine);
            front_end::dispatch_events(engine, front_ends);
            self.last_served = now;
            self.next_front_end = index + 1;
        }
    }
}

/// The urgency of the most urgent request, and the index of the front end that has it. Front ends with equally urgent
/// requests are served round robin, from the index `first` on.
fn most_urgent(front_ends: &[&mut dyn FrontEnd], first: usize) -> Option<(Urgency, usize)> {
    let in_turn = (0..front_ends.len()).map(|offset| (first + offset) % front_ends.len());
    let waiting = in_turn.filter_map(|index| Some((front_ends[index].most_urgent()?, index)));
    waiting.min_by_key(|&(urgency, _)| urgency)
}

/// Registers one front end's sockets with the event loop. The front end numbers them from zero.
pub(crate) struct SocketRegistry {
    registry: Registry,
    tokens: Range<usize>,
}

impl SocketRegistry {
    /// Readiness is edge-triggered: it is reported again only after a read or a write has failed with `WouldBlock`.
    pub(crate) fn register(&self, socket: &impl AsRawFd, number: usize, interest: Interest) -> io::Result<()> {
        debug_assert!(number < self.tokens.len(), "a front end has only the sockets that it asked for");
        self.registry.register(&mut SourceFd(&socket.as_raw_fd()), Token(self.tokens.start + number), interest)
    }

    /// The number of the socket that `token` stands for, unless it is another front end's.
    pub(crate) fn socket_number(&self, Token(token): Token) -> Option<usize> {
        self.tokens.contains(&token).then(|| token - self.tokens.start)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::VecDeque;

    use bluelight_fastpath::{BitRate, Settings, Simulation};

    use super::*;

    /// A front end whose requests are only their urgencies. It notes each one that it serves.
    struct Scripted<'a> {
        requests: VecDeque<Urgency>,
        is_flooded: bool,
        served: &'a RefCell<Vec<Urgency>>,
    }

    impl FrontEnd for Scripted<'_> {
        fn serve(&mut self, _: Time, _: &mut Engine) {
            self.served.borrow_mut().extend(self.requests.pop_front());
        }

        fn poll(&mut self, _: Time, _: &mut Engine) {}

        fn has_unread_input(&self) -> bool {
            self.is_flooded
        }

        fn most_urgent(&self) -> Option<Urgency> {
            self.requests.front().copied()
        }
    }

    fn run_turns(turns: usize, front_ends: &mut [&mut dyn FrontEnd]) {
        let mut settings = Settings::single_link(BitRate::mbit(1));
        settings.max_flows = 16;
        let (_workers, fast_path) = Simulation::new(&settings).unwrap();
        let mut engine = Engine::new(Default::default(), fast_path);
        let mut event_loop = EventLoop::new().unwrap();
        for _ in 0..turns {
            event_loop.turn(&mut engine, front_ends, true).unwrap();
        }
    }

    #[test]
    fn a_flood_on_one_front_end_holds_up_no_priority_request_on_another() {
        let served = RefCell::new(Vec::new());
        let mut flooded = Scripted { requests: [Urgency::NewRoutine; 100].into(), is_flooded: true, served: &served };
        let requests = [Urgency::Ets, Urgency::Ets, Urgency::Emergency, Urgency::Release].into();
        let mut quiet = Scripted { requests, is_flooded: false, served: &served };

        run_turns(1, &mut [&mut flooded, &mut quiet]);
        assert_eq!(*served.borrow(), [Urgency::Ets, Urgency::Ets, Urgency::Emergency, Urgency::Release]);
    }

    #[test]
    fn front_ends_with_equally_urgent_requests_take_turns() {
        let served = RefCell::new(Vec::new());
        let mut flooded = Scripted { requests: [Urgency::NewRoutine; 100].into(), is_flooded: true, served: &served };
        let mut quiet = Scripted { requests: [Urgency::NewRoutine; 3].into(), is_flooded: false, served: &served };

        run_turns(6, &mut [&mut flooded, &mut quiet]);
        assert_eq!(flooded.requests.len(), 97);
        assert!(quiet.requests.is_empty());
    }
}
