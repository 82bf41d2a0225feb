//! The keys of gateway, scenario and drill files.
//!
//! The binary lists a section's keys when it refuses an unknown one, and a key's words likewise. The keys' types are
//! pinned by the examples in `files/`, which between them set every key.

use crate::record::{self, Facts, assert_kept};
use crate::support::Scratch;
use crate::support::gateway::{RunningGateway, bluelight};

/// No section has this key, and no key takes this word.
const UNKNOWN: &str = "zzzz";

struct FileKind {
    name: &'static str,
    /// The arguments that make the binary read the file called `file`.
    arguments: &'static str,
    /// The examples in `files/` that set its keys.
    examples: &'static [&'static str],
}

const GATEWAY: FileKind =
    FileKind { name: "gateway", arguments: "check --no-host --config file", examples: &["gateway.toml"] };
/// A scenario may also have any section of a gateway's file.
const SCENARIO: FileKind =
    FileKind { name: "scenario", arguments: "simulate file", examples: &["scenario.toml", "gateway.toml"] };
const DRILL: FileKind =
    FileKind { name: "drill", arguments: "mgc file", examples: &["drill-outgoing.toml", "drill-incoming.toml"] };

fn example(name: &str) -> String {
    std::fs::read_to_string(record::path("files").join(name)).unwrap()
}

/// What `complaint` lists after `introduction`.
fn listed_after(introduction: &str, complaint: &str) -> Vec<String> {
    let Some((_, rest)) = complaint.split_once(introduction) else { return Vec::new() };
    let list = rest.lines().next().unwrap().replace(" and ", ", ");
    list.split(", ").map(|word| word.trim_matches('"').into()).collect()
}

impl FileKind {
    /// What the binary says to `text` followed by an unknown key. That key keeps it from acting on the file.
    fn complaint(&self, scratch: &Scratch, text: &str) -> String {
        scratch.write("file", format!("{text}\n{UNKNOWN} = 1"));
        let outcome = bluelight(scratch, self.arguments);
        assert_eq!(outcome.status, Some(1), "{text}");
        outcome.stdout + &outcome.stderr
    }

    fn facts(&self) -> Facts {
        let scratch = Scratch::new();
        let mut facts = Facts::new();
        for section in listed_after("the choices are ", &self.complaint(&scratch, "")) {
            let is_repeated = self.complaint(&scratch, &format!("[{section}]")).contains("double brackets");
            let heading = if is_repeated { format!("[[{section}]]") } else { format!("[{section}]") };
            let keys = listed_after("the choices are ", &self.complaint(&scratch, &heading));
            assert!(!keys.is_empty(), "the binary lists no keys of {heading}");
            for key in keys {
                facts.insert(format!("{heading} {key}"));
                let complaint = self.complaint(&scratch, &format!("{heading}\n{key} = '{UNKNOWN}'"));
                for word in listed_after("is none of ", &complaint) {
                    facts.insert(format!("{heading} {key} may be {word}"));
                }
            }
        }
        facts
    }

    /// Each key that the examples set, written as in [`FileKind::facts`].
    fn keys_in_examples(&self) -> Facts {
        let mut keys = Facts::new();
        for name in self.examples {
            for (section, value) in example(name).parse::<toml::Table>().unwrap() {
                let (heading, tables) = match value {
                    toml::Value::Array(tables) => (format!("[[{section}]]"), tables),
                    table => (format!("[{section}]"), vec![table]),
                };
                for table in tables {
                    keys.extend(table.as_table().unwrap().keys().map(|key| format!("{heading} {key}")));
                }
            }
        }
        keys
    }

    fn assert_keys_are_kept(&self) {
        let file = format!("{}-keys", self.name);
        assert_kept(&file, &self.facts());
        let in_examples = self.keys_in_examples();
        for key in record::recorded(&file).iter().filter(|fact| !fact.contains(" may be ")) {
            assert!(in_examples.contains(key), "nothing pins the type of {key}: set it in {}", self.examples[0]);
        }
    }
}

#[test]
fn a_gateways_keys_are_kept() {
    GATEWAY.assert_keys_are_kept();
    let scratch = Scratch::new();
    scratch.write("file", example("gateway.toml"));
    let outcome = bluelight(&scratch, GATEWAY.arguments);
    assert_eq!(outcome.status, Some(0), "{}", outcome.stdout);
}

#[test]
fn a_scenarios_keys_are_kept() {
    SCENARIO.assert_keys_are_kept();
    let scratch = Scratch::new();
    scratch.write("file", example("scenario.toml"));
    bluelight(&scratch, SCENARIO.arguments).success();
}

#[test]
fn a_drills_keys_are_kept() {
    DRILL.assert_keys_are_kept();
    let scratch = Scratch::new();
    let gateway = RunningGateway::start(&scratch, "");
    for name in DRILL.examples {
        scratch.write("file", example(name).replace("GATEWAY", &gateway.address_of("H.248").to_string()));
        bluelight(&scratch, DRILL.arguments).success();
    }
}
