//! Pages of a stream, newest first. JetStream reads only forwards, so each page is a window found by counting.

use async_nats::jetstream::consumer::DeliverPolicy;

use super::cursor::{Cursor, at_sequence};
use super::{Link, Stored};
use crate::event::{Micros, parse_rfc3339};

/// One page reads no more than about this many messages. It then ends short, with a place to go on from.
const MAX_SCANNED: usize = 20_000;
const MAX_PROBES: usize = 24;

#[derive(Clone, Copy, Default)]
pub struct Window {
    /// Only sequences below this one.
    pub before: Option<u64>,
    /// Bounds on `ce-time`: from `since`, and before `until`.
    pub since: Option<Micros>,
    pub until: Option<Micros>,
    pub limit: usize,
}

impl Window {
    pub fn holds(&self, message: &Stored) -> bool {
        let time = received(message);
        self.before.is_none_or(|before| message.sequence < before)
            && self
                .since
                .is_none_or(|since| time.is_some_and(|time| time >= since))
            && self
                .until
                .is_none_or(|until| time.is_some_and(|time| time < until))
    }
}

fn received(message: &Stored) -> Option<Micros> {
    parse_rfc3339(message.header("ce-time")?)
}

/// Messages without their bodies.
#[derive(Default)]
pub struct Page {
    pub messages: Vec<Stored>,
    /// The `before` of the next page, if there may be one.
    pub next: Option<u64>,
}

impl Page {
    /// Sorts, and cuts to what is complete: nothing below `next`, and no more than `limit`.
    pub fn new(mut messages: Vec<Stored>, mut next: Option<u64>, limit: usize) -> Self {
        messages.retain(|message| Some(message.sequence) >= next);
        messages.sort_unstable_by_key(|message| std::cmp::Reverse(message.sequence));
        messages.dedup_by_key(|message| message.sequence);
        if messages.len() > limit {
            messages.truncate(limit);
            next = messages.last().map(|message| message.sequence);
        }
        Self { messages, next }
    }
}

struct Search<'a> {
    link: &'a Link,
    stream: &'a str,
    /// The lowest sequence that may be wanted, and the one after the stream's last.
    floor: u64,
    end: u64,
}

impl Link {
    /// The first sequence stored at or after `time`, or else `end`, which lay past the last when it was looked up.
    pub async fn first_stored_from(
        &self,
        stream: &str,
        time: Micros,
        end: u64,
    ) -> anyhow::Result<u64> {
        let start_time = time::OffsetDateTime::from_unix_timestamp_nanos(
            i128::from(time.clamp(1, i64::MAX / 1000)) * 1000,
        )?;
        let cursor = Cursor::open(
            self,
            stream,
            "",
            DeliverPolicy::ByStartTime { start_time },
            true,
        )
        .await?;
        Ok(if cursor.pending == 0 {
            end
        } else {
            cursor.next
        })
    }

    /// The newest messages on any of the subject `filters` that lie in `window` and pass `wanted`.
    pub async fn page(
        &self,
        stream: &str,
        filters: &[String],
        window: Window,
        wanted: &dyn Fn(&Stored) -> bool,
    ) -> anyhow::Result<Page> {
        let Some(info) = self.stream_info(stream).await? else {
            return Ok(Page::default());
        };
        let mut search = Search {
            link: self,
            stream,
            floor: info.state.first_sequence.max(1),
            end: info.state.last_sequence.saturating_add(1),
        };
        let mut top = window
            .before
            .map_or(search.end, |before| before.min(search.end));
        if let Some(until) = window.until {
            top = top.min(search.first_received_from(until, true).await?);
        }
        if let Some(since) = window.since {
            search.floor = search.first_received_from(since, false).await?;
        }
        let (mut messages, mut next): (Vec<Stored>, Option<u64>) = (Vec::new(), None);
        for filter in filters {
            let (mut top, mut scanned, mut found): (u64, usize, usize) = (top, 0, 0);
            while top > search.floor && found <= window.limit && scanned < MAX_SCANNED {
                let (start, read) = search
                    .read_below(filter, top, (window.limit + 1).max(scanned / 2) as u64)
                    .await?;
                let before = messages.len();
                scanned += read.len().max(1);
                messages.extend(
                    read.into_iter()
                        .filter(|message| window.holds(message) && wanted(message)),
                );
                (top, found) = (start, found + messages.len() - before);
            }
            next = next.max((top > search.floor).then_some(top));
        }
        Ok(Page::new(messages, next, window.limit))
    }
}

impl Search<'_> {
    async fn cursor(&self, filter: &str, from: u64) -> anyhow::Result<Cursor> {
        Cursor::open(self.link, self.stream, filter, at_sequence(from), true).await
    }

    /// All messages on `filter` from some sequence up to `top`, chosen so that there are about `count`.
    /// The server's counts only steer the choice, so it does no harm that they move.
    async fn read_below(
        &self,
        filter: &str,
        top: u64,
        count: u64,
    ) -> anyhow::Result<(u64, Vec<Stored>)> {
        let above = if top < self.end {
            self.cursor(filter, top).await?.pending
        } else {
            0
        };
        let (widest, most): (u64, u64) = (top - self.floor, 4 * count + 200);
        let (mut too_narrow, mut too_wide, mut width): (u64, Option<u64>, u64) =
            (0, None, count.min(widest));
        let mut cursor = self.cursor(filter, top - width).await?;
        for _ in 0..MAX_PROBES {
            let inside = cursor.pending.saturating_sub(above);
            if inside < count && width < widest {
                too_narrow = width;
            } else if inside > most && width > most {
                too_wide = Some(width);
            } else {
                break;
            }
            let by_density = width
                .saturating_mul(2 * count)
                .checked_div(inside)
                .unwrap_or(width.saturating_mul(64));
            width = too_wide
                .map_or(by_density, |wide| too_narrow.midpoint(wide))
                .clamp(1, widest);
            cursor = self.cursor(filter, top - width).await?;
        }
        let mut read = Vec::new();
        while cursor.pending > 0 && cursor.next < top {
            let batch = cursor
                .fetch(cursor.pending.saturating_sub(above).max(8) as usize)
                .await?;
            anyhow::ensure!(
                read.len() < 10 * MAX_SCANNED,
                "the stream's counts are too far off to page through it"
            );
            if batch.is_empty() {
                break;
            }
            read.extend(batch.into_iter().filter(|message| message.sequence < top));
        }
        Ok((top - width, read))
    }

    /// The first sequence received at or after `time`. The stream knows only when a message was stored, which after
    /// an outage is much later, so the search starts there and moves outwards: `up` for an upper bound.
    async fn first_received_from(&self, time: Micros, up: bool) -> anyhow::Result<u64> {
        let start = self
            .link
            .first_stored_from(self.stream, time, self.end)
            .await?
            .max(self.floor)
            .min(self.end);
        let room = if up {
            self.end - start
        } else {
            start.saturating_sub(self.floor)
        };
        // `inside` messages beyond `start` are known to belong to the range, and the one at `outside` is not.
        let (mut inside, mut outside): (u64, Option<u64>) = (0, None);
        while inside < outside.unwrap_or(room) {
            let step = outside.map_or((2 * inside).min(room - 1), |outside| {
                inside.midpoint(outside)
            });
            let found = self
                .link
                .message_from(
                    self.stream,
                    if up { start + step } else { start - 1 - step },
                )
                .await?;
            match found
                .as_ref()
                .and_then(received)
                .is_some_and(|received| (received < time) == up)
            {
                true => inside = step + 1,
                false => outside = Some(step),
            }
        }
        Ok(if up { start + inside } else { start - inside })
    }
}
