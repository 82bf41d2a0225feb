//! Step charts of values over time, as SVG.

use std::fmt::{self, Display};

/// The edges of the plotting area, within a picture of 520 by 230.
const LEFT: f64 = 56.0;
const RIGHT: f64 = 505.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 205.0;
/// Where the labels of the vertical axis end.
const LABELS_RIGHT: f64 = LEFT - 6.0;
/// An axis has at most this many intervals between its ticks.
const MAX_INTERVALS: f64 = 5.0;

pub(super) struct Line {
    /// Its class in the page's style sheet.
    pub(super) css_class: String,
    /// One for each step. `None` leaves a gap.
    pub(super) values: Vec<Option<f64>>,
}

pub(super) struct Plot<'a> {
    pub(super) title: &'static str,
    /// When each step starts, in seconds.
    pub(super) starts: &'a [f64],
    /// When the last step ends.
    pub(super) end: f64,
    /// The vertical axis reaches at least this value.
    pub(super) min_top: f64,
    pub(super) lines: Vec<Line>,
}

/// A linear axis from 0 to `end`.
struct Axis {
    end: f64,
    tick_spacing: f64,
}

impl Axis {
    fn ending_at(end: f64) -> Self {
        Self { end, tick_spacing: tick_spacing(end) }
    }

    /// An axis that ends at the first tick that is not below `value`.
    fn covering(value: f64) -> Self {
        let tick_spacing = tick_spacing(value);
        Self { end: (value / tick_spacing).ceil() * tick_spacing, tick_spacing }
    }

    /// The ticks are rounded, so that three times 0.1 is labelled 0.3.
    fn ticks(&self) -> impl Iterator<Item = f64> {
        let ticks = (0..).map(|index| (f64::from(index) * self.tick_spacing * 1e6).round() / 1e6);
        ticks.take_while(|&tick| tick <= self.end + 1e-9)
    }
}

/// The smallest of 1, 2, 5 or 10 times a power of ten that covers `span` in [`MAX_INTERVALS`].
fn tick_spacing(span: f64) -> f64 {
    let power = 10f64.powf((span / MAX_INTERVALS).log10().floor());
    let factor = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power * MAX_INTERVALS >= span);
    factor.unwrap_or(10.0) * power
}

/// Maps times and values to the picture's coordinates.
struct Axes {
    time: Axis,
    value: Axis,
}

impl Axes {
    fn x(&self, time: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * time / self.time.end
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * value / self.value.end
    }

    fn write_grid(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for tick in self.value.ticks() {
            let y = self.y(tick);
            write!(f, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#)?;
            writeln!(f, r#"<text x="{LABELS_RIGHT}" y="{y:.1}" dy="4" text-anchor="end">{tick}</text>"#)?;
        }
        for tick in self.time.ticks() {
            let x = self.x(tick);
            writeln!(f, r#"<text x="{x:.1}" y="{BOTTOM}" dy="18" text-anchor="middle">{tick} s</text>"#)?;
        }
        Ok(())
    }
}

impl Plot<'_> {
    fn axes(&self) -> Axes {
        let values = self.lines.iter().flat_map(|line| line.values.iter().flatten());
        let highest = values.copied().fold(self.min_top, f64::max);
        Axes { time: Axis::ending_at(self.end), value: Axis::covering(highest) }
    }

    fn write_line(&self, f: &mut fmt::Formatter<'_>, line: &Line, axes: &Axes) -> fmt::Result {
        debug_assert_eq!(line.values.len(), self.starts.len(), "a line has a value for each step");
        write!(f, r#"<path class="line {}" d=""#, line.css_class)?;
        let mut is_after_gap = true;
        for (step, value) in line.values.iter().enumerate() {
            if let Some(value) = *value {
                let start = self.starts[step];
                let end = self.starts.get(step + 1).copied().unwrap_or(self.end);
                // In an SVG path, M moves, L draws a line and H draws a horizontal one.
                let command = if is_after_gap { 'M' } else { 'L' };
                write!(f, "{command}{:.1} {:.1}H{:.1}", axes.x(start), axes.y(value), axes.x(end))?;
            }
            is_after_gap = value.is_none();
        }
        writeln!(f, r#""/>"#)
    }
}

impl Display for Plot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = self.title;
        write!(f, "<figure><figcaption>{title}</figcaption>")?;
        writeln!(f, r#"<svg viewBox="0 0 520 230" role="img" aria-label="{title}">"#)?;
        let axes = self.axes();
        axes.write_grid(f)?;
        for line in &self.lines {
            self.write_line(f, line, &axes)?;
        }
        writeln!(f, "</svg></figure>")
    }
}
