//! Talking to NATS: connections, streams, buckets, objects and the message format.
//!
//! This is protocol, not policy. What to publish, and when, is the relay's business.

mod account;
mod ack;
mod bodies;
mod broadcast;
mod bucket;
mod connector;
mod consumer;
mod creation;
pub mod cursor;
mod denial;
mod error;
mod header_cache;
mod link;
mod listing;
mod local;
pub mod message;
mod publisher;
mod pull;
mod retry;
mod servers;
mod session;
mod single;
mod stored;
mod stream;
pub mod survey;
mod unreadable;

pub use ack::Answer;
pub use bodies::{Bodies, PutError};
pub use broadcast::{Broadcast, Speaker};
pub use bucket::{Bucket, Change, Version};
pub use connector::Connector;
pub use consumer::Consumer;
pub use creation::{Side, ensure_events_stream};
pub use error::{NatsError, NatsResult, report, report_with_fault};
pub use header_cache::HeaderCache;
pub use link::{Link, TIMEOUT, is_refusal_of_a_stream};
pub use listing::Listed;
pub use local::{LocalServer, become_nats_server};
pub use publisher::{Draft, Publisher};
pub use pull::{Pulled, Puller, Wanted};
pub use retry::{backoff, backoff_limit, jitter};
pub use session::{Session, on_own_runtime};
pub use stored::Stored;
pub use stream::{Stream, StreamInfo};

/// A time from the server, in nanoseconds since the Unix epoch.
pub fn nanos(time: async_nats::datetime::DateTime) -> i64 {
    i64::try_from(time.unix_timestamp_nanos()).unwrap_or(0)
}

/// `*` stands for one token, and a closing `>` for one or more.
pub fn subject_matches(pattern: &str, subject: &str) -> bool {
    let mut tokens = subject.split('.');
    for wanted in pattern.split('.') {
        match tokens.next() {
            Some(_) if wanted == ">" => return true,
            Some(token) if wanted == "*" || wanted == token => {}
            _ => return false,
        }
    }
    tokens.next().is_none()
}
