//! Subcommands, arguments and flags, as `-h` lists them.

use crate::record::{Facts, assert_kept};
use crate::support::Scratch;

/// No help lists these.
const HIDDEN_COMMANDS: [&str; 1] = ["bluelight generate"];

/// The entries under a heading of the help, each on one line.
fn entries(help: &str, heading: &str) -> Vec<String> {
    /// An entry starts with two spaces, or six if it is a flag with no short form. A line indented further goes on.
    const CONTINUATION: &str = "       ";
    let section = help.lines().skip_while(|line| *line != heading).skip(1);
    let mut entries: Vec<String> = Vec::new();
    for line in section.take_while(|line| line.is_empty() || line.starts_with(' ')) {
        if line.starts_with(CONTINUATION) {
            entries.last_mut().unwrap().push_str(line);
        } else if !line.is_empty() {
            entries.push(line.trim_start().into());
        }
    }
    entries
}

/// The text of a note such as `[default: 20]`.
fn note<'a>(entry: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = entry.split_once(&format!("[{label}: "))?;
    rest.split(']').next()
}

fn list_values(subject: &str, entry: &str, facts: &mut Facts) {
    for value in note(entry, "possible values").into_iter().flat_map(|values| values.split(", ")) {
        facts.insert(format!("{subject} may be {value}"));
    }
    // A default of several words is a description, which may be reworded.
    if let Some(default) = note(entry, "default").filter(|default| !default.contains(' ')) {
        facts.insert(format!("{subject} defaults to {default}"));
    }
}

fn list_flag(command: &str, entry: &str, facts: &mut Facts) {
    let syntax = entry.split("  ").next().unwrap();
    let names: Vec<_> = syntax.split([' ', ',', '.']).filter(|word| word.starts_with('-')).collect();
    let subject = format!("{command} {}", names.last().unwrap());
    let kind = if syntax.contains('<') { "takes a value" } else { "is a switch" };
    facts.insert(format!("{subject} {kind}"));
    if let [short, _long] = names[..] {
        facts.insert(format!("{subject} is also {short}"));
    }
    list_values(&subject, entry, facts);
}

/// The usage line spells out what is required, and puts the rest in square brackets.
fn list_requirements(command: &str, help: &str, facts: &mut Facts) {
    let usage = help.lines().find_map(|line| line.strip_prefix("Usage: ")).unwrap();
    let mut required = Vec::new();
    let mut is_optional = false;
    for word in usage.split(' ').skip(command.split(' ').count()) {
        is_optional |= word.starts_with('[');
        if !is_optional {
            required.push(if word.starts_with('<') { "VALUE" } else { word });
        }
        is_optional &= !word.contains(']');
    }
    facts.insert(format!("{command} requires [{}]", required.join(" ")));
}

fn list_command(scratch: &Scratch, command: &str, facts: &mut Facts) {
    let help = scratch.run(&format!("{command} -h")).success().stdout;
    list_requirements(command, &help, facts);
    for (index, entry) in entries(&help, "Arguments:").iter().enumerate() {
        let subject = format!("{command} argument {}", index + 1);
        let is_repeated = entry.split(' ').next().unwrap().ends_with("...");
        facts.insert(format!("{subject} takes {}", if is_repeated { "values" } else { "a value" }));
        list_values(&subject, entry, facts);
    }
    for entry in entries(&help, "Options:") {
        list_flag(command, &entry, facts);
    }
    for entry in entries(&help, "Commands:") {
        let name = entry.split(' ').next().unwrap();
        if name != "help" {
            list_command(scratch, &format!("{command} {name}"), facts);
        }
    }
}

#[test]
fn subcommands_and_flags_are_kept() {
    let scratch = Scratch::new();
    let mut facts = Facts::new();
    list_command(&scratch, "bluelight", &mut facts);
    for command in HIDDEN_COMMANDS {
        list_command(&scratch, command, &mut facts);
    }
    assert_kept("command-line", &facts);
}
