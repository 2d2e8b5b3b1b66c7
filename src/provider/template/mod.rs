//! Text with `{…}` placeholders, and lists of it where the first with a value counts.

pub mod condition;
pub mod field;
pub mod pipe;
pub mod scope;

use std::collections::BTreeMap;

use bytes::Bytes;
use serde_json::{Value as Json, json};

use crate::config::{At, Definitions, FromYaml, Many, Node, Reader, Secret, section};
use crate::json::Step;
use crate::provider::template::pipe::Pipe;
use crate::provider::{Condition, Field, Scope};

#[derive(Clone, Debug)]
pub struct Template {
    parts: Vec<Part>,
}

#[derive(Clone, Debug)]
enum Part {
    Text(Bytes),
    Placeholder(Placeholder),
}

#[derive(Clone, Debug)]
pub struct Placeholder {
    pub field: Field,
    pub pipes: Vec<Pipe>,
    /// Written with `?`: an absent value is empty, and the template still has a value.
    optional: bool,
    /// As written, for messages.
    pub source: String,
}

impl Placeholder {
    fn parse(source: &str, settings: &BTreeMap<String, Option<Secret>>) -> Result<Self, String> {
        let source = source.trim();
        let mut steps = source.strip_suffix('?').unwrap_or(source).split('|');
        let field = Field::parse(steps.next().unwrap_or("").trim(), settings)?;
        if matches!(&field, Field::Json(path) | Field::Claims(path) if path.0.contains(&Step::Any))
        {
            return Err(
                "a template reads one value, so `*` cannot stand in it; name a key or an index"
                    .into(),
            );
        }
        let pipes = steps.map(Pipe::parse).collect::<Result<_, _>>()?;
        Ok(Self {
            field,
            pipes,
            optional: source.ends_with('?'),
            source: source.into(),
        })
    }

    pub fn value(&self, scope: &Scope) -> Option<Bytes> {
        let piped = |value: Bytes| {
            self.pipes
                .iter()
                .try_fold(value, |value, pipe| pipe.apply(&value, scope))
        };
        // `?` excuses a missing field, not a step that failed: that would leave present content unsigned.
        scope
            .value(&self.field)
            .map_or_else(|| self.optional.then(Bytes::new), piped)
    }
}

impl Template {
    /// A `{` before `"` or `}` is plain text, so JSON needs no escapes. `{{` is a plain `{` anywhere.
    pub fn parse(
        mut rest: &str,
        settings: &BTreeMap<String, Option<Secret>>,
    ) -> Result<Self, String> {
        let (mut parts, mut text) = (Vec::new(), String::new());
        while let Some((before, after)) = rest.split_once('{') {
            text.push_str(before);
            if after.starts_with('{')
                || after
                    .trim_start()
                    .chars()
                    .next()
                    .is_none_or(|c| c == '"' || c == '}')
            {
                text.push('{');
                rest = after.strip_prefix('{').unwrap_or(after);
                continue;
            }
            let (inner, after) = after
                .split_once('}')
                .ok_or("a `{` has no closing `}`; write `{{` for the character")?;
            parts.extend((!text.is_empty()).then(|| Part::Text(std::mem::take(&mut text).into())));
            let placeholder = Placeholder::parse(inner, settings)
                .map_err(|why| format!("in {{{}}}: {why}", inner.escape_debug()))?;
            parts.push(Part::Placeholder(placeholder));
            rest = after;
        }
        text.push_str(rest);
        parts.extend((!text.is_empty()).then(|| Part::Text(text.into())));
        Ok(Self { parts })
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.parts.iter().filter_map(|part| match part {
            Part::Placeholder(placeholder) => Some(placeholder),
            Part::Text(_) => None,
        })
    }

    /// The field, if the template is one field and nothing else.
    pub fn single_field(&self) -> Option<&Field> {
        match self.parts.as_slice() {
            [Part::Placeholder(only)] if only.pipes.is_empty() => Some(&only.field),
            _ => None,
        }
    }

    /// The value that each field must have for the template to give `text`.
    pub fn split<'a>(&self, mut text: &'a str) -> Option<Vec<(&Field, &'a str)>> {
        let mut values = Vec::new();
        let mut parts = self.parts.iter().peekable();
        while let Some(part) = parts.next() {
            text = match (part, parts.peek()) {
                (Part::Text(own), _) => text.strip_prefix(std::str::from_utf8(own).ok()?)?,
                (Part::Placeholder(own), next) => {
                    let end = match next {
                        Some(Part::Text(next)) => memchr::memmem::find(text.as_bytes(), next)?,
                        _ => text.len(),
                    };
                    let (value, rest) = text
                        .split_at_checked(end)
                        .filter(|_| own.pipes.is_empty())?;
                    values.push((&own.field, value));
                    rest
                }
            };
        }
        text.is_empty().then_some(values)
    }

    /// The pieces of the result, so that a body is hashed where it lies. The error is the absent placeholder.
    pub fn pieces(&self, scope: &Scope) -> Result<Vec<Bytes>, &Placeholder> {
        let pieces = self.parts.iter().map(|part| match part {
            Part::Text(text) => Ok(text.clone()),
            Part::Placeholder(placeholder) => placeholder.value(scope).ok_or(placeholder),
        });
        pieces.collect()
    }

    pub fn render(&self, scope: &Scope) -> Option<Bytes> {
        let value = match self.parts.as_slice() {
            [Part::Placeholder(only)] => only.value(scope)?,
            _ => self.pieces(scope).ok()?.concat().into(),
        };
        (!value.is_empty()).then_some(value)
    }

    /// The first byte between each two neighbouring placeholders; `None` where they touch.
    pub fn separators(&self) -> Vec<Option<u8>> {
        let mut after = self
            .parts
            .iter()
            .zip(self.parts.iter().skip(1))
            .filter_map(|pair| match pair {
                (Part::Placeholder(_), Part::Text(text)) => Some(text.first().copied()),
                (Part::Placeholder(_), _) => Some(None),
                _ => None,
            });
        after
            .by_ref()
            .take(self.placeholders().count().saturating_sub(1))
            .collect()
    }

    /// Joins so that different values never give one ID: separators inside a value are percent-encoded.
    fn render_id(&self, scope: &Scope) -> Option<Bytes> {
        if self.single_field().is_some() {
            return self.render(scope);
        }
        let separators = self.separators();
        let (mut id, mut any_value): (Vec<u8>, bool) = (Vec::new(), false);
        for (part, piece) in self.parts.iter().zip(self.pieces(scope).ok()?) {
            let is_value = matches!(part, Part::Placeholder(_));
            any_value |= is_value && !piece.is_empty();
            for &byte in &piece {
                if is_value
                    && !separators.is_empty()
                    && (byte == b'%' || separators.contains(&Some(byte)))
                {
                    id.extend(percent_encoding::percent_encode_byte(byte).bytes());
                } else {
                    id.push(byte);
                }
            }
        }
        any_value.then(|| id.into())
    }
}

impl FromYaml for Template {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let text = reader.text(node)?;
        Self::parse(&text, &reader.settings)
            .map_or_else(|why| reader.problems.add(&node.at, why), Some)
    }
}

section! {
    struct Guarded {
        /// Conditions that must all hold for this entry to count.
        when: Many<Condition>,
        /// The template.
        value: Template,
    }
}

#[derive(Clone)]
struct Entry(Vec<Condition>, Template);

impl FromYaml for Entry {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        if node.get("when").or(node.get("value")).is_some() {
            return Guarded::read(node, reader).map(|guarded| Self(guarded.when.0, guarded.value));
        }
        Some(Self(Vec::new(), Template::read(node, reader)?))
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "anyOf": [Template::schema(all), Guarded::schema(all)] })
    }
}

/// A list of templates, of which the first with a value counts.
#[derive(Clone)]
pub struct Choice {
    pub at: At,
    entries: Vec<Entry>,
}

impl Choice {
    pub fn guards(&self) -> impl Iterator<Item = &Condition> {
        self.entries.iter().flat_map(|entry| &entry.0)
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.entries.iter().map(|entry| &entry.1)
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.templates().flat_map(Template::placeholders)
    }

    /// Every field that is read, by the conditions too.
    pub fn fields(&self) -> Vec<&Field> {
        let guards = self.guards().flat_map(Condition::fields);
        self.placeholders()
            .map(|placeholder| &placeholder.field)
            .chain(guards)
            .collect()
    }

    fn applicable<'a>(&'a self, scope: &Scope) -> impl Iterator<Item = &'a Template> {
        self.entries
            .iter()
            .filter(|entry| Condition::all_hold(&entry.0, scope))
            .map(|entry| &entry.1)
    }

    pub fn render(&self, scope: &Scope) -> Option<Bytes> {
        self.applicable(scope)
            .find_map(|template| template.render(scope))
    }

    pub fn render_id(&self, scope: &Scope) -> Option<Bytes> {
        self.applicable(scope)
            .find_map(|template| template.render_id(scope))
    }

    /// The signed message, which may be empty. The error is what was absent, if any entry applied.
    pub fn message(&self, scope: &Scope) -> Result<Vec<Bytes>, Option<&Placeholder>> {
        let mut result = Err(None);
        for template in self.applicable(scope) {
            match template.pieces(scope) {
                Ok(pieces) if pieces.iter().any(|piece| !piece.is_empty()) => return Ok(pieces),
                Ok(empty) => result = Ok(empty),
                Err(absent) => result = result.map_err(|_| Some(absent)),
            }
        }
        result
    }
}

impl FromYaml for Choice {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let entries = reader.cleanly(|reader| Many::read(node, reader))?.0;
        if entries.is_empty() {
            return reader.problems.add(
                &node.at,
                "the list is empty; add a template or remove the key",
            );
        }
        Some(Self {
            at: node.at.clone(),
            entries,
        })
    }

    fn schema(all: &mut Definitions) -> Json {
        Many::<Entry>::schema(all)
    }
}
