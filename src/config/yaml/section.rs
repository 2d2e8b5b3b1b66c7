//! Declaring the structs and enums that YAML is read into.

use serde_json::{Map, Value as Json, json};

use crate::config::{Definitions, FromYaml, Node, Reader, Value, did_you_mean};

/// The keys of one map, for [`section`].
pub struct Fields<'a>(&'a Node);

impl<'a> Fields<'a> {
    pub fn open(node: &'a Node, known: &[&str], reader: &mut Reader) -> Option<Self> {
        let known = || known.iter().map(|key| key.trim_start_matches("r#"));
        if !matches!(node.value, Value::Map(_) | Value::Null) {
            let example = known().next().unwrap_or("key");
            return reader.problems.add(
                &node.at,
                format!("expected keys and values here, such as `{example}: …`"),
            );
        }
        for entry in node
            .entries()
            .iter()
            .filter(|entry| !known().any(|key| key == entry.key))
        {
            // What follows may be a secret.
            let message = match entry.key.split_once([':', '=', ' ']) {
                Some((key, _)) => format!("put a colon and a space after `{}`", key.escape_debug()),
                None => format!(
                    "unknown key `{}`; {}",
                    entry.key.escape_debug(),
                    did_you_mean(&entry.key, known())
                ),
            };
            reader.problems.note(&entry.at, message);
        }
        Some(Self(node))
    }

    /// A value with a mistake gives way to its default, so that the checks that come later still run.
    pub fn take<T: FromYaml>(
        &self,
        key: &str,
        default: Option<&str>,
        reader: &mut Reader,
    ) -> Option<T> {
        let key = key.trim_start_matches("r#");
        let given = self.0.get(key);
        let value = given
            .and_then(|node| T::read(node, reader))
            .or_else(|| match default {
                Some(text) => T::read(&Node::new(&self.0.at, Value::Text(text.into())), reader),
                None => T::absent(),
            });
        if value.is_none() && given.is_none() {
            reader
                .problems
                .note(&self.0.at, format!("`{key}` is missing here; add it"));
        }
        value
    }

    /// Adds one key to the schema of an object.
    pub fn describe<T: FromYaml>(
        object: &mut Json,
        key: &str,
        doc: &str,
        default: Option<&str>,
        all: &mut Definitions,
    ) {
        let key = key.trim_start_matches("r#");
        let mut property = Map::new();
        property.insert("description".into(), doc.trim().into());
        // Null is how `extends` removes a key.
        property.insert("anyOf".into(), json!([T::schema(all), { "type": "null" }]));
        property.extend(default.map(|text| ("default".into(), text.into())));
        if let Some(Json::Object(properties)) = object.get_mut("properties") {
            properties.insert(key.into(), property.into());
        }
    }
}

/// Declares a struct that is read from a YAML map. A default is written as the YAML text that it stands for.
macro_rules! section {
    ($(#[$meta:meta])* $vis:vis struct $name:ident {
        $($(#[doc = $doc:literal])+ $field:ident: $type:ty $(= $default:literal)?,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone)]
        $vis struct $name {
            #[allow(dead_code, reason = "only some sections are checked further")]
            pub at: $crate::config::At,
            $($(#[doc = $doc])+ pub $field: $type,)*
        }

        impl $crate::config::FromYaml for $name {
            fn read(node: &$crate::config::Node, reader: &mut $crate::config::Reader) -> Option<Self> {
                let fields = $crate::config::Fields::open(node, &[$(stringify!($field)),*], reader)?;
                $(let $field: Option<$type> = fields.take(stringify!($field), None$(.or(Some($default)))?, reader);)*
                Some(Self { at: node.at.clone(), $($field: $field?,)* })
            }

            fn schema(all: &mut $crate::config::Definitions) -> serde_json::Value {
                if !all.contains_key(stringify!($name)) {
                    let mut object = serde_json::json!({ "type": "object", "additionalProperties": false, "properties": {} });
                    // Entered first, because a section may contain itself.
                    all.insert(stringify!($name).into(), object.clone());
                    $($crate::config::Fields::describe::<$type>(
                        &mut object, stringify!($field), concat!($($doc),+), None$(.or(Some($default)))?, all,
                    );)*
                    all.insert(stringify!($name).into(), object);
                }
                serde_json::json!({ "$ref": concat!("#/definitions/", stringify!($name)) })
            }

            fn absent() -> Option<Self> {
                let nothing = $crate::config::Node::new(&Default::default(), $crate::config::Value::Null);
                Self::read(&nothing, &mut Default::default())
            }
        }
    };
}

/// Declares an enum that is read from one of a few words.
macro_rules! keywords {
    ($(#[$meta:meta])* $vis:vis enum $name:ident { $($variant:ident = $word:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $vis enum $name { $($variant,)* }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $word,)* })
            }
        }

        impl $crate::config::FromYaml for $name {
            fn read(node: &$crate::config::Node, reader: &mut $crate::config::Reader) -> Option<Self> {
                reader.parse(node, |text| match text.trim() {
                    $($word => Ok(Self::$variant),)*
                    other => Err(format!(
                        "`{}` is not known; {}", other.escape_debug(), $crate::config::did_you_mean(other, [$($word),*]),
                    )),
                })
            }

            fn schema(_: &mut $crate::config::Definitions) -> serde_json::Value {
                serde_json::json!({ "anyOf": [{ "enum": [$($word),*] }, { "type": "string", "pattern": "\\{" }] })
            }
        }
    };
}

pub(crate) use {keywords, section};
