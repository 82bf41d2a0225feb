//! The client's end of the control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

use super::protocol::{Reply, Request};
use super::socket;
use crate::config::Config;

/// For each line of the answer. A gateway that is busy with a long answer sends keep-alives.
const READ_TIMEOUT: Duration = Duration::from_secs(15);

/// Where the gateway is.
#[derive(clap::Args)]
pub(crate) struct Target {
    /// The gateway's control socket [default: bluelight.sock in the runtime directory]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Take the socket from this configuration
    #[arg(long, global = true, value_name = "FILE", conflicts_with = "socket")]
    config: Option<PathBuf>,
}

impl Target {
    pub(crate) fn client(&self) -> Result<Client> {
        let configured = match &self.config {
            Some(path) => Config::load(Some(path))?.ctl_socket,
            None => None,
        };
        let path = self.socket.clone().or(configured).unwrap_or_else(socket::find_default);
        Ok(Client { path })
    }
}

/// It opens a new connection for each request.
#[derive(Clone)]
pub(crate) struct Client {
    path: PathBuf,
}

impl Client {
    pub(crate) fn send(&self, request: &Request) -> Result<Replies> {
        let mut stream = UnixStream::connect(&self.path).map_err(|error| self.explain(&error))?;
        stream.set_read_timeout(Some(READ_TIMEOUT))?;
        let line = serde_json::to_string(request)? + "\n";
        // This fails if the gateway has turned the client away, and then its reply says why.
        let _ = stream.write_all(line.as_bytes());
        Ok(Replies { reader: BufReader::new(stream) })
    }

    /// Sends `request`, and collects every item of the answer.
    pub(crate) fn ask_all<T: DeserializeOwned>(&self, request: &Request) -> Result<Vec<T>> {
        let mut replies = self.send(request)?;
        let mut items = Vec::new();
        while let Some(item) = replies.next(|| false)? {
            items.push(item);
        }
        Ok(items)
    }

    /// Sends a request whose answer is one item.
    pub(crate) fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        self.ask_all(request)?.pop().context("the gateway gave an empty answer")
    }

    /// Says what to do about a failure to connect.
    fn explain(&self, error: &io::Error) -> anyhow::Error {
        let path = self.path.display();
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                anyhow!("no gateway is running at {path}. If one runs elsewhere, give --socket or --config")
            }
            ErrorKind::PermissionDenied => anyhow!("only the owner and the group of {path} may use it"),
            _ => anyhow!("cannot connect to {path}: {error}"),
        }
    }
}

/// The replies to one request.
pub(crate) struct Replies {
    reader: BufReader<UnixStream>,
}

impl Replies {
    /// The next item. It is `None` at the end of the answer, or once `should_stop`, which is asked between replies.
    pub(crate) fn next<T: DeserializeOwned>(&mut self, should_stop: impl Fn() -> bool) -> Result<Option<T>> {
        while !should_stop() {
            let line = self.read_line()?;
            match serde_json::from_str(&line).context("cannot read the answer: is the gateway of another version?")? {
                Reply::Item(item) => return Ok(Some(item)),
                Reply::Warning(warning) => tracing::warn!("{warning}"),
                Reply::Waiting => {}
                Reply::Done => break,
                Reply::Failed(cause) => bail!(cause),
            }
        }
        Ok(None)
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = String::new();
        match self.reader.read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => Ok(line),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!("the gateway does not answer"),
            _ => bail!("the gateway closed the connection before its answer was whole"),
        }
    }
}
