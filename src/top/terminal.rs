//! A `ratatui` backend that draws on the alternate screen of an ANSI terminal.
//!
//! The backends that `ratatui` offers bring a terminal library each, which lengthens the build. This one writes the
//! few escape sequences that the dashboard needs.

use std::io::{self, BufWriter, Stdout, Write};

use ratatui_core::backend::{Backend, ClearType, WindowSize};
use ratatui_core::buffer::Cell;
use ratatui_core::layout::{Position, Size};

use super::ansi;

const ENTER_ALTERNATE_SCREEN: &str = "\x1B[?1049h";
const LEAVE_ALTERNATE_SCREEN: &str = "\x1B[?1049l";
const HIDE_CURSOR: &str = "\x1B[?25l";
const SHOW_CURSOR: &str = "\x1B[?25h";
const DISABLE_WRAP: &str = "\x1B[?7l";
const ENABLE_WRAP: &str = "\x1B[?7h";

/// For a terminal that does not know its size, as on a serial line.
const DEFAULT_SIZE: Size = Size::new(80, 24);

/// The size of the terminal on standard output, if there is one and it knows.
pub(super) fn window_size() -> Option<Size> {
    let size = rustix::termios::tcgetwinsize(io::stdout()).ok()?;
    (size.ws_col > 0 && size.ws_row > 0).then_some(Size::new(size.ws_col, size.ws_row))
}

/// Dropping it gives the normal screen back.
pub(super) struct AlternateScreen {
    out: BufWriter<Stdout>,
}

impl AlternateScreen {
    pub(super) fn enter() -> io::Result<Self> {
        let mut screen = Self { out: BufWriter::new(io::stdout()) };
        write!(screen.out, "{ENTER_ALTERNATE_SCREEN}{HIDE_CURSOR}{DISABLE_WRAP}")?;
        // A terminal without an alternate screen still shows the shell's output.
        screen.clear()?;
        Ok(screen)
    }
}

impl Drop for AlternateScreen {
    fn drop(&mut self) {
        // These fail only if the terminal is gone.
        let _ = write!(self.out, "{ENABLE_WRAP}{SHOW_CURSOR}{LEAVE_ALTERNATE_SCREEN}");
        let _ = self.out.flush();
    }
}

impl Backend for AlternateScreen {
    type Error = io::Error;

    /// Writes the cells that have changed, moving the cursor once for each run of neighbours.
    fn draw<'a, I: Iterator<Item = (u16, u16, &'a Cell)>>(&mut self, changes: I) -> io::Result<()> {
        let mut run = Vec::new();
        let mut end_of_run = None;
        for (x, y, cell) in changes {
            let position = Position { x, y };
            if end_of_run != Some(position) {
                self.out.write_all(ansi::text(&run).as_bytes())?;
                run.clear();
                self.set_cursor_position(position)?;
            }
            run.push(cell);
            end_of_run = Some(Position { x: x.saturating_add(ansi::cell_width(cell)), y });
        }
        self.out.write_all(ansi::text(&run).as_bytes())
    }

    fn hide_cursor(&mut self) -> io::Result<()> {
        self.out.write_all(HIDE_CURSOR.as_bytes())
    }

    fn show_cursor(&mut self) -> io::Result<()> {
        self.out.write_all(SHOW_CURSOR.as_bytes())
    }

    /// `ratatui` does not ask for it while it draws on the whole screen.
    fn get_cursor_position(&mut self) -> io::Result<Position> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn set_cursor_position<P: Into<Position>>(&mut self, position: P) -> io::Result<()> {
        let Position { x, y } = position.into();
        write!(self.out, "\x1B[{};{}H", y + 1, x + 1)
    }

    fn clear(&mut self) -> io::Result<()> {
        self.clear_region(ClearType::All)
    }

    fn clear_region(&mut self, region: ClearType) -> io::Result<()> {
        let sequence = match region {
            ClearType::All => "\x1B[2J",
            ClearType::AfterCursor => "\x1B[J",
            ClearType::BeforeCursor => "\x1B[1J",
            ClearType::CurrentLine => "\x1B[2K",
            ClearType::UntilNewLine => "\x1B[K",
        };
        self.out.write_all(sequence.as_bytes())
    }

    fn size(&self) -> io::Result<Size> {
        Ok(window_size().unwrap_or(DEFAULT_SIZE))
    }

    fn window_size(&mut self) -> io::Result<WindowSize> {
        Ok(WindowSize { columns_rows: self.size()?, pixels: Size::ZERO })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
