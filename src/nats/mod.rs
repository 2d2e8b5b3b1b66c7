//! Talking to NATS: connections, streams, buckets, objects and the message format.
//!
//! This is protocol, not policy. What to publish, and when, is the relay's business.

mod ack;
mod bodies;
mod bucket;
pub mod cursor;
mod header_cache;
mod link;
mod local;
pub mod message;
mod publisher;
mod retry;
mod stored;
mod stream;
pub mod suitability;

pub use ack::Answer;
pub use bodies::{Bodies, PutError};
pub use bucket::{Bucket, Version};
pub use header_cache::HeaderCache;
pub use link::{Link, TIMEOUT};
pub use local::{LocalServer, become_nats_server};
pub use publisher::{Draft, Publisher};
pub use retry::{backoff, backoff_limit, jitter};
pub use stored::Stored;
pub use stream::Stream;

/// A time from the server, in nanoseconds since the Unix epoch.
pub fn nanos(time: async_nats::datetime::DateTime) -> i64 {
    i64::try_from(time.unix_timestamp_nanos()).unwrap_or(0)
}
