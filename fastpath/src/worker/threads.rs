//! Runs workers on threads of their own, each pinned to a core, on the real clock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::driver::Driver;
use crate::shared::cell::Cell64;
use crate::{SetupError, Time, Worker, WorkerContext};

/// The monotonic clock that running workers use.
pub struct Clock;

impl Clock {
    /// The time since the process first asked. On Linux this is no system call.
    #[inline]
    pub fn now() -> Time {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Time::ZERO + START.elapsed()
    }
}

/// What a worker does when it has nothing to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Idle {
    /// Keeps polling: the least delay, and a whole core.
    Spin,
    /// Sleeps for longer and longer, up to half a millisecond, and wakes for the next departure.
    BackOff,
}

/// Below this, going to sleep takes longer than waiting.
const MIN_SLEEP: Duration = Duration::from_micros(20);
const MAX_SLEEP: Duration = Duration::from_micros(500);

/// Running workers. Dropping them stops them.
///
/// ```
/// use bluelight_fastpath::driver::software::Software;
/// use bluelight_fastpath::{BitRate, Idle, Settings, Workers};
///
/// let (_handle, mut contexts) = bluelight_fastpath::build(&Settings::single_link(BitRate::mbit(10)))?;
/// let (driver, _wires) = Software::new(1, 64);
/// let core = None;
/// let workers = Workers::spawn([(contexts.remove(0), driver, core)], Idle::BackOff)?;
///
/// assert!(workers.are_alive());
/// workers.stop()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Workers {
    threads: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
    heartbeats: Vec<Arc<CachePadded<Cell64>>>,
}

/// A worker's thread ended by a panic, which has been printed.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("a worker died")]
#[non_exhaustive]
pub struct WorkerDied;

impl Workers {
    /// Starts a worker for each context with its driver, pinned to its core if it has one. It returns once all poll.
    pub fn spawn<D: Driver + Send + 'static>(
        workers: impl IntoIterator<Item = (WorkerContext, D, Option<usize>)>,
        idle: Idle,
    ) -> Result<Self, SetupError> {
        Self::spawn_with(workers, idle, WorkerThread::run)
    }

    pub(super) fn spawn_with<D: Driver + Send + 'static>(
        workers: impl IntoIterator<Item = (WorkerContext, D, Option<usize>)>,
        idle: Idle,
        run: fn(WorkerThread<D>),
    ) -> Result<Self, SetupError> {
        let mut running = Self { threads: Vec::new(), stop: Arc::default(), heartbeats: Vec::new() };
        for (context, driver, core) in workers {
            let heartbeat = Arc::<CachePadded<Cell64>>::default();
            running.heartbeats.push(heartbeat.clone());
            let (started, has_started) = mpsc::channel();
            let builder = std::thread::Builder::new().name(format!("worker-{}", context.index));
            let thread = WorkerThread { context, driver, core, idle, stop: running.stop.clone(), heartbeat, started };
            running.threads.push(builder.spawn(move || run(thread)).map_err(SetupError::Thread)?);
            has_started.recv().map_err(|_| SetupError::Thread(std::io::Error::other(WorkerDied)))??;
        }
        Ok(running)
    }

    /// False once any worker has died.
    pub fn are_alive(&self) -> bool {
        !self.threads.iter().any(JoinHandle::is_finished)
    }

    /// For each worker, a count that rises with every poll, busy or idle. One that stands still has hung.
    pub fn heartbeats(&self) -> Vec<u64> {
        self.heartbeats.iter().map(|heartbeat| heartbeat.get()).collect()
    }

    /// Stops the workers and waits for them.
    pub fn stop(mut self) -> Result<(), WorkerDied> {
        self.join()
    }

    fn join(&mut self) -> Result<(), WorkerDied> {
        self.stop.store(true, Relaxed);
        let mut result = Ok(());
        for thread in self.threads.drain(..) {
            if thread.join().is_err() {
                result = Err(WorkerDied);
            }
        }
        result
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // A worker that died has printed its panic already.
        let _ = self.join();
    }
}

/// All that a worker's thread starts with.
pub struct WorkerThread<D> {
    context: WorkerContext,
    driver: D,
    core: Option<usize>,
    idle: Idle,
    stop: Arc<AtomicBool>,
    heartbeat: Arc<CachePadded<Cell64>>,
    /// The spawning thread waits for exactly one message, so sending it cannot fail.
    started: mpsc::Sender<Result<(), SetupError>>,
}

impl<D: Driver> WorkerThread<D> {
    pub(super) fn run(mut self) {
        if let Some(core) = self.core
            && !pin_to(core)
        {
            let _ = self.started.send(Err(SetupError::Core(core)));
            return;
        }
        self.driver.enter_thread();
        let mut worker = Worker::new(self.context, self.driver);
        let _ = self.started.send(Ok(()));
        poll_until_stopped(&mut worker, self.idle, &self.stop, &self.heartbeat);
    }
}

fn pin_to(core: usize) -> bool {
    core < libc::CPU_SETSIZE as usize && core_affinity::set_for_current(core_affinity::CoreId { id: core })
}

fn poll_until_stopped<D: Driver>(worker: &mut Worker<D>, idle: Idle, stop: &AtomicBool, heartbeat: &Cell64) {
    let mut last_work = Clock::now();
    while !stop.load(Relaxed) {
        heartbeat.add(1);
        let now = Clock::now();
        let time = worker.driver_mut().time(now);
        if worker.poll(time) {
            last_work = now;
            continue;
        }
        // A departure that is already due waits for room in the port or for another worker, at an unknown time.
        let next_departure = worker.next_departure().filter(|&next| next > time).map_or(MAX_SLEEP, |next| next - time);
        let sleep = (now - last_work).min(next_departure).min(MAX_SLEEP);
        if idle == Idle::BackOff && sleep >= MIN_SLEEP {
            worker.driver_mut().wait(sleep);
        } else {
            std::hint::spin_loop();
        }
    }
}
