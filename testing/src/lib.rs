//! The one way in which a test skips itself.
//!
//! A test that lacks something prints `SKIPPED`, its name and the reason, and returns. When the environment variable
//! `CI` is set it fails instead, so a green CI run means that every test ran.
//!
//! ```no_run
//! let Some(samples) = bluelight_testing::need_samples() else { return };
//! if !bluelight_testing::need_program("tshark") {
//!     return;
//! }
//! ```

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Says that the calling test, or a part of it, cannot run.
///
/// # Panics
/// If `CI` is set.
#[track_caller]
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "a test may not skip in CI: {reason}");
    announce(reason);
}

/// Skips a test that needs a kernel feature which build machines often lack, and which `scripts/vm-test` therefore
/// runs again in its guest.
///
/// # Panics
/// In that guest.
#[track_caller]
pub fn leave_to_guest(reason: &str) {
    assert!(!is_in_guest(), "a test may not skip in the guest: {reason}");
    announce(&format!("{reason}; scripts/vm-test runs this test"));
}

/// Whether this is the QEMU guest that `scripts/vm-run` boots.
pub fn is_in_guest() -> bool {
    let kernel_command_line = std::fs::read_to_string("/proc/cmdline").unwrap_or_default();
    kernel_command_line.contains("bluelight.guest=1")
}

/// Whether `program` is on the [`search_path`]. If it is not, this calls [`skip`].
#[must_use]
#[track_caller]
pub fn need_program(program: &str) -> bool {
    let is_installed = std::env::split_paths(&search_path()).any(|folder| folder.join(program).exists());
    if !is_installed {
        skip(&format!("`{program}` is not installed; scripts/test installs it"));
    }
    is_installed
}

/// Whether a file that a Debian package installs exists. If it does not, this calls [`skip`].
#[must_use]
#[track_caller]
pub fn need_file(path: &str) -> bool {
    let exists = Path::new(path).exists();
    if !exists {
        skip(&format!("{path} is missing; scripts/test installs it"));
    }
    exists
}

/// The absolute path of the folder of public samples, which holds `captures/` and `h248/`. If `BLUELIGHT_SAMPLES` is
/// not set, this calls [`skip`].
///
/// # Panics
/// If `BLUELIGHT_SAMPLES` names something else, since whoever set it meant the test to run.
#[must_use]
#[track_caller]
pub fn need_samples() -> Option<PathBuf> {
    let Some(folder) = std::env::var_os("BLUELIGHT_SAMPLES").map(PathBuf::from) else {
        skip("BLUELIGHT_SAMPLES does not name the folder of public samples");
        return None;
    };
    for part in ["captures", "h248"] {
        assert!(folder.join(part).is_dir(), "BLUELIGHT_SAMPLES names {}, which has no {part}/", folder.display());
    }
    Some(folder.canonicalize().expect("the folder exists"))
}

/// `PATH`, followed by the folders of administrators' programs, which it often leaves out.
pub fn search_path() -> OsString {
    let mut path = std::env::var_os("PATH").unwrap_or_default();
    path.push(":/usr/sbin:/sbin");
    path
}

fn announce(reason: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let notice = format!("SKIPPED {test}: {reason}\n");
    // The test harness hides what `eprintln!` prints in a test that passes, but not what is written directly.
    std::io::stderr().write_all(notice.as_bytes()).expect("standard error is open");
}
