//! When the events in each stretch of the stream were received.
//!
//! After an outage or a parking, an event is stored long after it was received, among much newer
//! ones. So a search by time cannot rely on the stream's order. This small summary says which
//! stretches it may leave out.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::event::Micros;

const MAX_STRETCHES: usize = 32;
const MIN_LENGTH: u64 = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub sequences: Range<u64>,
    pub earliest: Micros,
    pub latest: Micros,
    /// No event was received more than this long before one that stands ahead of it.
    pub disorder: Micros,
}

impl Stretch {
    fn extend(&mut self, next: &Self) {
        let across = self.latest.saturating_sub(next.earliest);
        self.sequences.end = next.sequences.end;
        self.disorder = self.disorder.max(next.disorder).max(across);
        self.earliest = self.earliest.min(next.earliest);
        self.latest = self.latest.max(next.latest);
    }
}

/// Its stretches follow each other without a gap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timeline(Vec<Stretch>);

impl Timeline {
    pub fn stretches(&self) -> &[Stretch] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Events must be added in the stream's order, with none left out. One that is known is
    /// ignored.
    pub fn add(&mut self, sequence: u64, received: Micros) {
        let start = self.0.last().map_or(sequence, |last| last.sequences.end);
        if sequence < start {
            return;
        }
        let new = Stretch {
            sequences: start..sequence.saturating_add(1),
            earliest: received,
            latest: received,
            disorder: 0,
        };
        match self.0.last_mut() {
            Some(last) if last.sequences.end - last.sequences.start < MIN_LENGTH => {
                last.extend(&new)
            }
            _ => {
                self.make_room();
                self.0.push(new);
            }
        }
    }

    /// Joins the two neighbours that are shortest together.
    fn make_room(&mut self) {
        if self.0.len() < MAX_STRETCHES {
            return;
        }
        let pairs = self.0.iter().zip(self.0.iter().skip(1)).enumerate();
        let shortest =
            pairs.min_by_key(|(_, (one, next))| next.sequences.end - one.sequences.start);
        if let Some((place, _)) = shortest {
            let next = self.0.remove(place + 1);
            if let Some(one) = self.0.get_mut(place) {
                one.extend(&next);
            }
        }
    }

    /// Notes that the stream now starts at `first`.
    pub(super) fn drop_before(&mut self, first: u64) {
        self.0.retain(|stretch| stretch.sequences.end > first);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stream_takes_bounded_room_and_each_stretch_bounds_its_events() {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut late = || {
            if rng.u32(..20_000) == 0 {
                rng.i64(..50_000) % 50_000
            } else {
                rng.i64(0..5)
            }
        };
        let times: Vec<Micros> = (0..100_000).map(|time| time - late()).collect();
        let mut timeline = Timeline::default();
        for (sequence, time) in times.iter().enumerate() {
            timeline.add(sequence as u64, *time);
        }

        assert_eq!(timeline.0.len(), MAX_STRETCHES);
        let mut next = 0;
        for stretch in timeline.stretches() {
            assert_eq!(stretch.sequences.start, next);
            next = stretch.sequences.end;
            let mut latest = Micros::MIN;
            for &time in &times[stretch.sequences.start as usize..next as usize] {
                latest = latest.max(time);
                assert!((stretch.earliest..=stretch.latest).contains(&time));
                assert!(latest - time <= stretch.disorder);
            }
        }
        assert_eq!(next, 100_000);
    }
}
