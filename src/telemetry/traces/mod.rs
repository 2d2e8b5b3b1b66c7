//! OpenTelemetry spans for a request, its publish and each forward.
//!
//! Every attribute is set in this file. None holds a body, a header, a path, a query or a URL, any of
//! which may hold a secret. A span's parent is a `traceparent` header, and its own goes into the next
//! one, so a trace outlives a restart and crosses nodes.

mod export;

use std::collections::HashMap;
use std::time::Duration;

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use prometheus_client::metrics::counter::Counter;
use tokio::task::spawn_blocking;

use super::Report;
use crate::event::{Event, TRACEPARENT};
use crate::outcome::Outcome;

/// How long a stop waits for the last spans to be sent.
const LAST_EXPORT: Duration = Duration::from_secs(1);
const KNOWN_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

pub struct Traces {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

/// It ends when it is dropped.
pub struct Span(Context);

impl Traces {
    /// `None` unless the `OTEL_…` variables ask for traces. A mistake in them is logged and stops
    /// nothing, since a platform may set them for every program that it runs.
    pub async fn from_environment(failures: Counter) -> Option<Self> {
        if !export::is_wanted() {
            return None;
        }
        // The exporter's HTTP client cannot be made on a thread that runs async code.
        let provider = match spawn_blocking(|| export::provider(failures)).await.ok()? {
            Ok(provider) => provider,
            Err(error) => {
                tracing::warn!(cause = %error, "no traces are sent");
                return None;
            }
        };
        tracing::info!("sending traces over OTLP");
        let tracer = provider.tracer("hookweir");
        Some(Self { provider, tracer })
    }

    pub async fn stop(&self) {
        let provider = self.provider.clone();
        let _ = spawn_blocking(move || provider.shutdown_with_timeout(LAST_EXPORT)).await;
    }

    /// `parent` is the sender's `traceparent`.
    pub fn request(&self, parent: Option<&str>, method: &str) -> Span {
        let known = KNOWN_METHODS.into_iter().find(|known| *known == method);
        let method = KeyValue::new("http.request.method", known.unwrap_or("_OTHER"));
        self.start("receive", SpanKind::Server, parent, vec![method])
    }

    pub fn publish(&self, event: &Event, subject: &str) -> Span {
        let attributes = vec![
            KeyValue::new("messaging.system", "nats"),
            KeyValue::new("messaging.operation.name", "publish"),
            KeyValue::new("messaging.operation.type", "send"),
            KeyValue::new("messaging.destination.name", subject.to_owned()),
            KeyValue::new("cloudevents.event_source", event.source.clone()),
            KeyValue::new("cloudevents.event_id", event.id.clone()),
        ];
        let parent = event.headers.get(TRACEPARENT);
        self.start("publish", SpanKind::Producer, parent, attributes)
    }

    /// `parent` is the message's `traceparent`.
    pub fn forward(&self, parent: Option<&str>, destination: &str) -> Span {
        let destination = KeyValue::new("hookweir.destination", destination.to_owned());
        self.start("forward", SpanKind::Client, parent, vec![destination])
    }

    fn start(
        &self,
        name: &'static str,
        kind: SpanKind,
        parent: Option<&str>,
        attributes: Vec<KeyValue>,
    ) -> Span {
        let header = parent.map(|value| (TRACEPARENT.to_owned(), value.to_owned()));
        let headers: HashMap<_, _> = header.into_iter().collect();
        let parent = TraceContextPropagator::new().extract_with_context(&Context::new(), &headers);
        let builder = self.tracer.span_builder(name).with_kind(kind);
        let span = builder
            .with_attributes(attributes)
            .start_with_context(&self.tracer, &parent);
        Span(parent.with_span(span))
    }
}

impl Span {
    /// The header that makes this the parent of what comes next.
    pub fn traceparent(&self) -> Option<String> {
        let mut headers = HashMap::new();
        TraceContextPropagator::new().inject_context(&self.0, &mut headers);
        headers.remove(TRACEPARENT)
    }

    pub(super) fn answered(&self, report: &Report) {
        let source = Some(report.source).filter(|name| !name.is_empty());
        self.set_text("cloudevents.event_source", source);
        self.set_text("cloudevents.event_id", report.id);
        self.set_text("cloudevents.event_type", report.kind);
        self.set_text("client.address", Some(&report.client.to_string()));
        self.set_text("hookweir.outcome", Some(report.outcome.label()));
        self.set_status_code(report.status);
        if let Outcome::Refused(code) = report.outcome {
            self.set_text("hookweir.refusal", Some(code.name()));
            // For a server, a 4xx is the client's fault and no error of its own.
            if report.status >= 500 {
                self.fail(code.name());
            }
        }
    }

    /// `sequence` is the stream's, which plain NATS has not.
    pub fn published(&self, sequence: Option<u64>, is_duplicate: bool) {
        let span = self.0.span();
        if let Some(sequence) = sequence {
            span.set_attribute(KeyValue::new("hookweir.sequence", sequence as i64));
        }
        span.set_attribute(KeyValue::new("hookweir.duplicate", is_duplicate));
    }

    pub fn set_status_code(&self, status: u16) {
        let status = KeyValue::new("http.response.status_code", i64::from(status));
        self.0.span().set_attribute(status);
    }

    /// `kind` is a fixed word. An error's own text is left to the log.
    pub fn fail(&self, kind: &'static str) {
        self.set_text("error.type", Some(kind));
        self.0.span().set_status(Status::error(kind));
    }

    fn set_text(&self, name: &'static str, value: Option<&str>) {
        if let Some(value) = value {
            let attribute = KeyValue::new(name, value.to_owned());
            self.0.span().set_attribute(attribute);
        }
    }
}
