//! The two places where an event waits for the relay.

use std::sync::Arc;

use crate::dedupe::{Arrival, Queue};
use crate::journal::Journal;
use crate::parked::Parked;

#[derive(Clone)]
pub struct Queues {
    pub journal: Arc<Journal>,
    pub parked: Arc<Parked>,
}

impl Queue for Queues {
    fn holds(&self, offset: u64) -> bool {
        self.journal.holds(offset)
    }

    fn has_parked(&self, arrival: &Arrival) -> bool {
        self.parked.is_waiting(arrival)
    }
}
