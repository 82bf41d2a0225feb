//! The files that a command line names: `-` for a standard stream, and outputs that never replace an input.

mod output_file;
mod overlap;
mod path;

pub(crate) use self::output_file::{OutputFile, clean_up_on_signals};
pub(crate) use self::overlap::{FileArgument, refuse_overlap};
pub(crate) use self::path::open_input;
