//! DPDK's environment abstraction layer, which a process starts once and keeps.

use std::cell::OnceCell;
use std::ffi::{CString, c_int};
use std::io::ErrorKind;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, c_string, check};
use crate::ffi;

/// Proof that DPDK is running.
#[derive(Clone, Copy, Debug)]
pub struct Eal(());

/// DPDK's calls for set-up are not thread-safe, so each is made under this lock. No worker takes it.
static CONTROL: Mutex<Control> = Mutex::new(Control { has_tried_start: false, owned_ports: Vec::new() });

pub(crate) struct Control {
    has_tried_start: bool,
    pub(crate) owned_ports: Vec<u16>,
}

/// Takes the lock that every set-up call needs.
pub(crate) fn control() -> MutexGuard<'static, Control> {
    CONTROL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// DPDK's own threads are pinned and cannot be joined, so they end with the process. A parent that reaps it spins in
/// the kernel until they have cleared their entries in /proc. Without kernel preemption, that hangs a core if it is
/// the only one that they may run on (seen on Linux 6.18).
extern "C" fn unpin_threads() {
    let any_core = [u64::MAX; size_of::<libc::cpu_set_t>() / 8];
    let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    for thread in threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        // SAFETY: the kernel reads as many bytes as the mask has.
        unsafe { libc::sched_setaffinity(thread, size_of_val(&any_core), any_core.as_ptr().cast()) };
    }
}

impl Eal {
    /// Starts DPDK with `arguments`, which do not include the program's name. A process gets one try.
    pub fn start(arguments: &[String]) -> Result<Self, Error> {
        const ACTION: &str = "start DPDK";
        let words = std::iter::once("bluelight").chain(arguments.iter().map(String::as_str));
        let words = words.map(|word| c_string(ACTION, word)).collect::<Result<Vec<_>, _>>()?;
        let mut control = control();
        if control.has_tried_start {
            return Err(Error::new(ACTION, ErrorKind::AlreadyExists, "this process has started it before"));
        }
        control.has_tried_start = true;
        let init = move || {
            let count = words.len() as c_int;
            let argv = words.into_iter().map(CString::into_raw).chain([std::ptr::null_mut()]);
            // SAFETY: `count` strings and a null, all leaked, since the EAL reorders them and keeps pointers.
            unsafe { ffi::bl_eal_init(count, Vec::leak(argv.collect()).as_mut_ptr()) }
        };
        // SAFETY: the handler takes nothing, and does not unwind.
        unsafe { libc::atexit(unpin_threads) };
        // The EAL pins the thread that starts it, and that thread's children would inherit the one core.
        let thread = std::thread::Builder::new().name("dpdk-start".into()).stack_size(8 << 20).spawn(init);
        let thread = thread.map_err(|cause| Error::new(ACTION, cause.kind(), cause.to_string()))?;
        check(ACTION, thread.join().unwrap_or(-libc::EFAULT))?;
        Ok(Self(()))
    }

    /// Gives the calling thread a cache in every pool until it ends. False if DPDK has no room for another
    /// thread, which then works without a cache.
    pub fn register_thread(self) -> bool {
        struct Registration {
            is_registered: bool,
        }

        impl Drop for Registration {
            fn drop(&mut self) {
                // SAFETY: the EAL runs, and the call does nothing on a thread that is not registered.
                unsafe { ffi::rte_thread_unregister() };
            }
        }

        thread_local!(static REGISTRATION: OnceCell<Registration> = const { OnceCell::new() });
        let register = || {
            // SAFETY: the EAL runs, and the call is thread-safe.
            let result = unsafe { ffi::rte_thread_register() };
            Registration { is_registered: result == 0 }
        };
        REGISTRATION.with(|cell| cell.get_or_init(register).is_registered)
    }

    /// Adds a device, given as to `--vdev`: its name and then its arguments, with commas between.
    pub fn add_device(self, device: &str) -> Result<(), Error> {
        const ACTION: &str = "create the device";
        let device = c_string(ACTION, device)?;
        let _control = control();
        // SAFETY: the EAL runs, the lock is held, and the string is copied.
        match unsafe { ffi::rte_dev_probe(device.as_ptr()) } {
            0.. => Ok(()),
            // Not an errno: drivers return a bare -1, and the bus passes that on.
            _ => Err(Error::new(ACTION, ErrorKind::InvalidInput, "DPDK refused it")),
        }
    }
}
