//! Places in the journal, its segments, and the list of those that it keeps.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::frame::{HEADER_SIZE, Marker};

/// A place in the journal, counted over all the segments that it ever had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// The bytes before it.
    pub offset: u64,
    /// The events before it.
    pub serial: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub start: Position,
    /// The offset up to which it is synced.
    pub end: u64,
    pub marker: Marker,
}

impl Segment {
    /// The name holds what is needed to read the file even if its first bytes are lost.
    pub fn name(&self) -> String {
        let Position { offset, serial } = self.start;
        format!("{offset:020}-{serial}-{}.seg", hex::encode(self.marker))
    }

    /// `None` for a file that is no segment.
    pub fn from_name(name: &str, size: u64) -> Option<Self> {
        let mut parts = name.strip_suffix(".seg")?.split('-');
        let start = Position {
            offset: parts.next()?.parse().ok()?,
            serial: parts.next()?.parse().ok()?,
        };
        let segment = Self {
            start,
            end: start.offset.checked_add(size)?,
            marker: hex::decode(parts.next()?).ok()?.try_into().ok()?,
        };
        (segment.name() == name).then_some(segment)
    }

    pub fn size(&self) -> u64 {
        self.end - self.start.offset
    }

    /// The position after the file's header.
    pub fn first_record(&self) -> Position {
        Position {
            offset: self.start.offset + self.size().min(HEADER_SIZE),
            serial: self.start.serial,
        }
    }

    fn contains(&self, offset: u64) -> bool {
        (self.start.offset..self.end).contains(&offset)
    }
}

/// What is new about a damaged range.
#[derive(Debug, PartialEq)]
pub enum Damage {
    FirstInFile,
    /// The file has other known damage, or is no longer kept.
    NoNews,
}

/// The segments that the journal keeps, oldest first, and the damage known in them.
#[derive(Default)]
pub struct SegmentList {
    segments: Vec<Segment>,
    damaged: Vec<Range<u64>>,
}

impl SegmentList {
    pub fn oldest(&self) -> Option<Segment> {
        self.segments.first().copied()
    }

    /// The first segment that has anything at or after `offset`.
    pub fn first_after(&self, offset: u64) -> Option<Segment> {
        let mut segments = self.segments.iter().copied();
        segments.find(|segment| segment.end > offset)
    }

    pub fn all(&self) -> Vec<Segment> {
        self.segments.clone()
    }

    pub fn ends(&self) -> Vec<u64> {
        self.segments.iter().map(|segment| segment.end).collect()
    }

    pub fn size(&self) -> u64 {
        self.segments.iter().map(Segment::size).sum()
    }

    pub fn holds(&self, offset: u64) -> bool {
        self.segments.iter().any(|segment| segment.contains(offset))
            && !self.damaged.iter().any(|range| range.contains(&offset))
    }

    /// Adds the newest segment, or notes that it has grown.
    pub fn put_newest(&mut self, segment: Segment) {
        self.segments.pop_if(|last| last.start == segment.start);
        self.segments.push(segment);
    }

    pub fn remove(&mut self, segment: &Segment) {
        self.segments.retain(|kept| kept.start != segment.start);
        self.damaged.retain(|range| !segment.contains(range.start));
    }

    pub fn add_damage(&mut self, range: Range<u64>) -> Damage {
        let mut segments = self.segments.iter();
        let Some(segment) = segments.find(|segment| segment.contains(range.start)) else {
            return Damage::NoNews;
        };
        let had_damage = self.damaged.iter().any(|old| segment.contains(old.start));
        if !self.damaged.contains(&range) {
            self.damaged.push(range);
        }
        if had_damage {
            Damage::NoNews
        } else {
            Damage::FirstInFile
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn segment(offsets: Range<u64>) -> Segment {
        Segment {
            start: Position {
                offset: offsets.start,
                serial: 7,
            },
            end: offsets.end,
            marker: *b"\x00\x01\x02\x03\xfc\xfd\xfe\xff",
        }
    }

    #[test]
    fn a_name_gives_its_segment_back() {
        let name = "00000000000000000100-7-00010203fcfdfeff.seg";
        assert_eq!(segment(100..150).name(), name);
        assert_eq!(Segment::from_name(name, 50), Some(segment(100..150)));
    }

    #[test]
    fn other_files_in_the_folder_are_no_segments() {
        for name in [
            "damaged",
            "100-7-00010203fcfdfeff.seg",
            "00000000000000000100-7-00010203fcfdfeff.seg.bak",
            "00000000000000000100-7-00010203fcfdfeff-copy.seg",
            "18446744073709551615-7-00010203fcfdfeff.seg",
        ] {
            assert_eq!(Segment::from_name(name, 50), None, "{name}");
        }
    }

    #[test]
    fn an_offset_that_is_freed_skipped_or_damaged_is_not_held() {
        let mut list = SegmentList::default();
        for offsets in [0..100, 100..200, 300..400] {
            list.put_newest(segment(offsets));
        }
        list.remove(&segment(0..100));
        list.add_damage(120..140);
        let held = [50, 116, 120, 140, 250, 316, 400].map(|offset| list.holds(offset));
        assert_eq!(held, [false, true, false, true, false, true, false]);
    }

    #[test]
    fn only_the_first_damage_in_a_kept_file_is_news() {
        let mut list = SegmentList::default();
        list.put_newest(segment(100..200));
        list.put_newest(segment(200..300));
        assert_eq!(list.add_damage(120..140), Damage::FirstInFile);
        assert_eq!(list.add_damage(160..180), Damage::NoNews);
        assert_eq!(list.add_damage(220..240), Damage::FirstInFile);
        assert_eq!(list.add_damage(20..40), Damage::NoNews);
    }
}
