//! A source's `subject`: the words that follow its name in the subjects of its events.
//!
//! Permissions and consumers tell tenants apart by these words. So a field is always one word, and
//! only `{type}` can be several.

use crate::config::{At, FromYaml, Node, Reader};
use crate::event::{are_subject_words, subject_type, subject_word};
use crate::json::Step;
use crate::provider::{
    Attribute, Definition, Field, Item, Part, Placeholder, Template, header_matches,
};

use super::copies::Copies;
use super::headers::may_hold_credential;

const MAX_FIELDS: usize = 8;
const MAX_LENGTH: usize = 256;
const TYPE: Field = Field::Attribute(Attribute::Type);

#[derive(Clone)]
pub struct SubjectTemplate {
    at: At,
    template: Template,
}

impl SubjectTemplate {
    pub(super) fn render(&self, item: &Item, copies: &Copies) -> String {
        self.fill(|placeholder| {
            if is_type(placeholder) {
                return subject_type(item.kind.as_deref());
            }
            let value = placeholder.value_with(&item.scope, |_| item.kind.clone());
            // A header that holds a credential is not published, and neither is its value here.
            let value = value.filter(|value| placeholder.field.in_body() || !copies.are_in(value));
            subject_word(&value.unwrap_or_default())
        })
    }

    /// A subject that it could give, with `word` for each field.
    pub fn example(&self, word: &str) -> String {
        self.fill(|_| word.into())
    }

    /// How many words come before the type, if the subject ends in that.
    pub fn words_before_type(&self) -> Option<usize> {
        let text = self.fill(|own| if is_type(own) { "*" } else { "x" }.into());
        let before = text.strip_suffix('*').filter(|rest| !rest.contains('*'))?;
        (before.is_empty() || before.ends_with('.')).then(|| before.matches('.').count())
    }

    fn fill(&self, word_for: impl Fn(&Placeholder) -> String) -> String {
        let mut words = String::new();
        for part in self.template.parts() {
            match part {
                Part::Text(text) => words.push_str(&String::from_utf8_lossy(text)),
                Part::Placeholder(placeholder) => words.push_str(&word_for(placeholder)),
            }
        }
        words
    }

    /// `removed` are the fields that the source never stores, and `kept` those of its `keep`.
    pub(super) fn check(
        &self,
        definition: &Definition,
        removed: &[Field],
        kept: Option<&[Field]>,
        reader: &mut Reader,
    ) {
        let mut is_after_type = false;
        for placeholder in self.template.placeholders() {
            let (field, name) = (&placeholder.field, placeholder.source.escape_debug());
            let overlaps =
                |other| holds(definition, field, other) || holds(definition, other, field);
            let is_kept =
                kept.is_none_or(|kept| kept.iter().any(|own| holds(definition, own, field)));
            if field.in_payload() && !is_kept {
                let message = format!(
                    "`keep` leaves out {{{name}}}, so it cannot stand in a subject; add it there"
                );
                reader.note(&self.at, message);
            } else if is_credential(field) || removed.iter().any(overlaps) {
                let message = format!(
                    "{{{name}}} may hold a credential or something that is redacted, \
                     so it cannot stand in a subject"
                );
                reader.note(&self.at, message);
            } else if *field != TYPE && definition.covers(&Field::Body) && !definition.covers(field)
            {
                let message = format!(
                    "the signature does not cover {{{name}}}, \
                     so whoever has seen a request can send it again with another value"
                );
                reader.warn(&self.at, message);
            }
            if is_after_type {
                let message = format!(
                    "a type can have any number of words, which moves {{{name}}}; put {{type}} last"
                );
                reader.warn(&self.at, message);
            }
            is_after_type |= is_type(placeholder);
        }
    }

    fn parse(text: &str, at: &At) -> Result<Self, String> {
        let template = Template::parse_of_event(text.trim()).map_err(|error| error.to_string())?;
        let is_known = |field: &Field| *field == TYPE || !matches!(field, Field::Attribute(_));
        if !template.fields().all(is_known) {
            return Err(
                "`subject` takes fields of the request and {type}; it follows the source's name"
                    .into(),
            );
        }
        if text.len() > MAX_LENGTH || template.fields().count() > MAX_FIELDS {
            return Err(format!(
                "`subject` can have {MAX_LENGTH} characters and {MAX_FIELDS} fields at most"
            ));
        }
        let subject = Self {
            at: at.clone(),
            template,
        };
        if !are_subject_words(&subject.example("x")) {
            return Err(
                "`subject` takes words of letters, digits, `-`, `_` and fields, with one `.` \
                        between them, as in \"{json.account}.{type}\""
                    .into(),
            );
        }
        Ok(subject)
    }
}

impl FromYaml for SubjectTemplate {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| Self::parse(text, &node.at))
    }
}

fn is_type(placeholder: &Placeholder) -> bool {
    placeholder.bare_field() == Some(&TYPE)
}

fn is_credential(field: &Field) -> bool {
    matches!(field, Field::Header { name, .. } if may_hold_credential(name.as_str()))
}

/// Whether all of `inner` is part of the value of `outer`. Either may have wildcards.
fn holds(definition: &Definition, outer: &Field, inner: &Field) -> bool {
    match (outer, inner) {
        (Field::Header { name: pattern, .. }, Field::Header { name, .. }) => {
            header_matches(pattern, name)
        }
        (
            Field::Json(start) | Field::Envelope(start),
            Field::Json(path) | Field::Envelope(path),
        )
        | (Field::Xml(start) | Field::Envelope(start), Field::Xml(path))
        | (Field::Xml(start), Field::Envelope(path))
        | (Field::Inner(start), Field::Inner(path)) => {
            let fits = |(one, other): (&Step, &Step)| {
                one == other || *one == Step::Any || *other == Step::Any
            };
            start.0.len() <= path.0.len() && start.0.iter().zip(&path.0).all(fits)
        }
        _ if outer.includes(inner) => true,
        // A document can travel in a field.
        (_, Field::Json(_)) => definition.json_from.iter().any(|own| outer.includes(own)),
        (_, Field::Inner(_)) => definition
            .inner
            .iter()
            .any(|own| holds(definition, outer, &own.from)),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;
    use crate::provider::testing::{TOKEN_CHECK, post, provider, verify};
    use crate::source::redact::Redaction;

    fn parse(text: &str) -> Result<SubjectTemplate, String> {
        SubjectTemplate::parse(text, &At::default())
    }

    fn subject(template: &str, body: &str) -> String {
        let provider = provider(&format!("{TOKEN_CHECK}\ntype: '{{json.type}}'"));
        let request = post(body);
        let redaction = Redaction::new([], None);
        let copies = Copies::new(&request, &[], &redaction);
        let item = &verify(&provider, &request).unwrap()[0];
        parse(template).unwrap().render(item, &copies)
    }

    #[test]
    fn a_field_is_one_word_whatever_it_holds() {
        for (value, word) in [
            (r#""T1""#, "T1"),
            ("12345678901234567890123", "12345678901234567890123"),
            (r#""a.b.>""#, "a_b__"),
            (r#""*""#, "_"),
            (r#"" é\r\n""#, "____"),
            (r#""""#, "unknown"),
            ("null", "unknown"),
        ] {
            let body = format!(r#"{{"team":{value},"type":"a/b"}}"#);
            assert_eq!(subject("{json.team}.{type}", &body), format!("{word}.a.b"));
        }
    }

    #[test]
    fn text_steps_and_missing_values_have_their_places() {
        let body = r#"{"shop":"a.example.com","type":"x.y"}"#;
        assert_eq!(
            subject("eu.shop-{json.shop|before .}.{json.no?}", body),
            "eu.shop-a.unknown"
        );
        assert_eq!(subject("{type|before .}.{type|base64}", body), "x.eC55");
        assert_eq!(subject("{json.shop}.{type}", "not JSON"), "unknown.unknown");
    }

    #[test]
    fn long_values_that_start_alike_give_different_words() {
        let word = |end: &str| subject_word(format!("{}{end}", "é".repeat(500)).as_bytes());
        assert_ne!(word("a"), word("b"));
        assert_eq!(word("a").len(), 64);
        assert_eq!(subject_word(&[b'a'; 64]), "a".repeat(64));
    }

    #[test]
    fn a_template_can_bring_no_wildcard_space_or_empty_word() {
        for text in [
            "",
            "*.{type}",
            "{type}.>",
            "a b",
            "a..b",
            ".{type}",
            "{json.a}.",
            "{id}",
            "{json.a|hmac}",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn the_place_of_the_type_is_known_only_if_it_ends_the_subject_as_it_is() {
        for (text, expected) in [
            ("{type}", Some(0)),
            ("a.{json.b}.{type}", Some(2)),
            ("{json.b}", None),
            ("a-{type}", None),
            ("{type}.{json.b}", None),
            ("{type}.{type}", None),
            ("{type|before .}", None),
        ] {
            assert_eq!(parse(text).unwrap().words_before_type(), expected, "{text}");
        }
    }

    #[test]
    fn a_field_holds_its_parts_and_a_document_that_travels_in_it() {
        let definition = provider(&format!("{TOKEN_CHECK}\njson_from: form.payload")).definition;
        for (outer, inner, expected) in [
            ("json.a", "json.a.b", true),
            ("json.a.*", "json.a.0.b", true),
            ("body", "form.a", true),
            ("url", "query.a", true),
            ("header.x-*", "header.X-A", true),
            ("form.payload", "json.a", true),
            ("json.a.b", "json.a", false),
            ("json.a", "json.b", false),
            ("form.a", "json.a", false),
            ("path", "query.a", false),
        ] {
            assert_eq!(
                holds(&definition, &read(outer), &read(inner)),
                expected,
                "{outer} {inner}"
            );
        }
    }
}
