//! JSON Schemas for event bodies, from local files only.

use std::error::Error;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;

use jsonschema::{Retrieve, Uri, Validator};
use memchr::{memchr_iter, memchr2_iter};
use parking_lot::Mutex;
use serde_json::Value as Json;
use url::Url;

use crate::config::{Located, Reader, read_text};
use crate::event::type_matches;

const MAX_REASON_LENGTH: usize = 400;
// Validation builds a tree, which for tiny objects is a hundred times the size of their text.
const MAX_OBJECTS: usize = 100_000;
const MAX_VALUES: usize = 1_000_000;

pub struct Schema {
    /// The pattern of the event types that it is for.
    types: String,
    validator: Validator,
}

/// How much a [`Violation`] may tell of the body. It never holds a value.
#[derive(Clone, Copy)]
pub enum Detail {
    /// It names the keys that lead to the fault.
    WithKeys,
    /// It names only the schema's rule, since a key could be among what was redacted.
    RuleOnly,
}

#[derive(Debug, thiserror::Error)]
pub enum Violation {
    #[error("the body has too many values to validate")]
    TooManyValues,
    #[error("the body is not JSON")]
    NotJson,
    #[error("{0}")]
    Rule(String),
}

impl Schema {
    pub fn load(types: &str, file: &Located<PathBuf>, reader: &mut Reader) -> Option<Self> {
        let text = reader.file(&file.value, &file.at)?;
        let files = LocalFiles::default();
        let built = build_validator(&file.value, &text, files.clone());
        for path in files.retrieved.lock().iter() {
            reader.watch(path);
        }
        match built {
            Ok(validator) => Some(Self {
                types: types.into(),
                validator,
            }),
            Err(error) => {
                let path = file.value.display();
                reader.fail(
                    &file.at,
                    format!("{path} is not a usable JSON Schema: {error}"),
                )
            }
        }
    }

    pub fn applies_to(&self, kind: Option<&str>) -> bool {
        type_matches(&self.types, kind)
    }

    pub fn check(&self, body: &[u8], detail: Detail) -> Result<(), Violation> {
        // These counts include punctuation inside strings, so they can only be too high.
        if memchr_iter(b'{', body).count() > MAX_OBJECTS
            || memchr2_iter(b',', b'[', body).count() > MAX_VALUES
        {
            return Err(Violation::TooManyValues);
        }
        let json = serde_json::from_slice(body).map_err(|_| Violation::NotJson)?;
        let Err(error) = self.validator.validate(&json) else {
            return Ok(());
        };

        let reason = match detail {
            Detail::RuleOnly => {
                format!(
                    "the body fails the schema's rule {}",
                    error.evaluation_path()
                )
            }
            Detail::WithKeys => {
                let place = error.instance_path().to_string();
                let place = if place.is_empty() { "/" } else { &place };
                format!("{place}: {}", error.masked())
            }
        };
        Err(Violation::Rule(
            reason.chars().take(MAX_REASON_LENGTH).collect(),
        ))
    }
}

fn build_validator(
    file: &Path,
    text: &str,
    files: LocalFiles,
) -> Result<Validator, Box<dyn Error>> {
    let schema = serde_json::from_str(text)?;
    let base = path::absolute(file)
        .ok()
        .and_then(|file| Url::from_file_path(file).ok())
        .ok_or("its path is unusable")?;
    let options = jsonschema::options()
        .with_base_uri(base.to_string())
        .with_retriever(files);
    Ok(options.build(&schema)?)
}

/// Follows `$ref` to files, and notes their paths so that a change to one causes a reload.
#[derive(Clone, Default)]
struct LocalFiles {
    retrieved: Arc<Mutex<Vec<PathBuf>>>,
}

impl Retrieve for LocalFiles {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Json, Box<dyn Error + Send + Sync>> {
        let path = Url::parse(uri.as_str())
            .ok()
            .filter(|url| url.scheme() == "file")
            .and_then(|url| url.to_file_path().ok())
            .ok_or("only local files are read; save a copy and refer to it")?;
        self.retrieved.lock().push(path.clone());
        Ok(serde_json::from_str(&read_text(&path)?)?)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_violation_holds_no_value_and_keys_only_where_allowed() {
        let rule = json!({ "additionalProperties": { "maxLength": 1 } });
        let schema = Schema {
            types: "*".into(),
            validator: jsonschema::validator_for(&rule).unwrap(),
        };
        let reason = |detail| {
            schema
                .check(br#"{"jo":"private"}"#, detail)
                .unwrap_err()
                .to_string()
        };

        let with_keys = reason(Detail::WithKeys);
        assert!(with_keys.starts_with("/jo: "), "{with_keys}");
        assert!(!with_keys.contains("private"), "{with_keys}");
        assert_eq!(
            reason(Detail::RuleOnly),
            "the body fails the schema's rule /additionalProperties/maxLength"
        );
    }
}
