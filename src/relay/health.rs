//! Whether events can be published, as the log, the console and the metrics show it.

use std::time::Duration;

use crate::nats::backoff_limit;
use crate::telemetry::FaultLog;

/// A failure or two are everyday life: a server that is still starting, or a leader's election.
const QUIET_FAILURES: u32 = 2;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("not connected yet")]
    NotConnectedYet,
    #[error("{0}")]
    Failing(String),
}

pub struct Health {
    /// In a row.
    failures: u32,
    trouble: Option<Trouble>,
    fault_log: FaultLog,
}

impl Default for Health {
    fn default() -> Self {
        Self {
            failures: 0,
            trouble: Some(Trouble::NotConnectedYet),
            fault_log: FaultLog::default(),
        }
    }
}

impl Health {
    pub fn trouble(&self) -> Option<&Trouble> {
        self.trouble.as_ref()
    }

    /// Gives the time to wait before the next try.
    pub fn failed(&mut self, cause: &str) -> Duration {
        self.failures = self.failures.saturating_add(1);
        if self.failures > QUIET_FAILURES {
            let what = "events cannot be published now; they wait in the journal";
            self.fault_log.raise(what, cause);
            self.trouble = Some(Trouble::Failing(cause.into()));
        }
        backoff_limit(self.failures)
    }

    pub fn succeeded(&mut self) {
        self.failures = 0;
        if self.trouble.take().is_some() {
            self.fault_log = FaultLog::default();
        }
    }
}
