//! The event that every stage passes on, with its key, its time, its type and its headers.

mod headers;
mod key;
mod subject;
mod time;

use bytes::Bytes;

pub use self::time::{Micros, SECOND, now, parse_rfc3339, rfc3339, ttl_seconds};
pub use headers::{Headers, INVALID_REASON, decode_attribute, encode_attribute, encode_into};
pub use key::Key;
pub use subject::{subject_type, type_matches};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub source: String,
    pub id: String,
    /// The type as the provider spells it.
    pub kind: Option<String>,
    pub received: Micros,
    /// Seconds for which a repeat is a duplicate.
    pub ttl: u32,
    /// Sets this event apart from every other with its ID. Replays have one, and so do the events
    /// of a source without deduplication.
    pub unique: Option<String>,
    /// Values that no other event may carry.
    pub once: Vec<Once>,
    /// Whether the event goes to the `_invalid` subjects.
    pub invalid: bool,
    pub headers: Headers,
    pub body: Bytes,
}

impl Event {
    /// Events with the same key are duplicates of each other.
    pub fn key(&self) -> Key {
        let namespace = self.unique.as_deref().unwrap_or("");
        Key::new(&self.source, self.id.as_bytes(), namespace)
    }
}

/// A value that may be used only once: a nonce, or the hash of signed content.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Once {
    pub key: Key,
    /// Seconds for which it is remembered.
    pub ttl: u32,
}

pub fn fresh_id() -> String {
    uuid::Uuid::now_v7().to_string()
}
