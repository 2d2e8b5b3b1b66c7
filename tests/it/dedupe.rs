//! One event is one message, for as long as its ID is remembered.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Barrier;
use std::time::Duration;

use crate::support::*;

/// The space that the files below `dir` take on disk.
fn disk_usage(dir: &Path) -> u64 {
    const BLOCK_SIZE: u64 = 512;
    let existing = files(dir)
        .into_iter()
        .filter_map(|path| path.metadata().ok());
    existing.map(|file| file.blocks() * BLOCK_SIZE).sum()
}

#[test]
fn a_repeat_is_one_message_and_a_refused_id_is_not_remembered() {
    let (nats, daemon) = both(&format!(
        "sources: {{ github: &s {{ secret: {SECRET} }}, other: {{ <<: *s, provider: github }} }}"
    ));
    assert_eq!(
        daemon.send(&github_with("wrong", "1", "push", "{}")).status,
        401
    );
    daemon.expect("accepted", ["1"]);
    outlast_duplicate_window();
    daemon.expect("duplicate", ["1"]);
    assert_eq!(
        daemon.outcome(github("1").to("/webhooks/other")),
        "accepted"
    );
    daemon.drain();
    let subjects: Vec<_> = nats.messages().into_iter().map(|one| one.subject).collect();
    assert_eq!(subjects, ["webhooks.github.push", "webhooks.other.push"]);
}

#[test]
fn fifty_copies_at_once_are_one_message() {
    let (nats, daemon) = both(GITHUB);
    for id in 0..5 {
        let start = Barrier::new(50);
        let send_copy = || {
            let stream = connect(("127.0.0.1", daemon.port)).unwrap();
            start.wait();
            github(id).over(stream).unwrap().outcome()
        };
        let outcomes: Vec<_> = std::thread::scope(|scope| {
            let senders: Vec<_> = (0..50).map(|_| scope.spawn(send_copy)).collect();
            senders
                .into_iter()
                .map(|sender| sender.join().unwrap())
                .collect()
        });
        let count = |wanted| outcomes.iter().filter(|outcome| *outcome == wanted).count();
        assert_eq!(count("accepted"), 1);
        assert_eq!(count("duplicate"), 49);
    }
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..5));
}

#[test]
fn after_its_ttl_or_without_deduplication_a_repeat_is_published_despite_jetstreams_window() {
    let nats = Nats::running();
    nats.create_stream(json!({ "duplicate_window": Duration::from_secs(120).as_nanos() }));
    let config = format!(
        "
dedupe: {{ ttl: 1s }}
sources:
  github: {{ secret: {SECRET} }}
  off: {{ provider: github, secret: {SECRET}, dedupe: none }}"
    );
    let daemon = Daemon::running(&nats, &config);
    for _ in 0..3 {
        wait_until("the ID to expire", || {
            daemon.outcome(github("1")) == "accepted"
        });
        assert_eq!(daemon.outcome(github("1").to("/webhooks/off")), "accepted");
    }
    daemon.drain();
    assert_eq!(nats.ids(), ["1"; 6]);
}

#[test]
fn the_replay_guard_refuses_signed_content_under_a_new_id_only_when_asked() {
    let (nats, mut daemon) = both(&format!(
        "
sources:
  github: {{ secret: {SECRET}, replay_guard: true }}
  open: {{ provider: github, secret: {SECRET} }}"
    ));
    let same_content = |id| github_event(id, "push", "{}");
    assert_eq!(daemon.outcome(same_content("1")), "accepted");
    assert_eq!(daemon.outcome(same_content("1")), "duplicate");
    assert_eq!(daemon.outcome(same_content("2")), "401 replayed");
    for id in ["1", "2"] {
        let unguarded = same_content(id).to("/webhooks/open");
        assert_eq!(daemon.outcome(unguarded), "accepted");
    }

    daemon.drain();
    daemon.ok("events forget --source github --id 1");
    assert_eq!(daemon.outcome(same_content("3")), "401 replayed");
    assert_eq!(daemon.outcome(same_content("1")), "accepted");

    daemon.stop();
    std::fs::remove_dir_all(daemon.path("data")).unwrap();
    daemon.start();
    daemon.drain();
    assert_eq!(daemon.outcome(same_content("4")), "401 replayed");
    assert_eq!(nats.ids(), ["1", "1", "2", "1"]);
}

#[test]
fn expired_ids_and_old_segments_give_their_space_back() {
    let (_nats, daemon) = both(
        "
dedupe: { ttl: 2s }
journal: { keep: 1s }
sources:
  gitlab:
    secret: s
    provider: { extends: gitlab, split: { from: json }, id: '{json}' }",
    );
    let size = |dir| disk_usage(&daemon.path(dir));
    let send_ids = |ids: Value| {
        let request = Http::post("/webhooks/gitlab", ids.to_string());
        daemon.outcome(request.header("X-Gitlab-Token", "s"))
    };
    for ids in [0..5000, 5000..10_000, 10_000..15_000] {
        assert_eq!(send_ids(ids.collect()), "accepted");
    }
    wait_until("the index to grow", || size("data/index") > 1_000_000);
    daemon.drain();
    wait_until("the space to come back", || {
        daemon.metric("index_entries") == 0.0
            && size("data/journal") == 0
            && size("data/index") < 600_000
    });
    assert_eq!(send_ids(json!([1])), "accepted");
    assert_eq!(send_ids(json!([1])), "duplicate");
}
