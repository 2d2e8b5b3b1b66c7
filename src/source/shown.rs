//! A refused request as an operator may see it: without credentials, and without what its source
//! redacts.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;

use super::copies::Copies;
use super::mask::{HIDDEN, Mask};
use super::{Setup, Source, headers};
use crate::provider::{Request, form};

/// A body with more signatures than this is hidden whole.
const MAX_SIGNATURES_SIZE: usize = 64 << 10;

pub struct Shown {
    pub path: String,
    pub query: String,
    pub headers: Vec<(String, String)>,
    /// `None` if it may hold something that cannot be found for sure. A body that has failed its
    /// checks may be anything, so that goes for every source that removes fields from bodies.
    pub body: Option<Bytes>,
    /// The bytes that the signature should have covered, unless they may hold such a thing.
    pub signed: Option<Vec<u8>>,
}

impl Shown {
    pub fn new(setup: &Setup, source: &Source, request: &Request, signed: Option<&[u8]>) -> Self {
        // A sender that is set up wrongly may put a secret anywhere, or use another source's URL.
        // The API may have too many sources to search for the secrets of all.
        let all = setup.sources.iter().map(Arc::as_ref).chain([source]);
        let secrets = all.flat_map(|one| one.secrets.iter().chain(&one.carried_secrets));
        let secrets: Vec<_> = secrets.map(|secret| secret.expose().as_bytes()).collect();
        let mask = Mask::new(secrets.iter().copied());

        let copies = Copies::new(request, &source.carried_secrets, &source.redaction);
        let mut headers = Vec::new();
        let mut hidden_words = Vec::new();
        for (name, value) in &request.headers {
            let value = value.as_bytes();
            if headers::may_hold_credential(name.as_str())
                || source.redaction.hides(name)
                || copies.are_in(value)
            {
                hidden_words.extend(value.split(u8::is_ascii_whitespace));
                headers.push((name.to_string(), HIDDEN.into()));
            } else {
                headers.push((name.to_string(), mask.apply_to_text(value)));
            }
        }

        let query = mask.apply_to_text(show_query(source, &request.query).as_bytes());
        // A signature can cover the query and any header.
        let signed = signed.filter(|_| !source.is_sensitive && query == request.query);
        let signed_mask = || Mask::new(secrets.iter().chain(&hidden_words).copied());
        Self {
            path: mask.apply_to_text(request.path.as_bytes()),
            signed: signed.map(|bytes| signed_mask().apply(bytes)),
            query,
            headers,
            body: show_body(source, request, &secrets),
        }
    }

    /// For a request whose source no longer tells where its secrets are.
    pub fn all_hidden(request: &Request) -> Self {
        let names = request.headers.iter().map(|(name, _)| name.to_string());
        Self {
            path: HIDDEN.into(),
            query: String::new(),
            headers: names.map(|name| (name, HIDDEN.into())).collect(),
            body: None,
            signed: None,
        }
    }
}

/// A signature in the body may not cover the rest of it, and would then pass with any other.
fn show_body(source: &Source, request: &Request, secrets: &[&[u8]]) -> Option<Bytes> {
    let signatures = source.provider.signatures_in_body(request);
    let size: usize = signatures.iter().map(Bytes::len).sum();
    if source.redaction.edits_bodies() || size > MAX_SIGNATURES_SIZE {
        return None;
    }
    let texts = secrets
        .iter()
        .copied()
        .chain(signatures.iter().map(Bytes::as_ref));
    let masked = Request {
        body: Mask::new(texts).apply(&request.body).into(),
        ..request.clone()
    };
    // One that is still there has a spelling that the mask does not know.
    let left = source.provider.signatures_in_body(&masked);
    left.iter()
        .all(|value| value == HIDDEN)
        .then_some(masked.body)
}

fn show_query(source: &Source, query: &str) -> String {
    let mut shown = Vec::new();
    for text in query.split('&') {
        let is_hidden = form::pairs(text.as_bytes()).any(|pair| {
            let name = pair.name();
            source.redaction.hides_param(&name)
                || headers::may_hold_credential(&String::from_utf8_lossy(&name))
        });
        shown.push(match text.split_once('=') {
            Some((name, _)) if is_hidden => format!("{name}={HIDDEN}").into(),
            _ => Cow::Borrowed(text),
        });
    }
    shown.join("&")
}
