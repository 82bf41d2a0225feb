//! The dashboard's building blocks: lines and tables that leave out what matters least when the screen is narrow.

use ratatui_core::buffer::Buffer;
use ratatui_core::layout::{Alignment, Constraint, Layout, Rect};
use ratatui_core::style::{Style, Stylize};
use ratatui_core::text::{Line, Span};
use ratatui_core::widgets::Widget;
use ratatui_widgets::table::{Row, Table};

const FIELD_SEPARATOR: &str = "  ";
const COLUMN_SPACING: usize = 1;
/// From this width of the screen up, the column of classes is one wider than its longest name.
const ROOMY_WIDTH: usize = 40;

/// `text` in the style for what needs the operator's attention.
pub(super) fn alarm(text: impl Into<String>) -> Span<'static> {
    text.into().red().bold()
}

pub(super) fn alarm_if(is_bad: bool, text: String) -> Span<'static> {
    if is_bad { alarm(text) } else { text.into() }
}

/// Joins as many of `fields` as fit in `width`, from the first on. The first is kept even if it does not fit.
pub(super) fn fit(fields: Vec<Line<'static>>, width: usize) -> Line<'static> {
    let mut line = Line::default();
    for (index, field) in fields.into_iter().enumerate() {
        if index > 0 {
            if line.width() + FIELD_SEPARATOR.len() + field.width() > width {
                break;
            }
            line.push_span(FIELD_SEPARATOR);
        }
        line.extend(field.spans);
    }
    line
}

/// `label`, and then what [`fit`] makes of `fields` in the rest of `width`.
pub(super) fn fit_after(label: &'static str, fields: Vec<Line<'static>>, width: usize) -> Line<'static> {
    let mut line = fit(fields, width.saturating_sub(label.len()));
    line.spans.insert(0, label.into());
    line
}

#[derive(Clone, Copy)]
pub(super) struct Column {
    heading: &'static str,
    alignment: Alignment,
    /// It leaves figures room to grow, so that columns keep still as the figures change.
    min_width: usize,
    /// A narrow screen loses the columns of the highest rank first. Those of rank 0 always stay.
    rank: u8,
}

impl Column {
    const DEFAULT_WIDTH: usize = 6;

    pub(super) fn text(heading: &'static str) -> Self {
        Self { heading, alignment: Alignment::Left, min_width: Self::DEFAULT_WIDTH, rank: 0 }
    }

    pub(super) fn number(heading: &'static str) -> Self {
        Self { alignment: Alignment::Right, ..Self::text(heading) }
    }

    /// The column that names a class, on a screen of `screen_width`.
    pub(super) fn class(screen_width: usize) -> Self {
        Self::text("class").min_width(if screen_width >= ROOMY_WIDTH { 10 } else { 9 })
    }

    pub(super) fn min_width(self, min_width: usize) -> Self {
        Self { min_width, ..self }
    }

    pub(super) fn rank(self, rank: u8) -> Self {
        Self { rank, ..self }
    }

    fn cell(&self, content: impl Into<Line<'static>>) -> Line<'static> {
        content.into().alignment(self.alignment)
    }
}

/// A column as it is shown.
struct FittedColumn {
    /// Which cell of each row it shows.
    index: usize,
    width: usize,
    rank: u8,
}

fn total_width(columns: &[FittedColumn]) -> usize {
    let spaced: usize = columns.iter().map(|column| column.width + COLUMN_SPACING).sum();
    spaced.saturating_sub(COLUMN_SPACING)
}

/// Makes each column as wide as its content, and leaves out ranks until the rest fits in `screen_width`.
fn fit_columns(columns: &[Column], rows: &[Vec<Span<'_>>], screen_width: usize) -> Vec<FittedColumn> {
    let mut fitted = Vec::new();
    for (index, column) in columns.iter().enumerate() {
        let widest_cell = rows.iter().map(|row| row[index].width()).max().unwrap_or(0);
        let width = widest_cell.max(column.heading.len()).max(column.min_width);
        fitted.push(FittedColumn { index, width, rank: column.rank });
    }
    let highest_rank = columns.iter().map(|column| column.rank).max().unwrap_or(0);
    for rank in (1..=highest_rank).rev() {
        if total_width(&fitted) > screen_width {
            fitted.retain(|column| column.rank < rank);
        }
    }
    fitted
}

enum Item {
    Line(Line<'static>),
    Table { table: Box<Table<'static>>, width: u16, height: u16 },
}

impl Item {
    fn height(&self) -> u16 {
        match self {
            Self::Line(_) => 1,
            Self::Table { height, .. } => *height,
        }
    }
}

/// Lines and tables, one below the other. What lies beyond the right or the bottom edge is cut off.
#[derive(Default)]
pub(super) struct Stack {
    items: Vec<Item>,
}

impl Stack {
    pub(super) fn push_line(&mut self, line: impl Into<Line<'static>>) {
        self.items.push(Item::Line(line.into()));
    }

    pub(super) fn push_blank_line(&mut self) {
        self.push_line(Line::default());
    }

    /// Adds a table of those `columns` that fit in `screen_width`.
    pub(super) fn push_table(&mut self, columns: &[Column], rows: &[Vec<Span<'static>>], screen_width: usize) {
        debug_assert!(rows.iter().all(|row| row.len() == columns.len()), "a row has a cell for each column");
        let fitted = fit_columns(columns, rows, screen_width);
        let shown = || fitted.iter().map(|column| (column.index, columns[column.index]));

        let header = Row::new(shown().map(|(_, column)| column.cell(column.heading))).style(Style::new().dim());
        let body = rows.iter().map(|row| Row::new(shown().map(|(index, column)| column.cell(row[index].clone()))));
        let widths = fitted.iter().map(|column| Constraint::Length(column.width as u16));
        let table = Table::new(body, widths).header(header).column_spacing(COLUMN_SPACING as u16);
        self.items.push(Item::Table {
            table: Box::new(table),
            width: total_width(&fitted) as u16,
            height: 1 + rows.len() as u16,
        });
    }

    pub(super) fn append(&mut self, below: Self) {
        self.items.extend(below.items);
    }

    pub(super) fn height(&self) -> usize {
        self.items.iter().map(|item| usize::from(item.height())).sum()
    }
}

impl Widget for Stack {
    fn render(self, mut area: Rect, buffer: &mut Buffer) {
        for item in self.items {
            if area.is_empty() {
                break;
            }
            let layout = Layout::vertical([Constraint::Length(item.height()), Constraint::Fill(1)]);
            let [top, rest] = area.layout(&layout);
            match item {
                Item::Line(line) => line.render(top, buffer),
                Item::Table { table, width, .. } => render_clipped(*table, width, top, buffer),
            }
            area = rest;
        }
    }
}

/// Renders `table` at its own `width`, and cuts it off at the edge of `area`. Left to itself, a table in too narrow an
/// area would squeeze every column, and a figure that has lost its first digits misleads.
fn render_clipped(table: Table<'_>, width: u16, area: Rect, buffer: &mut Buffer) {
    let mut whole = Buffer::empty(Rect { width, ..area });
    table.render(whole.area, &mut whole);
    for position in area.intersection(whole.area).positions() {
        buffer[position] = whole[position].clone();
    }
}
