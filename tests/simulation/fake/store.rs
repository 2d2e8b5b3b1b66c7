//! The index's store. Like sled, it keeps the last changes in the process's own memory.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::Arc;

use fastrand::Rng;
use hookweir::dedupe::{self, Change, StoreError};
use parking_lot::{Mutex, MutexGuard};

use super::power::Power;

const MAX_UNFLUSHED: usize = 6;

#[derive(Clone, Default)]
struct Content {
    blocks: BTreeMap<u32, Vec<u8>>,
    checkpoint: Option<Vec<u8>>,
}

impl Content {
    fn apply(&mut self, change: &Change) {
        for block in &change.added {
            self.blocks.insert(block.number, block.bytes.clone());
        }
        for number in &change.removed {
            self.blocks.remove(number);
        }
        self.checkpoint = Some(change.checkpoint.clone());
    }
}

#[derive(Default)]
struct State {
    visible: Content,
    durable: Content,
    unflushed: VecDeque<Change>,
    /// Every operation fails until the store is cleared.
    is_broken: bool,
    was_cleared: bool,
}

impl State {
    fn flush_all_but(&mut self, count: usize) {
        while self.unflushed.len() > count {
            let change = self.unflushed.pop_front().unwrap();
            self.durable.apply(&change);
        }
    }
}

/// Its clones share their state.
#[derive(Clone)]
pub struct Store {
    state: Arc<Mutex<State>>,
    /// Each one since the last flush, oldest first.
    bookmarks: Arc<Mutex<Vec<Vec<u8>>>>,
    power: Power,
}

impl Store {
    pub fn new(power: Power) -> Self {
        Self {
            state: Arc::default(),
            bookmarks: Arc::default(),
            power,
        }
    }

    /// Loses some of the last changes.
    pub fn crash(&self, rng: &mut Rng) {
        let mut state = self.state.lock();
        state.flush_all_but(rng.usize(..=MAX_UNFLUSHED));
        state.unflushed.clear();
        state.visible = state.durable.clone();
        let mut bookmarks = self.bookmarks.lock();
        *bookmarks = Vec::from_iter(rng.choice(bookmarks.iter()).cloned());
    }

    /// Somebody deletes its folder.
    pub fn delete(&self) {
        *self.state.lock() = State {
            was_cleared: true,
            ..State::default()
        };
    }

    pub fn delete_bookmark(&self) {
        self.bookmarks.lock().clear();
    }

    /// Whether the next few operations will work.
    pub fn can_save(&self) -> bool {
        !self.state.lock().is_broken && !self.power.is_doomed()
    }

    pub fn break_down(&self) {
        self.state.lock().is_broken = true;
    }

    /// Whether it is broken, or was cleared since this was last asked.
    pub fn has_lost_entries(&self) -> bool {
        let mut state = self.state.lock();
        std::mem::take(&mut state.was_cleared) || state.is_broken
    }

    fn operate(&self) -> io::Result<MutexGuard<'_, State>> {
        self.power.operate()?;
        if self.state.lock().is_broken {
            return Err(io::Error::other("input/output error"));
        }
        Ok(self.state.lock())
    }
}

impl dedupe::Store for Store {
    fn load(&mut self, visit: &mut dyn FnMut(u32, &[u8])) -> Result<Option<Vec<u8>>, StoreError> {
        let state = self.operate()?;
        for (number, bytes) in &state.visible.blocks {
            visit(*number, bytes);
        }
        Ok(state.visible.checkpoint.clone())
    }

    fn clear(&mut self) -> Result<(), StoreError> {
        self.power.operate()?;
        self.delete();
        Ok(())
    }

    fn block(&self, number: u32) -> Result<Vec<u8>, StoreError> {
        let block = self.operate()?.visible.blocks.get(&number).cloned();
        block.ok_or(StoreError::MissingBlock)
    }

    fn apply(&mut self, change: Change) -> Result<(), StoreError> {
        let mut state = self.operate()?;
        state.visible.apply(&change);
        state.unflushed.push_back(change);
        state.flush_all_but(MAX_UNFLUSHED);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), StoreError> {
        self.power.operate()?;
        let newest = self.bookmark();
        *self.bookmarks.lock() = Vec::from_iter(newest);
        self.operate()?.flush_all_but(0);
        Ok(())
    }

    fn shrink(&mut self, _live_bytes: u64) -> Result<(), StoreError> {
        Ok(())
    }

    fn close(&mut self) {
        let _ = self.flush();
    }

    fn bookmark(&self) -> Option<Vec<u8>> {
        self.bookmarks.lock().last().cloned()
    }

    fn set_bookmark(&mut self, bytes: &[u8]) {
        if self.power.operate().is_ok() {
            self.bookmarks.lock().push(bytes.into());
        }
    }
}
