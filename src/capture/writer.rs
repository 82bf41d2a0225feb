//! Writes little-endian pcap with timestamps in nanoseconds.

use std::time::Duration;

use anyhow::{Context, Result};
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::packet::{LinkType, MAX_PACKET_BYTES};
use crate::files::OutputFile;

pub(crate) struct Writer<'a> {
    pcap: PcapWriter<&'a mut OutputFile>,
    error_context: String,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(file: &'a mut OutputFile, link_type: LinkType) -> Result<Self> {
        let header = PcapHeader {
            snaplen: MAX_PACKET_BYTES as u32,
            datalink: link_type.0.into(),
            ts_resolution: PcapTsResolution::NanoSecond,
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let error_context = file.error_context();
        Ok(Self { pcap: PcapWriter::with_header(file, header)?, error_context })
    }

    /// Writes a packet of `length` bytes, of which `bytes` are the start. `time` counts from 1970.
    pub(crate) fn write(&mut self, time: Duration, bytes: &[u8], length: usize) -> Result<()> {
        self.write_record(time, bytes, length).with_context(|| self.error_context.clone())
    }

    fn write_record(&mut self, time: Duration, bytes: &[u8], length: usize) -> Result<()> {
        let packet = PcapPacket::new(time, length.try_into()?, bytes)?;
        self.pcap.write_packet(&packet)?;
        Ok(())
    }
}
