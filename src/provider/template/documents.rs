//! The documents in a request's body. Each is parsed at most once, when it is first read.
//!
//! An event may be only a part of the body: an element of a batch, a token's claims, or the inner
//! document. `{json}` and `{xml}` then read that part, so that they always read what is published.

use std::cell::OnceCell;
use std::rc::Rc;

use actix_web::http::header::CONTENT_TYPE;
use bytes::Bytes;

use super::{Field, Scope};
use crate::json::{self, Document};
use crate::outcome::{Code, Refusal};
use crate::provider::content::Envelope;
use crate::provider::definition::{Inner, Payload, Syntax};
use crate::provider::multipart::{Multipart, MultipartError};
use crate::provider::{Content, Form, Unpacker, is_gzip};
use crate::xml::{self, XmlError};

#[derive(Clone, Default)]
pub(super) struct Documents<'a> {
    json: OnceCell<Json<'a>>,
    xml: OnceCell<Option<xml::Document>>,
    inner: OnceCell<Option<Rc<Content>>>,
    multipart: OnceCell<Option<Rc<Multipart>>>,
    envelope: OnceCell<Rc<Envelope>>,
    is_element: bool,
    /// Whether the event is the inner document, or an element of it.
    is_of_inner: bool,
}

/// What `{json}` reads.
#[derive(Clone)]
struct Json<'a> {
    document: Document,
    holder: Option<&'a Field>,
}

/// Why content cannot be read.
pub trait Unreadable {
    /// Content that is merely broken has no fields, and gives no refusal.
    fn refusal(&self) -> Option<Refusal>;
}

impl Unreadable for XmlError {
    fn refusal(&self) -> Option<Refusal> {
        match self {
            Self::Malformed => None,
            Self::DocumentType => Some(Code::RequirementFailed.because(self.to_string())),
            _ => Some(Code::BodyTooLarge.because(self.to_string())),
        }
    }
}

impl Unreadable for MultipartError {
    fn refusal(&self) -> Option<Refusal> {
        (*self != Self::Malformed).then(|| Code::BodyTooLarge.because(self.to_string()))
    }
}

impl<'a> Scope<'a> {
    /// The same request, with the fields of every kind of body within reach.
    pub fn unpacking(mut self, unpacker: &'a Unpacker) -> Self {
        self.unpacker = Some(unpacker);
        if is_gzip(&self.request.body) || !self.definition.json_from.is_empty() {
            self.documents.json.take();
        }
        self
    }

    /// With `payload: claims`, `{json}` reads the claims from here on, and nothing is read from the
    /// unsigned wrapper around the token.
    pub(in crate::provider) fn enter_claims(&mut self) {
        if self.definition.payload == Payload::Claims
            && let Some(claims) = &self.claims
        {
            let is_element = self.is_element();
            *self = self.reading(Content::Json(claims.clone()));
            self.documents.is_element = is_element;
        }
    }

    /// The same request, for one element of its batch.
    pub fn of_element(&self, element: Content) -> Self {
        let split = self.definition.split.as_ref();
        let mut scope = self.of_part(element, split.is_some_and(|split| split.is_of_inner()));
        scope.documents.is_element = true;
        scope
    }

    /// The same event, for its inner document. It is `None` if that is missing or broken.
    pub(in crate::provider) fn of_inner(&self) -> Option<Self> {
        let inner = self.inner()?;
        let is_broken = matches!(inner, Content::Json(own) if !json::is_valid(own.text()));
        (!is_broken).then(|| self.of_part(inner.clone(), true))
    }

    /// With `payload: inner`, JSON that lacks the field is published in its place. Rules for
    /// `inner` must then reach it, since a sender may leave out the wrapper.
    pub(in crate::provider) fn stand_in_for_inner(&mut self) {
        let is_lacking = |section: &Inner| {
            let is_json = section.format == Syntax::Json && matches!(section.from, Field::Json(_));
            is_json && self.value(&section.from).is_none()
        };
        if self.definition.payload == Payload::Inner && self.inner_section().is_some_and(is_lacking)
        {
            self.documents.inner = Some(Rc::new(Content::Json(self.json().clone()))).into();
            self.documents.is_of_inner = true;
        }
    }

    /// The same request, for the part of it that `other` reads.
    pub fn of_same_part(&self, other: &Scope) -> Self {
        let content = match other.xml() {
            Some(document) => Content::Xml(document.clone()),
            None => Content::Json(other.json().clone()),
        };
        let mut scope = self.of_part(content, other.is_of_inner());
        scope.documents.is_element = other.is_element();
        scope
    }

    fn of_part(&self, part: Content, is_of_inner: bool) -> Self {
        let inner = is_of_inner.then(|| Rc::new(part.clone()));
        let mut scope = self.reading(part);
        let documents = &mut scope.documents;
        documents.envelope = self.envelope().clone().into();
        documents.is_element = self.is_element();
        documents.is_of_inner = is_of_inner;
        if is_of_inner {
            documents.inner = inner.into();
        }
        scope
    }

    fn reading(&self, content: Content) -> Self {
        let (document, xml) = match content {
            Content::Json(document) => (document, None),
            Content::Xml(document) => (Document::new(document.text().clone()), Some(document)),
        };
        let mut scope = self.of_copy(self.request);
        scope.documents = Documents {
            json: Json {
                document,
                holder: None,
            }
            .into(),
            xml: xml.into(),
            // All parts share it, or each would parse the body again.
            multipart: self.multipart().into(),
            ..Documents::default()
        };
        scope
    }

    pub fn is_element(&self) -> bool {
        self.documents.is_element
    }

    pub fn is_of_inner(&self) -> bool {
        self.documents.is_of_inner
    }

    /// The provider's `inner` section, unless the event is that document itself.
    pub fn inner_section(&self) -> Option<&'a Inner> {
        self.definition
            .inner
            .as_ref()
            .filter(|_| !self.is_of_inner())
    }

    /// The body, unpacked if it is compressed. It is `None` if that fails.
    pub fn content(&self) -> Option<Bytes> {
        let body = &self.request.body;
        if is_gzip(body) {
            self.unpacker?.unpack(body)
        } else {
            Some(body.clone())
        }
    }

    /// The content, if it is a form.
    pub fn form(&self) -> Option<Form> {
        if !self.request.is_form() {
            return self.multipart().map(Form::Multipart);
        }
        let content = self.content()?;
        (!json::starts_like_json(&content)).then_some(Form::UrlEncoded(content))
    }

    fn multipart(&self) -> Option<Rc<Multipart>> {
        self.unpacker?;
        let parse = || {
            if !self.request.is_multipart() {
                return None;
            }
            let parsed = Multipart::parse(self.request.header(&CONTENT_TYPE)?, &self.content()?);
            self.within_limits(parsed).map(Rc::new)
        };
        self.documents.multipart.get_or_init(parse).clone()
    }

    pub fn json(&self) -> &Document {
        &self
            .documents
            .json
            .get_or_init(|| self.find_json())
            .document
    }

    /// The form field or query parameter that holds the JSON, if one does.
    pub fn json_holder(&self) -> Option<&'a Field> {
        self.documents.json.get_or_init(|| self.find_json()).holder
    }

    fn find_json(&self) -> Json<'a> {
        for field in &self.definition.json_from {
            if let Some(text) = self.value(field) {
                return Json {
                    document: Document::new(text),
                    holder: Some(field),
                };
            }
        }
        Json {
            document: Document::new(self.content().unwrap_or_else(|| self.request.body.clone())),
            holder: None,
        }
    }

    pub fn xml(&self) -> Option<&xml::Document> {
        self.unpacker?;
        let parse = || self.parse_xml(self.content()?);
        self.documents.xml.get_or_init(parse).as_ref()
    }

    fn parse_xml(&self, text: Bytes) -> Option<xml::Document> {
        if !xml::starts_like_xml(&text) {
            return None;
        }
        self.within_limits(xml::Document::parse(text))
    }

    pub fn inner(&self) -> Option<&Content> {
        self.unpacker?;
        let parse = || {
            let section = self.definition.inner.as_ref()?;
            let text = section.decode(self.value(&section.from)?)?;
            Some(Rc::new(match section.format {
                Syntax::Json => Content::json(text),
                Syntax::Xml => Content::Xml(self.parse_xml(text)?),
            }))
        };
        self.documents.inner.get_or_init(parse).as_deref()
    }

    pub(super) fn envelope(&self) -> &Rc<Envelope> {
        self.documents.envelope.get_or_init(|| {
            let split = self
                .definition
                .split
                .as_ref()
                .filter(|split| matches!(split.from, Field::Xml(_)));
            let xml = split.and_then(|split| self.document_of(&split.from));
            Envelope::new(xml.unwrap_or_else(|| Content::Json(self.json().clone())))
        })
    }

    /// The document that a path such as `xml.a` leads into.
    pub fn document_of(&self, field: &Field) -> Option<Content> {
        match field {
            Field::Json(_) => Some(Content::Json(self.json().clone())),
            Field::Xml(_) => self.xml().cloned().map(Content::Xml),
            Field::Inner(_) => self.inner().cloned(),
            _ => None,
        }
    }

    /// Like [`Result::ok`], but content that is past a limit also has the request refused.
    pub(in crate::provider) fn within_limits<T>(
        &self,
        result: Result<T, impl Unreadable>,
    ) -> Option<T> {
        if let (Err(error), Some(unpacker)) = (&result, self.unpacker)
            && let Some(refusal) = error.refusal()
        {
            unpacker.refuse(refusal);
        }
        result.ok()
    }
}
