//! Reads the stream's headers for the follower.

use crate::dedupe::Seen;
use crate::nats::cursor::{Content, Cursor, MAX_FETCH, at_sequence};
use crate::nats::message::is_subject_of;
use crate::nats::{Link, NatsResult, Stored, Stream};

/// It lasts as long as one connection.
pub struct Reader {
    stream: Stream,
    cursor: Option<Cursor>,
    /// How many messages to read singly, from the leader, after a cursor has failed. That gets past
    /// an account with no consumer to spare, a cluster that keeps placing the cursor on a server
    /// which is gone, and whatever in a delivery may end the connection.
    singly: usize,
    /// If the stream renames subjects, they no longer tell whose event a message is.
    pub trusts_subjects: bool,
}

impl Reader {
    /// `was_cut_off` says whether the last connection ended while it followed the stream.
    pub fn new(link: &Link, was_cut_off: bool) -> Self {
        Self {
            stream: Stream::events(link),
            cursor: None,
            singly: if was_cut_off { MAX_FETCH } else { 0 },
            trusts_subjects: true,
        }
    }

    pub async fn fetch(&self, sequence: u64) -> NatsResult<Option<Seen>> {
        let found = self.stream.message(sequence, Content::Headers).await?;
        Ok(found.map(|message| self.seen(&message)))
    }

    /// See [`super::Action::Follow`].
    pub async fn follow(&mut self, next: u64, last: u64) -> NatsResult<Vec<Seen>> {
        let mut messages = Vec::new();
        if self.singly > 0 {
            self.singly -= 1;
        } else {
            match self.read_many(next, last).await {
                Ok(many) => messages = many,
                Err(error) if error.is_disconnected() => return Err(error),
                Err(_) => self.singly = MAX_FETCH,
            }
        }
        if messages.is_empty() {
            // The rest was deleted, or the cursor's replica lags. The leader knows which.
            messages.extend(self.stream.message_from(next, Content::Headers).await?);
        }
        Ok(messages.iter().map(|message| self.seen(message)).collect())
    }

    async fn read_many(&mut self, next: u64, last: u64) -> NatsResult<Vec<Stored>> {
        // One that is a little behind is cheaper than a new one.
        let can_serve = |cursor: &Cursor| {
            let behind = next.checked_sub(cursor.next);
            cursor.is_alive() && behind.is_some_and(|behind| behind < MAX_FETCH as u64)
        };
        let mut cursor = match self.cursor.take().filter(can_serve) {
            Some(cursor) => cursor,
            None => Cursor::open(&self.stream, "", at_sequence(next), Content::Headers).await?,
        };
        let count = last.saturating_sub(cursor.next).saturating_add(1);
        let messages = cursor.fetch(count as usize).await?;
        self.cursor = Some(cursor);
        Ok(messages)
    }

    fn seen(&self, message: &Stored) -> Seen {
        let event = message.identity();
        let prefix = &self.stream.link().config.subject_prefix;
        let is_ours =
            |event| !self.trusts_subjects || is_subject_of(&message.subject, prefix, event);
        Seen {
            sequence: message.sequence,
            stored_at: message.stored_at,
            is_foreign: !event.as_ref().is_some_and(is_ours),
            event,
        }
    }
}
