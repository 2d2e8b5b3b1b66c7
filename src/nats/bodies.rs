//! Bodies too large for a message, kept in an object store.

use std::time::Duration;

use anyhow::{Context, anyhow};
use async_nats::jetstream::object_store::ObjectMetadata;
use async_nats::jetstream::stream::{Config, Info};
use bytes::Bytes;
use tokio::io::AsyncReadExt;

use super::link::in_time;
use super::message::DATAREF;
use super::stream::MESSAGE_OVERHEAD;
use super::{Link, Stored, Stream};

const SCHEME: &str = "nats-object:";
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_CHUNK: usize = 128 << 10;
/// Room for an object's last, partial chunk and for its metadata, counted in messages.
const EXTRA_MESSAGES: usize = 4;
const MAX_BODY: u64 = 1 << 31;
/// An object's stated size is believed only this far when memory is set aside for it.
const MAX_PREALLOCATED: usize = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub enum PutError {
    /// No later attempt can work.
    #[error("the bucket {bucket} holds {limit} bytes, and this body needs more")]
    TooLarge { bucket: String, limit: u64 },
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// The bucket of large bodies. It is made on the first write.
pub struct Bodies<'a> {
    link: &'a Link,
}

impl<'a> Bodies<'a> {
    pub fn new(link: &'a Link) -> Self {
        Self { link }
    }

    /// Stores `body` under `name`, in place of any body of that name, and gives the value for
    /// `ce-dataref`. `max_age` is that of the stream whose message will point to it.
    pub async fn put(
        &self,
        name: &str,
        mut body: &[u8],
        max_age: Duration,
    ) -> Result<String, PutError> {
        let bucket = self.link.beside("BODIES");
        let info = self.ensure_bucket(&bucket, max_age).await?;
        let chunk_size = self.link.client.max_payload().clamp(1, MAX_CHUNK);

        // Room is judged first, since a put that fails half way leaves its chunks behind.
        if let Ok(limit @ 1..) = u64::try_from(info.config.max_bytes) {
            let messages = body.len() / chunk_size + EXTRA_MESSAGES;
            let size = (body.len() + messages * MESSAGE_OVERHEAD) as u64;
            if size > limit {
                return Err(PutError::TooLarge { bucket, limit });
            }
            if size > limit.saturating_sub(info.state.bytes) {
                return Err(anyhow!("the bucket {bucket} for large bodies is full").into());
            }
        }

        let metadata = ObjectMetadata {
            name: name.into(),
            chunk_size: Some(chunk_size),
            ..ObjectMetadata::default()
        };
        let upload = async {
            let store = self.link.jetstream.get_object_store(&bucket).await?;
            Ok(store.put(metadata, &mut body).await?)
        };
        in_time(TRANSFER_TIMEOUT, upload)
            .await
            .map_err(|error| anyhow!("cannot store a large body in {bucket}: {error}"))?;
        Ok(format!("{SCHEME}{bucket}/{name}"))
    }

    async fn ensure_bucket(&self, bucket: &str, max_age: Duration) -> anyhow::Result<Info> {
        let stream = Stream::new(self.link, format!("OBJ_{bucket}"));
        let mut config = Config {
            max_age,
            allow_rollup: true,
            allow_direct: true,
            ..stream.default_config(format!("$O.{bucket}.C.>"))
        };
        config.subjects.push(format!("$O.{bucket}.M.>"));
        if !max_age.is_zero() {
            // A body must outlive its event, and the dead letter that the event may become on its
            // last day.
            config.max_age = max_age * 2 + TRANSFER_TIMEOUT;
        }
        stream.ensure_side_stream(config).await
    }

    /// The message's payload, or the object that it points to.
    pub async fn body_of(&self, message: &Stored) -> anyhow::Result<Bytes> {
        let Some(reference) = message.attribute(DATAREF) else {
            return Ok(message.payload.clone());
        };
        let (bucket, name) = reference
            .strip_prefix(SCHEME)
            .and_then(|rest| rest.split_once('/'))
            .context("ce-dataref is malformed")?;
        let download = async {
            let _turn = self.link.download_turn().await;
            let store = self.link.jetstream.get_object_store(bucket).await?;
            let object = store.get(name).await?;
            let mut body = Vec::with_capacity(object.info.size.min(MAX_PREALLOCATED));
            object.take(MAX_BODY).read_to_end(&mut body).await?;
            Ok(body.into())
        };
        in_time(TRANSFER_TIMEOUT, download)
            .await
            .map_err(|error| anyhow!("cannot fetch the body from the object store: {error}"))
    }
}
