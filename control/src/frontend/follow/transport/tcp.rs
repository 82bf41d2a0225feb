//! Messages on TCP.
//!
//! A connection may be joined midway and a copy may be lost, so no place in the stream is waited for. Each run of bytes
//! that begins as a message does is read as soon as it holds one, and a connection with nothing unread costs nothing.
//! A run that begins within a message is read from the next start in it.
//! A retransmitted message is so read twice, as it is on UDP.

use bluelight_fastpath::tap::{Dialect, next_sip_start};

use super::{Envelope, LONGEST, Rank, Reassembly};
use crate::frontend::follow::sip::{self, Framed};

const MOST_RUNS: usize = 32;
const RUN_OVERHEAD: usize = 64;
const TPKT_HEADER: usize = 4;

/// One direction's unread bytes.
#[derive(Default)]
pub(super) struct Stream {
    /// Oldest first.
    runs: Vec<Run>,
    rank: Rank,
}

struct Run {
    sequence: u32,
    bytes: Vec<u8>,
    may_begin_message: bool,
}

impl Run {
    /// Where `later` begins within this run, or right behind it.
    fn reaches(&self, later: &Self) -> Option<usize> {
        Some(later.sequence.wrapping_sub(self.sequence) as usize).filter(|&offset| offset <= self.bytes.len())
    }

    fn append(&mut self, later: &Self) {
        let known = self.reaches(later).map(|offset| self.bytes.len() - offset);
        self.bytes.extend(known.and_then(|known| later.bytes.get(known..)).unwrap_or_default());
    }

    fn headless_from(&self, start: usize) -> Self {
        Self {
            sequence: self.sequence.wrapping_add(start as u32),
            bytes: self.bytes[start..].to_vec(),
            may_begin_message: false,
        }
    }

    /// Takes the messages from `start` on, and returns where they end.
    fn read(&mut self, mut start: usize, dialect: Dialect, messages: &mut Vec<Vec<u8>>) -> usize {
        while start < self.bytes.len() {
            let rest = &self.bytes[start..];
            let (framed, header) = if dialect == Dialect::H248 { frame_h248(rest) } else { (sip::frame(rest), 0) };
            let Framed::Whole(length) = framed else {
                self.may_begin_message = framed == Framed::Part;
                break;
            };
            messages.push(rest[header..length].to_vec());
            start += length;
        }
        start
    }
}

/// TPKT (RFC 1006), and the length of its header. Some stacks leave it out, and send a message a segment.
fn frame_h248(bytes: &[u8]) -> (Framed, usize) {
    match *bytes {
        [3, 0, high, low, ..] => match usize::from(u16::from_be_bytes([high, low])) {
            ..TPKT_HEADER => (Framed::Other, 0),
            length if length <= bytes.len() => (Framed::Whole(length), TPKT_HEADER),
            _ => (Framed::Part, 0),
        },
        [3] | [3, 0] | [3, 0, _] => (Framed::Part, 0),
        _ if crate::frontend::h248::outline(bytes).is_some() => (Framed::Whole(bytes.len()), 0),
        _ => (Framed::Other, 0),
    }
}

/// Where a message may next begin in `bytes`, which begin with none.
fn next_start(bytes: &[u8], dialect: Dialect) -> Option<usize> {
    if dialect == Dialect::H248 {
        let is_start = |&at: &usize| match &bytes[at..] {
            [3, 0, _, _, text @ ..] => {
                text.starts_with(b"!/") || text.get(..7).is_some_and(|word| word.eq_ignore_ascii_case(b"MEGACO/"))
            }
            _ => false,
        };
        return (1..bytes.len()).find(is_start);
    }
    // The segment may end within the start line.
    let last_line = || bytes.iter().rposition(|&byte| byte == b'\n').map(|end| end + 1).filter(|&at| at < bytes.len());
    next_sip_start(bytes).or_else(last_line)
}

impl Stream {
    fn take(&mut self, is_wanted: impl Fn(&Run) -> bool) -> Option<Run> {
        self.runs.iter().position(is_wanted).map(|at| self.runs.remove(at))
    }

    /// Reads `run` from `start`, and on into the runs that it reaches. Returns where the messages end.
    fn read_on(&mut self, run: &mut Run, start: usize, dialect: Dialect, messages: &mut Vec<Vec<u8>>) -> usize {
        run.may_begin_message = true;
        let mut read = run.read(start, dialect, messages);
        while run.may_begin_message
            && let Some(later) = self.take(|later| run.reaches(later).is_some())
        {
            run.append(&later);
            read = run.read(read, dialect, messages);
        }
        read
    }

    fn add(&mut self, mut run: Run, dialect: Dialect) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        while let Some(mut earlier) = self.take(|earlier| earlier.may_begin_message && earlier.reaches(&run).is_some())
        {
            earlier.append(&run);
            run = earlier;
        }
        let mut read = self.read_on(&mut run, 0, dialect, &mut messages);
        let headless = (!run.may_begin_message).then_some(read);
        while !run.may_begin_message
            && let Some(skipped) = next_start(&run.bytes[read..], dialect)
        {
            read = self.read_on(&mut run, read + skipped, dialect, &mut messages);
        }
        // The missing start may yet come, and show that what looked like a message was a part of its body.
        self.runs.extend(headless.map(|start| run.headless_from(start)));
        if run.may_begin_message && read < run.bytes.len() {
            run.bytes.drain(..read);
            run.sequence = run.sequence.wrapping_add(read as u32);
            self.runs.push(run);
        }
        while self.runs.len() > MOST_RUNS || self.runs.iter().map(|run| run.bytes.len()).sum::<usize>() > LONGEST {
            self.runs.remove(0);
        }
        messages
    }
}

impl Reassembly {
    pub(super) fn join_segment(&mut self, envelope: &Envelope, segment: &[u8]) -> Option<Vec<Vec<u8>>> {
        const SYN: u8 = 2;
        let header = segment.first_chunk::<20>()?;
        let sequence = u32::from_be_bytes(*header[4..].first_chunk()?).wrapping_add((header[13] & SYN != 0).into());
        let bytes = segment.get(usize::from(header[12] >> 4) * 4..)?.to_vec();
        let mut stream = self.streams.take(envelope.time, envelope.ends()).unwrap_or_default();
        let messages = stream.add(Run { sequence, bytes, may_begin_message: true }, envelope.dialect);
        if !stream.runs.is_empty() {
            stream.rank = stream.rank.max(envelope.rank);
            let bytes = stream.runs.iter().map(|run| run.bytes.capacity() + RUN_OVERHEAD).sum();
            let rank = stream.rank;
            self.streams.put(envelope.time, envelope.ends(), stream, bytes, rank);
        }
        Some(messages)
    }
}
