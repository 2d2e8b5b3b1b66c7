//! Finds secrets that a proxy has copied into other headers.
//!
//! Proxies repeat the URL under many names, so it is the value that gives such a header away.

use std::borrow::Cow;

use actix_web::http::header::AUTHORIZATION;
use memchr::memmem;
use percent_encoding::percent_decode;

use super::redact::Redaction;
use crate::config::Secret;
use crate::provider::{Provider, Request, form};

/// A shorter value may be no secret, and would be found in other headers by chance.
const MIN_TELLING_SIZE: usize = 8;
/// A URL that is part of another URL is encoded twice.
const DECODINGS: usize = 2;
/// Past this many texts to look for, searching would cost too much, and no header is passed on.
const MAX_TEXTS: usize = 256;

/// The secrets that a source's requests carry.
pub fn secrets_of(provider: &Provider) -> Vec<Secret> {
    let settings = provider.definition.compared_settings().into_iter();
    let telling = settings.filter(|value| value.expose().len() >= MIN_TELLING_SIZE);
    provider
        .tokens()
        .into_iter()
        .chain(telling)
        .cloned()
        .collect()
}

/// The texts that no stored header of one request may hold.
pub struct Copies<'a>(Vec<Cow<'a, [u8]>>);

impl<'a> Copies<'a> {
    pub fn new(request: &'a Request, secrets: &'a [Secret], redaction: &Redaction) -> Self {
        let mut texts = Vec::new();
        for secret in secrets {
            texts.push(secret.expose().as_bytes().into());
        }
        // A login in base64 and a bearer's JWT are not the secret, but are as good as it.
        if let Some(header) = request.header(&AUTHORIZATION)
            && let Some(credential) = header.rsplit(|byte| *byte == b' ').next()
            && credential.len() >= MIN_TELLING_SIZE
        {
            texts.push(credential.into());
        }
        let pairs = form::pairs(request.query.as_bytes());
        let removed = pairs.filter(|pair| redaction.hides_param(&pair.name()));
        for pair in removed
            .filter(|pair| !pair.value().is_empty())
            .take(MAX_TEXTS)
        {
            let value = pair.value();
            texts.push(pair.as_sent().into());
            texts.push([&pair.name(), &b"="[..], &value].concat().into());
            if value.len() >= MIN_TELLING_SIZE {
                texts.push(value);
            }
        }
        Self(texts)
    }

    pub fn are_in(&self, header: &[u8]) -> bool {
        if self.0.len() > MAX_TEXTS {
            return true;
        }
        let holds_one = |header: &[u8]| {
            self.0
                .iter()
                .any(|text| memmem::find(header, text).is_some())
        };
        let mut spelling = Cow::Borrowed(header);
        for _ in 0..DECODINGS {
            if holds_one(&spelling) {
                return true;
            }
            if self.0.is_empty() || !spelling.contains(&b'%') {
                return false;
            }
            spelling = percent_decode(&spelling).collect();
        }
        holds_one(&spelling)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;
    use crate::provider::testing::{post, with_query};

    fn is_copy(query: &str, header: &str) -> bool {
        let request = with_query(post(""), query);
        let redaction = Redaction::new([read("query.t")], None);
        Copies::new(&request, &[Secret::new("tok")], &redaction).are_in(header.as_bytes())
    }

    #[test]
    fn a_removed_parameter_is_found_however_the_url_was_encoded() {
        for header in ["/a?t=x%2Fy", "t=x/y&b=1", "t%3Dx%252Fy"] {
            assert!(is_copy("b=1&t=x%2Fy", header), "{header}");
        }
        assert!(!is_copy("b=1&t=x%2Fy", "/a?b=1"));
    }

    #[test]
    fn a_bare_value_is_found_if_it_is_long_or_a_token() {
        assert!(is_copy("t=12345678", "<12345678>"));
        assert!(!is_copy("t=1", "HTTP/1.1"));
        assert!(is_copy("", "Bearer tok"));
    }
}
