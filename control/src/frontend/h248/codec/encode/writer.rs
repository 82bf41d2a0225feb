//! A pretty-printer: punctuation, indentation and the spelling of keywords, in the pretty or the compact form.

use std::fmt::{Display, Write};

use super::Form;
use crate::frontend::h248::codec::token::Brackets;
use crate::frontend::h248::codec::{Relation, Token};

const INDENT: &str = "  ";

pub(super) struct Writer<'a> {
    out: &'a mut String,
    form: Form,
    version: u8,
    /// How many blocks are open.
    depth: usize,
    /// Whether the innermost open block has no item yet.
    is_block_empty: bool,
}

impl<'a> Writer<'a> {
    pub(super) fn new(out: &'a mut String, form: Form, version: u8) -> Self {
        Self { out, form, version, depth: 0, is_block_empty: true }
    }

    pub(super) fn text(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }

    pub(super) fn display(&mut self, value: impl Display) -> &mut Self {
        // Writing to a string cannot fail.
        let _ = write!(self.out, "{value}");
        self
    }

    /// Writes whichever of the two texts belongs to the form.
    pub(super) fn by_form(&mut self, pretty: &str, compact: &str) -> &mut Self {
        match self.form {
            Form::Pretty => self.text(pretty),
            Form::Compact => self.text(compact),
        }
    }

    pub(super) fn token(&mut self, token: Token) -> &mut Self {
        // Version 2 had no long spelling of EmergencyOff until its corrigendum, and stacks disagree about it.
        let has_no_long_spelling = token == Token::EmergencyOff && self.version < 3;
        if self.form == Form::Compact || has_no_long_spelling {
            self.text(token.short())
        } else {
            self.text(token.long())
        }
    }

    pub(super) fn relation(&mut self, relation: Relation) -> &mut Self {
        match relation {
            Relation::Equal => self.equals(),
            Relation::Greater => self.by_form(" > ", ">"),
            Relation::Less => self.by_form(" < ", "<"),
            Relation::Unequal => self.by_form(" # ", "#"),
        }
    }

    pub(super) fn equals(&mut self) -> &mut Self {
        self.by_form(" = ", "=")
    }

    /// A comma within a line.
    pub(super) fn comma(&mut self) -> &mut Self {
        self.by_form(", ", ",")
    }

    pub(super) fn indent(&mut self) -> &mut Self {
        if self.form == Form::Pretty {
            self.out.extend(std::iter::repeat_n(INDENT, self.depth));
        }
        self
    }

    fn new_line(&mut self) -> &mut Self {
        if self.form == Form::Pretty {
            self.text("\n").indent();
        }
        self
    }

    /// Begins an item of the innermost block.
    pub(super) fn item(&mut self) -> &mut Self {
        if !self.is_block_empty {
            self.text(",");
        }
        self.is_block_empty = false;
        self.new_line()
    }

    /// Writes braces around the items that `write_items` writes, even if there are none.
    pub(super) fn block(&mut self, write_items: impl FnOnce(&mut Self)) {
        self.by_form(" {", "{");
        self.depth += 1;
        self.is_block_empty = true;
        write_items(self);
        self.depth -= 1;
        if !self.is_block_empty {
            self.new_line();
        }
        // This block is itself within an item of the enclosing one.
        self.is_block_empty = false;
        self.text("}");
    }

    /// As [`Writer::block`], but writes nothing if there are no items.
    pub(super) fn optional_block(&mut self, write_items: impl FnOnce(&mut Self)) {
        let start = self.out.len();
        self.block(write_items);
        if self.out[start..].trim_start() == "{}" {
            self.out.truncate(start);
        }
    }

    /// Writes `items` into the innermost block.
    pub(super) fn items<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        for item in items {
            write(self.item(), item);
        }
    }

    /// Writes `items` in braces, or nothing if there are none.
    pub(super) fn optional_list<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.optional_block(|writer| writer.items(items, write));
    }

    /// Writes `items` on one line, in `brackets`.
    pub(super) fn inline_list<T>(&mut self, brackets: Brackets, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.out.push(brackets.open.into());
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.comma();
            }
            write(self, item);
        }
        self.out.push(brackets.close.into());
    }
}
