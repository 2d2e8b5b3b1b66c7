//! This node's recent past, for the console: outcomes by the minute, and the last refusals.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::IpAddr;

use parking_lot::Mutex;
use serde::Serialize;

use crate::event::{SECOND, now, rfc3339};
use crate::outcome::Code;

const MINUTES: i64 = 60;
/// For each source, so that a flood on one cannot push out the refusal that matters on another.
const REFUSALS_KEPT: usize = 50;

type Counts = BTreeMap<&'static str, u64>;

#[derive(Clone, Serialize)]
pub struct RefusalRecord {
    pub time: String,
    pub source: String,
    pub status: u16,
    pub code: &'static str,
    pub detail: String,
    pub client: IpAddr,
}

#[derive(Default)]
struct Past {
    totals: Counts,
    minutes: VecDeque<(i64, Counts)>,
    refusals: VecDeque<RefusalRecord>,
}

#[derive(Default)]
pub struct Activity(Mutex<HashMap<String, Past>>);

fn this_minute() -> i64 {
    now() / (60 * SECOND)
}

impl Activity {
    fn update(&self, source: &str, change: impl FnOnce(&mut Past)) {
        let mut all = self.0.lock();
        match all.get_mut(source) {
            Some(past) => change(past),
            None => change(all.entry(source.into()).or_default()),
        }
    }

    pub(super) fn count(&self, source: &str, outcome: &'static str) {
        let minute = this_minute();
        self.update(source, |past| {
            if past.minutes.front().is_none_or(|(last, _)| *last < minute) {
                past.minutes.push_front((minute, Counts::new()));
                past.minutes.truncate(MINUTES as usize);
            }
            for counts in past
                .minutes
                .front_mut()
                .map(|(_, counts)| counts)
                .into_iter()
                .chain([&mut past.totals])
            {
                *counts.entry(outcome).or_default() += 1;
            }
        });
    }

    pub(super) fn refused(&self, source: &str, code: Code, detail: &str, client: IpAddr) {
        let (status, code) = (code.status(), code.name());
        let record = RefusalRecord {
            time: rfc3339(now()),
            source: source.into(),
            status,
            code,
            detail: detail.into(),
            client,
        };
        self.update(source, |past| {
            past.refusals.push_front(record);
            past.refusals.truncate(REFUSALS_KEPT);
        });
    }

    /// The counts since start, and those of each of the last 60 minutes, oldest first.
    pub fn counts(&self, source: &str) -> (Counts, Vec<Counts>) {
        let all = self.0.lock();
        let (past, last): (Option<&Past>, i64) = (all.get(source), this_minute());
        let of = |minute: i64| {
            Some(
                past?
                    .minutes
                    .iter()
                    .find(|(own, _)| *own == minute)?
                    .1
                    .clone(),
            )
        };
        let minutes: Vec<Counts> = (last - MINUTES + 1..=last)
            .map(|minute| of(minute).unwrap_or_default())
            .collect();
        (
            past.map(|past| past.totals.clone()).unwrap_or_default(),
            minutes,
        )
    }

    /// Newest first.
    pub fn refusals(&self, source: Option<&str>, limit: usize) -> Vec<RefusalRecord> {
        let all = self.0.lock();
        let wanted = all
            .iter()
            .filter(|(name, _)| source.is_none_or(|source| source == *name));
        let mut records: Vec<&RefusalRecord> =
            wanted.flat_map(|(_, past)| &past.refusals).collect();
        records.sort_unstable_by(|a, b| b.time.cmp(&a.time));
        records.into_iter().take(limit).cloned().collect()
    }
}
