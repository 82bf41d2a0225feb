//! Reads a capture's packets one after another, in bounded memory.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::buffer::StreamBuffer;
use super::packet::{LinkType, Packet};
use super::record::Parser;

/// It refuses a capture whose packets are not all of one link type.
pub(crate) struct Reader {
    buffer: StreamBuffer,
    parser: Parser,
    /// The latest packet that was read.
    packet: Packet,
    /// Whether `packet` was read ahead, to learn the link type, and has yet to be handed out.
    has_read_ahead: bool,
    first_link_type: Option<LinkType>,
    packets_read: u64,
}

impl Reader {
    /// Reads up to and including the first packet.
    pub(crate) fn new(source: impl Read + 'static) -> Result<Self> {
        let mut buffer = StreamBuffer::new(source)?;
        let parser = read_header(&mut buffer)?;
        let mut reader = Self {
            buffer,
            parser,
            packet: Packet::default(),
            has_read_ahead: false,
            first_link_type: None,
            packets_read: 0,
        };
        reader.has_read_ahead = reader.read_packet()?;
        Ok(reader)
    }

    pub(crate) fn link_type(&self) -> LinkType {
        self.first_link_type.or(self.parser.declared_link_type()).unwrap_or(LinkType::ETHERNET)
    }

    /// The first packet's timestamp. Call it before [`Reader::next_packet`].
    pub(crate) fn first_time(&self) -> Duration {
        debug_assert!(self.packets_read <= 1, "the first packet is still at hand");
        self.packet.time
    }

    /// The next whole packet.
    pub(crate) fn next_packet(&mut self) -> Result<Option<&Packet>> {
        if self.has_read_ahead {
            self.has_read_ahead = false;
        } else if !self.read_packet()? {
            return Ok(None);
        }
        Ok(Some(&self.packet))
    }

    /// Whether the file ended in the middle of a record. Call it after the last packet.
    pub(crate) fn was_cut_off(&self) -> bool {
        !self.buffer.ended_cleanly()
    }

    /// Reads records until one holds a packet. Returns false at the end of the file.
    fn read_packet(&mut self) -> Result<bool> {
        let count = self.packets_read;
        loop {
            let parsed = self.parser.next_record(self.buffer.bytes(), &mut self.packet);
            let position = self.buffer.position();
            let record = parsed.with_context(|| format!("it is damaged after {count} packets, at byte {position}"))?;
            let Some(record) = record else {
                let has_more = self.buffer.read_more().with_context(|| format!("after {count} packets"))?;
                if !has_more {
                    return Ok(false);
                }
                continue;
            };
            self.buffer.consume(record.size);
            if let Some(link_type) = record.link_type {
                self.packets_read += 1;
                self.check_link_type(link_type)?;
                return Ok(true);
            }
        }
    }

    fn check_link_type(&mut self, link_type: LinkType) -> Result<()> {
        let first = *self.first_link_type.get_or_insert(link_type);
        ensure!(
            link_type == first,
            "packet {} has link type {link_type} and the first has {first}, but a replay has one link: \
             pick an interface with `tshark -r FILE -Y 'frame.interface_id == 0' -w ONE.pcapng`",
            self.packets_read
        );
        Ok(())
    }
}

fn read_header(buffer: &mut StreamBuffer) -> Result<Parser> {
    loop {
        if let Some((parser, header_size)) = Parser::detect(buffer.bytes())? {
            buffer.consume(header_size);
            return Ok(parser);
        }
        if !buffer.read_more()? {
            bail!(if buffer.ended_cleanly() { "it is empty" } else { "it is too short to be a capture" });
        }
    }
}
