//! The writing side of the journal: appending, rotating and freeing segments.

use std::fs::{self, File};
use std::io::{self, IoSlice, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Inbox;
use super::frame::{self, Marker};
use super::segment::{Position, Segment};
use crate::config;
use crate::event::Event;
use crate::outcome::{Code, Refusal};
use crate::telemetry::Telemetry;

const MAX_SEGMENT: u64 = 64 << 20;
const UNCACHE_STEP: u64 = 512 << 10;
/// Left free for the index, which cannot recover from a full disk, and for a local NATS.
const MAX_RESERVE: u64 = 256 << 20;

struct Active {
    file: File,
    segment: Segment,
    opened: Instant,
    /// The offset up to which it has been dropped from the page cache.
    uncached: u64,
}

pub struct Journal {
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
    max_size: u64,
    keep: Duration,
    active: Option<Active>,
    next: Position,
    /// What may still be written under `max_size`, and on the disk.
    room: (u64, u64),
}

impl Journal {
    pub fn new(inbox: Arc<Inbox>, limits: &config::Journal, telemetry: Arc<Telemetry>) -> Self {
        let next = *inbox.head.borrow();
        Self {
            inbox,
            telemetry,
            max_size: limits.max_size.0,
            keep: limits.keep,
            active: None,
            next,
            room: (0, 0),
        }
    }

    /// Makes room for `bytes` more, at the cost of published segments if need be.
    pub fn make_room(&mut self, bytes: u64, published: Position) -> Result<(), Refusal> {
        let bytes = bytes + frame::HEADER_SIZE;
        if bytes > self.room.0.min(self.room.1) {
            self.measure();
        }
        while bytes > self.room.0.min(self.room.1) {
            if !self.remove_oldest(|segment| segment.end <= published.offset) {
                return Err(Code::StorageFull.because(match bytes > self.room.0 {
                    true => "the journal is full of unpublished events; restore NATS or raise journal.max_size",
                    false => "the disk of data_dir is nearly full; free some space",
                }));
            }
            self.measure();
        }
        Ok(())
    }

    fn measure(&mut self) {
        let disk = rustix::fs::statvfs(&self.inbox.shelf.dir).map_or(u64::MAX, |disk| {
            let reserve: u64 = (disk.f_blocks.saturating_mul(disk.f_frsize) / 10).min(MAX_RESERVE);
            disk.f_bavail
                .saturating_mul(disk.f_frsize)
                .saturating_sub(reserve)
        });
        self.room = (self.max_size.saturating_sub(self.inbox.shelf.size()), disk);
    }

    /// Writes and syncs. Gives the offset of each event and the position after the last.
    pub fn append(&mut self, events: &[&Event]) -> io::Result<(Vec<u64>, Position)> {
        let full = MAX_SEGMENT.min(self.max_size / 8);
        let mut active = match self
            .active
            .take()
            .filter(|active| active.segment.size() < full)
        {
            Some(active) => active,
            None => self.create(events)?,
        };
        let is_new = active.segment.size() == 0;
        let header = if is_new { frame::header() } else { Vec::new() };
        self.next.offset += header.len() as u64;
        let mut offsets = Vec::with_capacity(events.len());
        let mut heads = Vec::with_capacity(events.len());
        for (event, serial) in events.iter().zip(self.next.serial..) {
            offsets.push(self.next.offset);
            heads.push(frame::head(event, serial, active.segment.marker));
            // Advanced even if the write fails, so that no later record can share an offset with what is left of it.
            self.next.offset += frame::size(event) as u64;
        }
        let parts = heads
            .iter()
            .zip(events)
            .flat_map(|(head, event)| [&head[..], &event.body[..]]);
        let mut slices: Vec<IoSlice> = std::iter::once(&header[..])
            .chain(parts)
            .filter(|part| !part.is_empty())
            .map(IoSlice::new)
            .collect();
        if let Err(error) = self.write_and_sync(&mut active.file, &mut slices, is_new) {
            // After a failed fsync the file's cached pages cannot be trusted, so it is never written again.
            let _ = if is_new {
                fs::remove_file(self.inbox.shelf.path(&active.segment))
            } else {
                active.file.set_len(active.segment.size())
            };
            return Err(error);
        }
        let written = self.next.offset - active.segment.end;
        self.room = (
            self.room.0.saturating_sub(written),
            self.room.1.saturating_sub(written),
        );
        self.next.serial += events.len() as u64;
        active.segment.end = self.next.offset;
        let mut segments = self.inbox.shelf.segments.lock();
        segments.pop_if(|_| !is_new);
        segments.push(active.segment);
        self.active = Some(active);
        Ok((offsets, self.next))
    }

    fn create(&self, events: &[&Event]) -> io::Result<Active> {
        let mut marker = Marker::default();
        aws_lc_rs::rand::fill(&mut marker).map_err(|_| io::Error::other("no random numbers"))?;
        let since = events.iter().map(|event| event.received).min().unwrap_or(0);
        let segment = Segment {
            start: self.next,
            end: self.next.offset,
            marker,
            since,
            published: None,
        };
        let file = File::create_new(self.inbox.shelf.path(&segment))?;
        Ok(Active {
            file,
            segment,
            opened: Instant::now(),
            uncached: segment.start.offset,
        })
    }

    fn write_and_sync(
        &self,
        file: &mut File,
        mut slices: &mut [IoSlice],
        is_new: bool,
    ) -> io::Result<()> {
        while !slices.is_empty() {
            match file.write_vectored(slices) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut slices, written),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let started = Instant::now();
        file.sync_data()?;
        self.telemetry
            .metrics
            .fsync_seconds
            .observe(started.elapsed().as_secs_f64());
        if is_new {
            File::open(&self.inbox.shelf.dir)?.sync_all()
        } else {
            Ok(())
        }
    }

    /// Published bytes are seldom read again, and writing to the pages that they free is far cheaper than to cold ones.
    pub fn uncache(&mut self, published: Position) {
        let Some(active) = self
            .active
            .as_mut()
            .filter(|active| published.offset >= active.uncached + UNCACHE_STEP)
        else {
            return;
        };
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fadvise(
            &active.file,
            0,
            std::num::NonZeroU64::new(published.offset - active.segment.start.offset),
            rustix::fs::Advice::DontNeed,
        );
        active.uncached = published.offset;
    }

    /// Deletes what has been published for longer than `keep`.
    pub fn tidy(&mut self, published: Position) {
        // A trickle of events would otherwise keep one segment, and all that is in it, for weeks.
        self.active.take_if(|active| {
            active.opened.elapsed() > self.keep && active.segment.start.offset < published.offset
        });
        for segment in self.inbox.shelf.segments.lock().iter_mut() {
            segment.published = (segment.end <= published.offset)
                .then(|| segment.published.unwrap_or_else(Instant::now));
        }
        let (keep, held) = (self.keep, !self.inbox.nats_up.load(Ordering::Relaxed));
        while !held
            && self.remove_oldest(|segment| {
                segment
                    .published
                    .is_some_and(|since| since.elapsed() >= keep)
            })
        {}
        self.measure();
    }

    fn remove_oldest(&mut self, may_go: impl Fn(&Segment) -> bool) -> bool {
        let mut segments = self.inbox.shelf.segments.lock();
        let Some(oldest) = segments.first().copied().filter(may_go) else {
            return false;
        };
        segments.remove(0);
        drop(segments);
        self.active
            .take_if(|active| active.segment.start == oldest.start);
        if let Err(error) = fs::remove_file(self.inbox.shelf.path(&oldest)) {
            tracing::warn!(file = oldest.name(), %error, "cannot delete a published journal segment");
        }
        true
    }
}
