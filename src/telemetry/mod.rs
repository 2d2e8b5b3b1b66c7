//! Log lines, metrics and the recent past, each fed from one place.

mod activity;
mod logging;
mod metrics;

use std::net::IpAddr;
use std::time::Duration;

pub use activity::{Activity, RefusalRecord};
pub use logging::{FaultLog, LogFormat, start_logging};
pub use metrics::Metrics;

use crate::outcome::Outcome;

#[derive(Default)]
pub struct Telemetry {
    pub metrics: Metrics,
    pub activity: Activity,
}

/// One finished request.
pub struct Report<'a> {
    /// From the config. Empty for an unknown route.
    pub source: &'a str,
    pub outcome: Outcome,
    pub status: u16,
    pub client: IpAddr,
    pub elapsed: Duration,
    /// The ID and type of the first event.
    pub id: Option<&'a str>,
    pub kind: Option<&'a str>,
    pub detail: &'a str,
}

impl Telemetry {
    pub fn record(&self, report: &Report) {
        let Report {
            source,
            status,
            client,
            id,
            kind,
            detail,
            ..
        } = *report;
        let (outcome, us): (&'static str, u64) =
            (report.outcome.label(), report.elapsed.as_micros() as u64);
        self.metrics.request(source, outcome, report.elapsed);
        self.activity.count(source, outcome);
        // Request text goes into string fields only, which both log formats escape.
        match report.outcome {
            Outcome::Refused(crate::outcome::Code::TooManyFailures) => {
                tracing::debug!(source, outcome, status, %client, us, "request")
            }
            Outcome::Refused(code) => {
                tracing::warn!(source, outcome, status, code = code.name(), detail, %client, us, "request");
                self.activity.refused(source, code, detail, client);
            }
            _ => tracing::info!(source, outcome, status, id, "type" = kind, %client, us, "request"),
        }
    }
}
