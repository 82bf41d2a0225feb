//! The lexer, which skips white space and comments, and the combinators for comma-separated lists.
//!
//! A parameter named `expected` describes what the grammar wants next, for the error message.

use std::str::FromStr;

use super::error::{Parsed, error_at, with_code};
use crate::frontend::h248::codec::token::{Brackets, is_safe_char};
use crate::frontend::h248::codec::{Atom, ErrorCode, Name, Token};

/// How much of an unexpected word an error message quotes.
const MAX_QUOTED_LEN: usize = 40;

/// A run of SafeChars: a keyword, a name or a number.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub(super) text: &'a str,
    /// Where it starts in the message.
    pub(super) offset: usize,
}

impl<'a> Word<'a> {
    /// The keyword that it spells, if any.
    pub(super) fn token(self) -> Option<Token> {
        Token::from_word(self.text)
    }

    /// Its text in lower case.
    pub(super) fn name(self) -> Name {
        let mut name = Name::new(self.text);
        // Unlike `any`, a fold has no branch for each byte.
        let has_upper_case = self.text.bytes().fold(false, |found, byte| found | byte.is_ascii_uppercase());
        if has_upper_case {
            name.make_ascii_lowercase();
        }
        name
    }

    /// Its value as a decimal number without a sign.
    pub(super) fn number<T: FromStr>(self, expected: &str) -> Parsed<T> {
        let is_digits = self.text.bytes().all(|byte| byte.is_ascii_digit());
        match self.text.parse() {
            Ok(number) if is_digits => Ok(number),
            _ => self.unexpected(expected),
        }
    }

    /// The part before the first `separator`, and the part after it if there is one.
    pub(super) fn split_once(self, separator: char) -> (Self, Option<Word<'a>>) {
        let Some((before, after)) = self.text.split_once(separator) else { return (self, None) };
        let after = Self { text: after, offset: self.offset + before.len() + separator.len_utf8() };
        (Self { text: before, offset: self.offset }, Some(after))
    }

    /// Removes `prefix`, in either case. Returns whether it was there.
    pub(super) fn eat_prefix(&mut self, prefix: &str) -> bool {
        match self.text.split_at_checked(prefix.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(prefix) => {
                self.text = rest;
                self.offset += prefix.len();
                true
            }
            _ => false,
        }
    }

    /// The error for this word standing where something else should.
    #[cold]
    pub(super) fn unexpected<T>(self, expected: &str) -> Parsed<T> {
        let found = self.text.get(..MAX_QUOTED_LEN).unwrap_or(self.text);
        error_at(self.offset, format!("expected {expected}, found `{found}`"))
    }

    /// The error for this keyword appearing a second time.
    #[cold]
    pub(super) fn repeated(self) -> Parsed<()> {
        with_code(ErrorCode::REPEATED_DESCRIPTOR, error_at(self.offset, format!("`{}` appears twice", self.text)))
    }
}

/// Stores the `value` of a `keyword` that the grammar allows only once.
pub(super) fn set_once<T>(slot: &mut Option<T>, keyword: Word<'_>, value: T) -> Parsed<()> {
    if slot.is_some() {
        return keyword.repeated();
    }
    *slot = Some(value);
    Ok(())
}

/// A cursor in the text of a message.
pub(super) struct Scanner<'a> {
    pub(super) text: &'a str,
    /// The offset of the next byte. A rule backtracks by setting it.
    pub(super) offset: usize,
    /// How many descriptors enclose the cursor.
    pub(super) depth: u8,
    /// Whether the descriptors of commands are skipped instead of parsed.
    pub(super) skips_descriptors: bool,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, offset: 0, depth: 0, skips_descriptors: false }
    }

    /// The byte at the cursor, even if it is white space.
    #[inline]
    pub(super) fn peek_raw(&self) -> Option<u8> {
        self.text.as_bytes().get(self.offset).copied()
    }

    /// Skips white space and comments, and returns the next byte without consuming it.
    #[inline]
    pub(super) fn peek(&mut self) -> Option<u8> {
        match self.peek_raw()? {
            byte if byte > b' ' && byte != b';' => Some(byte),
            _ => self.peek_after_blanks(),
        }
    }

    /// The slow path of [`Scanner::peek`]. A comment runs from a semicolon to the end of its line.
    fn peek_after_blanks(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        let mut offset = self.offset;
        let mut is_in_comment = false;
        while let Some(&byte) = bytes.get(offset) {
            match byte {
                b' ' | b'\t' => {}
                b'\r' | b'\n' => is_in_comment = false,
                b';' => is_in_comment = true,
                _ if is_in_comment => {}
                _ => break,
            }
            offset += 1;
        }
        self.offset = offset;
        bytes.get(offset).copied()
    }

    /// Skips white space and comments.
    #[inline]
    pub(super) fn skip_blanks(&mut self) {
        self.peek();
    }

    /// Consumes the bytes that `accepts`. It must treat all non-ASCII bytes alike, so that no character is split.
    #[inline(always)]
    pub(super) fn take_while(&mut self, accepts: impl Fn(u8) -> bool) -> &'a str {
        let rest = &self.text[self.offset..];
        let length = rest.bytes().position(|byte| !accepts(byte)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    /// Consumes `punctuation` if it is next. Returns whether it was.
    #[inline]
    pub(super) fn eat(&mut self, punctuation: u8) -> bool {
        let is_next = self.peek() == Some(punctuation);
        if is_next {
            self.offset += 1;
        }
        is_next
    }

    /// Consumes the next word if it is `token`. Returns whether it was.
    pub(super) fn eat_token(&mut self, token: Token) -> bool {
        self.skip_blanks();
        let start = self.offset;
        let word = self.take_while(is_safe_char);
        let is_next = Token::from_word(word) == Some(token);
        if !is_next {
            self.offset = start;
        }
        is_next
    }

    /// Consumes `punctuation`, which must be next.
    #[inline(always)]
    pub(super) fn expect(&mut self, punctuation: u8) -> Parsed<()> {
        if self.eat(punctuation) { Ok(()) } else { self.missing(punctuation) }
    }

    #[cold]
    fn missing(&mut self, punctuation: u8) -> Parsed<()> {
        self.unexpected(&format!("`{}`", char::from(punctuation)))
    }

    /// The error for whatever comes next standing where something else should.
    #[cold]
    pub(super) fn unexpected<T>(&mut self, expected: &str) -> Parsed<T> {
        match self.peek() {
            None => error_at(self.offset, format!("expected {expected}, but the message ends")),
            Some(byte) if is_safe_char(byte) => self.word(expected)?.unexpected(expected),
            Some(_) => {
                let next = self.text[self.offset..].chars().next().unwrap_or_default();
                let found = if next.is_ascii_graphic() { next.to_string() } else { next.escape_default().to_string() };
                error_at(self.offset, format!("expected {expected}, found `{found}`"))
            }
        }
    }

    #[inline(always)]
    pub(super) fn word(&mut self, expected: &str) -> Parsed<Word<'a>> {
        if !self.peek().is_some_and(is_safe_char) {
            return self.unexpected(expected);
        }
        let offset = self.offset;
        let text = self.take_while(is_safe_char);
        Ok(Word { text, offset })
    }

    /// Parses one of the `allowed` keywords.
    pub(super) fn keyword(&mut self, allowed: &[Token]) -> Parsed<Token> {
        let word = self.word("a keyword")?;
        match word.token() {
            Some(token) if allowed.contains(&token) => Ok(token),
            _ => {
                let spellings: Vec<_> = allowed.iter().map(|token| token.long()).collect();
                word.unexpected(&spellings.join(" or "))
            }
        }
    }

    /// Parses `= number`.
    pub(super) fn assigned_number<T: FromStr>(&mut self, expected: &str) -> Parsed<T> {
        self.expect(b'=')?;
        self.word(expected)?.number(expected)
    }

    /// Parses a quoted string, and returns what is between the quotes.
    pub(super) fn quoted_string(&mut self) -> Parsed<&'a str> {
        self.expect(b'"')?;
        let opening_quote = self.offset - 1;
        let text = self.take_while(|byte| byte != b'"' && (!byte.is_ascii_control() || byte.is_ascii_whitespace()));
        match self.peek_raw() {
            Some(b'"') => {
                self.offset += 1;
                Ok(text)
            }
            Some(_) => error_at(self.offset, "a quoted string holds a control character"),
            None => error_at(opening_quote, "this quoted string never ends"),
        }
    }

    /// Parses Annex B's `VALUE`: a word or a quoted string.
    pub(super) fn atom(&mut self) -> Parsed<Atom> {
        if self.peek() == Some(b'"') {
            Ok(Atom { text: self.quoted_string()?.into(), is_quoted: true })
        } else {
            Ok(Atom { text: self.word("a value")?.name(), is_quoted: false })
        }
    }

    /// Parses `item *("," item) close`.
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

    /// As [`Scanner::items_until`], and collects the items.
    pub(super) fn list_until<T>(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        self.items_until(close, |scanner| {
            items.push(item(scanner)?);
            Ok(())
        })?;
        Ok(items)
    }

    /// Parses one or more items in braces.
    pub(super) fn block(&mut self, item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        self.expect(b'{')?;
        self.items_until(b'}', item)
    }

    /// Parses one or more items in `brackets`, and collects them.
    pub(super) fn list<T>(&mut self, brackets: Brackets, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.expect(brackets.open)?;
        self.list_until(brackets.close, item)
    }

    /// Parses any number of items in braces.
    pub(super) fn optional_block(&mut self, item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        if self.enter_optional_block() { self.items_until(b'}', item) } else { Ok(()) }
    }

    /// As [`Scanner::optional_block`], and collects the items.
    pub(super) fn optional_list<T>(&mut self, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if self.enter_optional_block() { self.list_until(b'}', item) } else { Ok(Vec::new()) }
    }

    /// Returns whether items follow. For no items, some vendors omit the braces and others leave them empty.
    #[inline]
    fn enter_optional_block(&mut self) -> bool {
        self.eat(b'{') && !self.eat(b'}')
    }

    /// Skips a block, if one is next, by counting braces. A brace in a string or a comment leads to an error later.
    pub(super) fn skip_block(&mut self) {
        if !self.eat(b'{') {
            return;
        }
        let mut depth = 1_usize;
        while depth > 0 {
            self.take_while(|byte| byte != b'{' && byte != b'}');
            match self.peek_raw() {
                Some(b'{') => depth += 1,
                Some(_) => depth -= 1,
                None => return,
            }
            self.offset += 1;
        }
    }
}
