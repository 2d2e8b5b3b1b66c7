//! Making the journal whole after any kind of stop.

use std::fs::{self, File, OpenOptions};
use std::io::Read;
use std::os::unix::fs::FileExt;

use bytes::Bytes;

use super::frame::{self, HEADER_SIZE, Parsed};
use super::reader::scan;
use super::segment::{Position, Segment, Shelf};

/// Gives the position at which writing goes on. Everything before `synced` is known to have been synced.
pub fn recover(shelf: &Shelf, synced: Position) -> anyhow::Result<Position> {
    let mut segments = shelf.segments.lock().clone();
    for segment in &mut segments {
        let mut header = Vec::new();
        File::open(shelf.path(segment))?
            .take(HEADER_SIZE)
            .read_to_end(&mut header)?;
        if let Some(version) = frame::version(&header).filter(|version| *version != frame::VERSION)
        {
            anyhow::bail!(
                "{} has journal format {version}, from a newer hookweir; run that version",
                segment.name()
            );
        }
        segment.since = scan(shelf, segment, segment.start, 1)?
            .0
            .records
            .first()
            .map_or(0, |record| record.event.received);
    }
    let mut head = synced;
    if let Some(last) = segments.last_mut() {
        // Offsets are never used twice, not even those of a tail that is cut off.
        head.offset = head.offset.max(last.end);
        head.serial = head.serial.max(mend_tail(shelf, last, synced.offset)?);
    }
    for empty in segments.extract_if(.., |segment| segment.size() <= HEADER_SIZE) {
        fs::remove_file(shelf.path(&empty))?;
    }
    *shelf.segments.lock() = segments;
    File::open(&shelf.dir)?.sync_all()?;
    Ok(head)
}

/// Ends the segment after its last whole record, and gives the serial that comes next.
fn mend_tail(shelf: &Shelf, segment: &mut Segment, synced: u64) -> anyhow::Result<u64> {
    let mut good = Position {
        offset: (segment.start.offset + HEADER_SIZE).min(segment.end),
        ..segment.start
    };
    let mut from = good;
    while from.offset < segment.end {
        let (batch, _) = scan(shelf, segment, from, 4 << 20)?;
        good = batch.records.last().map_or(good, |record| record.next);
        from = batch.next;
    }
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .open(shelf.path(segment))?;
    let (length, cut): (u64, u64) = (
        good.offset - segment.start.offset,
        segment.end - good.offset,
    );
    if cut > 0 {
        let mut tail = vec![0; cut as usize];
        file.read_exact_at(&mut tail, length)?;
        let unwritten = tail.iter().all(|byte| *byte == 0);
        let torn = unwritten
            || matches!(
                frame::parse(&Bytes::from(tail), segment.marker),
                Parsed::Short(_)
            );
        let is_kept = shelf.dir.join("damaged").join(segment.name()).exists();
        if torn && good.offset >= synced && !is_kept {
            tracing::warn!(
                file = segment.name(),
                bytes = cut,
                "cut off a torn journal tail, which no sender was told is stored"
            );
            file.set_len(length)?;
        } else {
            shelf.report_damage(segment, good.offset);
        }
        segment.end = good.offset;
    }
    // A killed writer may have left whole records unsynced, and their repeats will now get a 2xx.
    file.sync_all()?;
    Ok(good.serial)
}
