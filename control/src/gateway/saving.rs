//! From the gateway's state to the store's records.

use std::time::Duration;

use bluelight_fastpath::Time;

use super::Gateway;
use super::context::{Attachment, Component, Context, Cut, Indicators, Latching, Stream, Termination};
use crate::frontend::h248::association::KEEP_REPLIES;
use crate::frontend::h248::{ContextId, MessageId, TransactionId};
use crate::store::record::{self, WallTime, kind};
use crate::store::{Lsn, Source};

impl Gateway {
    /// Stores what is left and lets go of the store, which then outlives a restart of the machine too.
    /// It waits for the disk, so call it last.
    pub fn close_store(&mut self) {
        if let Some(journal) = self.journal.take() {
            journal.close(self.now, self);
        }
    }

    pub(super) fn poll_journal(&mut self) {
        if let Some(mut journal) = self.journal.take() {
            journal.poll(self.now, self);
            self.journal = Some(journal);
        }
    }

    /// Rises with every change that a store is to hear of.
    pub(crate) fn changes_noted(&self) -> u64 {
        self.journal.as_ref().map_or(0, |journal| journal.changes_noted())
    }

    /// Stands for every change so far.
    pub(crate) fn store_mark(&self) -> Lsn {
        self.journal.as_ref().map(|journal| journal.lsn()).unwrap_or_default()
    }

    /// Whether no restart can bring back a state from before `mark`.
    pub(crate) fn has_stored(&self, mark: Lsn) -> bool {
        self.journal.as_ref().is_none_or(|journal| journal.has_stored(mark))
    }

    /// Stores the reply to the request that was just carried out.
    pub(crate) fn store_reply(&mut self, sender: &MessageId, id: TransactionId, is_ets: bool, message: &str) {
        let (at, sender) = (self.wall_time(Duration::ZERO), compact_str::format_compact!("{sender}"));
        let reply = record::Reply { at, sender: &sender, transaction: id.0, is_ets, message };
        self.journal.iter_mut().for_each(|journal| journal.note_reply(&reply));
    }

    /// The stored replies that a controller may still ask for again, each with the time until which it may.
    pub(crate) fn stored_replies(&self) -> impl Iterator<Item = (Time, record::Reply<'_>)> {
        let replies = self.journal.iter().flat_map(|journal| journal.replies());
        replies.filter_map(|reply| Some((self.now + KEEP_REPLIES.checked_sub(self.time_since(reply.at))?, reply)))
    }

    fn wall_time(&self, ago: Duration) -> WallTime {
        (self.clock_start + (self.now - Time::ZERO)).saturating_sub(ago).as_millis() as WallTime
    }

    pub(super) fn time_since(&self, then: WallTime) -> Duration {
        Duration::from_millis(self.wall_time(Duration::ZERO).saturating_sub(then))
    }

    // These name every field, so that a new one fails to compile until it is stored or passed over.

    fn call_record<'a>(&'a self, context: &'a Context) -> record::Call<'a> {
        let Context { id: _, call, indicators, terminations, cuts, flows: _, is_preempted } = context;
        let Indicators { priority, emergency, ieps } = *indicators;
        let cut = |&Cut { from, to, stream, is_cut }| record::Cut { from: from.0, to: to.0, stream, is_cut };
        record::Call {
            standing: record::Standing {
                sequence: (call.0 >> 32) as u32,
                priority: priority.map(|priority| priority.get()),
                emergency,
                ieps,
            },
            is_preempted: *is_preempted,
            topology: cuts.iter().map(cut).collect(),
            terminations: terminations.iter().map(|termination| self.termination_record(termination)).collect(),
        }
    }

    fn termination_record<'a>(&'a self, termination: &'a Termination) -> record::Termination<'a> {
        let Termination {
            name,
            serial,
            attachment,
            streams,
            since: _,
            earlier: _,
            subscription,
            heartbeat_at: _,
            is_in_service,
            latches,
        } = termination;
        let (Attachment::Inline(port) | Attachment::Relay(port)) = attachment;
        record::Termination {
            name,
            serial: serial.0,
            port: &self.fast_path.settings().ports[port.index()].name,
            is_relayed: matches!(attachment, Attachment::Relay(_)),
            since: self.wall_time(termination.age(self.now)),
            is_in_service: *is_in_service,
            new_streams_latch: *latches,
            events: subscription.as_ref().map(|subscription| subscription.text()),
            streams: streams.iter().map(|stream| self.stream_record(stream)).collect(),
        }
    }

    fn stream_record<'a>(&self, stream: &'a Stream) -> record::Stream<'a> {
        let Stream { id, control, local, remote, binding, latching, tally: _ } = stream;
        let latch = |latching| match latching {
            Latching::Armed => record::Latch::Armed,
            Latching::Latched(sender) => record::Latch::Latched(sender.into()),
            Latching::Rearmed { previous, keeps_sending } => {
                record::Latch::Rearmed { previous: previous.into(), keeps_sending }
            }
        };
        record::Stream {
            id: *id,
            control: control.record(),
            local: local.as_ref().map(|sdp| sdp.text()),
            remote: remote.as_ref().map(|sdp| sdp.text()),
            binding: binding.map(|binding| record::Binding {
                pool: self.pools[binding.pool].address.into(),
                end: binding.end(Component::Rtp).into(),
            }),
            latches: latching.as_ref().map(|both| both.map(latch)),
        }
    }
}

impl Source for Gateway {
    fn calls(&self) -> Vec<u32> {
        self.contexts.keys().map(|id| id.0).collect()
    }

    fn put_call(&self, number: u32, out: &mut Vec<u8>) {
        let id = ContextId(number);
        match self.contexts.get(&id) {
            Some(context) => record::put(out, kind::CALL, id.0, &self.call_record(context)),
            None => record::put(out, kind::CALL, id.0, &()),
        }
    }

    fn put_counters(&self, out: &mut Vec<u8>) {
        let (last_context, last_termination) = (self.last_context.0, self.last_serial);
        record::put(
            out,
            kind::COUNTERS,
            0,
            &record::Counters { last_context, last_termination, calls_made: self.calls_made },
        );
    }

    fn put_root(&self, out: &mut Vec<u8>) {
        record::put(out, kind::ROOT, 0, &self.root.record());
    }
}
