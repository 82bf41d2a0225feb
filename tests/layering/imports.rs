//! Finding the paths by which a crate's source names its own items.
//!
//! It works on tokens, so it sees into macro calls, and sees nothing in comments and strings.

use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The keywords that are followed by the name of the item that they define.
const DEFINING_KEYWORDS: [&str; 7] = ["const", "enum", "fn", "static", "struct", "trait", "type"];

/// One use of a path.
pub struct Import {
    pub file: PathBuf,
    /// The module that it stands in, from the crate root.
    pub module: Vec<String>,
    /// What it names, from the crate root. A glob's last segment is `*`.
    pub path: Vec<String>,
    /// The name that `as` gives it.
    pub alias: Option<String>,
}

/// What a crate's source has outside its test-only code.
#[derive(Default)]
pub struct Source {
    pub top_level_modules: Vec<String>,
    /// The items that the crate root itself defines.
    pub root_items: Vec<String>,
    pub imports: Vec<Import>,
}

/// Where some tokens stand.
struct Scope<'a> {
    file: &'a Path,
    module: Vec<String>,
    /// The folder that holds the files of the module's children.
    folder: PathBuf,
}

impl Source {
    /// Reads the file `root` and every module that it leads to.
    pub fn read(root: &Path) -> Self {
        let mut source = Self::default();
        source.scan_file(&Scope { file: root, module: Vec::new(), folder: root.parent().unwrap().into() });
        source
    }

    fn scan_file(&mut self, scope: &Scope<'_>) {
        let text = std::fs::read_to_string(scope.file).unwrap_or_else(|error| panic!("{:?}: {error}", scope.file));
        self.scan(scope, text.parse().unwrap());
    }

    fn scan(&mut self, scope: &Scope<'_>, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is_root = scope.module.is_empty();
        let mut rest = &tokens[..];
        loop {
            rest = match rest {
                [] => return,
                [hash, TokenTree::Group(attribute), after @ ..] if is(hash, "#") && is_test_only(attribute) => {
                    skip_item(after)
                }
                [keyword, TokenTree::Ident(name), body, after @ ..] if is(keyword, "mod") => {
                    self.scan_module(scope, name.to_string(), body);
                    after
                }
                // In the root, a path that starts with a module's name is relative to the crate too.
                [keyword, after @ ..] if is_root && is(keyword, "use") => self.scan_path(scope, Vec::new(), after),
                [keyword, TokenTree::Ident(name), ..] if is_root && is_any(keyword, &DEFINING_KEYWORDS) => {
                    self.root_items.push(name.to_string());
                    &rest[1..]
                }
                [first, colon, ..] if is_any(first, &["crate", "super", "self"]) && is(colon, ":") => {
                    self.scan_path(scope, scope.module.clone(), rest)
                }
                [TokenTree::Group(group), after @ ..] => {
                    self.scan(scope, group.stream());
                    after
                }
                [_, after @ ..] => after,
            };
        }
    }

    /// `body` is the module's braces, or a semicolon if it has a file.
    fn scan_module(&mut self, parent: &Scope<'_>, name: String, body: &TokenTree) {
        if parent.module.is_empty() {
            self.top_level_modules.push(name.clone());
        }
        let folder = parent.folder.join(&name);
        let module = [&parent.module[..], &[name]].concat();
        if let TokenTree::Group(body) = body {
            self.scan(&Scope { file: parent.file, module, folder }, body.stream());
        } else {
            let beside_folder = folder.with_extension("rs");
            let file = if beside_folder.exists() { beside_folder } else { folder.join("mod.rs") };
            self.scan_file(&Scope { file: &file, module, folder });
        }
    }

    /// Reads a path or a tree of paths that continues `path`, and returns the tokens after it.
    fn scan_path<'a>(&mut self, scope: &Scope<'_>, mut path: Vec<String>, tokens: &'a [TokenTree]) -> &'a [TokenTree] {
        let Some((segment, after)) = tokens.split_first() else { return tokens };
        match segment {
            TokenTree::Group(branches) if branches.delimiter() == Delimiter::Brace => {
                let branches: Vec<_> = branches.stream().into_iter().collect();
                for branch in branches.split(|token| is(token, ",")) {
                    self.scan_path(scope, path.clone(), branch);
                }
                return after;
            }
            _ if is(segment, "crate") => path.clear(),
            _ if is(segment, "super") => path.truncate(path.len() - 1),
            _ if is(segment, "self") => {}
            _ => path.push(segment.to_string()),
        }
        let alias = match after {
            [first, second, more @ ..] if is(first, ":") && is(second, ":") => {
                return self.scan_path(scope, path, more);
            }
            [keyword, alias, ..] if is(keyword, "as") => Some(alias.to_string()),
            _ => None,
        };
        self.imports.push(Import { file: scope.file.into(), module: scope.module.clone(), path, alias });
        after
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(word) => word == text,
        TokenTree::Punct(sign) => text.chars().eq([sign.as_char()]),
        TokenTree::Group(_) | TokenTree::Literal(_) => false,
    }
}

fn is_any(token: &TokenTree, texts: &[&str]) -> bool {
    texts.iter().any(|text| is(token, text))
}

fn is_test_only(attribute: &Group) -> bool {
    let text = attribute.stream().to_string().replace(' ', "");
    text == "cfg(test)" || text.starts_with("cfg(all(test,")
}

/// The tokens after the item, statement or field that `tokens` start with.
fn skip_item(tokens: &[TokenTree]) -> &[TokenTree] {
    // A comma ends a field or a variant, but not an item, whose generic parameters may have commas.
    let mut is_item = false;
    for (index, token) in tokens.iter().enumerate() {
        is_item |= is_any(token, &DEFINING_KEYWORDS) || is(token, "impl");
        let is_body = matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace);
        if is_body || is(token, ";") || (is(token, ",") && !is_item) {
            return &tokens[index + 1..];
        }
    }
    &[]
}
