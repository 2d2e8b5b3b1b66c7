//! What in a NATS that somebody else has set up would get in the way, and what to do about it.
//!
//! The daemon looks at the streams again and again. `hookweir check --nats` also looks at the
//! account and the permissions. Neither changes anything.

mod account;
mod permissions;
mod streams;

use std::fmt;

use serde::Serialize;

pub use permissions::ANY;
pub use streams::{blocker_in, streams};

use super::denial::Operation;
use super::{Link, NatsError, NatsResult, Side, Stream};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Events, or something that the config asks for, cannot pass.
    Blocker,
    Warning,
}

/// A permission, limit or setting of NATS that gets in the way.
#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Finding {
    pub severity: Severity,
    pub problem: String,
    pub remedy: String,
}

impl Finding {
    fn new(severity: Severity, problem: impl ToString, remedy: impl ToString) -> Self {
        Self {
            severity,
            problem: problem.to_string(),
            remedy: remedy.to_string(),
        }
    }

    pub fn blocker(problem: impl ToString, remedy: impl ToString) -> Self {
        Self::new(Severity::Blocker, problem, remedy)
    }

    pub fn warning(problem: impl ToString, remedy: impl ToString) -> Self {
        Self::new(Severity::Warning, problem, remedy)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}; {}", self.problem, self.remedy)
    }
}

/// What a config asks of NATS, besides its `nats` section.
pub struct Needs {
    /// For each source, what follows the prefix in one of its subjects, with [`ANY`] for a field.
    pub subjects: Vec<String>,
    /// The sources that have `respond`.
    pub responding: Vec<String>,
    pub destinations: usize,
    /// The largest body that any source takes.
    pub max_body: u64,
    pub has_api_sources: bool,
    /// Whether a destination of the config has one.
    pub has_rate_limit: bool,
}

impl Needs {
    /// The streams beside the events' one that may be used.
    fn sides(&self) -> Vec<Side> {
        let mut sides = vec![
            Side::Bodies,
            Side::DeadLetters,
            Side::Destinations,
            Side::Forgotten,
        ];
        sides.extend(self.has_api_sources.then_some(Side::Sources));
        sides
    }

    /// For something that only forwarding needs. The API can add a destination at any time.
    fn forwarding(&self) -> Severity {
        if self.destinations > 0 {
            Severity::Blocker
        } else {
            Severity::Warning
        }
    }
}

/// Everything that can be found out without a write, blockers first.
pub async fn everything(link: &Link, needs: &Needs) -> Vec<Finding> {
    let mut findings = Vec::new();
    match add_everything(link, needs, &mut findings).await {
        Ok(()) => {}
        // The look at the permissions has named it.
        Err(NatsError::Denied(denial)) if denial.operation == Operation::Publish => {}
        Err(error) => findings.push(Finding::from(error)),
    }
    findings.extend(permissions::for_tail(link).await);
    findings.sort_by_key(|finding| finding.severity);
    findings
}

async fn add_everything(link: &Link, needs: &Needs, findings: &mut Vec<Finding>) -> NatsResult<()> {
    findings.extend(permissions::missing(link, needs).await?);
    if !link.config.jetstream {
        let limit = link.max_message()?;
        if needs.max_body > limit as u64 {
            findings.push(Finding::warning(
                format!(
                    "plain NATS takes {limit} bytes in a message, so larger events are set aside"
                ),
                "lower limits.max_body, raise max_payload, or use JetStream",
            ));
        }
        return Ok(());
    }
    let events = Stream::events(link).info().await?;
    findings.extend(streams(link, events.as_ref(), needs).await?);
    findings.extend(account::limits(link, events.as_ref(), needs).await?);
    Ok(())
}

/// An error's text ends in its remedy, if it has one.
impl From<NatsError> for Finding {
    fn from(error: NatsError) -> Self {
        let text = error.to_string();
        match (text.split_once("; "), error.is_disconnected()) {
            (Some((problem, remedy)), _) => Self::blocker(problem, remedy),
            (None, true) => Self::blocker(text, "check nats.url, the login and nats.tls"),
            (None, false) => Self::blocker(text, "see the log of the NATS server"),
        }
    }
}
