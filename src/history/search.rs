//! Reading a stream backwards.
//!
//! JetStream reads only forwards. So a page is found by guessing how far back to start, asking the
//! server how many messages that would give, and correcting the guess.

use anyhow::ensure;

use super::{Page, Window};
use crate::event::Micros;
use crate::nats::cursor::{Content, Cursor, at_sequence};
use crate::nats::{Stored, Stream};

/// One page reads about this many messages at most. It then ends short, with a place to go on from.
const MAX_SCANNED: usize = 20_000;
const MAX_GUESSES: usize = 24;
/// How much wider the next guess is after one that held no message.
const WIDENING: u64 = 64;
const MIN_FETCH: u64 = 8;

/// The newest messages on any of the subject `filters` that lie in `window` and pass `wanted`.
pub async fn page(
    stream: &Stream,
    filters: &[String],
    window: Window,
    wanted: &dyn Fn(&Stored) -> bool,
) -> anyhow::Result<Page> {
    let Some(info) = stream.info().await? else {
        return Ok(Page::default());
    };
    let mut search = Search {
        stream,
        floor: info.state.first_sequence.max(1),
        end: info.state.last_sequence.saturating_add(1),
    };
    let mut top = window.before.unwrap_or(u64::MAX).min(search.end);
    if let Some(until) = window.until {
        top = top.min(search.first_received_from(until, Bound::Upper).await?);
    }
    if let Some(since) = window.since {
        search.floor = search.first_received_from(since, Bound::Lower).await?;
    }

    let is_wanted = |message: &Stored| window.holds(message) && wanted(message);
    let mut messages = Vec::new();
    let mut next = None;
    for filter in filters {
        let found = search.newest(filter, top, window.limit, &is_wanted).await?;
        messages.extend(found.messages);
        if found.start > search.floor {
            next = next.max(Some(found.start));
        }
    }
    Ok(Page::new(messages, next, window.limit))
}

struct Search<'a> {
    stream: &'a Stream,
    /// The lowest sequence that may be wanted.
    floor: u64,
    /// The sequence after the stream's last.
    end: u64,
}

/// What was found from the sequence `start` upwards.
struct Stretch {
    start: u64,
    messages: Vec<Stored>,
}

#[derive(Clone, Copy, PartialEq)]
enum Bound {
    Lower,
    Upper,
}

impl Search<'_> {
    async fn cursor(&self, filter: &str, from: u64) -> anyhow::Result<Cursor> {
        Cursor::open(self.stream, filter, at_sequence(from), Content::Headers).await
    }

    /// Reads downwards from `top` until more than `limit` messages are wanted.
    async fn newest(
        &self,
        filter: &str,
        top: u64,
        limit: usize,
        wanted: &dyn Fn(&Stored) -> bool,
    ) -> anyhow::Result<Stretch> {
        let mut found = Stretch {
            start: top,
            messages: Vec::new(),
        };
        let mut scanned = 0;
        while found.start > self.floor && found.messages.len() <= limit && scanned < MAX_SCANNED {
            let count = (limit + 1).max(scanned / 2) as u64;
            let read = self.read_below(filter, found.start, count).await?;
            scanned += read.messages.len().max(1);
            found.start = read.start;
            found
                .messages
                .extend(read.messages.into_iter().filter(wanted));
        }
        Ok(found)
    }

    /// All messages on `filter` from some sequence up to `top`, chosen so that there are about
    /// `count`. The server's counts only steer the choice, so it does no harm that they move.
    async fn read_below(&self, filter: &str, top: u64, count: u64) -> anyhow::Result<Stretch> {
        let above = if top < self.end {
            self.cursor(filter, top).await?.pending
        } else {
            0
        };
        let widest = top - self.floor;
        // Reading a few times too many is cheaper than another guess.
        let too_many = 4 * count + 200;
        let mut too_narrow = 0;
        let mut too_wide = None;
        let mut width = count.min(widest);
        let mut cursor = self.cursor(filter, top - width).await?;
        for _ in 0..MAX_GUESSES {
            let inside = cursor.pending.saturating_sub(above);
            if inside < count && width < widest {
                too_narrow = width;
            } else if inside > too_many && width > too_many {
                too_wide = Some(width);
            } else {
                break;
            }
            let guess = match too_wide {
                Some(too_wide) => too_narrow.midpoint(too_wide),
                None if inside == 0 => width.saturating_mul(WIDENING),
                None => width.saturating_mul(2 * count) / inside,
            };
            width = guess.clamp(1, widest);
            cursor = self.cursor(filter, top - width).await?;
        }

        let mut messages = Vec::new();
        while cursor.pending > 0 && cursor.next < top {
            let left = cursor.pending.saturating_sub(above).max(MIN_FETCH);
            let batch = cursor.fetch(left as usize).await?;
            ensure!(
                messages.len() < 10 * MAX_SCANNED,
                "the stream's counts are too far off to page through it"
            );
            if batch.is_empty() {
                break;
            }
            messages.extend(batch.into_iter().filter(|message| message.sequence < top));
        }
        Ok(Stretch {
            start: top - width,
            messages,
        })
    }

    /// The first sequence received at or after `time`.
    ///
    /// The stream knows only when a message was stored, which after an outage is much later. So the
    /// search starts there and moves outwards, in the direction that widens the range.
    async fn first_received_from(&self, time: Micros, bound: Bound) -> anyhow::Result<u64> {
        let stored_from = self.stream.first_stored_from(time).await?;
        let start = stored_from
            .unwrap_or(self.end)
            .max(self.floor)
            .min(self.end);
        let room = match bound {
            Bound::Upper => self.end - start,
            Bound::Lower => start.saturating_sub(self.floor),
        };
        // `inside` messages beyond `start` belong to the range, and the one at `outside` does not.
        let mut inside = 0;
        let mut outside = None;
        while inside < outside.unwrap_or(room) {
            let step = match outside {
                Some(outside) => u64::midpoint(inside, outside),
                None => (2 * inside).min(room - 1),
            };
            let sequence = match bound {
                Bound::Upper => start + step,
                Bound::Lower => start - 1 - step,
            };
            let message = self.stream.message_from(sequence).await?;
            let belongs = match (message.and_then(|message| message.received()), bound) {
                (Some(received), Bound::Upper) => received < time,
                (Some(received), Bound::Lower) => received >= time,
                (None, _) => false,
            };
            if belongs {
                inside = step + 1;
            } else {
                outside = Some(step);
            }
        }
        Ok(match bound {
            Bound::Upper => start + inside,
            Bound::Lower => start - inside,
        })
    }
}
