//! The keys of parked events. Their entries do not expire, since such an event is compared with
//! them whenever it is tried, which may be weeks later.

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::event::Key;

/// How many events have each key. No other lock is taken while its own is held.
#[derive(Default)]
pub struct Pins(Mutex<HashMap<Key, u32>>);

impl Pins {
    pub fn add(&self, key: Key) {
        *self.0.lock().entry(key).or_default() += 1;
    }

    pub fn remove(&self, key: Key) {
        let mut counts = self.0.lock();
        if let Some(count @ 2..) = counts.get_mut(&key) {
            *count -= 1;
        } else {
            counts.remove(&key);
        }
    }

    pub(super) fn has(&self, key: Key) -> bool {
        self.0.lock().contains_key(&key)
    }
}
