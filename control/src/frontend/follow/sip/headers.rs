//! The header fields of a SIP message or of a MIME part (RFC 3261 section 7.3).

/// A field's name, and its compact form if it has one (RFC 3261 section 7.3.3).
#[derive(Clone, Copy)]
pub(super) struct HeaderName {
    long: &'static str,
    compact: Option<&'static str>,
}

pub(super) const CALL_ID: HeaderName = HeaderName { long: "Call-ID", compact: Some("i") };
pub(super) const CONTENT_LENGTH: HeaderName = HeaderName { long: "Content-Length", compact: Some("l") };
pub(super) const CONTENT_TYPE: HeaderName = HeaderName { long: "Content-Type", compact: Some("c") };
pub(super) const CSEQ: HeaderName = HeaderName { long: "CSeq", compact: None };
pub(super) const FROM: HeaderName = HeaderName { long: "From", compact: Some("f") };
pub(super) const RESOURCE_PRIORITY: HeaderName = HeaderName { long: "Resource-Priority", compact: None };
pub(super) const TO: HeaderName = HeaderName { long: "To", compact: Some("t") };

pub(super) struct Header<'a> {
    name: &'a str,
    /// The trimmed value. A folded value still holds its line breaks, which count as white space.
    pub(super) value: &'a str,
}

impl Header<'_> {
    pub(super) fn is(&self, name: HeaderName) -> bool {
        self.name.eq_ignore_ascii_case(name.long)
            || name.compact.is_some_and(|compact| self.name.eq_ignore_ascii_case(compact))
    }
}

/// An iterator over the fields before the blank line. It skips lines that have no colon.
pub(super) struct Headers<'a> {
    rest: &'a str,
}

impl<'a> Headers<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text }
    }

    /// The text after the blank line, once the iterator has reached that line.
    pub(super) fn body(&self) -> Option<&'a str> {
        self.rest.strip_prefix("\r\n").or_else(|| self.rest.strip_prefix('\n'))
    }

    /// Takes the next line, together with the lines that continue it.
    ///
    /// A last line without a line feed is not returned. It was truncated, and half of a tag would name another dialog.
    fn next_line(&mut self) -> Option<&'a str> {
        let mut line_ends = self.rest.match_indices('\n').map(|(offset, _)| offset + 1);
        let end = line_ends.find(|&end| !self.rest[end..].starts_with([' ', '\t']))?;
        let (line, rest) = self.rest.split_at(end);
        self.rest = rest;
        Some(line)
    }
}

impl<'a> Iterator for Headers<'a> {
    type Item = Header<'a>;

    fn next(&mut self) -> Option<Header<'a>> {
        while self.body().is_none() {
            if let Some((name, value)) = self.next_line()?.split_once(':') {
                return Some(Header { name: name.trim_ascii_end(), value: value.trim_ascii() });
            }
        }
        None
    }
}

/// The value of a From or To field, without its display name.
pub(super) struct NameAddr<'a> {
    pub(super) uri: &'a str,
    /// The field's own parameters, as opposed to those of the URI.
    parameters: &'a str,
}

impl<'a> NameAddr<'a> {
    pub(super) fn parse(value: &'a str) -> Self {
        let (_display_name, address) = split_quoted(value);
        let (uri, parameters) = match address.split_once('<') {
            Some((_, bracketed)) => bracketed.split_once('>').unwrap_or((bracketed, "")),
            None => address.split_once(';').unwrap_or((address, "")),
        };
        Self { uri, parameters }
    }

    pub(super) fn tag(&self) -> Option<&'a str> {
        parameter(self.parameters, "tag")
    }
}

/// Splits `text` after the quoted string that it begins with. The first half is empty if it begins with none.
fn split_quoted(text: &str) -> (&str, &str) {
    if text.starts_with('"') {
        let mut is_escaped = false;
        for (offset, byte) in text.bytes().enumerate().skip(1) {
            if is_escaped {
                is_escaped = false;
            } else if byte == b'\\' {
                is_escaped = true;
            } else if byte == b'"' {
                return text.split_at(offset + 1);
            }
        }
    }
    ("", text)
}

/// The value of `name` in a list such as `;a=1; b="x;y"`, without its quotes. An empty value counts as none.
pub(super) fn parameter<'a>(mut list: &'a str, name: &str) -> Option<&'a str> {
    loop {
        let (before, after) = list.split_once('=')?;
        let (quoted, rest) = split_quoted(after.trim_ascii_start());
        let this_name = before.rsplit(';').next()?.trim_ascii();
        if this_name.eq_ignore_ascii_case(name) {
            let value = if quoted.is_empty() { rest.split(';').next()?.trim_ascii() } else { quoted.trim_matches('"') };
            return if value.is_empty() { None } else { Some(value) };
        }
        list = rest;
    }
}
