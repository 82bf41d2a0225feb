//! Header lines, as messages and the parts of their bodies have them.

pub(super) struct Header<'a> {
    name: &'a str,
    /// Trimmed. The line breaks of a folded header are still in it, as white space.
    pub(super) value: &'a str,
}

impl Header<'_> {
    /// Whether it has the name `long`, or its compact form.
    pub(super) fn is(&self, long: &str, compact: &str) -> bool {
        self.name.eq_ignore_ascii_case(long) || !compact.is_empty() && self.name.eq_ignore_ascii_case(compact)
    }
}

/// Gives the headers up to the blank line, and passes over lines that are none.
pub(super) struct Headers<'a> {
    rest: &'a str,
}

impl<'a> Headers<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text }
    }

    /// What follows the blank line, if that is next.
    pub(super) fn body(&self) -> Option<&'a str> {
        self.rest.strip_prefix("\r\n").or_else(|| self.rest.strip_prefix('\n'))
    }
}

impl<'a> Iterator for Headers<'a> {
    type Item = Header<'a>;

    fn next(&mut self) -> Option<Header<'a>> {
        while self.body().is_none() {
            // A last line without its end was cut short, and half a tag would name another dialog.
            let mut line_ends = self.rest.match_indices('\n').map(|(at, _)| at + 1);
            let end = line_ends.find(|&end| !self.rest[end..].starts_with([' ', '\t']))?;
            let line;
            (line, self.rest) = self.rest.split_at(end);
            if let Some((name, value)) = line.split_once(':') {
                return Some(Header { name: name.trim_ascii_end(), value: value.trim_ascii() });
            }
        }
        None
    }
}

/// `text` without the quoted string that it may begin with.
pub(super) fn skip_quoted(text: &str) -> &str {
    let Some(quoted) = text.strip_prefix('"') else { return text };
    let mut is_escaped = false;
    let is_end = |letter| {
        let was_escaped = std::mem::take(&mut is_escaped);
        is_escaped = !was_escaped && letter == '\\';
        !was_escaped && letter == '"'
    };
    quoted.split_once(is_end).map_or(text, |(_, rest)| rest)
}

/// The value of `name` in a list such as `;a=1; b="x;y"`, without its quotes.
pub(super) fn parameter<'a>(mut list: &'a str, name: &str) -> Option<&'a str> {
    loop {
        let (before, after) = list.split_once('=')?;
        let after = after.trim_ascii_start();
        list = skip_quoted(after);
        let value = match &after[..after.len() - list.len()] {
            "" => after.split(';').next()?.trim_ascii(),
            quoted => quoted.trim_matches('"'),
        };
        if before.rsplit(';').next()?.trim_ascii().eq_ignore_ascii_case(name) {
            return Some(value).filter(|value| !value.is_empty());
        }
    }
}
