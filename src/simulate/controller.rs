//! The controller: it sets calls up and ends them in H.248 text, and hears what the gateway does to them.

use std::collections::HashMap;

use anyhow::{Result, bail};
use bluelight_control::frontend::h248::{self, Action, CommandKind, ContextId, ErrorCode, Transaction};
use bluelight_control::gateway::{Gateway, RecordKind};
use bluelight_fastpath::Time;

use super::packet::{Stream, endpoints};
use crate::call_kind::CallKind;
use crate::config::scenario::{Call, Codec};

pub(super) struct Controller {
    pub(super) gateway: Gateway,
    senders: HashMap<ContextId, u32>,
    contexts: HashMap<u32, ContextId>,
}

/// What the gateway has done to a call.
pub(super) enum News {
    Shed,
    Preempted,
}

impl Controller {
    pub(super) fn new(gateway: Gateway) -> Self {
        Self { gateway, senders: HashMap::new(), contexts: HashMap::new() }
    }

    /// Whether the call is admitted.
    pub(super) fn set_up(&mut self, now: Time, sender: u32, call: Call) -> Result<bool> {
        let class = match call.class {
            CallKind::Ets => "IEPSCall=ON,",
            CallKind::Emergency => "Emergency,",
            CallKind::Routine => "",
        };
        let priority = call.priority.map(|priority| format!("Priority={},", priority.get())).unwrap_or_default();
        let format = match call.codec {
            Codec::G711 => "8",
            Codec::G729 => "18",
            Codec::TwoMode => "96\nb=AS:60",
        };
        let mut streams = describe(sender, Stream::Main, "audio", format);
        if let Some(rate) = call.video {
            let format = format!("97\nb=AS:{}", rate.bits_per_second().div_ceil(1000));
            streams = format!("{streams},{}", describe(sender, Stream::Video, "video", &format));
        }
        let add = format!("Add=${{Media{{{streams}}},Events=1{{nt/qualert{{th=1}}}}}}");
        for reply in self.request(now, &format!("Context=${{{class}{priority}{add}}}"))? {
            match reply.first_error() {
                Some(error) if error.code == ErrorCode(510) => return Ok(false),
                Some(error) => bail!("the gateway answered a call with {error}"),
                None => {
                    self.senders.insert(reply.context, sender);
                    self.contexts.insert(sender, reply.context);
                }
            }
        }
        Ok(true)
    }

    pub(super) fn release(&mut self, now: Time, sender: u32) -> Result<()> {
        if let Some(context) = self.contexts.remove(&sender) {
            self.senders.remove(&context);
            // The gateway may have forgotten a pre-empted call, so an error in the reply is no fault.
            self.request(now, &format!("Context={}{{Subtract=*{{Audit{{}}}}}}", context.0))?;
        }
        Ok(())
    }

    /// Shows `hear` each sender that the gateway has news of.
    pub(super) fn listen(&mut self, mut hear: impl FnMut(u32, News)) {
        let mut tell = |context, news| self.senders.get(&context).map(|&sender| hear(sender, news));
        while let Some(notification) = self.gateway.poll_notification() {
            // Only nt/qualert was asked for.
            if notification.action.commands.iter().any(|command| command.kind == CommandKind::Notify) {
                tell(notification.action.context, News::Shed);
            }
        }
        while let Some(record) = self.gateway.poll_record() {
            if let (RecordKind::Preempted, Some(context)) = (record.event, record.context) {
                tell(ContextId(context), News::Preempted);
            }
        }
    }

    fn request(&mut self, now: Time, action: &str) -> Result<Vec<Action>> {
        let message = h248::decode(format!("MEGACO/3 [192.0.2.1]:2944\nTransaction=1{{{action}}}").as_bytes())?;
        let [Transaction::Request(_, actions)] = message.transactions() else { bail!("{action} is not one request") };
        Ok(self.gateway.execute(now, actions))
    }
}

fn describe(sender: u32, stream: Stream, media: &str, format: &str) -> String {
    let ends = endpoints(sender, stream);
    let [remote, local] = [ends.source, ends.destination]
        .map(|end| format!("\nv=0\nc=IN IP4 {}\nm={media} {} RTP/AVP {format}\n", end.ip(), end.port()));
    format!("Stream={}{{LocalControl{{Mode=SendReceive}},Local{{{local}}},Remote{{{remote}}}}}", stream as u8 + 1)
}
