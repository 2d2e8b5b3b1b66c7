//! One segment file, and what a power cut leaves of it.

use std::ops::Range;

use bytes::Bytes;
use fastrand::Rng;
use hookweir::event::Event;
use hookweir::journal::frame::{self, HEADER_SIZE, Marker, Parsed};

/// A record, and the bytes of the file that it takes.
pub struct Placed {
    pub event: Event,
    pub bytes: Range<usize>,
}

pub struct File {
    pub data: Vec<u8>,
    /// The journal's offset of its first byte.
    pub start: u64,
    marker: Marker,
    /// This many bytes survive a power cut.
    pub synced: usize,
    /// What was cut off since the last sync. A power cut may bring it back.
    cut_off: Vec<u8>,
    cut_off_records: Vec<Placed>,
    /// Whether its name survives a power cut.
    pub is_listed: bool,
    pub records: Vec<Placed>,
}

impl File {
    pub fn new(name: &str) -> Self {
        let parts: Vec<&str> = name.trim_end_matches(".seg").split('-').collect();
        Self {
            data: Vec::new(),
            start: parts[0].parse().unwrap(),
            marker: hex::decode(parts[2]).unwrap().try_into().unwrap(),
            synced: 0,
            cut_off: Vec::new(),
            cut_off_records: Vec::new(),
            is_listed: false,
            records: Vec::new(),
        }
    }

    pub fn append(&mut self, bytes: Bytes) {
        let start = self.data.len();
        self.data.extend(&bytes);
        let mut at = start.max(HEADER_SIZE as usize);
        while at < self.data.len()
            && let Parsed::Whole(frame) = frame::parse(&bytes.slice(at - start..), self.marker)
        {
            self.records.push(Placed {
                event: frame.event,
                bytes: at..at + frame.size,
            });
            at += frame.size;
        }
    }

    pub fn sync(&mut self) {
        self.synced = self.data.len();
        self.cut_off.clear();
        self.cut_off_records.clear();
    }

    pub fn truncate(&mut self, length: usize) {
        self.cut_off = self.data.split_off(length);
        self.synced = self.synced.min(length);
        let kept = self.records.len() - self.records_after(length).len();
        self.cut_off_records = self.records.split_off(kept);
    }

    /// The records that end after the first `length` bytes.
    pub fn records_after(&self, length: usize) -> &[Placed] {
        let is_before = |record: &Placed| record.bytes.end <= length;
        &self.records[self.records.partition_point(is_before)..]
    }

    /// Unsynced bytes may be all there, or end early, or have a stretch that was never written.
    pub fn cut_power(&mut self, rng: &mut Rng) {
        if rng.bool() {
            self.data.append(&mut self.cut_off);
            self.records.append(&mut self.cut_off_records);
        }
        let from = rng.usize(self.synced..=self.data.len());
        let to = rng.usize(from..=self.data.len());
        let length = self.data.len();
        let spoilt = match rng.u8(..5) {
            0 => 0..0,
            1 => self.synced..length,
            2 => from..to,
            _ => from..length,
        };
        let written = self.data.clone();
        if spoilt.end == length && rng.bool() {
            self.data.truncate(spoilt.start);
        } else {
            self.data[spoilt].fill(0);
        }
        // A record survives if zeros took the place of zeros.
        let is_whole = |record: &Placed| {
            self.data.get(record.bytes.clone()) == written.get(record.bytes.clone())
        };
        self.records.retain(is_whole);
        self.sync();
    }
}
