//! Reads single keys from a terminal in raw mode. A signal that would end the process counts as the key to quit.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::termios::{self, OptionalActions, Termios};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

const ESCAPE: u8 = 0x1B;
/// In raw mode these two arrive as bytes, and not as a signal and the end of input.
const CTRL_C: u8 = 0x03;
const CTRL_D: u8 = 0x04;

pub(super) enum Key {
    Quit,
    /// Down by this many ports, or up if it is negative.
    Scroll(isize),
}

/// Dropping it restores the terminal's mode.
pub(super) struct Keyboard {
    original_mode: Termios,
    is_signalled: Arc<AtomicBool>,
}

impl Keyboard {
    pub(super) fn open() -> io::Result<Self> {
        let keyboard = Self { original_mode: termios::tcgetattr(io::stdin())?, is_signalled: Arc::default() };
        for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&keyboard.is_signalled))?;
        }
        let mut raw_mode = keyboard.original_mode.clone();
        raw_mode.make_raw();
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw_mode)?;
        Ok(keyboard)
    }

    /// Waits up to `timeout` for a key that means something.
    pub(super) fn next_key(&self, timeout: Duration) -> io::Result<Option<Key>> {
        let stdin = io::stdin();
        let timeout = Timespec::try_from(timeout).ok();
        let ready = rustix::event::poll(&mut [PollFd::new(&stdin, PollFlags::IN)], timeout.as_ref());
        if self.is_signalled.load(Ordering::Relaxed) {
            return Ok(Some(Key::Quit));
        }
        match ready {
            Ok(0) | Err(Errno::INTR) => Ok(None),
            Err(error) => Err(error.into()),
            Ok(_) => {
                let mut input = [0; 64];
                let length = rustix::io::read(&stdin, &mut input)?;
                Ok(decode(&input[..length]))
            }
        }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        // This fails only if the terminal is gone.
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.original_mode);
    }
}

/// The meaning of the bytes of one read. No bytes at all are the end of input.
fn decode(input: &[u8]) -> Option<Key> {
    match input {
        [] | [ESCAPE] => Some(Key::Quit),
        [.., b'j'] | [.., ESCAPE, _, b'B'] => Some(Key::Scroll(1)),
        [.., b'k'] | [.., ESCAPE, _, b'A'] => Some(Key::Scroll(-1)),
        // Another key's sequence may hold a Q, as that of F2 does.
        [ESCAPE, ..] => None,
        _ if input.iter().any(|byte| [b'q', b'Q', CTRL_C, CTRL_D].contains(byte)) => Some(Key::Quit),
        _ => None,
    }
}
