//! A store in memory, and events, for the tests of `dedupe` and `relay`.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Arrival, Change, Dedupe, Queue, Store, StoreError};
use crate::event::{Event, SECOND};

pub const TTL: u32 = 60;

pub fn event(id: &str, second: i64) -> Event {
    Event {
        source: "shop".into(),
        id: id.into(),
        received: second * SECOND,
        ttl: TTL,
        ..Event::default()
    }
}

#[derive(Clone, Default)]
pub struct Content {
    pub blocks: BTreeMap<u32, Vec<u8>>,
    pub checkpoint: Option<Vec<u8>>,
}

/// Its clones share their content.
#[derive(Clone, Default)]
pub struct MemoryStore {
    pub content: Arc<Mutex<Content>>,
    flushed: Arc<Mutex<Content>>,
    bookmark: Arc<Mutex<Option<Vec<u8>>>>,
}

impl MemoryStore {
    pub fn open(&self) -> Arc<Dedupe> {
        Arc::new(Dedupe::open(Box::new(self.clone())).unwrap())
    }

    pub fn cut_power(&self) {
        *self.content.lock() = self.flushed.lock().clone();
    }
}

impl Store for MemoryStore {
    fn load(&mut self, visit: &mut dyn FnMut(u32, &[u8])) -> Result<Option<Vec<u8>>, StoreError> {
        let content = self.content.lock();
        for (number, bytes) in &content.blocks {
            visit(*number, bytes);
        }
        Ok(content.checkpoint.clone())
    }

    fn clear(&mut self) -> Result<(), StoreError> {
        *self.content.lock() = Content::default();
        self.flush()
    }

    fn block(&self, number: u32) -> Result<Vec<u8>, StoreError> {
        let block = self.content.lock().blocks.get(&number).cloned();
        block.ok_or(StoreError::MissingBlock)
    }

    fn apply(&mut self, change: Change) -> Result<(), StoreError> {
        let mut content = self.content.lock();
        for block in change.added {
            content.blocks.insert(block.number, block.bytes);
        }
        for number in change.removed {
            content.blocks.remove(&number);
        }
        content.checkpoint = Some(change.checkpoint);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), StoreError> {
        *self.flushed.lock() = self.content.lock().clone();
        Ok(())
    }

    fn shrink(&mut self, _live_bytes: u64) -> Result<(), StoreError> {
        Ok(())
    }

    fn close(&mut self) {}

    fn bookmark(&self) -> Option<Vec<u8>> {
        self.bookmark.lock().clone()
    }

    fn set_bookmark(&mut self, bytes: &[u8]) {
        *self.bookmark.lock() = Some(bytes.into());
    }
}

/// What the journal and the parked events answer for every record.
pub struct Everything {
    pub is_journaled: bool,
    pub is_parked: bool,
}

pub const JOURNALED: Everything = Everything {
    is_journaled: true,
    is_parked: false,
};

impl Queue for Everything {
    fn holds(&self, _offset: u64) -> bool {
        self.is_journaled
    }

    fn has_parked(&self, _arrival: &Arrival) -> bool {
        self.is_parked
    }
}
