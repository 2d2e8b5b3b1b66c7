//! Creating and checking streams, and reading single messages from them.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::CreateStreamErrorKind;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{
    Config, DiscardPolicy, Info, RawMessage, RetentionPolicy, StorageType,
};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::{Link, Stored};

/// The server's own no, as against a failure to reach it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refused(String);

impl Link {
    /// `None` if there is no such stream.
    pub async fn stream_info(&self, name: &str) -> anyhow::Result<Option<Info>> {
        let response = (self
            .jetstream
            .request(format!("STREAM.INFO.{name}"), &json!({}))
            .await)
            .map_err(|error| {
                anyhow!(
                    "JetStream does not answer ({error}); check that it is enabled for this account"
                )
            })?;
        match response {
            Response::Ok(info) => Ok(Some(info)),
            Response::Err { error } if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                Ok(None)
            }
            Response::Err { error } => Err(anyhow!("JetStream: {error}")),
        }
    }

    pub(super) fn max_bytes(&self) -> i64 {
        self.config.max_bytes.map_or(-1, |size| size.0 as i64)
    }

    /// A new stream as the config asks for it.
    pub fn stream_config(&self, name: &str, subjects: String) -> Config {
        Config {
            name: name.into(),
            subjects: vec![subjects],
            // The default would acknowledge an event and evict an unread one for it.
            discard: DiscardPolicy::New,
            max_age: self.config.retention,
            max_bytes: self.max_bytes(),
            num_replicas: self.config.replicas.get() as usize,
            duplicate_window: self.config.duplicate_window.min(self.config.retention),
            ..Config::default()
        }
    }

    /// Creates the stream if it is missing. An existing one is never changed.
    pub async fn ensure_stream(&self, config: Config) -> anyhow::Result<Info> {
        let name = config.name.clone();
        if let Some(info) = self.stream_info(&name).await? {
            return Ok(info);
        }
        let stream = self
            .jetstream
            .create_stream(config)
            .await
            .map_err(|error| {
                let text = format!("cannot create the stream {name}: {error}");
                if matches!(error.kind(), CreateStreamErrorKind::JetStream(_)) {
                    Refused(text).into()
                } else {
                    anyhow!(text)
                }
            })?;
        tracing::info!(stream = name, "created the stream");
        Ok(stream.cached_info().clone())
    }

    /// For a stream beside the events' one. A limit is reserved in full, so one that the server has no room for is
    /// left off.
    pub async fn ensure_side_stream(&self, config: Config) -> anyhow::Result<Info> {
        match self.ensure_stream(config.clone()).await {
            Err(error) if config.max_bytes > 0 && error.is::<Refused>() => {
                let info = self
                    .ensure_stream(Config {
                        max_bytes: -1,
                        ..config
                    })
                    .await?;
                tracing::warn!(stream = info.config.name, cause = %error, "the stream was created without a size limit");
                Ok(info)
            }
            result => result,
        }
    }

    /// Fails for a stream that would lose events. Gives what is merely unwise about it.
    pub(super) fn check_stream(&self, config: &Config) -> anyhow::Result<Vec<&'static str>> {
        let (name, wanted) = (self.stream_name(), self.all_subjects());
        let covers = |own: &String| {
            own.strip_suffix('>')
                .is_some_and(|start| wanted.starts_with(start))
                || own == "*.>"
        };
        ensure!(
            config.subjects.iter().any(covers),
            "the stream {name} does not take {wanted}; add that subject, or change nats.stream"
        );
        ensure!(
            config.retention == RetentionPolicy::Limits,
            "the stream {name} drops events once they are read; use one with limits retention"
        );
        ensure!(
            !config.no_ack,
            "the stream {name} sends no acks; switch its no_ack off"
        );
        let is_limited = config.max_bytes > 0 || config.max_messages > 0;
        let remarks = [
            (
                is_limited && config.discard == DiscardPolicy::Old,
                "it evicts unread events when full; set its discard policy to new",
            ),
            (
                config.storage == StorageType::Memory,
                "it is kept in memory, so a restart of NATS empties it",
            ),
            (
                config.num_replicas < self.config.replicas.get() as usize,
                "it has fewer replicas than nats.replicas, which applies to new streams only",
            ),
            (
                config.duplicate_window < Duration::from_secs(1),
                "its duplicate window is under a second, too short for nodes that race",
            ),
            (
                config.num_replicas > 1 && self.is_before((2, 11)),
                "before NATS 2.11 its replicas can store an event twice when a server fails; upgrade to 2.12 or later",
            ),
        ];
        Ok(remarks
            .into_iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, remark)| remark)
            .collect())
    }

    /// The first message at or after `sequence`, as the stream's leader has it.
    pub async fn message_from(
        &self,
        stream: &str,
        sequence: u64,
    ) -> anyhow::Result<Option<Stored>> {
        #[derive(Deserialize)]
        struct Found {
            message: RawMessage,
        }
        let request = json!({ "seq": sequence, "next_by_subj": ">" });
        let response: Response<Found> = (self
            .jetstream
            .request(format!("STREAM.MSG.GET.{stream}"), &request)
            .await)
            .map_err(|error| anyhow!("cannot read the stream: {error}"))?;
        let raw = match response {
            Response::Ok(found) => found.message,
            Response::Err { error } => {
                let is_absent = [ErrorCode::NO_MESSAGE_FOUND, ErrorCode::STREAM_NOT_FOUND]
                    .contains(&error.error_code());
                return if is_absent {
                    Ok(None)
                } else {
                    Err(anyhow!("cannot read the stream: {error}"))
                };
            }
        };
        let (sequence, subject): (u64, String) = (raw.sequence, raw.subject.clone());
        // Another program's message may have headers that the client library cannot parse.
        let (headers, payload) = StreamMessage::try_from(raw)
            .map(|read| (read.headers, read.payload))
            .unwrap_or_default();
        Ok(Some(Stored {
            sequence,
            subject,
            headers,
            payload,
        }))
    }

    /// The subjects in the events' stream that fit `filter`. This reads the server's table of subjects, not messages.
    pub async fn subjects(&self, filter: &str) -> anyhow::Result<Vec<String>> {
        let request = json!({ "subjects_filter": filter });
        let info: Json = self
            .jetstream
            .request(format!("STREAM.INFO.{}", self.stream_name()), &request)
            .await?;
        let subjects = info.pointer("/state/subjects").and_then(Json::as_object);
        Ok(subjects
            .into_iter()
            .flat_map(|subjects| subjects.keys().cloned())
            .collect())
    }

    pub async fn message(&self, stream: &str, sequence: u64) -> anyhow::Result<Option<Stored>> {
        Ok(self
            .message_from(stream, sequence.max(1))
            .await?
            .filter(|found| found.sequence == sequence))
    }
}
