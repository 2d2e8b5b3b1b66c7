//! Destinations and their dead letters.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Duration, Event, Name};
use crate::forward::{self, State};
use crate::nats::Stored;

#[derive(Serialize, ToSchema)]
pub struct DestinationList {
    pub destinations: Vec<Destination>,
}

/// The secret, the fixed headers and the `body` are never returned.
#[derive(Serialize, ToSchema)]
pub struct Destination {
    pub name: Name,
    /// Without credentials and query, and for one with a `body` also without its path.
    pub url: String,
    pub sign_as: SignAs,
    pub has_body: bool,
    #[schema(required)]
    pub rate_limit: Option<RateLimit>,
    /// Empty for all valid events.
    pub subjects: Vec<String>,
    pub retry: Retry,
    pub timeout: Duration,
    pub concurrency: usize,
    pub origin: Origin,
    pub state: State,
    /// Events that its consumer has yet to settle. Null while NATS is down or the consumer does not
    /// exist yet.
    #[schema(required)]
    pub pending: Option<u64>,
    /// How long it has been active, with work to do, and settled nothing. 0 while it progresses.
    pub stalled_seconds: f64,
    /// What keeps this node from pulling events, or else its last failure. A success clears it.
    #[schema(required)]
    pub last_error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Retry {
    pub attempts: u32,
    pub first: Duration,
    pub max: Duration,
}

/// `none` is for one that has a `body` and no secret.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SignAs {
    StandardWebhooks,
    Provider,
    None,
}

#[derive(Serialize, ToSchema)]
pub struct RateLimit {
    pub requests: u32,
    pub per: Duration,
}

/// Where a source or a destination is defined.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    Config,
    Api,
}

// This type only describes the request. The config's reader parses it, so that a destination has
// the same rules and error messages wherever it comes from. A test keeps their keys the same.
/// A destination's settings, as in the config.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewDestination {
    name: Name,
    /// Where events are posted: http or https.
    #[schema(format = "uri")]
    url: String,
    /// The signing secret. For Standard Webhooks it is `whsec_` and base64. Required without `body`.
    #[schema(nullable = false, write_only)]
    secret: Option<String>,
    /// With `provider`, a request looks as if the event's provider had just sent it.
    #[schema(
        nullable = false,
        pattern = "^(standard-webhooks|provider)$",
        default = "standard-webhooks"
    )]
    sign_as: Option<String>,
    /// The URL that the handler takes for its own, if a provider signs that. The default is `url`.
    #[schema(nullable = false, format = "uri")]
    public_url: Option<String>,
    /// JSON to post in place of the event's payload. Each string in it is a template.
    #[schema(nullable = false, write_only, examples(json!({ "text": "Paid: {json.id}" })))]
    body: Option<serde_json::Value>,
    #[schema(nullable = false)]
    rate_limit: Option<NewRateLimit>,
    /// NATS subjects, with `*` and `>`. Left out, all valid events.
    #[schema(nullable = false, examples(json!(["webhooks.shop.invoice.>"])))]
    subjects: Option<Subjects>,
    /// Fixed headers for every request, other than `webhook-*`, `Content-Length` and
    /// `Transfer-Encoding`.
    #[schema(nullable = false, write_only)]
    headers: Option<BTreeMap<String, String>>,
    #[schema(nullable = false)]
    retry: Option<NewRetry>,
    /// For one attempt.
    #[schema(nullable = false, default = "15s")]
    timeout: Option<Duration>,
    /// Requests in flight from each node.
    #[schema(nullable = false, minimum = 1, maximum = 256, default = 8)]
    concurrency: Option<u32>,
}

/// For the requests of all nodes together.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRateLimit {
    #[schema(minimum = 1, maximum = 100_000)]
    requests: u32,
    #[schema(nullable = false, default = "1s")]
    per: Option<Duration>,
}

/// One subject, or a list of at least one.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Subjects {
    One(String),
    Several(Vec<String>),
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRetry {
    /// In all, the first included.
    #[schema(nullable = false, minimum = 1, default = 10)]
    attempts: Option<u32>,
    /// The wait after the first failure. It doubles each time.
    #[schema(nullable = false, default = "5s")]
    first: Option<Duration>,
    /// The longest wait.
    #[schema(nullable = false, default = "1h")]
    max: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct DeadLetterQuery {
    /// Only this destination.
    pub destination: Option<Name>,
    /// Only sequences below this one: the `next` of the page before.
    pub before: Option<u64>,
    /// How many at most.
    #[param(minimum = 1, maximum = 1000, default = 50)]
    pub limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct DeadLetterPage {
    pub dead_letters: Vec<DeadLetter>,
    /// The `before` of the next page, or null on the last. A page can be short, even empty, and
    /// still have a next one.
    #[schema(required)]
    pub next: Option<u64>,
}

/// `sequence` is its place in the dead-letter stream, and `subject` is the event's own.
#[derive(Serialize, ToSchema)]
pub struct DeadLetter {
    #[serde(flatten)]
    pub event: Event,
    #[schema(required)]
    pub destination: Option<String>,
    /// Why the last attempt failed.
    #[schema(required)]
    pub error: Option<String>,
    #[schema(required)]
    pub attempts: Option<u32>,
}

impl From<&Stored> for DeadLetter {
    fn from(letter: &Stored) -> Self {
        let mut event = Event::from(letter);
        if let Some(subject) = letter.attribute(forward::EVENT_SUBJECT) {
            event.subject = subject;
        }
        let attempts = letter.header(forward::ATTEMPTS);
        Self {
            event,
            destination: letter.attribute(forward::DESTINATION),
            error: letter.attribute(forward::ERROR),
            attempts: attempts.and_then(|count| count.parse().ok()),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Delivered {
    /// The letter's sequence.
    pub delivered: u64,
}
