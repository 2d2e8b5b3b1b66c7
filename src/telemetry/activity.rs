//! This node's recent past, for the console: outcomes by the minute, and the last refusals.
//!
//! The memory is bounded. Each source keeps a fixed number of minutes and of refusals, and among
//! many thousands of sources, fewer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::IpAddr;

use parking_lot::Mutex;

use crate::event::{Micros, SECOND, now};

const MINUTES_KEPT: Minute = 60;
/// For each source, so that a flood on one cannot push out the refusal that matters on another.
const REFUSALS_KEPT: usize = 50;
/// What the sources that have had a request share equally.
const ALL_REFUSALS: usize = 20_000;
const ALL_TALLIES: usize = 500_000;
/// Enough for the outcomes of the last minute or two.
const MIN_TALLIES: usize = 8;

/// Requests by the label of their outcome.
type Counts = BTreeMap<&'static str, u64>;
/// Minutes since the Unix epoch.
type Minute = i64;

#[derive(Clone)]
pub struct RefusalRecord {
    pub time: Micros,
    pub source: String,
    pub status: u16,
    pub code: &'static str,
    pub detail: String,
    pub client: IpAddr,
    /// The number under which the request was kept.
    pub kept: Option<u64>,
}

pub struct SourceCounts {
    /// Since the daemon started.
    pub totals: Counts,
    /// Each of the last 60 minutes, oldest first.
    pub minutes: Vec<Counts>,
}

#[derive(Default)]
pub struct Activity {
    /// By source. Unknown routes have the empty name.
    sources: Mutex<HashMap<String, History>>,
    /// Of every request, so that nobody has to add up 50,000 sources.
    total: Mutex<History>,
}

impl Activity {
    pub fn counts(&self, source: &str) -> SourceCounts {
        let minute = this_minute();
        match self.sources.lock().get(source) {
            Some(history) => history.counts(minute),
            None => History::default().counts(minute),
        }
    }

    pub fn total(&self) -> SourceCounts {
        self.total.lock().counts(this_minute())
    }

    /// The refusals of one source or of all, newest first.
    pub fn refusals(&self, source: Option<&str>, limit: usize) -> Vec<RefusalRecord> {
        let sources = self.sources.lock();
        let mut records = Vec::new();
        for (name, history) in sources.iter() {
            if source.is_none_or(|source| source == name) {
                records.extend(&history.refusals);
            }
        }
        // Requests wait for the lock, so only the newest are sorted.
        if limit < records.len() {
            records.select_nth_unstable_by_key(limit, |record| Reverse(record.time));
            records.truncate(limit);
        }
        records.sort_unstable_by_key(|record| Reverse(record.time));
        records.into_iter().cloned().collect()
    }

    pub(super) fn count(&self, source: &str, outcome: &'static str) {
        let minute = this_minute();
        self.total.lock().count(minute, outcome, ALL_TALLIES);
        self.update(source, |history, sources| {
            history.count(minute, outcome, (ALL_TALLIES / sources).max(MIN_TALLIES));
        });
    }

    pub(super) fn add_refusal(&self, record: RefusalRecord) {
        self.update(&record.source.clone(), |history, sources| {
            let room = (ALL_REFUSALS / sources).clamp(1, REFUSALS_KEPT);
            push_within(&mut history.refusals, record, room);
        });
    }

    /// For a kept request that has been admitted, and so is no refusal any more.
    pub fn remove_refusal(&self, source: &str, number: u64) {
        self.update(source, |history, _| {
            history
                .refusals
                .retain(|record| record.kept != Some(number));
        });
    }

    /// For a source that has been deleted.
    pub fn forget(&self, source: &str) {
        self.sources.lock().remove(source);
    }

    /// `change` also gets about how many sources have a history, which is at least 1.
    fn update(&self, source: &str, change: impl FnOnce(&mut History, usize)) {
        let mut sources = self.sources.lock();
        let count = sources.len().max(1);
        // `entry` alone would allocate the name for every request.
        match sources.get_mut(source) {
            Some(history) => change(history, count),
            None => change(sources.entry(source.into()).or_default(), count),
        }
    }
}

/// Adds `item` at the front, and holds no memory for more than `room` items.
fn push_within<T>(queue: &mut VecDeque<T>, item: T, room: usize) {
    queue.truncate(room - 1);
    queue.shrink_to(room);
    queue.reserve_exact(1);
    queue.push_front(item);
}

fn this_minute() -> Minute {
    now() / (60 * SECOND)
}

/// One source's past. Both queues have the newest first.
#[derive(Default)]
struct History {
    totals: Vec<(&'static str, u64)>,
    tallies: VecDeque<Tally>,
    refusals: VecDeque<RefusalRecord>,
}

/// The requests of one minute that had one outcome.
struct Tally {
    minute: Minute,
    outcome: &'static str,
    count: u64,
}

impl History {
    /// If the clock has stepped back, the request counts for the newest minute.
    fn count(&mut self, minute: Minute, outcome: &'static str, room: usize) {
        match self.totals.iter_mut().find(|(own, _)| *own == outcome) {
            Some((_, total)) => *total += 1,
            None => self.totals.push((outcome, 1)),
        }

        let minute = self
            .tallies
            .front()
            .map_or(minute, |own| own.minute.max(minute));
        let mut of_minute = self
            .tallies
            .iter_mut()
            .take_while(|own| own.minute == minute);
        if let Some(tally) = of_minute.find(|own| own.outcome == outcome) {
            tally.count += 1;
            return;
        }
        self.tallies
            .retain(|own| own.minute > minute - MINUTES_KEPT);
        let count = 1;
        push_within(
            &mut self.tallies,
            Tally {
                minute,
                outcome,
                count,
            },
            room,
        );
    }

    fn counts(&self, last: Minute) -> SourceCounts {
        let minutes = (last - MINUTES_KEPT + 1..=last).map(|minute| {
            let tallies = self.tallies.iter().filter(|own| own.minute == minute);
            tallies.map(|own| (own.outcome, own.count)).collect()
        });
        SourceCounts {
            totals: self.totals.iter().copied().collect(),
            minutes: minutes.collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The counts as of `last`, after one accepted request in each of `minutes`.
    fn counts(minutes: &[Minute], last: Minute) -> SourceCounts {
        let mut history = History::default();
        for &minute in minutes {
            history.count(minute, "accepted", ALL_TALLIES);
        }
        history.counts(last)
    }

    fn accepted_by_minute(counts: &SourceCounts) -> Vec<u64> {
        let accepted = |minute: &Counts| minute.get("accepted").copied().unwrap_or(0);
        counts.minutes.iter().map(accepted).collect()
    }

    #[test]
    fn sixty_minutes_are_listed_oldest_first_and_older_ones_stay_in_the_totals() {
        let counts = counts(&[40, 41, 98, 100, 100], 100);
        let by_minute = accepted_by_minute(&counts);
        assert_eq!(by_minute.len(), 60);
        assert_eq!(by_minute[..2], [1, 0]);
        assert_eq!(by_minute[57..], [1, 0, 2]);
        assert_eq!(counts.totals["accepted"], 5);
    }

    #[test]
    fn after_the_clock_steps_back_a_request_counts_for_the_newest_minute() {
        assert_eq!(accepted_by_minute(&counts(&[100, 99], 100))[58..], [0, 2]);
    }

    fn record(source: &str) -> RefusalRecord {
        RefusalRecord {
            time: 0,
            source: source.into(),
            status: 401,
            code: "signature_missing",
            detail: String::new(),
            client: [192, 0, 2, 1].into(),
            kept: None,
        }
    }

    #[test]
    fn many_sources_share_the_room_and_each_keeps_its_last_refusal() {
        let activity = Activity::default();
        for _ in 0..5 {
            for source in 0..2 * ALL_REFUSALS {
                activity.add_refusal(record(&source.to_string()));
            }
        }
        assert_eq!(activity.refusals(None, usize::MAX).len(), 2 * ALL_REFUSALS);
        assert_eq!(activity.refusals(Some("7"), 10).len(), 1);
    }

    #[test]
    fn a_flood_on_one_source_pushes_out_no_refusal_of_another() {
        let activity = Activity::default();
        activity.add_refusal(record("quiet"));
        for _ in 0..200 {
            activity.add_refusal(record("flooded"));
        }
        assert_eq!(activity.refusals(Some("quiet"), 1000).len(), 1);
        assert_eq!(activity.refusals(None, 1000).len(), REFUSALS_KEPT + 1);
        assert_eq!(activity.refusals(None, 10).len(), 10);
    }
}
