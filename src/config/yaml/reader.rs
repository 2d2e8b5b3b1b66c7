//! What one load has read and found wrong, and the expansion of variables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::config::{
    At, DevSecrets, Fingerprint, Node, Problems, Secret, Value, files, fingerprint,
};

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
    pub settings: BTreeMap<String, Option<Secret>>,
    pub dev: Option<DevSecrets>,
    /// Set for text from the admin API, which must not be able to read this machine's files.
    pub remote: bool,
}

impl Reader {
    pub fn finish(&self) -> Result<(), Problems> {
        if self.problems.count() == 0 {
            Ok(())
        } else {
            Err(self.problems.clone())
        }
    }

    pub fn watch(&mut self, path: &Path) {
        self.watched
            .entry(path.into())
            .or_insert_with(|| fingerprint(path));
    }

    pub fn file(&mut self, path: &Path, at: &At) -> Option<String> {
        if self.remote {
            return self
                .problems
                .add(at, "files cannot be named here; give the value itself");
        }
        self.watch(path);
        files::read_text(path).map_or_else(
            |why| {
                self.problems
                    .add(at, format!("cannot read {}: {why}", path.display()))
            },
            Some,
        )
    }

    /// A scalar as written.
    pub fn literal<'a>(&mut self, node: &'a Node) -> Option<&'a str> {
        match &node.value {
            Value::Text(text) => Some(text),
            Value::Null => self
                .problems
                .add(&node.at, "the value is empty; fill it in or remove the key"),
            Value::List(_) => self
                .problems
                .add(&node.at, "expected one value, not a list"),
            Value::Map(_) => self.problems.add(
                &node.at,
                "expected text, not a map; text that starts with `{` needs quotes",
            ),
        }
    }

    /// A scalar with its variables expanded.
    pub fn text(&mut self, node: &Node) -> Option<String> {
        let text = self.literal(node)?;
        if !node.expands {
            return Some(text.into());
        }
        expand(text, |name| std::env::var(name).ok())
            .map_or_else(|why| self.problems.add(&node.at, why), Some)
    }

    /// A scalar that `parse` makes sense of, after variables and settings are filled in.
    pub fn parse<T>(
        &mut self,
        node: &Node,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let mut text = self.text(node)?;
        for (name, value) in &self.settings {
            text = text.replace(
                &format!("{{settings.{name}}}"),
                value.as_ref().map_or("", Secret::expose),
            );
        }
        parse(&text).map_or_else(|why| self.problems.add(&node.at, why), Some)
    }

    /// Runs `read`, and gives nothing if it met a mistake: checks on half-read values would only add noise.
    pub fn cleanly<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.problems.count();
        read(self).filter(|_| self.problems.count() == before)
    }
}

/// Replaces each `${NAME}`, once. `$${` stands for a literal `${`.
pub(in crate::config) fn expand(
    mut text: &str,
    mut lookup: impl FnMut(&str) -> Option<String>,
) -> Result<String, String> {
    let mut out = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            out.extend([before, "${"]);
            text = after;
            continue;
        }
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        let (name, rest) = after
            .split_once('}')
            .filter(|(name, _)| is_name(name))
            .ok_or("`${` must start a variable such as ${NAME}; write `$${` for the text itself")?;
        let value =
            lookup(name).ok_or_else(|| format!("the variable {name} is not set; export it"))?;
        out.extend([before, &value]);
        text = rest;
    }
    Ok(out + text)
}
