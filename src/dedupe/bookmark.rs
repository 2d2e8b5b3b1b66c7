//! The relay's place, kept apart from the index so that it outlives the index's loss. Format 1.
//!
//! The stream cannot tell an event that was purged from one that it never had. Without the
//! bookmark, a rebuilt index would have all that the journal keeps published again.

use serde::{Deserialize, Serialize};

use super::checkpoint::Progress;
use super::view::StreamView;
use crate::event::Micros;
use crate::journal::Position;

const VERSION: u32 = 1;

/// Tells one journal from another that has reached the same offset.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordMark {
    pub offset: u64,
    pub received: Micros,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bookmark {
    version: u32,
    /// The journal's last record. The bookmark holds only for a journal that has it.
    pub last_record: RecordMark,
    published: Position,
    /// With it, a loss of the stream still shows.
    stream: StreamView,
}

impl Bookmark {
    pub fn of(progress: &Progress) -> Option<Self> {
        Some(Self {
            version: VERSION,
            last_record: progress.last_record?,
            published: progress.published,
            stream: progress.stream,
        })
    }

    /// `None` for one that is damaged or has another format. The journal is then published again.
    pub fn decode(json: &[u8]) -> Option<Self> {
        let bookmark = serde_json::from_slice::<Self>(json).ok()?;
        (bookmark.version == VERSION).then_some(bookmark)
    }

    /// `end` is the offset after the last record. The relay may have passed a gap beyond it, left
    /// by a failed write. Only the lost index knew not to use those offsets again.
    pub fn restore(self, end: u64, progress: &mut Progress) {
        progress.published = Position {
            offset: self.published.offset.min(end),
            ..self.published
        };
        progress.stream = StreamView {
            followed: 0,
            ..self.stream
        };
    }
}
