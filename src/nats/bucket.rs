//! A small key-value bucket that every node keeps a copy of. It is made on the first write.

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::jetstream::kv::{CreateErrorKind, Store};
use async_nats::jetstream::stream::Config;
use bytes::Bytes;

use super::Link;
use super::cursor::{Cursor, MAX_FETCH, at_sequence};

/// Tells one state of a bucket from another, also after it was deleted and made again.
pub type Version = Option<(i128, u64)>;

#[derive(Clone)]
pub struct Bucket {
    link: Link,
    name: String,
    max_age: Duration,
}

impl Bucket {
    /// A `max_age` of zero keeps values for ever.
    pub fn new(link: &Link, suffix: &str, max_age: Duration) -> Self {
        Self {
            link: link.clone(),
            name: link.beside(suffix),
            max_age,
        }
    }

    fn stream(&self) -> String {
        format!("KV_{}", self.name)
    }

    async fn store(&self) -> anyhow::Result<Store> {
        // Made as the stream that it is: the client library's own call cannot read the account info of NATS 2.9.
        let config = Config {
            max_messages_per_subject: 1,
            max_age: self.max_age,
            max_bytes: self.link.max_bytes().min(64 << 20),
            allow_rollup: true,
            deny_delete: true,
            ..self
                .link
                .stream_config(&self.stream(), format!("$KV.{}.>", self.name))
        };
        self.link.ensure_side_stream(config).await?;
        Ok(self.link.jetstream.get_key_value(&self.name).await?)
    }

    pub async fn put(&self, key: &str, value: Bytes) -> anyhow::Result<()> {
        self.store().await?.put(key, value).await?;
        Ok(())
    }

    /// False if the key has a value already.
    pub async fn create(&self, key: &str, value: Bytes) -> anyhow::Result<bool> {
        match self.store().await?.create(key, value).await {
            Err(error) if error.kind() == CreateErrorKind::AlreadyExists => Ok(false),
            created => Ok(created.map(|_| true)?),
        }
    }

    pub async fn delete(&self, key: &str) -> anyhow::Result<()> {
        Ok(self.store().await?.delete(key).await?)
    }

    /// Asking for the version, unlike a subscription, cannot miss a change during a reconnect.
    pub async fn version(&self) -> anyhow::Result<Version> {
        Ok(self.link.stream_info(&self.stream()).await?.map(|info| {
            (
                info.created.unix_timestamp_nanos(),
                info.state.last_sequence,
            )
        }))
    }

    /// All values, at least as new as `version`.
    pub async fn read(&self, version: Version) -> anyhow::Result<BTreeMap<String, Bytes>> {
        let mut values = BTreeMap::new();
        let Some((_, last)) = version else {
            return Ok(values);
        };
        let mut cursor =
            Cursor::open(&self.link, &self.stream(), "", at_sequence(1), false).await?;
        while cursor.next <= last {
            let mut messages = cursor.fetch(MAX_FETCH).await?;
            if messages.is_empty() {
                anyhow::ensure!(
                    self.link
                        .message_from(&self.stream(), cursor.next)
                        .await?
                        .is_none(),
                    "a replica of {} lags",
                    self.name
                );
                break;
            }
            for message in messages.drain(..) {
                let key: String = message.subject.splitn(3, '.').nth(2).unwrap_or("").into();
                match message.header("KV-Operation") {
                    Some("DEL" | "PURGE") => values.remove(&key),
                    _ => values.insert(key, message.payload),
                };
            }
        }
        Ok(values)
    }
}
