//! What this node has seen of the stream. It is saved with the entries, so that a loss shows even
//! if it happens while the node is stopped. The relay judges it, in `relay/loss.rs`.

use serde::{Deserialize, Serialize};

use crate::event::{Event, Micros};

/// A message read from the stream, without its body.
#[derive(Clone, Debug)]
pub struct Seen {
    pub sequence: u64,
    /// When the stream stored it, in nanoseconds since the Unix epoch.
    pub stored_at: i64,
    /// `None` for a message that no hookweir published.
    pub event: Option<Event>,
    /// It comes from another program, or from a hookweir with another subject prefix.
    pub is_foreign: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StreamView {
    /// Every message up to this sequence is in the index.
    pub followed: u64,
    /// The newest message that this node knows of.
    pub newest: Option<Landmark>,
    /// The newest that it knew of at the last check. Unlike `newest`, it cannot be from a stream
    /// that has replaced the one that was checked.
    pub anchor: Option<Landmark>,
    /// How the stream looked at the last check.
    pub outline: Option<Outline>,
}

/// A message that can be looked up again, to tell whether the stream still has it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Landmark {
    pub sequence: u64,
    pub stamp: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stamp {
    /// [`Seen::stored_at`]. It differs even if a node has put the same event in the same place.
    Stored(i64),
    /// For this node's own messages, since an ack does not say when they were stored.
    Received(Micros),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outline {
    /// In nanoseconds since the Unix epoch.
    pub created: i64,
    pub first: u64,
    /// How many sequences between the first and the last have no message.
    pub holes: u64,
    /// Changes when the server restarts, or another takes its place.
    pub server: u32,
}

impl StreamView {
    /// Messages below this sequence had left the stream by the last check.
    pub fn first_known(&self) -> u64 {
        self.outline.map_or(0, |outline| outline.first)
    }

    /// The stream has reached at least this sequence.
    pub fn last_known(&self) -> u64 {
        let newest = self.newest.map_or(0, |landmark| landmark.sequence);
        self.followed.max(newest)
    }

    pub(super) fn add(&mut self, landmark: Landmark) {
        if self
            .newest
            .is_none_or(|old| old.sequence < landmark.sequence)
        {
            self.newest = Some(landmark);
        }
    }
}

impl Landmark {
    pub fn matches(&self, message: &Seen) -> bool {
        match self.stamp {
            Stamp::Stored(time) => message.stored_at == time,
            Stamp::Received(time) => {
                let event = message.event.as_ref();
                event.is_some_and(|event| event.received == time)
            }
        }
    }

    /// About when the message was stored.
    pub fn time(&self) -> Micros {
        match self.stamp {
            Stamp::Stored(nanos) => nanos / 1000,
            Stamp::Received(time) => time,
        }
    }
}
