//! One JetStream stream: creating it, asking for its state, and reading single messages.

use anyhow::{Context, anyhow, ensure};
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::context::CreateStreamErrorKind;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, DiscardPolicy, Info, RawMessage};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::cursor::{Content, Cursor};
use super::{Link, Stored};
use crate::event::Micros;

/// The most that a stream counts for a message besides its headers and body.
pub(super) const MESSAGE_OVERHEAD: usize = 512;
/// How JetStream spells a limit that is not set.
const UNLIMITED: i64 = -1;

/// The server said no, as against a failure to reach it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refused(String);

/// A stream by its name. It need not exist.
#[derive(Clone)]
pub struct Stream {
    link: Link,
    name: String,
}

impl Stream {
    pub fn new(link: &Link, name: String) -> Self {
        Self {
            link: link.clone(),
            name,
        }
    }

    /// The stream that holds the events.
    pub fn events(link: &Link) -> Self {
        Self::new(link, link.stream_name().into())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    /// `None` if there is no such stream.
    pub async fn info(&self) -> anyhow::Result<Option<Info>> {
        let subject = format!("STREAM.INFO.{}", self.name);
        let response = self.link.jetstream.request(subject, &json!({})).await;
        match response {
            Ok(Response::Ok(info)) => Ok(Some(info)),
            Ok(Response::Err { error }) if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                Ok(None)
            }
            Ok(Response::Err { error }) => Err(anyhow!("JetStream: {error}")),
            Err(error) => Err(anyhow!(
                "JetStream does not answer ({error}); check that it is enabled for this account"
            )),
        }
    }

    /// Fails without a leader, since then any replica answers, however far behind it is.
    pub async fn leader_info(&self) -> anyhow::Result<Info> {
        let info = self.info().await?.context("the stream was deleted")?;
        let leader = info.cluster.as_ref().and_then(|one| one.leader.as_ref());
        ensure!(
            leader.is_some() || info.config.num_replicas <= 1,
            "the stream has no leader"
        );
        Ok(info)
    }

    /// What the `nats` settings ask of a new stream that takes `subjects`.
    pub fn default_config(&self, subjects: String) -> Config {
        let settings = &self.link.config;
        Config {
            name: self.name.clone(),
            subjects: vec![subjects],
            // The default would acknowledge an event and evict an unread one for it.
            discard: DiscardPolicy::New,
            max_age: settings.retention,
            max_bytes: settings.max_bytes.map_or(UNLIMITED, |size| size.0 as i64),
            num_replicas: settings.replicas.get() as usize,
            duplicate_window: settings.duplicate_window.min(settings.retention),
            ..Config::default()
        }
    }

    /// Creates the stream if it is missing. An existing one is never changed.
    pub async fn ensure(&self, config: Config) -> anyhow::Result<Info> {
        if let Some(info) = self.info().await? {
            return Ok(info);
        }
        match self.link.jetstream.create_stream(config).await {
            Ok(created) => {
                tracing::info!(stream = self.name, "created the stream");
                Ok(created.cached_info().clone())
            }
            Err(error) => {
                let text = format!("cannot create the stream {}: {error}", self.name);
                match error.kind() {
                    CreateStreamErrorKind::JetStream(_) => Err(Refused(text).into()),
                    _ => Err(anyhow!(text)),
                }
            }
        }
    }

    /// [`Self::ensure`] for a stream beside the events' one. The server reserves a size limit in
    /// full, so a limit that it has no room for is left off.
    pub async fn ensure_side_stream(&self, mut config: Config) -> anyhow::Result<Info> {
        match self.ensure(config.clone()).await {
            Err(error) if config.max_bytes > 0 && error.is::<Refused>() => {
                config.max_bytes = UNLIMITED;
                let info = self.ensure(config).await?;
                tracing::warn!(
                    stream = self.name,
                    cause = %error,
                    "the stream was created without a size limit"
                );
                Ok(info)
            }
            result => result,
        }
    }

    /// The most that headers and body may come to, if the stream has this config.
    pub fn max_message(&self, config: &Config) -> usize {
        let mut limit = self.link.client.max_payload();
        if let Ok(size @ 1..) = usize::try_from(config.max_message_size) {
            limit = limit.min(size);
        }
        if let Ok(bytes @ 1..) = usize::try_from(config.max_bytes) {
            limit = limit.min(bytes.saturating_sub(MESSAGE_OVERHEAD));
        }
        limit
    }

    /// The message with this sequence, as the stream's leader has it.
    pub async fn message(&self, sequence: u64) -> anyhow::Result<Option<Stored>> {
        let found = self.message_from(sequence.max(1)).await?;
        Ok(found.filter(|found| found.sequence == sequence))
    }

    /// The first message at or after `sequence`, as the stream's leader has it.
    pub async fn message_from(&self, sequence: u64) -> anyhow::Result<Option<Stored>> {
        #[derive(Deserialize)]
        struct Found {
            message: RawMessage,
        }
        const ABSENT: [ErrorCode; 2] = [ErrorCode::NO_MESSAGE_FOUND, ErrorCode::STREAM_NOT_FOUND];

        let subject = format!("STREAM.MSG.GET.{}", self.name);
        let request = json!({ "seq": sequence, "next_by_subj": ">" });
        let raw = match self.link.jetstream.request(subject, &request).await {
            Ok(Response::Ok(Found { message })) => message,
            Ok(Response::Err { error }) if ABSENT.contains(&error.error_code()) => return Ok(None),
            Ok(Response::Err { error }) => return Err(anyhow!("cannot read the stream: {error}")),
            Err(error) => return Err(anyhow!("cannot read the stream: {error}")),
        };
        let mut stored = Stored {
            sequence: raw.sequence,
            stored_at: super::nanos(raw.time),
            subject: raw.subject.clone(),
            ..Stored::default()
        };
        // Another program's message may have headers that the client library cannot parse.
        if let Ok(parsed) = StreamMessage::try_from(raw) {
            stored.headers = parsed.headers;
            stored.payload = parsed.payload;
        }
        Ok(Some(stored))
    }

    /// The subjects that fit `filter`. This reads the server's table of subjects, not messages.
    pub async fn subjects(&self, filter: &str) -> anyhow::Result<Vec<String>> {
        let subject = format!("STREAM.INFO.{}", self.name);
        let request = json!({ "subjects_filter": filter });
        let info: Json = self.link.jetstream.request(subject, &request).await?;
        let table = info.pointer("/state/subjects").and_then(Json::as_object);
        Ok(table.map_or_else(Vec::new, |table| table.keys().cloned().collect()))
    }

    /// The first sequence stored at or after `time`. `None` if there is no such message.
    pub async fn first_stored_from(&self, time: Micros) -> anyhow::Result<Option<u64>> {
        // The server counts nanoseconds in an i64.
        let nanos = time.clamp(1, i64::MAX / 1000) * 1000;
        let start_time = time::OffsetDateTime::from_unix_timestamp_nanos(nanos.into())?;
        let from = DeliverPolicy::ByStartTime { start_time };
        let cursor = Cursor::open(self, "", from, Content::Headers).await?;
        Ok((cursor.pending > 0).then_some(cursor.next))
    }
}
