//! Dependencies run one way within each crate.

mod graph;
mod imports;
mod tests;

use std::path::Path;

use self::graph::Graph;

/// The root of each crate whose layers are checked.
const CRATE_ROOTS: [&str; 3] = ["fastpath/src/lib.rs", "control/src/lib.rs", "src/main.rs"];

fn graph_of(root: &str) -> Graph {
    Graph::of_crate(&Path::new(env!("CARGO_MANIFEST_DIR")).join(root))
}

#[test]
fn no_top_level_modules_import_each_other_in_a_cycle() {
    let mut report = String::new();
    for root in CRATE_ROOTS {
        for cycle in graph_of(root).cycles() {
            report += &format!("A cycle under {root}:\n{}\n", cycle.join("\n"));
        }
    }
    assert!(report.is_empty(), "{report}");
}

#[test]
fn the_call_model_and_the_engine_know_no_protocol() {
    let graph = graph_of("control/src/lib.rs");
    let core = ["call", "engine", "sdp", "store"];
    let above_the_core = ["frontend", "runtime", "service", "drill", "compat"];
    // A module that had been renamed would pass unchecked.
    for module in core.iter().chain(&above_the_core) {
        assert!(graph.modules().any(|name| name == *module), "control has no module `{module}`");
    }
    let mut offences = Vec::new();
    for module in core {
        for forbidden in above_the_core {
            offences.extend(graph.import(module, forbidden));
        }
    }
    assert!(offences.is_empty(), "{offences:#?}");
}

#[test]
fn only_the_crate_root_uses_compat() {
    let mut offences = Vec::new();
    for root in CRATE_ROOTS {
        let graph = graph_of(root);
        offences.extend(graph.modules().filter_map(|module| graph.import(module, "compat")));
    }
    assert!(offences.is_empty(), "{offences:#?}");
}
