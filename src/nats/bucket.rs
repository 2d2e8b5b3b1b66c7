//! A small key-value bucket that every node keeps a copy of. It is made on the first write.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::jetstream::kv::{CreateErrorKind, Store};
use bytes::Bytes;

use super::cursor::{Content, Cursor, MAX_FETCH, at_sequence};
use super::denial::Denial;
use super::stream::streams_taking;
use super::{Link, NatsError, NatsResult, Side, Stream, TIMEOUT};

/// Tells one state of a bucket from another, also after it was deleted and made again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    Absent,
    Present { created: i64, last_sequence: u64 },
}

pub struct Bucket {
    side: Side,
    stream: Stream,
    was_present: AtomicBool,
}

impl Bucket {
    pub fn new(link: &Link, side: Side) -> Self {
        Self {
            side,
            stream: side.stream(link),
            was_present: AtomicBool::new(false),
        }
    }

    /// The bucket is made as the stream that it is, because the client library's own call cannot
    /// read the account info of NATS 2.9.
    async fn write<T>(&self, change: impl AsyncFnOnce(Store) -> NatsResult<T>) -> NatsResult<T> {
        let link = self.stream.link();
        self.side.ensure(link).await?;
        let (session, name) = (link.session()?, self.side.name(link));
        let write = async {
            let store = session.jetstream.get_key_value(&name).await;
            change(store.map_err(NatsError::unusable)?).await
        };
        let is_ours = |denial: &Denial| denial.subject.contains(&name);
        session.guard(TIMEOUT, is_ours, write).await
    }

    pub async fn put(&self, key: &str, value: Bytes) -> NatsResult<()> {
        self.write(async |store| store.put(key, value).await.map_err(NatsError::unusable))
            .await?;
        Ok(())
    }

    /// False if the key has a value already.
    pub async fn create(&self, key: &str, value: Bytes) -> NatsResult<bool> {
        self.write(async |store| match store.create(key, value).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == CreateErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(NatsError::unusable(error)),
        })
        .await
    }

    pub async fn delete(&self, key: &str) -> NatsResult<()> {
        self.write(async |store| store.delete(key).await.map_err(NatsError::unusable))
            .await
    }

    /// Asking for the version, unlike a subscription, cannot miss a change during a reconnect.
    pub async fn version(&self) -> NatsResult<Version> {
        if !self.was_present.load(Ordering::Relaxed) && self.is_surely_absent().await? {
            return Ok(Version::Absent);
        }
        let info = self.stream.info().await?;
        self.was_present.store(info.is_some(), Ordering::Relaxed);
        Ok(info.map_or(Version::Absent, |info| Version::Present {
            created: super::nanos(info.created),
            last_sequence: info.state.last_sequence,
        }))
    }

    async fn is_surely_absent(&self) -> NatsResult<bool> {
        let link = self.stream.link();
        let names = streams_taking(link, &format!("{}.>", self.side.prefix(link))).await?;
        Ok(names.is_some_and(|names| !names.iter().any(|name| name == self.stream.name())))
    }

    /// All values, at least as new as `version`.
    pub async fn read(&self, version: Version) -> NatsResult<BTreeMap<String, Bytes>> {
        let mut values = BTreeMap::new();
        let Version::Present { last_sequence, .. } = version else {
            return Ok(values);
        };
        let mut cursor = Cursor::open(&self.stream, "", at_sequence(1), Content::Whole).await?;
        while cursor.next <= last_sequence {
            let messages = cursor.fetch(MAX_FETCH).await?;
            if messages.is_empty() {
                if self
                    .stream
                    .message_from(cursor.next, Content::Headers)
                    .await?
                    .is_some()
                {
                    let name = self.stream.name();
                    return Err(NatsError::Unusable(format!("a replica of {name} lags")));
                }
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
        cursor.close().await;
        Ok(values)
    }
}
