//! A destination's durable consumer. All nodes share it, so it also carries the list of subjects that they go by.

use std::time::Duration;

use anyhow::{Context, anyhow};
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::consumer::{DeliverPolicy, Info, PullConsumer, pull};
use async_nats::jetstream::response::Response;

use super::subjects::server_filter;
use super::{Forwarder, Slot};
use crate::nats::Stream;

/// How soon another node takes over from one that died. Attempts that last longer send word in between.
pub const ACK_WAIT: Duration = Duration::from_secs(10);
/// Events in flight or waiting for a retry. Beyond this, newer events wait their turn in the stream.
const MAX_UNSETTLED: i64 = 10_000;
/// Starts the consumer's description, which NATS limits to 4 KiB.
const SUBJECTS: &str = "subjects:";
const MAX_DESCRIPTION: usize = 4096;

impl Forwarder {
    /// `None` if the consumer does not exist yet.
    pub async fn consumer_info(&self, slot: &Slot) -> anyhow::Result<Option<Info>> {
        let subject = format!(
            "CONSUMER.INFO.{}.{}",
            self.link.stream_name(),
            slot.consumer
        );
        match self
            .link
            .jetstream
            .request(subject, &serde_json::json!({}))
            .await?
        {
            Response::Ok(info) => Ok(Some(info)),
            Response::Err { error } if error.error_code() == ErrorCode::CONSUMER_NOT_FOUND => {
                Ok(None)
            }
            Response::Err { error } => {
                Err(anyhow!("cannot read the destination's consumer: {error}"))
            }
        }
    }

    /// Sets `subjects` on a new consumer, and on an existing one only if they are news. So the last config to change
    /// wins, and a node that merely reconnects cannot bring an old one back.
    pub(super) async fn consumer(
        &self,
        slot: &Slot,
        subjects: &[String],
        are_news: bool,
    ) -> anyhow::Result<PullConsumer> {
        // NATS 2.9 accepts a change of filter and then delivers nothing, so there the filter takes everything.
        let narrowed = if self.link.is_before((2, 10)) {
            &[]
        } else {
            subjects
        };
        let mut config = pull::Config {
            durable_name: Some(slot.consumer.clone()),
            description: Some(format!("{SUBJECTS} {}", subjects.join(" ")))
                .filter(|text| text.len() <= MAX_DESCRIPTION),
            filter_subject: server_filter(narrowed, &self.link.config.subject_prefix),
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_UNSETTLED,
            ..pull::Config::default()
        };
        if let Some(Info {
            config: existing, ..
        }) = self.consumer_info(slot).await?
        {
            // Where a consumer started cannot be changed.
            config.deliver_policy = existing.deliver_policy;
            if !are_news {
                (config.description, config.filter_subject) =
                    (existing.description, existing.filter_subject);
            }
        } else {
            // Not by time: NATS 2.9 refuses every later change to such a consumer.
            let stream = Stream::events(&self.link);
            let last = stream
                .info()
                .await?
                .context("the stream does not exist yet")?
                .state
                .last_sequence;
            let start_sequence = stream
                .first_stored_from(slot.since)
                .await?
                .unwrap_or(last.saturating_add(1));
            config.deliver_policy = DeliverPolicy::ByStartSequence { start_sequence };
        }
        (self
            .link
            .jetstream
            .create_consumer_on_stream(config, self.link.stream_name())
            .await)
            .map_err(|error| anyhow!("cannot create the destination's consumer: {error}"))
    }

    pub(super) async fn shared_subjects(&self, slot: &Slot) -> anyhow::Result<Option<Vec<String>>> {
        let description = self
            .consumer_info(slot)
            .await?
            .and_then(|info| info.config.description);
        Ok(description.and_then(|text| {
            Some(
                text.strip_prefix(SUBJECTS)?
                    .split_whitespace()
                    .map(Into::into)
                    .collect(),
            )
        }))
    }
}
