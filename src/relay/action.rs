//! What the [`super::Machine`] asks of its driver, and what it is told back.

use std::time::Duration;

use super::batch::Outgoing;
use crate::dedupe::{Note, Outline, Rebuilding, Seen};
use crate::event::{Event, Key};
use crate::journal::{self, Position};
use crate::nats::{Answer, NatsError, NatsResult};
use crate::parked::{ParkError, Turn};

/// What a connection leads to.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    Stream,
    Plain { max_message: usize },
}

#[derive(Debug)]
pub enum Action {
    /// Ask the stream's leader for its state. Gives [`Reply::Inspected`].
    Inspect,
    /// Read one message from the leader. Gives [`Reply::Fetched`].
    Fetch { sequence: u64 },
    /// Read some messages from `next` on, leaving none out. Gives [`Reply::Followed`].
    Follow { next: u64, last: u64 },
    /// Gives [`Reply::Notes`].
    ReadNotes,
    /// Gives [`Reply::Records`].
    ReadJournal(Position),
    /// Put the body in the object store. Gives [`Reply::Body`].
    StoreBody(Box<Event>),
    /// Gives [`Reply::Answers`].
    Publish(Vec<Outgoing>),
    /// Save the event where an operator finds it. Gives [`Reply::SetAside`].
    SetAside { event: Box<Event>, why: String },
    /// Call [`crate::parked::Parked::store`]. Gives [`Reply::Parked`].
    Park(Vec<Event>),
    /// Begin the job, and give [`Reply::Waited`] at once. Its outcome goes to
    /// [`super::Machine::job_ended`], between two actions. One job runs at a time.
    Start(Job),
    /// Wait until the journal's head has passed `head`, a job ends, or the time is up. Gives
    /// [`Reply::Waited`].
    AwaitEvents { head: Position, limit: Duration },
    /// Gives [`Reply::Waited`].
    Sleep(Duration),
}

#[derive(Debug)]
pub enum Reply {
    Inspected(Inspection),
    Fetched(Option<Box<Seen>>),
    /// In order. It is empty only if the stream has nothing from `next` on.
    Followed(Vec<Seen>),
    Notes(NatsResult<Vec<(Key, Note)>>),
    Records(journal::Batch),
    Body(BodyOutcome),
    /// What was sent comes back, with an answer for each.
    Answers(Vec<Outgoing>, Vec<Answer>),
    SetAside,
    Parked(Result<(), ParkError>),
    Waited,
}

/// Slow work for parked events, which goes on beside the actions.
#[derive(Debug)]
pub enum Job {
    /// Gives [`JobOutcome::Read`].
    Read(Vec<Turn>),
    /// Gives [`JobOutcome::Body`].
    StoreBody(Box<Event>),
    /// Gives [`JobOutcome::Bucket`].
    InspectBucket,
    /// Store the body of a published event again if the bucket lacks it, unless the event fits a
    /// message of `max_message` bytes. Gives [`JobOutcome::Body`] or [`JobOutcome::NothingLost`].
    RestoreBody { turn: Turn, max_message: usize },
}

#[derive(Debug)]
pub enum JobOutcome {
    /// Without the events whose records are damaged.
    Read(Vec<Event>),
    Body(BodyOutcome),
    /// When the bucket of bodies was created. `None` if there is none.
    Bucket(Option<i64>),
    NothingLost,
    /// Any job can end so.
    Failed {
        why: String,
    },
}

#[derive(Debug)]
pub enum BodyOutcome {
    Stored {
        dataref: String,
    },
    /// No later attempt can work, until a limit is raised.
    TooLarge {
        why: String,
    },
    Failed {
        why: String,
    },
}

#[derive(Debug)]
pub enum Inspection {
    Fit(StreamState),
    /// No event may be published to the stream as it is set up now.
    Unfit {
        why: String,
        /// Whether it acknowledges events and then lets them go.
        drops_events: bool,
    },
}

#[derive(Clone, Copy, Debug, Default)]
pub struct StreamState {
    pub outline: Outline,
    pub last: u64,
    pub duplicate_window: Duration,
    /// Zero if messages never expire.
    pub max_age: Duration,
    /// The most that a message's headers and body may come to.
    pub max_message: usize,
    pub is_replicated: bool,
    /// Whether a server on the way to it may take less than `max_message`.
    pub has_unseen_limit: bool,
}

/// Why the machine cannot go on with this connection.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Index(#[from] Rebuilding),
    #[error("the stream was replaced")]
    StreamChanged,
    #[error("{0}")]
    Unfit(String),
    #[error("the stream's duplicate window contradicts itself")]
    Contradiction,
    #[error("cannot read the forgotten IDs: {0}")]
    Notes(NatsError),
    #[error("the relay got a reply that it did not ask for")]
    OutOfTurn,
}
