//! `bluelight generate`: the manual page and the shells' completions, for a package to install.

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    what: Product,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Product {
    Man,
    Bash,
    Zsh,
    Fish,
}

pub(crate) fn run(args: &Args, whole: &Command) -> anyhow::Result<()> {
    // Completions would offer hidden subcommands too.
    let mut command = Command::new(env!("CARGO_BIN_NAME"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(whole.get_about().cloned().unwrap_or_default())
        .args(whole.get_arguments())
        .subcommand_required(true)
        .subcommands(whole.get_subcommands().filter(|command| !command.is_hide_set()));
    let mut text = Vec::new();
    let mut complete = |shell: Shell| clap_complete::generate(shell, &mut command, env!("CARGO_BIN_NAME"), &mut text);
    match args.what {
        Product::Bash => complete(Shell::Bash),
        Product::Zsh => complete(Shell::Zsh),
        Product::Fish => complete(Shell::Fish),
        Product::Man => write_manual(command, &mut text)?,
    }
    output::print(String::from_utf8(text)?)
}

/// One page, with a section for each command.
fn write_manual(command: Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let whole = Man::new(command.clone());
    [Man::render_title, Man::render_name_section, Man::render_synopsis_section, Man::render_options_section]
        .into_iter()
        .try_for_each(|render| render(&whole, page))?;
    command.get_subcommands().try_for_each(|command| write_section(command, page))?;
    page.extend(b".SH \"EXIT STATUS\"\n0 on success, 1 on failure and 2 on misuse.\n");
    Ok(())
}

fn write_section(command: &Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let is_common =
        |arg: &clap::Arg| arg.get_id() == "help" || arg.get_display_order() == crate::logging::COMMON_OPTION_ORDER;
    let own = Man::new(command.clone().mut_args(|arg| if is_common(&arg) { arg.hide(true) } else { arg }));
    page.extend(format!(".SH \"{}\"\n", command.get_bin_name().unwrap_or_default().to_uppercase()).bytes());
    for render in [Man::render_synopsis_section, Man::render_description_section, Man::render_options_section] {
        let mut part = Vec::new();
        render(&own, &mut part)?;
        for line in part.split_inclusive(|&byte| byte == b'\n') {
            page.extend(if line.starts_with(b".SH") { b".PP\n" } else { line });
        }
    }
    command.get_subcommands().try_for_each(|command| write_section(command, page))
}
