//! Words, numbers and punctuation, with white space and comments passed over.

use std::str::FromStr;

use crate::frontend::h248::codec::{Atom, ErrorCode, Name, Token};

/// A fault at a byte offset.
pub(super) struct Fault {
    pub(super) at: usize,
    pub(super) cause: String,
    /// Set by the innermost part of the grammar that has a code of its own.
    pub(super) code: Option<ErrorCode>,
}

/// Boxed, so that the results of a sound message stay small.
pub(super) type Parsed<T> = Result<T, Box<Fault>>;

pub(super) fn fault<T>(at: usize, cause: impl Into<String>) -> Parsed<T> {
    Err(Box::new(Fault { at, cause: cause.into(), code: None }))
}

pub(super) fn with_code<T>(code: ErrorCode, result: Parsed<T>) -> Parsed<T> {
    result.map_err(|mut fault| {
        fault.code.get_or_insert(code);
        fault
    })
}

/// Annex B's SafeChar.
pub(in crate::frontend::h248) fn is_safe(byte: u8) -> bool {
    static SAFE: [bool; 256] = {
        let (mut safe, mut byte) = ([false; 256], 0_u8);
        while byte < 128 {
            safe[byte as usize] = byte.is_ascii_alphanumeric()
                || matches!(byte, b'+' | b'-' | b'&' | b'!' | b'_' | b'/' | b'\'' | b'?' | b'@' | b'^' | b'`' | b'~')
                || matches!(byte, b'*' | b'$' | b'\\' | b'(' | b')' | b'%' | b'|' | b'.');
            byte += 1;
        }
        safe
    };
    SAFE[usize::from(byte)]
}

/// A run of safe characters, and where it starts.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub(super) text: &'a str,
    pub(super) at: usize,
}

impl<'a> Word<'a> {
    pub(super) fn token(self) -> Option<Token> {
        Token::from_word(self.text)
    }

    pub(super) fn name(self) -> Name {
        let mut name = Name::new(self.text);
        if self.text.bytes().fold(false, |any, byte| any | byte.is_ascii_uppercase()) {
            name.make_ascii_lowercase();
        }
        name
    }

    #[cold]
    pub(super) fn is_not<T>(self, expected: &str) -> Parsed<T> {
        let shown = self.text.get(..40).unwrap_or(self.text);
        fault(self.at, format!("expected {expected}, found `{shown}`"))
    }

    pub(super) fn number<T: FromStr>(self, what: &str) -> Parsed<T> {
        let is_digits = self.text.bytes().all(|byte| byte.is_ascii_digit());
        self.text.parse().ok().filter(|_| is_digits).map_or_else(|| self.is_not(what), Ok)
    }

    pub(super) fn split_once(self, separator: char) -> (Self, Option<Word<'a>>) {
        match self.text.split_once(separator) {
            Some((text, rest)) => (Self { text, at: self.at }, Some(Self { text: rest, at: self.at + text.len() + 1 })),
            None => (self, None),
        }
    }
}

pub(super) struct Scanner<'a> {
    pub(super) text: &'a str,
    pub(super) at: usize,
    /// How many descriptors the present one lies within.
    pub(super) depth: u8,
    pub(super) skips_descriptors: bool,
}

impl<'a> Scanner<'a> {
    /// The next byte that is neither white space nor comment.
    #[inline]
    pub(super) fn peek(&mut self) -> Option<u8> {
        match *self.text.as_bytes().get(self.at)? {
            byte if byte > b' ' && byte != b';' => Some(byte),
            _ => self.skip_blanks(),
        }
    }

    fn skip_blanks(&mut self) -> Option<u8> {
        let (bytes, mut at, mut in_comment) = (self.text.as_bytes(), self.at, false);
        while let Some(&byte) = bytes.get(at) {
            match byte {
                b' ' | b'\t' => {}
                b'\r' | b'\n' => in_comment = false,
                b';' => in_comment = true,
                _ if in_comment => {}
                _ => break,
            }
            at += 1;
        }
        self.at = at;
        bytes.get(at).copied()
    }

    /// `accepts` must give one answer for all bytes outside ASCII, so that no character is split.
    #[inline(always)]
    pub(super) fn take_while(&mut self, accepts: impl Fn(u8) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        let length = rest.bytes().position(|byte| !accepts(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    #[inline]
    pub(super) fn eat(&mut self, punctuation: u8) -> bool {
        let is_next = self.peek() == Some(punctuation);
        self.at += usize::from(is_next);
        is_next
    }

    #[inline(always)]
    pub(super) fn expect(&mut self, punctuation: u8) -> Parsed<()> {
        if self.eat(punctuation) { Ok(()) } else { self.lacks(punctuation) }
    }

    #[cold]
    fn lacks(&mut self, punctuation: u8) -> Parsed<()> {
        self.unexpected(&format!("`{}`", char::from(punctuation)))
    }

    #[cold]
    pub(super) fn unexpected<T>(&mut self, expected: &str) -> Parsed<T> {
        match self.peek() {
            None => fault(self.at, format!("expected {expected}, but the message ends")),
            Some(byte) if is_safe(byte) => self.word(expected)?.is_not(expected),
            Some(_) => {
                let found = self.text[self.at..].chars().next().unwrap_or_default();
                let shown =
                    if found.is_ascii_graphic() { found.to_string() } else { found.escape_default().to_string() };
                fault(self.at, format!("expected {expected}, found `{shown}`"))
            }
        }
    }

    #[inline(always)]
    pub(super) fn word(&mut self, expected: &str) -> Parsed<Word<'a>> {
        if !self.peek().is_some_and(is_safe) {
            return self.unexpected(expected);
        }
        Ok(Word { at: self.at, text: self.take_while(is_safe) })
    }

    /// Takes the next word if it is `token`.
    pub(super) fn eat_token(&mut self, token: Token) -> bool {
        self.peek();
        let start = self.at;
        let is_next = Token::from_word(self.take_while(is_safe)) == Some(token);
        self.at = if is_next { self.at } else { start };
        is_next
    }

    /// `= number`.
    pub(super) fn assigned<T: FromStr>(&mut self, what: &str) -> Parsed<T> {
        self.expect(b'=')?;
        self.word(what)?.number(what)
    }

    pub(super) fn quoted(&mut self) -> Parsed<&'a str> {
        self.expect(b'"')?;
        let start = self.at;
        let text = self.take_while(|byte| byte != b'"' && (!byte.is_ascii_control() || byte.is_ascii_whitespace()));
        match self.text.as_bytes().get(self.at) {
            Some(b'"') => self.at += 1,
            Some(_) => return fault(self.at, "a quoted string holds a control character"),
            None => return fault(start - 1, "this quoted string never ends"),
        }
        Ok(text)
    }

    pub(super) fn atom(&mut self) -> Parsed<Atom> {
        Ok(match self.peek() {
            Some(b'"') => Atom { text: self.quoted()?.into(), is_quoted: true },
            _ => Atom { text: self.word("a value")?.name(), is_quoted: false },
        })
    }

    /// One or more items with commas between them, and then `close`.
    pub(super) fn items_until(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        loop {
            item(self)?;
            if self.eat(close) {
                return Ok(());
            }
            if !self.eat(b',') {
                return self.unexpected(&format!("`,` or `{}`", char::from(close)));
            }
        }
    }

    /// Items in braces. Where the grammar allows no items, vendors leave out the braces or leave them empty; both pass.
    pub(super) fn block(&mut self, item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        if !self.eat(b'{') || self.eat(b'}') { Ok(()) } else { self.items_until(b'}', item) }
    }

    /// Passes over a block, if one is next, by counting braces. One in a string or comment leads to a fault later.
    pub(super) fn skip_block(&mut self) {
        let mut depth = usize::from(self.eat(b'{'));
        while depth > 0 {
            self.take_while(|byte| byte != b'{' && byte != b'}');
            let Some(&brace) = self.text.as_bytes().get(self.at) else { return };
            (self.at, depth) = (self.at + 1, if brace == b'{' { depth + 1 } else { depth - 1 });
        }
    }

    /// As [`Scanner::block`], collected.
    pub(super) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        self.block(|scanner| item(scanner).map(|item| items.push(item)))?;
        Ok(items)
    }

    /// One or more items between `open` and `close`.
    pub(super) fn some<T>(
        &mut self,
        [open, close]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        self.expect(open)?;
        self.items_until(close, |scanner| item(scanner).map(|item| items.push(item)))?;
        Ok(items)
    }
}

/// Fills a place that the grammar allows to be filled once.
pub(super) fn once<T>(place: &mut Option<T>, word: Word<'_>, value: T) -> Parsed<()> {
    match place.replace(value) {
        None => Ok(()),
        Some(_) => with_code(ErrorCode::REPEATED_DESCRIPTOR, fault(word.at, format!("`{}` appears twice", word.text))),
    }
}
