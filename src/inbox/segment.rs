//! The journal's files, as the writer and the readers share them.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::frame::Marker;
use crate::event::Micros;
use crate::telemetry::Telemetry;

/// A place in the journal: bytes and events written before it, over all segments that there ever were.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub offset: u64,
    pub serial: u64,
}

#[derive(Clone, Copy)]
pub struct Segment {
    pub start: Position,
    /// The offset up to which it is synced.
    pub end: u64,
    pub marker: Marker,
    /// When its first event was received.
    pub since: Micros,
    /// When all of it was first seen to be published.
    pub published: Option<Instant>,
}

impl Segment {
    /// The name holds what is needed to read the file even if its first bytes are lost.
    pub fn name(&self) -> String {
        format!(
            "{:020}-{}-{}.seg",
            self.start.offset,
            self.start.serial,
            hex::encode(self.marker)
        )
    }

    fn from_name(name: &str, size: u64) -> Option<Self> {
        let mut parts = name.strip_suffix(".seg")?.split('-');
        let start: Position = Position {
            offset: parts.next()?.parse().ok()?,
            serial: parts.next()?.parse().ok()?,
        };
        let marker: Marker = hex::decode(parts.next()?).ok()?.try_into().ok()?;
        let segment = Self {
            start,
            end: start.offset.checked_add(size)?,
            marker,
            since: 0,
            published: None,
        };
        (segment.name() == name).then_some(segment)
    }

    pub fn size(&self) -> u64 {
        self.end - self.start.offset
    }
}

pub struct Shelf {
    pub dir: PathBuf,
    /// Oldest first.
    pub segments: Mutex<Vec<Segment>>,
    telemetry: Arc<Telemetry>,
}

impl Shelf {
    pub fn open(dir: &Path, telemetry: Arc<Telemetry>) -> anyhow::Result<Self> {
        super::private_dir(dir)?;
        let mut segments = Vec::new();
        for entry in fs::read_dir(dir)? {
            let entry = entry?;
            segments.extend(Segment::from_name(
                &entry.file_name().to_string_lossy(),
                entry.metadata()?.len(),
            ));
        }
        segments.sort_by_key(|segment| segment.start);
        Ok(Self {
            dir: dir.into(),
            segments: Mutex::new(segments),
            telemetry,
        })
    }

    pub fn path(&self, segment: &Segment) -> PathBuf {
        self.dir.join(segment.name())
    }

    pub fn start(&self) -> Option<Position> {
        self.segments.lock().first().map(|segment| segment.start)
    }

    pub fn size(&self) -> u64 {
        self.segments.lock().iter().map(Segment::size).sum()
    }

    /// Keeps the file for inspection and says so, once for each file.
    pub fn report_damage(&self, segment: &Segment, offset: u64) {
        let kept = self.dir.join("damaged").join(segment.name());
        let linked = fs::create_dir_all(self.dir.join("damaged"))
            .and_then(|()| fs::hard_link(self.path(segment), &kept));
        if linked
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::AlreadyExists)
        {
            return;
        }
        self.telemetry.metrics.journal_damaged.inc();
        let kept = linked.map_or_else(
            |error| format!("no: {error}"),
            |()| kept.display().to_string(),
        );
        let (file, byte): (String, u64) = (segment.name(), offset - segment.start.offset);
        tracing::error!(
            file,
            byte,
            kept,
            "the journal is damaged; the damaged records are skipped and the others are used"
        );
    }
}
