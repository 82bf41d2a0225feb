//! A store's file: a header, and entries that are only ever appended.
//!
//! A commit writes the entries, and then the header with their length and checksum. The header lies within one page,
//! so a kill leaves either the old or the new one, and a file that is shorter than it says was damaged, not torn.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use super::Unusable;
use super::folder::Epoch;

pub(super) const FORMAT: u32 = 1;
const MAGIC: &[u8; 16] = b"bluelight calls\n";
pub(super) const HEADER: usize = 76;

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) epoch: Epoch,
    /// The kernel's boot id, or zero if that is unknown. Only this boot is sure to see all that was written.
    pub(super) boot: u128,
    /// Whether all is on the disk itself, and no gateway has the store open.
    pub(super) is_closed: bool,
    /// Of the entries.
    pub(super) length: u64,
    pub(super) checksum: u32,
}

pub(super) enum Unread {
    Newer(u32),
    Unusable(Unusable),
}

impl Header {
    pub(super) fn bytes(&self) -> Vec<u8> {
        let fields: [&[u8]; _] = [
            MAGIC,
            &FORMAT.to_le_bytes(),
            &(!FORMAT).to_le_bytes(),
            &self.epoch.0.to_le_bytes(),
            &self.boot.to_le_bytes(),
            &u32::from(self.is_closed).to_le_bytes(),
            &self.length.to_le_bytes(),
            &self.checksum.to_le_bytes(),
        ];
        let mut bytes = fields.concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub(super) fn read(file: &[u8]) -> Result<Self, Unread> {
        let damaged = |cause| Unread::Unusable(Unusable::damaged(cause));
        let mut rest = file.strip_prefix(MAGIC).ok_or_else(|| damaged("it does not start as a store does"))?;
        let mut field = |bytes| {
            let field = rest.split_off(..bytes).ok_or_else(|| damaged("its header is cut short"))?;
            Ok(field.iter().rfold(0, |value, &byte| value << 8 | u128::from(byte)))
        };
        // The complement tells a newer format, whose checksums are unknown, from a damaged number.
        match (field(4)? as u32, !(field(4)? as u32)) {
            (FORMAT, FORMAT) => {}
            (format, again) if format == again && format > FORMAT => return Err(Unread::Newer(format)),
            _ => return Err(damaged("its format number is garbled")),
        }
        let header = Self {
            epoch: Epoch(field(16)?),
            boot: field(16)?,
            is_closed: field(4)? != 0,
            length: field(8)? as u64,
            checksum: field(4)? as u32,
        };
        if field(4)? != crc32fast::hash(&file[..HEADER - 4]).into() {
            return Err(damaged("its header's checksum is wrong"));
        }
        Ok(header)
    }

    /// The committed entries of `file`, which starts with this header.
    pub(super) fn entries<'a>(&self, file: &'a [u8]) -> Result<&'a [u8], Unusable> {
        match usize::try_from(self.length).ok().and_then(|length| file[HEADER..].get(..length)) {
            None => Err(Unusable::damaged("it is cut short")),
            Some(entries) if crc32fast::hash(entries) != self.checksum => {
                Err(Unusable::damaged("its checksum is wrong"))
            }
            Some(entries) => Ok(entries),
        }
    }
}

pub(super) struct Log {
    pub(super) path: PathBuf,
    pub(super) file: File,
    pub(super) header: Header,
}

impl Log {
    /// Once this returns, `entries` outlive the process.
    pub(super) fn commit(&mut self, entries: &[u8]) -> io::Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        self.file.write_all_at(entries, HEADER as u64 + self.header.length)?;
        let mut checksum = crc32fast::Hasher::new_with_initial(self.header.checksum);
        checksum.update(entries);
        self.header.checksum = checksum.finalize();
        self.header.length += entries.len() as u64;
        self.write_header()?;
        if self.file.metadata()?.nlink() == 0 { Err(io::Error::other("its file has been deleted")) } else { Ok(()) }
    }

    pub(super) fn write_header(&self) -> io::Result<()> {
        self.file.write_all_at(&self.header.bytes(), 0)
    }

    /// The disk itself must have the entries before it says that they are closed, and must say that they are open
    /// before any is added.
    pub(super) fn set_closed(&mut self, is_closed: bool) -> io::Result<()> {
        if is_closed {
            self.file.sync_all()?;
        }
        self.header.is_closed = is_closed;
        self.write_header()?;
        self.file.sync_all()
    }
}
