//! A short simulation, and proof that it can fail.

use std::ops::RangeInclusive;

use crate::checker::{Exception, Kind};
use crate::faults::Fault;
use crate::report::Report;
use crate::scenario::{Bug, Scenario};
use crate::world;

/// Enough for every kind of fault, and few enough for an unoptimised build.
const SEEDS: RangeInclusive<u64> = 1..=16;

#[test]
fn the_promises_hold_through_every_kind_of_fault() {
    let mut total = Report::default();
    for seed in SEEDS {
        let report = world::run(Scenario::new(seed));
        assert!(
            report.violations.is_empty(),
            "scripts/simulate --replay {seed}\n{report}"
        );
        total.add(report);
    }
    assert_eq!(total.faults.keys().copied().collect::<Vec<_>>(), Fault::ALL);
}

#[test]
fn a_seed_replays_exactly() {
    let [first, again, other] = [3, 3, 4].map(|seed| world::run(Scenario::new(seed)));
    assert_eq!(first, again);
    assert_ne!(first.fingerprint, other.fingerprint);
}

#[test]
fn the_guarantees_name_every_exception() {
    let guarantees = include_str!("../../docs/guarantees.md");
    for exception in [
        Exception::Damaged,
        Exception::SetAside,
        Exception::LostAfterKeep,
        Exception::GoneFromTheStream,
        Exception::SlowPublish,
        Exception::RaceAfterTtl,
        Exception::WrongClock,
    ] {
        let title = exception.title();
        assert!(guarantees.contains(&format!("**{title}")), "{title}");
    }
}

/// What the first run that fails with this bug finds.
fn first_violation(bug: Bug) -> Option<Kind> {
    SEEDS.into_iter().find_map(|seed| {
        let bug = Some(bug);
        let report = world::run(Scenario {
            bug,
            ..Scenario::new(seed)
        });
        report.violations.first().map(|violation| violation.kind)
    })
}

#[test]
fn it_catches_a_reply_before_the_fsync() {
    assert_eq!(first_violation(Bug::ReplyBeforeFsync), Some(Kind::Unsynced));
}

#[test]
fn it_catches_an_id_that_is_indexed_before_its_event_is_synced() {
    assert_eq!(first_violation(Bug::IndexBeforeFsync), Some(Kind::Unsynced));
}

#[test]
fn it_catches_a_skipped_follower() {
    assert_eq!(first_violation(Bug::SkippedFollower), Some(Kind::Doubled));
}

#[test]
fn it_catches_an_unnoticed_shortened_stream() {
    assert_eq!(first_violation(Bug::UnnoticedShortening), Some(Kind::Lost));
}
