//! Bodies too large for a message, kept in an object store.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use async_nats::HeaderMap;
use async_nats::jetstream::object_store::ObjectMetadata;
use async_nats::jetstream::stream;
use bytes::Bytes;
use tokio::io::AsyncReadExt;

use super::link::in_time;
use super::message::DATAREF;
use super::{Link, Stored};

const SCHEME: &str = "nats-object:";
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(120);
/// What a stream counts for a message besides its headers and body, at most.
const OVERHEAD: usize = 512;
const MAX_CHUNK: usize = 128 << 10;
const MAX_BODY: u64 = 1 << 31;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TooLarge(String);

impl Link {
    /// The most that headers and body may come to in a stream with this config.
    pub fn size_limit(&self, stream: &stream::Config) -> usize {
        let positive = |limit: i64| usize::try_from(limit).ok().filter(|limit| *limit > 0);
        let limits = [
            positive(stream.max_message_size.into()),
            positive(stream.max_bytes).map(|limit| limit.saturating_sub(OVERHEAD)),
        ];
        limits
            .into_iter()
            .flatten()
            .fold(self.client.max_payload(), usize::min)
    }

    /// Stores `body` under `name` and points `headers` to it. `max_age` is that of the events' stream.
    /// Fails with [`TooLarge`] if the bucket can never hold it.
    pub async fn store_body(
        &self,
        name: &str,
        body: &[u8],
        headers: &mut HeaderMap,
        max_age: Duration,
    ) -> anyhow::Result<()> {
        let bucket = self.beside("BODIES");
        let mut config = stream::Config {
            // A body must outlive its event, and the dead letter that the event may become on its last day.
            max_age: if max_age.is_zero() {
                max_age
            } else {
                max_age * 2 + TRANSFER_TIMEOUT
            },
            allow_rollup: true,
            allow_direct: true,
            ..self.stream_config(&format!("OBJ_{bucket}"), format!("$O.{bucket}.C.>"))
        };
        config.subjects.push(format!("$O.{bucket}.M.>"));
        let info = self.ensure_side_stream(config).await?;
        let chunk_size = MAX_CHUNK.min(self.client.max_payload()).max(1);
        // Judged first, since a put that fails half way leaves its chunks behind.
        if let Ok(limit @ 1..) = u64::try_from(info.config.max_bytes) {
            let size: u64 = (body.len() + (body.len() / chunk_size + 4) * OVERHEAD) as u64;
            ensure!(
                size <= limit,
                TooLarge(format!(
                    "the bucket {bucket} holds {limit} bytes, and this body needs more"
                ))
            );
            ensure!(
                size <= limit.saturating_sub(info.state.bytes),
                "the bucket {bucket} for large bodies is full"
            );
        }
        let put = async {
            let store = self.jetstream.get_object_store(&bucket).await?;
            let meta = ObjectMetadata {
                name: name.into(),
                chunk_size: Some(chunk_size),
                ..Default::default()
            };
            Ok(store.put(meta, &mut &*body).await?)
        };
        in_time(TRANSFER_TIMEOUT, put)
            .await
            .map_err(|error| anyhow!("cannot store a large body in {bucket}: {error}"))?;
        headers.insert(DATAREF, format!("{SCHEME}{bucket}/{name}"));
        Ok(())
    }

    /// The payload, or the object that the message points to.
    pub async fn body(&self, message: &Stored) -> anyhow::Result<Bytes> {
        let Some(reference) = message.attribute(DATAREF) else {
            return Ok(message.payload.clone());
        };
        let (bucket, name) = reference
            .strip_prefix(SCHEME)
            .and_then(|rest| rest.split_once('/'))
            .context("ce-dataref is malformed")?;
        let get = async {
            // The server sends a whole object at once, and drops a connection on which too much is waiting.
            let _turn = self.download.lock().await;
            let object = self
                .jetstream
                .get_object_store(bucket)
                .await?
                .get(name)
                .await?;
            let mut body = Vec::with_capacity(object.info.size.min(64 << 20));
            object.take(MAX_BODY).read_to_end(&mut body).await?;
            Ok(body.into())
        };
        in_time(TRANSFER_TIMEOUT, get)
            .await
            .map_err(|error| anyhow!("cannot fetch the body from the object store: {error}"))
    }
}
