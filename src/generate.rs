//! `bluelight generate`: the manual page and the shells' completions, for a package to install.

use std::io;

use clap::{Arg, Command};
use clap_complete::Shell;
use clap_mangen::Man;

use crate::logging::COMMON_OPTION_ORDER;
use crate::output;

const PROGRAM: &str = env!("CARGO_BIN_NAME");

#[derive(clap::Args)]
pub(crate) struct Args {
    what: Artifact,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Artifact {
    Man,
    Bash,
    Zsh,
    Fish,
}

pub(crate) fn run(args: &Args, cli: &Command) -> anyhow::Result<()> {
    let mut command = without_hidden_subcommands(cli);
    let mut text = Vec::new();
    match args.what {
        Artifact::Bash => clap_complete::generate(Shell::Bash, &mut command, PROGRAM, &mut text),
        Artifact::Zsh => clap_complete::generate(Shell::Zsh, &mut command, PROGRAM, &mut text),
        Artifact::Fish => clap_complete::generate(Shell::Fish, &mut command, PROGRAM, &mut text),
        Artifact::Man => write_manual(command, &mut text)?,
    }
    output::print(String::from_utf8(text)?)
}

/// Completions would offer hidden subcommands too.
fn without_hidden_subcommands(cli: &Command) -> Command {
    Command::new(PROGRAM)
        .version(env!("CARGO_PKG_VERSION"))
        .about(cli.get_about().cloned().unwrap_or_default())
        .args(cli.get_arguments())
        .subcommand_required(true)
        .subcommands(cli.get_subcommands().filter(|command| !command.is_hide_set()))
}

/// Writes one page in roff, with a section for each subcommand.
fn write_manual(command: Command, page: &mut Vec<u8>) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();

    let manual = Man::new(command.clone());
    manual.render_title(page)?;
    manual.render_name_section(page)?;
    manual.render_synopsis_section(page)?;
    manual.render_options_section(page)?;
    for subcommand in command.get_subcommands() {
        write_section(subcommand, page)?;
    }
    page.extend(b".SH \"EXIT STATUS\"\n0 on success, 1 on failure and 2 on misuse.\n");
    Ok(())
}

/// Writes the section for `command`, and then those for its own subcommands.
fn write_section(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let manual = Man::new(command.clone().mut_args(hide_if_common));
    let mut body = Vec::new();
    manual.render_synopsis_section(&mut body)?;
    manual.render_description_section(&mut body)?;
    manual.render_options_section(&mut body)?;

    let title = command.get_bin_name().unwrap_or_default().to_uppercase();
    page.extend(format!(".SH \"{title}\"\n").bytes());
    for line in body.split_inclusive(|&byte| byte == b'\n') {
        // What would be the sections of a page of its own become paragraphs.
        page.extend(if line.starts_with(b".SH") { b".PP\n" } else { line });
    }
    for subcommand in command.get_subcommands() {
        write_section(subcommand, page)?;
    }
    Ok(())
}

/// The options that every command has are described once, at the top of the page.
fn hide_if_common(arg: Arg) -> Arg {
    let is_common = arg.get_id() == "help" || arg.get_display_order() == COMMON_OPTION_ORDER;
    if is_common { arg.hide(true) } else { arg }
}
