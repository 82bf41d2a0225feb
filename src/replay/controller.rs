//! The controller's side of a replay: it sends the control file's messages and keeps score of the answers.

use std::collections::VecDeque;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use bluelight_control::frontend::h248::{self, ErrorCode, Form, Message, MessageId, Reply, Transaction};
use bluelight_control::gateway::Gateway;
use bluelight_fastpath::Time;

use super::destination::Destination;
use super::report::Transactions;
use super::script::{self, Cue};
use crate::config::Config;
use crate::text::TextFile;

/// A surge is refused thousands of times over, and the report has the count.
const MOST_WARNINGS_PER_CODE: u64 = 3;
const VERSIONS: std::ops::RangeInclusive<u8> = 1..=3;

pub(super) struct Controller {
    file: String,
    cues: VecDeque<Cue>,
    gateway_name: MessageId,
    score: Transactions,
}

impl Controller {
    pub(super) fn load(path: Option<&Path>, config: &Config) -> Result<Self> {
        let cues = path.map(|path| script::read(&TextFile::read(path)?)).transpose()?;
        Ok(Self {
            file: path.map(|path| path.display().to_string()).unwrap_or_default(),
            cues: cues.unwrap_or_default().into(),
            gateway_name: config.server.mid.clone().unwrap_or(config.server.listen.into()),
            score: Transactions::default(),
        })
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        self.cues.front().map(|cue| cue.time)
    }

    pub(super) fn send_next(&mut self, gateway: &mut Gateway, replies: Option<&mut Destination>) -> Result<()> {
        let Some(Cue { time, line, message }) = self.cues.pop_front() else { return Ok(()) };
        let mut answers = Vec::new();
        for transaction in message.transactions() {
            let Transaction::Request(id, actions) = transaction else { continue };
            let result = match VERSIONS.contains(&message.version) {
                true => Ok(gateway.execute(time, actions)),
                false => Err(ErrorCode::VERSION.because("versions 1 to 3 are spoken")),
            };
            let reply = Reply::new(*id, result);
            self.judge(line, &reply);
            answers.push(Transaction::Reply(reply));
        }
        let Some(replies) = replies.filter(|_| !answers.is_empty()) else { return Ok(()) };
        let answer =
            Message::new(message.version.clamp(*VERSIONS.start(), *VERSIONS.end()), self.gateway_name.clone(), answers);
        writeln!(replies, "{}", h248::encode(&answer, Form::Pretty)).with_context(|| replies.complaint())
    }

    fn judge(&mut self, line: usize, reply: &Reply) {
        self.score.transactions += 1;
        let Some(error) = reply.error() else { return };
        self.score.failed += 1;
        let with_this_code = self.score.errors.entry(error.code.0).or_default();
        *with_this_code += 1;
        let complaint = format!("{}:{line}: transaction {} failed with {error}", self.file, reply.id.0);
        match *with_this_code {
            ..=MOST_WARNINGS_PER_CODE => tracing::warn!("{complaint}"),
            _ => tracing::debug!("{complaint}"),
        }
    }

    pub(super) fn into_report(self) -> Transactions {
        self.score
    }
}

/// Takes what the gateway says of its own accord, for `-v` to show.
pub(super) fn listen(now: Time, gateway: &mut Gateway) {
    while let Some(record) = gateway.poll_record() {
        tracing::debug!("at {:?}: {}", now - Time::ZERO, serde_json::json!(record));
    }
    while let Some(notification) = gateway.poll_notification() {
        let (mut text, request) =
            (String::new(), Transaction::Request(h248::TransactionId(0), vec![notification.action]));
        h248::encode_transaction(&mut text, *VERSIONS.end(), &request, Form::Compact);
        tracing::debug!("at {:?} the gateway sends {}", now - Time::ZERO, text.trim_end());
    }
}
