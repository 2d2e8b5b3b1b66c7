//! An event as a NATS message, format 1.

use async_nats::{HeaderMap, HeaderName};

use crate::event::{Event, Headers, ID_SCOPE, INVALID, encode_into, rfc3339, subject_type};

pub const MESSAGE_ID: &str = "Nats-Msg-Id";
pub const DATAREF: &str = "ce-dataref";
pub const REPLAY_OF: &str = "ce-replayof";
/// What another node needs to index the message: `ttl=SECONDS`, any `unique=TEXT` and
/// `once=KEY/SECONDS`, and `scope=` for the empty scope, which has no header. Readers skip items
/// that they do not know, which is how this format grows.
pub(super) const DEDUPE: &str = "Hookweir-Dedupe";

/// Enough for the headers that are made from the fields of a usual event.
const USUAL_DERIVED_SIZE: usize = 320;
/// `NATS/1.0` and two line ends.
const HEADER_BLOCK_FRAMING: usize = 12;
/// A colon, a space and a line end.
const HEADER_LINE_FRAMING: usize = 4;

pub fn subject(prefix: &str, event: &Event) -> String {
    subject_ending_in(&event.subject(), prefix, event)
}

/// Where a consumer is asked for the reply. It has the type, whatever the source's `subject` is.
pub fn ask_subject(prefix: &str, event: &Event) -> String {
    subject_ending_in(&subject_type(event.kind.as_deref()), prefix, event)
}

fn subject_ending_in(words: &str, prefix: &str, event: &Event) -> String {
    if event.invalid {
        format!("{prefix}.{INVALID}.{}.{words}", event.source)
    } else {
        format!("{prefix}.{}.{words}", event.source)
    }
}

/// Whether a node with this prefix would have put the event's source in this subject. Daemons with
/// other prefixes can share the stream, and their events are no repeats of ours.
pub fn is_subject_of(subject: &str, prefix: &str, event: &Event) -> bool {
    let Some(rest) = subject
        .strip_prefix(prefix)
        .and_then(|rest| rest.strip_prefix('.'))
    else {
        return false;
    };
    let mut words = rest.split('.').skip_while(|word| *word == INVALID);
    words.next() == Some(&event.source)
}

/// `SOURCE:ID`, with `#` kept out of the ID so that it can start a suffix.
///
/// The scope is left out, so that a node of release 1 gives the same event the same message ID.
pub fn message_id(event: &Event) -> String {
    let mut id = String::with_capacity(event.source.len() + event.id.len() + 8);
    for part in [event.source.as_str(), ":", &event.id] {
        encode_into(&mut id, part.as_bytes(), is_plain);
    }
    if let Some(unique) = &event.unique {
        id.push('#');
        id.push_str(unique);
    }
    id
}

/// The message ID of an event that is no repeat of the message `earlier`, which took its usual one.
/// The scope is part of it, or each scope of an ID would have to pass all the others in turn.
pub fn message_id_after(event: &Event, earlier: u64) -> String {
    let mut id = format!("{}#after-{earlier}", message_id(event));
    if event.unscoped_key().is_some() {
        id.push('-');
        id.push_str(&event.key().to_hex());
    }
    id
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_graphic() && !matches!(byte, b'%' | b'#')
}

pub fn headers(event: &Event) -> HeaderMap {
    map_of(&header_lines(event))
}

pub fn header_lines(event: &Event) -> Headers {
    let kind = event.kind.as_deref().unwrap_or("unknown");
    let capacity = USUAL_DERIVED_SIZE + event.headers.0.len();
    let mut lines = Headers(String::with_capacity(capacity));
    lines.plain(MESSAGE_ID, message_id(event).as_bytes());
    lines.attribute("ce-specversion", b"1.0");
    lines.attribute("ce-id", event.id.as_bytes());
    if let Some(scope) = event.named_scope() {
        lines.attribute(ID_SCOPE, scope.as_bytes());
    }
    lines.attribute("ce-source", event.source.as_bytes());
    lines.attribute("ce-type", kind.as_bytes());
    lines.attribute("ce-time", rfc3339(event.received).as_bytes());
    lines.plain(DEDUPE, dedupe_items(event).as_bytes());
    lines.0.push_str(&event.headers.0);
    lines
}

fn dedupe_items(event: &Event) -> String {
    let mut items = format!("ttl={}", event.ttl);
    if let Some(unique) = &event.unique {
        items.push_str(&format!(";unique={unique}"));
    }
    if event.id_scope.as_deref() == Some("") {
        items.push_str(";scope=");
    }
    for once in &event.once {
        items.push_str(&format!(";once={}/{}", once.key.to_hex(), once.ttl));
    }
    items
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
    const FIXED_TEXT: usize = 256;
    const PER_ONCE: usize = 64;
    let optional = |text: &Option<String>| text.as_ref().map_or(0, String::len);
    let texts = event.source.len()
        + event.id.len()
        + optional(&event.id_scope)
        + optional(&event.kind)
        + optional(&event.unique);
    // A text stands twice at most, and encoding can triple it.
    let derived = FIXED_TEXT + 2 * 3 * texts + PER_ONCE * event.once.len();
    // A line gains two bytes on the wire, and has three or more.
    let carried = 2 * event.headers.0.len();
    derived + carried
}

/// The bytes that `headers` take on the wire.
pub fn size(headers: &HeaderMap) -> usize {
    let mut size = HEADER_BLOCK_FRAMING;
    for (name, values) in headers.iter() {
        let name: &str = name.as_ref();
        for value in values {
            size += name.len() + value.as_str().len() + HEADER_LINE_FRAMING;
        }
    }
    size
}
