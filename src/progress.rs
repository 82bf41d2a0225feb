//! Progress bars on standard error. They show only on a terminal, not with `--quiet`, and vanish when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar drawn by an `indicatif` template. `length` is the position at which the work is done, if that is known.
pub(crate) fn bar(length: Option<u64>, template: &'static str) -> ProgressBar {
    if !tracing::enabled!(tracing::Level::INFO) {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template(template).expect("the program's own templates are valid");
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
