//! Where the fields of a template get their values.

use std::cell::OnceCell;

use bytes::Bytes;

use crate::json::Document;
use crate::provider::keys::mac::MacKey;
use crate::provider::request::{form_value, header_items};
use crate::provider::{Definition, Field, Request};

#[derive(Clone)]
pub struct Scope<'a> {
    pub request: &'a Request,
    definition: &'a Definition,
    /// What `{json}` reads, and the form or query field that holds it if the body itself does not.
    json: OnceCell<(Document, Option<&'a Field>)>,
    pub(in crate::provider) claims: Option<Document>,
    /// Another spelling of the public URL.
    pub(in crate::provider) url: Option<String>,
    /// The time of sending, while a request is being signed and does not hold it yet.
    pub(in crate::provider) timestamp: Option<Bytes>,
    /// The key that verified the request. Nothing can be signed in a reply before it is set.
    pub(in crate::provider) key: Option<MacKey>,
}

impl<'a> Scope<'a> {
    pub fn new(request: &'a Request, definition: &'a Definition) -> Self {
        Self {
            request,
            definition,
            json: OnceCell::new(),
            claims: None,
            url: None,
            timestamp: None,
            key: None,
        }
    }

    /// The same request, with `{json}` reading one element of a batch or a token's claims.
    pub(in crate::provider) fn with_json(&self, json: Document) -> Self {
        Self {
            json: (json, None).into(),
            claims: self.claims.clone(),
            ..Self::new(self.request, self.definition)
        }
    }

    pub fn json(&self) -> &Document {
        &self.find_json().0
    }

    pub fn json_holder(&self) -> Option<&'a Field> {
        self.find_json().1
    }

    fn find_json(&self) -> &(Document, Option<&'a Field>) {
        self.json.get_or_init(|| {
            let held = self
                .definition
                .json_from
                .iter()
                .find_map(|field| Some((self.value(field)?, Some(field))));
            let (text, holder) = held.unwrap_or_else(|| (self.request.body.clone(), None));
            (Document::new(text), holder)
        })
    }

    /// Empty counts as absent, except for a whole body, form or query: those are signed when empty too.
    pub fn value(&self, field: &Field) -> Option<Bytes> {
        let request = self.request;
        let value = match field {
            Field::Body => return Some(request.body.clone()),
            Field::Form(None) => return request.is_form().then(|| request.body.clone()),
            Field::Query(None) => return Some(request.query.clone().into()),
            Field::Method => request.method.clone().into(),
            Field::Url => self
                .url
                .clone()
                .unwrap_or_else(|| request.origin.clone() + &request.target())
                .into(),
            Field::Path => request.path.clone().into(),
            Field::Target => request.target().into(),
            Field::Query(Some(name)) => form_value(request.query.as_bytes(), name)?,
            Field::Form(Some(name)) => {
                form_value(request.is_form().then_some(&request.body)?, name)?
            }
            Field::Header(name, None) => Bytes::copy_from_slice(request.header(name)?),
            Field::Header(name, Some(item)) => {
                Bytes::copy_from_slice(header_items(request.header(name)?, item).next()?)
            }
            Field::Json(path) => self.json().value(path)?,
            Field::Claims(path) => self.claims.as_ref()?.value(path)?,
            Field::Timestamp => self
                .definition
                .timestamp
                .as_ref()?
                .from
                .render(self)
                .or(self.timestamp.clone())?,
            Field::Nonce => self.definition.nonce.as_ref()?.from.render(self)?,
            Field::Setting(value) => value.as_ref()?.expose().to_owned().into(),
        };
        (!value.is_empty()).then_some(value)
    }
}
