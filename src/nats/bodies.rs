//! Bodies too large for a message, kept in an object store that any NATS client can read.
//!
//! An object is a run of chunks on one subject, and then a message that describes it. The client
//! library's own calls are not used: a failed upload would leave its chunks behind, a second one
//! would need room beside the first, and each download would leave a consumer.

use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::header::{NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, NATS_ROLLUP};
use async_nats::jetstream::object_store::ObjectInfo;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use bytes::Bytes;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::account::Account;
use super::creation::TRANSFER_TIMEOUT;
use super::cursor::{Content, Cursor, MAX_FETCH, at_sequence};
use super::message::DATAREF;
use super::stream::MESSAGE_OVERHEAD;
use super::{Link, NatsError, NatsResult, Side, Stored, Stream, StreamInfo};
use crate::event::{Key, now, rfc3339};

const SCHEME: &str = "nats-object:";
const MAX_CHUNK: usize = 128 << 10;
/// Room for the headers that a server may add to a chunk.
const CHUNK_HEADERS: usize = 128;
/// Room for an object's last, partial chunk and for its description, counted in messages.
const EXTRA_MESSAGES: usize = 4;
const MAX_BODY: usize = 1 << 31;
/// An object's stated size is believed only this far when memory is set aside for it.
const MAX_PREALLOCATED: usize = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub enum PutError {
    /// No later attempt can work, until the limit is raised.
    #[error("the bucket {bucket} holds {limit} bytes, and this body needs more")]
    TooLarge { bucket: String, limit: u64 },
    #[error("the bucket {0} for large bodies is full; raise the max_bytes of the stream OBJ_{0}")]
    BucketFull(String),
    #[error("the NATS account has no room for a large body; raise its storage limit")]
    AccountFull,
    #[error("cannot store a large body: {0}")]
    Nats(#[from] NatsError),
}

/// One try at storing a body.
///
/// What it has sent may arrive after its connection was given up and a later try has succeeded. So
/// its chunks have a subject of their own, and its description names the one that it replaces. To
/// name the previous message on each chunk instead would make the server keep them all in memory.
struct Upload<'a> {
    name: &'a str,
    body: &'a Bytes,
    chunk_size: usize,
    /// `STEM.RANDOM`. The stem comes from the name, so that a later try finds what this one leaves.
    id: String,
    /// The sequence of the name's description, or 0 if it has none.
    replaces: u64,
}

/// The bucket of large bodies.
pub struct Bodies {
    stream: Stream,
    bucket: String,
}

impl Bodies {
    pub fn new(link: &Link) -> Self {
        Self::named(link, &Side::Bodies.name(link))
    }

    fn named(link: &Link, bucket: &str) -> Self {
        Self {
            stream: Stream::new(link, format!("OBJ_{bucket}")),
            bucket: bucket.into(),
        }
    }

    /// Stores `body` under `name`, unless it is there, and gives the value for `ce-dataref`. A name
    /// must always stand for the same body.
    pub async fn put(&self, name: &str, body: &Bytes) -> Result<String, PutError> {
        let info = Side::Bodies.ensure(self.stream.link()).await?;
        let earlier = self.description_of(name).await?;
        // One from an earlier try must be young enough to outlive a message that is published now.
        let max_age = info.config.max_age;
        let age = self.age_if_whole(earlier.as_ref()).await?;
        if !age.is_some_and(|age| max_age.is_zero() || age < max_age / 4) {
            let limit = self.stream.max_message(&info.config)?;
            let chunk_size = limit.saturating_sub(CHUNK_HEADERS).clamp(1, MAX_CHUNK);
            let stem = Key::new("", name.as_bytes(), "").to_hex();
            let info = self.remove_leftovers(&stem, info).await?;
            self.require_room(body.len(), chunk_size, &info).await?;

            let upload = Upload {
                name,
                body,
                chunk_size,
                id: format!("{stem}.{:016x}", fastrand::u64(..)),
                replaces: earlier.map_or(0, |description| description.sequence),
            };
            if let Err(error) = in_time(self.upload(&upload)).await {
                // If this fails too, the next try removes them.
                let _ = self.stream.purge(&self.chunk_subject(&upload.id)).await;
                return Err(error.into());
            }
        }
        Ok(format!("{SCHEME}{}/{name}", self.bucket))
    }

    pub async fn has(&self, name: &str) -> NatsResult<bool> {
        let description = self.description_of(name).await?;
        Ok(self.age_if_whole(description.as_ref()).await?.is_some())
    }

    async fn description_of(&self, name: &str) -> NatsResult<Option<Stored>> {
        self.stream.last_on(&self.description_subject(name)).await
    }

    /// `None` unless the object is there, with all its chunks.
    async fn age_if_whole(&self, description: Option<&Stored>) -> NatsResult<Option<Duration>> {
        let (Some(description), Some(object)) = (description, description.and_then(object_in))
        else {
            return Ok(None);
        };
        let subject = self.chunk_subject(&object.nuid);
        let chunks: u64 = self.stream.subjects(&subject).await?.values().sum();
        let age = now().saturating_sub(description.stored_at / 1000).max(0);
        Ok((chunks == object.chunks as u64).then_some(Duration::from_micros(age.unsigned_abs())))
    }

    /// Removes the chunks of earlier tries, and gives the bucket's state after that.
    async fn remove_leftovers(&self, stem: &str, bucket: StreamInfo) -> NatsResult<StreamInfo> {
        let any_try = self.chunk_subject(&format!("{stem}.*"));
        let leftovers = self.stream.subjects(&any_try).await?;
        if leftovers.is_empty() {
            return Ok(bucket);
        }
        // A purge by wildcard that arrived late would take the next try's chunks too.
        for subject in leftovers.keys() {
            self.stream.purge(subject).await?;
        }
        self.stream.leader_info().await
    }

    /// Room is judged first, since half a body would take it from the events' stream for nothing.
    async fn require_room(
        &self,
        length: usize,
        chunk_size: usize,
        bucket: &StreamInfo,
    ) -> Result<(), PutError> {
        let messages = length / chunk_size + EXTRA_MESSAGES;
        let size = (length + messages * MESSAGE_OVERHEAD) as u64;
        let config = &bucket.config;
        if let Ok(limit @ 1..) = u64::try_from(config.max_bytes) {
            let bucket_name = self.bucket.clone();
            if size > limit {
                return Err(PutError::TooLarge {
                    bucket: bucket_name,
                    limit,
                });
            }
            if size > limit.saturating_sub(bucket.state.bytes) {
                return Err(PutError::BucketFull(bucket_name));
            }
        }
        // A user who may not ask finds out by trying.
        let account = Account::read(self.stream.link()).await.ok();
        let tier = account
            .as_ref()
            .and_then(|one| one.tier(config.num_replicas));
        match tier.and_then(|tier| tier.space(config.storage).unused) {
            Some(unused) if size > unused => Err(PutError::AccountFull),
            _ => Ok(()),
        }
    }

    async fn upload(&self, upload: &Upload<'_>) -> NatsResult<()> {
        let &Upload {
            name,
            body,
            chunk_size,
            ..
        } = upload;
        let link = self.stream.link();
        let subject = self.chunk_subject(&upload.id);
        let mut hasher = Sha256::new();
        for chunk in body.chunks(chunk_size) {
            hasher.update(chunk);
            link.store(&subject, HeaderMap::new(), body.slice_ref(chunk))
                .await?;
        }

        let description = json!({
            "name": name,
            "bucket": self.bucket,
            "nuid": upload.id,
            "size": body.len(),
            "chunks": body.len().div_ceil(chunk_size),
            "mtime": rfc3339(now()),
            "digest": digest_text(hasher),
            "options": { "max_chunk_size": chunk_size },
        });
        let mut headers = HeaderMap::new();
        headers.insert(NATS_ROLLUP, "sub");
        headers.insert(
            NATS_EXPECTED_LAST_SUBJECT_SEQUENCE,
            upload.replaces.to_string(),
        );
        let subject = self.description_subject(name);
        link.store(&subject, headers, description.to_string().into())
            .await?;
        Ok(())
    }

    /// The message's payload, or the object that it points to.
    pub async fn body_of(link: &Link, message: &Stored) -> NatsResult<Bytes> {
        let Some(reference) = message.attribute(DATAREF) else {
            return Ok(message.payload.clone());
        };
        let (bucket, name) = reference
            .strip_prefix(SCHEME)
            .and_then(|rest| rest.split_once('/'))
            .ok_or_else(|| NatsError::unusable("ce-dataref is malformed"))?;
        let download = async {
            let _turn = link.download_turn().await;
            Self::named(link, bucket).download(name).await
        };
        in_time(download).await.map_err(|error| {
            NatsError::Unusable(format!(
                "cannot fetch the body from the object store: {error}"
            ))
        })
    }

    async fn download(&self, name: &str) -> NatsResult<Bytes> {
        let description = self.description_of(name).await?;
        let object = description.as_ref().and_then(object_in);
        let object = object.ok_or_else(|| NatsError::unusable("the bucket does not have it"))?;

        let subject = self.chunk_subject(&object.nuid);
        let mut cursor =
            Cursor::open(&self.stream, &subject, at_sequence(1), Content::Whole).await?;
        let mut body = Vec::with_capacity(object.size.min(MAX_PREALLOCATED));
        let mut hasher = Sha256::new();
        while body.len() < object.size.min(MAX_BODY) {
            let chunks = cursor.fetch(MAX_FETCH).await?;
            if chunks.is_empty() {
                break;
            }
            for chunk in chunks {
                hasher.update(&chunk.payload);
                body.extend_from_slice(&chunk.payload);
            }
        }
        cursor.close().await;
        if body.len() != object.size
            || object
                .digest
                .is_some_and(|digest| digest != digest_text(hasher))
        {
            return Err(NatsError::unusable("it is incomplete or damaged"));
        }
        Ok(body.into())
    }

    fn chunk_subject(&self, id: &str) -> String {
        format!("$O.{}.C.{id}", self.bucket)
    }

    fn description_subject(&self, name: &str) -> String {
        format!("$O.{}.M.{}", self.bucket, URL_SAFE.encode(name))
    }
}

fn object_in(description: &Stored) -> Option<ObjectInfo> {
    let object = serde_json::from_slice::<ObjectInfo>(&description.payload).ok()?;
    (!object.deleted).then_some(object)
}

fn digest_text(hasher: Sha256) -> String {
    format!("SHA-256={}", URL_SAFE.encode(hasher.finalize()))
}

async fn in_time<T>(transfer: impl Future<Output = NatsResult<T>>) -> NatsResult<T> {
    let result = tokio::time::timeout(TRANSFER_TIMEOUT, transfer).await;
    result.unwrap_or(Err(NatsError::Timeout))
}
