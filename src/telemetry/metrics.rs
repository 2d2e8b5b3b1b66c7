//! Prometheus metrics. Every label value comes from the config or from a fixed list, but for the
//! names of consumers, of which a bounded number is used.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::outcome::Outcome;

/// What all sources and destinations from the API are called in labels.
pub const API_LABEL: &str = "_api";

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct SourceOutcome {
    source: String,
    outcome: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct DestinationOutcome {
    destination: String,
    outcome: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct DestinationState {
    state: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Destination {
    pub destination: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Component {
    pub component: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Consumer {
    pub consumer: String,
}

/// Defines [`Metrics`]. Each field is registered under its own name, with its help text.
macro_rules! metrics {
    ($($name:ident: $type:ty = $value:expr, $help:literal;)*) => {
        pub struct Metrics {
            registry: Registry,
            $(pub $name: $type,)*
        }

        impl Default for Metrics {
            fn default() -> Self {
                let mut registry = Registry::with_prefix("hookweir");
                $(
                    let $name: $type = $value;
                    registry.register(stringify!($name), $help, $name.clone());
                )*
                Self { registry, $($name,)* }
            }
        }
    };
}

metrics! {
    requests: Family<SourceOutcome, Counter> = Family::default(),
        "Requests on the public listener";
    answers: Family<SourceOutcome, Counter> = Family::default(),
        "Requests that a consumer was to answer";
    reply_seconds: Histogram = seconds(),
        "Time from a request's head to its reply";
    fsync_seconds: Histogram = seconds(),
        "Time of one journal fsync";
    published: Counter = Counter::default(),
        "Events that NATS took from this node";
    invalid_events: Counter = Counter::default(),
        "Events published to the _invalid subjects";
    set_aside: Counter = Counter::default(),
        "Events that NATS can never take, kept in data_dir/rejected";
    journal_damaged: Counter = Counter::default(),
        "Journal segments found missing, or damaged and kept in data_dir/journal/damaged";
    nats_denials: Counter = Counter::default(),
        "Publishes and subscriptions that NATS denied for lack of a permission";
    stream_losses: Counter = Counter::default(),
        "Times that NATS was found to have lost messages, a large body or sources";
    deliveries: Family<DestinationOutcome, Counter> = Family::default(),
        "Attempts to forward an event";
    destinations: Family<DestinationState, Gauge> = Family::default(),
        "Destinations in each state";
    destination_pending_events: Family<Destination, Gauge> = Family::default(),
        "Events that a destination has yet to settle";
    destination_stalled_seconds: Family<Destination, Gauge<f64, AtomicU64>> = Family::default(),
        "How long an active destination has had work and made no progress";
    consumer_pending: Family<Consumer, Gauge> = Family::default(),
        "Events that wait to be delivered to a durable consumer";
    consumer_unacknowledged: Family<Consumer, Gauge> = Family::default(),
        "Events that a consumer has got and not acknowledged";
    consumer_redelivered: Family<Consumer, Gauge> = Family::default(),
        "Events that a consumer has got more than once and not acknowledged";
    consumer_oldest_age_seconds: Family<Consumer, Gauge<f64, AtomicU64>> = Family::default(),
        "How long a consumer's oldest pending or unacknowledged event has been in the stream";
    stream_max_age_seconds: Gauge<f64, AtomicU64> = Gauge::default(),
        "How long the stream keeps an event; 0 if for ever, or not known";
    api_sources: Gauge = Gauge::default(),
        "Sources that were made through the API";
    api_sources_failing: Gauge = Gauge::default(),
        "Sources from the API that this node cannot open or compile";
    sealed_under_old_keys: Gauge = Gauge::default(),
        "Sources and destinations that need a key after the first in admin.secrets_key";
    trace_export_failures: Counter = Counter::default(),
        "Batches of spans that the collector did not take";
    config_reloads: Counter = Counter::default(),
        "Reloads that took effect";
    config_reload_failures: Counter = Counter::default(),
        "Reloads that left the last good config serving";
    config_valid: Gauge = Gauge::default(),
        "1 if the files on disk were valid when last read";
    config_restart_needed: Gauge = Gauge::default(),
        "1 if a changed setting waits for a restart";
    backlog_events: Gauge = Gauge::default(),
        "Events accepted and not yet published";
    backlog_bytes: Gauge = Gauge::default(),
        "Size of the backlog";
    backlog_age_seconds: Gauge<f64, AtomicU64> = Gauge::default(),
        "Age of the oldest event in the backlog";
    parked_events: Gauge = Gauge::default(),
        "Events of the backlog that NATS has refused, and that are tried again";
    rejected_events: Gauge = Gauge::default(),
        "Events in data_dir/rejected";
    refusals_kept: Gauge = Gauge::default(),
        "Refused requests in data_dir/refusals";
    refusals_bytes: Gauge = Gauge::default(),
        "What they take on disk";
    refusals_passing: Gauge = Gauge::default(),
        "Kept requests that would be admitted, as of the last reload";
    refusals_dropped: Counter = Counter::default(),
        "Refused requests that were to be kept, and found no room or lost it";
    journal_bytes: Gauge = Gauge::default(),
        "Size of the journal, published events included";
    journal_max_bytes: Gauge = Gauge::default(),
        "The journal's size limit";
    index_entries: Gauge = Gauge::default(),
        "Entries in the index of IDs";
    nats_up: Gauge = Gauge::default(),
        "1 if every connection to NATS is up, and NATS takes events";
    component_up: Family<Component, Gauge> = Family::default(),
        "1 if this part of the daemon works";
    nats_warnings: Gauge = Gauge::default(),
        "Settings of the streams that put events at risk";
    ready: Gauge = Gauge::default(),
        "1 if events can be accepted";
}

/// Its buckets double from 250 µs to about 8 s.
fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.000_25, 2.0, 16))
}

impl Metrics {
    pub(super) fn request(&self, source: &str, outcome: &'static str, elapsed: Duration) {
        let labels = SourceOutcome {
            source: source.into(),
            outcome,
        };
        self.requests.get_or_create(&labels).inc();
        self.reply_seconds.observe(elapsed.as_secs_f64());
    }

    pub(super) fn answer(&self, source: &str, outcome: &'static str) {
        let labels = SourceOutcome {
            source: source.into(),
            outcome,
        };
        self.answers.get_or_create(&labels).inc();
    }

    /// For a request that the inbox has answered with `outcome`.
    pub fn count_invalid(&self, outcome: Outcome, events: u64) {
        if outcome == Outcome::Accepted && events > 0 {
            self.invalid_events.inc_by(events);
        }
    }

    pub fn delivery(&self, destination: &str, outcome: &'static str) {
        let labels = DestinationOutcome {
            destination: destination.into(),
            outcome,
        };
        self.deliveries.get_or_create(&labels).inc();
    }

    pub fn count_destinations(&self, state: &'static str, count: usize) {
        let labels = DestinationState { state };
        self.destinations.get_or_create(&labels).set(count as i64);
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
