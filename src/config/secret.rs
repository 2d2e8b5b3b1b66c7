//! Secrets: where they come from, and a type that cannot be printed by accident.

use std::path::PathBuf;
use std::{env, fmt};

use base64::Engine;
use base64::alphabet::Alphabet;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::yaml::expand;
use super::{At, Definitions, FromYaml, Node, Reader, Value, section, stand_ins};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares digests, so that the time taken tells neither the content nor the length.
    pub fn matches(&self, candidate: &[u8]) -> bool {
        Sha256::digest(&self.0)
            .as_slice()
            .ct_eq(&Sha256::digest(candidate))
            .into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

/// Some senders make a key of random characters, whose last one has spare bits that no encoder
/// would set. Their own libraries ignore those bits, and the padding.
pub fn decode_base64_key(text: &str, alphabet: &Alphabet) -> Option<Vec<u8>> {
    let lenient = NO_PAD.with_decode_allow_trailing_bits(true);
    let engine = GeneralPurpose::new(alphabet, lenient);
    engine.decode(text.trim_end_matches('=')).ok()
}

section! {
    struct SecretFile {
        /// A file that holds the secret. Whitespace around it is dropped.
        file: PathBuf,
    }
}

/// A secret not yet looked up, so that a command needs only the secrets that it uses.
#[derive(Clone)]
pub struct SecretRef {
    pub at: At,
    origin: Origin,
}

#[derive(Clone)]
enum Origin {
    Literal(Secret),
    /// Text in which `${NAME}` is still to be expanded.
    WithVariables(Secret),
    File(PathBuf),
}

impl SecretRef {
    pub fn resolve(&self, reader: &mut Reader) -> Option<Secret> {
        self.resolve_or(reader, || None)
    }

    /// In development, `invent` makes the value of an unset variable.
    pub fn resolve_or(
        &self,
        reader: &mut Reader,
        invent: impl Fn() -> Option<String>,
    ) -> Option<Secret> {
        Some(self.look_up(reader, invent)?.secret)
    }

    /// As [`Self::resolve_or`], for a secret that keeps strangers out.
    pub fn resolve_credential(
        &self,
        reader: &mut Reader,
        invent: impl Fn() -> Option<String>,
    ) -> Option<Secret> {
        let found = self.look_up(reader, invent)?;
        let text = found.secret.expose();
        // Anybody could guess this text, and no provider gives it out as a secret.
        if reader.remote && text.starts_with("${") && text.ends_with('}') {
            return reader.fail(
                &self.at,
                "variables cannot be named here; give the value itself",
            );
        }
        if let Some(name) = found.defaulted {
            let message = format!(
                "the variable {name} is not set, so its default is the secret; \
                 outside development, set it"
            );
            reader.warn(&self.at, message);
        }
        Some(found.secret)
    }

    fn look_up(&self, reader: &mut Reader, invent: impl Fn() -> Option<String>) -> Option<Found> {
        let mut has_empty_variable = false;
        let mut defaulted = None;
        let text = match &self.origin {
            Origin::Literal(text) => text.expose().into(),
            Origin::File(path) => reader.file(path, &self.at)?.trim().into(),
            Origin::WithVariables(text) => {
                let expanded = expand(text.expose(), |variable| {
                    let set = reader.variable(variable.name);
                    let default = variable.default_for(set.as_deref());
                    if default.is_some() {
                        defaulted = Some(variable.name.to_owned());
                    }
                    let invented = || reader.dev.as_mut()?.get(variable.name, &invent);
                    let value = default.or(set).or_else(invented)?;
                    has_empty_variable |= value.trim().is_empty();
                    Some(value)
                });
                reader.ok_or_note(&self.at, expanded)?
            }
        };
        // What stands around an empty variable, such as `user:`, is a secret that anybody can guess.
        if has_empty_variable || text.trim().is_empty() {
            let message = "this value is empty, or a variable in it is; \
                           fill it in, or check its variable or file";
            return reader.fail(&self.at, message);
        }
        if let Some(warning) = stand_ins::warning_about(&text, reader.remote) {
            reader.warn(&self.at, warning);
        }
        Some(Found {
            secret: Secret(text),
            defaulted,
        })
    }
}

struct Found {
    secret: Secret,
    /// A variable in it whose default was used.
    defaulted: Option<String>,
}

impl FromYaml for SecretRef {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let origin = match &node.value {
            Value::Null => Origin::Literal(Secret::new("")),
            Value::Map(entries) => {
                // An unknown key is not named here, since it may be the secret.
                if entries.iter().any(|entry| entry.key != "file") {
                    let message = "write it as text, as \"${NAME}\" or as { file: PATH }";
                    return reader.fail(&node.at, message);
                }
                Origin::File(SecretFile::read(node, reader)?.file)
            }
            Value::Text(text) if node.expands => {
                if is_mistyped_reference(text) {
                    let message = "this very text would be the secret; write a variable as \
                                   ${NAME}, and { file: PATH } without quotes";
                    return reader.fail(&node.at, message);
                }
                Origin::WithVariables(Secret::new(text))
            }
            Value::Text(_) | Value::List(_) => Origin::Literal(Secret::new(reader.literal(node)?)),
        };
        Some(Self {
            at: node.at.clone(),
            origin,
        })
    }

    fn schema(definitions: &mut Definitions) -> Json {
        json!({ "anyOf": [String::schema(definitions), SecretFile::schema(definitions)] })
    }
}

/// Whether `text` is `$NAME` without its braces, or `{ file: PATH }` in quotes.
fn is_mistyped_reference(text: &str) -> bool {
    if let Some(name) = text.strip_prefix('$') {
        return is_likely_variable(name);
    }
    text.strip_prefix('{')
        .is_some_and(|rest| rest.trim_start().starts_with("file:"))
}

/// `$NAME` could also be a real secret, so the name must be telling or the variable must exist.
fn is_likely_variable(name: &str) -> bool {
    let is_upper_case = name
        .bytes()
        .all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_');
    let is_telling = ["SECRET", "TOKEN", "KEY", "PASS"]
        .iter()
        .any(|word| name.contains(word));
    is_upper_case && (is_telling || env::var_os(name).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_not_printed() {
        assert_eq!(format!("{:?}", Secret::new("hunter2")), "Secret");
    }

    #[test]
    fn a_reference_with_wrong_punctuation_is_not_taken_for_a_secret() {
        assert!(is_mistyped_reference("$ACME_SECRET"));
        assert!(is_mistyped_reference("{ file: secrets/acme }"));
        assert!(!is_mistyped_reference("${ACME_SECRET}"));
        assert!(!is_mistyped_reference("$Q7XW2Z9"));
        assert!(!is_mistyped_reference("$mySECRET"));
    }
}
