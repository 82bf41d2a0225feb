//! Rewriting a description with the address and port that the gateway has chosen.

use std::fmt::{self, Write};
use std::net::SocketAddr;

use super::description::Description;

/// About what an address and a port add to a description.
const GROWTH_BYTES: usize = 48;

impl Description {
    /// The first line with a `$` that [`Description::text_with_address`] cannot fill in.
    pub(crate) fn unfillable_line(&self) -> Option<&str> {
        self.text().lines().find(|line| match line.split_at_checked(2) {
            Some(("c=" | "o=" | "s=" | "t=" | "v=", _)) => false,
            Some(("m=", value)) => value.split_ascii_whitespace().skip(2).any(|field| field == "$"),
            _ => !line.starts_with("a=rtcp:") && line.split([' ', ':', '=']).any(|field| field == "$"),
        })
    }

    /// The text, with `address` in the place of whatever was left to the gateway.
    pub(crate) fn text_with_address(&self, address: SocketAddr) -> String {
        let mut text = String::with_capacity(self.text().len() + GROWTH_BYTES);
        write_with_address(&mut text, self.text(), address).expect("writing to a string cannot fail");
        text
    }
}

fn write_with_address(out: &mut String, original: &str, address: SocketAddr) -> fmt::Result {
    let family = if address.is_ipv4() { 4 } else { 6 };
    let ip = address.ip();
    let port = address.port();
    let lacks_connection = !original.lines().any(|line| line.starts_with("c="));
    let mut lacks_media = true;
    for line in original.lines().map(str::trim_ascii_end) {
        let has_choice = line.contains('$');
        match line.split_at_checked(2).unwrap_or_default() {
            ("c=", _) => writeln!(out, "c=IN IP{family} {ip}")?,
            ("m=", _) => {
                if lacks_connection {
                    writeln!(out, "c=IN IP{family} {ip}")?;
                }
                writeln!(out, "{}", line.replacen('$', &port.to_string(), 1))?;
                lacks_media = false;
            }
            ("a=", value) if has_choice && value.starts_with("rtcp:") => writeln!(out, "a=rtcp:{}", port + 1)?,
            ("o=", _) if has_choice => writeln!(out, "o=- {port} 0 IN IP{family} {ip}")?,
            ("v=", _) if has_choice => writeln!(out, "v=0")?,
            ("s=", _) if has_choice => writeln!(out, "s=-")?,
            ("t=", _) if has_choice => writeln!(out, "t=0 0")?,
            _ => writeln!(out, "{line}")?,
        }
    }
    if lacks_media {
        if lacks_connection {
            writeln!(out, "c=IN IP{family} {ip}")?;
        }
        writeln!(out, "m=- {port} - -")?;
    }
    Ok(())
}
