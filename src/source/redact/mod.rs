//! Removing fields before anything is stored.
//!
//! Redaction fails closed: a body that cannot be searched is withheld whole. What stays keeps its
//! exact text, and a body with nothing to remove is passed on as it was sent. A gzip body is
//! searched unpacked, and what is left of it is not packed again.

mod body;
mod field_set;

use actix_web::http::header::HeaderName;
use bytes::Bytes;

use self::field_set::FieldSet;
use crate::json::PruneError;
use crate::provider::form::{self, Replacement};
use crate::provider::{Field, Item, Request, Scope, header_matches};

pub struct Redaction {
    remove: FieldSet,
    /// If this is set, the body keeps no other fields. `remove` wins over it.
    keep: Option<Box<FieldSet>>,
}

/// What is left of one event's content.
pub struct Payload<'a> {
    pub body: Bytes,
    /// Whether anything was removed.
    pub changed: bool,
    /// Whether `body` is other than what was sent. A change may be in the query alone.
    pub is_rewritten: bool,
    /// Why the body was dropped whole, if it was.
    pub withheld: Option<Unsearchable>,
    /// Set if the JSON came in the query, and was edited.
    in_query: Option<EditedParam<'a>>,
}

/// Consumers see this text on an event whose body was withheld.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unsearchable {
    #[error(transparent)]
    Json(#[from] PruneError),
    #[error("the body is said to be a form, but is binary, UTF-16 or compressed")]
    Form,
    #[error("the body is said to be multipart, but is not")]
    Multipart,
    #[error("the body is not well-formed XML in UTF-8")]
    Xml,
    #[error("the inner document cannot be decoded or parsed, or its field is repeated")]
    Inner,
}

struct EditedParam<'a> {
    name: &'a str,
    json: Vec<u8>,
}

impl Payload<'_> {
    fn unchanged(body: &Bytes) -> Self {
        Self {
            body: body.clone(),
            changed: false,
            is_rewritten: false,
            withheld: None,
            in_query: None,
        }
    }

    fn changed(body: Bytes) -> Self {
        Self {
            body,
            changed: true,
            is_rewritten: true,
            withheld: None,
            in_query: None,
        }
    }
}

impl Redaction {
    pub fn new(remove: impl IntoIterator<Item = Field>, keep: Option<Vec<Field>>) -> Self {
        Self {
            remove: FieldSet::new(remove),
            keep: keep.map(FieldSet::new).map(Box::new),
        }
    }

    pub fn edits_bodies(&self) -> bool {
        self.remove.names_part_of_body() || self.keep.is_some()
    }

    pub fn hides(&self, header: &HeaderName) -> bool {
        self.remove
            .headers
            .iter()
            .any(|pattern| header_matches(pattern, header))
    }

    pub fn hides_param(&self, name: &[u8]) -> bool {
        self.remove.has_query_param(name)
    }

    /// What is left of the query, if anything is.
    pub fn query(&self, request: &Request, payload: &Payload) -> Option<Vec<u8>> {
        let sent = request.query.as_bytes();
        let replacement = payload.in_query.as_ref().map(|param| Replacement {
            name: param.name,
            value: &param.json,
        });
        let query = if self.remove.query.is_empty() && replacement.is_none() {
            sent.to_vec()
        } else {
            form::edit(sent, |name| !self.remove.has_query_param(name), replacement)
        };
        (!query.is_empty()).then_some(query)
    }

    /// The request with what is left of its whole body and its query, unless the body is withheld.
    pub fn request(&self, scope: &Scope) -> Option<Request> {
        let payload = self.payload_of(scope, None);
        let query = self.query(scope.request, &payload).unwrap_or_default();
        payload.withheld.is_none().then(|| Request {
            query: String::from_utf8_lossy(&query).into(),
            body: payload.body,
            ..scope.request.clone()
        })
    }

    pub fn payload<'a>(&self, item: &Item<'a>) -> Payload<'a> {
        self.payload_of(&item.scope, item.part.as_ref())
    }

    fn payload_of<'a>(&self, scope: &Scope<'a>, part: Option<&Bytes>) -> Payload<'a> {
        if !self.edits_bodies() {
            return Payload::unchanged(part.unwrap_or(&scope.request.body));
        }
        self.edit(scope, part)
            .unwrap_or_else(|error| withhold(scope, error))
    }
}

/// Drops the body, and the JSON too if that came in the query.
fn withhold<'a>(scope: &Scope<'a>, error: Unsearchable) -> Payload<'a> {
    let in_query = match scope.json_holder() {
        Some(Field::QueryParam(name)) => Some(EditedParam {
            name,
            json: Vec::new(),
        }),
        _ => None,
    };
    Payload {
        withheld: Some(error),
        in_query,
        ..Payload::changed(Bytes::new())
    }
}

#[cfg(test)]
mod tests;
