//! A destination's durable consumer.
//!
//! All nodes share it, though their configs may differ for a while. So its description lists the
//! subjects of the config that changed last, and a node looks there before it skips an event.

use std::time::Duration;

use async_nats::jetstream::consumer::{DeliverPolicy, Info, PullConsumer, pull};
use async_nats::jetstream::context::RequestError;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::{self, ErrorCode};
use serde_json::json;

use super::subjects::server_filter;
use crate::event::Micros;
use crate::nats::{Link, Stream};

/// How soon another node takes over from one that died. A longer attempt sends heartbeats.
pub const ACK_WAIT: Duration = Duration::from_secs(10);
/// How many events may be in flight or wait for a retry. Newer ones then wait in the stream.
const MAX_ACK_PENDING: i64 = 10_000;
const DESCRIPTION_PREFIX: &str = "subjects:";
/// The longest description that NATS takes.
const MAX_DESCRIPTION: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum ConsumerError {
    #[error("cannot read the destination's consumer: {0}")]
    Read(jetstream::Error),
    #[error("cannot create the destination's consumer: {0}")]
    Create(jetstream::stream::ConsumerError),
    #[error("the stream does not exist yet")]
    NoStream,
    #[error(transparent)]
    Request(#[from] RequestError),
    #[error(transparent)]
    Stream(#[from] anyhow::Error),
}

/// What to do with the subjects of a consumer that exists already.
#[derive(Clone, Copy, PartialEq)]
pub enum ExistingSubjects {
    Replace,
    Keep,
}

/// A consumer by its name. It need not exist yet.
pub struct Consumer {
    link: Link,
    name: String,
    /// A new consumer starts with the first event stored from this time on.
    start: Micros,
}

impl Consumer {
    pub(super) fn new(link: &Link, name: String, start: Micros) -> Self {
        Self {
            link: link.clone(),
            name,
            start,
        }
    }

    /// How many events are not acknowledged yet. `None` if the consumer does not exist.
    pub async fn pending(&self) -> Result<Option<u64>, ConsumerError> {
        let info = self.info().await?;
        Ok(info.map(|info| info.num_pending + info.num_ack_pending as u64))
    }

    pub(super) async fn exists(&self) -> Result<bool, ConsumerError> {
        Ok(self.info().await?.is_some())
    }

    /// The subjects in the consumer's description, if it lists any.
    pub(super) async fn subjects(&self) -> Result<Option<Vec<String>>, ConsumerError> {
        let description = self.info().await?.and_then(|info| info.config.description);
        Ok(description.as_deref().and_then(subjects_in))
    }

    /// Creates the consumer, or updates it.
    pub(super) async fn open(
        &self,
        subjects: &[String],
        existing_subjects: ExistingSubjects,
    ) -> Result<PullConsumer, ConsumerError> {
        let mut config = pull::Config {
            durable_name: Some(self.name.clone()),
            description: description_of(subjects),
            filter_subject: self.filter_for(subjects),
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_ACK_PENDING,
            ..pull::Config::default()
        };
        match self.info().await? {
            Some(existing) => {
                // Where a consumer started cannot be changed.
                config.deliver_policy = existing.config.deliver_policy;
                if existing_subjects == ExistingSubjects::Keep {
                    config.description = existing.config.description;
                    config.filter_subject = existing.config.filter_subject;
                }
            }
            None => config.deliver_policy = self.deliver_policy().await?,
        }
        self.link
            .jetstream
            .create_consumer_on_stream(config, self.link.stream_name())
            .await
            .map_err(ConsumerError::Create)
    }

    /// A failure is ignored: every node that ran the destination tries this, and one succeeds.
    pub(super) async fn delete(&self) {
        let stream = self.link.stream_name();
        let jetstream = &self.link.jetstream;
        let _ = jetstream
            .delete_consumer_from_stream(&self.name, stream)
            .await;
    }

    async fn info(&self) -> Result<Option<Info>, ConsumerError> {
        let subject = format!("CONSUMER.INFO.{}.{}", self.link.stream_name(), self.name);
        match self.link.jetstream.request(subject, &json!({})).await? {
            Response::Ok(info) => Ok(Some(info)),
            Response::Err { error } if error.error_code() == ErrorCode::CONSUMER_NOT_FOUND => {
                Ok(None)
            }
            Response::Err { error } => Err(ConsumerError::Read(error)),
        }
    }

    fn filter_for(&self, subjects: &[String]) -> String {
        let prefix = &self.link.config.subject_prefix;
        // NATS 2.9 accepts a change of filter and then delivers nothing. So there, the filter
        // always takes every event.
        if self.link.is_before((2, 10)) {
            server_filter(&[], prefix)
        } else {
            server_filter(subjects, prefix)
        }
    }

    /// The start is given as a sequence, because NATS 2.9 refuses every later change to a consumer
    /// that starts at a time.
    async fn deliver_policy(&self) -> Result<DeliverPolicy, ConsumerError> {
        let stream = Stream::events(&self.link);
        let info = stream.info().await?.ok_or(ConsumerError::NoStream)?;
        let after_last = info.state.last_sequence.saturating_add(1);
        let first_since_start = stream.first_stored_from(self.start).await?;
        Ok(DeliverPolicy::ByStartSequence {
            start_sequence: first_since_start.unwrap_or(after_last),
        })
    }
}

fn description_of(subjects: &[String]) -> Option<String> {
    let text = format!("{DESCRIPTION_PREFIX} {}", subjects.join(" "));
    (text.len() <= MAX_DESCRIPTION).then_some(text)
}

fn subjects_in(description: &str) -> Option<Vec<String>> {
    let list = description.strip_prefix(DESCRIPTION_PREFIX)?;
    Some(list.split_whitespace().map(String::from).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_survive_the_description() {
        for subjects in [vec![], vec!["w.a.>".to_owned(), "w.*.push".to_owned()]] {
            let description = description_of(&subjects).unwrap();
            assert_eq!(subjects_in(&description), Some(subjects));
        }
    }

    #[test]
    fn a_list_too_long_for_nats_is_left_out_whole() {
        assert_eq!(description_of(&vec!["w.shop.paid".into(); 400]), None);
    }

    #[test]
    fn somebody_elses_description_lists_no_subjects() {
        assert_eq!(subjects_in("made by hand"), None);
    }
}
