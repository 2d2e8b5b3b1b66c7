//! When an expired entry may be dropped.
//!
//! An entry is needed while something may yet be compared with it: a request that is still to come,
//! or a record that the journal keeps and may publish again. [`SteadyClock`] bounds the first, and
//! [`Floors`] the second.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::clock::Now;
use crate::event::{Micros, SECOND};

/// A wall clock that has jumped ahead is believed once it has stayed there for this long.
const BELIEVE_AFTER: Duration = Duration::from_secs(3600);
const FLOOR_SPAN: u64 = 60 * SECOND.unsigned_abs();
const MAX_FLOORS: usize = 64;

/// The wall clock without its jumps ahead, so that a moment's wrong time erases no ID.
#[derive(Default)]
pub struct SteadyClock {
    time: Option<Micros>,
    read_at: Option<Instant>,
    lead: Option<Lead>,
}

/// The wall clock has been ahead of the steady one by at least this much.
struct Lead {
    least: Micros,
    since: Instant,
}

impl SteadyClock {
    /// Goes on from a saved time. The time for which the daemon was stopped counts as a jump.
    pub fn resume(time: Option<Micros>) -> Self {
        Self {
            time,
            ..Self::default()
        }
    }

    pub fn time(&self) -> Option<Micros> {
        self.time
    }

    pub fn advance(&mut self, now: Now) -> Micros {
        let read_at = self.read_at.replace(now.instant).unwrap_or(now.instant);
        let passed = now.instant.duration_since(read_at).as_micros() as Micros;
        let counted = self
            .time
            .map_or(now.wall, |time| time.saturating_add(passed));
        let mut time = counted.min(now.wall);

        let ahead = now.wall.saturating_sub(time);
        let lead = self.lead.get_or_insert(Lead {
            least: ahead,
            since: now.instant,
        });
        lead.least = lead.least.min(ahead);
        if lead.least == 0 || now.instant.duration_since(lead.since) >= BELIEVE_AFTER {
            time += lead.least;
            self.lead = None;
        }
        self.time = Some(time);
        time
    }
}

/// For each stretch of the journal, the earliest time at which one of its events was received.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Floors(Vec<Floor>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Floor {
    /// The offset of the stretch's last record.
    last: u64,
    received: Micros,
}

impl Floors {
    /// For a journal of whose records up to `end` nothing is known.
    pub fn unknown_before(end: u64) -> Self {
        let floor = end.checked_sub(1).map(|last| Floor {
            last,
            received: Micros::MIN,
        });
        Self(floor.into_iter().collect())
    }

    pub fn add_record(&mut self, offset: u64, received: Micros) {
        let is_full = self.0.len() >= MAX_FLOORS;
        match self.0.last_mut() {
            Some(floor) if is_full || floor.received.abs_diff(received) < FLOOR_SPAN => {
                floor.last = offset;
                floor.received = floor.received.min(received);
            }
            _ => self.0.push(Floor {
                last: offset,
                received,
            }),
        }
    }

    /// Notes that the journal now starts at the offset `start`.
    pub fn drop_before(&mut self, start: u64) {
        self.0.retain(|floor| floor.last >= start);
    }

    /// No kept record was received before this.
    pub fn earliest(&self) -> Option<Micros> {
        self.0.iter().map(|floor| floor.received).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 86_400;

    /// The steady time after each reading of (seconds passed, the wall clock's second).
    fn steady(saved: Option<i64>, readings: &[(u64, i64)]) -> Vec<i64> {
        let start = Instant::now();
        let mut clock = SteadyClock::resume(saved.map(|second| second * SECOND));
        let advance = |&(passed, wall): &(u64, i64)| {
            let now = Now {
                wall: wall * SECOND,
                instant: start + Duration::from_secs(passed),
            };
            clock.advance(now) / SECOND
        };
        readings.iter().map(advance).collect()
    }

    #[test]
    fn a_short_jump_ahead_is_passed_over() {
        let times = steady(None, &[(0, 100), (1, 30 * DAY), (2, 102)]);
        assert_eq!(times, [100, 101, 102]);
    }

    #[test]
    fn a_jump_back_is_followed_at_once() {
        assert_eq!(steady(None, &[(0, 100), (1, 50)]), [100, 50]);
    }

    #[test]
    fn only_the_lead_that_has_lasted_for_an_hour_is_believed() {
        let readings = [(0, DAY), (3599, DAY + 3599), (3600, 30 * DAY)];
        assert_eq!(steady(Some(100), &readings), [100, 3699, DAY + 3600]);
    }

    #[test]
    fn the_earliest_time_rises_as_the_journal_is_freed() {
        let mut floors = Floors::default();
        for (offset, second) in [(16, 100), (200, 99), (400, 500)] {
            floors.add_record(offset, second * SECOND);
        }
        let earliest = [200, 201, 401].map(|start| {
            floors.drop_before(start);
            floors.earliest()
        });
        assert_eq!(earliest, [Some(99 * SECOND), Some(500 * SECOND), None]);
    }

    #[test]
    fn a_long_backlog_takes_bounded_room_and_no_record_is_overlooked() {
        let mut floors = Floors::default();
        for hour in 0..1000 {
            floors.add_record(hour, hour.cast_signed() * 3600 * SECOND);
        }
        assert_eq!(floors.0.len(), MAX_FLOORS);
        floors.drop_before(999);
        assert!(
            floors
                .earliest()
                .is_some_and(|time| time <= 999 * 3600 * SECOND)
        );
    }
}
