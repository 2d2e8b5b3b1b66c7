//! Reads a destination that was given to the API. It has the rules and the error messages of one in
//! the config, but can name neither variables nor files.

use std::sync::Arc;

use serde_json::Value as Json;

use crate::config::{DestinationSpec, FromYaml, Mistakes, Name, SealError, read_remote};
use crate::destination::Destination;
use crate::source::{Source, check_signing, named_sources};

#[derive(Debug, thiserror::Error)]
pub enum DefinitionError {
    #[error("`name` takes {}", Name::SHAPE)]
    Name,
    #[error("its definition is no JSON object")]
    NoObject,
    #[error(transparent)]
    Settings(#[from] Mistakes),
    #[error(transparent)]
    Sealed(#[from] SealError),
}

/// Also gives the warnings. It is checked against those of the sources in its `subjects` that `find`
/// gives.
pub fn parse(
    name: &str,
    definition: &Json,
    subject_prefix: &str,
    find: impl Fn(&str) -> Option<Arc<Source>>,
) -> Result<(Destination, Vec<String>), DefinitionError> {
    let name = Name::new(name).ok_or(DefinitionError::Name)?;
    let members = definition.as_object().ok_or(DefinitionError::NoObject)?;
    Ok(read_remote(members, |node, reader| {
        let spec = DestinationSpec::read(node, reader)?;
        let destination = Destination::resolve(&spec, &name, subject_prefix, reader)?;
        let named = named_sources(&destination.subjects, subject_prefix);
        let sources: Vec<_> = named.filter_map(find).collect();
        check_signing(&destination, &spec.at, subject_prefix, &sources, reader);
        Some(destination)
    })?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::destination::Signing;

    fn error(name: &str, definition: &Json) -> String {
        let result = parse(name, definition, "webhooks", |_| None);
        result.err().unwrap().to_string()
    }

    #[test]
    fn a_url_and_a_secret_are_enough() {
        let definition = json!({ "url": "https://app.example/in", "secret": "whsec_a2V5" });
        let (destination, _) = parse("app", &definition, "webhooks", |_| None).unwrap();
        assert_eq!(destination.name, "app");
        assert!(matches!(destination.signing, Signing::StandardWebhooks { key } if key == b"key"));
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
