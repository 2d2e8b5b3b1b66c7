//! Tries the parked events, a round at a time, and sees to it that their bodies stay in the bucket.
//!
//! Reading from disk and storing a body are jobs, which run beside the relay's other work. Only the
//! last step of a round, the publish, takes the relay's turn.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::action::{BodyOutcome, Failure, Job, JobOutcome};
use super::batch::{Batch, Capacity, Hindrance};
use crate::dedupe::{Arrival, Lease};
use crate::event::Event;
use crate::parked::{Parked, Turn};
use crate::telemetry::{FaultLog, Telemetry};

/// The rest after a round in which nothing passed, and more for each MiB that it read.
const REST: Duration = Duration::from_millis(500);
const REST_PER_MIB: Duration = Duration::from_millis(30);
const BUCKET_POLL: Duration = Duration::from_secs(5);

/// Parked events that are tried together.
pub struct Round {
    pub batch: Batch,
    turns: Vec<Turn>,
    /// The events whose bodies this round has tried to store.
    uploads: Vec<Arrival>,
}

#[derive(Default)]
enum Stage {
    #[default]
    Idle,
    Reading(Vec<Turn>),
    /// No job runs, and the round may need another.
    Preparing(Round),
    StoringBody(Round),
    /// The machine has the round.
    Publishing(Vec<Turn>),
    InspectingBucket {
        asked: Instant,
    },
    Restoring,
}

pub enum Next {
    Start(Job),
    Publish(Round),
}

/// It lasts as long as one connection.
pub struct Retrier {
    parked: Arc<Parked>,
    telemetry: Arc<Telemetry>,
    stage: Stage,
    /// Until then, only events that were never tried are.
    rests_until: Instant,
    next_bucket_poll: Instant,
    /// When the bucket was created, as of the last look on this connection.
    bucket: Option<i64>,
    /// When that look was taken, until all that it has left in doubt is settled.
    inspected: Option<Instant>,
    /// Published events whose bodies the bucket may have lost.
    doubtful: VecDeque<Turn>,
    /// They take turns with new events, so that neither kind can keep the other waiting.
    had_doubtful_turn: bool,
    fault_log: FaultLog,
}

impl Retrier {
    pub fn new(parked: Arc<Parked>, telemetry: Arc<Telemetry>, now: Instant) -> Self {
        Self {
            parked,
            telemetry,
            stage: Stage::Idle,
            rests_until: now,
            next_bucket_poll: now,
            bucket: None,
            inspected: None,
            doubtful: VecDeque::new(),
            had_doubtful_turn: false,
            fault_log: FaultLog::default(),
        }
    }

    pub fn next(
        &mut self,
        capacity: Capacity,
        lease: &Lease,
        now: Instant,
    ) -> Result<Option<Next>, Failure> {
        let (stage, next) = match std::mem::take(&mut self.stage) {
            Stage::Idle => return Ok(self.next_job(capacity, lease, now)?.map(Next::Start)),
            Stage::Preparing(mut round) => {
                round.batch.drop_published(lease)?;
                match round.batch.large_body() {
                    Some(event) => {
                        round.uploads.push(Arrival::of(&event));
                        let job = Job::StoreBody(event);
                        (Stage::StoringBody(round), Some(Next::Start(job)))
                    }
                    None => (
                        Stage::Publishing(round.turns.clone()),
                        Some(Next::Publish(round)),
                    ),
                }
            }
            busy => (busy, None),
        };
        self.stage = stage;
        Ok(next)
    }

    fn next_job(
        &mut self,
        capacity: Capacity,
        lease: &Lease,
        now: Instant,
    ) -> Result<Option<Job>, Failure> {
        let is_rested = now >= self.rests_until;
        if now >= self.next_bucket_poll {
            self.next_bucket_poll = now + BUCKET_POLL;
            if capacity.has_object_store
                && !self.parked.finished_above(large_from(capacity)).is_empty()
            {
                self.stage = Stage::InspectingBucket { asked: now };
                return Ok(Some(Job::InspectBucket));
            }
            self.parked.confirm_bodies(now);
        }
        if self.doubtful.is_empty()
            && let Some(asked) = self.inspected.take()
        {
            self.parked.confirm_bodies(asked);
        }
        let must_yield = std::mem::take(&mut self.had_doubtful_turn) && self.parked.has_untried();
        while is_rested
            && !must_yield
            && let Some(turn) = self.doubtful.pop_front()
        {
            if lease.is_in_stream(&turn.arrival)? {
                self.stage = Stage::Restoring;
                self.had_doubtful_turn = true;
                let max_message = capacity.max_message;
                return Ok(Some(Job::RestoreBody { turn, max_message }));
            }
        }
        let turns = self.parked.due(is_rested, now);
        if turns.is_empty() {
            return Ok(None);
        }
        self.stage = Stage::Reading(turns.clone());
        Ok(Some(Job::Read(turns)))
    }

    pub fn job_ended(
        &mut self,
        outcome: JobOutcome,
        capacity: Capacity,
        now: Instant,
    ) -> Result<(), Failure> {
        match (std::mem::take(&mut self.stage), outcome) {
            (Stage::Reading(turns), JobOutcome::Read(events)) => {
                let mut batch = Batch::default();
                for event in events {
                    batch.add(event, capacity);
                }
                self.stage = Stage::Preparing(Round {
                    batch,
                    turns,
                    uploads: Vec::new(),
                });
            }
            (Stage::Reading(turns), JobOutcome::Failed { why }) => {
                self.fault_log.raise("parked events cannot be read", &why);
                self.defer_all(&turns, &why, now);
            }
            (Stage::StoringBody(mut round), JobOutcome::Body(outcome)) => {
                round.batch.on_body(outcome)?;
                self.stage = Stage::Preparing(round);
            }
            (Stage::InspectingBucket { asked }, JobOutcome::Bucket(created)) => {
                self.inspected = Some(asked);
                if created.is_none() || created != self.bucket {
                    self.doubtful = self.parked.finished_above(large_from(capacity)).into();
                }
                self.bucket = created;
            }
            (Stage::InspectingBucket { .. } | Stage::Restoring, JobOutcome::Failed { why }) => {
                self.start_over("the bucket of large bodies cannot be checked", &why);
            }
            (Stage::Restoring, JobOutcome::NothingLost) => {}
            (Stage::Restoring, JobOutcome::Body(outcome)) => self.on_restored(outcome),
            _ => return Err(Failure::OutOfTurn),
        }
        Ok(())
    }

    fn on_restored(&mut self, outcome: BodyOutcome) {
        self.telemetry.metrics.stream_losses.inc();
        match outcome {
            BodyOutcome::Stored { dataref } => {
                tracing::error!(
                    dataref,
                    "the bucket had lost a large body, which is stored again"
                );
            }
            BodyOutcome::TooLarge { why } | BodyOutcome::Failed { why } => {
                self.start_over(
                    "the bucket has lost a large body, which cannot be stored again",
                    &why,
                );
            }
        }
    }

    /// The next look at the bucket doubts every body again, and their copies are kept meanwhile.
    fn start_over(&mut self, what: &str, why: &str) {
        self.fault_log.raise(what, why);
        self.bucket = None;
        self.inspected = None;
    }

    /// Takes back a round whose batch is empty. Says whether all its events are finished.
    pub fn round_ended(&mut self, mut round: Round, capacity: Capacity, now: Instant) -> bool {
        self.stage = Stage::Idle;
        let leftovers = round.batch.take_leftovers();
        for leftover in &leftovers {
            if let Hindrance::Own(why) | Hindrance::General(why) = &leftover.hindrance {
                defer(&self.parked, &leftover.event, why, now);
            }
        }
        let is_left = |turn: &Turn| leftovers.iter().any(|one| one.arrival == turn.arrival);
        for turn in round.turns.iter().filter(|turn| !is_left(turn)) {
            self.parked.finish(turn);
            // Without an upload, it may have been published on an earlier connection, before the
            // last look at the bucket.
            let is_large = capacity.has_object_store && turn.size > large_from(capacity);
            if is_large && !round.uploads.contains(&turn.arrival) {
                self.doubtful.push_back(*turn);
            }
        }
        if leftovers.len() == round.turns.len() {
            self.rest(&round.turns, now);
        }
        leftovers.is_empty()
    }

    /// An event that ends the connection whenever it is tried must not be the first to be tried on
    /// the next.
    pub fn disconnected(mut self, cause: &str, now: Instant) {
        match std::mem::take(&mut self.stage) {
            Stage::StoringBody(Round { turns, .. }) | Stage::Publishing(turns) => {
                self.defer_all(&turns, cause, now)
            }
            _ => {}
        }
    }

    fn defer_all(&mut self, turns: &[Turn], cause: &str, now: Instant) {
        for turn in turns {
            self.parked.defer(&turn.arrival, cause, now);
        }
        self.rest(turns, now);
    }

    fn rest(&mut self, turns: &[Turn], now: Instant) {
        let mebibytes = turns.iter().map(|turn| turn.size).sum::<u64>() >> 20;
        self.rests_until = now + REST + REST_PER_MIB * mebibytes as u32;
    }
}

/// A record up to this size has its body in its message. A message is a little larger than its
/// record, so this errs on the low side.
fn large_from(capacity: Capacity) -> u64 {
    capacity.max_message as u64 / 2
}

/// Has a parked event tried again later. Only its first failure is logged.
pub fn defer(parked: &Parked, event: &Event, cause: &str, now: Instant) {
    if parked.defer(&Arrival::of(event), cause, now) {
        tracing::info!(source = event.source, id = event.id, "parked");
    }
}
