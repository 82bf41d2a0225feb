//! The check itself, on small crates.

use crate::graph::Graph;

/// A crate whose root has `root` and two modules. The first is the folder `a`, whose child `inner` is `inner_of_a`.
/// The second is the file `b`, which imports `a`. So there is a cycle exactly if `inner_of_a` imports `b`.
fn graph(root: &str, inner_of_a: &str) -> Graph {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    std::fs::create_dir(folder.path().join("a")).unwrap();
    write("lib.rs", &format!("mod a; pub mod b; {root}"));
    write("a/mod.rs", "mod inner;");
    write("a/inner.rs", inner_of_a);
    write("b.rs", "use crate::a::A;");
    Graph::of_crate(&folder.path().join("lib.rs"))
}

#[test]
fn a_cycle_is_found_however_the_import_is_written() {
    for (root, code) in [
        ("", "use crate::b::B;"),
        ("", "use crate::{a::A, b::{self, B}};"),
        ("", "use super::super::b;"),
        ("", "mod deeper { use super::super::super::b::B; }"),
        ("", "fn f() { assert!(crate::b::g::<u8>()); }"),
        ("", "use crate::*;"),
        ("", "#[cfg(test)] use std::fmt; use crate::b::B;"),
        ("", "struct S { #[cfg(test)] count: u8, b: crate::b::B }"),
        ("", "#[cfg(not(test))] use crate::b::B;"),
        ("pub use b::B;", "use crate::B;"),
        ("pub use self::b::{B as Renamed, C};", "fn f(_: crate::Renamed) {}"),
        ("pub use crate::b::*;", "use crate::B;"),
    ] {
        let cycles = graph(root, code).cycles();
        assert_eq!(cycles.iter().map(Vec::len).collect::<Vec<_>>(), [2], "{root} {code}");
    }
}

#[test]
fn what_is_no_import_makes_no_cycle() {
    for (root, code) in [
        ("", "/// See [`crate::b::B`].\nfn f() {} // use crate::b;"),
        ("", "const TEXT: &str = \"crate::b\";"),
        ("", "use super::b; use self::b::B; pub(crate) fn f(self: Self) {}"),
        ("", "#[cfg(test)] mod tests { use crate::b::B; }"),
        ("", "#[cfg(test)] mod in_a_file_that_is_not_read;"),
        ("", "#[cfg(test)] fn f<T, U>(_: crate::b::B) {}"),
        ("pub use a::A; pub use b::*;", "use crate::A;"),
        ("pub use b::*; struct Own;", "use crate::Own;"),
        ("pub use b::*; use std::fmt;", "use crate::fmt;"),
    ] {
        assert!(graph(root, code).cycles().is_empty(), "{root} {code}");
    }
}

#[test]
fn a_longer_cycle_is_reported_once_with_each_of_its_imports() {
    let cycles = graph("mod c { use crate::b::B; }", "use crate::c::C;").cycles();
    let edges: Vec<_> = cycles.iter().flatten().map(|import| import.split(':').next().unwrap()).collect();
    assert_eq!(edges, ["a -> c", "b -> a", "c -> b"]);
}

#[test]
fn an_old_name_that_the_root_reexports_counts_as_a_use_of_compat() {
    let graph = graph("mod compat {} pub use self::compat::*;", "use crate::OldName;");
    assert!(graph.import("a", "compat").unwrap().ends_with("a/inner.rs uses crate::OldName"));
}
