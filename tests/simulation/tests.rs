//! A short simulation, and proof that it can fail.

use clap::ValueEnum;

use crate::checker::{Exception, Kind};
use crate::faults::Fault;
use crate::report::Report;
use crate::scenario::{Bug, Scenario};
use crate::world;

/// Enough runs for every kind of fault, several times over.
const RUNS: usize = 80;
/// Busy runs take a hundred times as long as quiet ones, which an unoptimised build cannot afford.
const MAX_REQUESTS: u128 = 1000;

/// The first of the runs of `scripts/simulate` that have few requests.
fn quiet_runs() -> impl Iterator<Item = Scenario> {
    let is_quiet = |scenario: &Scenario| {
        let bursts = scenario.length.as_millis() / scenario.burst_gap.as_millis();
        bursts * scenario.max_burst as u128 <= MAX_REQUESTS
    };
    (1..).map(Scenario::new).filter(is_quiet).take(RUNS)
}

#[test]
fn the_promises_hold_through_every_kind_of_fault() {
    let mut total = Report::default();
    for scenario in quiet_runs() {
        let seed = scenario.seed;
        let report = world::run(scenario);
        assert!(
            report.violations.is_empty(),
            "scripts/simulate --replay {seed}\n{report}"
        );
        total.add(report);
    }
    let kinds: Vec<Fault> = total.faults.into_keys().collect();
    assert_eq!(kinds, Fault::value_variants());
}

#[test]
fn a_seed_replays_exactly() {
    let [first, again, other] = [0, 0, 1].map(|run| world::run(quiet_runs().nth(run).unwrap()));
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
    quiet_runs().find_map(|mut scenario| {
        scenario.bug = Some(bug);
        let report = world::run(scenario);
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

/// As [`first_violation`], in runs that have only these faults.
fn first_violation_under(faults: &[Fault], bug: Bug) -> Option<Kind> {
    quiet_runs().find_map(|scenario| {
        let report = world::run(Scenario {
            faults: faults.into(),
            bug: Some(bug),
            ..scenario
        });
        report.violations.first().map(|violation| violation.kind)
    })
}

#[test]
fn it_catches_a_lost_body_that_is_not_stored_again() {
    let found = first_violation_under(&[Fault::BucketLost], Bug::UnrestoredBodies);
    assert_eq!(found, Some(Kind::Lost));
}

#[test]
fn it_catches_purged_events_that_come_back_with_a_new_index() {
    let found = first_violation_under(&[Fault::StreamPurged, Fault::IndexDeleted], Bug::NoBookmark);
    assert_eq!(found, Some(Kind::Doubled));
}

#[test]
fn it_catches_an_event_that_holds_up_others() {
    let found = first_violation_under(&[Fault::SubjectDenied], Bug::DenialStopsAll);
    assert_eq!(found, Some(Kind::Stalled));
}
