//! Pulls one destination's events, and starts a delivery for each.
//!
//! A worker pulls no more events than it can start at once. Each one that it holds thus has a
//! delivery that sends heartbeats for it, and the rest stay available to other nodes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::consumer::{ACK_WAIT, ExistingSubjects, Opened, PULL_WAIT, pending};
use super::delivery::{BatchSubjects, Delivery};
use super::destination::{LiveDestination, Removal, State};
use super::progress::Look;
use super::{Shared, unreadable};
use crate::nats::{NatsError, NatsResult, Puller, Wanted, backoff};
use crate::telemetry::Trouble;

const PAUSE_POLL: Duration = Duration::from_millis(100);
/// This many failures in a row are not reported. At a start, the stream may not exist yet.
const QUIET_FAILURES: u32 = 6;
/// How often the consumer is looked at. Some servers do not answer a pull on a deleted one.
const LOOK_INTERVAL: Duration = Duration::from_secs(5);
/// What the pulls of all destinations together may have on their way. It is half of what a server
/// lets wait on one connection, unless it is told otherwise.
const BYTES_FOR_ALL: usize = 32 << 20;
const BYTES_FOR_ONE: usize = 8 << 20;

#[derive(Debug, thiserror::Error)]
enum PullError {
    /// Until the bucket is read, a destination that looks active may be paused.
    #[error("it is not known whether the destination is paused: {0}")]
    StateUnknown(Trouble),
    #[error(transparent)]
    Nats(#[from] NatsError),
}

pub struct Worker {
    shared: Arc<Shared>,
    destination: Arc<LiveDestination>,
    deliveries: JoinSet<()>,
    /// Failures since the last pull that worked.
    failures: u32,
    /// The subjects that this worker last opened the consumer with.
    opened_with: Option<Vec<String>>,
    /// Whether the connection ended in the middle of a pull, perhaps because of what it brought.
    was_cut_off: bool,
    /// When that was last looked into.
    searched: Option<Instant>,
    /// The consumer had handed out this sequence before the pull that is under way.
    handed_out: u64,
    /// No unreadable message waits for an ack up to this sequence.
    cleared: u64,
}

impl Worker {
    pub(super) fn new(shared: Arc<Shared>, destination: Arc<LiveDestination>) -> Self {
        Self {
            shared,
            destination,
            deliveries: JoinSet::new(),
            failures: 0,
            opened_with: None,
            was_cut_off: false,
            searched: None,
            handed_out: 0,
            cleared: 0,
        }
    }

    /// Runs until the destination is removed or the daemon stops, and its deliveries have ended.
    pub async fn run(self) {
        let destination = self.destination.clone();
        let link = self.shared.link.clone();
        tokio::select! {
            () = self.work() => {}
            never = destination.pace(&link) => match never {},
        }
    }

    async fn work(mut self) {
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
        if self.failures > QUIET_FAILURES {
            let why = error.to_string();
            // A lost connection is logged once, and not for each destination.
            if self.shared.link.session().is_ok() {
                self.destination.log_failure(&why);
            }
            self.destination.set_obstacle(Some(Trouble::Failing(why)));
            if self.destination.current().state == State::Active {
                self.destination.progress.lock().stalled(Instant::now());
            }
        }
        let wait = sleep(backoff(self.failures));
        self.shared.stop.run_until_cancelled(wait).await;
    }

    /// Opens the consumer and pulls from it. Returns when it has to be opened again.
    async fn consume(&mut self) -> Result<(), PullError> {
        self.shared.link.session()?;
        if !self.shared.registry.knows_states().await {
            let trouble = self.shared.telemetry.components.destinations.trouble();
            return Err(PullError::StateUnknown(
                trouble.unwrap_or(Trouble::NotConnectedYet),
            ));
        }
        let subjects = self.destination.current().settings.subjects.clone();
        let Opened {
            mut puller,
            lifetime,
            handed_out,
        } = self.open(&subjects).await?;
        if std::mem::take(&mut self.was_cut_off) {
            self.search_for_unreadable().await;
        }
        self.handed_out = handed_out;

        let mut looked = Instant::now();
        let mut pulled = Instant::now();
        loop {
            let current = self.destination.current();
            if self.must_end() || current.settings.subjects != subjects {
                return Ok(());
            }
            if looked.elapsed() >= LOOK_INTERVAL {
                looked = Instant::now();
                if !self.look(current.state).await? {
                    // The stream may have been made anew, with other messages under old sequences.
                    self.cleared = 0;
                    return Ok(());
                }
            }

            let room = self.room(current.settings.concurrency);
            if current.state == State::Active && room > 0 {
                pulled = Instant::now();
                self.pull(&mut puller, room, &subjects).await?;
            } else if !lifetime.is_zero() && pulled.elapsed() > lifetime / 4 {
                pulled = Instant::now();
                puller.keep_alive().await?;
            } else if self.deliveries.is_empty() {
                sleep(PAUSE_POLL).await;
            } else {
                let _ = timeout(PAUSE_POLL, self.deliveries.join_next()).await;
            }
            self.failures = 0;
            self.destination.set_obstacle(None);
        }
    }

    /// Most cuts have other causes, so the first search covers only what the cut pull has brought.
    /// A message that was handed out earlier cuts a pull each time that it comes again.
    async fn search_for_unreadable(&mut self) {
        let is_repeated = self
            .searched
            .replace(Instant::now())
            .is_some_and(|last| last.elapsed() < 3 * ACK_WAIT);
        let cleared = if is_repeated {
            &mut self.cleared
        } else {
            &mut self.handed_out
        };
        if let Err(error) = unreadable::clear(&self.shared, &self.destination, cleared).await {
            let why =
                format!("cannot look for a malformed message that ends the connection: {error}");
            self.destination.report_failure(&why);
        }
    }

    /// How many more deliveries may start.
    fn room(&mut self, concurrency: usize) -> usize {
        while self.deliveries.try_join_next().is_some() {}
        match self.destination.denied_acks.try_write() {
            Ok(_) => concurrency.saturating_sub(self.deliveries.len()),
            Err(_) => 0,
        }
    }

    /// Notes the consumer's progress, and says whether it still exists.
    async fn look(&self, state: State) -> NatsResult<bool> {
        let Some(info) = self.destination.consumer.info().await? else {
            return Ok(false);
        };
        let look = Look {
            pending: pending(&info),
            settled_up_to: info.ack_floor.stream_sequence,
        };
        let mut progress = self.destination.progress.lock();
        progress.looked(look, Instant::now());
        if state != State::Active {
            progress.resumed();
        }
        Ok(true)
    }

    /// An existing consumer gets `subjects` only if they are new to this worker. So the config that
    /// changed last wins, and a node that merely reconnects cannot bring back an older one.
    async fn open(&mut self, subjects: &[String]) -> NatsResult<Opened> {
        let existing = if self.opened_with.as_deref() == Some(subjects) {
            ExistingSubjects::Keep
        } else {
            ExistingSubjects::Replace
        };
        let consumer = self.destination.consumer.open(subjects, existing).await?;
        self.opened_with = Some(subjects.to_vec());
        Ok(consumer)
    }

    /// Starts the delivery of up to `room` events.
    async fn pull(
        &mut self,
        puller: &mut Puller,
        room: usize,
        subjects: &[String],
    ) -> NatsResult<()> {
        let share = BYTES_FOR_ALL / self.shared.registry.count().max(1);
        let mut pull = puller.pull(Wanted {
            messages: room,
            bytes: share.min(BYTES_FOR_ONE),
            wait: Some(PULL_WAIT),
        })?;
        let subjects = Arc::new(BatchSubjects::new(subjects));
        loop {
            let next = pull.next().await;
            self.was_cut_off = next.as_ref().is_err_and(NatsError::is_disconnected);
            let Some(pulled) = next? else {
                return Ok(());
            };
            self.handed_out = self.handed_out.max(pulled.message.sequence);
            let delivery = Delivery::new(&self.shared, &self.destination, &subjects, pulled);
            self.deliveries.spawn(delivery.run());
        }
    }
}
