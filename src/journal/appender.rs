//! The writing side of the journal: appending, and deleting what is no longer needed.

use std::collections::HashSet;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::disk::SegmentFile;
use super::frame::{self, HEADER_SIZE};
use super::retention::{Published, Retention};
use super::segment::{Damage, Position, Segment};
use super::{Journal, damage};
use crate::event::Event;

const MAX_SEGMENT: u64 = 64 << 20;
/// Space comes back a segment at a time, so a full journal has at least this many.
const MIN_SEGMENTS: u64 = 8;
const UNCACHE_STEP: u64 = 512 << 10;

#[derive(Clone, Copy)]
pub struct Limits {
    /// In bytes.
    pub max_size: u64,
    /// How long a segment stays after it is published.
    pub keep: Duration,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NoRoom {
    #[error("the journal is full of unpublished events; restore NATS or raise journal.max_size")]
    JournalFull,
    #[error("the disk of data_dir is nearly full; free some space")]
    DiskFull,
}

/// Proof that some events are synced. Only [`Appender::append`] makes one.
#[must_use]
pub struct Appended {
    offsets: Vec<u64>,
    end: Position,
}

impl Appended {
    /// Where each event starts.
    pub fn offsets(&self) -> &[u64] {
        &self.offsets
    }

    pub fn end(&self) -> Position {
        self.end
    }
}

/// The segment that is being written.
struct Active {
    file: Box<dyn SegmentFile>,
    segment: Segment,
    opened: Instant,
    /// The offset up to which it has been dropped from the page cache.
    uncached: u64,
}

/// The bytes that may still be written. Measuring is slow, so appends count them down in between.
#[derive(Default)]
struct Room {
    under_max_size: u64,
    on_disk: u64,
}

impl Room {
    fn check(&self, bytes: u64) -> Result<(), NoRoom> {
        if bytes > self.under_max_size {
            Err(NoRoom::JournalFull)
        } else if bytes > self.on_disk {
            Err(NoRoom::DiskFull)
        } else {
            Ok(())
        }
    }

    fn take(&mut self, bytes: u64) {
        self.under_max_size = self.under_max_size.saturating_sub(bytes);
        self.on_disk = self.on_disk.saturating_sub(bytes);
    }
}

/// A journal has one appender.
pub struct Appender {
    journal: Arc<Journal>,
    limits: Limits,
    /// A segment of this size or more is full.
    segment_size: u64,
    retention: Retention,
    active: Option<Active>,
    next: Position,
    room: Room,
}

impl Appender {
    pub fn new(journal: Arc<Journal>, limits: Limits) -> Self {
        Self {
            next: journal.head(),
            journal,
            limits,
            segment_size: MAX_SEGMENT.min(limits.max_size / MIN_SEGMENTS),
            retention: Retention::new(limits.keep),
            active: None,
            room: Room::default(),
        }
    }

    /// For a journal whose segments are to be deleted in any order.
    pub fn with_small_segments(mut self, size: u64) -> Self {
        self.segment_size = self.segment_size.min(size);
        self
    }

    /// Makes room for `bytes` more. If need be, published segments go before their time. `release`
    /// is called before any does, and gives the position up to which they may.
    pub fn make_room(&mut self, bytes: u64, release: impl Fn() -> Position) -> Result<(), NoRoom> {
        let bytes = bytes + HEADER_SIZE;
        if self.room.check(bytes).is_ok() {
            return Ok(());
        }
        loop {
            self.measure_room();
            let result = self.room.check(bytes);
            if result.is_ok() || !self.remove_oldest(release().offset) {
                return result;
            }
        }
    }

    pub fn measure_room(&mut self) {
        self.room = Room {
            under_max_size: self.limits.max_size.saturating_sub(self.journal.size()),
            on_disk: self.journal.disk.free_space(),
        };
    }

    /// Writes and syncs. Readers see the events only after [`Self::reveal`].
    pub fn append(&mut self, events: &[&Event], now: Instant) -> io::Result<Appended> {
        match self.try_append(events, now) {
            // Somebody has deleted the file. The second try starts a new one.
            Err(error) if error.kind() == io::ErrorKind::NotFound => self.try_append(events, now),
            result => result,
        }
    }

    fn try_append(&mut self, events: &[&Event], now: Instant) -> io::Result<Appended> {
        let mut active = match self.active.take() {
            Some(active) if active.segment.size() < self.segment_size => active,
            _ => self.create_segment(now)?,
        };
        let offsets = match self.write_and_sync(&mut active, events) {
            Ok(offsets) => offsets,
            Err(error) => {
                self.abandon(active);
                return Err(error);
            }
        };
        self.next.serial += events.len() as u64;
        self.room.take(self.next.offset - active.segment.end);
        active.segment.end = self.next.offset;
        self.journal.segments.lock().put_newest(active.segment);
        self.active = Some(active);
        Ok(Appended {
            offsets,
            end: self.next,
        })
    }

    /// Moves the head, which wakes the readers.
    pub fn reveal(&self, appended: Appended) {
        self.journal.head.send_replace(appended.end);
    }

    fn create_segment(&self, now: Instant) -> io::Result<Active> {
        let segment = Segment {
            start: self.next,
            end: self.next.offset,
            marker: self.journal.disk.random_marker()?,
        };
        Ok(Active {
            file: self.journal.disk.create(&segment.name())?,
            segment,
            opened: now,
            uncached: segment.start.offset,
        })
    }

    /// Gives the offset of each event. The offsets are used up even if this fails, so that no later
    /// record can share one with what is left of the write.
    fn write_and_sync(&mut self, active: &mut Active, events: &[&Event]) -> io::Result<Vec<u64>> {
        let is_new_file = active.segment.size() == 0;
        let header = frame::header();
        let mut parts = Vec::with_capacity(2 * events.len() + 1);
        if is_new_file {
            parts.push(IoSlice::new(&header));
            self.next.offset += HEADER_SIZE;
        }

        let heads: Vec<_> = (self.next.serial..)
            .zip(events)
            .map(|(serial, event)| frame::head(event, serial, active.segment.marker))
            .collect();
        let mut offsets = Vec::with_capacity(events.len());
        for (head, event) in heads.iter().zip(events) {
            offsets.push(self.next.offset);
            self.next.offset += (head.len() + event.body.len()) as u64;
            parts.push(IoSlice::new(head));
            if !event.body.is_empty() {
                parts.push(IoSlice::new(&event.body));
            }
        }
        active.file.append(&mut parts)?;

        // This clock feeds a metric, and decides nothing.
        let started = Instant::now();
        active.file.sync()?;
        let metrics = &self.journal.telemetry.metrics;
        metrics
            .fsync_seconds
            .observe(started.elapsed().as_secs_f64());

        if is_new_file {
            self.journal.disk.sync_folder()?;
        }
        if !active.file.is_in_place() {
            return Err(io::Error::new(
                io::ErrorKind::NotFound,
                "its file was deleted",
            ));
        }
        Ok(offsets)
    }

    /// After a failed fsync a file's cached pages cannot be trusted, so it is never written again.
    fn abandon(&self, mut active: Active) {
        // If the undoing fails too, the worst result is an event that is published although its
        // sender got a 503.
        let _ = match active.segment.size() {
            0 => self.remove_file(&active.segment),
            size => active.file.truncate(size),
        };
    }

    /// Drops published bytes from the page cache. They are seldom read again, and writing to the
    /// pages that they free is far cheaper than writing to cold ones.
    pub fn uncache(&mut self, published: Position) {
        if let Some(active) = &mut self.active
            && published.offset >= active.uncached + UNCACHE_STEP
        {
            let length = published.offset - active.segment.start.offset;
            active.file.uncache(length);
            active.uncached = published.offset;
        }
    }

    /// Deletes the segments that have been kept for long enough. See [`Self::make_room`] for
    /// `release`.
    pub fn tidy(&mut self, published: Published, release: impl Fn() -> Position, now: Instant) {
        self.drop_deleted();
        // A trickle of events would otherwise keep one segment, and all that is in it, for weeks.
        if let Some(active) = &self.active
            && now.duration_since(active.opened) > self.limits.keep
            && active.segment.start.offset < published.position.offset
        {
            self.active = None;
        }
        let ends = self.journal.segments.lock().ends();
        let expired = self.retention.expired_up_to(&ends, published, now);
        if expired > 0 {
            let limit = expired.min(release().offset);
            while self.remove_oldest(limit) {}
        }
        self.measure_room();
    }

    /// Reports each segment whose file somebody has deleted, and drops it from the list.
    pub fn drop_deleted(&mut self) {
        let segments = self.journal.segments.lock().all();
        if segments.is_empty() {
            return;
        }
        let names: HashSet<_> = match self.journal.disk.list() {
            Ok(files) => files.into_iter().map(|file| file.name).collect(),
            Err(error) if error.kind() == io::ErrorKind::NotFound => HashSet::new(),
            Err(_) => return,
        };
        for segment in segments.iter().filter(|one| !names.contains(&one.name())) {
            let whole = segment.start.offset..segment.end;
            if self.journal.segments.lock().add_damage(whole) == Damage::FirstInFile {
                damage::report_deleted(segment, &self.journal.telemetry.metrics);
            }
            self.forget(segment);
        }
    }

    /// Deletes up to `at_most` segments that `is_needed` does not keep, oldest first. Gives the
    /// offsets of those that are durably gone.
    pub fn remove_unless(
        &mut self,
        is_needed: impl Fn(&Range<u64>) -> bool,
        at_most: usize,
    ) -> Vec<Range<u64>> {
        let segments = self.journal.segments.lock().all();
        let mut removed = Vec::new();
        for segment in segments {
            let offsets = segment.start.offset..segment.end;
            if removed.len() < at_most && !is_needed(&offsets) && self.remove(&segment) {
                removed.push(offsets);
            }
        }
        removed
    }

    /// Deletes the oldest segment if it ends by the offset `limit`, and says whether there was one.
    fn remove_oldest(&mut self, limit: u64) -> bool {
        let oldest = self.journal.segments.lock().oldest();
        let oldest = oldest.filter(|segment| segment.end <= limit);
        oldest.map(|segment| self.remove(&segment)).is_some()
    }

    fn remove(&mut self, segment: &Segment) -> bool {
        self.forget(segment);
        let result = self.remove_file(segment);
        if let Err(error) = &result {
            tracing::warn!(file = segment.name(), %error, "cannot delete a published journal segment");
        }
        result.is_ok()
    }

    fn forget(&mut self, segment: &Segment) {
        self.journal.segments.lock().remove(segment);
        self.active
            .take_if(|active| active.segment.start == segment.start);
    }

    /// A file that came back after a power cut would be read as events, or as damage.
    fn remove_file(&self, segment: &Segment) -> io::Result<()> {
        self.journal.disk.remove(&segment.name())?;
        self.journal.disk.sync_folder()
    }
}
