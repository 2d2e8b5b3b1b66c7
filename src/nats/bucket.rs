//! A key-value bucket that every node keeps a copy of. It is made on the first write.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::HeaderMap;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::cursor::{Content, Cursor, MAX_FETCH, at_sequence};
use super::error::code;
use super::stream::streams_taking;
use super::{Link, NatsError, NatsResult, Side, Stored, Stream};

const OPERATION: &str = "KV-Operation";
const EXPECTED_REVISION: &str = "Nats-Expected-Last-Subject-Sequence";
/// So few changes are read one by one, which is quicker than making a consumer.
const FEW_CHANGES: u64 = 8;

/// The newest message about one key.
#[derive(Clone)]
pub struct Change {
    pub key: String,
    pub revision: u64,
    /// `None` if the key was deleted.
    pub value: Option<Bytes>,
}

impl From<Stored> for Change {
    fn from(message: Stored) -> Self {
        let is_deletion = matches!(message.header(OPERATION), Some("DEL" | "PURGE"));
        Self {
            // The subject is `$KV.BUCKET.KEY`.
            key: message.subject.splitn(3, '.').nth(2).unwrap_or("").into(),
            revision: message.sequence,
            // A copy, since the payload may keep a whole buffer of the connection alive.
            value: (!is_deletion).then(|| Bytes::copy_from_slice(&message.payload)),
        }
    }
}

/// Tells one state of a bucket from another, also after it was deleted and made again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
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

    /// Gives the new revision. The bucket is used as the stream that it is, because the client
    /// library's own calls cannot read the account info of NATS 2.9.
    async fn write(&self, key: &str, headers: HeaderMap, value: Bytes) -> NatsResult<u64> {
        let link = self.stream.link();
        if !self.was_present.load(Ordering::Relaxed) {
            self.side.ensure(link).await?;
            self.was_present.store(true, Ordering::Relaxed);
        }
        let subject = self.side.key_subject(link, key);
        let stored = link.store(&subject, headers, value).await;
        stored.inspect_err(|_| self.was_present.store(false, Ordering::Relaxed))
    }

    /// Gives the new revision.
    pub async fn put(&self, key: &str, value: Bytes) -> NatsResult<u64> {
        self.write(key, HeaderMap::new(), value).await
    }

    /// As [`Self::put`], but gives `None` and writes nothing unless the key has this `revision`.
    /// That of a key which the bucket knows nothing of is 0.
    pub async fn update(&self, key: &str, value: Bytes, revision: u64) -> NatsResult<Option<u64>> {
        let mut headers = HeaderMap::new();
        headers.insert(EXPECTED_REVISION, revision.to_string());
        match self.write(key, headers, value).await {
            Err(error)
                if error
                    .code()
                    .is_some_and(|own| code::WRONG_REVISION.contains(&own)) =>
            {
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    /// False if the key has a value already.
    pub async fn create(&self, key: &str, value: Bytes) -> NatsResult<bool> {
        let Some(revision) = self.vacancy(key).await? else {
            return Ok(false);
        };
        Ok(self.update(key, value, revision).await?.is_some())
    }

    /// The revision with which [`Self::update`] creates a key. `None` if it has a value.
    pub async fn vacancy(&self, key: &str) -> NatsResult<Option<u64>> {
        Ok(match self.get(key).await? {
            Some(Change { value: Some(_), .. }) => None,
            Some(deletion) => Some(deletion.revision),
            None => Some(0),
        })
    }

    /// Gives the revision of the deletion.
    pub async fn delete(&self, key: &str) -> NatsResult<u64> {
        let mut headers = HeaderMap::new();
        headers.insert(OPERATION, "DEL");
        self.write(key, headers, Bytes::new()).await
    }

    /// What the bucket's leader knows of a key.
    pub async fn get(&self, key: &str) -> NatsResult<Option<Change>> {
        let subject = format!("{}.{key}", self.side.prefix(self.stream.link()));
        Ok(self.stream.last_on(&subject).await?.map(Change::from))
    }

    /// Asking for the version, unlike a subscription, cannot miss a change during a reconnect.
    pub async fn version(&self) -> NatsResult<Version> {
        Ok(self.version_and_keys().await?.0)
    }

    /// Also gives the number of keys, deleted ones included.
    pub async fn version_and_keys(&self) -> NatsResult<(Version, u64)> {
        if !self.was_present.load(Ordering::Relaxed) && self.is_surely_absent().await? {
            return Ok((Version::Absent, 0));
        }
        let info = self.stream.info().await?;
        self.was_present.store(info.is_some(), Ordering::Relaxed);
        let Some(info) = info else {
            return Ok((Version::Absent, 0));
        };
        let version = Version::Present {
            created: super::nanos(info.created),
            last_sequence: info.state.last_sequence,
        };
        Ok((version, info.state.messages))
    }

    async fn is_surely_absent(&self) -> NatsResult<bool> {
        let link = self.stream.link();
        let names = streams_taking(link, &format!("{}.>", self.side.prefix(link))).await?;
        Ok(names.is_some_and(|names| !names.iter().any(|name| name == self.stream.name())))
    }

    /// What is known of each key, at least as new as `version`. A key that changes during the read
    /// could be missed, so each of `expected` that is not found is asked for by itself.
    pub async fn read(
        &self,
        version: Version,
        expected: impl IntoIterator<Item = &String>,
    ) -> NatsResult<BTreeMap<String, Change>> {
        let mut found = BTreeMap::new();
        if version == Version::Absent {
            return Ok(found);
        }
        for change in self.changes(0, version).await? {
            found.insert(change.key.clone(), change);
        }
        for key in expected {
            if !found.contains_key(key)
                && let Some(change) = self.get(key).await?
            {
                found.insert(key.clone(), change);
            }
        }
        Ok(found)
    }

    /// The changes after the revision `known`, oldest first, at least up to `version`. A key that
    /// changes again meanwhile may be left out.
    pub async fn changes(&self, known: u64, version: Version) -> NatsResult<Vec<Change>> {
        let Version::Present { last_sequence, .. } = version else {
            return Ok(Vec::new());
        };
        let wanted = known.saturating_add(1)..=last_sequence;
        if known > 0 && last_sequence.saturating_sub(known) <= FEW_CHANGES {
            self.read_singly(wanted).await
        } else {
            self.read_by_cursor(wanted).await
        }
    }

    async fn read_singly(&self, wanted: RangeInclusive<u64>) -> NatsResult<Vec<Change>> {
        let mut changes = Vec::new();
        for sequence in wanted {
            changes.extend(self.stream.at(sequence).await?.map(Change::from));
        }
        Ok(changes)
    }

    async fn read_by_cursor(&self, wanted: RangeInclusive<u64>) -> NatsResult<Vec<Change>> {
        let start = at_sequence(*wanted.start());
        let mut cursor = Cursor::open(&self.stream, "", start, Content::Whole).await?;
        let mut changes = Vec::new();
        while cursor.next <= *wanted.end() {
            let messages = cursor.fetch(MAX_FETCH).await?;
            if messages.is_empty() {
                let unread = self
                    .stream
                    .message_from(cursor.next, Content::Headers)
                    .await?;
                if unread.is_some_and(|message| wanted.contains(&message.sequence)) {
                    let name = self.stream.name();
                    return Err(NatsError::Unusable(format!("a replica of {name} lags")));
                }
                break;
            }
            changes.extend(messages.into_iter().map(Change::from));
        }
        cursor.close().await;
        Ok(changes)
    }
}
