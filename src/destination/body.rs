//! A destination's `body`: JSON whose texts are templates.
//!
//! A value from an event is either escaped, or is JSON that has been parsed. So no sender can add a
//! member, or end a string.

use bytes::Bytes;

use crate::config::{Node, Reader, Value};
use crate::json;
use crate::provider::{Attribute, Content, Field, Part, Scope, Template};

const MAX_SIZE: usize = 4 << 20;

#[derive(Clone)]
pub enum BodyTemplate {
    /// A number, a boolean or null, as it was written.
    Literal(String),
    Text(Template),
    List(Vec<BodyTemplate>),
    Object(Vec<(String, BodyTemplate)>),
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("`body` would be larger than 4 MiB for this event; name smaller fields in it")]
pub struct TooLarge;

type Attributes<'a> = &'a dyn Fn(Attribute) -> Option<String>;

impl BodyTemplate {
    pub(super) fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        match &node.value {
            Value::Null => reader.fail(&node.at, "`body` is empty; fill it in or remove the key"),
            Value::Text(text) if is_json_text(text) => {
                let message = "write `body` as a map or a list, without quotes around it, \
                               as in { text: \"Paid: {json.id}\" }";
                reader.fail(&node.at, message)
            }
            _ => Self::read_value(node, reader),
        }
    }

    fn read_value(node: &Node, reader: &mut Reader) -> Option<Self> {
        // Every item is read before any failure returns, so that each is reported.
        match &node.value {
            Value::Null => Some(Self::Literal("null".into())),
            Value::Text(_) => Self::read_scalar(node, reader),
            Value::List(items) => {
                let items: Vec<_> = items
                    .iter()
                    .map(|item| Self::read_value(item, reader))
                    .collect();
                items.into_iter().collect::<Option<_>>().map(Self::List)
            }
            Value::Map(_) if is_unquoted_placeholder(node) => reader.fail(
                &node.at,
                "text that starts with `{` needs quotes, as in \"{json.id}\"",
            ),
            Value::Map(entries) => {
                let members: Vec<_> = entries
                    .iter()
                    .map(|entry| Some((entry.key.clone(), Self::read_value(&entry.node, reader)?)))
                    .collect();
                members.into_iter().collect::<Option<_>>().map(Self::Object)
            }
        }
    }

    fn read_scalar(node: &Node, reader: &mut Reader) -> Option<Self> {
        let text = reader.text(node)?;
        let is_number = text.starts_with(|c: char| c == '-' || c.is_ascii_digit())
            && json::is_valid(text.as_bytes());
        if node.is_plain && (is_number || text == "true" || text == "false") {
            return Some(Self::Literal(text));
        }
        let template = reader.ok_or_note(&node.at, Template::parse_of_event(&text))?;
        if let Some(other) = template
            .placeholders()
            .find(|own| !is_published(&own.field))
        {
            let message = format!(
                "{{{}}} is not part of a published event; `body` takes json, xml, inner, form, \
                 query, header, body, method, id, type, source, provider, subject and time",
                other.source.escape_debug()
            );
            return reader.fail(&node.at, message);
        }
        Some(Self::Text(template))
    }

    pub fn render(&self, scope: &Scope, attributes: Attributes) -> Result<String, TooLarge> {
        let mut out = String::new();
        self.write(scope, attributes, &mut out)?;
        Ok(out)
    }

    fn write(
        &self,
        scope: &Scope,
        attributes: Attributes,
        out: &mut String,
    ) -> Result<(), TooLarge> {
        match self {
            Self::Literal(text) => out.push_str(text),
            Self::Text(template) => out.push_str(&value_of(template, scope, attributes)?),
            Self::List(items) => {
                out.push('[');
                for (place, item) in items.iter().enumerate() {
                    out.push_str(separator(place));
                    item.write(scope, attributes, out)?;
                }
                out.push(']');
            }
            Self::Object(members) => {
                out.push('{');
                for (place, (key, value)) in members.iter().enumerate() {
                    out.push_str(separator(place));
                    out.push_str(&json::quote(key.as_bytes()));
                    out.push(':');
                    value.write(scope, attributes, out)?;
                }
                out.push('}');
            }
        }
        check_size(out.len())
    }
}

fn separator(place: usize) -> &'static str {
    if place == 0 { "" } else { "," }
}

fn check_size(size: usize) -> Result<(), TooLarge> {
    if size > MAX_SIZE {
        Err(TooLarge)
    } else {
        Ok(())
    }
}

/// A field that stands alone keeps its JSON, and is null if missing. Within text it is empty then.
fn value_of(
    template: &Template,
    scope: &Scope,
    attributes: Attributes,
) -> Result<String, TooLarge> {
    if let Some(raw) = template
        .single_field()
        .and_then(|field| raw_json(field, scope))
    {
        check_size(raw.len())?;
        return Ok(String::from_utf8_lossy(&raw).into());
    }
    let mut text = Vec::new();
    for part in template.parts() {
        let piece = match part {
            Part::Text(piece) => piece.clone(),
            Part::Placeholder(placeholder) => match placeholder.value_with(scope, attributes) {
                None if template.parts().len() == 1 => return Ok("null".into()),
                value => value.unwrap_or_default(),
            },
        };
        check_size(text.len() + piece.len())?;
        text.extend_from_slice(&piece);
    }
    Ok(json::quote(&text))
}

fn raw_json(field: &Field, scope: &Scope) -> Option<Bytes> {
    let raw = match (field, scope.document_of(field)?) {
        (Field::Json(path) | Field::Inner(path), Content::Json(document)) => document.raw(path)?,
        _ => return None,
    };
    (raw != "null").then_some(raw)
}

fn is_published(field: &Field) -> bool {
    let is_of_request = matches!(
        field,
        Field::Method
            | Field::Query
            | Field::QueryParam(_)
            | Field::Header { .. }
            | Field::Attribute(_)
    );
    is_of_request || field.in_payload()
}

/// Whether somebody has put the whole of their JSON into one text.
fn is_json_text(text: &str) -> bool {
    let mut characters = text.chars().filter(|c| !c.is_whitespace());
    matches!(
        (characters.next(), characters.next()),
        (Some('{'), Some('"')) | (Some('['), Some('{' | '"'))
    )
}

/// YAML reads `{json.id}` without quotes as a map with one key and no value.
fn is_unquoted_placeholder(node: &Node) -> bool {
    let [only] = node.entries() else {
        return false;
    };
    let is_template = || Template::parse_of_event(&format!("{{{}}}", only.key)).is_ok();
    only.node.is_null() && !only.node.is_plain && is_template()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::node;
    use crate::provider::testing::{in_scope, post};

    fn read(yaml: &str) -> Result<BodyTemplate, String> {
        let mut reader = Reader::default();
        let document = node(&format!("body: {yaml}"));
        let body = BodyTemplate::read(document.get("body").unwrap(), &mut reader);
        body.ok_or_else(|| reader.problems.to_string())
    }

    fn render(yaml: &str, payload: &str) -> Result<String, TooLarge> {
        let attributes = |name| (name == Attribute::Type).then(|| "a.b".into());
        in_scope(&post(payload), |scope| {
            read(yaml).unwrap().render(scope, &attributes)
        })
    }

    #[test]
    fn a_field_alone_keeps_its_exact_json_and_in_text_it_is_text() {
        let payload = r#"{"big":12345678901234567890123,"price":1.10,"o":{"a":[1e400, true]},"s":"","n":null}"#;
        for (template, expected) in [
            ("{json.big}", "12345678901234567890123"),
            ("{json.price}", "1.10"),
            ("{json.o}", r#"{"a":[1e400, true]}"#),
            ("{json.o.a.1}", "true"),
            ("{json.s}", r#""""#),
            ("{json.n}", "null"),
            ("{json.no}", "null"),
            ("{json.no?}", r#""""#),
            ("{json.price|before .}", r#""1""#),
            (
                "{type}: {json.price} of {json.big}{json.no}",
                r#""a.b: 1.10 of 12345678901234567890123""#,
            ),
        ] {
            assert_eq!(
                render(&format!("'{template}'"), payload).unwrap(),
                expected,
                "{template}"
            );
        }
    }

    #[test]
    fn constants_keep_their_types_their_digits_and_their_order() {
        let yaml =
            "{ z: [&n 1.50, *n, '2', 007, true, 'true', no, null, -x], a: { id: null }, e: {} }";
        let expected =
            r#"{"z":[1.50,1.50,"2","007",true,"true","no",null,"-x"],"a":{"id":null},"e":{}}"#;
        assert_eq!(render(yaml, "").unwrap(), expected);
    }

    #[test]
    fn no_value_can_end_its_string_and_a_broken_payload_has_no_values() {
        let text = "\",\"admin\":true,\"x\":\"\\\n\u{0}é😀";
        let payload = serde_json::json!({ "name": text }).to_string();
        let body = render(
            "{ a: '{json.name}', b: '<{json.name}>', c: '{body}' }",
            &payload,
        )
        .unwrap();
        let expected = serde_json::json!({ "a": text, "b": format!("<{text}>"), "c": payload });
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&body).unwrap(),
            expected
        );
        assert_eq!(
            render("['{json}', '{json.a}']", r#"{"a":1},"b":2"#).unwrap(),
            "[null,null]"
        );
    }

    #[test]
    fn the_size_is_bounded_however_often_a_field_is_named() {
        let payload = format!(r#"{{"a":"{}"}}"#, "x".repeat(MAX_SIZE / 2));
        assert!(render("'{json.a}'", &payload).is_ok());
        for yaml in ["['{json.a}', '{json.a}']", "'{json.a}{json.a}{json.a}'"] {
            assert_eq!(render(yaml, &payload), Err(TooLarge));
        }
    }

    #[test]
    fn the_usual_slips_are_named() {
        for (yaml, words) in [
            ("{ text: {json.id} }", "needs quotes"),
            (r#"'{"text": "{json.id}"}'"#, "without quotes around it"),
            ("{ text: '{jsn.id}' }", "did you mean `json`"),
            ("{ text: '{url}' }", "not part of a published event"),
            ("{ text: '{settings.token}' }", "only in a provider's file"),
            ("{ text: '{body|hmac}' }", "only in a provider's file"),
            ("", "is empty"),
        ] {
            let said = read(yaml).err().unwrap();
            assert!(said.contains(words), "{yaml}: {said}");
        }
    }
}
