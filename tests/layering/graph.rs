//! The directed graph of a crate's top-level modules, with cycles found by breadth-first search.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

use crate::imports::{Import, Source};

/// For each module, the modules that it imports, each with a sentence that gives the first such import.
pub struct Graph(BTreeMap<String, BTreeMap<String, String>>);

impl Graph {
    pub fn of_crate(root: &Path) -> Self {
        let source = Source::read(root);
        let mut edges: BTreeMap<_, _> =
            source.top_level_modules.iter().map(|module| (module.clone(), BTreeMap::new())).collect();
        for import in &source.imports {
            let (Some(importer), Some(name)) = (import.module.first(), import.path.first()) else { continue };
            for owner in owners(&source, name) {
                if owner == importer || !edges.contains_key(owner) {
                    continue;
                }
                let path = import.path.join("::");
                let evidence = format!("{importer} -> {owner}: {} uses crate::{path}", import.file.display());
                edges.get_mut(importer).unwrap().entry(owner.clone()).or_insert(evidence);
            }
        }
        Self(edges)
    }

    pub fn modules(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// Where `importer` imports `owner`, if it does.
    pub fn import(&self, importer: &str, owner: &str) -> Option<String> {
        self.0[importer].get(owner).cloned()
    }

    /// The shortest cycle through each module that is on one, as the imports that make it up.
    pub fn cycles(&self) -> BTreeSet<Vec<String>> {
        self.modules().filter_map(|module| self.shortest_cycle_through(module)).collect()
    }

    fn shortest_cycle_through(&self, start: &str) -> Option<Vec<String>> {
        let mut visited = BTreeSet::new();
        let mut queue = VecDeque::from([(start, Vec::new())]);
        while let Some((module, route)) = queue.pop_front() {
            for (next, evidence) in &self.0[module] {
                let mut route = route.clone();
                route.push(evidence.clone());
                if next == start {
                    // Sorted, the same cycle looks the same from each of its modules.
                    route.sort();
                    return Some(route);
                }
                if visited.insert(next) {
                    queue.push_back((next, route));
                }
            }
        }
        None
    }
}

/// The top-level modules, or other crates, that `crate::NAME` may come from.
fn owners<'a>(source: &'a Source, name: &'a String) -> Vec<&'a String> {
    if name == "*" {
        return source.top_level_modules.iter().collect();
    }
    if source.top_level_modules.contains(name) {
        return vec![name];
    }
    if source.root_items.contains(name) {
        return Vec::new();
    }
    let reexported_as = |wanted: &str| -> Vec<&String> {
        let in_root = source.imports.iter().filter(|import| import.module.is_empty());
        in_root.filter(|import| bound_name(import) == Some(wanted)).map(|import| &import.path[0]).collect()
    };
    let by_name = reexported_as(name);
    // What the root does not name has come through one of its globs.
    if by_name.is_empty() { reexported_as("*") } else { by_name }
}

fn bound_name(import: &Import) -> Option<&str> {
    import.alias.as_ref().or(import.path.last()).map(String::as_str)
}
