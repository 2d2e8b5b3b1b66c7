//! When a published segment has been kept for long enough.
//!
//! NATS's ack is no fsync, so a segment stays for `journal.keep` after it is published. It goes only
//! once the stream has been seen to be whole after that time: while NATS is down, nobody knows what
//! it will come back with.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::segment::Position;

/// How far the journal has reached the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Published {
    pub position: Position,
    /// How often the position has gone back, because the stream lost messages.
    pub rewinds: u64,
    /// When the stream was last seen to have lost nothing.
    pub confirmed: Option<Instant>,
}

pub struct Retention {
    keep: Duration,
    rewinds: u64,
    /// When each segment, named by its end, was first seen to be published.
    published_at: BTreeMap<u64, Instant>,
}

impl Retention {
    pub fn new(keep: Duration) -> Self {
        Self {
            keep,
            rewinds: 0,
            published_at: BTreeMap::new(),
        }
    }

    /// The offset up to which the segments with these `ends` may be deleted.
    pub fn expired_up_to(&mut self, ends: &[u64], published: Published, now: Instant) -> u64 {
        let mut earlier = std::mem::take(&mut self.published_at);
        if published.rewinds != self.rewinds {
            // What is published again is kept anew.
            earlier.clear();
            self.rewinds = published.rewinds;
        }

        let mut expired = 0;
        for &end in ends.iter().filter(|end| **end <= published.position.offset) {
            let since = earlier.get(&end).copied().unwrap_or(now);
            self.published_at.insert(end, since);
            let survived = published
                .confirmed
                .and_then(|confirmed| confirmed.checked_duration_since(since));
            if survived.is_some_and(|survived| survived >= self.keep) {
                expired = end;
            }
        }
        expired
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEEP: Duration = Duration::from_secs(60);

    fn published(offset: u64, confirmed: Instant) -> Published {
        Published {
            position: Position { offset, serial: 0 },
            rewinds: 0,
            confirmed: Some(confirmed),
        }
    }

    #[test]
    fn only_segments_that_are_published_whole_expire() {
        let start = Instant::now();
        let mut retention = Retention::new(KEEP);
        let ends = [100, 200];
        assert_eq!(
            retention.expired_up_to(&ends, published(150, start), start),
            0
        );
        let later = start + KEEP;
        assert_eq!(
            retention.expired_up_to(&ends, published(150, later), later),
            100
        );
    }

    #[test]
    fn nothing_expires_until_the_stream_is_seen_whole_after_the_time_is_up() {
        let start = Instant::now();
        let mut retention = Retention::new(KEEP);
        let last_seen = published(100, start + KEEP / 2);
        retention.expired_up_to(&[100], published(100, start), start);
        assert_eq!(
            retention.expired_up_to(&[100], last_seen, start + 100 * KEEP),
            0
        );
    }

    #[test]
    fn a_segment_that_has_grown_or_was_published_again_is_kept_anew() {
        let start = Instant::now();
        let later = start + KEEP;
        let again = Published {
            rewinds: 1,
            ..published(100, later)
        };
        for (end, published_later) in [(150, published(150, later)), (100, again)] {
            let mut retention = Retention::new(KEEP);
            retention.expired_up_to(&[100], published(100, start), start);
            assert_eq!(retention.expired_up_to(&[end], published_later, later), 0);
        }
    }
}
