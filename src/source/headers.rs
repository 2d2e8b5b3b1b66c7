//! Which of a request's headers consumers get to see.
//!
//! A header that may hold a credential is never forwarded. With the ID and the type, the limits
//! here keep a message's header block below JetStream's 64 KiB.

use std::sync::LazyLock;

use actix_web::http::header::{CONNECTION, CONTENT_TYPE, HeaderName, HeaderValue};
use regex::Regex;

use super::copies::Copies;
use super::redact::{Payload, Redaction};
use crate::event::{BATCHED, Headers, TRACEPARENT};
use crate::outcome::{Code, Refusal};
use crate::provider::{Item, Request};

const MAX_VALUE_SIZE: usize = 2048;
const MAX_CONTENT_TYPE_SIZE: usize = 256;
/// What W3C Trace Context asks every party to pass on.
const MAX_TRACESTATE_SIZE: usize = 512;
const MAX_FORWARDED_SIZE: usize = 8 << 10;
const MAX_QUERY_SIZE: usize = 32 << 10;
/// Each event of a batch repeats the headers and the query. This bounds all copies of either.
const MAX_SIZE_PER_BATCH: usize = 8 << 20;
/// Enough for the headers of most events, so that the buffer need not grow.
const USUAL_SIZE: usize = 768;

const TRACESTATE: &str = "tracestate";
const HOP_BY_HOP: &str =
    "connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-length|proxy-.*";
/// Proxies repeat the URL in these, with any token or redacted value in its query.
const URL_COPIES: &str = "referer|x-(original|forwarded|rewrite|envoy-original)-(ur[il]|path)";
/// Words that suggest a credential. Providers often send a second signature that nobody checks.
const CREDENTIAL_WORDS: &str = "signature|hmac|secret|token|passw|credential|cookie|jwt\
                                |api[-_]?key|authoriz|authentic|(^|-)(auth|sig|sign|mac)(-|$)";

/// Every branch is anchored, since a search for so many words costs more than reading a short name.
static PRIVATE_NAMES: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let pattern = format!("^({HOP_BY_HOP})$|^({URL_COPIES})$|^.*({CREDENTIAL_WORDS})");
    Regex::new(&pattern).ok()
});

static CREDENTIAL_NAMES: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(&format!("^({URL_COPIES})$|(^|-)key$|{CREDENTIAL_WORDS}")).ok());

/// `name` is that of a header or a parameter.
pub fn may_hold_credential(name: &str) -> bool {
    let name = name.to_lowercase().replace(['_', '.'], "-");
    CREDENTIAL_NAMES
        .as_ref()
        .is_none_or(|pattern| pattern.is_match(&name))
}

/// The headers that all events of a request share. The names in `public` suggest a credential wrongly.
pub fn of_request(
    request: &Request,
    public: &[HeaderName],
    redaction: &Redaction,
    copies: &Copies,
    event_count: usize,
) -> Headers {
    let connection = request.header(&CONNECTION).unwrap_or_default();
    let mut forwarded = Vec::with_capacity(request.headers.len());
    for (name, value) in &request.headers {
        let is_private = is_private(name, connection) && !public.contains(name);
        let is_hidden = is_private || redaction.hides(name);
        if value.len() <= MAX_VALUE_SIZE && !is_hidden && !copies.are_in(value.as_bytes()) {
            forwarded.push((name.as_str(), value));
        }
    }
    // Actix gives headers in a random order. In a fixed one, the relay can copy one message's
    // headers from another's.
    forwarded.sort_by_key(|&(name, _)| (name.len(), name));

    let room = room_per_event(MAX_FORWARDED_SIZE, event_count);
    let mut headers = Headers(String::with_capacity(USUAL_SIZE));
    for (name, value) in &forwarded {
        let size_before = headers.0.len();
        headers.0.push_str("Http-");
        headers.plain(name, value.as_bytes().trim_ascii());
        if headers.0.len() > room {
            headers.0.truncate(size_before);
        }
    }

    if let Some(value) = request.header(&HeaderName::from_static(TRACEPARENT))
        && is_traceparent(value)
    {
        headers.plain(TRACEPARENT, value);
        if let Some(state) = trace_state(&forwarded) {
            headers.plain(TRACESTATE, &state);
        }
    }
    headers.attribute("ce-httpmethod", request.method.as_bytes());
    headers
}

pub fn describe_payload(headers: &mut Headers, item: &Item, payload: &Payload) {
    let content_type = match item.part {
        Some(_) if item.scope.xml().is_some() => Some(b"application/xml".as_slice()),
        Some(_) => Some(b"application/json".as_slice()),
        None => item.scope.request.header(&CONTENT_TYPE),
    };
    if let Some(content_type) = content_type
        && (1..=MAX_CONTENT_TYPE_SIZE).contains(&content_type.len())
    {
        headers.attribute("ce-datacontenttype", content_type);
    }
    if item.scope.is_element() {
        headers.attribute(BATCHED, b"true");
    }
    if payload.changed {
        headers.attribute("ce-redacted", b"true");
    }
    // Only the body as sent is still compressed.
    if item.part.is_some() || payload.is_rewritten {
        headers.remove("Http-content-encoding");
    }
}

/// A query can be the event itself, so one that is too long is refused and not cut off.
pub fn add_query(headers: &mut Headers, query: &[u8], event_count: usize) -> Result<(), Refusal> {
    let size_before = headers.0.len();
    headers.attribute("ce-httpquery", query);
    if headers.0.len() - size_before > room_per_event(MAX_QUERY_SIZE, event_count) {
        return Err(Code::BodyTooLarge.because("the query is too long for a NATS header"));
    }
    Ok(())
}

fn room_per_event(limit: usize, event_count: usize) -> usize {
    limit.min(MAX_SIZE_PER_BATCH / event_count.max(1))
}

/// `connection` is the value of the `Connection` header, which can name more hop-by-hop headers.
fn is_private(name: &HeaderName, connection: &[u8]) -> bool {
    let has_private_name = PRIVATE_NAMES
        .as_ref()
        .is_none_or(|pattern| pattern.is_match(name.as_str()));
    let mut hops = connection.split(|&byte| byte == b',');
    has_private_name || hops.any(|hop| hop.trim_ascii().eq_ignore_ascii_case(name.as_ref()))
}

/// The lines of `tracestate`, as one list.
fn trace_state(headers: &[(&str, &HeaderValue)]) -> Option<Vec<u8>> {
    let lines: Vec<_> = headers
        .iter()
        .filter(|(name, _)| *name == TRACESTATE)
        .map(|(_, value)| value.as_bytes().trim_ascii())
        .filter(|line| !line.is_empty())
        .collect();
    let list = lines.join(&b',');
    (1..=MAX_TRACESTATE_SIZE)
        .contains(&list.len())
        .then_some(list)
}

/// W3C Trace Context has a version, a trace ID, a parent ID and flags, all in lower-case hex.
fn is_traceparent(value: &[u8]) -> bool {
    let parts: Vec<_> = value.split(|&byte| byte == b'-').collect();
    let [version, trace, parent, flags] = parts[..] else {
        return false;
    };
    let is_hex = |part: &[u8], length| {
        part.len() == length
            && part
                .iter()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    let is_id = |part: &[u8], length| is_hex(part, length) && part.iter().any(|&byte| byte != b'0');
    is_hex(version, 2)
        && version != b"ff"
        && is_id(trace, 32)
        && is_id(parent, 16)
        && is_hex(flags, 2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::testing::{post, with_header};

    #[test]
    fn credentials_hop_by_hop_headers_and_copies_of_the_url_are_private() {
        let is_private = |name| is_private(&HeaderName::from_static(name), b"close, X-Hop");
        for name in [
            "authorization",
            "x-api_key",
            "x-sig",
            "x-jwt",
            "te",
            "x-hop",
            "x-original-uri",
        ] {
            assert!(is_private(name), "{name}");
        }
        for name in ["x-author", "x-design", "user-agent", "x-acme-event"] {
            assert!(!is_private(name), "{name}");
        }
    }

    #[test]
    fn a_large_batch_has_less_room_for_headers_and_skips_what_does_not_fit() {
        let request = with_header(post(""), "A", "x".repeat(1000));
        let request = with_header(request, "B", "short");
        let redaction = Redaction::new([], None);
        let copies = Copies::new(&request, &[], &redaction);
        let names = |event_count| {
            let headers = of_request(&request, &[], &redaction, &copies, event_count);
            let names: Vec<_> = headers.iter().map(|(name, _)| name).collect();
            names.join(" ")
        };
        assert_eq!(names(1), "Http-a Http-b ce-httpmethod");
        assert_eq!(names(10_000), "Http-b ce-httpmethod");
    }

    #[test]
    fn only_a_well_formed_traceparent_is_passed_on() {
        let valid = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
        assert!(is_traceparent(valid.as_bytes()));
        for invalid in [
            valid.to_uppercase(),
            valid.replacen("00", "ff", 1),
            valid.replace("b7ad6b7169203331", "0000000000000000"),
            format!("{valid}-00"),
        ] {
            assert!(!is_traceparent(invalid.as_bytes()), "{invalid}");
        }
    }
}
