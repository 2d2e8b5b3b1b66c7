//! Which IDs are known, and where their events are.
//!
//! The index is derived data, and the relay checks every event against the stream before publishing it. So a failure
//! here never refuses a request: at worst a repeat is journaled again and dropped later.

use std::path::{Path, PathBuf};

use hashbrown::HashMap;

use super::store::{Progress, Store};
use crate::event::{Event, Key, Micros, Once, SECOND};
use crate::telemetry::FaultLog;

/// New entries wait in memory, where most are overtaken by their own publication and so cost one write, not two.
const MAX_RECENT: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub key: Key,
    pub received: Micros,
    pub ttl: u32,
    pub place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// Synced at this offset of our journal.
    Journal(u64),
    /// In the stream with this sequence; 0 for plain NATS, and for the nonce of a request that stored nothing.
    Stream(u64),
    /// An operator voided what was received up to this entry's time.
    Forgotten,
}

impl Entry {
    pub fn expires(&self) -> Micros {
        self.received.saturating_add(i64::from(self.ttl) * SECOND)
    }
}

#[derive(PartialEq)]
pub enum Seen {
    Never,
    Stored,
    /// Accepted within its TTL, but since forgotten, set aside or lost to damage.
    Void,
}

pub struct Index {
    dir: PathBuf,
    /// Absent while sled cannot be used.
    store: Option<Store>,
    /// Saved together with the entries, so the two always agree.
    pub progress: Progress,
    /// Rises whenever the index is emptied, so that its users notice.
    pub generation: u64,
    journaled: HashMap<Key, Entry>,
    /// Entries that no later one for the same key makes redundant.
    settled: HashMap<Key, Vec<Entry>>,
    /// What operators have had forgotten, which must hold when the journal is published again.
    notes: HashMap<Key, Entry>,
    fault_log: FaultLog,
}

impl Index {
    pub(super) fn open(dir: &Path) -> anyhow::Result<Self> {
        let (store, progress) = Store::open(dir)?;
        let (journaled, settled, notes, fault_log) = Default::default();
        Ok(Self {
            dir: dir.into(),
            store: Some(store),
            progress,
            generation: 0,
            journaled,
            settled,
            notes,
            fault_log,
        })
    }

    fn entries(&self, key: Key) -> Vec<Entry> {
        let mut entries = self
            .store
            .as_ref()
            .map_or_else(Vec::new, |store| store.find(key));
        entries.extend(
            self.journaled
                .get(&key)
                .into_iter()
                .chain(self.settled.get(&key).into_iter().flatten()),
        );
        entries
    }

    /// The entries that had neither expired nor been forgotten at `time`.
    fn live(entries: &[Entry], time: Micros) -> impl Iterator<Item = &Entry> {
        let forgotten = entries
            .iter()
            .filter(|entry| entry.place == Place::Forgotten && entry.received <= time);
        let forgotten = forgotten.map(|entry| entry.received).max();
        entries.iter().filter(move |entry| {
            entry.place != Place::Forgotten
                && entry.expires() > time
                && Some(entry.received) > forgotten
        })
    }

    pub(super) fn seen(&self, key: Key, time: Micros) -> Seen {
        let entries = self.entries(key);
        // A record that the relay has passed without publishing it is not coming.
        let is_safe = |entry: &Entry| !matches!(entry.place, Place::Journal(offset) if offset < self.progress.published.offset);
        if Self::live(&entries, time).any(is_safe) {
            Seen::Stored
        } else if entries
            .iter()
            .any(|entry| entry.place != Place::Forgotten && entry.expires() > time)
        {
            Seen::Void
        } else {
            Seen::Never
        }
    }

    pub(super) fn is_used(&self, key: Key, time: Micros) -> bool {
        Self::live(&self.entries(key), time).next().is_some()
    }

    pub fn is_known(&self, key: Key, time: Micros) -> bool {
        self.seen(key, time) == Seen::Stored
    }

    /// Whether the stream has this event, or another of which it is a repeat.
    pub fn is_published(&self, key: Key, received: Micros) -> bool {
        Self::live(&self.entries(key), received)
            .any(|entry| matches!(entry.place, Place::Stream(_)))
    }

    pub fn sequences(&self, key: Key) -> Vec<u64> {
        let sequence = |entry: &Entry| {
            if let Place::Stream(sequence) = entry.place {
                Some(sequence)
            } else {
                None
            }
        };
        self.entries(key).iter().filter_map(sequence).collect()
    }

    pub(super) fn accepted(&mut self, event: &Event, offset: u64) {
        for Once { key, ttl } in event.once.iter().copied().chain([Once {
            key: event.key(),
            ttl: event.ttl,
        }]) {
            self.journaled.insert(
                key,
                Entry {
                    key,
                    received: event.received,
                    ttl,
                    place: Place::Journal(offset),
                },
            );
        }
    }

    /// Notes a message in the stream, or a forgotten ID.
    pub fn settle(&mut self, entry: Entry) {
        if self
            .journaled
            .get(&entry.key)
            .is_some_and(|waiting| waiting.received == entry.received)
        {
            self.journaled.remove(&entry.key);
        }
        let entries = self
            .settled
            .entry(entry.key)
            .or_insert_with(|| Vec::with_capacity(1));
        if !entries.contains(&entry) {
            entries.drain(..entries.len().saturating_sub(Store::MAX_PER_KEY));
            entries.push(entry);
        }
    }

    /// Notes a nonce that no event carries. Only this node knows of it, and only for as long as its index lasts.
    pub fn use_up(&mut self, once: Once, time: Micros) {
        if !self.is_used(once.key, time) {
            self.settle(Entry {
                key: once.key,
                received: time,
                ttl: once.ttl,
                place: Place::Stream(0),
            });
        }
    }

    pub fn forget(&mut self, key: Key, time: Micros, ttl: u32) {
        let entries = self.entries(key);
        // It must outlast what it voids, which may date from a longer TTL.
        let ttl = entries.iter().map(|entry| entry.ttl).fold(ttl, u32::max);
        let note = Entry {
            key,
            received: time,
            ttl,
            place: Place::Forgotten,
        };
        self.notes.insert(key, note);
        if !entries
            .iter()
            .any(|entry| entry.place == Place::Forgotten && entry.received >= time)
        {
            self.settle(note);
            self.save();
        }
    }

    pub fn size(&self) -> usize {
        self.journaled.len() + self.settled.len() + self.store.as_ref().map_or(0, Store::size)
    }

    /// The relay must not publish while this is false: it could not tell what it has published.
    pub fn is_sound(&self) -> bool {
        self.store.as_ref().is_some_and(Store::is_sound)
    }

    pub fn save_if_large(&mut self) {
        if self.journaled.len() + self.settled.len() >= MAX_RECENT {
            self.save();
        }
    }

    fn save(&mut self) {
        let entries = self
            .journaled
            .drain()
            .map(|(_, entry)| entry)
            .chain(self.settled.drain().flat_map(|(_, entries)| entries));
        let entries: Vec<Entry> = entries.collect();
        self.store
            .iter_mut()
            .for_each(|store| store.save(entries.as_slice(), &self.progress));
    }

    /// Saves, drops what expired before `horizon`, and replaces a store that has failed.
    pub(super) fn tidy(&mut self, horizon: Micros) {
        self.save();
        self.notes.retain(|_, note| note.expires() >= horizon);
        self.store.iter_mut().for_each(|store| store.sweep(horizon));
        if self.is_sound() {
            return self.fault_log.clear("the index works again");
        }
        let cause = self.store.as_ref().and_then(Store::failure);
        let cause = self
            .reset()
            .err()
            .map(|error| format!("{error:#}"))
            .or(cause);
        self.fault_log.raise(
            "the index failed and is being rebuilt",
            &cause.unwrap_or_default(),
        );
    }

    pub(super) fn reset(&mut self) -> anyhow::Result<()> {
        self.generation += 1;
        self.progress = Progress {
            indexed: self.progress.indexed,
            ..Progress::default()
        };
        self.journaled.clear();
        self.settled = self
            .notes
            .iter()
            .map(|(key, note)| (*key, vec![*note]))
            .collect();
        self.store.take().into_iter().for_each(Store::close);
        self.store = Some(Store::create(&self.dir)?);
        Ok(())
    }

    pub(super) fn close(&mut self) {
        self.save();
        self.store.take().into_iter().for_each(Store::close);
    }
}
