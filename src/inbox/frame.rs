//! The journal's bytes, format 1. Numbers are little-endian.
//!
//! A segment starts with `HOOKWEIR`, the version (u32) and the CRC-32 of both. Then come frames: the segment's
//! marker (8 bytes), the length of the content (u32), the CRC-32 of length and content, and the content.
//! The marker is random, so after damage the next frame can be found and no body can pose as one.

use bytes::{Buf, BufMut, Bytes};

use crate::event::{Event, Headers, Key, Once};

pub const VERSION: u32 = 1;
pub const HEADER_SIZE: u64 = 16;
const MAGIC: &[u8; 8] = b"HOOKWEIR";
const PREFIX: usize = 16;

const HAS_KIND: u8 = 1;
const HAS_UNIQUE: u8 = 2;
const INVALID: u8 = 4;

pub type Marker = [u8; 8];

pub fn header() -> Vec<u8> {
    let mut out = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    out.put_u32_le(crc32fast::hash(&out));
    out
}

/// `None` if the header is damaged.
pub fn version(header: &[u8]) -> Option<u32> {
    let (start, mut crc) = header.split_at_checked(12)?;
    let mut version = start.strip_prefix(MAGIC)?;
    (crc.try_get_u32_le().ok()? == crc32fast::hash(start)).then(|| version.try_get_u32_le().ok())?
}

fn texts(event: &Event) -> [&str; 5] {
    [
        &event.source,
        &event.id,
        event.kind.as_deref().unwrap_or(""),
        event.unique.as_deref().unwrap_or(""),
        &event.headers.0,
    ]
}

/// The size of the whole frame.
pub fn size(event: &Event) -> usize {
    PREFIX
        + 22
        + 20 * event.once.len()
        + texts(event)
            .iter()
            .map(|text| 4 + text.len())
            .sum::<usize>()
        + event.body.len()
}

/// All of the frame but the body, which follows it and is written from where it lies.
pub fn head(event: &Event, serial: u64, marker: Marker) -> Vec<u8> {
    let length: [u8; 4] = ((size(event) - PREFIX) as u32).to_le_bytes();
    let mut out = Vec::with_capacity(size(event) - event.body.len());
    out.put_slice(&marker);
    out.put_slice(&length);
    out.put_u32_le(0);
    out.put_u64_le(serial);
    out.put_i64_le(event.received);
    out.put_u32_le(event.ttl);
    let flag = |set: bool, bit: u8| if set { bit } else { 0 };
    out.put_u8(
        flag(event.kind.is_some(), HAS_KIND)
            | flag(event.unique.is_some(), HAS_UNIQUE)
            | flag(event.invalid, INVALID),
    );
    out.put_u8(event.once.len() as u8);
    for once in &event.once {
        out.put_slice(&once.key.0);
        out.put_u32_le(once.ttl);
    }
    for text in texts(event) {
        out.put_u32_le(text.len() as u32);
        out.put_slice(text.as_bytes());
    }
    let crc = checksum(&[&length, out.get(PREFIX..).unwrap_or(&[]), &event.body]);
    out.splice(12..PREFIX, crc.to_le_bytes());
    out
}

fn checksum(parts: &[&[u8]]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize()
}

pub enum Parsed {
    Whole {
        event: Box<Event>,
        serial: u64,
        size: usize,
    },
    /// The frame would be this long.
    Short(usize),
    Damaged,
}

/// Reads the frame at the start of `bytes`.
pub fn parse(bytes: &Bytes, marker: Marker) -> Parsed {
    let Some((mut prefix, rest)) = bytes.split_at_checked(PREFIX) else {
        return Parsed::Short(PREFIX);
    };
    let (own_marker, length, crc): (u64, u32, u32) =
        (prefix.get_u64(), prefix.get_u32_le(), prefix.get_u32_le());
    let size = PREFIX.saturating_add(length as usize);
    match rest.get(..length as usize) {
        _ if own_marker.to_be_bytes() != marker => Parsed::Damaged,
        None => Parsed::Short(size),
        Some(content) if checksum(&[&length.to_le_bytes(), content]) != crc => Parsed::Damaged,
        Some(content) => {
            decode(bytes.slice_ref(content)).map_or(Parsed::Damaged, |(serial, event)| {
                Parsed::Whole {
                    event: event.into(),
                    serial,
                    size,
                }
            })
        }
    }
}

pub fn decode(mut content: Bytes) -> Option<(u64, Event)> {
    let (serial, received, ttl) = (
        content.try_get_u64_le().ok()?,
        content.try_get_i64_le().ok()?,
        content.try_get_u32_le().ok()?,
    );
    let (flags, count): (u8, u8) = (content.try_get_u8().ok()?, content.try_get_u8().ok()?);
    let once = (0..count).map(|_| {
        Some(Once {
            key: Key(content.try_get_u128().ok()?.to_be_bytes()),
            ttl: content.try_get_u32_le().ok()?,
        })
    });
    let once = once.collect::<Option<_>>()?;
    let mut text = || {
        let length = content.try_get_u32_le().ok()? as usize;
        let text: String = std::str::from_utf8(content.get(..length)?).ok()?.into();
        content.advance(length);
        Some(text)
    };
    let (source, id, kind, unique, headers) =
        (text()?, text()?, text()?, text()?, Headers(text()?));
    let (kind, unique) = (
        (flags & HAS_KIND != 0).then_some(kind),
        (flags & HAS_UNIQUE != 0).then_some(unique),
    );
    Some((
        serial,
        Event {
            source,
            id,
            kind,
            received,
            ttl,
            unique,
            once,
            invalid: flags & INVALID != 0,
            headers,
            body: content,
        },
    ))
}
