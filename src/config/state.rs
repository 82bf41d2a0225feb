//! The `[state]` section, which says where calls are stored.

use std::path::PathBuf;
use std::time::Duration;

use bluelight_control::store::StateSettings;

use super::section::{Checked, Section};

/// The lowest `max_delay`. The control thread may sleep for 2 ms before it hears from the disk.
const MIN_DELAY: Duration = Duration::from_millis(5);

/// `None` if calls are not to be stored.
pub(super) fn read(section: &mut Section<'_>) -> Checked<Option<StateSettings>> {
    let path: Option<PathBuf> = section.get("path")?;
    let max_delay: Option<Duration> = section.get("max_delay")?;
    if max_delay.is_some_and(|delay| delay < MIN_DELAY) {
        return Err(section.problem("max_delay", format!("it must be at least {MIN_DELAY:?}")));
    }

    let Some(path) = path else { return Ok(None) };
    let mut settings = StateSettings::new(path);
    settings.max_delay = max_delay.unwrap_or(settings.max_delay);
    Ok(Some(settings))
}
