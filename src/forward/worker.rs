//! Pulls one destination's events, and starts a delivery for each.
//!
//! A worker pulls no more events than it can start at once. Each one that it holds thus has a
//! delivery that sends heartbeats for it, and the rest stay available to other nodes.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::consumer::pull::BatchError;
use futures_util::TryStreamExt;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Shared;
use super::consumer::{ConsumerError, ExistingSubjects};
use super::delivery::{BatchSubjects, Delivery};
use super::destination::{LiveDestination, Removal, State};
use crate::nats::backoff;

const PULL_WAIT: Duration = Duration::from_secs(1);
const PAUSE_POLL: Duration = Duration::from_millis(100);
/// This many failures in a row are not reported. At a start, the stream may not exist yet.
const QUIET_FAILURES: u32 = 6;
/// Some servers do not answer a pull on a deleted consumer. So after this many empty pulls, the
/// worker asks whether the consumer still exists.
const EMPTY_PULLS_PER_CHECK: u32 = 5;

#[derive(Debug, thiserror::Error)]
enum PullError {
    #[error("NATS is not connected")]
    NotConnected,
    #[error(transparent)]
    Consumer(#[from] ConsumerError),
    #[error(transparent)]
    Request(#[from] BatchError),
    #[error("{0}")]
    Batch(async_nats::Error),
}

pub struct Worker {
    shared: Arc<Shared>,
    destination: Arc<LiveDestination>,
    deliveries: JoinSet<()>,
    /// Failures since the last pull that worked.
    failures: u32,
    /// The subjects that this worker last opened the consumer with.
    opened_with: Option<Vec<String>>,
}

impl Worker {
    pub(super) fn new(shared: Arc<Shared>, destination: Arc<LiveDestination>) -> Self {
        Self {
            shared,
            destination,
            deliveries: JoinSet::new(),
            failures: 0,
            opened_with: None,
        }
    }

    /// Runs until the destination is removed or the daemon stops, and its deliveries have ended.
    pub async fn run(mut self) {
        while !self.must_end() {
            if let Err(error) = self.consume().await {
                self.back_off(&error).await;
            }
        }
        if self.destination.removal() == Some(Removal::Deleted) {
            self.destination.consumer.delete().await;
        }
        while self.deliveries.join_next().await.is_some() {}
    }

    fn must_end(&self) -> bool {
        self.shared.stop.is_cancelled() || self.destination.removal().is_some()
    }

    async fn back_off(&mut self, error: &PullError) {
        self.failures = self.failures.saturating_add(1);
        if self.failures > QUIET_FAILURES && self.shared.link.is_connected() {
            self.destination.report_failure(&error.to_string());
        }
        let wait = sleep(backoff(self.failures));
        self.shared.stop.run_until_cancelled(wait).await;
    }

    /// Opens the consumer and pulls from it. Returns when it has to be opened again.
    async fn consume(&mut self) -> Result<(), PullError> {
        if !self.shared.link.is_connected() || !self.shared.registry.knows_states().await {
            return Err(PullError::NotConnected);
        }
        let subjects = self.destination.current().settings.subjects.clone();
        let consumer = self.open(&subjects).await?;

        let mut empty_pulls = 0;
        loop {
            let current = self.destination.current();
            if self.must_end() || current.settings.subjects != subjects {
                return Ok(());
            }
            while self.deliveries.try_join_next().is_some() {}
            if current.state != State::Active {
                sleep(PAUSE_POLL).await;
                continue;
            }
            let concurrency = current.settings.concurrency;
            let room = concurrency.saturating_sub(self.deliveries.len());
            if room == 0 {
                let _ = timeout(PULL_WAIT, self.deliveries.join_next()).await;
                continue;
            }

            let pulled = self.pull(&consumer, room, &subjects).await?;
            self.failures = 0;
            empty_pulls = if pulled == 0 { empty_pulls + 1 } else { 0 };
            if empty_pulls == EMPTY_PULLS_PER_CHECK {
                empty_pulls = 0;
                if !self.destination.consumer.exists().await? {
                    return Ok(());
                }
            }
        }
    }

    /// An existing consumer gets `subjects` only if they are new to this worker. So the config that
    /// changed last wins, and a node that merely reconnects cannot bring back an older one.
    async fn open(&mut self, subjects: &[String]) -> Result<PullConsumer, ConsumerError> {
        let existing = if self.opened_with.as_deref() == Some(subjects) {
            ExistingSubjects::Keep
        } else {
            ExistingSubjects::Replace
        };
        let consumer = self.destination.consumer.open(subjects, existing).await?;
        self.opened_with = Some(subjects.to_vec());
        Ok(consumer)
    }

    /// Starts the delivery of up to `room` events, and says how many there were.
    async fn pull(
        &mut self,
        consumer: &PullConsumer,
        room: usize,
        subjects: &[String],
    ) -> Result<usize, PullError> {
        let request = consumer.batch().max_messages(room).expires(PULL_WAIT);
        let mut batch = request.messages().await?;
        let subjects = Arc::new(BatchSubjects::new(subjects));
        let mut pulled = 0;
        while let Some(message) = batch.try_next().await.map_err(PullError::Batch)? {
            pulled += 1;
            let delivery = Delivery::new(&self.shared, &self.destination, &subjects, message);
            if let Some(delivery) = delivery {
                self.deliveries.spawn(delivery.run());
            }
        }
        Ok(pulled)
    }
}
