//! Reading the records of one segment, past any damage.

use std::io;
use std::ops::Range;

use bytes::{Buf, Bytes};

use super::Record;
use super::disk::Disk;
use super::frame::{self, Marker, Parsed};
use super::segment::{Position, Segment};

/// Enough to hold a frame's prefix, and to make headway through damage.
const MIN_READ: u64 = 16 << 10;

/// A read error may pass, and a record that is skipped is lost.
const TRIES: u32 = 3;
const SECTOR: u64 = 4 << 10;

pub struct Scan {
    pub records: Vec<Record>,
    /// The offsets that were passed without finding a record.
    pub damage: Vec<Range<u64>>,
    pub next: Position,
}

impl Scan {
    fn skip_to(&mut self, offset: u64) {
        match self.damage.last_mut() {
            Some(last) if last.end == self.next.offset => last.end = offset,
            _ => self.damage.push(self.next.offset..offset),
        }
        self.next.offset = offset;
    }
}

/// Reads about `max_bytes` from `from` on, and goes on until it has a record or the segment ends.
pub fn scan(
    disk: &dyn Disk,
    segment: &Segment,
    from: Position,
    max_bytes: u64,
) -> io::Result<Scan> {
    let name = segment.name();
    let load = |offset: u64, wanted: u64| {
        let length = wanted.max(MIN_READ).min(segment.end.saturating_sub(offset));
        read_what_is_left(disk, &name, offset - segment.start.offset, length)
    };

    let mut scan = Scan {
        records: Vec::new(),
        damage: Vec::new(),
        next: from.max(segment.first_record()),
    };
    let mut bytes = load(scan.next.offset, max_bytes)?;
    while scan.next.offset < segment.end {
        let offset = scan.next.offset;
        match frame::parse(&bytes, segment.marker) {
            Parsed::Whole(frame) => {
                bytes.advance(frame.size);
                scan.next = Position {
                    offset: offset + frame.size as u64,
                    serial: frame.serial.saturating_add(1),
                };
                scan.records.push(Record {
                    event: frame.event,
                    offset,
                    next: scan.next,
                });
            }
            Parsed::Short { .. } if !scan.records.is_empty() => break,
            Parsed::Short { needed } if offset + needed as u64 <= segment.end => {
                bytes = load(offset, needed as u64)?;
                if bytes.len() < needed {
                    scan.skip_to(segment.end);
                }
            }
            Parsed::Short { .. } | Parsed::Damaged => match next_marker(&bytes, segment.marker) {
                Some(distance) => {
                    bytes.advance(distance);
                    scan.skip_to(offset + distance as u64);
                }
                None => scan.skip_to(segment.end),
            },
        }
    }
    Ok(scan)
}

/// A file that is gone reads as one that was cut short, and what the medium cannot give reads as
/// zeros. Both then show as damage.
pub fn read_what_is_left(
    disk: &dyn Disk,
    name: &str,
    offset: u64,
    length: u64,
) -> io::Result<Bytes> {
    let read = |offset, length| match disk.read(name, offset, length) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Some(Bytes::new())),
        Err(error) if error.kind() == io::ErrorKind::InvalidData => Ok(None),
        Err(error) => Err(error),
    };
    for _ in 0..TRIES {
        if let Some(bytes) = read(offset, length)? {
            return Ok(bytes);
        }
    }
    let mut bytes = Vec::new();
    for start in (0..length).step_by(SECTOR as usize) {
        let size = SECTOR.min(length - start);
        match read(offset + start, size)? {
            Some(piece) => bytes.extend_from_slice(&piece),
            None => bytes.resize(bytes.len() + size as usize, 0),
        }
    }
    Ok(bytes.into())
}

/// How far it is to the next place where a frame may start. `None` if `bytes` is too short to tell.
fn next_marker(bytes: &[u8], marker: Marker) -> Option<usize> {
    match memchr::memmem::find(bytes.get(1..)?, &marker) {
        Some(found) => Some(found + 1),
        // A marker may straddle the end of what is loaded.
        None if bytes.len() > marker.len() => Some(bytes.len() - marker.len() + 1),
        None => None,
    }
}
