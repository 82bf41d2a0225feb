//! Message framing on a byte stream: by Content-Length for SIP, and by TPKT (RFC 1006) for H.248.

use bluelight_fastpath::tap::{Dialect, next_sip_start};

use crate::frontend::follow::sip::{self, Framing};
pub(super) use crate::frontend::h248::tpkt::Frame;
use crate::frontend::h248::{self, tpkt};

/// Delimits the message at the start of `bytes`.
pub(super) fn frame(bytes: &[u8], dialect: Dialect) -> Frame<'_> {
    if dialect == Dialect::H248 {
        return frame_h248(bytes);
    }
    match sip::frame(bytes) {
        Framing::Complete(length) => Frame::Complete { message: &bytes[..length], length },
        Framing::Incomplete => Frame::Incomplete,
        Framing::Invalid => Frame::Invalid,
    }
}

fn frame_h248(bytes: &[u8]) -> Frame<'_> {
    match *bytes {
        [tpkt::VERSION] | [tpkt::VERSION, 0, ..] => tpkt::frame(bytes),
        // Some stacks leave TPKT out, and send one message in each segment.
        _ if h248::outline(bytes).is_some() => Frame::Complete { message: bytes, length: bytes.len() },
        _ => Frame::Invalid,
    }
}

/// Finds the next offset at which a message may begin in `bytes`, which do not begin with one.
pub(super) fn resynchronise(bytes: &[u8], dialect: Dialect) -> Option<usize> {
    if dialect == Dialect::H248 {
        return (1..bytes.len()).find(|&offset| begins_h248_in_tpkt(&bytes[offset..]));
    }
    // The segment may end within a start line, which is then its last line.
    next_sip_start(bytes).or_else(|| unfinished_line_start(bytes))
}

fn begins_h248_in_tpkt(bytes: &[u8]) -> bool {
    const LONG_TOKEN: &[u8] = b"MEGACO/";
    let [tpkt::VERSION, 0, _, _, text @ ..] = bytes else { return false };
    text.starts_with(b"!/") || text.get(..LONG_TOKEN.len()).is_some_and(|token| token.eq_ignore_ascii_case(LONG_TOKEN))
}

/// The offset of whatever follows the last line feed.
fn unfinished_line_start(bytes: &[u8]) -> Option<usize> {
    let start = bytes.iter().rposition(|&byte| byte == b'\n')? + 1;
    (start < bytes.len()).then_some(start)
}
