//! `bluelight decode`: checks a message of H.248, BICC, ISUP or DSS1, and prints it in normal form.

mod fields;
mod isup;
mod octets;

use std::path::{Path, PathBuf};

use anyhow::ensure;
use bluelight_control::frontend::h248::{self, Form};

pub(crate) use self::octets::{read_hex, read_iam};
use crate::output;
use crate::text::TextFile;

/// Check a message and print it in normal form
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Format {
    /// H.248 text, versions 1 to 3
    H248 {
        /// One message or several; `-` is standard input
        file: PathBuf,
        /// Write short tokens and no spaces
        #[arg(long)]
        compact: bool,
    },
    /// An initial address message of BICC or ISUP, and the priority that it earns
    Iam(isup::MessageArgs),
    /// Any message of BICC or ISUP
    Isup(isup::MessageArgs),
    /// DSS1's Precedence level element, and the priority that it earns
    Dss1(isup::Args),
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    match &args.format {
        Format::H248 { file, compact } => run_h248(file, if *compact { Form::Compact } else { Form::Pretty }),
        Format::Iam(args) => isup::run_iam(args),
        Format::Isup(args) => isup::run_message(args),
        Format::Dss1(args) => isup::run_dss1(args),
    }
}

fn run_h248(path: &Path, form: Form) -> anyhow::Result<()> {
    let file = if path.as_os_str() == "-" { TextFile::read_stdin()? } else { TextFile::read(path)? };
    let mut messages = Vec::new();
    for decoded in h248::decode_all(&file.text) {
        let (_, message) = decoded.map_err(|error| file.fault(error.offset, &error.cause))?;
        messages.push(h248::encode(&message, form));
    }
    ensure!(!messages.is_empty(), file.fault(file.text.len(), "there is no message"));
    output::print(messages.join("\n"))
}
