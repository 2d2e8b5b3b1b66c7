//! Secrets: where they come from, and a type that cannot be printed by accident.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{env, fmt};

use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::yaml::reader::expand;
use super::{At, Definitions, FromYaml, Node, Reader, Value, section};

#[derive(Clone, PartialEq)]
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
    Text { text: Secret, expands: bool },
    File(PathBuf),
}

impl FromYaml for SecretRef {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let origin = match &node.value {
            // An unknown key is not named here, since it may be the secret.
            Value::Map(entries) if entries.iter().any(|entry| entry.key != "file") => {
                return reader.problems.add(
                    &node.at,
                    "write it as text, as \"${NAME}\" or as { file: PATH }",
                );
            }
            Value::Text(text) if node.expands && is_mistyped_reference(text) => {
                return reader.problems.add(
                    &node.at,
                    "this very text would be the secret; write a variable as ${NAME}, and { file: PATH } without quotes",
                );
            }
            Value::Map(_) => Origin::File(SecretFile::read(node, reader)?.file),
            Value::Null => Origin::Text {
                text: Secret::new(""),
                expands: false,
            },
            _ => Origin::Text {
                text: Secret::new(reader.literal(node)?),
                expands: node.expands,
            },
        };
        Some(Self {
            at: node.at.clone(),
            origin,
        })
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "anyOf": [String::schema(all), SecretFile::schema(all)] })
    }
}

/// `$NAME` is also a possible secret, so it counts only if the name is telling or the variable exists.
fn is_mistyped_reference(text: &str) -> bool {
    let is_variable = |name: &str| {
        name.bytes()
            .all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_')
            && (["SECRET", "TOKEN", "KEY", "PASS"]
                .iter()
                .any(|word| name.contains(word))
                || env::var_os(name).is_some())
    };
    text.strip_prefix('$').is_some_and(is_variable)
        || text
            .strip_prefix('{')
            .is_some_and(|rest| rest.trim_start().starts_with("file:"))
}

impl SecretRef {
    pub fn resolve(&self, reader: &mut Reader) -> Option<Secret> {
        self.resolve_or(reader, &|| None)
    }

    /// In development, `invent` makes the value of an unset variable.
    pub fn resolve_or(
        &self,
        reader: &mut Reader,
        invent: &dyn Fn() -> Option<String>,
    ) -> Option<Secret> {
        let text = match &self.origin {
            Origin::File(path) => reader.file(path, &self.at)?.trim().into(),
            Origin::Text {
                text,
                expands: false,
            } => text.expose().into(),
            Origin::Text { text, .. } => {
                // What stands around an empty variable, such as `user:`, would be a secret that anybody can guess.
                let mut has_gap = false;
                let expanded = expand(text.expose(), |name| {
                    let value = env::var(name)
                        .ok()
                        .or_else(|| reader.dev.as_mut()?.get(name, invent));
                    value.inspect(|value| has_gap |= value.trim().is_empty())
                });
                let text = expanded.map_or_else(|why| reader.problems.add(&self.at, why), Some)?;
                if has_gap { String::new() } else { text }
            }
        };
        if text.trim().is_empty() {
            return reader.problems.add(
                &self.at,
                "this value is empty, or a variable in it is; fill it in, or check its variable or file",
            );
        }
        Some(Secret(text))
    }
}

/// Random stand-ins for unset variables, kept so that `send` signs with what `serve --dev` verifies.
pub struct DevSecrets {
    path: PathBuf,
    values: BTreeMap<String, String>,
    inventing: bool,
    changed: bool,
}

impl DevSecrets {
    pub fn open(data_dir: &Path, inventing: bool) -> Self {
        let path = data_dir.join("dev-secrets.json");
        let values = fs::read(&path)
            .ok()
            .and_then(|text| serde_json::from_slice(&text).ok())
            .unwrap_or_default();
        Self {
            path,
            values,
            inventing,
            changed: false,
        }
    }

    fn get(&mut self, name: &str, invent: &dyn Fn() -> Option<String>) -> Option<String> {
        if self.inventing && !self.values.contains_key(name) {
            self.values.insert(name.into(), invent()?);
            self.changed = true;
        }
        self.values.get(name).cloned()
    }

    pub fn save(&self) -> io::Result<()> {
        let Some(dir) = self.path.parent().filter(|_| self.changed) else {
            return Ok(());
        };
        DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
        let mut file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&self.path)?;
        file.write_all(&serde_json::to_vec_pretty(&self.values)?)
    }
}

/// 64 hex digits, which are also valid base64.
pub fn random_hex() -> Option<String> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).ok()?;
    Some(hex::encode(bytes))
}
