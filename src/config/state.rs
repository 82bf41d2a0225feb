//! `[state]`: where calls are stored.

use std::path::PathBuf;
use std::time::Duration;

use bluelight_control::store::StateSettings;

use super::section::{Checked, Section};

/// The control thread may sleep for 2 ms before it hears from the disk.
const LEAST_DELAY: Duration = Duration::from_millis(5);

pub(super) fn read(section: &mut Section<'_>) -> Checked<Option<StateSettings>> {
    let (path, max_delay) = (section.get::<PathBuf>("path")?, section.get("max_delay")?);
    if max_delay.is_some_and(|delay| delay < LEAST_DELAY) {
        return Err(section.problem("max_delay", format!("it must be at least {LEAST_DELAY:?}")));
    }
    Ok(path.map(|path| {
        let mut settings = StateSettings::new(path);
        settings.max_delay = max_delay.unwrap_or(settings.max_delay);
        settings
    }))
}
