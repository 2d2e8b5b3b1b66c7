//! What every stage passes on.

use bytes::Bytes;
use sha2::{Digest, Sha256};

/// Microseconds since the Unix epoch.
pub type Micros = i64;

pub const SECOND: Micros = 1_000_000;
/// The header that says why an event went to the invalid subjects.
pub const INVALID_REASON: &str = "ce-invalidreason";

pub fn now() -> Micros {
    jiff::Timestamp::now().as_microsecond()
}

pub fn rfc3339(time: Micros) -> String {
    format!(
        "{:.6}",
        jiff::Timestamp::from_microsecond(time).unwrap_or_default()
    )
}

pub fn parse_rfc3339(text: &str) -> Option<Micros> {
    text.parse().ok().map(jiff::Timestamp::as_microsecond)
}

pub fn fresh_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// Whole seconds, rounded up.
pub fn ttl_seconds(ttl: std::time::Duration) -> u32 {
    u32::try_from(ttl.as_millis().div_ceil(1000)).unwrap_or(u32::MAX)
}

/// A type as it stands in a subject: at most 10 words of `A-Za-z0-9_-`, and 120 characters in all.
pub fn subject_type(kind: Option<&str>) -> String {
    let mut out = String::new();
    for word in kind
        .unwrap_or("")
        .split(['.', '/', ':'])
        .filter(|word| !word.is_empty())
        .take(10)
    {
        out.extend(word.chars().take(120).map(|c| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        }));
        out.push('.');
    }
    out.truncate(120);
    out.truncate(out.trim_end_matches('.').len());
    if out.is_empty() {
        "unknown".into()
    } else {
        out
    }
}

/// Whether a type, as the provider spells it or as it stands in a subject, fits a pattern where `*` is any text.
pub fn type_matches(pattern: &str, kind: Option<&str>) -> bool {
    let fits = |text: &str| {
        let Some((first, rest)) = pattern.split_once('*') else {
            return pattern == text;
        };
        let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
        let inner = text
            .strip_prefix(first)
            .and_then(|text| text.strip_suffix(last));
        inner
            .and_then(|text| {
                middle
                    .split('*')
                    .try_fold(text, |text, part| Some(text.split_once(part)?.1))
            })
            .is_some()
    };
    kind.is_some_and(fits) || fits(&subject_type(kind))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub source: String,
    pub id: String,
    /// The type as the provider spells it.
    pub kind: Option<String>,
    pub received: Micros,
    /// Seconds for which a repeat is a duplicate.
    pub ttl: u32,
    /// Sets this event apart from every other with its ID: for sources without deduplication, and for replays.
    pub unique: Option<String>,
    /// Values that no other event may carry: a nonce, or the hash of signed content.
    pub once: Vec<Once>,
    /// Goes to the `_invalid` subjects.
    pub invalid: bool,
    pub headers: Headers,
    pub body: Bytes,
}

impl Event {
    pub fn key(&self) -> Key {
        Key::new(
            &self.source,
            self.id.as_bytes(),
            self.unique.as_deref().unwrap_or(""),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Once {
    pub key: Key,
    pub ttl: u32,
}

/// A (source, ID) pair at a fixed width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(pub [u8; 16]);

impl Key {
    /// Keys with different `kind` never meet. A plain event ID has the empty one.
    pub fn new(source: &str, id: &[u8], kind: &str) -> Self {
        let parts = [source.as_bytes(), &[0], kind.as_bytes(), &[0], id];
        let digest = parts
            .into_iter()
            .fold(Sha256::new(), Sha256::chain_update)
            .finalize();
        Self(digest.first_chunk().copied().unwrap_or_default())
    }

    pub fn to_hex(self) -> String {
        hex::encode(self.0)
    }

    pub fn from_hex(text: &str) -> Option<Self> {
        Some(Self(hex::decode(text).ok()?.try_into().ok()?))
    }
}

/// Message headers as `name:value` lines of printable ASCII, in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Headers(pub String);

impl Headers {
    /// Adds a CloudEvents attribute, encoded as its NATS binding asks.
    pub fn attribute(&mut self, name: &str, value: &[u8]) {
        self.push(name, value, attribute_byte);
    }

    /// Adds a value that stays readable: only bytes outside printable ASCII are percent-encoded.
    pub fn plain(&mut self, name: &str, value: &[u8]) {
        self.push(name, value, |byte: u8| {
            byte == b' ' || byte.is_ascii_graphic()
        });
    }

    fn push(&mut self, name: &str, value: &[u8], keep: impl Fn(u8) -> bool) {
        self.0.push_str(name);
        self.0.push(':');
        encode_into(&mut self.0, value, keep);
        self.0.push('\n');
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.lines().filter_map(|line: &str| line.split_once(':'))
    }
}

fn attribute_byte(byte: u8) -> bool {
    byte.is_ascii_graphic() && byte != b'"' && byte != b'%'
}

pub fn encode_attribute(value: &str) -> String {
    let mut out = String::with_capacity(value.len());
    encode_into(&mut out, value.as_bytes(), attribute_byte);
    out
}

pub fn decode_attribute(value: &str) -> String {
    percent_encoding::percent_decode_str(value)
        .decode_utf8_lossy()
        .into_owned()
}

/// Percent-encodes all but `keep`. Also hides the text `Nats-`: servers before 2.11 search the whole header block
/// for their own header names, so a value that holds one would switch deduplication off.
pub fn encode_into(out: &mut String, value: &[u8], keep: impl Fn(u8) -> bool) {
    for &byte in value {
        if keep(byte) && !(byte == b'-' && out.ends_with("Nats")) {
            out.push(char::from(byte));
        } else {
            out.push_str(percent_encoding::percent_encode_byte(byte));
        }
    }
}
