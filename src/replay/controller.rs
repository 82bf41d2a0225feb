//! The H.248 controller of a replay: it sends the control file's messages, and counts the errors in the replies.

use std::collections::VecDeque;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use bluelight_control::Gateway;
use bluelight_control::frontend::h248::{self, ErrorCode, Form, Message, MessageId, Reply, Transaction, TransactionId};
use bluelight_fastpath::Time;

use super::report::TransactionCounters;
use super::script::{self, TimedMessage};
use crate::config::Config;
use crate::files::OutputFile;
use crate::text::TextFile;

/// A surge of calls is refused thousands of times over, and the report has the count.
const MAX_WARNINGS_PER_CODE: u64 = 3;
const MIN_VERSION: u8 = 1;
const MAX_VERSION: u8 = 3;

pub(super) struct Controller {
    /// The control file's name, for warnings.
    file_name: String,
    messages: VecDeque<TimedMessage>,
    /// The sender that the replies name.
    gateway_id: MessageId,
    counters: TransactionCounters,
}

impl Controller {
    /// Without a control file, the controller sends nothing.
    pub(super) fn load(path: Option<&Path>, config: &Config) -> Result<Self> {
        let messages = match path {
            Some(path) => script::read(&TextFile::read(path)?)?,
            None => Vec::new(),
        };
        Ok(Self {
            file_name: path.map(|path| path.display().to_string()).unwrap_or_default(),
            messages: messages.into(),
            gateway_id: config.server.mid.clone().unwrap_or(config.server.listen.into()),
            counters: TransactionCounters::default(),
        })
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        self.messages.front().map(|message| message.time)
    }

    /// Has the gateway execute the next message's requests, and writes its answer to `reply_file`.
    pub(super) fn send_next(&mut self, gateway: &mut Gateway, reply_file: Option<&mut OutputFile>) -> Result<()> {
        let TimedMessage { time, line, message } = self.messages.pop_front().expect("a message is due");
        let mut replies = Vec::new();
        for transaction in message.transactions() {
            let Transaction::Request(id, actions) = transaction else { continue };
            let result = if (MIN_VERSION..=MAX_VERSION).contains(&message.version) {
                Ok(gateway.execute(time, actions))
            } else {
                Err(ErrorCode::VERSION.because("versions 1 to 3 are spoken"))
            };
            let reply = Reply::new(*id, result);
            self.count_reply(line, &reply);
            replies.push(Transaction::Reply(reply));
        }

        if let Some(file) = reply_file
            && !replies.is_empty()
        {
            let version = message.version.clamp(MIN_VERSION, MAX_VERSION);
            let answer = Message::new(version, self.gateway_id.clone(), replies);
            writeln!(file, "{}", h248::encode(&answer, Form::Pretty)).with_context(|| file.error_context())?;
        }
        Ok(())
    }

    fn count_reply(&mut self, line: usize, reply: &Reply) {
        self.counters.transactions += 1;
        let Some(error) = reply.error() else { return };
        self.counters.failed += 1;
        let with_this_code = self.counters.errors.entry(error.code.0).or_default();
        *with_this_code += 1;

        let warning = format!("{}:{line}: transaction {} failed with {error}", self.file_name, reply.id.0);
        if *with_this_code <= MAX_WARNINGS_PER_CODE {
            tracing::warn!("{warning}");
        } else {
            tracing::debug!("{warning}");
        }
    }

    pub(super) fn into_counters(self) -> TransactionCounters {
        self.counters
    }
}

/// Takes the gateway's call records and notifications, and logs them for `-v` to show.
pub(super) fn log_gateway_output(now: Time, gateway: &mut Gateway) {
    let elapsed = now - Time::ZERO;
    while let Some(record) = gateway.poll_record() {
        tracing::debug!("at {elapsed:?}: {}", serde_json::json!(record));
    }
    while let Some(notification) = gateway.poll_notification() {
        let request = Transaction::Request(TransactionId(0), vec![notification.action]);
        let mut text = String::new();
        h248::encode_transaction(&mut text, MAX_VERSION, &request, Form::Compact);
        tracing::debug!("at {elapsed:?} the gateway sends {}", text.trim_end());
    }
}
