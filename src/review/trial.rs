//! One kept request through today's pipeline, as of its arrival. Nothing is stored.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Reviewer;
use crate::dedupe::Replayed;
use crate::explain::{Explanation, Subject};
use crate::ingress::{Caller, client_of, too_large};
use crate::outcome::Code;
use crate::provider::{Context, Failure, Request, Unpacker};
use crate::refusals::{Kept, ReadError, Summary};
use crate::source::{Handled, Setup, Shown, Source};

/// For the search for a cause, each step of which hashes the whole body.
const SEARCH_TIME: Duration = Duration::from_secs(2);
const TIME_ADVICE: &str = "if this node's clock was wrong, raise `tolerance` until it is admitted";

#[derive(Debug, thiserror::Error)]
pub enum TrialError {
    #[error("no kept request has this number; it may have been admitted, or have expired")]
    NotFound,
    #[error("its source no longer exists, so it can be neither checked nor shown")]
    SourceGone,
    #[error(transparent)]
    Unreadable(#[from] ReadError),
}

impl TrialError {
    /// Stable, like the code of a refusal.
    pub fn code(&self) -> &'static str {
        match self {
            Self::NotFound => "not_found",
            Self::SourceGone => "unknown_route",
            Self::Unreadable(_) => "unreadable",
        }
    }
}

pub struct Trial {
    setup: Arc<Setup>,
    source: Arc<Source>,
    pub kept: Kept,
    /// As its sender saw it.
    request: Request,
    pub result: Result<Handled, Failure>,
}

/// A kept request as an operator may see it, with what `verify` says of it.
pub struct Examined {
    pub summary: Summary,
    pub method: String,
    pub size: usize,
    pub shown: Shown,
    pub explanation: Explanation,
}

impl Reviewer {
    /// Also notes whether the request passes.
    pub(super) async fn trial(&self, number: u64) -> Result<Trial, TrialError> {
        let trial = self.run_trial(number).await;
        let passes = trial.as_ref().is_ok_and(|trial| trial.result.is_ok());
        self.refusals.mark(number, passes);
        trial
    }

    async fn run_trial(&self, number: u64) -> Result<Trial, TrialError> {
        let kept = self.refusals.read(number)?.ok_or(TrialError::NotFound)?;
        let setup = self.setup.load_full();
        // A source that was renamed is still found by its path.
        let by_name = setup.source(&kept.summary.source);
        let source = by_name.or_else(|| setup.route(&kept.request.path));
        let source = source.ok_or(TrialError::SourceGone)?;
        let request = source.request(kept.request.clone());
        let result = self.run_pipeline(&setup, &source, &kept, &request).await;
        Ok(Trial {
            setup,
            source,
            kept,
            request,
            result,
        })
    }

    async fn run_pipeline(
        &self,
        setup: &Setup,
        source: &Source,
        kept: &Kept,
        request: &Request,
    ) -> Result<Handled, Failure> {
        let arrived = kept.summary.arrived;
        let headers = request.headers.iter();
        let forwarded = headers.filter(|(name, _)| *name == setup.settings.client_address_header);
        let client = client_of(
            kept.peer,
            forwarded.map(|(_, value)| value),
            &setup.settings,
        );
        source.check_head(client, &kept.certificates, &request.method, arrived)?;
        if request.body.len() as u64 > source.max_body {
            return Err(too_large(source.max_body).into());
        }

        // A key that live requests have brought needs no fetch, which forged ones may have used up.
        let run = async || {
            self.outbound.with_known_keys(source, |own| {
                self.live_keys.with_known_keys(source, |live| {
                    let context = Context {
                        now: arrived,
                        keys: &|fetch| own(fetch).or_else(|| live(fetch)),
                        unpacker: &Unpacker::alone(source.max_body),
                    };
                    source.handle(request, &context)
                })
            })
        };
        let caller = Caller { source, client };
        let handled = self.outbound.fetching_keys(caller, run).await?;
        if let Handled::Events { events, .. } = &handled
            && events.iter().any(|event| self.inbox.is_replayed(event))
        {
            return Err(Code::Replayed.because(Replayed.to_string()).into());
        }
        Ok(handled)
    }

    pub(super) async fn examine(&self, number: u64) -> Result<Examined, TrialError> {
        let Trial {
            setup,
            source,
            kept,
            request,
            result,
        } = self.trial(number).await?;
        let subject = Subject {
            source: &source,
            request: &request,
            seen_path: &kept.request.path,
            subject_prefix: &setup.settings.nats.subject_prefix,
            time_advice: TIME_ADVICE,
            deadline: Some(Instant::now() + SEARCH_TIME),
        };
        let mut explanation = subject.explain(&result, || setup.all_sources());
        let shown = show(&setup, &source, &kept, explanation.signed());
        if let Explanation::Refused { signed, .. } = &mut explanation {
            signed.clone_from(&shown.signed);
        }
        Ok(Examined {
            shown,
            summary: kept.summary,
            size: request.body.len(),
            method: request.method,
            explanation,
        })
    }
}

fn show(setup: &Setup, source: &Source, kept: &Kept, signed: Option<&[u8]>) -> Shown {
    let has_same_rules = |provider: &String| {
        source.is_sensitive
            && source.name == kept.summary.source
            && source.provider_name == *provider
    };
    if kept.sensitive_to.as_ref().is_none_or(has_same_rules) {
        Shown::new(setup, source, &kept.request, signed)
    } else {
        Shown::all_hidden(&kept.request)
    }
}
