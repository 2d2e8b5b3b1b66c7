//! What the relay does next. It does no network or file I/O and reads no clock: a driver carries
//! out each [`Action`], and hands back the [`Reply`].
//!
//! Invariants:
//! - The position moves past a record only after the index knows that NATS has its event, or the
//!   record is set aside or damaged. After a crash the position may be behind, but never ahead.
//! - On each connection, the stream is checked and read before any record is looked at. So a
//!   publish whose ack was lost is found in the stream, and not sent again.
//! - After a [`Failure`], or any error of its own, the driver must close the connection.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::action::{Action, Failure, Reply, Target};
use super::batch::{Batch, Capacity, End, Outgoing};
use super::follower::Follower;
use super::health::{Health, Trouble};
use crate::clock::Now;
use crate::dedupe::{Dedupe, Lease, Note};
use crate::event::Key;
use crate::journal::Position;
use crate::nats::Answer;
use crate::telemetry::Telemetry;

/// How often an idle relay looks at what other nodes have published.
const IDLE_POLL: Duration = Duration::from_millis(200);
/// A user may lack the permission to read the notes, and that must not stop all publishing.
const MAX_NOTE_FAILURES: u32 = 2;

/// What lasts as long as one connection.
struct Session {
    lease: Lease,
    /// Absent with plain NATS.
    follower: Option<Follower>,
    capacity: Capacity,
    batch: Option<Batch>,
    /// When the publish that is under way was decided on.
    sent: Instant,
    /// Whether the last action was to wait for events.
    has_waited: bool,
    /// A rebuilt index lacks the notes. Without them, an event that was accepted after a `forget`
    /// would look like a repeat of its first copy.
    needs_notes: bool,
}

pub struct Machine {
    dedupe: Arc<Dedupe>,
    telemetry: Arc<Telemetry>,
    health: Health,
    session: Option<Session>,
    note_failures: u32,
}

impl Machine {
    pub fn new(dedupe: Arc<Dedupe>, telemetry: Arc<Telemetry>) -> Self {
        Self {
            dedupe,
            telemetry,
            health: Health::default(),
            session: None,
            note_failures: 0,
        }
    }

    /// Why events cannot be published now, if so.
    pub fn trouble(&self) -> Option<&Trouble> {
        self.health.trouble()
    }

    pub fn connected(&mut self, target: Target, now: Instant) -> Result<(), Failure> {
        let lease = Lease::new(self.dedupe.clone());
        let has_followed = lease.view()?.followed > 0;
        let has_journaled = self.dedupe.indexed().offset > 0;
        let (follower, max_message) = match target {
            // The follower's first round gives the limit.
            Target::Stream => (Some(Follower::new(now)), 0),
            Target::Plain { max_message } => (None, max_message),
        };
        self.session = Some(Session {
            lease,
            needs_notes: follower.is_some() && has_journaled && !has_followed,
            follower,
            capacity: Capacity {
                max_message,
                bodies_last: None,
            },
            batch: None,
            sent: now,
            has_waited: false,
        });
        Ok(())
    }

    /// Also for a connection that could not be made. Gives the time to wait before the next.
    pub fn disconnected(&mut self, cause: &str) -> Duration {
        self.session = None;
        self.health.failed(cause)
    }

    /// `head` is the end of the journal.
    pub fn next(&mut self, head: Position, now: Instant) -> Result<Action, Failure> {
        let session = self.session.as_mut().ok_or(Failure::OutOfTurn)?;
        let has_waited = std::mem::take(&mut session.has_waited);

        if session.needs_notes {
            return Ok(Action::ReadNotes);
        }
        // A round of the follower's is finished before any record is looked at.
        if let Some(follower) = &mut session.follower
            && let Some(action) = follower.next(now)
        {
            return Ok(action);
        }

        if let Some(batch) = session.batch.as_mut().filter(|batch| !batch.is_empty()) {
            if let Some(chore) = batch.chore() {
                return Ok(chore);
            }
            if let Some(follower) = &mut session.follower
                && let Some(inspect) = follower.refresh(now)
            {
                return Ok(inspect);
            }
            session.sent = now;
            return Ok(batch.send());
        }

        match session.batch.take().map(Batch::end) {
            Some(End::Refused { why }) => return Ok(Action::Sleep(self.health.failed(&why))),
            Some(End::Passed(position)) => {
                session.lease.pass(position)?;
                self.health.succeeded();
            }
            None => {}
        }
        if session.follower.is_none() {
            session.lease.confirm_without_stream(now)?;
        }

        let position = session.lease.position()?;
        if position.offset < head.offset {
            return Ok(Action::ReadJournal(position));
        }
        self.health.succeeded();
        if has_waited && let Some(follower) = &mut session.follower {
            return Ok(follower.start_round(now));
        }
        session.has_waited = true;
        Ok(Action::AwaitEvents {
            head,
            limit: IDLE_POLL,
        })
    }

    pub fn handle(&mut self, reply: Reply, now: Now) -> Result<(), Failure> {
        let session = self.session.as_mut().ok_or(Failure::OutOfTurn)?;
        let lease = &session.lease;
        match (reply, &mut session.follower, &mut session.batch) {
            (Reply::Waited, ..) => Ok(()),
            (Reply::Notes(notes), ..) => self.on_notes(notes),
            (Reply::Answers(sent, answers), ..) => self.on_answers(sent, answers),
            (Reply::Records(records), _, slot @ None) => {
                let batch = slot.insert(Batch::new(records, session.capacity));
                Ok(batch.drop_published(lease)?)
            }
            (Reply::State(state), Some(follower), _) => {
                session.capacity = Capacity {
                    max_message: state.max_message,
                    bodies_last: Some(state.max_age),
                };
                follower.on_state(state, lease, now)
            }
            (Reply::Followed(messages), Some(follower), batch) => {
                follower.on_followed(messages, lease, now.instant)?;
                match batch {
                    Some(batch) => Ok(batch.drop_published(lease)?),
                    None => Ok(()),
                }
            }
            (Reply::Fetched(message), Some(follower), _) if follower.is_checking() => {
                follower.on_fetched(message.as_deref(), lease, now.instant)
            }
            (Reply::Fetched(message), _, Some(batch)) => {
                batch.on_compared(message.as_deref(), lease)
            }
            (Reply::Body(outcome), _, Some(batch)) => batch.on_body(outcome),
            (Reply::SetAside, _, Some(batch)) => batch.on_set_aside(),
            _ => Err(Failure::OutOfTurn),
        }
    }

    fn on_notes(&mut self, notes: anyhow::Result<Vec<(Key, Note)>>) -> Result<(), Failure> {
        let session = self.session.as_mut().ok_or(Failure::OutOfTurn)?;
        match notes {
            Ok(notes) => self.dedupe.forget(&notes),
            Err(error) => {
                self.note_failures += 1;
                if self.note_failures < MAX_NOTE_FAILURES {
                    return Err(Failure::Notes(error));
                }
                tracing::warn!(
                    cause = %error,
                    "publishing goes on without the forgotten IDs, which cannot be read"
                );
            }
        }
        self.note_failures = 0;
        session.needs_notes = false;
        Ok(())
    }

    fn on_answers(&mut self, sent: Vec<Outgoing>, answers: Vec<Answer>) -> Result<(), Failure> {
        let session = self.session.as_mut().ok_or(Failure::OutOfTurn)?;
        let batch = session.batch.as_mut().ok_or(Failure::OutOfTurn)?;
        let followed = session.lease.view()?.followed;
        let published = batch.on_answers(sent, answers, &session.lease)?;
        self.telemetry.metrics.published.inc_by(published);
        if let Some(follower) = &mut session.follower
            && session.lease.view()?.followed > followed
        {
            follower.saw_no_gap(session.sent);
        }
        Ok(())
    }
}
