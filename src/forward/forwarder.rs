//! Starts and stops forwarding, and runs one worker for each destination.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::Shared;
use super::attempts::Attempts;
use super::dead_letters::{DESTINATION, DeadLetterError, DeadLetters};
use super::registry::{Destinations, Registry};
use super::sender::{AttemptError, Sender};
use super::worker::Worker;
use crate::nats::{Link, backoff, report_with_fault};
use crate::source::Setup;
use crate::telemetry::Telemetry;

const REFRESH_INTERVAL: Duration = Duration::from_millis(250);

/// Why a dead letter is still there after a retry.
#[derive(Debug, thiserror::Error)]
pub enum RetryError {
    #[error("there is no dead letter with this sequence")]
    NoSuchLetter,
    #[error("this letter's destination no longer exists")]
    NoSuchDestination,
    #[error(transparent)]
    Attempt(#[from] AttemptError),
    #[error(transparent)]
    Stream(#[from] DeadLetterError),
}

pub struct Forwarder {
    shared: Arc<Shared>,
    /// Holds the one task that owns the workers. Dropping the set aborts it, and them with it.
    supervisor: Mutex<JoinSet<()>>,
}

impl Forwarder {
    pub fn start(link: Link, setup: Arc<ArcSwap<Setup>>, telemetry: Arc<Telemetry>) -> Arc<Self> {
        let shared = Arc::new(Shared {
            registry: Registry::new(&link, setup.clone()),
            sender: Sender::new(&link, setup, telemetry.clone()),
            dead_letters: DeadLetters::new(&link),
            stop: CancellationToken::new(),
            link,
            telemetry,
        });
        let mut supervisor = JoinSet::new();
        if shared.link.config.jetstream {
            let vitals = &shared.telemetry.vitals;
            tokio::spawn(vitals.task("destinations", keep_refreshing(shared.clone())));
            supervisor.spawn(vitals.task("forwarder", supervise(shared.clone())));
        }
        Arc::new(Self {
            shared,
            supervisor: Mutex::new(supervisor),
        })
    }

    /// Lets attempts in flight finish, for up to `deadline`.
    pub async fn stop(&self, deadline: Duration) {
        self.shared.stop.cancel();
        let mut supervisor = std::mem::take(&mut *self.supervisor.lock());
        let _ = tokio::time::timeout(deadline, supervisor.join_next()).await;
    }

    pub fn registry(&self) -> &Registry {
        &self.shared.registry
    }

    pub fn attempts(&self) -> &Attempts {
        &self.shared.sender.attempts
    }

    pub fn dead_letters(&self) -> &DeadLetters {
        &self.shared.dead_letters
    }

    /// Makes one more attempt now. The letter is removed only if the attempt succeeds.
    pub async fn retry_dead_letter(&self, sequence: u64) -> Result<(), RetryError> {
        let letter = self.dead_letters().get(sequence).await?;
        let letter = letter.ok_or(RetryError::NoSuchLetter)?;
        let destination = letter
            .attribute(DESTINATION)
            .and_then(|name| self.registry().get(&name))
            .ok_or(RetryError::NoSuchDestination)?;
        let patience = destination.current().settings.timeout;
        if tokio::time::timeout(patience, destination.take_turn()).await != Ok(true) {
            return Err(AttemptError::RateLimited.into());
        }
        self.shared.sender.attempt(&destination, &letter).await?;
        Ok(self.dead_letters().remove(sequence).await?)
    }
}

async fn keep_refreshing(shared: Arc<Shared>) {
    while !shared.stop.is_cancelled() {
        let result = shared.registry.refresh().await;
        let fault = shared.registry.fault();
        let condition = &shared.telemetry.components.destinations;
        let failures = report_with_fault(condition, &result, fault.as_deref());
        tokio::time::sleep(REFRESH_INTERVAL.max(backoff(failures))).await;
    }
}

/// Starts a worker for each destination that appears. A worker ends by itself, when its destination
/// is removed or the daemon stops.
async fn supervise(shared: Arc<Shared>) {
    let mut changes = shared.registry.subscribe();
    let mut workers = JoinSet::new();
    let mut started = Destinations::new();
    while !shared.stop.is_cancelled() {
        let current = changes.borrow_and_update().clone();
        for (name, destination) in &current {
            let has_worker = started
                .get(name)
                .is_some_and(|known| Arc::ptr_eq(known, destination));
            if !has_worker {
                let worker = Worker::new(shared.clone(), destination.clone());
                workers.spawn(shared.telemetry.vitals.task("forwarding", worker.run()));
            }
        }
        started = current;
        while workers.try_join_next().is_some() {}
        shared.stop.run_until_cancelled(changes.changed()).await;
    }
    while workers.join_next().await.is_some() {}
}
