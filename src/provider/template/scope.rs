//! Where the fields of a template get their values.

use bytes::Bytes;

use super::Field;
use super::documents::Documents;
use crate::json::{Care, Document};
use crate::provider::definition::Timestamp;
use crate::provider::keys::MacKey;
use crate::provider::request::{header_items, target};
use crate::provider::{Configured, Request, Unpacker, form};

/// One request, and what its verification has found so far.
#[derive(Clone)]
pub struct Scope<'a> {
    pub request: &'a Request,
    pub(in crate::provider) definition: &'a Configured,
    /// Without it, a body that is compressed, multipart or XML has no fields.
    pub(super) unpacker: Option<&'a Unpacker>,
    pub(super) documents: Documents<'a>,
    /// How `{json}` is read.
    pub(in crate::provider) care: Care,
    /// The claims of a JWT. They are set only once the token has passed.
    pub(in crate::provider) claims: Option<Document>,
    /// The key that a reply may sign with. It is set once the request or its challenge has passed.
    pub(in crate::provider) key: Option<MacKey>,
    /// What `{key}` reads. It is set once a public key has verified the request.
    pub(in crate::provider) key_facts: Option<Bytes>,
    /// The public path that is being tried, or under which the request has passed.
    pub(in crate::provider) path: &'a str,
    /// Another spelling of the public URL, for `{url}` to give.
    pub(in crate::provider) url: Option<String>,
    /// Where `{timestamp}` is. A check may have a place of its own.
    pub(in crate::provider) time: Option<&'a Timestamp>,
    /// The time of sending, while a request is being signed and does not hold it yet.
    pub(in crate::provider) timestamp: Option<Bytes>,
}

impl<'a> Scope<'a> {
    pub fn new(request: &'a Request, definition: &'a Configured) -> Self {
        Self {
            request,
            definition,
            unpacker: None,
            documents: Documents::default(),
            care: Care::Whole,
            claims: None,
            key: None,
            key_facts: None,
            path: &request.path,
            url: None,
            time: definition.timestamp.as_ref(),
            timestamp: None,
        }
    }

    /// The fields of an edited copy of the request, with the claims that were verified.
    pub fn of_copy<'b>(&self, request: &'b Request) -> Scope<'b>
    where
        'a: 'b,
    {
        Scope {
            claims: self.claims.clone(),
            key_facts: self.key_facts.clone(),
            unpacker: self.unpacker,
            path: self.path,
            ..Scope::new(request, self.definition)
        }
    }

    /// An empty value counts as missing. A whole body, form or query is the exception, because
    /// senders sign those even when they are empty.
    pub fn value(&self, field: &Field) -> Option<Bytes> {
        let may_be_empty = matches!(field, Field::Body | Field::Form | Field::Query);
        self.look_up(field)
            .filter(|value| may_be_empty || !value.is_empty())
    }

    fn look_up(&self, field: &Field) -> Option<Bytes> {
        let request = self.request;
        match field {
            Field::Body => Some(request.body.clone()),
            Field::Method => Some(request.method.clone().into()),
            Field::Url => Some(self.url().into()),
            Field::Path => Some(self.path.to_owned().into()),
            Field::Target => Some(self.target().into()),
            Field::Query => Some(request.query.clone().into()),
            Field::QueryParam(name) => form::value(request.query.as_bytes(), name),
            Field::Form => request.is_form().then(|| request.body.clone()),
            Field::FormField(name) => self.form()?.value(name, self.definition.repeated_fields),
            Field::Header { name, item } => {
                let header = request.header(name)?;
                let value = match item {
                    Some(item) => header_items(header, item).next()?,
                    None => header,
                };
                Some(Bytes::copy_from_slice(value))
            }
            Field::Json(path) => self.json().value_with(path, self.care),
            Field::Xml(path) => self.xml()?.value(path),
            Field::Inner(path) => self.inner()?.value(path),
            Field::Envelope(path) => self.envelope().value(path),
            Field::Claims(path) => self.claims.as_ref()?.value(path),
            Field::Key(path) => Document::new(self.key_facts.clone()?).value(path),
            Field::Timestamp => {
                let sent = self.time?.from.render(self);
                sent.or_else(|| self.timestamp.clone())
            }
            Field::Nonce => self.definition.nonce.as_ref()?.from.render(self),
            // Only `Placeholder::value_with` is told these.
            Field::Attribute(_) => None,
            Field::Setting(slot) => {
                Some(self.definition.setting(*slot)?.expose().to_owned().into())
            }
        }
    }

    /// The path with the query.
    fn target(&self) -> String {
        target(self.path, &self.request.query)
    }

    fn url(&self) -> String {
        match &self.url {
            Some(url) => url.clone(),
            None => self.request.origin.clone() + &self.target(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;
    use crate::provider::testing::{
        TOKEN_CHECK, definition, form_post, post, text, with_header, with_query,
    };

    fn value(request: &Request, field: &str) -> Option<String> {
        let definition = definition(&format!("{TOKEN_CHECK}\njson_from: form.payload"));
        Scope::new(request, &definition)
            .value(&read(field))
            .map(text)
    }

    #[test]
    fn each_field_reads_its_part_of_the_request() {
        let request = with_header(with_query(form_post("f=1+2"), "q=%41"), "H", " t=1,v=2 ");
        for (field, expected) in [
            ("method", "POST"),
            ("url", "https://example.com/hook?q=%41"),
            ("path", "/hook"),
            ("target", "/hook?q=%41"),
            ("query", "q=%41"),
            ("query.q", "A"),
            ("form", "f=1+2"),
            ("form.f", "1 2"),
            ("header.h", "t=1,v=2"),
            ("header.h[v]", "2"),
        ] {
            assert_eq!(value(&request, field).unwrap(), expected, "{field}");
        }
    }

    #[test]
    fn only_a_whole_body_form_or_query_may_be_empty() {
        for field in ["body", "form", "query"] {
            assert_eq!(value(&form_post(""), field).unwrap(), "");
        }
        assert_eq!(value(&form_post("f="), "form.f"), None);
        assert_eq!(value(&with_header(post(""), "H", ""), "header.h"), None);
    }

    #[test]
    fn json_comes_from_its_holder_if_that_is_present() {
        let held = form_post("payload=%7B%22a%22%3A1%7D");
        assert_eq!(value(&held, "json.a").unwrap(), "1");
        assert_eq!(value(&post(r#"{"a":2}"#), "json.a").unwrap(), "2");
    }
}
