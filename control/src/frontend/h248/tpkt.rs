//! TPKT (RFC 1006 section 6), which delimits H.248 messages on TCP.

pub(crate) const VERSION: u8 = 3;
/// The version, a reserved octet, and two octets of length that count the header too.
const HEADER_BYTES: usize = 4;

/// What a byte stream begins with.
pub(crate) enum Frame<'a> {
    /// A whole message, which takes `length` bytes of the stream together with its framing.
    Complete { message: &'a [u8], length: usize },
    /// The start of a message.
    Incomplete,
    /// Something else, such as the middle of a message.
    Invalid,
}

/// Delimits the message at the start of `stream`.
pub(crate) fn frame(stream: &[u8]) -> Frame<'_> {
    let Some(&[version, _, length_high, length_low]) = stream.first_chunk() else { return Frame::Incomplete };
    let length = usize::from(u16::from_be_bytes([length_high, length_low]));
    if version != VERSION || length < HEADER_BYTES {
        return Frame::Invalid;
    }
    match stream.get(HEADER_BYTES..length) {
        Some(message) => Frame::Complete { message, length },
        None => Frame::Incomplete,
    }
}

pub(super) fn encode(message: &[u8]) -> Vec<u8> {
    let length = u16::try_from(HEADER_BYTES + message.len());
    debug_assert!(length.is_ok(), "no message is longer than a datagram");
    [&[VERSION, 0], &length.unwrap_or(u16::MAX).to_be_bytes(), message].concat()
}
