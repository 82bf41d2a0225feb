//! The metrics' names, types and labels, and the HTTP routes.

use crate::record::{Facts, assert_kept};
use crate::support::Scratch;
use crate::support::gateway::RunningGateway;

/// A sample's name and its labels, which are sorted because Prometheus ignores their order.
fn series(sample: &str) -> String {
    let (series, _value) = sample.rsplit_once(' ').unwrap();
    let Some((name, labels)) = series.trim_end_matches('}').split_once('{') else { return series.into() };
    let without_version = |label| if str::starts_with(label, "version=") { "version" } else { label };
    let mut labels: Vec<_> = labels.split(',').map(without_version).collect();
    labels.sort_unstable();
    format!("{name}{{{}}}", labels.join(","))
}

#[test]
fn metrics_and_routes_are_kept() {
    let scratch = Scratch::new();
    let gateway = RunningGateway::start(&scratch, "[follow]\npeers = '192.0.2.0/24'");
    let mut facts = Facts::new();
    for line in gateway.http("GET", "/metrics").body.lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            facts.insert(name_and_type.replace(' ', " is a "));
        } else if !line.starts_with('#') {
            facts.insert(series(line));
        }
    }
    for method in ["GET", "HEAD", "POST"] {
        for path in ["/metrics", "/health", "/unknown"] {
            let response = gateway.http(method, path);
            let content_type = response.head.lines().find_map(|header| header.strip_prefix("Content-Type: "));
            facts.insert(format!("{method} {path} gives {} {}", response.code, content_type.unwrap_or_default()));
        }
    }
    assert_kept("metrics", &facts);
}
