//! Reads JSON that was given to the API with the config's own reader. It then has the rules and the
//! messages of the config file, but can name neither variables nor files.

use serde_json::{Map, Value as Json};

use super::{Node, Problems, Reader};

/// The reader wants a file's name for its messages.
const FILE: &str = "request";
/// Their values are compared as text.
const EXACT_KEYS: [&str; 2] = ["secret", "settings"];

#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.join("; "))]
pub struct Mistakes(pub Vec<String>);

/// Gives the value and the warnings about it.
pub fn read_remote<T>(
    members: &Map<String, Json>,
    read: impl FnOnce(&Node, &mut Reader) -> Option<T>,
) -> Result<(T, Vec<String>), Mistakes> {
    let is_rounded = |key: &&str| members.get(*key).is_some_and(has_rounded_number);
    if let Some(key) = EXACT_KEYS.into_iter().find(is_rounded) {
        let message = format!("{key}: such a number loses digits in JSON; write it as a string");
        return Err(Mistakes(vec![message]));
    }
    let mut reader = Reader {
        remote: true,
        ..Reader::default()
    };
    // With a line for each member, the place of a mistake tells its key.
    let lines: Vec<_> = members
        .iter()
        .map(|(key, value)| format!("\n{}: {value}", Json::from(key.as_str())))
        .collect();
    let text = as_yaml(&format!("{{{}}}", lines.join(",")));
    let value = Node::parse(FILE, &text, false, &mut reader.problems)
        .and_then(|node| read(&node, &mut reader));
    match value {
        Some(value) if reader.problems.count() == 0 => {
            Ok((value, messages(&reader.warnings, members)))
        }
        _ => Err(Mistakes(messages(&reader.problems, members))),
    }
}

fn has_rounded_number(value: &Json) -> bool {
    match value {
        Json::Array(items) => items.iter().any(has_rounded_number),
        Json::Object(members) => members.values().any(has_rounded_number),
        scalar => scalar.is_f64(),
    }
}

/// JSON is YAML, but for some characters that only JSON takes without an escape.
fn as_yaml(json: &str) -> String {
    let mut yaml = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\u{7F}'..='\u{9F}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}' => {
                yaml.push_str(&format!("\\u{:04x}", u32::from(c)));
            }
            _ => yaml.push(c),
        }
    }
    yaml
}

fn messages(problems: &Problems, members: &Map<String, Json>) -> Vec<String> {
    let mut messages = Vec::new();
    for (at, message) in problems.sorted() {
        let key = at.line.checked_sub(2).and_then(|at| members.keys().nth(at));
        messages.push(match key {
            _ if *at.file != *FILE => format!("{at}: {message}"),
            // A mistyped key is quoted in its message, as far as it is no secret.
            Some(key) if is_word(key) && !message.contains(&format!("`{key}`")) => {
                format!("`{key}`: {message}")
            }
            _ => message.into(),
        });
    }
    messages
}

fn is_word(key: &str) -> bool {
    key.chars().all(|c| c.is_ascii_lowercase() || c == '_')
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::json;

    use super::*;
    use crate::config::{FromYaml, Table};

    fn read<T: FromYaml>(json: Json) -> Result<Table<T>, Mistakes> {
        read_remote(json.as_object().unwrap(), Table::read).map(|(table, _)| table)
    }

    #[test]
    fn a_mistake_names_its_key() {
        let mistakes = read::<Duration>(json!({ "a": "1s", "b": "soon", "c": "" }));
        let Mistakes(lines) = mistakes.err().unwrap();
        assert!(
            lines[0].starts_with("`b`: `soon` is not a duration"),
            "{lines:?}"
        );
        assert!(lines[1].starts_with("`c`: "), "{lines:?}");
    }

    #[test]
    fn any_text_arrives_as_it_was_given() {
        for text in [
            "${HOME}",
            "null",
            " a\r\n\t#b: ",
            "\u{0}\u{7f}\u{85}\u{2028}\u{feff}\u{ffff}😀",
        ] {
            let table = read::<String>(json!({ "a": text })).unwrap();
            assert_eq!(table.get("a").unwrap(), text);
        }
    }
}
