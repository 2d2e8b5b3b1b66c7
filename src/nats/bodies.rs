//! Bodies too large for a message, kept in an object store.

use std::time::Duration;

use anyhow::{Context, anyhow};
use async_nats::HeaderMap;
use async_nats::jetstream::object_store::{Config, ObjectStore};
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

impl Link {
    /// The most that headers and body may come to in a stream with this config.
    pub fn size_limit(&self, stream: &stream::Config) -> usize {
        let positive = |limit: i64| usize::try_from(limit).ok().filter(|limit| *limit > 0);
        let limits = [
            positive(stream.max_message_size.into()),
            positive(stream.max_bytes).map(|limit| limit.saturating_sub(OVERHEAD)),
        ];
        limits.into_iter().flatten().fold(self.client.max_payload(), usize::min)
    }

    /// Stores `body` under `name` and points `headers` to it. `max_age` is that of the events' stream.
    pub async fn store_body(
        &self,
        name: &str,
        body: &[u8],
        headers: &mut HeaderMap,
        max_age: Duration,
    ) -> anyhow::Result<()> {
        let bucket: String = self.beside("BODIES");
        let config: Config = Config {
            bucket: bucket.clone(),
            // A body must outlive its event, and the dead letter that the event may become on its last day.
            max_age: if max_age.is_zero() { max_age } else { max_age * 2 + TRANSFER_TIMEOUT },
            max_bytes: self.max_bytes(),
            num_replicas: self.config.replicas.get() as usize,
            ..Config::default()
        };
        let put = async {
            let store: ObjectStore = match self.stream_info(&format!("OBJ_{bucket}")).await? {
                Some(_) => self.jetstream.get_object_store(&bucket).await?,
                None => self.jetstream.create_object_store(config).await?,
            };
            let chunk_size: Option<usize> = Some(MAX_CHUNK.min(self.client.max_payload()));
            let meta = async_nats::jetstream::object_store::ObjectMetadata {
                name: name.into(),
                chunk_size,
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
        let Some(reference) = message.attribute(DATAREF) else { return Ok(message.payload.clone()) };
        let (bucket, name) =
            reference.strip_prefix(SCHEME).and_then(|rest| rest.split_once('/')).context("ce-dataref is malformed")?;
        let get = async {
            let object = self.jetstream.get_object_store(bucket).await?.get(name).await?;
            let mut body: Vec<u8> = Vec::with_capacity(object.info.size.min(64 << 20));
            object.take(MAX_BODY).read_to_end(&mut body).await?;
            Ok(body.into())
        };
        in_time(TRANSFER_TIMEOUT, get)
            .await
            .map_err(|error| anyhow!("cannot fetch the body from the object store: {error}"))
    }
}
