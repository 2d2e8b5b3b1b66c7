//! Forgetting an ID on every node. The note goes to a bucket, since the stream is for events only.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bucket::Version;
use super::{Bucket, Link};
use crate::event::{Key, Micros, now};
use crate::inbox::Inbox;

#[derive(Serialize, Deserialize)]
struct Note {
    version: u32,
    time: Micros,
    ttl: u32,
}

/// An index is rebuilt from the stream, so a note is needed for as long as the stream has the event.
fn bucket(link: &Link) -> Bucket {
    Bucket::new(link, "FORGOTTEN", link.config.retention)
}

/// Makes the next event with this key a new one. Gives whether this node knew the key.
pub async fn forget(link: &Link, inbox: &Inbox, key: Key, ttl: u32) -> anyhow::Result<bool> {
    let note = Note {
        version: 1,
        time: now(),
        ttl,
    };
    let known = inbox.index.lock().is_known(key, note.time);
    if link.config.jetstream {
        bucket(link)
            .put(&key.to_hex(), serde_json::to_vec(&note)?.into())
            .await?;
    }
    inbox.index.lock().forget(key, note.time, ttl);
    Ok(known)
}

pub async fn watch_forgotten(link: Link, inbox: Arc<Inbox>) {
    let mut applied: (Version, u64) = (Version::Absent, 0);
    loop {
        // The relay reports trouble with NATS, so a failure here is just tried again.
        if link.is_connected() {
            applied = apply(&bucket(&link), &inbox, applied)
                .await
                .unwrap_or(applied);
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

async fn apply(
    bucket: &Bucket,
    inbox: &Inbox,
    applied: (Version, u64),
) -> anyhow::Result<(Version, u64)> {
    let version = bucket.version().await?;
    let generation = inbox.index.lock().generation;
    if (version, generation) != applied {
        for (key, value) in bucket.read(version).await? {
            if let (Some(key), Ok(note)) =
                (Key::from_hex(&key), serde_json::from_slice::<Note>(&value))
            {
                inbox.index.lock().forget(key, note.time, note.ttl);
            }
        }
    }
    Ok((version, generation))
}
