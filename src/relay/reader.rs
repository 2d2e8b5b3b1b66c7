//! Reads the stream's headers for the follower.

use std::time::Instant;

use crate::dedupe::Seen;
use crate::nats::cursor::{Content, Cursor, IDLE_LIMIT, MAX_FETCH, at_sequence};
use crate::nats::{Link, Stored, Stream, TIMEOUT};

struct Resting {
    cursor: Cursor,
    since: Instant,
}

impl Resting {
    /// The server must still have it, and it must be at `next` or a little behind.
    fn can_serve(&self, next: u64) -> bool {
        let behind = next.checked_sub(self.cursor.next);
        self.since.elapsed() < IDLE_LIMIT - TIMEOUT
            && behind.is_some_and(|behind| behind < MAX_FETCH as u64)
    }
}

#[derive(Default)]
pub struct Reader {
    cursor: Option<Resting>,
    /// Stays set if the connection ends in the middle of a fetch.
    is_fetching: bool,
    /// How many messages to read singly, from the leader, after a failed fetch. That gets past a
    /// header which the client library cannot parse, and past a cluster that keeps placing the
    /// cursor on a server which is gone.
    singly: usize,
}

impl Reader {
    pub async fn fetch(link: &Link, sequence: u64) -> anyhow::Result<Option<Seen>> {
        let found = Stream::events(link).message(sequence).await?;
        Ok(found.as_ref().map(seen))
    }

    /// See [`super::Action::Follow`].
    pub async fn follow(&mut self, link: &Link, next: u64, last: u64) -> anyhow::Result<Vec<Seen>> {
        let stream = Stream::events(link);
        let mut messages = Vec::new();
        if self.singly > 0 {
            self.singly -= 1;
        } else {
            self.is_fetching = true;
            messages = self.read_many(&stream, next, last).await?;
            self.is_fetching = false;
        }
        if messages.is_empty() {
            // The rest was deleted, or the cursor's replica lags. The leader knows which.
            messages.extend(stream.message_from(next).await?);
        }
        Ok(messages.iter().map(seen).collect())
    }

    async fn read_many(
        &mut self,
        stream: &Stream,
        next: u64,
        last: u64,
    ) -> anyhow::Result<Vec<Stored>> {
        let mut cursor = match self.cursor.take() {
            Some(resting) if resting.can_serve(next) => resting.cursor,
            _ => Cursor::open(stream, "", at_sequence(next), Content::Headers).await?,
        };
        let count = last.saturating_sub(cursor.next).saturating_add(1);
        let messages = cursor.fetch(count as usize).await?;
        self.cursor = Some(Resting {
            cursor,
            since: Instant::now(),
        });
        Ok(messages)
    }

    pub fn disconnected(&mut self) {
        *self = Self {
            singly: if self.is_fetching { MAX_FETCH } else { 0 },
            ..Self::default()
        };
    }
}

fn seen(message: &Stored) -> Seen {
    Seen {
        sequence: message.sequence,
        stored_at: message.stored_at,
        event: message.identity(),
    }
}
