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

/// Whether a run with this bug finds a violation of this kind. A bug can cause other kinds too, and
/// which comes first is up to the seeds.
fn catches(bug: Bug, kind: Kind, mut runs: impl Iterator<Item = Scenario>) -> bool {
    runs.any(|mut scenario| {
        scenario.bug = Some(bug);
        let report = world::run(scenario);
        report.violations.iter().any(|one| one.kind == kind)
    })
}

/// The quiet runs, with only these faults.
fn runs_with(faults: &[Fault]) -> impl Iterator<Item = Scenario> {
    quiet_runs().map(|scenario| Scenario {
        faults: faults.into(),
        ..scenario
    })
}

#[test]
fn it_catches_a_reply_before_the_fsync() {
    assert!(catches(Bug::ReplyBeforeFsync, Kind::Unsynced, quiet_runs()));
}

#[test]
fn it_catches_an_id_that_is_indexed_before_its_event_is_synced() {
    assert!(catches(Bug::IndexBeforeFsync, Kind::Unsynced, quiet_runs()));
}

#[test]
fn it_catches_a_skipped_follower() {
    assert!(catches(Bug::SkippedFollower, Kind::Doubled, quiet_runs()));
}

#[test]
fn it_catches_an_unnoticed_shortened_stream() {
    assert!(catches(Bug::UnnoticedShortening, Kind::Lost, quiet_runs()));
}

#[test]
fn it_catches_a_lost_body_that_is_not_stored_again() {
    let runs = runs_with(&[Fault::BucketLost]);
    assert!(catches(Bug::UnrestoredBodies, Kind::Lost, runs));
}

#[test]
fn it_catches_purged_events_that_come_back_with_a_new_index() {
    let runs = runs_with(&[Fault::StreamPurged, Fault::IndexDeleted]);
    assert!(catches(Bug::NoBookmark, Kind::Doubled, runs));
}

#[test]
fn it_catches_an_event_that_holds_up_others() {
    let runs = runs_with(&[Fault::SubjectDenied]);
    assert!(catches(Bug::DenialStopsAll, Kind::Stalled, runs));
}
