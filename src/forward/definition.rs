//! Reads a destination that was given to the API. It has the rules and the error messages of one in
//! the config, but can name neither variables nor files.

use serde_json::Value as Json;

use crate::config::{Destination, DestinationSpec, FromYaml, Name, Node, Reader};

/// The config's reader wants a file name for its messages.
const FILE: &str = "destination";

#[derive(Debug, thiserror::Error)]
pub enum DefinitionError {
    #[error("`name` takes up to 64 letters, digits, `-` and `_`")]
    Name,
    #[error("{}", .0.join("; "))]
    Settings(Vec<String>),
}

pub fn parse(
    name: &str,
    definition: &Json,
    subject_prefix: &str,
) -> Result<Destination, DefinitionError> {
    let name = Name::new(name).ok_or(DefinitionError::Name)?;
    let mut reader = Reader {
        remote: true,
        ..Reader::default()
    };
    let destination = Node::parse(FILE, &definition.to_string(), false, &mut reader.problems)
        .and_then(|node| DestinationSpec::read(&node, &mut reader))
        .and_then(|spec| spec.resolve(&name, subject_prefix, &mut reader));
    if let Some(destination) = destination
        && reader.finish().is_ok()
    {
        return Ok(destination);
    }

    // The definition is one line of JSON, so a mistake's place would tell the caller nothing.
    let place = format!("{FILE}:1: ");
    let problems = reader.problems.lines();
    let problems = problems.iter().map(|line| line.replace(&place, ""));
    Err(DefinitionError::Settings(problems.collect()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn error(name: &str, definition: &Json) -> String {
        let result = parse(name, definition, "webhooks");
        result.err().unwrap().to_string()
    }

    #[test]
    fn a_url_and_a_secret_are_enough() {
        let definition = json!({ "url": "https://app.example/in", "secret": "whsec_a2V5" });
        let destination = parse("app", &definition, "webhooks").unwrap();
        assert_eq!(destination.name, "app");
        assert_eq!(destination.key, b"key");
        assert_eq!(destination.retry.attempts, 10);
        assert!(error("a.b", &definition).starts_with("`name` takes"));
    }

    #[test]
    fn all_mistakes_are_told_without_a_place() {
        let text = error("app", &json!({ "url": "ftp://app.example", "secret": "?" }));
        assert!(text.starts_with("`secret` must be"), "{text}");
        assert!(text.contains("; `url` must be"), "{text}");
    }
}
