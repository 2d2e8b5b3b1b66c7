//! The index on disk, format 1: sled holds blocks of entries under rising numbers, and one checkpoint.
//!
//! Keyed by ID, sled would read and rewrite a random page for every event. Keyed by block it only appends, and a
//! table in memory, 8 bytes an entry, says which block to read when an ID may be a repeat.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use anyhow::Context;
use bytes::{Buf, BufMut};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use super::index::{Entry, Place};
use super::segment::Position;
use crate::event::{Key, Micros};

const VERSION: u32 = 1;
const CHECKPOINT: &[u8] = b"checkpoint";
const ENTRY_SIZE: usize = 36;
/// Sixteen blocks share a sled page, which must stay below the size at which sled moves it to an unsynced file.
const BLOCK_ENTRIES: usize = 64;
const BLOCKS_PER_SWEEP: usize = 1024;
const IN_STREAM: u64 = 1 << 63;
const FORGOTTEN: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The journal is in the index up to here.
    pub indexed: Position,
    /// The journal is in the stream up to here.
    pub published: Position,
    /// The stream is in the index up to this sequence.
    pub followed: u64,
    /// The newest message that this node knows of.
    pub witness: Option<Witness>,
    /// The newest that it published itself.
    pub own: Option<Witness>,
}

/// A message that was seen in the stream. If the stream no longer has it, the stream has lost data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub sequence: u64,
    pub received: Micros,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Checkpoint {
    version: u32,
    progress: Progress,
    next_block: u32,
    /// Shows a block that sled has lost in silence.
    blocks: usize,
}

#[derive(Clone, Copy)]
struct Slot {
    tag: u32,
    block: u32,
}

fn hash(tag: u32) -> u64 {
    u64::from(tag).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The table and the tag of a key. There are 256 tables, so that growing one is never a long pause.
fn locate(key: Key) -> (usize, u32) {
    let [table, a, b, c, d, ..] = key.0;
    (table.into(), u32::from_le_bytes([a, b, c, d]))
}

pub struct Store {
    dir: PathBuf,
    db: sled::Db,
    saved: Checkpoint,
    tables: Vec<HashTable<Slot>>,
    /// Each block with the time at which its last entry expires.
    expiries: BinaryHeap<Reverse<(Micros, u32)>>,
    failure: RefCell<Option<String>>,
}

fn open_sled(dir: &Path) -> sled::Result<sled::Db> {
    sled::Config::new().path(dir).cache_capacity(4 << 20).open()
}

impl Store {
    /// Only the newest blocks of one key are found.
    pub const MAX_PER_KEY: usize = 8;

    /// A store that cannot be read whole is replaced by an empty one.
    pub fn open(dir: &Path) -> anyhow::Result<(Self, Progress)> {
        // sled may panic on damaged files.
        let loaded = catch_unwind(|| Self::load(dir))
            .unwrap_or_else(|_| Err(anyhow::anyhow!("sled cannot read its files")));
        let store = loaded.or_else(|error| {
            tracing::warn!(
                cause = format!("{error:#}"),
                "the index is unusable and is rebuilt from the journal and the stream"
            );
            Self::create(dir)
        })?;
        let progress = store.saved.progress;
        Ok((store, progress))
    }

    pub fn create(dir: &Path) -> anyhow::Result<Self> {
        let _ = fs::remove_dir_all(dir).or_else(|_| fs::remove_file(dir));
        Self::load(dir).with_context(|| format!("cannot create the index in {}", dir.display()))
    }

    fn load(dir: &Path) -> anyhow::Result<Self> {
        let db = open_sled(dir)?;
        let empty = Checkpoint {
            version: VERSION,
            ..Checkpoint::default()
        };
        let saved = db
            .get(CHECKPOINT)?
            .map_or(Ok(empty), |json| serde_json::from_slice(&json))?;
        anyhow::ensure!(saved.version == VERSION, "it has format {}", saved.version);
        let tables = vec![HashTable::new(); 256];
        let mut store = Self {
            dir: dir.into(),
            db: db.clone(),
            saved,
            tables,
            expiries: BinaryHeap::new(),
            failure: None.into(),
        };
        for pair in db.iter() {
            let (key, block) = pair?;
            if let Ok(number) = key[..].try_into().map(u32::from_be_bytes) {
                store.link(number, decode(&block));
            }
        }
        anyhow::ensure!(
            store.expiries.len() == saved.blocks,
            "some of its blocks are missing"
        );
        Ok(store)
    }

    fn link(&mut self, block: u32, entries: impl Iterator<Item = Entry>) {
        let mut expires = 0;
        for entry in entries {
            expires = expires.max(entry.expires());
            let (table, tag) = locate(entry.key);
            let Some(table) = self.tables.get_mut(table) else {
                continue;
            };
            let same = || table.iter_hash(hash(tag)).filter(|slot| slot.tag == tag);
            let oldest = same().nth(Self::MAX_PER_KEY - 1).and_then(|_| {
                same()
                    .map(|slot| slot.block)
                    .max_by_key(|old| block.wrapping_sub(*old))
            });
            match oldest.and_then(|oldest| {
                table.find_mut(hash(tag), |slot| slot.tag == tag && slot.block == oldest)
            }) {
                Some(slot) => slot.block = block,
                None => {
                    table.insert_unique(hash(tag), Slot { tag, block }, |slot| hash(slot.tag));
                }
            }
        }
        self.expiries.push(Reverse((expires, block)));
    }

    /// Notes the first failure. sled's errors last until it is opened again.
    fn attempt<T, E: ToString>(&self, result: Result<T, E>) -> Option<T> {
        result
            .map_err(|error| {
                self.failure
                    .borrow_mut()
                    .get_or_insert(error.to_string())
                    .len()
            })
            .ok()
    }

    fn block(&self, number: u32) -> sled::IVec {
        let block = self.attempt(self.db.get(number.to_be_bytes())).flatten();
        self.attempt(block.ok_or("a block is missing"))
            .unwrap_or_default()
    }

    pub fn is_sound(&self) -> bool {
        self.failure.borrow().is_none()
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.borrow().clone()
    }

    pub fn size(&self) -> usize {
        self.tables.iter().map(HashTable::len).sum()
    }

    pub fn find(&self, key: Key) -> Vec<Entry> {
        let (table, tag) = locate(key);
        let slots = self
            .tables
            .get(table)
            .into_iter()
            .flat_map(|table| table.iter_hash(hash(tag)))
            .filter(|slot| slot.tag == tag);
        let mut found = Vec::new();
        slots.for_each(|slot| {
            found.extend(decode(&self.block(slot.block)).filter(|entry| entry.key == key))
        });
        found
    }

    pub fn save(&mut self, entries: &[Entry], progress: &Progress) {
        if entries.is_empty() && self.saved.progress == *progress {
            return;
        }
        // Entries that expire together share a block, since a block goes only as a whole.
        let mut entries = entries.to_vec();
        entries.sort_unstable_by_key(Entry::expires);
        let mut batch = sled::Batch::default();
        for block in entries.chunks(BLOCK_ENTRIES) {
            let number = self.saved.next_block;
            self.saved.next_block = number.wrapping_add(1);
            batch.insert(&number.to_be_bytes(), encode(block));
            self.link(number, block.iter().copied());
        }
        self.saved.progress = *progress;
        self.apply(batch);
    }

    fn apply(&mut self, mut batch: sled::Batch) {
        self.saved.blocks = self.expiries.len();
        batch.insert(
            CHECKPOINT,
            serde_json::to_vec(&self.saved).unwrap_or_default(),
        );
        self.attempt(self.db.apply_batch(batch));
    }

    /// Drops blocks whose entries all expired before `horizon`.
    pub fn sweep(&mut self, horizon: Micros) {
        let mut batch = sled::Batch::default();
        let before = self.expiries.len();
        while let Some(&Reverse((expires, block))) = self.expiries.peek()
            && expires < horizon
            && before - self.expiries.len() < BLOCKS_PER_SWEEP
        {
            self.expiries.pop();
            for (table, tag) in decode(&self.block(block)).map(|entry| locate(entry.key)) {
                let table = self.tables.get_mut(table);
                table
                    .and_then(|table| {
                        table
                            .find_entry(hash(tag), |slot| slot.tag == tag && slot.block == block)
                            .ok()
                    })
                    .map(|slot| slot.remove());
            }
            batch.remove(&block.to_be_bytes());
        }
        if self.expiries.len() == before {
            return;
        }
        self.apply(batch);
        for table in self
            .tables
            .iter_mut()
            .filter(|table| table.len() < table.capacity() / 4)
        {
            table.shrink_to_fit(|slot| hash(slot.tag));
        }
        // sled reuses freed space but seldom returns it.
        let live: u64 = (self.size() * ENTRY_SIZE + self.expiries.len() * 64) as u64;
        if self
            .db
            .size_on_disk()
            .is_ok_and(|size| size > 8 * live + if live == 0 { 0 } else { 4 << 20 })
        {
            let compacted = self.compact();
            self.attempt(compacted);
        }
    }

    /// A crash in the middle leaves the old index or none, and a missing one is rebuilt.
    fn compact(&mut self) -> anyhow::Result<()> {
        let fresh_dir = self.dir.with_extension("new");
        let _ = fs::remove_dir_all(&fresh_dir);
        let fresh = open_sled(&fresh_dir)?;
        self.db.iter().try_for_each(|pair| {
            pair.and_then(|(key, value)| fresh.insert(key, value))
                .map(drop)
        })?;
        fresh.flush()?;
        release(fresh);
        fs::remove_dir_all(&self.dir)?;
        fs::rename(&fresh_dir, &self.dir)?;
        // sled's threads can hold its lock for a moment after the last handle is gone.
        let retry = |result: sled::Result<sled::Db>, _| {
            result.or_else(|_| {
                std::thread::sleep(std::time::Duration::from_millis(10));
                open_sled(&self.dir)
            })
        };
        release(std::mem::replace(
            &mut self.db,
            (0..50).fold(open_sled(&self.dir), retry)?,
        ));
        Ok(())
    }

    pub fn close(self) {
        let _ = self.db.flush();
        release(self.db);
    }
}

/// sled panics if its last sync fails.
fn release(db: sled::Db) {
    let _ = catch_unwind(AssertUnwindSafe(|| drop(db)));
}

fn encode(entries: &[Entry]) -> Vec<u8> {
    let mut out = Vec::with_capacity(entries.len() * ENTRY_SIZE);
    for entry in entries {
        out.put_slice(&entry.key.0);
        out.put_i64_le(entry.received);
        out.put_u32_le(entry.ttl);
        out.put_u64_le(match entry.place {
            Place::Journal(offset) => offset,
            Place::Stream(sequence) => IN_STREAM | sequence,
            Place::Forgotten => FORGOTTEN,
        });
    }
    out
}

fn decode(block: &[u8]) -> impl Iterator<Item = Entry> {
    block.chunks_exact(ENTRY_SIZE).map(|mut bytes| Entry {
        key: Key(bytes.get_u128().to_be_bytes()),
        received: bytes.get_i64_le(),
        ttl: bytes.get_u32_le(),
        place: match bytes.get_u64_le() {
            FORGOTTEN => Place::Forgotten,
            place if place & IN_STREAM != 0 => Place::Stream(place & !IN_STREAM),
            offset => Place::Journal(offset),
        },
    })
}
