//! The shapes that can surround any value: lists, maps, `none` and a place in the file.

use std::ops::Deref;

use serde_json::{Value as Json, json};

use super::{At, Definitions, FromYaml, Node, Reader, Value};

/// One value or a list of them. Faulty items are reported and left out.
#[derive(Clone)]
pub struct Many<T>(pub Vec<T>);

impl<T> Deref for Many<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'a, T> IntoIterator for &'a Many<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl<T: FromYaml> FromYaml for Many<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let mut values: Vec<T> = match &node.value {
            Value::List(items) => items
                .iter()
                .flat_map(|item| reader.read_for_each_value(item))
                .flatten()
                .collect(),
            _ => {
                let values = reader.read_for_each_value(node).into_iter();
                values.collect::<Option<_>>()?
            }
        };
        // Most lists have one item, and every source keeps dozens of them.
        values.shrink_to_fit();
        Some(Self(values))
    }

    fn schema(definitions: &mut Definitions) -> Json {
        let item = T::schema(definitions);
        json!({ "anyOf": [item, { "type": "array", "items": item }] })
    }

    fn absent() -> Option<Self> {
        Some(Self(Vec::new()))
    }
}

/// A map whose keys the user chooses, in the order written. Faulty entries are reported and left
/// out.
#[derive(Clone)]
pub struct Table<T, K = String>(pub Vec<(K, T)>);

impl<T, K> Table<T, K> {
    pub fn iter(&self) -> impl Iterator<Item = &(K, T)> {
        self.0.iter()
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.iter().map(|(_, value)| value)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Table<T> {
    pub fn get(&self, key: &str) -> Option<&T> {
        self.iter()
            .find(|(own, _)| own == key)
            .map(|(_, value)| value)
    }
}

impl<T, K> Default for Table<T, K> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: FromYaml, K: FromYaml> FromYaml for Table<T, K> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        match node.value {
            Value::Map(_) | Value::Null => {}
            Value::Text(_) => return reader.fail(&node.at, "expected `name: value` lines here"),
            Value::List(_) => {
                return reader.fail(&node.at, "expected `name: value` lines here, without `-`");
            }
        }
        let mut entries = Vec::new();
        for entry in node.entries() {
            // The value is read even under a faulty key, so that both are reported.
            let key = K::read(&Node::text(&entry.at, &entry.key), reader);
            let value = T::read(&entry.node, reader);
            if let (Some(key), Some(value)) = (key, value) {
                entries.push((key, value));
            }
        }
        Some(Self(entries))
    }

    fn schema(definitions: &mut Definitions) -> Json {
        json!({
            "type": "object",
            "additionalProperties": { "anyOf": [T::schema(definitions), { "type": "null" }] },
        })
    }

    fn absent() -> Option<Self> {
        Some(Self::default())
    }
}

/// A value, or the word `none`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct OrNone<T>(pub Option<T>);

impl<T: FromYaml> FromYaml for OrNone<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        if matches!(node.value, Value::Text(_)) {
            match String::read(node, reader)?.trim() {
                "none" => return Some(Self(None)),
                "false" | "off" | "no" | "0" => {
                    return reader.fail(&node.at, "to switch this off, write `none`");
                }
                _ => {}
            }
        }
        T::read(node, reader).map(|value| Self(Some(value)))
    }

    fn schema(definitions: &mut Definitions) -> Json {
        json!({ "anyOf": [{ "const": "none" }, T::schema(definitions)] })
    }

    fn absent() -> Option<Self> {
        T::absent().map(|value| Self(Some(value)))
    }
}

/// A value with its place, for checks that come later.
#[derive(Clone)]
pub struct Located<T> {
    pub at: At,
    pub value: T,
}

impl<T: FromYaml> FromYaml for Located<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        Some(Self {
            at: node.at.clone(),
            value: T::read(node, reader)?,
        })
    }

    fn schema(definitions: &mut Definitions) -> Json {
        T::schema(definitions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{problems, read};

    #[test]
    fn one_value_reads_as_a_list_of_one() {
        assert_eq!(read::<Many<u16>>("1").0, [1]);
        assert_eq!(read::<Many<u16>>("[1, 2]").0, [1, 2]);
    }

    #[test]
    fn a_table_keeps_the_order_of_the_file() {
        let table: Table<u16> = read("z: 1\na: 2");
        assert_eq!(table.0, [("z".into(), 1), ("a".into(), 2)]);
    }

    #[test]
    fn a_faulty_key_does_not_hide_a_faulty_value() {
        assert_eq!(
            problems::<Table<bool, u16>>("x: y"),
            [
                "f:1: `x` is not a number up to 65535",
                "f:1: `y` is not `true` or `false`"
            ]
        );
    }

    #[test]
    fn the_word_none_switches_a_value_off() {
        assert_eq!(read::<OrNone<u16>>("none").0, None);
        assert_eq!(read::<OrNone<u16>>("7").0, Some(7));
    }
}
