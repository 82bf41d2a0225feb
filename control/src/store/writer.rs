//! The side of a store that waits for the disk, on a thread of its own.

use std::fs;
use std::io;

use super::folder::{self, Epoch, Folder};
use super::log::{Header, Log};

/// One commit.
#[derive(Default)]
pub(super) struct Job {
    pub(super) step: Step,
    /// Entries for the store, and for its rewrite if one is under way.
    pub(super) changes: Vec<u8>,
    /// Entries for the rewrite alone.
    pub(super) copies: Vec<u8>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Step {
    #[default]
    Append,
    /// Starts a rewrite: to shed old entries if the epoch is the present one, and else to catch up.
    Begin(Epoch),
    /// The rewrite is complete with this job, and becomes the store.
    Publish,
    Close,
}

/// The length of the store's entries after a job.
pub(super) type Report = io::Result<u64>;

pub(super) struct Writer {
    pub(super) folder: Folder,
    pub(super) epoch: Option<Epoch>,
    /// That of the newest log, finished or not.
    pub(super) number: u64,
    pub(super) live: Option<Log>,
    pub(super) next: Option<Log>,
}

/// Removes a log, or leaves it in `place` if that fails.
fn discard(place: &mut Option<Log>) -> io::Result<()> {
    match place.as_ref().map(|log| fs::remove_file(&log.path)) {
        Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        // Freeing a large file's pages takes long, and happens when it is closed.
        _ => place.take().into_iter().for_each(|log| folder::in_background(move || drop(log))),
    }
    Ok(())
}

impl Writer {
    pub(super) fn run(&mut self, job: &Job) -> Report {
        self.write(job).inspect_err(|_| {
            // Before the report, since replies go out unstored from then on.
            self.epoch.inspect(|epoch| _ = fs::remove_file(epoch.seal(&self.folder.path)));
            _ = discard(&mut self.next);
        })
    }

    fn write(&mut self, job: &Job) -> Report {
        if let Step::Begin(epoch) = job.step {
            self.begin(epoch)?;
        }
        self.live.iter_mut().try_for_each(|live| live.commit(&job.changes))?;
        if let Some(next) = &mut self.next {
            next.commit(&job.changes)?;
            next.commit(&job.copies)?;
        }
        match (job.step, &mut self.live, &mut self.next) {
            (Step::Publish, _, Some(next)) => {
                let path = self.folder.log(self.number);
                fs::rename(&next.path, &path)?;
                next.path = path;
                discard(&mut std::mem::replace(&mut self.live, self.next.take()))?;
            }
            (Step::Close, Some(live), next) => {
                discard(next)?;
                self.folder.sync()?;
                live.set_closed(true)?;
            }
            _ => {}
        }
        Ok(self.live.as_ref().map_or(0, |live| live.header.length))
    }

    fn begin(&mut self, epoch: Epoch) -> io::Result<()> {
        discard(&mut self.next)?;
        if self.epoch != Some(epoch) {
            // A store that is behind is of no use, and may hold the very room that the new one needs.
            discard(&mut self.live)?;
            self.epoch.replace(epoch).inspect(|old| old.forget(&self.folder.path));
            folder::create(&epoch.seal(&self.folder.path))?;
        }
        self.number += 1;
        let path = self.folder.unfinished_log(self.number);
        let header = Header { epoch, boot: folder::boot_id(), is_closed: false, length: 0, checksum: 0 };
        self.next.insert(Log { file: folder::create(&path)?, path, header }).write_header()
    }
}
