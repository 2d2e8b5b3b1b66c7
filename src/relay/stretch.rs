//! One stretch of the journal, and whether the relay may pass it.
//!
//! An event that cannot go for a reason of its own is parked. If the reason is general, or parking
//! has no room, the relay stays where it is and reads the stretch again, which keeps the order.

use std::time::Instant;

use super::action::Action;
use super::batch::{Batch, Capacity, Hindrance, Leftover};
use super::retrier::defer;
use crate::dedupe::{Lease, Rebuilding};
use crate::journal::{self, Position};
use crate::parked::{ParkError, Parked};

pub enum End {
    Passed(Position),
    Refused { why: String },
}

pub struct Stretch {
    pub batch: Batch,
    end: End,
    /// The leftovers that the driver is parking.
    being_parked: Vec<Leftover>,
}

impl Stretch {
    pub fn new(
        read: journal::Batch,
        capacity: Capacity,
        lease: &Lease,
        parked: &Parked,
    ) -> Result<Self, Rebuilding> {
        let mut batch = Batch::default();
        for record in read.records {
            batch.add(record.event, capacity);
        }
        batch.drop_published(lease)?;
        batch.drop_if(|arrival| parked.is_waiting(arrival));
        batch.leave_large_bodies();
        Ok(Self {
            batch,
            end: End::Passed(read.next),
            being_parked: Vec::new(),
        })
    }

    /// Once the batch is empty: what is to be parked, if anything.
    pub fn park(&mut self) -> Option<Action> {
        for leftover in self.batch.take_leftovers() {
            match leftover.hindrance {
                Hindrance::General(why) => self.stay(why),
                Hindrance::LargeBody | Hindrance::Own(_) => self.being_parked.push(leftover),
            }
        }
        let events: Vec<_> = self
            .being_parked
            .iter()
            .map(|one| one.event.clone())
            .collect();
        (!events.is_empty()).then_some(Action::Park(events))
    }

    pub fn on_parked(
        &mut self,
        result: Result<(), ParkError>,
        capacity: Capacity,
        parked: &Parked,
        now: Instant,
    ) {
        for Leftover {
            event,
            arrival,
            hindrance,
        } in std::mem::take(&mut self.being_parked)
        {
            match (&result, hindrance) {
                (Ok(()), Hindrance::LargeBody) => parked.schedule(&arrival),
                (Ok(()), Hindrance::Own(why) | Hindrance::General(why)) => {
                    defer(parked, &event, &why, now)
                }
                // Its body is stored from here, since publishing is what frees a full disk.
                (Err(_), Hindrance::LargeBody) => self.batch.add(event, capacity),
                (Err(error), Hindrance::Own(why) | Hindrance::General(why)) => {
                    self.stay(format!("{why}; and {error}"))
                }
            }
        }
    }

    fn stay(&mut self, why: String) {
        if let End::Passed(_) = self.end {
            self.end = End::Refused { why };
        }
    }

    pub fn end(self) -> End {
        self.end
    }
}
