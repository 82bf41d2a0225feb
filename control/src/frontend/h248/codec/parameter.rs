//! Properties, statistics, and the parameters of events, signals and service changes.

use std::fmt;

use compact_str::ToCompactString;

use super::token::is_safe_char;
use super::{Descriptor, DigitMap, MessageId, Name, Token};

/// A list of parameters, in the order written.
pub type Parameters = Vec<Parameter>;

/// A name and its value. The decoder checks that each keyword stands where the grammar allows it, with its kind of value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its name.
    pub key: Key,
    /// Its value.
    pub value: Value,
}

impl Parameter {
    /// `name = value`, for an item of a package.
    pub fn named(name: &str, value: impl fmt::Display) -> Self {
        Self { key: Key::Name(name.into()), value: Value::Single(Relation::Equal, Atom::new(value)) }
    }

    /// A parameter of the protocol itself.
    pub fn keyword(token: Token, value: Value) -> Self {
        Self { key: Key::Keyword(token), value }
    }

    /// The value of the keyword `token` in `parameters`.
    pub fn find(parameters: &[Self], token: Token) -> Option<&Value> {
        parameters.iter().find(|parameter| parameter.key == Key::Keyword(token)).map(|parameter| &parameter.value)
    }

    /// The keyword that is the value of the keyword `token` in `parameters`, such as a ServiceChange's Method.
    pub(crate) fn find_keyword(parameters: &[Self], token: Token) -> Option<Token> {
        match Self::find(parameters, token)? {
            Value::Keyword(_, keyword) => Some(*keyword),
            _ => None,
        }
    }
}

/// A parameter's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    /// A keyword of the protocol itself, such as `Mode`.
    Keyword(Token),
    /// `package/item`, or a parameter of an event or signal.
    Name(Name),
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keyword(token) => token.long(),
            Self::Name(name) => name,
        })
    }
}

/// A parameter's value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    /// The name stands alone.
    None,
    /// `= a`, `> a`, `< a` or `# a`.
    Single(Relation, Atom),
    /// `= [a, b]`: all of them.
    AllOf(Vec<Atom>),
    /// `= {a, b}`: any one of them.
    OneOf(Vec<Atom>),
    /// `= [a:b]`.
    Range(Box<[Atom; 2]>),
    /// A keyword's numeric value.
    Number(u32),
    /// A value that is a keyword, as in `Mode = SendReceive`. Only an audit may use a relation other than `=`.
    Keyword(Relation, Token),
    /// `= {keyword, keyword}`.
    Keywords(Vec<Token>),
    /// The mId in a ServiceChangeAddress or an MgcIdToTry.
    Address(MessageId),
    /// An event's digit map.
    DigitMap(Box<DigitMap>),
    /// The Signals and Events that an event embeds.
    Embedded(Vec<Descriptor>),
}

impl Value {
    /// `= keyword`.
    pub fn keyword(token: Token) -> Self {
        Self::Keyword(Relation::Equal, token)
    }

    /// `= ON` or `= OFF`, for a keyword.
    pub fn switch(on: bool) -> Self {
        Self::keyword(if on { Token::On } else { Token::Off })
    }

    /// The text of `= a`.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Single(Relation::Equal, atom) => Some(&atom.text),
            _ => None,
        }
    }
}

/// How a name relates to its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// `=`
    Equal,
    /// `>`
    Greater,
    /// `<`
    Less,
    /// `#`
    Unequal,
}

/// A single value: a word or a quoted string.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Atom {
    /// Its text, which is in lower case unless it is quoted.
    pub text: Name,
    /// Whether it stands in quotes.
    pub is_quoted: bool,
}

impl Atom {
    /// A value that is quoted only if it has to be: to keep its case, or so that no stack takes it for a keyword.
    pub fn new(value: impl fmt::Display) -> Self {
        let text = value.to_compact_string();
        let is_lower_case_word =
            !text.is_empty() && text.bytes().all(|byte| is_safe_char(byte) && !byte.is_ascii_uppercase());
        let is_quoted = !is_lower_case_word || looks_like_keyword(&text);
        Self { text, is_quoted }
    }
}

/// Whether another stack might read `text` as a keyword. `off`, and values of two characters such as a hexadecimal
/// code point, are usual without quotes.
fn looks_like_keyword(text: &str) -> bool {
    text.len() > 2 && Token::from_word(text).is_some_and(|token| token != Token::Off)
}
