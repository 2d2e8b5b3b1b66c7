//! One node's health and recent past.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use utoipa::openapi::{Object, ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::{ApiSourceTotals, KeptRefusals, Name, Source};
use crate::nats::survey::Finding;
use crate::outcome::{Code, Outcome};

#[derive(Serialize, ToSchema)]
pub struct Status {
    pub version: &'static str,
    /// As `/readyz`.
    pub ready: bool,
    #[schema(required)]
    pub not_ready_reason: Option<String>,
    pub nats: NatsState,
    /// The parts that depend on NATS.
    pub components: Vec<Component>,
    pub backlog: Backlog,
    /// How many events are set aside in `data_dir/rejected`.
    pub rejected: u64,
    pub refusals: KeptRefusals,
    /// The consumers whose oldest event has waited for over half of the stream's `max_age`.
    pub consumers_at_risk: Vec<String>,
    pub config: ConfigState,
    /// On the first page those of the config, and then on every page some from the API, by name.
    pub sources: Vec<Source>,
    /// The `after` of the next page, or null on the last.
    #[schema(required)]
    pub next: Option<Name>,
    pub api_sources: ApiSourceTotals,
    pub unrouted: Unrouted,
    pub total: Total,
}

#[derive(Serialize, ToSchema)]
pub struct NatsState {
    /// Whether every connection to NATS is up, and NATS takes events.
    pub up: bool,
    /// Why not.
    #[schema(required)]
    pub error: Option<String>,
    pub jetstream: bool,
    pub stream: String,
    /// Settings of the streams that get in the way.
    pub findings: Vec<Finding>,
}

#[derive(Serialize, ToSchema)]
pub struct Component {
    /// `relay_connection` and `relay`. With JetStream also `shared_connection`, `history`,
    /// `forgotten_ids` and `destinations`. With `respond` also `answers_connection`, and
    /// with `admin.secrets_key` also `sources`.
    pub name: &'static str,
    pub up: bool,
    /// Why not.
    #[schema(required)]
    pub error: Option<String>,
}

/// Events accepted and not yet published.
#[derive(Serialize, ToSchema)]
pub struct Backlog {
    pub events: u64,
    pub bytes: u64,
    /// Of the oldest event; 0 with none.
    pub age_seconds: f64,
    /// How many of the events NATS has refused. They are tried again, and hold up no other.
    pub parked: u64,
    /// The commonest causes of that.
    pub parked_causes: Vec<ParkedCause>,
}

#[derive(Serialize, ToSchema)]
pub struct ParkedCause {
    /// With its remedy, where one is known.
    pub cause: String,
    pub events: u64,
}

/// How the last reload went.
#[derive(Clone, Default, Serialize, ToSchema)]
pub struct ConfigState {
    /// Why the last reload failed; empty if it worked.
    pub errors: Vec<String>,
    /// Changed settings that a reload cannot apply, such as `listen`, `admin.listen`, `data_dir`,
    /// `tls`, `nats`, `journal` and `limits.memory`.
    pub restart_needed: Vec<&'static str>,
}

/// Requests to paths that no source is served at.
#[derive(Serialize, ToSchema)]
pub struct Unrouted {
    /// Since this node started.
    pub counts: Counts,
    pub minutes: Minutes,
}

/// Every request, whether or not its source is on this page. Unrouted ones count too.
#[derive(Serialize, ToSchema)]
pub struct Total {
    /// Since this node started.
    pub counts: Counts,
    pub minutes: Minutes,
}

/// The last 60 minutes, oldest first.
#[derive(Serialize, ToSchema)]
#[schema(min_items = 60, max_items = 60)]
pub struct Minutes(pub Vec<Counts>);

#[derive(Serialize)]
pub struct Counts(pub BTreeMap<&'static str, u64>);

impl ToSchema for Counts {}

impl PartialSchema for Counts {
    fn schema() -> RefOr<Schema> {
        let successes = [
            Outcome::Accepted,
            Outcome::Duplicate,
            Outcome::Filtered,
            Outcome::Handshake,
        ];
        let refusals = CODES.iter().copied().map(Outcome::Refused);
        let outcomes = successes.into_iter().chain(refusals);
        let labels: BTreeSet<_> = outcomes.map(Outcome::label).collect();
        ObjectBuilder::new()
            .description(Some(
                "Requests by outcome. An outcome with none is left out.",
            ))
            .property_names(Some(one_of(labels)))
            .additional_properties(Some(u64::schema()))
            .into()
    }
}

pub(super) fn refusal_code() -> Object {
    one_of(CODES.iter().map(|code| code.name()))
}

fn one_of(words: impl IntoIterator<Item = &'static str>) -> Object {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .enum_values(Some(words))
        .build()
}

/// Defines `CODES`. The `match` fails to compile once a code is missing from the list.
macro_rules! every_code {
    ($($code:ident)*) => {
        const CODES: &[Code] = &[$(Code::$code),*];
        const _: fn(Code) = |code| match code { $(Code::$code => {})* };
    };
}

every_code! {
    MalformedRequest HeadTooLarge
    UnknownRoute SourcesUnavailable AddressNotAllowed ClientCertificate MethodNotAllowed
    BodyTooLarge BodyTimeout BodyIncomplete
    NoCheckApplies SignatureMissing SignatureMalformed FieldMissing SignatureMismatch
    KeysUnavailable RequirementFailed TimestampMissing TimestampMalformed TimestampOutOfRange
    Replayed ConfirmationFailed RateLimited TooManyFailures Overloaded StorageFull StorageFailed
}
