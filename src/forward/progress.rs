//! Whether a destination that has work gets any of it done, on any node.

use std::time::{Duration, Instant};

/// What a look at the consumer shows.
#[derive(Clone, Copy, Default)]
pub struct Look {
    /// Events that are not acknowledged yet.
    pub pending: u64,
    /// All events up to this sequence are.
    pub settled_up_to: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Progress {
    last: Look,
    stalled_since: Option<Instant>,
}

impl Progress {
    /// As of the last look.
    pub fn pending(&self) -> u64 {
        self.last.pending
    }

    pub fn stalled_for(&self, now: Instant) -> Duration {
        self.stalled_since
            .map_or(Duration::ZERO, |since| now.duration_since(since))
    }

    pub(super) fn looked(&mut self, look: Look, now: Instant) {
        let has_moved =
            look.pending < self.last.pending || look.settled_up_to > self.last.settled_up_to;
        self.last = look;
        if look.pending == 0 || has_moved {
            self.resumed();
        } else {
            self.stalled(now);
        }
    }

    /// Also for a consumer that cannot be looked at, since it may well have work.
    pub(super) fn stalled(&mut self, now: Instant) {
        self.stalled_since.get_or_insert(now);
    }

    /// An event was settled, or the destination is paused and owes nothing.
    pub(super) fn resumed(&mut self) {
        self.stalled_since = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds of stall after a look in each second, given as (pending, settled).
    fn stall(looks: &[(u64, u64)]) -> u64 {
        let mut now = Instant::now();
        let mut progress = Progress::default();
        for &(pending, settled_up_to) in looks {
            now += Duration::from_secs(1);
            progress.looked(
                Look {
                    pending,
                    settled_up_to,
                },
                now,
            );
        }
        progress.stalled_for(now).as_secs()
    }

    #[test]
    fn only_work_that_stays_undone_is_a_stall() {
        assert_eq!(stall(&[(0, 0), (0, 0), (0, 0)]), 0);
        assert_eq!(stall(&[(1, 0), (2, 0), (2, 0)]), 2);
        assert_eq!(stall(&[(3, 0), (3, 0), (2, 0)]), 0);
        assert_eq!(stall(&[(3, 0), (3, 0), (4, 1)]), 0);
    }
}
