//! Packet captures, read and written as streams: pcap or pcapng in, and pcap out.

mod buffer;
mod packet;
mod reader;
mod record;
mod writer;

pub(crate) use self::packet::{LinkType, Packet};
pub(crate) use self::reader::Reader;
pub(crate) use self::writer::Writer;
