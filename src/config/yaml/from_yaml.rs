//! From the YAML tree to types. Each type also describes itself as JSON Schema, so that the reader
//! and the schema cannot drift apart.

use serde_json::{Map, Value as Json, json};

use super::{Node, Reader};

/// The named schemas of one document, which others refer to with `$ref`.
pub type Definitions = Map<String, Json>;

pub trait FromYaml: Sized {
    /// Returns `None` only after noting a problem.
    fn read(node: &Node, reader: &mut Reader) -> Option<Self>;

    /// The default describes a scalar.
    fn schema(_: &mut Definitions) -> Json {
        json!({ "type": ["string", "number", "boolean"] })
    }

    /// The value when its key is left out, or `None` if the key is required.
    fn absent() -> Option<Self> {
        None
    }
}

/// A whole schema document. `root` gives the schema of the top level.
pub fn json_schema(title: &str, root: impl FnOnce(&mut Definitions) -> Json) -> Json {
    let mut definitions = Definitions::new();
    let root = root(&mut definitions);
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": title,
        "allOf": [root],
        "definitions": definitions,
    })
}

impl<T: FromYaml> FromYaml for Option<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        T::read(node, reader).map(Some)
    }

    fn schema(definitions: &mut Definitions) -> Json {
        T::schema(definitions)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }
}

/// Keeps a part of the tree for a later stage to read.
impl FromYaml for Node {
    fn read(node: &Node, _: &mut Reader) -> Option<Self> {
        Some(node.clone())
    }

    fn schema(_: &mut Definitions) -> Json {
        json!({})
    }
}
