//! Keeping an eye on the settings of the streams, which an operator can change at any time.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::nats::survey::{self, ANY, Finding, Needs};
use crate::nats::{Link, NatsResult, Stream};
use crate::source::{Setup, Source};

const INTERVAL: Duration = Duration::from_secs(10);
/// Until the relay has made the stream, or NATS is back.
const RETRY: Duration = Duration::from_secs(1);

pub fn needs(setup: &Setup) -> Needs {
    Needs {
        subjects: setup
            .sources
            .iter()
            .map(|source| subject_of(source))
            .collect(),
        responding: setup
            .responding()
            .map(|source| source.name.clone())
            .collect(),
        destinations: setup.destinations.len(),
        has_rate_limit: setup
            .destinations
            .iter()
            .any(|one| one.rate_limit.is_some()),
        max_body: setup.largest_body(),
        has_api_sources: setup.secrets_keys.is_some(),
    }
}

fn subject_of(source: &Source) -> String {
    let own = source.subject.as_ref().map(|subject| subject.example(ANY));
    format!("{}.{}", source.name, own.as_deref().unwrap_or(ANY))
}

/// Logs each finding when it first appears, and keeps those that hold now in `findings`.
pub async fn watch(link: Link, setup: Arc<ArcSwap<Setup>>, findings: Arc<ArcSwap<Vec<Finding>>>) {
    loop {
        let _ = link.session_within(INTERVAL).await;
        // Whoever needs what has failed here reports the cause.
        let Ok(Some(found)) = look(&link, &needs(&setup.load_full())).await else {
            tokio::time::sleep(RETRY).await;
            continue;
        };
        let known = findings.swap(Arc::new(found.clone()));
        for finding in found.iter().filter(|finding| !known.contains(finding)) {
            tracing::warn!(
                cause = finding.to_string(),
                "a setting of NATS gets in the way"
            );
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// `None` while the events' stream is missing.
async fn look(link: &Link, needs: &Needs) -> NatsResult<Option<Vec<Finding>>> {
    match Stream::events(link).info().await? {
        Some(events) => survey::streams(link, Some(&events), needs).await.map(Some),
        None => Ok(None),
    }
}
