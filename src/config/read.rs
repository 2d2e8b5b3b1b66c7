//! From the YAML tree to types. Each type also describes itself as JSON Schema, so the two cannot drift apart.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value as Json, json};

use super::{At, DevSecrets, Fingerprint, Node, Problems, Secret, Value, did_you_mean, files, fingerprint};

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
        if self.problems.count() == 0 { Ok(()) } else { Err(self.problems.clone()) }
    }

    pub fn watch(&mut self, path: &Path) {
        self.watched.entry(path.into()).or_insert_with(|| fingerprint(path));
    }

    pub fn file(&mut self, path: &Path, at: &At) -> Option<String> {
        if self.remote {
            return self.problems.add(at, "files cannot be named here; give the value itself");
        }
        self.watch(path);
        files::read_text(path)
            .map_or_else(|why| self.problems.add(at, format!("cannot read {}: {why}", path.display())), Some)
    }

    /// A scalar as written.
    pub fn literal<'a>(&mut self, node: &'a Node) -> Option<&'a str> {
        match &node.value {
            Value::Text(text) => Some(text),
            Value::Null => self.problems.add(&node.at, "the value is empty; fill it in or remove the key"),
            Value::List(_) => self.problems.add(&node.at, "expected one value, not a list"),
            Value::Map(_) => {
                self.problems.add(&node.at, "expected text, not a map; text that starts with `{` needs quotes")
            }
        }
    }

    /// A scalar with its variables expanded.
    pub fn text(&mut self, node: &Node) -> Option<String> {
        let text: &str = self.literal(node)?;
        if !node.expands {
            return Some(text.into());
        }
        expand(text, |name| std::env::var(name).ok()).map_or_else(|why| self.problems.add(&node.at, why), Some)
    }

    /// A scalar that `parse` makes sense of, after variables and settings are filled in.
    pub fn parse<T>(&mut self, node: &Node, parse: impl FnOnce(&str) -> Result<T, String>) -> Option<T> {
        let mut text: String = self.text(node)?;
        for (name, value) in &self.settings {
            text = text.replace(&format!("{{settings.{name}}}"), value.as_ref().map_or("", Secret::expose));
        }
        parse(&text).map_or_else(|why| self.problems.add(&node.at, why), Some)
    }

    /// Runs `read`, and gives nothing if it met a mistake: checks on half-read values would only add noise.
    pub fn cleanly<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before: usize = self.problems.count();
        read(self).filter(|_| self.problems.count() == before)
    }
}

/// Replaces each `${NAME}`, once. `$${` stands for a literal `${`.
pub(super) fn expand(mut text: &str, mut lookup: impl FnMut(&str) -> Option<String>) -> Result<String, String> {
    let mut out: String = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            out.extend([before, "${"]);
            text = after;
            continue;
        }
        let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let (name, rest) = after
            .split_once('}')
            .filter(|(name, _)| is_name(name))
            .ok_or("`${` must start a variable such as ${NAME}; write `$${` for the text itself")?;
        let value: String = lookup(name).ok_or_else(|| format!("the variable {name} is not set; export it"))?;
        out.extend([before, &value]);
        text = rest;
    }
    Ok(out + text)
}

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
    let mut definitions: Definitions = Map::new();
    let root: Json = root(&mut definitions);
    json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": title, "allOf": [root], "definitions": definitions })
}

/// The keys of one map, for [`section`].
pub struct Fields<'a>(&'a Node);

impl<'a> Fields<'a> {
    pub fn open(node: &'a Node, known: &[&str], reader: &mut Reader) -> Option<Self> {
        let known = || known.iter().map(|key| key.trim_start_matches("r#"));
        if !matches!(node.value, Value::Map(_) | Value::Null) {
            let example: &str = known().next().unwrap_or("key");
            return reader.problems.add(&node.at, format!("expected keys and values here, such as `{example}: …`"));
        }
        for entry in node.entries().iter().filter(|entry| !known().any(|key| key == entry.key)) {
            // What follows a colon may be a secret that lacks its space.
            let message: String = match entry.key.split_once(':') {
                Some((key, _)) => format!("put a space after `{}:`", key.escape_debug()),
                None => format!("unknown key `{}`; {}", entry.key.escape_debug(), did_you_mean(&entry.key, known())),
            };
            reader.problems.note(&entry.at, message);
        }
        Some(Self(node))
    }

    /// A value with a mistake gives way to its default, so that the checks that come later still run.
    pub fn take<T: FromYaml>(&self, key: &str, default: Option<&str>, reader: &mut Reader) -> Option<T> {
        let key: &str = key.trim_start_matches("r#");
        let given: Option<&Node> = self.0.get(key);
        let value: Option<T> = given.and_then(|node| T::read(node, reader)).or_else(|| match default {
            Some(text) => T::read(&Node::new(&self.0.at, Value::Text(text.into())), reader),
            None => T::absent(),
        });
        if value.is_none() && given.is_none() {
            reader.problems.note(&self.0.at, format!("`{key}` is missing here; add it"));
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
        let key: &str = key.trim_start_matches("r#");
        let mut property: Map<String, Json> = Map::new();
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
            Value::List(items) => Some(Self(items.iter().filter_map(|item| T::read(item, reader)).collect())),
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
            return reader.problems.add(&node.at, "expected `name: value` lines here");
        }
        let entries = node.entries().iter().filter_map(|entry| {
            K::read(&Node::new(&entry.at, Value::Text(entry.key.clone())), reader).zip(T::read(&entry.node, reader))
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
        Some(Self { at: node.at.clone(), value: T::read(node, reader)? })
    }

    fn schema(all: &mut Definitions) -> Json {
        T::schema(all)
    }
}
