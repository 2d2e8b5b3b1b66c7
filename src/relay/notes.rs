//! Forgetting an ID on every node. The notes go to a bucket, since the stream is for events only.

use std::sync::Arc;
use std::time::Duration;

use crate::dedupe::{Dedupe, Note};
use crate::event::{self, Key};
use crate::nats::{Bucket, Link, NatsError, NatsResult, Side, Version, backoff, report};
use crate::telemetry::Telemetry;

const POLL: Duration = Duration::from_millis(500);

/// What the index had when the notes were last given to it.
#[derive(Clone, Copy, PartialEq)]
struct Applied {
    version: Version,
    generation: u64,
}

/// An index is rebuilt from the stream, so a note is needed for as long as the stream has the event.
fn bucket(link: &Link) -> Bucket {
    Bucket::new(link, Side::Forgotten)
}

/// Makes the next event with this ID a new one. With plain NATS, only this node knows.
pub async fn forget(
    link: &Link,
    dedupe: &Dedupe,
    source: &str,
    id: &str,
    ttl: u32,
) -> NatsResult<()> {
    let (key, note) = dedupe.draft_note(source, id, ttl, event::now());
    if link.config.jetstream {
        let json = serde_json::to_vec(&note).map_err(NatsError::unusable)?;
        bucket(link).put(&key.to_hex(), json.into()).await?;
    }
    dedupe.forget(&[(key, note)]);
    Ok(())
}

pub(super) async fn read_all(link: &Link) -> NatsResult<Vec<(Key, Note)>> {
    let bucket = bucket(link);
    read(&bucket, bucket.version().await?).await
}

async fn read(bucket: &Bucket, version: Version) -> NatsResult<Vec<(Key, Note)>> {
    let mut notes = Vec::new();
    for (key, change) in bucket.read(version, []).await? {
        if let Some(key) = Key::from_hex(&key)
            && let Some(json) = change.value
            && let Ok(note) = serde_json::from_slice(&json)
        {
            notes.push((key, note));
        }
    }
    Ok(notes)
}

/// Keeps the index up to date with the notes of all nodes.
pub async fn watch(link: Link, dedupe: Arc<Dedupe>, telemetry: Arc<Telemetry>) {
    let condition = &telemetry.components.forgotten_ids;
    let bucket = bucket(&link);
    let mut applied = None;
    loop {
        let result = apply_if_changed(&bucket, &dedupe, applied).await;
        let failures = report(condition, &result);
        applied = result.ok().or(applied);
        tokio::time::sleep(POLL.max(backoff(failures))).await;
    }
}

async fn apply_if_changed(
    bucket: &Bucket,
    dedupe: &Dedupe,
    before: Option<Applied>,
) -> NatsResult<Applied> {
    let now = Applied {
        version: bucket.version().await?,
        generation: dedupe.generation(),
    };
    if Some(now) != before {
        dedupe.forget(&read(bucket, now.version).await?);
    }
    Ok(now)
}
