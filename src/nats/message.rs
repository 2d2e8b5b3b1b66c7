//! An event as a NATS message, and back.

use std::collections::BTreeMap;

use async_nats::{HeaderMap, HeaderName};
use bytes::Bytes;

use crate::event::{
    Event, Headers, INVALID_REASON, Key, Once, decode_attribute, encode_into, parse_rfc3339,
    rfc3339, subject_type,
};
use crate::inbox::{Entry, Place};

pub const MESSAGE_ID: &str = "Nats-Msg-Id";
pub const DATAREF: &str = "ce-dataref";
pub const REPLAY_OF: &str = "ce-replayof";
pub const INVALID: &str = "_invalid";
/// What another node needs to index the message: `ttl=SECONDS`, and any `unique=TEXT` and `once=KEY/SECONDS`.
/// Readers skip items that they do not know, which is how this format grows.
const DEDUPE: &str = "Hookweir-Dedupe";
/// Headers made from an event's own fields.
const DERIVED: [&str; 8] = [
    "ce-specversion",
    "ce-id",
    "ce-source",
    "ce-type",
    "ce-time",
    DATAREF,
    MESSAGE_ID,
    DEDUPE,
];

pub fn subject(prefix: &str, event: &Event) -> String {
    let kind = subject_type(event.kind.as_deref());
    match event.invalid {
        true => format!("{prefix}.{INVALID}.{}.{kind}", event.source),
        false => format!("{prefix}.{}.{kind}", event.source),
    }
}

/// `SOURCE:ID`, with `#` kept out of the ID so that it can start a suffix.
pub fn message_id(event: &Event) -> String {
    let mut id = String::with_capacity(event.source.len() + event.id.len() + 8);
    for part in [event.source.as_str(), ":", &event.id] {
        encode_into(&mut id, part.as_bytes(), |byte| {
            byte.is_ascii_graphic() && !matches!(byte, b'%' | b'#')
        });
    }
    id.extend(event.unique.iter().flat_map(|unique| ["#", unique]));
    id
}

pub fn headers(event: &Event) -> HeaderMap {
    map_of(&header_lines(event))
}

pub fn header_lines(event: &Event) -> Headers {
    let mut dedupe = format!("ttl={}", event.ttl);
    dedupe.extend(
        event
            .unique
            .iter()
            .map(|unique| format!(";unique={unique}")),
    );
    dedupe.extend(
        event
            .once
            .iter()
            .map(|once| format!(";once={}/{}", once.key.to_hex(), once.ttl)),
    );
    let mut lines = Headers(String::with_capacity(320 + event.headers.0.len()));
    lines.plain(MESSAGE_ID, message_id(event).as_bytes());
    lines.attribute("ce-specversion", b"1.0");
    lines.attribute("ce-id", event.id.as_bytes());
    lines.attribute("ce-source", event.source.as_bytes());
    lines.attribute(
        "ce-type",
        event.kind.as_deref().unwrap_or("unknown").as_bytes(),
    );
    lines.attribute("ce-time", rfc3339(event.received).as_bytes());
    lines.plain(DEDUPE, dedupe.as_bytes());
    lines.0.push_str(&event.headers.0);
    lines
}

pub fn map_of(lines: &Headers) -> HeaderMap {
    let mut map = HeaderMap::new();
    for (name, value) in lines.iter() {
        if let Ok(name) = HeaderName::try_from(name) {
            map.append(name, value);
        }
    }
    map
}

/// No less than the [`size`] of an event's [`headers`], and far cheaper than making them.
pub fn size_bound(event: &Event) -> usize {
    let texts = [
        Some(&event.source),
        Some(&event.id),
        event.kind.as_ref(),
        event.unique.as_ref(),
    ];
    // A text stands twice at most, and encoding can triple it. A line gains two bytes, and has three or more.
    256 + 6 * texts.into_iter().flatten().map(String::len).sum::<usize>()
        + 64 * event.once.len()
        + 2 * event.headers.0.len()
}

/// The bytes that `headers` take on the wire.
pub fn size(headers: &HeaderMap) -> usize {
    let lines = headers.iter().flat_map(|(name, values)| {
        values
            .iter()
            .map(|value| AsRef::<str>::as_ref(name).len() + value.as_str().len() + 4)
    });
    12 + lines.sum::<usize>()
}

/// The key under which replays, and events without deduplication, are found by their ID.
pub fn alias_key(source: &str, id: &str) -> Key {
    Key::new(source, id.as_bytes(), "alias")
}

/// What the index learns from `event` being in the stream.
pub fn entries(event: &Event, sequence: u64) -> impl Iterator<Item = Entry> {
    let own = std::iter::once(event.key()).chain(
        event
            .unique
            .as_ref()
            .map(|_| alias_key(&event.source, &event.id)),
    );
    let keys = own
        .map(|key| Once {
            key,
            ttl: event.ttl,
        })
        .chain(event.once.iter().copied());
    keys.map(move |Once { key, ttl }| Entry {
        key,
        received: event.received,
        ttl,
        place: Place::Stream(sequence),
    })
}

/// A message as read from NATS.
#[derive(Clone)]
pub struct Stored {
    /// 0 outside a stream.
    pub sequence: u64,
    pub subject: String,
    pub headers: HeaderMap,
    pub payload: Bytes,
}

impl Stored {
    pub fn new(sequence: u64, message: &async_nats::Message) -> Self {
        let headers = message.headers.clone().unwrap_or_default();
        Self {
            sequence,
            subject: message.subject.to_string(),
            headers,
            payload: message.payload.clone(),
        }
    }

    pub fn header(&self, name: &'static str) -> Option<&str> {
        self.headers.get(name).map(|value| value.as_str())
    }

    pub fn attribute(&self, name: &'static str) -> Option<String> {
        self.header(name).map(decode_attribute)
    }

    pub fn lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().flat_map(|(name, values)| {
            values
                .iter()
                .map(move |value| (name.as_ref(), value.as_str()))
        })
    }

    /// Sorted, with the values of a repeated name joined as HTTP joins them.
    pub fn header_table(&self) -> BTreeMap<&str, String> {
        let mut table: BTreeMap<&str, String> = BTreeMap::new();
        for (name, value) in self.lines() {
            table
                .entry(name)
                .and_modify(|all| all.extend([", ", value]))
                .or_insert_with(|| value.into());
        }
        table
    }

    /// The event without its headers and body. `None` for a message that no hookweir published.
    pub fn identity(&self) -> Option<Event> {
        let items = || {
            self.header(DEDUPE)
                .unwrap_or("")
                .split(';')
                .filter_map(|item| item.split_once('='))
        };
        let named = |name: &'static str| {
            items()
                .filter(move |(own, _)| *own == name)
                .map(|(_, value)| value)
        };
        let once = |text: &str| {
            text.split_once('/').and_then(|(key, ttl)| {
                Some(Once {
                    key: Key::from_hex(key)?,
                    ttl: ttl.parse().ok()?,
                })
            })
        };
        Some(Event {
            ttl: named("ttl").next()?.parse().ok()?,
            source: self.attribute("ce-source")?,
            id: self.attribute("ce-id")?,
            kind: self.attribute("ce-type"),
            received: parse_rfc3339(self.header("ce-time")?)?,
            unique: named("unique").next().map(Into::into),
            once: named("once").filter_map(once).collect(),
            invalid: self.header(INVALID_REASON).is_some(),
            ..Event::default()
        })
    }

    /// The headers that [`headers`] takes from an event as they are.
    pub fn carried_headers(&self) -> Headers {
        let mut headers = Headers::default();
        let is_carried = |name: &str| {
            !DERIVED.contains(&name) && name != REPLAY_OF && !name.starts_with("Nats-")
        };
        self.lines()
            .filter(|(name, _)| is_carried(name))
            .for_each(|(name, value)| headers.plain(name, value.as_bytes()));
        headers
    }
}
