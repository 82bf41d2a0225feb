//! Turns `ratatui`'s cells into text with ANSI colours.
//!
//! The colours go through `console`, as all the program's do, so `NO_COLOR` and a pipe turn them off.

use ratatui_core::buffer::{Buffer, Cell};
use ratatui_core::style::{Color, Modifier};

/// The columns that a cell's character covers. The cell after a wide character is hidden by it.
pub(super) fn cell_width(cell: &Cell) -> u16 {
    console::measure_text_width(cell.symbol()).max(1) as u16
}

/// The text of cells that follow each other on one row.
pub(super) fn text(cells: &[&Cell]) -> String {
    let mut text = String::new();
    for run in cells.chunk_by(|left, right| left.style() == right.style()) {
        let symbols: String = run.iter().map(|cell| cell.symbol()).collect();
        text += &style_of(run[0]).apply_to(symbols).to_string();
    }
    text
}

/// Each row of `buffer`, without the blanks at its end.
pub(super) fn lines(buffer: &Buffer) -> Vec<String> {
    let mut lines = Vec::new();
    for row in buffer.area.rows() {
        let mut cells = Vec::new();
        let mut x = row.left();
        while x < row.right() {
            let cell = &buffer[(x, row.y)];
            cells.push(cell);
            x = x.saturating_add(cell_width(cell));
        }
        let length = cells.iter().rposition(|cell| cell.symbol() != " ").map_or(0, |last| last + 1);
        lines.push(text(&cells[..length]));
    }
    lines
}

fn style_of(cell: &Cell) -> console::Style {
    let plain = console::Style::new();
    let mut style = match cell.fg {
        Color::Red => plain.red(),
        Color::Green => plain.green(),
        Color::LightRed => plain.red().bright(),
        Color::LightYellow => plain.yellow().bright(),
        Color::LightBlue => plain.blue().bright(),
        other => {
            debug_assert_eq!(other, Color::Reset, "every colour of the dashboard is listed here");
            plain
        }
    };
    if cell.modifier.contains(Modifier::BOLD) {
        style = style.bold();
    }
    if cell.modifier.contains(Modifier::DIM) {
        style = style.dim();
    }
    style
}
