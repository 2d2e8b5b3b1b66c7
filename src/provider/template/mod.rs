//! Text with `{…}` placeholders, which take their values from a request.
//!
//! Values are bytes, so a body is signed exactly as it was sent. A template has no value if one of
//! its placeholders has none, unless that one ends in `?`.

mod attribute;
mod choice;
mod condition;
mod documents;
mod error;
mod field;
mod number;
mod pattern;
mod pipe;
mod placeholder;
mod scope;

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use memchr::memmem;
use percent_encoding::percent_encode_byte;

pub use attribute::Attribute;
pub use choice::{Choice, NoMessage};
pub use condition::Condition;
pub use error::TemplateError;
pub use field::{Field, TYPES_SETTING};
pub use pattern::Pattern;
pub use placeholder::Placeholder;
pub use scope::Scope;

use self::placeholder::ParseField;
use crate::config::{FromYaml, Node, Reader, SettingValues};

#[derive(Clone, Debug)]
pub struct Template {
    parts: Arc<[Part]>,
}

#[derive(Clone, Debug)]
pub enum Part {
    /// It is never empty, and never next to another text.
    Text(Bytes),
    Placeholder(Placeholder),
}

impl Template {
    pub fn parse(text: &str, settings: &SettingValues) -> Result<Self, TemplateError> {
        Self::parse_with(text, &|field| Field::parse(field, settings))
    }

    /// For text that is made from an event that has been verified.
    pub fn parse_of_event(text: &str) -> Result<Self, TemplateError> {
        let template = Self::parse_with(text, &Field::parse_of_event)?;
        // It would sign a sender's text with the source's secret, for whoever reads the result.
        if template.placeholders().any(Placeholder::signs) {
            return Err(TemplateError::NotForEvents("`hmac`"));
        }
        Ok(template)
    }

    /// A `{` before `"` or `}` is plain text, so JSON needs no escapes. `{{` is always a plain `{`.
    fn parse_with(mut rest: &str, parse_field: ParseField) -> Result<Self, TemplateError> {
        let mut parts = Vec::new();
        let mut text = String::new();
        while let Some((before, after)) = rest.split_once('{') {
            text.push_str(before);
            if !opens_placeholder(after) {
                text.push('{');
                rest = after.strip_prefix('{').unwrap_or(after);
                continue;
            }

            let (source, after) = after.split_once('}').ok_or(TemplateError::Unclosed)?;
            let placeholder =
                Placeholder::parse(source, parse_field).map_err(|error| error.within(source))?;
            if !text.is_empty() {
                parts.push(Part::Text(mem::take(&mut text).into()));
            }
            parts.push(Part::Placeholder(placeholder));
            rest = after;
        }
        text.push_str(rest);
        if !text.is_empty() {
            parts.push(Part::Text(text.into()));
        }
        Ok(Self {
            parts: parts.into(),
        })
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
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

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.placeholders().map(|placeholder| &placeholder.field)
    }

    /// Whether the template reads nothing from the request.
    pub fn is_constant(&self) -> bool {
        self.fields().all(Field::is_setting)
    }

    /// Whether it reads a field in which the elements of a batch can differ.
    pub fn reads_document(&self) -> bool {
        self.fields().any(Field::in_document)
    }

    /// Whether the text between its placeholders holds any of these bytes.
    pub fn has_text_with(&self, bytes: &[u8]) -> bool {
        self.parts.iter().any(|part| match part {
            Part::Text(text) => text.iter().any(|byte| bytes.contains(byte)),
            Part::Placeholder(_) => false,
        })
    }

    /// The field, if the template is one field and nothing else.
    pub fn single_field(&self) -> Option<&Field> {
        match &*self.parts {
            [Part::Placeholder(only)] => only.bare_field(),
            _ => None,
        }
    }

    /// For each placeholder but the last, the byte that follows it. That is `None` where the next
    /// placeholder follows at once.
    pub fn separators(&self) -> Vec<Option<u8>> {
        let gaps = self.placeholders().count().saturating_sub(1);
        self.parts
            .windows(2)
            .filter_map(|pair| match pair {
                [Part::Placeholder(_), Part::Text(text)] => Some(text.first().copied()),
                [Part::Placeholder(_), Part::Placeholder(_)] => Some(None),
                _ => None,
            })
            .take(gaps)
            .collect()
    }

    /// The result in pieces, so that a body can be hashed without being copied. The error is the
    /// first placeholder that has no value.
    pub fn pieces(&self, scope: &Scope) -> Result<Vec<Bytes>, &Placeholder> {
        self.parts
            .iter()
            .map(|part| match part {
                Part::Text(text) => Ok(text.clone()),
                Part::Placeholder(placeholder) => placeholder.value(scope).ok_or(placeholder),
            })
            .collect()
    }

    /// An empty result counts as no value.
    pub fn render(&self, scope: &Scope) -> Option<Bytes> {
        let value = match &*self.parts {
            [Part::Placeholder(only)] => only.value(scope)?,
            _ => self.pieces(scope).ok()?.concat().into(),
        };
        (!value.is_empty()).then_some(value)
    }

    /// Renders an event's ID.
    ///
    /// Different values must never give the same ID, so a separator inside a value is
    /// percent-encoded. If all values are empty there is no ID, since all such events would share it.
    fn render_id(&self, scope: &Scope) -> Option<Bytes> {
        if self.single_field().is_some() {
            return self.render(scope);
        }
        let separators = self.separators();
        let needs_encoding =
            |byte| !separators.is_empty() && (byte == b'%' || separators.contains(&Some(byte)));

        let mut id = Vec::new();
        let mut has_value = false;
        for (part, piece) in self.parts.iter().zip(self.pieces(scope).ok()?) {
            if matches!(part, Part::Text(_)) {
                id.extend_from_slice(&piece);
                continue;
            }
            has_value |= !piece.is_empty();
            for &byte in &piece {
                if needs_encoding(byte) {
                    id.extend(percent_encode_byte(byte).bytes());
                } else {
                    id.push(byte);
                }
            }
        }
        has_value.then(|| id.into())
    }

    /// The reverse of rendering: the value that each field needs for the template to give `text`.
    pub fn solve<'a>(&self, mut text: &'a str) -> Option<Vec<(&Field, &'a str)>> {
        let mut values = Vec::new();
        let mut parts = self.parts.iter().peekable();
        while let Some(part) = parts.next() {
            match part {
                Part::Text(literal) => text = text.strip_prefix(str::from_utf8(literal).ok()?)?,
                Part::Placeholder(placeholder) => {
                    let end = match parts.peek() {
                        Some(Part::Text(next)) => memmem::find(text.as_bytes(), next)?,
                        _ => text.len(),
                    };
                    let (value, rest) = text.split_at_checked(end)?;
                    values.push((placeholder.bare_field()?, value));
                    text = rest;
                }
            }
        }
        text.is_empty().then_some(values)
    }
}

impl FromYaml for Template {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let text = reader.text_without_lists(node)?;
        // Some senders let their users name a header.
        let text = reader.paste_settings(text, "{header.");
        let parsed = Self::parse(&text, &reader.settings);
        reader.ok_or_note(&node.at, parsed)
    }
}

/// Whether a `{` that comes before `after` starts a placeholder.
fn opens_placeholder(after: &str) -> bool {
    let next = after.trim_start().chars().next();
    !after.starts_with('{') && !matches!(next, None | Some('"' | '}'))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::testing::{in_scope, post, text};

    fn parse(template: &str) -> Template {
        Template::parse(template, &SettingValues::new()).unwrap()
    }

    fn render(template: &str, body: &str) -> Option<String> {
        in_scope(&post(body), |scope| parse(template).render(scope)).map(text)
    }

    fn render_id(template: &str, body: &str) -> Option<String> {
        in_scope(&post(body), |scope| parse(template).render_id(scope)).map(text)
    }

    #[test]
    fn json_and_doubled_braces_are_plain_text() {
        let rendered = render(r#"{ "a": "{json.a}", "b": {} } {{body} {"#, r#"{"a":1}"#);
        assert_eq!(rendered.unwrap(), r#"{ "a": "1", "b": {} } {body} {"#);
    }

    #[test]
    fn one_missing_field_leaves_no_value_unless_it_is_optional() {
        assert_eq!(render("{json.a}.{json.b}", r#"{"a":1}"#), None);
        assert_eq!(render("{json.a}.{json.b?}", r#"{"a":1}"#).unwrap(), "1.");
        assert_eq!(render("{json.b?}", r#"{"a":1}"#), None);
    }

    #[test]
    fn a_question_mark_does_not_excuse_a_step_that_fails() {
        assert_eq!(render("x{json.a|after :?}", "{}").unwrap(), "x");
        assert_eq!(render("x{json.a|after :?}", r#"{"a":"no colon"}"#), None);
    }

    #[test]
    fn the_body_is_a_piece_and_not_a_copy() {
        let request = post("body");
        let pieces = in_scope(&request, |scope| parse("v0:{body}").pieces(scope).unwrap());
        assert_eq!(pieces, ["v0:", "body"]);
        assert_eq!(pieces[1].as_ptr(), request.body.as_ptr());
    }

    #[test]
    fn different_values_never_give_the_same_id() {
        let id = |body| render_id("{json.a}:{json.b}", body).unwrap();
        assert_eq!(id(r#"{"a":"x:y","b":"z"}"#), "x%3Ay:z");
        assert_eq!(id(r#"{"a":"x","b":"y:z"}"#), "x:y%3Az");
        assert_eq!(id(r#"{"a":"x%3Ay","b":"z"}"#), "x%253Ay:z");
    }

    #[test]
    fn an_id_of_one_field_is_not_encoded() {
        let id = render_id("a:{json.a}:", r#"{"a":"x:%"}"#);
        assert_eq!(id.unwrap(), "a:x:%:");
    }

    #[test]
    fn separators_alone_are_no_id() {
        assert_eq!(render_id("{json.a?}:{json.b?}", "{}"), None);
    }

    #[test]
    fn solving_undoes_rendering() {
        let template = parse("v.{method}.{path}");
        let expected = [(&Field::Method, "a"), (&Field::Path, "b.c")];
        assert_eq!(template.solve("v.a.b.c").unwrap(), expected);
        assert_eq!(template.solve("w.a.b"), None);
        assert_eq!(parse("{body|hex}").solve("00"), None);
    }

    #[test]
    fn a_mistake_names_its_placeholder_and_a_fix() {
        for (template, message) in [
            (
                "{body",
                "a `{` has no closing `}`; write `{{` for the character",
            ),
            (
                "{jsn.a}",
                "in {jsn.a}: `jsn` is no part of a request; did you mean `json`?",
            ),
            ("{header}", "in {header}: write it as `header.NAME`"),
            (
                "{header.a b}",
                "in {header.a b}: `a b` is not a header name",
            ),
            (
                "{body|hexx}",
                "in {body|hexx}: `hexx` is not a step; did you mean `hex`?",
            ),
            (
                "{body|hex 1}",
                "in {body|hex 1}: `hex` takes nothing after it",
            ),
            ("{body|after}", "in {body|after}: write it as `|after TEXT`"),
            ("{json[0}", "in {json[0}: a `[` has no closing `]`"),
        ] {
            let error = Template::parse(template, &SettingValues::new()).unwrap_err();
            assert_eq!(error.to_string(), message);
        }
    }
}
