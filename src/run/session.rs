//! Answering one client of the control socket, on a thread of its own.

use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bluelight_control::frontend::h248::ContextId;
use bluelight_fastpath::Share;
use serde::Serialize;

use super::calls::{Listing, MOST_FOLLOWED};
use super::remote::Remote;
use super::trace::Trace;
use crate::config::parse;
use crate::ctl::protocol::{MOST_TRACED, Reply, Request};

const LONGEST_REQUEST: u64 = 4096;
/// How long a client may say nothing, or read nothing.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often a trace's packets are passed on, and a waiting client is shown to be remembered.
const BEAT: Duration = Duration::from_millis(50);

struct Session<'a> {
    remote: &'a Remote,
    writer: BufWriter<&'a UnixStream>,
    flushed_at: Instant,
}

pub(super) fn serve(stream: &UnixStream, remote: &Remote) -> Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut session = Session { remote, writer: BufWriter::new(stream), flushed_at: Instant::now() };
    let mut line = Vec::new();
    BufReader::new(stream.take(LONGEST_REQUEST)).read_until(b'\n', &mut line)?;
    let request = serde_json::from_slice(&line).context("the gateway does not know this request");
    let result = request.and_then(|request| session.answer(request));
    session.send(&result.map_or_else(|error| Reply::Failed(format!("{error:#}")), |()| Reply::<()>::Done))?;
    Ok(session.writer.flush()?)
}

/// The socket's buffer is empty, so this cannot block.
pub(super) fn turn_away(mut stream: &UnixStream) {
    let reply = Reply::<()>::Failed("the gateway has too many clients: try again".into());
    let _ = writeln!(stream, "{}", serde_json::json!(reply));
}

impl Session<'_> {
    fn send(&mut self, reply: &Reply<impl Serialize>) -> Result<()> {
        serde_json::to_writer(&mut self.writer, reply)?;
        Ok(self.writer.write_all(b"\n")?)
    }

    fn item(&mut self, item: impl Serialize) -> Result<()> {
        self.send(&Reply::Item(item))
    }

    fn warn(&mut self, warning: String) -> Result<()> {
        self.send(&Reply::<()>::Warning(warning))
    }

    fn keep_alive(&mut self) -> Result<()> {
        if self.flushed_at.elapsed() >= BEAT {
            self.send(&Reply::<()>::Waiting)?;
            self.writer.flush()?;
            self.flushed_at = Instant::now();
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> Result<()> {
        let remote = self.remote;
        match request {
            Request::Status => self.item(remote.status()?),
            Request::Calls { classes, worst } => self.list(&Listing { remote, classes }, worst),
            Request::SetRate { port, bits_per_second } => {
                let rate = parse::rate(&format!("{bits_per_second}bit")).map_err(anyhow::Error::msg)?;
                self.item(remote.call(move |service, server| service.set_rate(&port, rate, server))??)
            }
            Request::SetEtsShare { percent } => {
                let share = Share::from_percent(percent).context("a share is from 0% to 100%")?;
                self.item(remote.call(move |service, server| service.set_ets_share(share, server))?)
            }
            Request::Drain { within } => self.item(remote.call(move |service, server| service.drain(within, server))??),
            Request::Reload => self.item(remote.reload()?),
            Request::Trace { context, packets } => self.trace(ContextId(context), packets.min(MOST_TRACED)),
        }
    }

    fn list(&mut self, listing: &Listing<'_>, worst: Option<usize>) -> Result<()> {
        if let Some(most) = worst {
            return listing.worst(most, || self.keep_alive())?.into_iter().try_for_each(|call| self.item(call));
        }
        listing.contexts(|call| self.item(call))?;
        let (followed, has_more) = listing.followed()?;
        followed.into_iter().try_for_each(|call| self.item(call))?;
        if has_more {
            self.warn(format!("only the {MOST_FOLLOWED} most important followed calls were looked at"))?;
        }
        Ok(())
    }

    fn trace(&mut self, context: ContextId, packets: u32) -> Result<()> {
        let presence = Arc::new(());
        let client = Arc::downgrade(&presence);
        self.remote.call(move |service, server| {
            ensure!(service.trace.is_none(), "another trace is running, and there is one at a time");
            service.trace = Some(Trace::new(client, context, packets, server.gateway_mut())?);
            tracing::info!(context = context.0, packets, "the operator traces a call");
            Ok(())
        })??;
        while let Some(harvest) = self.remote.call(|service, _| service.trace.as_mut().map(Trace::harvest))? {
            harvest.packets.into_iter().try_for_each(|packet| self.item(packet))?;
            if harvest.is_complete {
                break;
            }
            if harvest.has_call_ended {
                return self.warn("the call has ended".into());
            }
            self.keep_alive()?;
            std::thread::sleep(BEAT);
        }
        Ok(())
    }
}
