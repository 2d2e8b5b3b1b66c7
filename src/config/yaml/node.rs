//! YAML as a tree that keeps line numbers.
//!
//! Every scalar stays text, so `012345`, `no` and `1e3` mean what they say.

use super::{At, Problems, parser};

#[derive(Clone, Debug)]
pub struct Node {
    pub at: At,
    pub value: Value,
    /// Whether `${VAR}` is expanded in it. That is so in the config file, and not in provider files.
    pub expands: bool,
    /// Whether it is a scalar that is written, and without quotes. In JSON it may then be a number.
    pub is_plain: bool,
}

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Text(String),
    List(Vec<Node>),
    /// The keys are unique, and in the order written.
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    /// The place of the key.
    pub at: At,
    pub node: Node,
}

impl Node {
    pub fn new(at: &At, value: Value) -> Self {
        Self {
            at: at.clone(),
            value,
            expands: false,
            is_plain: false,
        }
    }

    /// A scalar that stands in no file, such as a default.
    pub fn text(at: &At, text: &str) -> Self {
        Self::new(at, Value::Text(text.into()))
    }

    /// Parses the one document in `text`. Messages call it `file`.
    pub fn parse(file: &str, text: &str, expands: bool, problems: &mut Problems) -> Option<Self> {
        parser::parse(file, text, expands, problems)
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// The entries of a map. Anything else has none.
    pub fn entries(&self) -> &[Entry] {
        match &self.value {
            Value::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        let entry = self.entries().iter().find(|entry| entry.key == key)?;
        Some(&entry.node)
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Self> {
        let Value::Map(entries) = &mut self.value else {
            return None;
        };
        let entry = entries.iter_mut().find(|entry| entry.key == key)?;
        Some(&mut entry.node)
    }

    pub fn remove(&mut self, keys: &[&str]) {
        if let Value::Map(entries) = &mut self.value {
            entries.retain(|entry| !keys.contains(&entry.key.as_str()));
        }
    }

    /// Lays `self` over `base`: maps merge, a null removes its key, and anything else replaces.
    pub fn over(&self, base: &Self) -> Self {
        let (Value::Map(own), Value::Map(inherited)) = (&self.value, &base.value) else {
            return self.clone();
        };
        let mut merged: Vec<_> = inherited
            .iter()
            .filter(|entry| self.get(&entry.key).is_none())
            .cloned()
            .collect();
        for entry in own.iter().filter(|entry| !entry.node.is_null()) {
            let node = match base.get(&entry.key) {
                Some(old) => entry.node.over(old),
                None => entry.node.clone(),
            };
            merged.push(Entry {
                key: entry.key.clone(),
                at: entry.at.clone(),
                node,
            });
        }
        Self {
            at: self.at.clone(),
            value: Value::Map(merged),
            expands: self.expands,
            is_plain: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::config::testing::{flow, node};

    #[test]
    fn maps_merge_lists_replace_and_null_removes() {
        let base = node("{ map: { a: 1, b: 2 }, list: [1, 2], gone: 1, kept: 1 }");
        let own = node("{ map: { b: 3 }, list: [3], gone: null }");
        assert_eq!(
            flow(&own.over(&base)),
            "{kept: 1, map: {a: 1, b: 3}, list: [3]}"
        );
    }
}
