//! Success replies and handshakes.

use actix_web::http::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use bytes::Bytes;

use crate::config::{FromYaml, Many, Node, Reader, Table, section};
use crate::json;
use crate::provider::template::{Choice, Placeholder};
use crate::provider::{Condition, Field, Scope};

/// A challenge is short. The bound keeps an echo from serving a stranger's large text.
const MAX_VALUE: usize = 8192;

section! {
    pub struct Reply {
        /// The status, from 200 to 299.
        status: u16 = "200",
        /// The default is application/json with `json`, and text/plain with `body`.
        content_type: Option<String>,
        /// The body, a template.
        body: Option<Choice>,
        /// The body as a JSON object of strings, each a template.
        json: Option<Table<Choice>>,
        /// More headers, each a template.
        headers: Table<Choice, HeaderName>,
    }
}

section! {
    pub struct Handshake {
        /// The request's method.
        method: Method = "POST",
        /// Conditions that mark a request as this handshake.
        when: Many<Condition>,
        /// Conditions without which it is refused, such as a verify token.
        require: Many<Condition>,
        /// False answers it before any signature is checked.
        signed: bool = "true",
        /// A secret that the handshake delivers. It is saved for the operator, and never used by itself.
        capture: Option<Choice>,
        /// The answer.
        reply: Reply,
    }
}

#[derive(Clone, PartialEq)]
pub struct Method(pub String);

impl FromYaml for Method {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| match text.trim().to_ascii_uppercase() {
            method
                if ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
                    .contains(&&*method) =>
            {
                Ok(Self(method))
            }
            _ => Err(format!(
                "`{}` is not a method; use GET, HEAD, POST, PUT, PATCH, DELETE or OPTIONS",
                text.escape_debug()
            )),
        })
    }
}

#[derive(Clone, Debug)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub body: Bytes,
}

impl Reply {
    pub fn render(&self, scope: &Scope) -> Response {
        let value = |choice: &Choice| {
            choice
                .render(scope)
                .filter(|value| value.len() <= MAX_VALUE)
                .unwrap_or_default()
        };
        let (body, default_type) = match (&self.json, &self.body) {
            (Some(members), _) => {
                let members = members.0.iter().map(|(key, choice)| {
                    format!(
                        "{}:{}",
                        json::quote(key.as_bytes()),
                        json::quote(&value(choice))
                    )
                });
                (
                    format!("{{{}}}", members.collect::<Vec<String>>().join(",")).into(),
                    Some("application/json"),
                )
            }
            (None, Some(body)) => (value(body), Some("text/plain")),
            (None, None) => (Bytes::new(), None),
        };
        let content_type = self
            .content_type
            .as_deref()
            .or(default_type)
            .map(|text| (CONTENT_TYPE, Bytes::copy_from_slice(text.as_bytes())));
        let headers = content_type.into_iter().chain(
            self.headers
                .0
                .iter()
                .map(|(name, choice)| (name.clone(), value(choice))),
        );
        let headers = headers
            .filter_map(|(name, value)| Some((name, HeaderValue::from_maybe_shared(value).ok()?)))
            .collect();
        Response {
            status: self.status,
            headers,
            body,
        }
    }

    pub fn choices(&self) -> impl Iterator<Item = &Choice> {
        let members = self
            .json
            .iter()
            .flat_map(|table| &table.0)
            .map(|(_, choice)| choice);
        self.body
            .iter()
            .chain(members)
            .chain(self.headers.0.iter().map(|(_, choice)| choice))
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.choices().flat_map(Choice::placeholders)
    }

    pub fn check(&self, reader: &mut Reader) {
        let echoes = self
            .body
            .iter()
            .flat_map(Choice::placeholders)
            .any(|p| !matches!(p.field, Field::Setting(_)));
        let is_framing = |name: &HeaderName| {
            matches!(
                name.as_str(),
                "content-type" | "content-length" | "transfer-encoding"
            )
        };
        let message = if !(200..300).contains(&self.status) {
            "`status` must be from 200 to 299"
        } else if self.body.is_some() && self.json.is_some() {
            "keep only one of `body` and `json`"
        } else if (echoes || self.json.is_some()) && self.content_type.is_some() {
            "a reply that repeats the request has a fixed content type; remove `content_type`, and use `json` for JSON"
        } else if self.headers.0.iter().any(|(name, _)| is_framing(name)) {
            "`headers` cannot set the body's type or length; use `content_type`"
        } else {
            return;
        };
        reader.problems.note(&self.at, message);
    }
}
