//! The headers of a forwarded event: CloudEvents attributes, and a Standard Webhooks signature.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::digest::InvalidLength;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use sha2::{Digest, Sha256};

use crate::config::Destination;
use crate::event::{Micros, SECOND};
use crate::nats::Stored;
use crate::nats::message::{DATAREF, MESSAGE_ID};

/// On a dead letter, the `webhook-id` that its attempts had.
pub const WEBHOOK_ID: &str = "Hookweir-Webhook-Id";
const DATA_CONTENT_TYPE: &str = "ce-datacontenttype";
const ID_BYTES: usize = 16;

/// The same for every attempt, on every node.
pub fn webhook_id(message: &Stored) -> String {
    if let Some(id) = message.header(WEBHOOK_ID) {
        return id.into();
    }
    let mut hash = Sha256::new();
    match message.header(MESSAGE_ID) {
        Some(id) => hash.update(id),
        None => hash.update(message.sequence.to_string()),
    }
    hash.update(message.header("ce-time").unwrap_or(""));
    let digest = hash.finalize();
    format!("msg_{}", hex::encode(digest.get(..ID_BYTES).unwrap_or(&[])))
}

/// A destination's fixed headers replace the event's, and nothing replaces the signature's.
pub fn headers(
    destination: &Destination,
    message: &Stored,
    body: &[u8],
    now: Micros,
) -> Result<HeaderMap, InvalidLength> {
    let mut headers = HeaderMap::new();
    // CloudEvents encodes attributes for HTTP as it does for NATS, so they pass unchanged.
    for (name, value) in message.lines() {
        if is_passed_on(name) {
            set(&mut headers, name, value);
        }
    }
    if let Some(encoding) = message.header("Http-content-encoding") {
        set(&mut headers, "content-encoding", encoding);
    }
    // Release 1 stored an empty one as it came.
    let declared = message
        .attribute(DATA_CONTENT_TYPE)
        .filter(|text| !text.is_empty());
    let content_type = declared.as_deref().unwrap_or("application/octet-stream");
    set(&mut headers, "content-type", content_type);

    for (name, value) in &destination.headers {
        set(&mut headers, name, value.expose());
    }

    let id = webhook_id(message);
    let timestamp = (now / SECOND).to_string();
    let signature = sign(&destination.key, &id, &timestamp, body)?;
    set(&mut headers, "webhook-id", &id);
    set(&mut headers, "webhook-timestamp", &timestamp);
    set(&mut headers, "webhook-signature", &signature);
    Ok(headers)
}

fn is_passed_on(name: &str) -> bool {
    match name {
        "traceparent" | "tracestate" => true,
        DATAREF | DATA_CONTENT_TYPE => false,
        _ => name.starts_with("ce-"),
    }
}

/// A header that HTTP cannot carry is left out.
fn set(headers: &mut HeaderMap, name: &str, value: &str) {
    if let Ok(name) = HeaderName::try_from(name)
        && let Ok(value) = HeaderValue::from_bytes(value.as_bytes())
    {
        headers.insert(name, value);
    }
}

fn sign(key: &[u8], id: &str, timestamp: &str, body: &[u8]) -> Result<String, InvalidLength> {
    let mac = Hmac::<Sha256>::new_from_slice(key)?
        .chain_update(format!("{id}.{timestamp}."))
        .chain_update(body)
        .finalize();
    Ok(format!("v1,{}", STANDARD.encode(mac.into_bytes())))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::forward::definition;

    fn message(sequence: u64, headers: &[(&str, &str)]) -> Stored {
        let mut message = Stored {
            sequence,
            ..Stored::default()
        };
        for &(name, value) in headers {
            message.headers.insert(name, value);
        }
        message
    }

    fn headers_for(message: &Stored, fixed: &serde_json::Value) -> HeaderMap {
        let definition = json!({ "url": "https://a.example", "secret": "a2V5", "headers": fixed });
        let (destination, _) = definition::parse("app", &definition, "webhooks").unwrap();
        headers(&destination, message, b"{}", 5 * SECOND).unwrap()
    }

    #[test]
    fn the_id_depends_on_the_event_and_not_on_its_place_in_the_stream() {
        let id = |sequence, time| {
            webhook_id(&message(sequence, &[(MESSAGE_ID, "a"), ("ce-time", time)]))
        };
        assert_eq!(id(1, "noon"), id(2, "noon"));
        assert_ne!(id(1, "noon"), id(1, "night"));
    }

    #[test]
    fn a_dead_letter_keeps_the_id_of_its_attempts() {
        let letter = message(1, &[(MESSAGE_ID, "a"), (WEBHOOK_ID, "msg_1")]);
        assert_eq!(webhook_id(&letter), "msg_1");
    }

    #[test]
    fn attributes_are_passed_on_and_the_senders_own_headers_are_not() {
        let stored = [
            ("ce-id", "a%20b"),
            (DATA_CONTENT_TYPE, "text/plain"),
            (DATAREF, "somewhere"),
            ("Http-x-signature", "theirs"),
        ];
        let headers = headers_for(&message(1, &stored), &json!({}));
        assert_eq!(headers["ce-id"], "a%20b");
        assert_eq!(headers["content-type"], "text/plain");
        assert_eq!(headers["webhook-timestamp"], "5");
        for name in [DATA_CONTENT_TYPE, DATAREF, "http-x-signature"] {
            assert!(!headers.contains_key(name), "{name}");
        }
    }

    #[test]
    fn a_fixed_header_replaces_the_events() {
        let fixed = json!({ "Content-Type": "text/xml" });
        let headers = headers_for(&message(1, &[]), &fixed);
        assert_eq!(headers["content-type"], "text/xml");
    }
}
