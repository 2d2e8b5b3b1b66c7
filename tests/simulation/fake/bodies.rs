//! The bucket of large bodies.

use std::collections::BTreeSet;

use hookweir::event::Event;
use hookweir::relay::BodyOutcome;

use crate::agenda::Time;
use crate::senders::{CopyNumber, copy_number};

#[derive(Default)]
pub struct Bodies {
    pub is_full: bool,
    /// `None` until the first body, and after a deletion.
    pub created: Option<Time>,
    copies: BTreeSet<CopyNumber>,
}

impl Bodies {
    pub fn has(&self, copy: CopyNumber) -> bool {
        self.copies.contains(&copy)
    }

    pub fn put(&mut self, event: &Event, now: Time) -> BodyOutcome {
        self.created.get_or_insert(now);
        let copy = copy_number(event);
        if self.is_full && !self.has(copy) {
            let why = "the bucket is full".into();
            return BodyOutcome::Failed { why };
        }
        self.copies.insert(copy);
        BodyOutcome::Stored {
            dataref: copy.to_string(),
        }
    }

    /// False if there is no bucket.
    pub fn delete(&mut self) -> bool {
        self.copies.clear();
        self.created.take().is_some()
    }
}
