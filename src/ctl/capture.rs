//! `ctl capture`: a call's next packets as pcapng, with each one's verdict as its comment.

use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use serde::Serialize;

use super::client::Client;
use super::protocol::TracedPacket;
use super::trace::{Selection, for_each_packet};
use crate::output::{self, Misuse};

#[derive(Serialize)]
struct Report {
    packets: u64,
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Packets captured: {}", self.packets)
    }
}

pub(super) fn run(client: &Client, selection: &Selection, path: &Path, json: bool) -> Result<()> {
    let is_stdout = path == "-";
    let cannot_write = || format!("cannot write {}", path.display());
    let mut sink: Box<dyn Write> = if is_stdout {
        ensure!(!io::stdout().is_terminal(), Misuse("a capture is no text: pipe it, or name a file".into()));
        Box::new(io::stdout())
    } else {
        // Only its owner may read it, since it holds what the parties say.
        Box::new(File::options().write(true).create_new(true).mode(0o600).open(path).with_context(cannot_write)?)
    };

    let mut encoder = Encoder::new()?;
    let result = for_each_packet(client, selection, |packet| {
        encoder.add(packet)?;
        output::write_now(&mut sink, &encoder.take_bytes()).with_context(cannot_write)
    });
    if result.is_err() && encoder.is_empty() && !is_stdout {
        // The error that matters is the one in `result`.
        let _ = fs::remove_file(path);
    }
    let report = Report { packets: result? };

    // If no packet came, the file's header is still to be written.
    output::write_now(&mut sink, &encoder.take_bytes()).with_context(cannot_write)?;
    if is_stdout { Ok(()) } else { output::report(&report, json) }
}

/// Makes the bytes of a pcapng file, with an interface for each port.
struct Encoder {
    writer: PcapNgWriter<Vec<u8>>,
    /// The name of each interface's port.
    interfaces: Vec<String>,
}

impl Encoder {
    fn new() -> Result<Self> {
        Ok(Self { writer: PcapNgWriter::new(Vec::new())?, interfaces: Vec::new() })
    }

    fn is_empty(&self) -> bool {
        self.interfaces.is_empty()
    }

    /// The bytes that were made since the last call.
    fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(self.writer.get_mut())
    }

    fn add(&mut self, packet: &TracedPacket) -> Result<()> {
        let interface = self.interface_of(&packet.port)?;
        let comment = CommonOption::Comment(packet.verdict.to_string().into());
        self.writer.write_pcapng_block(EnhancedPacketBlock {
            interface_id: interface.try_into()?,
            timestamp: packet.time,
            original_len: packet.length.try_into()?,
            data: packet.bytes.as_slice().into(),
            options: vec![EnhancedPacketOption::Common(comment)],
        })?;
        Ok(())
    }

    /// The index of `port`'s interface, which is described in the file when it is first needed.
    fn interface_of(&mut self, port: &str) -> Result<usize> {
        if let Some(index) = self.interfaces.iter().position(|name| name == port) {
            return Ok(index);
        }
        let mut description = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
        description.options.push(InterfaceDescriptionOption::IfName(port.into()));
        self.writer.write_pcapng_block(description)?;
        self.interfaces.push(port.into());
        Ok(self.interfaces.len() - 1)
    }
}
