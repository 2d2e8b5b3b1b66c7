//! Messages whose subject or headers the client library cannot parse.
//!
//! Another program may store any bytes there. The library drops its connection when such a
//! message is delivered, but can read it singly, since it then comes in base64. So a reader whose
//! pull was cut off notes the place, the message there is read singly, and if it proves to be
//! unreadable, every cursor steps around it from then on.

use std::collections::{BTreeSet, HashMap};

use async_nats::{HeaderMap, HeaderName, StatusCode};
use parking_lot::Mutex;

/// For each stream. Past it the oldest is forgotten, and costs one more reconnect if it is read.
const MAX_KNOWN: usize = 4096;
const MAX_SUSPECTS: usize = 16;

/// Where a pull was cut off: at the first message on `filter` from the sequence `from` on.
#[derive(Clone, Debug, PartialEq)]
pub struct Suspect {
    pub filter: String,
    pub from: u64,
}

#[derive(Default)]
struct Places {
    known: BTreeSet<u64>,
    suspects: Vec<Suspect>,
}

/// By stream.
#[derive(Default)]
pub struct Unreadable(Mutex<HashMap<String, Places>>);

impl Unreadable {
    fn with<T>(&self, stream: &str, work: impl FnOnce(&mut Places) -> T) -> T {
        work(self.0.lock().entry(stream.into()).or_default())
    }

    pub fn suspect(&self, stream: &str, suspect: Suspect) {
        self.with(stream, |places| {
            if places.suspects.len() < MAX_SUSPECTS && !places.suspects.contains(&suspect) {
                places.suspects.push(suspect);
            }
        });
    }

    pub fn take_suspect(&self, stream: &str) -> Option<Suspect> {
        self.with(stream, |places| places.suspects.pop())
    }

    /// Says whether that is news.
    pub fn add(&self, stream: &str, sequence: u64) -> bool {
        self.with(stream, |places| {
            if places.known.len() >= MAX_KNOWN {
                places.known.pop_first();
            }
            places.known.insert(sequence)
        })
    }

    /// For a message that has turned out to be readable: the stream was made anew.
    pub fn remove(&self, stream: &str, sequence: u64) {
        self.with(stream, |places| places.known.remove(&sequence));
    }

    /// The first that is known at or after `sequence`.
    pub fn first_from(&self, stream: &str, sequence: u64) -> Option<u64> {
        self.with(stream, |places| {
            places.known.range(sequence..).next().copied()
        })
    }
}

/// `subject` comes from JSON, in which the server has replaced each byte that is not UTF-8. The
/// library splits a delivery's first line at any of Unicode's spaces.
pub fn is_readable_subject(subject: &str) -> bool {
    !subject.contains(|c: char| c.is_whitespace() || c == char::REPLACEMENT_CHARACTER)
}

/// The headers of a message, as far as they can be made out.
pub struct HeaderBlock {
    pub headers: HeaderMap,
    /// Whether the client library would take the block in a delivery.
    pub is_readable: bool,
}

impl HeaderBlock {
    pub fn parse(bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes);
        let mut lines = text.lines().peekable();
        let mut block = Self {
            headers: HeaderMap::new(),
            is_readable: std::str::from_utf8(bytes).is_ok()
                && lines.next().is_none_or(is_first_line),
        };
        while let Some(line) = lines.next() {
            let parsed = line.split_once(':').and_then(|(name, value)| {
                Some((
                    name.parse::<HeaderName>().ok()?,
                    value.trim_start().to_owned(),
                ))
            });
            let Some((name, mut value)) = parsed else {
                block.is_readable &= line.is_empty();
                continue;
            };
            while let Some(more) = lines.next_if(|next| next.starts_with(char::is_whitespace)) {
                value.push_str(more);
            }
            block
                .headers
                .append(name, value.trim_end().replace('\r', " "));
        }
        block
    }
}

/// `NATS/1.0`, and perhaps a status.
fn is_first_line(line: &str) -> bool {
    line.strip_prefix("NATS/1.0").is_some_and(|rest| {
        let status = rest.trim().split(' ').next().unwrap_or_default().trim();
        status.is_empty() || status.parse::<StatusCode>().is_ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usual_block_is_readable() {
        let block = HeaderBlock::parse(b"NATS/1.0\r\nce-id: 1\r\nlong: a\r\n b\r\n\r\n");
        assert!(block.is_readable);
        assert_eq!(block.headers.get("long").unwrap().as_str(), "a b");
        assert!(HeaderBlock::parse(b"").is_readable);
    }

    #[test]
    fn an_unreadable_block_keeps_its_good_lines() {
        for bytes in [
            &b"NATS/1.0\r\nname: caf\xe9\r\nce-id: 1\r\n\r\n"[..],
            b"NATS/1.0\r\nno colon\r\nce-id: 1\r\n\r\n",
            b"NATS/1.0\r\nna me: 1\r\nce-id: 1\r\n\r\n",
            b"NATS/1.0 soon\r\nce-id: 1\r\n\r\n",
            b"HTTP/1.1\r\nce-id: 1\r\n\r\n",
        ] {
            let block = HeaderBlock::parse(bytes);
            assert!(!block.is_readable, "{}", bytes.escape_ascii());
            assert_eq!(block.headers.get("ce-id").unwrap().as_str(), "1");
        }
    }
}
