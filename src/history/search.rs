//! Reading a stream backwards.
//!
//! JetStream reads only forwards. So a page is found by guessing how far back to start, asking the
//! server how many messages that would give, and correcting the guess.

use std::ops::Range;

use super::{Page, Window, times};
use crate::dedupe::Timeline;
use crate::nats::cursor::{Content, Cursor, at_sequence};
use crate::nats::{NatsError, NatsResult, Stored, Stream};

/// One page reads about this many messages at most. It then ends short, with a place to go on from.
const MAX_SCANNED: usize = 20_000;
const MAX_GUESSES: usize = 24;
/// How much wider the next guess is after one that held no message.
const WIDENING: u64 = 64;
const MIN_FETCH: u64 = 8;

type Wanted<'a> = &'a (dyn Fn(&Stored) -> bool + Sync);

/// The newest messages on any of the subject `filters` that lie in `window`.
pub async fn page(stream: &Stream, filters: &[String], window: Window) -> NatsResult<Page> {
    search(stream, filters, window, &Timeline::default(), &|_| true).await
}

/// As [`page`], for the messages that pass `wanted`. `timeline` speeds up a search by time.
pub(super) async fn search(
    stream: &Stream,
    filters: &[String],
    window: Window,
    timeline: &Timeline,
    wanted: Wanted<'_>,
) -> NatsResult<Page> {
    let Some(info) = stream.info().await? else {
        return Ok(Page::default());
    };
    let end = info.state.last_sequence.saturating_add(1);
    let all = info.state.first_sequence.max(1)..window.before.unwrap_or(u64::MAX).min(end);
    let search = Search {
        stream,
        parts: times::parts(stream, all, window, timeline).await?,
        end,
    };

    let is_wanted = |message: &Stored| window.holds(message) && wanted(message);
    let mut messages = Vec::new();
    let mut next = None;
    for filter in filters {
        let found = search.newest(filter, window.limit, &is_wanted).await?;
        messages.extend(found.messages);
        next = next.max(found.next);
    }
    Ok(Page::new(messages, next, window.limit))
}

struct Search<'a> {
    stream: &'a Stream,
    /// The sequences that may be wanted, in rising order.
    parts: Vec<Range<u64>>,
    /// The sequence after the stream's last.
    end: u64,
}

/// What was found from the sequence `start` upwards.
struct Stretch {
    start: u64,
    messages: Vec<Stored>,
}

impl Search<'_> {
    async fn cursor(&self, filter: &str, from: u64) -> NatsResult<Cursor> {
        Cursor::open(self.stream, filter, at_sequence(from), Content::Headers).await
    }

    /// Reads downwards until more than `limit` messages are wanted.
    async fn newest(&self, filter: &str, limit: usize, wanted: Wanted<'_>) -> NatsResult<Page> {
        let mut found = Page::default();
        let mut scanned = 0;
        for mut part in self.parts.iter().rev().cloned() {
            while !part.is_empty() {
                if found.messages.len() > limit || scanned >= MAX_SCANNED {
                    found.next = Some(part.end);
                    return Ok(found);
                }
                let count = (limit + 1).max(scanned / 2) as u64;
                let read = self.read_end_of(filter, &part, count).await?;
                scanned += read.messages.len().max(1);
                part.end = read.start;
                found
                    .messages
                    .extend(read.messages.into_iter().filter(wanted));
            }
        }
        Ok(found)
    }

    /// All messages on `filter` from some sequence to the end of `part`, chosen so that there are
    /// about `count`. The server's counts only steer the choice, so it does no harm that they move.
    async fn read_end_of(
        &self,
        filter: &str,
        part: &Range<u64>,
        count: u64,
    ) -> NatsResult<Stretch> {
        let top = part.end;
        let above = if top < self.end {
            let cursor = self.cursor(filter, top).await?;
            let above = cursor.pending;
            cursor.close().await;
            above
        } else {
            0
        };
        let widest = top - part.start;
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
            cursor.move_to(top - width).await?;
        }

        let mut messages = Vec::new();
        while cursor.pending > 0 && cursor.next < top {
            let left = cursor.pending.saturating_sub(above).max(MIN_FETCH);
            let batch = cursor.fetch(left as usize).await?;
            if messages.len() >= 10 * MAX_SCANNED {
                return Err(NatsError::unusable(
                    "the stream's counts are too far off to page through it",
                ));
            }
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
}
