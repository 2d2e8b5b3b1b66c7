//! The saved entries: blocks that are written once, and dropped when all that is in them has expired.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::bookmark::Bookmark;
use super::checkpoint::{Checkpoint, Progress, Retraction};
use super::entry::{self, ENTRY_SIZE, Entry, Fact, State};
use super::locator::Locator;
use super::pins::Pins;
use super::store::{Block, Change, Store, StoreError};
use crate::event::{Key, Micros, SECOND};

/// Sixteen blocks share a sled page, which must stay below the size at which sled moves it to an
/// unsynced file.
const BLOCK_ENTRIES: usize = 64;
/// About what the store adds to each block.
const BLOCK_OVERHEAD: usize = 64;
const BLOCKS_PER_SWEEP: usize = 1024;
/// After this long, a block that was kept for a pin is looked at again.
const PINNED_FOR: Micros = 60 * SECOND;
const MAX_RETRACTIONS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Expiry {
    /// When the block's last entry expires.
    time: Micros,
    block: u32,
}

/// What is kept in memory about the blocks.
#[derive(Default)]
struct Catalog {
    locator: Locator,
    expiries: BinaryHeap<Reverse<Expiry>>,
}

impl Catalog {
    fn add(&mut self, block: u32, entries: impl Iterator<Item = Entry>) {
        let mut time = Micros::MIN;
        for Entry { arrival, .. } in entries {
            time = time.max(arrival.expires());
            self.locator.add(arrival.key, block);
        }
        self.expiries.push(Reverse(Expiry { time, block }));
    }
}

/// After any error, nothing but [`Blocks::clear`] can be relied on.
pub struct Blocks {
    store: Box<dyn Store>,
    catalog: Catalog,
    checkpoint: Checkpoint,
}

impl Blocks {
    pub fn new(store: Box<dyn Store>) -> Self {
        Self {
            store,
            catalog: Catalog::default(),
            checkpoint: Checkpoint::default(),
        }
    }

    pub fn load(&mut self) -> Result<(), StoreError> {
        let catalog = &mut self.catalog;
        let mut visit = |number, bytes: &[u8]| catalog.add(number, entry::decode(bytes));
        if let Some(json) = self.store.load(&mut visit)? {
            self.checkpoint = Checkpoint::decode(&json)?;
        }
        if self.catalog.expiries.len() != self.checkpoint.blocks {
            return Err(StoreError::MissingBlock);
        }
        Ok(())
    }

    pub fn clear(&mut self) -> Result<(), StoreError> {
        self.catalog = Catalog::default();
        self.checkpoint = Checkpoint::default();
        self.store.clear()
    }

    /// As last saved.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    pub fn bookmark(&self) -> Option<Bookmark> {
        Bookmark::decode(&self.store.bookmark()?)
    }

    pub fn size(&self) -> usize {
        self.catalog.locator.size()
    }

    pub fn find(&self, key: Key) -> Result<Vec<Entry>, StoreError> {
        let mut found = Vec::new();
        for number in self.catalog.locator.blocks_of(key) {
            let bytes = self.store.block(number)?;
            let entries = entry::decode(&bytes).filter(|entry| entry.arrival.key == key);
            found.extend(entries.map(|entry| self.after_retractions(entry, number)));
        }
        Ok(found)
    }

    fn after_retractions(&self, entry: Entry, block: u32) -> Entry {
        let Fact::Is(State::Published { sequence }) = entry.fact else {
            return entry;
        };
        let mut retractions = self.checkpoint.retractions.iter();
        match retractions.find(|one| self.age(block) > self.age(one.before_block)) {
            Some(one) if sequence < one.first => Entry::new(entry.arrival, State::Done),
            Some(_) => Entry::new(entry.arrival, State::Lost),
            None => entry,
        }
    }

    /// Numbers wrap around, so blocks are compared by how many were written since.
    fn age(&self, block: u32) -> u32 {
        self.checkpoint.next_block.wrapping_sub(block)
    }

    pub fn save(
        &mut self,
        mut entries: Vec<Entry>,
        progress: &Progress,
        steady: Option<Micros>,
    ) -> Result<(), StoreError> {
        if entries.is_empty() && self.checkpoint.progress == *progress {
            return Ok(());
        }
        // Entries that expire together share a block, since a block goes only as a whole.
        entries.sort_by_key(|entry| (entry.arrival.expires(), entry.arrival.key.0));
        let mut added = Vec::new();
        for chunk in entries.chunks(BLOCK_ENTRIES) {
            let number = self.checkpoint.next_block;
            self.checkpoint.next_block = number.wrapping_add(1);
            self.catalog.add(number, chunk.iter().copied());
            added.push(Block {
                number,
                bytes: entry::encode(chunk),
            });
        }
        self.checkpoint.progress = progress.clone();
        self.checkpoint.steady = steady;
        self.apply(added, Vec::new())
    }

    /// Marks every saved message from the sequence `first` on as lost.
    pub fn retract(&mut self, first: u64, progress: &Progress) -> Result<(), StoreError> {
        let retractions = &mut self.checkpoint.retractions;
        retractions.push(Retraction {
            before_block: self.checkpoint.next_block,
            first,
        });
        if retractions.len() > MAX_RETRACTIONS {
            // The next one takes over its blocks. At worst, more of their entries count as lost.
            let oldest = retractions.remove(0);
            if let Some(next) = retractions.first_mut() {
                next.first = next.first.min(oldest.first);
            }
        }
        self.checkpoint.progress = progress.clone();
        self.apply(Vec::new(), Vec::new())
    }

    /// Drops some of the blocks whose entries all expired before `horizon`.
    pub fn sweep(&mut self, horizon: Micros, pins: &Pins) -> Result<(), StoreError> {
        let mut removed = Vec::new();
        for _ in 0..BLOCKS_PER_SWEEP {
            let next = self.catalog.expiries.peek();
            let Some(&Reverse(Expiry { block, .. })) =
                next.filter(|Reverse(one)| one.time < horizon)
            else {
                break;
            };
            let bytes = self.store.block(block)?;
            self.catalog.expiries.pop();
            if entry::decode(&bytes).any(|entry| pins.has(entry.arrival.key)) {
                let time = horizon.saturating_add(PINNED_FOR);
                self.catalog.expiries.push(Reverse(Expiry { time, block }));
                continue;
            }
            for entry in entry::decode(&bytes) {
                self.catalog.locator.remove(entry.arrival.key, block);
            }
            removed.push(block);
        }
        if removed.is_empty() {
            return Ok(());
        }
        self.drop_idle_retractions();
        self.apply(Vec::new(), removed)?;
        self.catalog.locator.shrink();
        let live = self.size() * ENTRY_SIZE + self.catalog.expiries.len() * BLOCK_OVERHEAD;
        self.store.shrink(live as u64)
    }

    /// A retraction must go with its last block, or it would apply to new ones once numbers wrap.
    fn drop_idle_retractions(&mut self) {
        let mut retractions = std::mem::take(&mut self.checkpoint.retractions);
        retractions.retain(|retraction| {
            let mut expiries = self.catalog.expiries.iter();
            expiries.any(|Reverse(one)| self.age(one.block) > self.age(retraction.before_block))
        });
        self.checkpoint.retractions = retractions;
    }

    fn apply(&mut self, added: Vec<Block>, removed: Vec<u32>) -> Result<(), StoreError> {
        // While a lost index catches up with the journal, it has no place of its own yet.
        let progress = &self.checkpoint.progress;
        let has_place = progress.published.offset > 0 || !self.checkpoint.retractions.is_empty();
        if let Some(bookmark) = Bookmark::of(progress).filter(|_| has_place) {
            self.store.set_bookmark(&serde_json::to_vec(&bookmark)?);
        }
        self.checkpoint.blocks = self.catalog.expiries.len();
        self.store.apply(Change {
            added,
            removed,
            checkpoint: self.checkpoint.encode()?,
        })
    }

    pub fn flush(&mut self) -> Result<(), StoreError> {
        self.store.flush()
    }

    pub fn close(&mut self) {
        self.store.close();
    }
}
