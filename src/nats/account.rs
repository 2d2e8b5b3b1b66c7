//! The account's JetStream limits, and how much of them is used.

use std::collections::BTreeMap;

use async_nats::jetstream::stream::StorageType;
use serde::Deserialize;

use super::{Link, NatsResult};

/// The client library's own type cannot read the reply of NATS 2.9.
#[derive(Deserialize)]
pub struct Account {
    #[serde(flatten)]
    untiered: Tier,
    /// By `R1`, `R3` and so on.
    #[serde(default)]
    tiers: BTreeMap<String, Tier>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Tier {
    memory: u64,
    storage: u64,
    reserved_memory: u64,
    reserved_storage: u64,
    pub streams: u64,
    pub consumers: u64,
    pub limits: Limits,
}

/// A negative number is no limit.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Limits {
    max_memory: i64,
    max_storage: i64,
    memory_max_stream_bytes: i64,
    storage_max_stream_bytes: i64,
    pub max_streams: i64,
    pub max_consumers: i64,
    pub max_bytes_required: bool,
}

/// What one stream can still get, in bytes. `None` is no limit.
pub struct Space {
    /// For messages.
    pub unused: Option<u64>,
    /// As the `max_bytes` of a new stream.
    pub unreserved: Option<u64>,
}

impl Account {
    pub async fn read(link: &Link) -> NatsResult<Self> {
        link.api("INFO", &()).await
    }

    /// What applies to a stream with this many replicas. `None` if there can be no such stream.
    pub fn tier(&self, replicas: usize) -> Option<&Tier> {
        if self.tiers.is_empty() {
            return Some(&self.untiered);
        }
        self.tiers.get(&format!("R{}", replicas.max(1)))
    }

    pub fn tier_names(&self) -> Vec<&str> {
        self.tiers.keys().map(String::as_str).collect()
    }
}

impl Tier {
    pub fn space(&self, storage: StorageType) -> Space {
        let limits = &self.limits;
        let (limit, stream_limit, used, reserved) = match storage {
            StorageType::File => (
                limits.max_storage,
                limits.storage_max_stream_bytes,
                self.storage,
                self.reserved_storage,
            ),
            StorageType::Memory => (
                limits.max_memory,
                limits.memory_max_stream_bytes,
                self.memory,
                self.reserved_memory,
            ),
        };
        let limit = u64::try_from(limit).ok();
        let unreserved = limit.map(|limit| limit.saturating_sub(reserved));
        let stream_limit = u64::try_from(stream_limit).ok().filter(|limit| *limit > 0);
        Space {
            unused: limit.map(|limit| limit.saturating_sub(used)),
            unreserved: unreserved.into_iter().chain(stream_limit).min(),
        }
    }
}
