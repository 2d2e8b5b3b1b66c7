//! Reading a stream forwards through a short-lived consumer.

use std::time::Duration;

use anyhow::anyhow;
use async_nats::jetstream::Context;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use futures_util::TryStreamExt;

use super::link::{TIMEOUT, in_time};
use super::{Stored, Stream};

/// The server drops a cursor that is left alone for this long.
pub const IDLE_LIMIT: Duration = Duration::from_secs(20);
pub const MAX_FETCH: usize = 1000;

/// How much of each message is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Headers,
    Whole,
}

pub struct Cursor {
    jetstream: Context,
    consumer: PullConsumer,
    /// The sequence that is read next.
    pub next: u64,
    /// How many messages were left at the last look.
    pub pending: u64,
}

pub fn at_sequence(sequence: u64) -> DeliverPolicy {
    DeliverPolicy::ByStartSequence {
        start_sequence: sequence.max(1),
    }
}

impl Cursor {
    /// An empty `filter` reads all subjects.
    pub async fn open(
        stream: &Stream,
        filter: &str,
        from: DeliverPolicy,
        content: Content,
    ) -> anyhow::Result<Self> {
        let config = pull::Config {
            name: Some(format!("hookweir-{:016x}", fastrand::u64(..))),
            deliver_policy: from,
            ack_policy: AckPolicy::None,
            filter_subject: filter.into(),
            headers_only: content == Content::Headers,
            inactive_threshold: IDLE_LIMIT,
            num_replicas: 1,
            memory_storage: true,
            ..pull::Config::default()
        };
        let jetstream = stream.link().jetstream.clone();
        let consumer = jetstream
            .create_consumer_on_stream(config, stream.name())
            .await
            .map_err(|error| anyhow!("cannot read the stream {}: {error}", stream.name()))?;
        let info = consumer.cached_info();
        Ok(Self {
            next: info.delivered.stream_sequence.saturating_add(1),
            pending: info.num_pending,
            jetstream,
            consumer,
        })
    }

    /// Up to `count` messages that are there now.
    pub async fn fetch(&mut self, count: usize) -> anyhow::Result<Vec<Stored>> {
        let fetch = async {
            let request = self.consumer.fetch();
            let mut messages = request
                .max_messages(count.clamp(1, MAX_FETCH))
                .messages()
                .await?;
            let mut found = Vec::new();
            while let Some(message) = messages.try_next().await.map_err(|error| anyhow!(error))? {
                let info = message.info().map_err(|error| anyhow!(error))?;
                self.next = info.stream_sequence.saturating_add(1);
                self.pending = info.pending;
                found.push(Stored {
                    stored_at: super::nanos(info.published),
                    ..Stored::new(info.stream_sequence, &message)
                });
            }
            Ok(found)
        };
        in_time(TIMEOUT, fetch).await
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };
        let jetstream = self.jetstream.clone();
        let info = self.consumer.cached_info().clone();
        runtime.spawn(async move {
            // If this fails, the server drops the consumer after `IDLE_LIMIT`.
            let _ = jetstream
                .delete_consumer_from_stream(info.name, info.stream_name)
                .await;
        });
    }
}
