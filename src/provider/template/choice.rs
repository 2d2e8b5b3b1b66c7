//! A list of templates, of which the first with a value counts.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value as Json, json};

use super::{Condition, Field, Placeholder, Scope, Template};
use crate::config::{At, Definitions, FromYaml, Many, Node, Reader, section};

#[derive(Clone)]
pub struct Choice {
    pub at: At,
    /// There is at least one.
    entries: Arc<[Entry]>,
}

/// Why a choice gives no message to sign.
pub enum NoMessage<'a> {
    /// The conditions of every entry fail.
    NoEntryApplies,
    /// The last entry that applies has no value for this placeholder.
    Missing(&'a Placeholder),
}

impl Choice {
    /// The `when` conditions of all entries.
    pub fn guards(&self) -> impl Iterator<Item = &Condition> {
        self.entries.iter().flat_map(|entry| &entry.when)
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.entries.iter().map(|entry| &entry.template)
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.templates().flat_map(Template::placeholders)
    }

    /// The fields that can become part of the value.
    pub fn value_fields(&self) -> impl Iterator<Item = &Field> {
        self.templates().flat_map(Template::fields)
    }

    /// Every field that is read, by the conditions too.
    pub fn fields(&self) -> Vec<&Field> {
        let tested = self.guards().flat_map(Condition::fields);
        self.value_fields().chain(tested).collect()
    }

    /// Names the fields, for messages.
    pub fn describe(&self) -> String {
        let names = self.placeholders().map(|own| format!("{{{}}}", own.source));
        names.collect()
    }

    pub fn render(&self, scope: &Scope) -> Option<Bytes> {
        self.applicable(scope)
            .find_map(|template| template.render(scope))
    }

    pub fn render_id(&self, scope: &Scope) -> Option<Bytes> {
        self.applicable(scope)
            .find_map(|template| template.render_id(scope))
    }

    /// The ID of one element of a batch. A template that all elements would share does not count.
    pub fn render_element_id(&self, scope: &Scope) -> Option<Bytes> {
        self.applicable(scope)
            .filter(|template| template.reads_document())
            .find_map(|template| template.render_id(scope))
    }

    /// The signed message, in pieces. It is empty only if no entry gives one that is not.
    pub fn message(&self, scope: &Scope) -> Result<Vec<Bytes>, NoMessage<'_>> {
        let mut empty_message = None;
        let mut failure = NoMessage::NoEntryApplies;
        for template in self.applicable(scope) {
            match template.pieces(scope) {
                Ok(pieces) if pieces.iter().all(Bytes::is_empty) => empty_message = Some(pieces),
                Ok(pieces) => return Ok(pieces),
                Err(placeholder) => failure = NoMessage::Missing(placeholder),
            }
        }
        empty_message.ok_or(failure)
    }

    fn applicable<'a>(&'a self, scope: &Scope) -> impl Iterator<Item = &'a Template> {
        self.entries
            .iter()
            .filter(|entry| Condition::all_hold(&entry.when, scope))
            .map(|entry| &entry.template)
    }
}

impl FromYaml for Choice {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let Many(entries) = reader.cleanly(|reader| Many::read(node, reader))?;
        if entries.is_empty() {
            let message = "the list is empty; add a template or remove the key";
            return reader.fail(&node.at, message);
        }
        Some(Self {
            at: node.at.clone(),
            entries: entries.into(),
        })
    }

    fn schema(definitions: &mut Definitions) -> Json {
        Many::<Entry>::schema(definitions)
    }
}

#[derive(Clone)]
struct Entry {
    when: Vec<Condition>,
    template: Template,
}

section! {
    struct Guarded {
        /// Conditions that must all hold for this entry to count.
        when: Many<Condition>,
        /// The template.
        value: Template,
    }
}

impl FromYaml for Entry {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        if node.get("when").is_none() && node.get("value").is_none() {
            return Some(Self {
                when: Vec::new(),
                template: Template::read(node, reader)?,
            });
        }
        let guarded = Guarded::read(node, reader)?;
        Some(Self {
            when: guarded.when.0,
            template: guarded.value,
        })
    }

    fn schema(definitions: &mut Definitions) -> Json {
        json!({ "anyOf": [Template::schema(definitions), Guarded::schema(definitions)] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;
    use crate::provider::testing::{in_scope, post, text, with_query};

    #[test]
    fn the_first_entry_that_applies_and_has_a_value_counts() {
        let choice: Choice =
            read("['{json.a}', { when: { field: '{json.b}', equals: 1 }, value: one }, other]");
        let render = |body| in_scope(&post(body), |scope| text(choice.render(scope).unwrap()));
        assert_eq!(render(r#"{"a":"x","b":1}"#), "x");
        assert_eq!(render(r#"{"b":1}"#), "one");
        assert_eq!(render(r#"{"b":2}"#), "other");
    }

    #[test]
    fn an_empty_message_is_the_last_resort() {
        let choice: Choice = read("['{body}', '{query.payload}']");
        let message = |query| {
            in_scope(&with_query(post(""), query), |scope| {
                text(choice.message(scope).ok().unwrap().concat())
            })
        };
        assert_eq!(message("payload=x"), "x");
        assert_eq!(message(""), "");
    }
}
