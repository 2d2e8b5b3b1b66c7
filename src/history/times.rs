//! Which parts of the stream can hold the events of a span of time.

use std::ops::Range;

use super::Window;
use crate::dedupe::{Stretch, Timeline};
use crate::event::{Micros, SECOND};
use crate::nats::cursor::Content;
use crate::nats::{NatsResult, Stream};

/// Reading this many headers is cheaper than halving the range once more.
const CLOSE_ENOUGH: u64 = 64;

/// An event is stored after it is received, unless the node's clock is ahead of the server's.
const MAX_SKEW: Micros = 300 * SECOND;

/// The parts of `all` that a search for `window` must read, in rising order. What the timeline does
/// not cover is read whole.
pub async fn parts(
    stream: &Stream,
    all: Range<u64>,
    window: Window,
    timeline: &Timeline,
) -> NatsResult<Vec<Range<u64>>> {
    if window.since.is_none() && window.until.is_none() {
        return Ok(vec![all]);
    }
    let stretches = timeline.stretches();
    let covered_from = stretches
        .first()
        .map_or(all.end, |first| first.sequences.start);
    let covered_to = stretches.last().map_or(all.end, |last| last.sequences.end);

    let mut before = all.start..covered_from;
    if let Some(since) = window.since.filter(|_| !before.is_empty()) {
        before.start = stream
            .first_stored_from(since.saturating_sub(MAX_SKEW))
            .await?
            .unwrap_or(before.end);
    }
    let mut parts = vec![before];
    for stretch in stretches {
        parts.push(narrow(stream, stretch, window).await?);
    }
    parts.push(covered_to..all.end);

    let mut joined: Vec<Range<u64>> = Vec::new();
    for part in parts {
        let part = part.start.max(all.start)..part.end.min(all.end);
        match joined.last_mut() {
            _ if part.is_empty() => {}
            Some(last) if last.end == part.start => last.end = part.end,
            _ => joined.push(part),
        }
    }
    Ok(joined)
}

/// An event that was received at some time shows, give or take the stretch's disorder, that all
/// before it are older and all after it are newer.
async fn narrow(stream: &Stream, stretch: &Stretch, window: Window) -> NatsResult<Range<u64>> {
    let since = window.since.unwrap_or(Micros::MIN);
    let until = window.until.unwrap_or(Micros::MAX);
    let mut part = stretch.sequences.clone();
    if stretch.latest < since || stretch.earliest >= until {
        return Ok(part.start..part.start);
    }
    let too_old = since.saturating_sub(stretch.disorder);
    if stretch.earliest < too_old {
        part.start = bisect(stream, part.clone(), too_old).await?.start;
    }
    let too_new = until.saturating_add(stretch.disorder);
    if stretch.latest >= too_new {
        part.end = bisect(stream, part.clone(), too_new).await?.end;
    }
    Ok(part)
}

/// Shrinks `range`. Its start moves only past an event from before `time`, and its end only to one
/// from `time` or later.
async fn bisect(stream: &Stream, mut range: Range<u64>, time: Micros) -> NatsResult<Range<u64>> {
    while range.end - range.start > CLOSE_ENOUGH {
        let found = stream
            .message_from(range.start.midpoint(range.end), Content::Headers)
            .await?;
        let Some(message) = found.filter(|found| range.contains(&found.sequence)) else {
            break;
        };
        match message.identity() {
            Some(event) if event.received < time => range.start = message.sequence + 1,
            Some(_) => range.end = message.sequence,
            None => break,
        }
    }
    Ok(range)
}
