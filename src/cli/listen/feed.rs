//! The events of a subject, one after another, through a consumer that ends with the command.

use std::time::{Duration, Instant};

use crate::cli::output;
use crate::nats::cursor::{Content, Cursor, at_sequence};
use crate::nats::{Link, NatsError, NatsResult, Stored, Stream};

const WAIT: Duration = Duration::from_secs(1);

pub struct Feed {
    stream: Stream,
    subject: String,
    /// A new consumer starts here, so no event is missed while there is none.
    next: u64,
    cursor: Option<Cursor>,
    /// What was last said to be wrong.
    trouble: Option<NatsError>,
}

impl Feed {
    /// Without `first`, it starts with the next event that is published.
    pub async fn open(link: &Link, subject: &str, first: Option<u64>) -> NatsResult<Self> {
        let mut feed = Self {
            stream: Stream::events(link),
            subject: subject.into(),
            next: first.unwrap_or(u64::MAX),
            cursor: None,
            trouble: None,
        };
        feed.cursor = Some(feed.new_cursor().await?);
        Ok(feed)
    }

    /// Waits out any fault but a missing permission.
    pub async fn next(&mut self) -> NatsResult<Stored> {
        loop {
            match self.try_next().await {
                Ok(Some(event)) => return Ok(event),
                Ok(None) => {}
                Err(error @ NatsError::Denied(_)) => return Err(error),
                Err(error) => {
                    self.cursor = None;
                    if self.trouble.replace(error.clone()).as_ref() != Some(&error) {
                        output::note(&format!("NATS: {error}"));
                    }
                    tokio::time::sleep(WAIT).await;
                }
            }
        }
    }

    async fn try_next(&mut self) -> NatsResult<Option<Stored>> {
        // The server drops a consumer while a handler stands at a breakpoint, or a laptop sleeps.
        let cursor = match self.cursor.take().filter(Cursor::is_alive) {
            Some(cursor) => cursor,
            None => self.new_cursor().await?,
        };
        let cursor = self.cursor.insert(cursor);
        let asked = Instant::now();
        let event = cursor.wait_for_one(WAIT).await?;
        match &event {
            Some(event) => self.next = event.sequence.saturating_add(1),
            // Some servers do not answer a pull on a consumer that is gone.
            None if asked.elapsed() > 2 * WAIT => self.cursor = None,
            None => {}
        }
        self.trouble = None;
        Ok(event)
    }

    async fn new_cursor(&mut self) -> NatsResult<Cursor> {
        let info = self.stream.info().await?.ok_or(NatsError::NoStreamYet)?;
        // The stream may have been made anew.
        self.next = self.next.min(info.state.last_sequence.saturating_add(1));
        Cursor::open(
            &self.stream,
            &self.subject,
            at_sequence(self.next),
            Content::Whole,
        )
        .await
    }

    pub async fn close(self) {
        if let Some(cursor) = self.cursor {
            cursor.close().await;
        }
    }
}
