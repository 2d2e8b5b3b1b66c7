//! What is known of each ID and nonce, and so whether an event is a repeat.
//!
//! [`Dedupe`] owns that state. The writer, the relay (through a [`Lease`]) and the admin API use its
//! verbs, and see no lock and no field. The decisions themselves are in `rules.rs`.
//!
//! Invariants:
//! - An ID enters the index only after its event is synced in the journal, or stored in the stream.
//!   So the index may know too little, which costs a second copy in the journal, but never too much.
//! - Entries and positions are saved together. After a crash the index is a true state of the past,
//!   and catches up from the journal and the stream.
//! - An entry outlives every kept record that it may be compared with.

mod admission;
mod blocks;
mod checkpoint;
mod entry;
mod horizon;
mod index;
mod lease;
mod locator;
mod note;
mod rules;
mod sled_store;
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod view;

use std::time::Instant;

use parking_lot::Mutex;

pub use admission::{Admission, Claims, Replayed};
pub use entry::{Arrival, alias_key};
pub use lease::{Lease, Rebuilding, Taken};
pub use note::Note;
pub use sled_store::SledStore;
pub use store::{Block, Change, Store, StoreError};
pub use view::{Landmark, Outline, Seen, Stamp, StreamView};

use self::entry::State;
use self::index::Index;
use self::rules::Verdict;
use crate::clock::Now;
use crate::event::{Event, Key, Micros, Once};
use crate::journal::{Position, Published};

pub struct Dedupe {
    shared: Mutex<Shared>,
}

struct Shared {
    index: Index,
    /// See [`Published`].
    rewinds: u64,
    confirmed: Option<Instant>,
}

impl Dedupe {
    pub fn open(store: Box<dyn Store>) -> Result<Self, StoreError> {
        let shared = Shared {
            index: Index::open(store)?,
            rewinds: 0,
            confirmed: None,
        };
        Ok(Self {
            shared: Mutex::new(shared),
        })
    }

    /// Drops the repeats from `events`, and remembers none of the others yet. `holds` says whether
    /// the journal still has the record at an offset.
    pub fn admit(
        &self,
        events: &mut Vec<Event>,
        unsynced: &Claims,
        holds: impl Fn(u64) -> bool,
    ) -> Result<Admission, Replayed> {
        let index = &mut self.shared.lock().index;
        let is_queued = is_queued(index, holds);
        admission::admit(index, events, unsynced, is_queued)
    }

    /// Whether [`Self::admit`] would drop this arrival.
    pub fn is_repeat(&self, arrival: &Arrival, holds: impl Fn(u64) -> bool) -> bool {
        let index = &mut self.shared.lock().index;
        let is_queued = is_queued(index, holds);
        index.known(arrival.key).verdict(arrival, is_queued) == Verdict::Repeat
    }

    /// Remembers synced events, each with its offset. They are all that the journal has between
    /// [`Self::indexed`] and `end`.
    pub fn mark_journaled<'a>(
        &self,
        records: impl Iterator<Item = (&'a Event, u64)>,
        end: Position,
    ) {
        let index = &mut self.shared.lock().index;
        for (event, offset) in records {
            index.add_event(event, Arrival::of(event), State::Journaled { offset });
            index.progress.floors.add_record(offset, event.received);
        }
        index.progress.indexed = end;
    }

    /// Uses up a nonce that no event carries. Only this node knows of it, and only for as long as
    /// its index lasts.
    pub fn use_nonce(&self, nonce: Once, received: Micros) {
        let index = &mut self.shared.lock().index;
        admission::use_nonce(index, Arrival::of_nonce(nonce, received));
    }

    /// A note that forgets what is now known of `key`. It has no effect until [`Self::forget`].
    pub fn draft_note(&self, key: Key, ttl: u32, now: Micros) -> Note {
        self.shared.lock().index.known(key).note(now, ttl)
    }

    /// Makes the next event with each of these keys a new one. A note may be given any number of
    /// times. Blocks.
    pub fn forget(&self, notes: &[(Key, Note)]) {
        let mut has_news = false;
        for (key, note) in notes {
            let index = &mut self.shared.lock().index;
            let known = index.known(*key);
            for entry in note.entries(*key) {
                if entry.arrival.expires() >= index.horizon() && !known.0.contains(&entry) {
                    index.add(entry);
                    has_news = true;
                }
            }
        }
        if has_news {
            // The next copy will be accepted on the strength of the note. If a power cut then undid
            // the note, the relay would drop that copy as a repeat.
            self.shared.lock().index.save_durably();
        }
    }

    /// The messages that carry `key`, as far as this node knows.
    pub fn sequences(&self, key: Key) -> Vec<u64> {
        self.shared.lock().index.known(key).sequences().collect()
    }

    /// The journal is in the index up to here.
    pub fn indexed(&self) -> Position {
        self.shared.lock().index.progress.indexed
    }

    pub fn published(&self) -> Published {
        let shared = self.shared.lock();
        Published {
            position: shared.index.progress.published,
            rewinds: shared.rewinds,
            confirmed: shared.confirmed,
        }
    }

    /// Rises whenever the index loses its entries, notes among them.
    pub fn generation(&self) -> u64 {
        self.shared.lock().index.generation
    }

    /// About how many keys are remembered.
    pub fn size(&self) -> usize {
        self.shared.lock().index.size()
    }

    /// Bounds the memory that entries take between two calls of [`Self::tidy`].
    pub fn save_if_large(&self) {
        self.shared.lock().index.save_if_large();
    }

    /// Saves, drops what has expired, and replaces a store that has failed.
    pub fn tidy(&self, journal_start: Position, now: Now) {
        self.shared.lock().index.tidy(journal_start, now);
    }

    pub fn close(&self) {
        self.shared.lock().index.close();
    }
}

/// A record that the relay has passed without publishing it, or that is gone, is not coming.
fn is_queued<F: Fn(u64) -> bool>(index: &Index, holds: F) -> impl Fn(u64) -> bool + use<F> {
    let passed = index.progress.published.offset;
    move |offset| offset >= passed && holds(offset)
}
