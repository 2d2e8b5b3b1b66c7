//! Making the journal whole after any kind of stop.
//!
//! Only the last segment can have a write that was cut off. Every step here can itself be cut off
//! and done again.

use std::io;
use std::ops::Range;

use super::damage;
use super::disk::Disk;
use super::frame::{self, HEADER_SIZE, Parsed};
use super::scan::{read_what_is_left, scan};
use super::segment::{Position, Segment, SegmentList};
use crate::telemetry::Metrics;

const READ_SIZE: u64 = 4 << 20;

pub struct Recovered {
    pub segments: SegmentList,
    /// Where writing goes on.
    pub head: Position,
}

/// Everything before `synced` is known to have been synced, so it cannot be a torn tail.
pub fn recover(disk: &dyn Disk, synced: Position, metrics: &Metrics) -> anyhow::Result<Recovered> {
    let found = list_segments(disk)?;
    for segment in &found {
        require_known_format(disk, segment)?;
    }

    let last_start = found.last().map(|segment| segment.start);
    let mut segments = SegmentList::default();
    let mut head = synced;
    for mut segment in found {
        let mut damage = Vec::new();
        if Some(segment.start) == last_start {
            // Offsets are never used twice, not even those of a tail that is cut off.
            head.offset = head.offset.max(segment.end);
            let mended = mend_tail(disk, &segment, synced.offset)?;
            head.serial = head.serial.max(mended.last_whole.serial);
            segment.end = mended.last_whole.offset;
            damage = mended.damage;
        } else if disk.is_kept_as_damaged(&segment.name()) {
            // Known damage is found again at once, so that a resend of what it cost is accepted.
            damage = survey(disk, &segment)?.damage;
        }

        if let Some(first) = damage.first() {
            damage::report(disk, &segment, first.start, metrics);
        }
        if segment.size() <= HEADER_SIZE && damage.is_empty() {
            disk.remove(&segment.name())?;
            continue;
        }
        segments.put_newest(segment);
        for range in damage {
            segments.add_damage(range);
        }
    }
    disk.sync_folder()?;
    Ok(Recovered { segments, head })
}

fn list_segments(disk: &dyn Disk) -> io::Result<Vec<Segment>> {
    let mut segments = Vec::new();
    for file in disk.list()? {
        segments.extend(Segment::from_name(&file.name, file.size));
    }
    segments.sort_by_key(|segment| segment.start);
    Ok(segments)
}

/// A damaged header passes, since the records have checksums of their own.
fn require_known_format(disk: &dyn Disk, segment: &Segment) -> anyhow::Result<()> {
    let name = segment.name();
    match frame::version(&read_what_is_left(disk, &name, 0, HEADER_SIZE)?) {
        Some(frame::VERSION) | None => Ok(()),
        Some(version) => anyhow::bail!(
            "{name} has journal format {version}, from a newer hookweir; run that version"
        ),
    }
}

/// How many records are in no file, between `from` and `head`. Without `from`, those before the
/// first of `segments` are not counted.
pub fn count_missing(
    disk: &dyn Disk,
    segments: &[Segment],
    from: Option<Position>,
    head: Position,
) -> io::Result<u64> {
    let from_offset = from.map_or(0, |from| from.offset);
    let segments: Vec<_> = segments
        .iter()
        .filter(|one| one.end > from_offset)
        .collect();
    let start_of = |place: usize| segments.get(place).map_or(head, |segment| segment.start);

    let mut missing = from
        .filter(|from| start_of(0).offset > from.offset)
        .map_or(0, |from| start_of(0).serial.saturating_sub(from.serial));
    for (place, segment) in segments.iter().enumerate() {
        // A failed write leaves a gap in the offsets too, but none in the serials.
        let next = start_of(place + 1);
        if next.offset > segment.end && !disk.is_kept_as_damaged(&segment.name()) {
            let survey = survey(disk, segment)?;
            if survey.damage.is_empty() {
                missing += next.serial.saturating_sub(survey.last_whole.serial);
            }
        }
    }
    Ok(missing)
}

struct Survey {
    /// The position after the last whole record.
    last_whole: Position,
    damage: Vec<Range<u64>>,
}

/// Reads all of a segment.
fn survey(disk: &dyn Disk, segment: &Segment) -> io::Result<Survey> {
    let mut from = segment.first_record();
    let mut survey = Survey {
        last_whole: from,
        damage: Vec::new(),
    };
    while from.offset < segment.end {
        let scan = scan(disk, segment, from, READ_SIZE)?;
        if let Some(record) = scan.records.last() {
            survey.last_whole = record.next;
        }
        survey.damage.extend(scan.damage);
        from = scan.next;
    }
    Ok(survey)
}

/// Cuts off a torn tail, and syncs the rest. A tail that is damaged in another way stays in the file.
fn mend_tail(disk: &dyn Disk, segment: &Segment, synced: u64) -> io::Result<Survey> {
    let name = segment.name();
    let mut survey = survey(disk, segment)?;
    let mut file = disk.open(&name)?;
    let tail = survey.last_whole.offset..segment.end;

    // A kept copy shares the file's bytes, and must stay as it was found.
    let may_cut = !tail.is_empty() && tail.start >= synced && !disk.is_kept_as_damaged(&name);
    if may_cut && is_torn(disk, segment, &tail)? {
        tracing::warn!(
            file = name,
            bytes = tail.end - tail.start,
            "cut off a torn journal tail, which no sender was told is stored"
        );
        file.truncate(tail.start - segment.start.offset)?;
        survey.damage.retain(|range| range.start < tail.start);
    }
    // A killed writer may have left whole records unsynced, and their repeats will now get a 2xx.
    file.sync()?;
    Ok(survey)
}

/// An interrupted write leaves the start of a frame, or space that was never filled.
fn is_torn(disk: &dyn Disk, segment: &Segment, tail: &Range<u64>) -> io::Result<bool> {
    let start = tail.start - segment.start.offset;
    let bytes = match disk.read(&segment.name(), start, tail.end - tail.start) {
        Err(error) if error.kind() == io::ErrorKind::InvalidData => return Ok(false),
        result => result?,
    };
    let is_unfilled = bytes.iter().all(|byte| *byte == 0);
    Ok(is_unfilled || matches!(frame::parse(&bytes, segment.marker), Parsed::Short { .. }))
}
