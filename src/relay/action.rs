//! What the [`super::Machine`] asks of its driver, and what it is told back.

use std::time::Duration;

use super::batch::Outgoing;
use crate::dedupe::{Note, Outline, Rebuilding, Seen};
use crate::event::{Event, Key};
use crate::journal::{self, Position, Record};
use crate::nats::Answer;

/// What a connection leads to.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    Stream,
    Plain { max_message: usize },
}

#[derive(Debug)]
pub enum Action {
    /// Ask the stream's leader for its state. Gives [`Reply::State`].
    Inspect,
    /// Read one message from the leader. Gives [`Reply::Fetched`].
    Fetch { sequence: u64 },
    /// Read some messages from `next` on, leaving none out. Gives [`Reply::Followed`].
    Follow { next: u64, last: u64 },
    /// Gives [`Reply::Notes`].
    ReadNotes,
    /// Gives [`Reply::Records`].
    ReadJournal(Position),
    /// Put the body in the object store. `max_age` is the stream's. Gives [`Reply::Body`].
    StoreBody {
        event: Box<Event>,
        max_age: Duration,
    },
    /// Gives [`Reply::Answers`].
    Publish(Vec<Outgoing>),
    /// Save the record where an operator finds it. Gives [`Reply::SetAside`].
    SetAside { record: Box<Record>, why: String },
    /// Wait until the journal's head has passed `head`, or the time is up. Gives [`Reply::Waited`].
    AwaitEvents { head: Position, limit: Duration },
    /// Gives [`Reply::Waited`].
    Sleep(Duration),
}

#[derive(Debug)]
pub enum Reply {
    State(StreamState),
    Fetched(Option<Box<Seen>>),
    /// In order. It is empty only if the stream has nothing from `next` on.
    Followed(Vec<Seen>),
    Notes(anyhow::Result<Vec<(Key, Note)>>),
    Records(journal::Batch),
    Body(BodyOutcome),
    /// What was sent comes back, with an answer for each.
    Answers(Vec<Outgoing>, Vec<Answer>),
    SetAside,
    Waited,
}

#[derive(Debug)]
pub enum BodyOutcome {
    Stored { dataref: String },
    TooLarge { why: String },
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
}

/// Why the machine cannot go on with this connection.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Index(#[from] Rebuilding),
    #[error("the stream was replaced")]
    StreamChanged,
    #[error("the stream's duplicate window contradicts itself")]
    Contradiction,
    #[error("cannot read the forgotten IDs: {0}")]
    Notes(anyhow::Error),
    #[error("the relay got a reply that it did not ask for")]
    OutOfTurn,
}
