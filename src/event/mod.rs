//! The event that every stage passes on, with its key, its time, its type and its headers.

mod headers;
mod key;
mod subject;
mod time;

use bytes::Bytes;

pub use self::time::{Micros, SECOND, now, parse_rfc3339, rfc3339, ttl_seconds};
pub use headers::{
    BATCHED, Headers, ID_SCOPE, INVALID_REASON, REFUSED_AT, SUBJECT, TRACEPARENT, decode_attribute,
    encode_attribute, encode_into,
};
pub use key::Key;
pub use subject::{
    INVALID, are_subject_words, source_of, subject_type, subject_word, type_matches,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub source: String,
    pub id: String,
    /// The space within which the ID is unique. It is empty if the provider has scopes and this
    /// event names none, and `None` if the provider has no scopes, as none had in release 1.
    pub id_scope: Option<String>,
    /// The ID that an earlier provider file gave. It is never stored, since it may give a secret
    /// away.
    pub former_id: Option<String>,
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
        match (&self.unique, &self.id_scope) {
            (Some(unique), _) => Key::new(&self.source, self.id.as_bytes(), unique),
            (None, Some(scope)) => Key::scoped(&self.source, &self.id, scope),
            (None, None) => Key::unscoped(&self.source, &self.id),
        }
    }

    /// The key of this event's ID without its scope, if it has one. What is known under that key
    /// holds for every scope.
    pub fn unscoped_key(&self) -> Option<Key> {
        let is_scoped = self.unique.is_none() && self.id_scope.is_some();
        is_scoped.then(|| Key::unscoped(&self.source, &self.id))
    }

    pub fn former_key(&self) -> Option<Key> {
        let former_id = self.former_id.as_ref().filter(|_| self.unique.is_none())?;
        Some(Key::unscoped(&self.source, former_id))
    }

    /// What follows the source in its subject. A header that another program wrote may be anything.
    pub fn subject(&self) -> String {
        match self.headers.get(SUBJECT) {
            Some(words) if are_subject_words(words) => words.into(),
            _ => subject_type(self.kind.as_deref()),
        }
    }

    /// The scope, unless it is the empty one.
    pub fn named_scope(&self) -> Option<&str> {
        self.id_scope.as_deref().filter(|scope| !scope.is_empty())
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
