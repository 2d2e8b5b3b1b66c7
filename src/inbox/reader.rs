//! Reading the journal, past any damage.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use bytes::{Buf, Bytes};

use super::frame::{self, HEADER_SIZE, Parsed};
use super::segment::{Position, Segment, Shelf};
use crate::event::Event;

/// Enough to hold a frame's prefix, and to make headway through damage.
const MIN_READ: u64 = 16 << 10;

pub struct Record {
    pub event: Event,
    pub offset: u64,
    /// The position after it.
    pub next: Position,
}

pub struct Batch {
    pub records: Vec<Record>,
    /// Where to read on. It lies past `from` even if no record was found.
    pub next: Position,
}

pub fn read(shelf: &Shelf, from: Position, head: Position, max_bytes: u64) -> io::Result<Batch> {
    let segment = shelf
        .segments
        .lock()
        .iter()
        .find(|segment| segment.end > from.offset)
        .copied();
    let Some(segment) = segment.filter(|segment| segment.start.offset < head.offset) else {
        return Ok(Batch {
            records: Vec::new(),
            next: head,
        });
    };
    let (mut batch, damage) = scan(
        shelf,
        &Segment {
            end: segment.end.min(head.offset),
            ..segment
        },
        from,
        max_bytes,
    )?;
    damage.inspect(|offset| shelf.report_damage(&segment, *offset));
    if batch.next.offset >= head.offset {
        batch.next = head;
    }
    Ok(batch)
}

/// Reads within one segment. Also gives the offset of the first damage met.
pub fn scan(
    shelf: &Shelf,
    segment: &Segment,
    from: Position,
    max_bytes: u64,
) -> io::Result<(Batch, Option<u64>)> {
    let first = Position {
        offset: (segment.start.offset + HEADER_SIZE).min(segment.end),
        ..segment.start
    };
    let mut batch = Batch {
        records: Vec::new(),
        next: if from.offset > first.offset {
            from
        } else {
            first
        },
    };
    let mut damage = None;
    let mut file = match File::open(shelf.path(segment)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            tracing::warn!(
                file = segment.name(),
                "a journal segment is gone and is skipped"
            );
            batch.next.offset = segment.end;
            return Ok((batch, None));
        }
        file => file?,
    };
    let mut load = |offset: u64, wanted: u64| -> io::Result<Bytes> {
        let wanted = wanted.min(segment.end - offset);
        let mut bytes = Vec::with_capacity(wanted as usize);
        file.seek(SeekFrom::Start(offset - segment.start.offset))?;
        (&mut file).take(wanted).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    };
    let mut bytes = load(batch.next.offset, max_bytes.max(MIN_READ))?;
    while batch.next.offset < segment.end {
        let offset = batch.next.offset;
        let step = match frame::parse(&bytes, segment.marker) {
            Parsed::Whole {
                event,
                serial,
                size,
            } => {
                batch.next.serial = serial.saturating_add(1);
                batch.records.push(Record {
                    event: *event,
                    offset,
                    next: Position {
                        offset: offset + size as u64,
                        ..batch.next
                    },
                });
                size
            }
            Parsed::Short(_) if !batch.records.is_empty() => break,
            Parsed::Short(size) if offset + size as u64 <= segment.end => {
                bytes = load(offset, (size as u64).max(MIN_READ))?;
                if bytes.len() >= size {
                    continue;
                }
                // The file has shrunk under us.
                batch.next.offset = segment.end;
                return Ok((batch, damage.or(Some(offset))));
            }
            Parsed::Short(_) | Parsed::Damaged => {
                damage = damage.or(Some(offset));
                let found = bytes
                    .get(1..)
                    .and_then(|rest| memchr::memmem::find(rest, &segment.marker));
                match found {
                    Some(at) => at + 1,
                    // A marker may straddle the end of what is loaded.
                    None if bytes.len() > segment.marker.len() => {
                        bytes.len() - segment.marker.len() + 1
                    }
                    None => (segment.end - offset) as usize,
                }
            }
        };
        batch.next.offset += step as u64;
        bytes.advance(step.min(bytes.len()));
    }
    Ok((batch, damage))
}
