//! The `bluelight` command.
//!
//! Each subcommand is a module with an `Args` and a `run`. Results go to standard output through [`output`], and
//! logs to standard error. The exit status is 0 on success, 1 on failure and 2 on misuse.

mod bench;
mod call_kind;
mod capture;
mod check;
mod config;
mod ctl;
mod decode;
mod demo;
mod format;
mod generate;
mod link_report;
mod logging;
mod metrics;
mod mgc;
mod output;
mod ports;
mod replay;
mod run;
mod simulate;
mod status;
mod table;
mod text;
mod top;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A call's set-up makes a hundred small allocations, which cost the system's allocator a fifth of the control thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A packet fast path that keeps emergency calls clear on congested media gateways.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Overload a link, and see what becomes of each class of call beside a plain FIFO
    Demo(demo::Args),
    /// Run the gateway
    Run(run::Args),
    /// Ask and steer a running gateway
    Ctl(ctl::Args),
    /// Watch a running gateway's links, classes and worst calls
    Top(top::Args),
    /// Check a configuration and this host, and say how to mend what is wrong
    Check(check::Args),
    /// Send a capture through the inline pipeline and one link
    Replay(replay::Args),
    /// Run a scenario of calls and congestion on a virtual clock
    Simulate(simulate::Args),
    /// Offer priority calls to running gateways, as their controller
    Mgc(mgc::Args),
    Bench(bench::Args),
    Decode(decode::Args),
    /// Print the manual page, or completions for a shell
    #[command(hide = true)]
    Generate(generate::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Run(args) => run::run(args),
            Self::Ctl(args) => ctl::run(args),
            Self::Top(args) => top::run(&args),
            Self::Check(args) => check::run(&args),
            Self::Generate(args) => generate::run(&args, &Cli::command()),
            Self::Replay(args) => replay::run(args),
            Self::Simulate(args) => simulate::run(&args),
            Self::Mgc(args) => mgc::run(&args),
            Self::Bench(args) => bench::run(&args),
            Self::Decode(args) => decode::run(&args),
        }
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let log = logging::start(&cli.logging, matches!(cli.command, Command::Run(_)));
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log.fail(&error);
            ExitCode::from(if error.is::<output::Misuse>() { 2 } else { 1 })
        }
    }
}
