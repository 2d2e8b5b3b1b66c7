//! Reading a stream forwards through a short-lived consumer.

use std::time::Duration;

use anyhow::anyhow;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use futures_util::TryStreamExt;

use super::link::{TIMEOUT, in_time};
use super::{Link, Stored};

/// The server drops a cursor that is left alone for this long.
pub const IDLE_LIMIT: Duration = Duration::from_secs(20);
pub const MAX_FETCH: usize = 1000;

pub struct Cursor {
    link: Link,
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
        link: &Link,
        stream: &str,
        filter: &str,
        from: DeliverPolicy,
        headers_only: bool,
    ) -> anyhow::Result<Self> {
        let config = pull::Config {
            name: Some(format!("hookweir-{:016x}", fastrand::u64(..))),
            deliver_policy: from,
            ack_policy: AckPolicy::None,
            filter_subject: filter.into(),
            headers_only,
            inactive_threshold: IDLE_LIMIT,
            num_replicas: 1,
            memory_storage: true,
            ..pull::Config::default()
        };
        let consumer = link
            .jetstream
            .create_consumer_on_stream(config, stream)
            .await
            .map_err(|error| anyhow!("cannot read the stream {stream}: {error}"))?;
        let info = consumer.cached_info();
        Ok(Self {
            link: link.clone(),
            next: info.delivered.stream_sequence.saturating_add(1),
            pending: info.num_pending,
            consumer,
        })
    }

    /// Up to `count` messages that are there now.
    pub async fn fetch(&mut self, count: usize) -> anyhow::Result<Vec<Stored>> {
        let fetch = async {
            let mut messages = self
                .consumer
                .fetch()
                .max_messages(count.clamp(1, MAX_FETCH))
                .messages()
                .await?;
            let mut found = Vec::new();
            while let Some(message) = messages.try_next().await.map_err(|error| anyhow!(error))? {
                let info = message.info().map_err(|error| anyhow!(error))?;
                (self.next, self.pending) = (info.stream_sequence.saturating_add(1), info.pending);
                found.push(Stored::new(info.stream_sequence, &message));
            }
            Ok(found)
        };
        in_time(TIMEOUT, fetch).await
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        let (link, info) = (self.link.clone(), self.consumer.cached_info().clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                link.jetstream
                    .delete_consumer_from_stream(info.name, info.stream_name)
                    .await
                    .is_ok()
            });
        }
    }
}
