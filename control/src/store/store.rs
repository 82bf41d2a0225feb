//! Opening a store, and judging whether it may be restored.

use std::fs::File;
use std::io::{self, ErrorKind, Read};

use foldhash::HashMap;

use super::folder::{self, Epoch, Folder};
use super::journal::{DiskEnd, Journal, MOST_REPLIES};
use super::log::{HEADER, Header, Log, Unread};
use super::record::{self, Counters, ENTRY_HEAD, kind};
use super::writer::{Job, Step, Writer};
use super::{SetAside, StateError, StateSettings, Unusable};

/// A locked folder and the calls in it, for [`Gateway::restore`](crate::gateway::Gateway::restore).
pub struct Store {
    settings: StateSettings,
    folder: Folder,
    /// That of the newest log that was found.
    number: u64,
    /// A sound and current log, and its bytes.
    found: Option<(Log, Vec<u8>)>,
    pub(crate) set_aside: Option<SetAside>,
}

/// What a store's entries come to.
#[derive(Default)]
pub(crate) struct Contents<'a> {
    pub(crate) counters: Counters,
    pub(crate) root: Option<record::Root<'a>>,
    /// By context id. Most entries are superseded, so these are left to be decoded.
    pub(crate) calls: HashMap<u32, &'a [u8]>,
    /// The newest, oldest first.
    pub(crate) replies: Vec<record::Reply<'a>>,
}

impl<'a> Contents<'a> {
    pub(crate) fn read(mut entries: &'a [u8]) -> Result<Self, Unusable> {
        let mut contents = Self::default();
        while !entries.is_empty() {
            match record::take(&mut entries).ok_or_else(|| Unusable::damaged("an entry is cut short"))? {
                (kind::COUNTERS, _, body) => contents.counters = record::decode(body)?,
                (kind::ROOT, _, body) => contents.root = Some(record::decode(body)?),
                (kind::CALL, id, []) => _ = contents.calls.remove(&id),
                (kind::CALL, id, body) => _ = contents.calls.insert(id, body),
                (kind::REPLY, _, body) => contents.replies.push(record::decode(body)?),
                _ => return Err(Unusable::damaged("an entry is of no known kind")),
            }
        }
        // A rewrite copies old replies in between new ones.
        contents.replies.sort_by_key(|reply| reply.at);
        contents.replies.drain(..contents.replies.len().saturating_sub(MOST_REPLIES));
        Ok(contents)
    }

    /// About what a rewrite would take.
    pub(crate) fn bytes(&self) -> u64 {
        let replies = self.replies.iter().map(|reply| reply.sender.len() + reply.message.len());
        self.calls.values().map(|body| body.len()).chain(replies).map(|bytes| (ENTRY_HEAD + bytes) as u64).sum()
    }
}

impl Store {
    /// Locks the folder and reads it. A store that is damaged or not current is set aside.
    pub fn open(settings: &StateSettings) -> Result<Self, StateError> {
        let folder = Folder::lock(&settings.path)?;
        let newest = folder.logs().map_err(|error| folder.error(error))?.pop();
        let mut store =
            Self { settings: settings.clone(), folder, number: newest.unwrap_or(0), found: None, set_aside: None };
        if folder::boot_id() == 0 {
            tracing::warn!("the kernel's boot id cannot be read, so calls return only after an orderly stop");
        }
        if newest.is_some() {
            store.read()?;
        }
        Ok(store)
    }

    fn read(&mut self) -> Result<(), StateError> {
        let (path, mut bytes) = (self.folder.log(self.number), Vec::new());
        let mut file = match File::options().read(true).write(true).open(&path) {
            Ok(file) => file,
            Err(error) => return Err(StateError::Io { path, error }),
        };
        if let Err(error) = file.read_to_end(&mut bytes) {
            return self.reject(Unusable::damaged(error));
        }
        let header = match Header::read(&bytes) {
            Ok(header) => header,
            Err(Unread::Newer(format)) => return Err(StateError::Newer { path, format }),
            Err(Unread::Unusable(cause)) => return self.reject(cause),
        };
        let fault = if !header.is_closed && (header.boot == 0 || header.boot != folder::boot_id()) {
            Some(Unusable::MachineWentDown)
        } else if !header.epoch.is_current(&self.folder.path) {
            Some(Unusable::Behind)
        } else {
            header.entries(&bytes).err()
        };
        self.found = Some((Log { path, file, header }, bytes));
        fault.map_or(Ok(()), |cause| self.reject(cause))
    }

    /// Sets the store aside, which leaves this one empty.
    pub(crate) fn reject(&mut self, cause: Unusable) -> Result<(), StateError> {
        let path = self.folder.set_aside(&cause).map_err(|error| self.folder.error(error))?;
        self.found.take().inspect(|(log, _)| log.header.epoch.forget(&self.folder.path));
        tracing::error!("the store of calls is set aside as {}, since {cause}", path.display());
        self.set_aside = Some(SetAside { cause, path });
        Ok(())
    }

    pub(crate) fn entries(&self) -> &[u8] {
        self.found.as_ref().map_or(&[], |(log, bytes)| &bytes[HEADER..][..log.header.length as usize])
    }

    /// Goes on with the log that was found, of which `needed` bytes count, or starts one.
    pub(super) fn into_parts(self, needed: u64) -> Result<(Journal, Writer, DiskEnd), StateError> {
        let live = self.found.map(|(log, _)| log);
        let found = live.as_ref().map(|log| log.header.epoch);
        self.folder.tidy(found.map(|epoch| (self.number, epoch)));
        let mut writer = Writer { folder: self.folder, epoch: found, number: self.number, live, next: None };
        let epoch = found.unwrap_or_else(Epoch::new);
        let started = match &mut writer.live {
            Some(log) => reopen(log),
            None => [Step::Begin(epoch), Step::Publish]
                .into_iter()
                .try_for_each(|step| writer.run(&Job { step, ..Job::default() }).map(drop)),
        };
        let (mut journal, end) = Journal::new(self.settings, epoch, needed);
        match started {
            // These need the operator, and would not mend by themselves.
            Err(error) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {
                return Err(writer.folder.error(error));
            }
            Err(error) => journal.fall_behind(&error),
            Ok(()) => {}
        }
        Ok((journal, writer, end))
    }

    /// As [`Store::into_parts`], with the writer on its thread.
    pub(crate) fn into_journal(self, needed: u64) -> Result<Journal, StateError> {
        let path = self.settings.path.clone();
        let (journal, mut writer, (jobs, reports)) = self.into_parts(needed)?;
        let work = move || jobs.iter().for_each(|job| _ = reports.send(writer.run(&job)));
        std::thread::Builder::new().name("state".into()).spawn(work).map_err(|error| StateError::Io { path, error })?;
        Ok(journal)
    }
}

fn reopen(log: &mut Log) -> io::Result<()> {
    log.header.boot = folder::boot_id();
    if log.header.is_closed { log.set_closed(false) } else { Ok(()) }
}
