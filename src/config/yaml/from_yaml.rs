//! From the YAML tree to types. Each type also describes itself as JSON Schema, so the two cannot drift apart.

use std::ops::Deref;

use serde_json::{Map, Value as Json, json};

use crate::config::{At, Node, Reader, Value};

pub type Definitions = Map<String, Json>;

pub trait FromYaml: Sized {
    /// Gives `None` only after noting a problem.
    fn read(node: &Node, reader: &mut Reader) -> Option<Self>;

    fn schema(_: &mut Definitions) -> Json {
        json!({ "type": ["string", "number", "boolean"] })
    }

    /// The value when its key is left out, if it may be.
    fn absent() -> Option<Self> {
        None
    }
}

/// A whole schema document. `root` gives the schema of the top level.
pub fn json_schema(title: &str, root: impl FnOnce(&mut Definitions) -> Json) -> Json {
    let mut definitions = Map::new();
    let root = root(&mut definitions);
    json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": title, "allOf": [root], "definitions": definitions })
}

impl<T: FromYaml> FromYaml for Option<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        T::read(node, reader).map(Some)
    }

    fn schema(all: &mut Definitions) -> Json {
        T::schema(all)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }
}

/// A part that a later stage reads.
impl FromYaml for Node {
    fn read(node: &Node, _: &mut Reader) -> Option<Self> {
        Some(node.clone())
    }

    fn schema(_: &mut Definitions) -> Json {
        json!({})
    }
}

/// One value or a list of them.
#[derive(Clone)]
pub struct Many<T>(pub Vec<T>);

impl<T> Deref for Many<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: FromYaml> FromYaml for Many<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        match &node.value {
            Value::List(items) => Some(Self(
                items
                    .iter()
                    .filter_map(|item| T::read(item, reader))
                    .collect(),
            )),
            _ => Some(Self(vec![T::read(node, reader)?])),
        }
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "anyOf": [T::schema(all), { "type": "array", "items": T::schema(all) }] })
    }

    fn absent() -> Option<Self> {
        Some(Self(Vec::new()))
    }
}

/// A map whose keys the user chooses, in the order written.
#[derive(Clone)]
pub struct Table<T, K = String>(pub Vec<(K, T)>);

impl<T: FromYaml, K: FromYaml> FromYaml for Table<T, K> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        if !matches!(node.value, Value::Map(_) | Value::Null) {
            return reader
                .problems
                .add(&node.at, "expected `name: value` lines here");
        }
        let entries = node.entries().iter().filter_map(|entry| {
            K::read(
                &Node::new(&entry.at, Value::Text(entry.key.clone())),
                reader,
            )
            .zip(T::read(&entry.node, reader))
        });
        Some(Self(entries.collect()))
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "type": "object", "additionalProperties": { "anyOf": [T::schema(all), { "type": "null" }] } })
    }

    fn absent() -> Option<Self> {
        Some(Self(Vec::new()))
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

    fn schema(all: &mut Definitions) -> Json {
        T::schema(all)
    }
}
