//! Comparing what the binary offers with what was recorded of the release.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// What a binary offers, one fact to a line.
pub type Facts = BTreeSet<String>;

/// A path within this test's folder.
pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release").join(name)
}

/// The facts in `recorded/NAME.txt`.
pub fn recorded(name: &str) -> Facts {
    let text = std::fs::read_to_string(path(&format!("recorded/{name}.txt"))).unwrap();
    assert!(!text.is_empty(), "recorded/{name}.txt is empty");
    text.lines().map(String::from).collect()
}

/// Fails unless `observed` has every fact of `recorded/NAME.txt`. Under `scripts/record-release` it writes that file.
#[track_caller]
pub fn assert_kept(name: &str, observed: &Facts) {
    if std::env::var_os("BLUELIGHT_RECORD").is_some() {
        assert!(std::env::var_os("CI").is_none(), "CI has to check the release, not record it");
        let text: String = observed.iter().map(|fact| format!("{fact}\n")).collect();
        std::fs::write(path(&format!("recorded/{name}.txt")), text).unwrap();
        return;
    }
    let recorded = recorded(name);
    let lost: String = recorded.difference(observed).map(|fact| format!("  - {fact}\n")).collect();
    let added: String = observed.difference(&recorded).map(|fact| format!("  + {fact}\n")).collect();
    assert!(lost.is_empty(), "the release had these, and this build does not:\n{lost}It has these new ones:\n{added}");
}
