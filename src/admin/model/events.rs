//! Events in the stream, and what can be done with them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{EventAtConsumer, Name, Time};
use crate::event::{ID_SCOPE, INVALID_REASON, REFUSED_AT, rfc3339};
use crate::nats::message::{DATAREF, REPLAY_OF};
use crate::nats::{NatsResult, Stored};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct EventQuery {
    /// Only this source.
    pub source: Option<Name>,
    /// Only this type, as the provider spells it. `*` stands for any text.
    #[serde(rename = "type")]
    pub kind: Option<String>,
    /// Only these subjects, with the NATS wildcards `*` and `>`.
    #[param(example = "webhooks.chat.T0001.>")]
    pub subject: Option<String>,
    /// Only this event ID, exactly.
    pub id: Option<String>,
    /// Received at or after this.
    pub since: Option<Time>,
    /// Received before this.
    pub until: Option<Time>,
    /// Only sequences below this one: the `next` of the page before.
    pub before: Option<u64>,
    /// How many at most.
    #[param(minimum = 1, maximum = 1000, default = 50)]
    pub limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct EventPage {
    pub events: Vec<Event>,
    /// The `before` of the next page, or null on the last. A page can be short, even empty, and
    /// still have a next one.
    #[schema(required)]
    pub next: Option<u64>,
}

/// `id`, `source`, `type` and `time` can be null for a message that hookweir did not publish.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Event {
    /// Its place in the stream.
    pub sequence: u64,
    pub subject: String,
    /// `ce-id`.
    #[schema(required)]
    pub id: Option<String>,
    /// `ce-idscope`: the space within which the ID is unique, if the event names one.
    #[schema(required)]
    pub id_scope: Option<String>,
    /// `ce-source`.
    #[schema(required)]
    pub source: Option<String>,
    /// `ce-type`, which is `unknown` if the provider gave none.
    #[serde(rename = "type")]
    #[schema(required)]
    pub kind: Option<String>,
    /// `ce-time`: when it was received.
    #[schema(required, format = DateTime)]
    pub time: Option<String>,
    /// The body's bytes. In a list, null for a body in the object store.
    #[schema(required)]
    pub size: Option<usize>,
    /// For a replay, the original's sequence.
    #[schema(required)]
    pub replay_of: Option<u64>,
    /// Why the body fails its source's schema.
    #[schema(required)]
    pub invalid: Option<String>,
}

impl From<&Stored> for Event {
    fn from(message: &Stored) -> Self {
        Self {
            sequence: message.sequence,
            subject: message.subject.clone(),
            id: message.attribute("ce-id"),
            id_scope: message.attribute(ID_SCOPE),
            source: message.attribute("ce-source"),
            kind: message.attribute("ce-type"),
            time: message.attribute("ce-time"),
            size: payload_size(message),
            replay_of: message.header(REPLAY_OF).and_then(|text| text.parse().ok()),
            invalid: message.attribute(INVALID_REASON),
        }
    }
}

fn payload_size(message: &Stored) -> Option<usize> {
    if message.header(DATAREF).is_some() {
        return None;
    }
    // The server adds this header when it is asked for the headers alone.
    match message.header("Nats-Msg-Size") {
        Some(size) => size.parse().ok(),
        None => Some(message.payload.len()),
    }
}

/// An event with its headers and body.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct EventDetail {
    #[serde(flatten)]
    pub event: Event,
    /// The NATS headers as stored. Repeated ones are joined with `, `.
    pub headers: BTreeMap<String, String>,
    /// The body, if it is UTF-8.
    #[schema(required)]
    pub body: Option<String>,
    /// The body, if it is not.
    #[schema(required, content_encoding = "base64")]
    pub body_base64: Option<String>,
}

impl EventDetail {
    pub fn new(message: &Stored, body: &[u8]) -> Self {
        let text = std::str::from_utf8(body).ok();
        let headers = message.header_table().into_iter();
        Self {
            event: Event {
                size: Some(body.len()),
                ..Event::from(message)
            },
            headers: headers.map(|(name, value)| (name.into(), value)).collect(),
            body: text.map(String::from),
            body_base64: text.is_none().then(|| STANDARD.encode(body)),
        }
    }

    pub fn body_bytes(&self) -> Result<Vec<u8>, base64::DecodeError> {
        match &self.body_base64 {
            Some(encoded) => STANDARD.decode(encoded),
            None => Ok(self.body.clone().unwrap_or_default().into_bytes()),
        }
    }
}

/// An event with its headers, its body, and its way from the sender to each consumer.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct EventWithWay {
    #[serde(flatten)]
    pub detail: EventDetail,
    /// `ce-refusedat`: when its request was refused, if it was admitted later.
    #[schema(required, format = DateTime)]
    pub refused_at: Option<String>,
    /// When the stream stored it, by the server's clock.
    #[schema(required, format = DateTime)]
    pub published: Option<String>,
    /// The durable consumers that take its subject, by name. Null if they cannot be listed.
    #[schema(required)]
    pub consumers: Option<Vec<EventAtConsumer>>,
    /// Why they cannot.
    #[schema(required)]
    pub consumers_error: Option<String>,
}

impl EventWithWay {
    pub fn new(message: &Stored, body: &[u8], way: NatsResult<Vec<EventAtConsumer>>) -> Self {
        Self {
            detail: EventDetail::new(message, body),
            refused_at: message.attribute(REFUSED_AT),
            published: (message.stored_at > 0).then(|| rfc3339(message.stored_at / 1000)),
            consumers_error: way.as_ref().err().map(ToString::to_string),
            consumers: way.ok(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Replayed {
    /// The sequence that was replayed.
    pub replay_of: u64,
    pub source: String,
    pub id: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Forget {
    pub source: String,
    /// The provider's event ID.
    pub id: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Forgotten {
    pub source: String,
    pub id: String,
    /// Whether this node remembered the ID.
    pub known: bool,
}
