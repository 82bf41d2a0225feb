//! Bringing a store's calls back. Its checksum has been checked, so each call is installed as soon as it is read.
//! Should a record make no sense all the same, every call is taken out again before a controller hears of any.

use std::cmp::Reverse;
use std::time::{SystemTime, UNIX_EPOCH};

use bluelight_fastpath::{CallClass, Priority, Time};

use super::Gateway;
use super::context::{Binding, Context, Indicators};
use super::ports::PoolId;
use super::reading::{KnownTexts, if_any};
use super::root::Root;
use crate::frontend::h248::ContextId;
use crate::store::record::{self, Counters, Standing};
use crate::store::{Contents, Journal, Restored, StateError, Store, Unusable};

/// How many calls are installed between turns of the fast path's slow side, which asks for their next hops.
const CALLS_PER_POLL: usize = 256;

/// Calls that the configuration cannot carry any more, and why.
type Misfits = Vec<(Context, String)>;

/// What is left to do once a store's calls are installed.
struct Loaded {
    misfits: Misfits,
    replies: Vec<Box<[u8]>>,
    bytes: u64,
}

impl Gateway {
    /// Brings back the calls in `store`, the highest classes first, and keeps all calls there from now on.
    /// `today` is the calendar's time at `now`. Call it before the first request, with the workers running.
    pub fn restore(&mut self, now: Time, today: SystemTime, store: Store) -> Result<Restored, StateError> {
        self.restore_with(now, today, store, Store::into_journal)
    }

    pub(crate) fn restore_with(
        &mut self,
        now: Time,
        today: SystemTime,
        mut store: Store,
        start: impl FnOnce(Store, u64) -> Result<Journal, StateError>,
    ) -> Result<Restored, StateError> {
        if self.journal.is_some() || !self.contexts.is_empty() {
            return Err(StateError::TooLate);
        }
        self.now = now;
        self.clock_start = today.duration_since(UNIX_EPOCH).unwrap_or_default().saturating_sub(now - Time::ZERO);
        let Loaded { misfits, replies, bytes } = loop {
            match self.load(store.entries()) {
                Ok(loaded) => break loaded,
                Err(cause) => {
                    self.unload();
                    store.reject(cause)?;
                }
            }
        };
        self.is_warm = !self.contexts.is_empty();
        let mut restored =
            Restored { calls: self.contexts.len(), set_aside: store.set_aside.take(), ..Restored::default() };
        let mut journal = start(store, bytes)?;
        replies.into_iter().for_each(|entry| journal.keep_reply(entry));
        for (context, cause) in misfits {
            journal.note_call(context.id.0);
            // A cold boot says it of all calls at once.
            for termination in if self.is_warm { &context.terminations[..] } else { &[] } {
                self.announce_forced(&context, termination, "not restored");
            }
            *restored.ended.entry(cause).or_default() += 1;
        }
        self.journal = Some(journal.into());
        Ok(restored)
    }

    /// Whether calls came back from a store.
    pub(crate) fn is_warm(&self) -> bool {
        self.is_warm
    }

    fn load(&mut self, entries: &[u8]) -> Result<Loaded, Unusable> {
        let contents = Contents::read(entries)?;
        let root = if_any(contents.root.as_ref(), |root| Root::from_record(root, self.now));
        let root = root.ok_or_else(|| Unusable::damaged("ROOT's record makes no sense"))?.unwrap_or_default();
        let Counters { last_context, last_termination, calls_made } = contents.counters;
        if last_context >= ContextId::CHOOSE.0 || (last_termination | calls_made) >> 63 != 0 {
            return Err(Unusable::damaged("its counters make no sense"));
        }
        let misfits = self.load_calls(&contents)?;
        (self.last_context, self.last_serial, self.calls_made) =
            (ContextId(last_context), last_termination, calls_made);
        self.root = root;
        let replies = contents.replies.iter().map(record::Reply::entry).collect();
        Ok(Loaded { misfits, replies, bytes: contents.bytes() })
    }

    /// In the order of service, and within a level the oldest first.
    fn load_calls(&mut self, contents: &Contents<'_>) -> Result<Misfits, Unusable> {
        let mut calls = Vec::with_capacity(contents.calls.len());
        for (&id, &body) in &contents.calls {
            let Standing { sequence, priority, emergency, ieps } = record::standing(body)?;
            let class =
                Indicators { priority: priority.and_then(Priority::new), emergency, ieps }.class(&self.settings);
            calls.push((Reverse(class), sequence, ContextId(id), body));
        }
        calls.sort_unstable_by_key(|&(class, sequence, ..)| (class, sequence));

        let (mut known, mut misfits, mut was_ets) = (KnownTexts::default(), Vec::new(), false);
        let mut newest_ports = vec![None; self.pools.iter().count()];
        for (count, (Reverse(class), _, id, body)) in calls.into_iter().enumerate() {
            let is_ets = matches!(class, CallClass::Ets(_));
            if std::mem::replace(&mut was_ets, is_ets) != is_ets || count % CALLS_PER_POLL == 0 {
                self.fast_path.poll(self.now);
            }
            let (context, misfit) = self.read_call(id, body, &mut known)?;
            for (termination, stream) in context.streams() {
                if let Some((pool, port)) = stream.binding.and_then(Binding::taken) {
                    let newest = &mut newest_ports[usize::from(pool.0)];
                    *newest = (*newest).max(Some((termination.serial, port)));
                }
            }
            misfits.extend(match misfit {
                Some(cause) => Some((context, cause)),
                None => self.load_call(context),
            });
        }
        self.fast_path.poll(self.now);
        // The ports before the newest call's are the ones that were freed last.
        for (pool, newest) in (0..).map(PoolId).zip(newest_ports) {
            newest.inspect(|&(_, port)| self.pools[pool].resume_after(port));
        }
        Ok(misfits)
    }

    /// Gives the call back if it does not fit.
    fn load_call(&mut self, context: Context) -> Option<(Context, String)> {
        // The news of it may have been lost with the process.
        if context.is_preempted {
            self.announce_preemption(&context);
        }
        self.reinstate(context).err().map(|(context, cause)| (*context, cause.into()))
    }

    fn unload(&mut self) {
        for mut context in self.contexts.values().cloned().collect::<Vec<_>>() {
            context.terminations.clear();
            self.commit_release(*context);
        }
        self.notifications.clear();
        self.lingering.clear();
    }
}
