//! Punctuation and layout, in either form.

use std::fmt::{Display, Write};

use super::Form;
use crate::frontend::h248::codec::{Relation, Token};

pub(super) struct Writer<'a> {
    pub(super) out: &'a mut String,
    pub(super) form: Form,
    pub(super) version: u8,
    depth: usize,
    /// Whether the innermost block has no item yet.
    is_first: bool,
}

impl<'a> Writer<'a> {
    pub(super) fn new(out: &'a mut String, form: Form, version: u8) -> Self {
        Self { out, form, version, depth: 0, is_first: true }
    }

    pub(super) fn text(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }

    pub(super) fn show(&mut self, value: impl Display) -> &mut Self {
        // Writing to a string cannot fail.
        let _ = write!(self.out, "{value}");
        self
    }

    pub(super) fn either(&mut self, pretty: &str, compact: &str) -> &mut Self {
        self.text(if self.form == Form::Pretty { pretty } else { compact })
    }

    pub(super) fn token(&mut self, token: Token) -> &mut Self {
        // Version 2 had no long spelling of this one until its corrigendum, and stacks differ on it.
        let is_short_only = token == Token::EmergencyOff && self.version < 3;
        self.either(if is_short_only { token.short() } else { token.long() }, token.short())
    }

    pub(super) fn relation(&mut self, relation: Relation) -> &mut Self {
        let spaced = match relation {
            Relation::Equal => " = ",
            Relation::Greater => " > ",
            Relation::Less => " < ",
            Relation::Unequal => " # ",
        };
        self.either(spaced, &spaced[1..2])
    }

    pub(super) fn equals(&mut self) -> &mut Self {
        self.relation(Relation::Equal)
    }

    pub(super) fn indent(&mut self) -> &mut Self {
        if self.form == Form::Pretty {
            self.out.extend(std::iter::repeat_n("  ", self.depth));
        }
        self
    }

    /// Begins an item of the innermost block.
    pub(super) fn item(&mut self) -> &mut Self {
        if !std::mem::take(&mut self.is_first) {
            self.text(",");
        }
        self.either("\n", "").indent()
    }

    /// Braces around whatever items `fill` writes.
    pub(super) fn braces(&mut self, fill: impl FnOnce(&mut Self)) {
        self.either(" {", "{");
        (self.depth, self.is_first) = (self.depth + 1, true);
        fill(self);
        self.depth -= 1;
        if !std::mem::take(&mut self.is_first) {
            self.either("\n", "").indent();
        }
        self.text("}");
    }

    /// As [`Writer::braces`], but nothing at all if there are no items.
    pub(super) fn block(&mut self, fill: impl FnOnce(&mut Self)) {
        let start = self.out.len();
        self.braces(fill);
        if self.out[start..].trim_start() == "{}" {
            self.out.truncate(start);
        }
    }

    pub(super) fn list<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.block(|writer| items.iter().for_each(|item| write(writer.item(), item)));
    }

    /// Items on one line, between two brackets.
    pub(super) fn inline<T>(&mut self, [open, close]: [&str; 2], items: &[T], write: impl Fn(&mut Self, &T)) {
        self.text(open);
        for (index, item) in items.iter().enumerate() {
            write(if index == 0 { self } else { self.either(", ", ",") }, item);
        }
        self.text(close);
    }
}
