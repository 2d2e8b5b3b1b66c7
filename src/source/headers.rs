//! Which of a request's headers consumers get to see.

use std::sync::LazyLock;

use actix_web::http::header::{CONNECTION, HeaderName};
use regex::Regex;

use super::redact::Redaction;
use crate::event::Headers;
use crate::outcome::{Code, Refusal};
use crate::provider::Request;

// With the ID and type, these keep a message's header block below JetStream's 64 KiB.
const MAX_VALUE: usize = 2048;
const MAX_FORWARDED: usize = 8 << 10;
const MAX_QUERY: usize = 32 << 10;
/// Each event of a batch repeats the headers and the query, so a large batch gets less room for each.
const MAX_PER_BATCH: usize = 8 << 20;

/// Hop-by-hop headers, and names that suggest a credential: providers often send a second signature too.
static PRIVATE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let framing = "^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-length|proxy-.*)$";
    let secret = "signature|hmac|secret|token|passw|credential|cookie|jwt|api[-_]?key|authoriz|authentic|(^|-)(auth|sig|sign|mac)(-|$)";
    // Proxies repeat the URL in these, with any token or redacted value in its query.
    let url = "^(referer|x-(original|forwarded|rewrite|envoy-original)-(ur[il]|path))$";
    // Anchored, since a search for so many words costs more than reading a short name.
    Regex::new(&format!("{framing}|{url}|^.*({secret})")).ok()
});

pub fn of_request(request: &Request, redaction: &Redaction, events: usize) -> Headers {
    let room = MAX_FORWARDED.min(MAX_PER_BATCH / events.max(1));
    let connection = request.header(&CONNECTION).unwrap_or(&[]);
    let is_private = |name: &HeaderName| {
        PRIVATE
            .as_ref()
            .is_none_or(|private| private.is_match(name.as_str()))
            || redaction.hides(name)
            || connection
                .split(|byte| *byte == b',')
                .any(|hop| hop.trim_ascii().eq_ignore_ascii_case(name.as_ref()))
    };
    let mut headers = Headers(String::with_capacity(768));
    let mut public = Vec::with_capacity(request.headers.len());
    public.extend(
        request
            .headers
            .iter()
            .filter(|(name, value)| value.len() <= MAX_VALUE && !is_private(name)),
    );
    // Actix gives them in a random order. In a fixed one, the relay can copy one message's headers from another's.
    public.sort_by_key(|(name, _)| (name.as_str().len(), name.as_str()));
    for (name, value) in public {
        let before = headers.0.len();
        headers.0.push_str("Http-");
        headers.plain(name.as_str(), value.as_bytes().trim_ascii());
        if headers.0.len() > room {
            headers.0.truncate(before);
        }
    }
    let traceparent = request
        .header(&HeaderName::from_static("traceparent"))
        .filter(|value| is_traceparent(value));
    if let Some(value) = traceparent {
        headers.plain("traceparent", value);
    }
    headers.attribute("ce-httpmethod", request.method.as_bytes());
    headers
}

/// A query can be the event itself, so one that is too long is refused rather than cut.
pub fn add_query(headers: &mut Headers, query: &[u8], events: usize) -> Result<(), Refusal> {
    let before = headers.0.len();
    headers.attribute("ce-httpquery", query);
    if headers.0.len() - before > MAX_QUERY.min(MAX_PER_BATCH / events.max(1)) {
        return Err(Code::BodyTooLarge.because("the query is too long for a NATS header"));
    }
    Ok(())
}

/// W3C Trace Context: version, trace ID, parent ID and flags in lower-case hex; the IDs not all zero.
fn is_traceparent(value: &[u8]) -> bool {
    let parts: Vec<&[u8]> = value.split(|byte| *byte == b'-').collect();
    let is_hex = |part: &[u8], size: usize| {
        part.len() == size
            && part
                .iter()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    let is_id =
        |part: &[u8], size: usize| is_hex(part, size) && part.iter().any(|byte| *byte != b'0');
    matches!(parts[..], [version, trace, parent, flags]
        if is_hex(version, 2) && version != b"ff" && is_id(trace, 32) && is_id(parent, 16) && is_hex(flags, 2))
}
