//! A read buffer that grows until it holds a whole record, over a stream that may be compressed with gzip.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

const GZIP_MAGIC: &[u8] = &[0x1F, 0x8B];
/// The buffer's first size, and the step by which it grows.
const CHUNK_BYTES: usize = 1 << 18;

pub(super) struct StreamBuffer {
    source: Box<dyn Read>,
    /// The bytes from `start` to `end` have been read and not yet consumed.
    storage: Vec<u8>,
    start: usize,
    end: usize,
    /// How many bytes have been consumed, counted after decompression.
    position: u64,
    /// Whether the compressed stream stopped short of its end.
    is_truncated: bool,
}

impl StreamBuffer {
    pub(super) fn new(source: impl Read + 'static) -> io::Result<Self> {
        Ok(Self {
            source: decompressed(source)?,
            storage: vec![0; CHUNK_BYTES],
            start: 0,
            end: 0,
            position: 0,
            is_truncated: false,
        })
    }

    /// The bytes that have been read and not yet consumed.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.storage[self.start..self.end]
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Whether the stream was whole and all of it was consumed. Call it once the stream has ended.
    pub(super) fn ended_cleanly(&self) -> bool {
        self.bytes().is_empty() && !self.is_truncated
    }

    pub(super) fn consume(&mut self, count: usize) {
        debug_assert!(count <= self.bytes().len(), "only bytes that were read are consumed");
        self.start += count;
        self.position += count as u64;
    }

    /// Adds to [`StreamBuffer::bytes`]. Returns false at the end of the stream.
    pub(super) fn read_more(&mut self) -> io::Result<bool> {
        self.make_room();
        loop {
            match self.source.read(&mut self.storage[self.end..]) {
                Ok(count) => {
                    self.end += count;
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    self.is_truncated = true;
                    return Ok(false);
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Moves the unconsumed bytes to the front, and grows the storage if they fill it.
    fn make_room(&mut self) {
        self.storage.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;
        if self.end == self.storage.len() {
            self.storage.resize(self.end + CHUNK_BYTES, 0);
        }
    }
}

/// `source`, through a decoder if it starts as gzip does. It may be a pipe, so it cannot be rewound.
fn decompressed(mut source: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut magic = Vec::new();
    source.by_ref().take(GZIP_MAGIC.len() as u64).read_to_end(&mut magic)?;
    let is_gzip = magic == GZIP_MAGIC;
    let whole = Cursor::new(magic).chain(source);
    if is_gzip { Ok(Box::new(MultiGzDecoder::new(whole))) } else { Ok(Box::new(whole)) }
}
