//! The commands, arguments and flags, read from the binary's help.

use std::sync::LazyLock;

use regex::Regex;

use super::Facts;
use crate::releases::folder_for;
use crate::support::*;

/// A flag with its short form and value, an argument, or a command.
static NAME: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^(?:(-\w), )?(--[\w-]+|\S+)( <\w+>)?").unwrap());
static NOTE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\[(default|env|alias|possible values)(?:es)?: (.*?)\]").unwrap());

struct Entry {
    is_command: bool,
    /// With its wrapped lines joined.
    text: String,
}

pub fn collect(binary: &str) -> Facts {
    let mut facts = Facts::new();
    visit(&folder_for(binary, ""), &[], &mut facts);
    facts
}

fn visit(folder: &Daemon, words: &[&str], facts: &mut Facts) {
    let help = folder.run(&[words, &["-h"]].concat()).out;
    let command = [&["hookweir"], words].concat().join(" ");
    for entry in entries(&help) {
        let parts = NAME.captures(&entry.text).unwrap();
        let name = &parts[2];
        if name == "help" {
            continue;
        }
        let takes_value = if parts.get(3).is_some() { " VALUE" } else { "" };
        facts.insert(format!("{command} {name}{takes_value}"));
        if let Some(short) = parts.get(1) {
            facts.insert(format!("{command} {name}: short {}", short.as_str()));
        }
        for note in NOTE.captures_iter(&entry.text) {
            for value in note[2].split(", ") {
                // The help shows a variable with its present value.
                let value = value.split('=').next().unwrap();
                facts.insert(format!("{command} {name}: {} {value}", &note[1]));
            }
        }
        if entry.is_command {
            visit(folder, &[words, &[name]].concat(), facts);
        }
    }
}

fn entries(help: &str) -> Vec<Entry> {
    let mut entries = Vec::<Entry>::new();
    let mut heading = "";
    for line in help.lines() {
        let text = line.trim_start();
        match line.len() - text.len() {
            0 => heading = line,
            2 | 6 => entries.push(Entry {
                is_command: heading == "Commands:",
                text: text.into(),
            }),
            _ => entries.last_mut().unwrap().text += &format!(" {text}"),
        }
    }
    entries
}
