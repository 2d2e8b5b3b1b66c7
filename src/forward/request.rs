//! The request that forwards an event: its payload or the destination's `body`, with CloudEvents
//! attributes and a Standard Webhooks signature, or else the provider's own request.

use actix_web::http::header::CONTENT_TYPE;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use hmac::digest::InvalidLength;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use sha2::{Digest, Sha256};

use super::as_provider::{Handler, original_request};
use super::destination::Origin;
use super::outgoing::Outgoing;
use crate::config::Secret;
use crate::destination::{BodyTemplate, Destination, Signing, TooLarge};
use crate::event::{Micros, SECOND, TRACEPARENT};
use crate::nats::Stored;
use crate::nats::message::{DATAREF, MESSAGE_ID};
use crate::provider::{Attribute, Configured, Impersonation, Scope, SignError, Unpacker};
use crate::source::Setup;

/// On a dead letter, the `webhook-id` that its attempts had.
pub const WEBHOOK_ID: &str = "Hookweir-Webhook-Id";
/// On a dead letter, the subject of its event.
pub const EVENT_SUBJECT: &str = "Hookweir-Subject";
const DATA_CONTENT_TYPE: &str = "ce-datacontenttype";
const ID_BYTES: usize = 16;

/// Why no request can be made of an event.
#[derive(Debug, thiserror::Error)]
pub enum BuildError {
    #[error(transparent)]
    Key(#[from] InvalidLength),
    #[error(transparent)]
    Body(#[from] TooLarge),
    #[error("cannot sign as the provider: {0}")]
    Sign(#[from] SignError),
    #[error("this node knows neither the event's source nor its provider")]
    UnknownProvider,
    #[error(
        "signing as this provider would hand a source's private setting to a destination from the API; put the destination into the config"
    )]
    PrivateSetting,
}

pub fn build(
    setup: &Setup,
    destination: &Destination,
    origin: Origin,
    event: &Stored,
    payload: Bytes,
    now: Micros,
) -> Result<Outgoing, BuildError> {
    if let Signing::Provider { secret, public_url } = &destination.signing {
        let handler = Handler {
            url: &destination.url,
            public_url: public_url.as_ref(),
            headers: &destination.headers,
        };
        let provider = impersonation(setup, origin, event, secret)?;
        return Ok(handler.request(&provider, event, payload, now)?);
    }
    let body = match &destination.body {
        Some(template) => rendered(template, setup, event, payload)?,
        None => payload,
    };
    let headers = headers(destination, event, &body, now)?;
    Ok(Outgoing::post(destination.url.clone(), headers, body))
}

/// Its source's provider with that source's settings, or if the source is gone, the provider of
/// the same name.
fn provider_of(setup: &Setup, event: &Stored) -> Option<Configured> {
    let name = event.attribute("ce-provider")?;
    match setup.source(&event.attribute("ce-source")?) {
        Some(source) if source.provider_name == name => Some(source.provider.definition.clone()),
        _ => setup.catalog.without_settings(&name),
    }
}

fn impersonation(
    setup: &Setup,
    origin: Origin,
    event: &Stored,
    secret: &Secret,
) -> Result<Impersonation, BuildError> {
    let definition = provider_of(setup, event).ok_or(BuildError::UnknownProvider)?;
    let provider = Impersonation::new(&definition, Some(secret))?;
    // The API gives out no secret, and must not be able to have one sent somewhere either.
    if origin.is_api() && provider.uses_private_settings() {
        return Err(BuildError::PrivateSetting);
    }
    Ok(provider)
}

fn rendered(
    template: &BodyTemplate,
    setup: &Setup,
    event: &Stored,
    payload: Bytes,
) -> Result<Bytes, BuildError> {
    let definition = provider_of(setup, event).or_else(Configured::plain);
    let definition = definition.ok_or(BuildError::UnknownProvider)?;
    let mut request = original_request(event, payload);
    // An element of a batch is JSON, whatever its request was.
    if let Some(declared) = event.attribute(DATA_CONTENT_TYPE) {
        request.set_header(&CONTENT_TYPE, declared.as_bytes());
    }
    let unpacker = Unpacker::alone(setup.largest_body());
    let scope = Scope::new(&request, &definition).unpacking(&unpacker);
    let attribute = |name| match name {
        Attribute::Id => event.attribute("ce-id"),
        Attribute::Provider => event.attribute("ce-provider"),
        Attribute::Source => event.attribute("ce-source"),
        Attribute::Time => event.attribute("ce-time"),
        Attribute::Type => event.attribute("ce-type"),
        Attribute::Subject => Some(
            event
                .attribute(EVENT_SUBJECT)
                .unwrap_or(event.subject.clone()),
        ),
    };
    Ok(template.render(&scope, &attribute)?.into())
}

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
fn headers(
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
    if destination.body.is_some() {
        set(&mut headers, "content-type", "application/json");
    } else {
        describe_payload(&mut headers, message);
    }
    for (name, value) in &destination.headers {
        set(&mut headers, name, value.expose());
    }

    let id = webhook_id(message);
    set(&mut headers, "webhook-id", &id);
    if let Signing::StandardWebhooks { key } = &destination.signing {
        let timestamp = (now / SECOND).to_string();
        set(&mut headers, "webhook-timestamp", &timestamp);
        set(
            &mut headers,
            "webhook-signature",
            &sign(key, &id, &timestamp, body)?,
        );
    }
    Ok(headers)
}

fn describe_payload(headers: &mut HeaderMap, message: &Stored) {
    if let Some(encoding) = message.header("Http-content-encoding") {
        set(headers, "content-encoding", encoding);
    }
    // Release 1 stored an empty one as it came.
    let declared = message
        .attribute(DATA_CONTENT_TYPE)
        .filter(|text| !text.is_empty());
    let content_type = declared.as_deref().unwrap_or("application/octet-stream");
    set(headers, "content-type", content_type);
}

fn is_passed_on(name: &str) -> bool {
    match name {
        TRACEPARENT | "tracestate" => true,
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
        let (destination, _) = definition::parse("app", &definition, "webhooks", |_| None).unwrap();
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
