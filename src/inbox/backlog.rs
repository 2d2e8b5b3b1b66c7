//! How much is still to be published.

use parking_lot::Mutex;

use super::Queues;
use crate::event::Micros;
use crate::journal::{Journal, Position};
use crate::parked::Summary;

#[derive(Default)]
pub struct Backlog {
    pub events: u64,
    pub bytes: u64,
    /// When its first event was received.
    pub oldest: Option<Micros>,
    /// The part of it that is parked.
    pub parked: Summary,
}

#[derive(Clone, Copy)]
struct FirstRecord {
    from: Position,
    received: Micros,
}

/// Remembers the first record's time, since reading a large record for each scrape would be slow.
#[derive(Default)]
pub struct BacklogMeter(Mutex<Option<FirstRecord>>);

impl BacklogMeter {
    pub fn measure(&self, queues: &Queues, published: Position) -> Backlog {
        let ahead = self.in_journal(&queues.journal, published);
        // The position was read first, so an event that is being parked may count twice, but it
        // is never left out.
        let parked = queues.parked.summary();
        Backlog {
            events: ahead.events + parked.events,
            bytes: ahead.bytes + parked.bytes,
            oldest: ahead.oldest.into_iter().chain(parked.oldest).min(),
            parked,
        }
    }

    fn in_journal(&self, journal: &Journal, published: Position) -> Backlog {
        let from = published.max(journal.start());
        let head = journal.head();
        if from.offset >= head.offset {
            return Backlog::default();
        }
        let mut first = self.0.lock();
        if first.is_none_or(|first| first.from != from) {
            *first = read_first(journal, from);
        }
        Backlog {
            events: head.serial.saturating_sub(from.serial),
            bytes: head.offset - from.offset,
            oldest: first.map(|first| first.received),
            parked: Summary::default(),
        }
    }
}

fn read_first(journal: &Journal, from: Position) -> Option<FirstRecord> {
    let batch = journal.read(from, 1).ok()?;
    let received = batch.records.first()?.event.received;
    Some(FirstRecord { from, received })
}
