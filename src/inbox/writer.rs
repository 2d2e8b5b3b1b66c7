//! The path from a verified event to its 2xx. Requests that wait together share one fsync.
//!
//! The steps come in this order, so that a crash after any of them loses nothing:
//!
//! 1. Ask `dedupe`. A repeat of a safe event is answered at once, and any other request waits.
//!    A crash leaves no trace, and the sender tries again.
//! 2. Append and sync. After a crash the records may be there or not. If they are, start-up syncs
//!    and indexes them, and the sender's retry is a duplicate.
//! 3. Put the IDs in the index. The index can be worked out again from the journal.
//! 4. Show the records to the relay. It comes after 3, so the relay never passes a record whose ID
//!    is still to be indexed.
//! 5. Answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;

use super::health::Health;
use super::queues::Queues;
use crate::clock::Now;
use crate::dedupe::{Claims, Dedupe, Store};
use crate::event::Event;
use crate::journal::{Appender, Disk, Journal, Limits, NoRoom, frame};
use crate::outcome::{Code, Outcome, Refusal};
use crate::parked::Parked;
use crate::telemetry::Telemetry;

const CATCH_UP_BYTES: u64 = 4 << 20;

pub type Reply = Box<dyn FnOnce(Result<Outcome, Refusal>) + Send>;

/// One request. Its events are stored or refused together.
pub struct Submission {
    pub events: Vec<Event>,
    pub reply: Reply,
}

struct Waiting {
    submission: Submission,
    /// The answer, if the sync succeeds.
    outcome: Outcome,
}

/// What one fsync will cover.
#[derive(Default)]
struct Group {
    waiting: Vec<Waiting>,
    claims: Claims,
    bytes: u64,
}

enum Decision {
    AnswerNow(Result<Outcome, Refusal>),
    AfterSync(Outcome),
}

/// The places in `data_dir`.
pub struct Storage {
    pub journal: Box<dyn Disk>,
    pub parked: Box<dyn Disk>,
    pub index: Box<dyn Store>,
}

/// It has no thread and reads no clock, so the simulation runs it as it is.
pub struct Writer {
    queues: Queues,
    appender: Appender,
    dedupe: Arc<Dedupe>,
    health: Arc<Health>,
}

impl Writer {
    /// How often [`Self::tick`] is due.
    pub const TICK: Duration = Duration::from_millis(500);

    /// Recovers the journal, and brings the index up to its end.
    pub fn open(
        storage: Storage,
        limits: Limits,
        telemetry: Arc<Telemetry>,
    ) -> anyhow::Result<Self> {
        let dedupe = Dedupe::open(storage.index).context("cannot create the index in data_dir")?;
        let journal = Journal::open(storage.journal, dedupe.indexed(), telemetry.clone())
            .context("cannot recover the journal")?;
        journal
            .report_missing(dedupe.needed_from())
            .context("cannot read the journal")?;
        dedupe.adopt_journal(journal.start());
        while dedupe.indexed().offset < journal.head().offset {
            let batch = journal
                .read(dedupe.indexed(), CATCH_UP_BYTES)
                .context("cannot read the journal")?;
            let records = batch.records.iter();
            dedupe.mark_journaled(records.map(|one| (&one.event, one.offset)), batch.next);
            dedupe.save_if_large();
        }
        let parked = Parked::open(storage.parked, limits, &dedupe, telemetry)
            .context("cannot recover the parked events")?;
        Ok(Self {
            appender: Appender::new(journal.clone(), limits),
            queues: Queues {
                journal,
                parked: Arc::new(parked),
            },
            dedupe: Arc::new(dedupe),
            health: Arc::default(),
        })
    }

    pub fn journal(&self) -> &Arc<Journal> {
        &self.queues.journal
    }

    pub fn parked(&self) -> &Arc<Parked> {
        &self.queues.parked
    }

    pub fn queues(&self) -> &Queues {
        &self.queues
    }

    pub fn dedupe(&self) -> &Arc<Dedupe> {
        &self.dedupe
    }

    pub(super) fn health(&self) -> &Arc<Health> {
        &self.health
    }

    /// Answers every submission, and says how many of them shared the fsync.
    pub fn store(&mut self, submissions: impl Iterator<Item = Submission>, now: Instant) -> usize {
        let mut group = Group::default();
        for mut submission in submissions {
            match self.admit(&mut submission.events, &mut group, now) {
                Decision::AnswerNow(result) => (submission.reply)(result),
                Decision::AfterSync(outcome) => group.waiting.push(Waiting {
                    submission,
                    outcome,
                }),
            }
        }
        let size = group.waiting.len();
        if size == 0 {
            return size;
        }

        let committed = self.commit(&group, now);
        for waiting in group.waiting {
            (waiting.submission.reply)(committed.clone().map(|()| waiting.outcome));
        }
        self.dedupe.save_if_large();
        self.appender.uncache(self.dedupe.published().position);
        size
    }

    /// Leaves in `events` those that must be stored, and finds room for them.
    fn admit(&mut self, events: &mut Vec<Event>, group: &mut Group, now: Instant) -> Decision {
        let admission = match self.dedupe.admit(events, &group.claims, &self.queues) {
            Ok(admission) => admission,
            Err(error) => {
                return Decision::AnswerNow(Err(Code::Replayed.because(error.to_string())));
            }
        };
        if events.is_empty() && admission.awaits_sync {
            return Decision::AfterSync(Outcome::Duplicate);
        }
        if events.is_empty() {
            return Decision::AnswerNow(Ok(Outcome::Duplicate));
        }

        let bytes = events.iter().map(|event| frame::size(event) as u64).sum();
        if let Err(refusal) = self.make_room(group.bytes + bytes) {
            self.health.failed(&refusal, bytes, now);
            return Decision::AnswerNow(Err(refusal));
        }
        group.claims.merge(admission.claims);
        group.bytes += bytes;
        Decision::AfterSync(Outcome::Accepted)
    }

    fn commit(&mut self, group: &Group, now: Instant) -> Result<(), Refusal> {
        let waiting = group.waiting.iter();
        let events: Vec<&Event> = waiting.flat_map(|one| &one.submission.events).collect();
        let appended = match self.appender.append(&events, now) {
            Ok(appended) => appended,
            Err(error) => {
                let refusal =
                    Code::StorageFailed.because(format!("cannot write the journal: {error}"));
                self.health.failed(&refusal, 0, now);
                return Err(refusal);
            }
        };
        let records = events.into_iter().zip(appended.offsets().iter().copied());
        self.dedupe.mark_journaled(records, appended.end());
        self.appender.reveal(appended);
        self.health.wrote();
        Ok(())
    }

    fn make_room(&mut self, bytes: u64) -> Result<(), Refusal> {
        let mut result = self.appender.make_room(bytes, || self.dedupe.release());
        while result == Err(NoRoom::DiskFull) && self.queues.parked.free_oldest() {
            result = self.appender.make_room(bytes, || self.dedupe.release());
        }
        result.map_err(|error| Code::StorageFull.because(error.to_string()))
    }

    /// Frees what is no longer needed, and lets a past failure lapse.
    pub fn tick(&mut self, now: Now) {
        let Queues { journal, parked } = &self.queues;
        let published = self.dedupe.published();
        self.appender
            .tidy(published, || self.dedupe.release(), now.instant);
        parked.tidy(published, now.instant);
        self.dedupe.tidy(journal.start(), now);
        let wanted = self.health.room_wanted();
        match self.make_room(wanted) {
            Ok(()) => self.health.found_room(now.instant),
            Err(refusal) => self.health.failed(&refusal, wanted, now.instant),
        }
    }

    pub fn close(self) {
        self.dedupe.close();
    }
}
