//! What one load has read and found wrong.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::{At, FromYaml, Node, Problems, Value, expand};
use crate::config::env_file::{self, Variables};
use crate::config::{DevSecrets, Fingerprint, Secret, fingerprint, read_text};

/// A provider's settings by name.
pub type SettingValues = BTreeMap<String, SettingValue>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SettingValue {
    /// An optional setting that was not given has none.
    pub text: Option<Secret>,
    pub slot: Slot,
}

/// How a template refers to a setting. It holds no value, so that sources can share the template.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Slot {
    /// The place among a source's values. `None` for an optional setting that was not given.
    pub index: Option<usize>,
    /// Unless its provider says so, a setting is taken for a password.
    pub is_public: bool,
}

impl SettingValue {
    pub fn or_empty(&self) -> &str {
        self.text.as_ref().map_or("", Secret::expose)
    }
}

/// The state of one load.
#[derive(Default)]
pub struct Reader {
    pub problems: Problems,
    pub warnings: Problems,
    /// Where relative paths start.
    pub base: PathBuf,
    /// Every path that the result depends on, as it was just before it was read.
    pub watched: BTreeMap<PathBuf, Fingerprint>,
    /// The values of `{settings.…}` while a provider is read.
    pub settings: SettingValues,
    /// The settings that are lists. See [`Reader::read_for_each_value`].
    pub list_settings: BTreeMap<String, Vec<SettingValue>>,
    /// Whether the text of a setting has become part of what was read, as of a URL.
    pub has_pasted_setting: bool,
    pub dev: Option<DevSecrets>,
    /// What `.env` holds, once it has been needed.
    pub env_file: Option<Variables>,
    /// Set for text from the admin API, which must not be able to read this machine's files.
    pub remote: bool,
}

impl Reader {
    /// Notes a mistake, which fails the load.
    pub fn note(&mut self, at: &At, message: impl Into<String>) {
        self.problems.note(at, message);
    }

    /// Notes a mistake and returns `None`, for a caller that gives up on its value.
    pub fn fail<T>(&mut self, at: &At, message: impl Into<String>) -> Option<T> {
        self.note(at, message);
        None
    }

    /// Like [`Result::ok`], but the error is noted as a mistake.
    pub fn ok_or_note<T>(&mut self, at: &At, result: Result<T, impl Display>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => self.fail(at, error.to_string()),
        }
    }

    pub fn warn(&mut self, at: &At, message: impl Into<String>) {
        self.warnings.note(at, message);
    }

    /// Runs `read`, and discards its value if it noted a mistake. Checks on a half-read value would
    /// only add noise.
    pub fn cleanly<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let count_before = self.problems.count();
        let value = read(self)?;
        (self.problems.count() == count_before).then_some(value)
    }

    pub fn finish(&self) -> Result<(), Problems> {
        if self.problems.count() == 0 {
            Ok(())
        } else {
            Err(self.problems.clone())
        }
    }

    /// Makes a change to `path` a reason to reload.
    pub fn watch(&mut self, path: &Path) {
        self.watched
            .entry(path.into())
            .or_insert_with(|| fingerprint(path));
    }

    /// Reads and watches a text file that is named at `at`.
    pub fn file(&mut self, path: &Path, at: &At) -> Option<String> {
        if self.remote {
            return self.fail(at, "files cannot be named here; give the value itself");
        }
        self.watch(path);
        match read_text(path) {
            Ok(text) => Some(text),
            Err(why) => self.fail(at, format!("cannot read {}: {why}", path.display())),
        }
    }

    /// A variable of the environment, or else of the file `.env` beside the config.
    pub fn variable(&mut self, name: &str) -> Option<String> {
        if let Ok(value) = std::env::var(name) {
            return Some(value);
        }
        if self.env_file.is_none() {
            let path = self.base.join(".env");
            self.watch(&path);
            self.env_file = Some(env_file::read(&path, &mut self.warnings));
        }
        self.env_file.as_ref()?.get(name).cloned()
    }

    /// A scalar as written.
    pub fn literal<'a>(&mut self, node: &'a Node) -> Option<&'a str> {
        let message = match &node.value {
            Value::Text(text) => return Some(text),
            Value::Null => "the value is empty; fill it in or remove the key",
            Value::List(_) => "expected one value, not a list",
            Value::Map(_) => "expected text, not a map; text that starts with `{` needs quotes",
        };
        self.fail(&node.at, message)
    }

    /// A scalar with its variables expanded.
    pub fn text(&mut self, node: &Node) -> Option<String> {
        let text = self.literal(node)?;
        if !node.expands {
            return Some(text.into());
        }
        let expanded = expand(text, |variable| {
            variable.or_default(self.variable(variable.name))
        });
        self.ok_or_note(&node.at, expanded)
    }

    /// A scalar that `parse` makes sense of, after variables and settings are filled in.
    pub fn parse<T>(
        &mut self,
        node: &Node,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let text = self.text_without_lists(node)?;
        let text = self.paste_settings(text, "");
        self.ok_or_note(&node.at, parse(&text))
    }

    /// Replaces each `{settings.NAME}` that follows `lead` with the setting's text.
    pub fn paste_settings(&mut self, mut text: String, lead: &str) -> String {
        for (name, value) in &self.settings {
            let named = format!("{lead}{{settings.{name}}}");
            if text.contains(&named) {
                text = text.replace(&named, &format!("{lead}{}", value.or_empty()));
                self.has_pasted_setting = true;
            }
        }
        text
    }

    /// As [`Self::text`], for a place that takes one value.
    pub fn text_without_lists(&mut self, node: &Node) -> Option<String> {
        if let Some(name) = self.list_named_in(node) {
            let message = format!(
                "the setting `{name}` is a list; use it where a list can stand, such as `in`"
            );
            return self.fail(&node.at, message);
        }
        self.text(node)
    }

    /// Reads one item of a list. An item that names a list setting stands for one item for each of
    /// that setting's values.
    pub fn read_for_each_value<T: FromYaml>(&mut self, node: &Node) -> Vec<Option<T>> {
        let Some(name) = self.list_named_in(node) else {
            return vec![T::read(node, self)];
        };
        let values = self.list_settings.get(&name).cloned().unwrap_or_default();
        let mut items = Vec::new();
        for value in values {
            self.settings.insert(name.clone(), value);
            items.push(T::read(node, self));
        }
        self.settings.remove(&name);
        items
    }

    /// The first list setting that a scalar names, besides one that is being gone through.
    fn list_named_in(&self, node: &Node) -> Option<String> {
        let Value::Text(text) = &node.value else {
            return None;
        };
        if self.list_settings.is_empty() {
            return None;
        }
        text.split("{settings.")
            .skip(1)
            .filter_map(|rest| rest.split(['}', '|', '?']).next())
            .map(str::trim)
            .find(|&name| {
                self.list_settings.contains_key(name) && !self.settings.contains_key(name)
            })
            .map(String::from)
    }
}
