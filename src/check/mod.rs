//! `bluelight check`: whether a configuration would run on this host, and how to mend what would not.
//! It changes nothing and opens no port, so it is safe beside a running gateway.

mod cores;
mod devices;
mod host;
mod service;
#[cfg(test)]
mod tests;

use std::fmt::{self, Display};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;

use self::host::Host;
pub(crate) use self::service::controller_warnings;
use crate::config::Config;
use crate::format::printable;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration [default: what `run` does without one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check only the file, as for another host
    #[arg(long)]
    no_host: bool,
    /// Give the findings in JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    /// The gateway would run, but worse than it could.
    Warning,
    /// It would not start.
    Error,
}

#[derive(Debug, Serialize)]
struct Finding {
    level: Level,
    subject: &'static str,
    finding: String,
    remedy: Option<String>,
}

#[derive(Default, Serialize)]
struct Report {
    findings: Vec<Finding>,
}

impl Report {
    fn ok(&mut self, subject: &'static str, finding: impl Display) {
        self.findings.push(Finding { level: Level::Ok, subject, finding: finding.to_string(), remedy: None });
    }

    fn fault(&mut self, level: Level, subject: &'static str, finding: impl Display, remedy: impl Display) {
        self.findings.push(Finding { level, subject, finding: finding.to_string(), remedy: Some(remedy.to_string()) });
    }

    fn warning(&mut self, subject: &'static str, finding: impl Display, remedy: impl Display) {
        self.fault(Level::Warning, subject, finding, remedy);
    }

    fn error(&mut self, subject: &'static str, finding: impl Display, remedy: impl Display) {
        self.fault(Level::Error, subject, finding, remedy);
    }

    fn count(&self, level: Level) -> usize {
        self.findings.iter().filter(|finding| finding.level == level).count()
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut report = Report::default();
    match Config::load(args.config.as_deref()) {
        Err(error) => report.error("configuration", format!("{error:#}"), "Mend that, and check again"),
        Ok(config) => {
            service::check_policy(&config, &mut report);
            if !args.no_host {
                let host = Host::this();
                devices::check(&config, &host, &mut report);
                cores::check(&config, &host, &mut report);
                service::check_on_host(&config, &host, &mut report);
            }
        }
    }
    output::report(&report, args.json)?;
    ensure!(report.count(Level::Error) == 0, "the gateway would not start");
    Ok(())
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Finding { level, subject, finding, remedy } in &self.findings {
            let level = match level {
                Level::Ok => console::style("ok").green(),
                Level::Warning => console::style("warning").yellow(),
                Level::Error => console::style("error").red().bold(),
            };
            let finding = finding.lines().map(printable).collect::<Vec<_>>().join("\n         ");
            writeln!(f, "{level:<8} {subject}: {finding}")?;
            remedy.iter().try_for_each(|remedy| writeln!(f, "         -> {}", printable(remedy)))?;
        }
        writeln!(f, "\nErrors: {}. Warnings: {}.", self.count(Level::Error), self.count(Level::Warning))
    }
}
