//! Reading one message of a stream.
//!
//! `STREAM.MSG.GET` asks the leader and takes one request, but it answers in base64. That can
//! exceed the `max_payload` of a leaf node, which then drops its link. So a far stream is read by
//! cursor.

use async_nats::jetstream::stream::RawMessage;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::cursor::{Content, Cursor, at_sequence};
use super::error::code;
use super::unreadable::{HeaderBlock, is_readable_subject};
use super::{NatsError, NatsResult, Stored, Stream};

impl Stream {
    /// The message with this sequence.
    pub async fn message(&self, sequence: u64, content: Content) -> NatsResult<Option<Stored>> {
        let found = self.message_from(sequence.max(1), content).await?;
        Ok(found.filter(|found| found.sequence == sequence))
    }

    /// The first message at or after `sequence`. If that is a later one or none, the stream's
    /// leader has no message with this sequence.
    pub async fn message_from(
        &self,
        sequence: u64,
        content: Content,
    ) -> NatsResult<Option<Stored>> {
        let found = self.first_on("", sequence, content).await?;
        let is_exact = found
            .as_ref()
            .is_some_and(|found| found.sequence == sequence);
        if is_exact || self.is_near().await? {
            return Ok(found);
        }
        // The cursor may be on a replica that lags.
        Ok(self.at(sequence).await?.or(found))
    }

    /// The first message on `filter` at or after `sequence`. An empty `filter` reads all subjects.
    pub async fn first_on(
        &self,
        filter: &str,
        sequence: u64,
        content: Content,
    ) -> NatsResult<Option<Stored>> {
        if self.is_near().await? {
            return self.get_from(sequence, filter).await;
        }
        let mut cursor = Cursor::open(self, filter, at_sequence(sequence), content).await?;
        let found = cursor.fetch(1).await?.pop();
        cursor.close().await;
        Ok(found)
    }

    /// As [`Self::first_on`], from the leader, however far away that is.
    pub(super) async fn get_from(&self, sequence: u64, filter: &str) -> NatsResult<Option<Stored>> {
        let filter = if filter.is_empty() { ">" } else { filter };
        self.get(json!({ "seq": sequence, "next_by_subj": filter }))
            .await
    }

    /// The message with this sequence, from the leader, however far away that is.
    pub(super) async fn at(&self, sequence: u64) -> NatsResult<Option<Stored>> {
        self.get(json!({ "seq": sequence })).await
    }

    /// For a subject whose messages are small.
    pub(super) async fn last_on(&self, subject: &str) -> NatsResult<Option<Stored>> {
        self.get(json!({ "last_by_subj": subject })).await
    }

    /// Whether a delivery of this message is known to end the connection.
    pub fn is_unreadable(&self, sequence: u64) -> bool {
        self.unreadable().first_from(self.name(), sequence) == Some(sequence)
    }

    /// Reads the messages at which earlier connections were cut off, which shows whether they are
    /// unreadable. Each is tried once, since the reply may be what ends the next connection.
    pub(super) async fn examine_suspects(&self) -> NatsResult<()> {
        while let Some(suspect) = self.unreadable().take_suspect(self.name()) {
            self.get_from(suspect.from, &suspect.filter).await?;
        }
        Ok(())
    }

    async fn get(&self, body: Json) -> NatsResult<Option<Stored>> {
        #[derive(Deserialize)]
        struct Found {
            message: RawMessage,
        }
        let request = format!("STREAM.MSG.GET.{}", self.name());
        let raw = match self.link().api::<Found>(&request, &body).await {
            Ok(found) => found.message,
            Err(error)
                if matches!(
                    error.code(),
                    Some(code::NO_MESSAGE | code::STREAM_NOT_FOUND)
                ) =>
            {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let decode = |text: &str| BASE64.decode(text).map_err(NatsError::unusable);
        let block = HeaderBlock::parse(&decode(raw.headers.as_deref().unwrap_or_default())?);
        if block.is_readable && is_readable_subject(&raw.subject) {
            self.unreadable().remove(self.name(), raw.sequence);
        } else if self.unreadable().add(self.name(), raw.sequence) {
            tracing::warn!(
                stream = self.name(),
                sequence = raw.sequence,
                "another program stored a message with a malformed subject or header; it is read around"
            );
        }
        Ok(Some(Stored {
            sequence: raw.sequence,
            stored_at: super::nanos(raw.time),
            subject: raw.subject,
            headers: block.headers,
            payload: decode(&raw.payload)?.into(),
        }))
    }
}
