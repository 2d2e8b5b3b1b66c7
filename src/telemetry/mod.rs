//! Log lines, metrics, traces and the recent past, each fed from one place.

mod activity;
mod components;
mod condition;
mod fault_log;
mod log_writer;
mod logging;
mod metrics;
mod traces;
mod vitals;

use std::net::IpAddr;
use std::time::Duration;

pub use activity::{Activity, RefusalRecord, SourceCounts};
pub use components::Components;
pub use condition::{Condition, Trouble, Wording};
pub use fault_log::FaultLog;
pub use logging::{LogFormat, start_logging};
pub use metrics::{
    API_LABEL, Component as ComponentLabel, Consumer as ConsumerLabel,
    Destination as DestinationLabel, Metrics,
};
pub use traces::{Span, Traces};
pub use vitals::Vitals;

use crate::event::now;
use crate::outcome::{Code, Outcome, Refusal};

#[derive(Default)]
pub struct Telemetry {
    pub metrics: Metrics,
    pub activity: Activity,
    pub components: Components,
    pub vitals: Vitals,
    pub traces: Option<Traces>,
}

/// One finished request.
pub struct Report<'a> {
    /// Empty for an unknown route, or a request that cannot be read.
    pub source: &'a str,
    /// What the source is called in metrics.
    pub label: &'a str,
    pub outcome: Outcome,
    pub status: u16,
    pub client: IpAddr,
    pub elapsed: Duration,
    /// The first event's ID.
    pub id: Option<&'a str>,
    /// The first event's type.
    pub kind: Option<&'a str>,
    /// What came of asking a consumer for the reply, where the source does that.
    pub answer: Option<&'static str>,
    /// The number under which the refused request is kept.
    pub kept: Option<u64>,
    /// Why the request was refused, or got no answer. Empty otherwise.
    pub detail: &'a str,
    pub span: Option<&'a Span>,
}

impl<'a> Report<'a> {
    pub fn refusal(
        source: &'a str,
        refusal: &'a Refusal,
        client: IpAddr,
        elapsed: Duration,
    ) -> Self {
        Self {
            source,
            label: source,
            outcome: Outcome::Refused(refusal.code),
            status: refusal.code.status(),
            client,
            elapsed,
            id: None,
            kind: None,
            answer: None,
            kept: None,
            detail: &refusal.detail,
            span: None,
        }
    }
}

impl Telemetry {
    /// With traces, if the environment asks for them.
    pub async fn start() -> Self {
        let mut telemetry = Self::default();
        let failures = telemetry.metrics.trace_export_failures.clone();
        telemetry.traces = Traces::from_environment(failures).await;
        telemetry
    }

    pub async fn stop(&self) {
        if let Some(traces) = &self.traces {
            traces.stop().await;
        }
    }

    pub fn record(&self, report: &Report) {
        let Report {
            source,
            status,
            client,
            id,
            kind,
            answer,
            kept,
            detail,
            ..
        } = *report;
        let outcome = report.outcome.label();
        let us = report.elapsed.as_micros() as u64;
        self.metrics.request(report.label, outcome, report.elapsed);
        self.activity.count(source, outcome);
        if let Some(answer) = answer {
            self.metrics.answer(report.label, answer);
        }
        if let Some(span) = report.span {
            span.answered(report);
        }

        // Text from a request goes only into string fields, which both log formats escape.
        match report.outcome {
            // A client that is over its limit must not fill the log or the list of refusals.
            Outcome::Refused(Code::TooManyFailures) => {
                tracing::debug!(source, outcome, status, %client, us, "request");
            }
            Outcome::Refused(code) => {
                let code = code.name();
                self.activity.add_refusal(RefusalRecord {
                    time: now(),
                    source: source.into(),
                    status,
                    code,
                    detail: detail.into(),
                    client,
                    kept,
                });
                tracing::warn!(source, outcome, status, code, detail, kept, %client, us, "request");
            }
            _ if detail.is_empty() => {
                tracing::info!(source, outcome, status, id, "type" = kind, answer, %client, us, "request");
            }
            _ => {
                tracing::warn!(source, outcome, status, id, "type" = kind, answer, detail, %client, us, "request");
            }
        }
    }
}
