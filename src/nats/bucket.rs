//! A small key-value bucket that every node keeps a copy of. It is made on the first write.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use async_nats::jetstream::kv::{CreateErrorKind, Store};
use async_nats::jetstream::stream::Config;
use bytes::Bytes;

use super::cursor::{Content, Cursor, MAX_FETCH, at_sequence};
use super::{Link, Stream};

/// A bucket takes no more than this of `nats.max_bytes`.
const MAX_BYTES: i64 = 64 << 20;

/// Tells one state of a bucket from another, also after it was deleted and made again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    Absent,
    Present { created: i64, last_sequence: u64 },
}

#[derive(Clone)]
pub struct Bucket {
    stream: Stream,
    name: String,
    max_age: Duration,
}

impl Bucket {
    /// A `max_age` of zero keeps values for ever.
    pub fn new(link: &Link, suffix: &str, max_age: Duration) -> Self {
        let name = link.beside(suffix);
        Self {
            stream: Stream::new(link, format!("KV_{name}")),
            name,
            max_age,
        }
    }

    async fn store(&self) -> anyhow::Result<Store> {
        // It is made as the stream that it is, because the client library's own call cannot read
        // the account info of NATS 2.9.
        let defaults = self.stream.default_config(format!("$KV.{}.>", self.name));
        let config = Config {
            max_messages_per_subject: 1,
            max_age: self.max_age,
            max_bytes: defaults.max_bytes.min(MAX_BYTES),
            allow_rollup: true,
            deny_delete: true,
            ..defaults
        };
        self.stream.ensure_side_stream(config).await?;
        let jetstream = &self.stream.link().jetstream;
        Ok(jetstream.get_key_value(&self.name).await?)
    }

    pub async fn put(&self, key: &str, value: Bytes) -> anyhow::Result<()> {
        self.store().await?.put(key, value).await?;
        Ok(())
    }

    /// False if the key has a value already.
    pub async fn create(&self, key: &str, value: Bytes) -> anyhow::Result<bool> {
        match self.store().await?.create(key, value).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == CreateErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn delete(&self, key: &str) -> anyhow::Result<()> {
        Ok(self.store().await?.delete(key).await?)
    }

    /// Asking for the version, unlike a subscription, cannot miss a change during a reconnect.
    pub async fn version(&self) -> anyhow::Result<Version> {
        Ok(match self.stream.info().await? {
            None => Version::Absent,
            Some(info) => Version::Present {
                created: super::nanos(info.created),
                last_sequence: info.state.last_sequence,
            },
        })
    }

    /// All values, at least as new as `version`.
    pub async fn read(&self, version: Version) -> anyhow::Result<BTreeMap<String, Bytes>> {
        let mut values = BTreeMap::new();
        let Version::Present { last_sequence, .. } = version else {
            return Ok(values);
        };
        let mut cursor = Cursor::open(&self.stream, "", at_sequence(1), Content::Whole).await?;
        while cursor.next <= last_sequence {
            let messages = cursor.fetch(MAX_FETCH).await?;
            if messages.is_empty() {
                let at_leader = self.stream.message_from(cursor.next).await?;
                ensure!(at_leader.is_none(), "a replica of {} lags", self.name);
                break;
            }
            for message in messages {
                // The subject is `$KV.BUCKET.KEY`.
                let key = message.subject.splitn(3, '.').nth(2).unwrap_or("");
                match message.header("KV-Operation") {
                    Some("DEL" | "PURGE") => values.remove(key),
                    _ => values.insert(key.to_owned(), message.payload),
                };
            }
        }
        Ok(values)
    }
}
