//! Without NATS, and after it has lost the bucket.

use std::fs;

use super::*;

const COPY: &str = "data/sources/WEBHOOKS";

#[test]
fn a_node_serves_its_copy_after_a_crash_and_a_start_without_nats() {
    let (mut nats, one, mut other) = two_nodes(&with_keys("a"));
    one.put_github("gone", FIRST);
    one.put_github("acme", FIRST);
    delete(&one, "gone");
    one.put_github("acme", SECOND);
    // A change on this node is synced before it is answered, and with it all before.
    other.put_github("own", FIRST);
    other.kill();
    nats.stop();

    other.start();
    assert_eq!(
        other.outcome(event_for("acme", SECOND, "offline")),
        "accepted"
    );
    assert_eq!(try_secret(&other, "acme", FIRST), MISMATCH);
    assert_eq!(try_secret(&other, "gone", FIRST), UNKNOWN);
    let reply = other.try_put("new", json!({ "provider": "github", "secret": FIRST }));
    assert_eq!(reply.outcome(), "503 nats_unavailable");
    nats.start();
    nats.wait_ids(&["offline"]);
}

#[test]
fn a_node_that_has_never_seen_the_bucket_asks_senders_to_try_again() {
    let (mut nats, first) = both(&with_keys("a"));
    first.put_github("acme", FIRST);
    nats.stop();

    let fresh = Daemon::running(&nats, &format!("{GITHUB}\n{}", with_keys("a")));
    let reply = fresh.send(&event_for("acme", FIRST, "1"));
    assert_eq!(reply.outcome(), UNAVAILABLE);
    assert_eq!(reply.find("Retry-After"), Some("30"));
    fresh.expect("accepted", [1]);
    fresh.wait_trouble("sources", "not connected");

    nats.start();
    fresh.wait_outcome("acme", FIRST, "accepted");
    fresh.wait_outcome("nobody", FIRST, UNKNOWN);
}

#[test]
fn a_node_that_was_away_has_caught_up_when_it_first_answers() {
    let (_nats, one, mut other) = two_nodes(&with_keys("a"));
    other.put_github("gone", FIRST);
    other.put_github("acme", FIRST);
    other.stop();
    delete(&one, "gone");
    for _ in 0..20 {
        one.put_github("acme", SECOND);
    }

    other.start();
    assert_eq!(try_secret(&other, "acme", SECOND), "accepted");
    assert_eq!(try_secret(&other, "gone", FIRST), UNKNOWN);
}

#[test]
fn a_damaged_copy_serves_what_is_left_and_is_mended_from_the_bucket() {
    let (mut nats, mut daemon) = both(&with_keys("a"));
    daemon.put_github("damaged", FIRST);
    daemon.put_github("whole", FIRST);
    daemon.stop();
    nats.stop();
    let text = fs::read_to_string(daemon.path(COPY)).unwrap();
    daemon.write(COPY, text.replace("damaged", "dAmaged"));

    daemon.start();
    assert_eq!(try_secret(&daemon, "whole", FIRST), "accepted");
    assert_eq!(try_secret(&daemon, "damaged", FIRST), UNAVAILABLE);
    daemon.wait_log("data_dir/sources is damaged");
    nats.start();
    daemon.wait_outcome("damaged", FIRST, "accepted");
    daemon.wait_outcome("nobody", FIRST, UNKNOWN);
    assert!(!daemon.leaks("dAmaged"));
}

#[test]
fn a_copy_that_cannot_be_written_shows_and_stops_nothing() {
    let (_nats, daemon) = both(&with_keys("a"));
    fs::remove_dir_all(daemon.path("data/sources")).unwrap();
    daemon.write("data/sources", "in the way");
    daemon.put_github("acme", FIRST);
    assert_eq!(try_secret(&daemon, "acme", FIRST), "accepted");
    daemon.wait_trouble("sources", "cannot write data_dir/sources");
    fs::remove_file(daemon.path("data/sources")).unwrap();
    daemon.wait_healthy();
    assert!(
        fs::read_to_string(daemon.path(COPY))
            .unwrap()
            .contains("acme")
    );
}

#[test]
fn a_lost_bucket_is_put_back_with_the_newest_secrets_whichever_node_comes_first() {
    let (mut nats, mut current, mut stale) = two_nodes(&with_keys("a"));
    stale.put_github("acme", FIRST);
    stale.stop();
    current.put_github("acme", SECOND);
    current.put_github("late", FIRST);
    current.stop();
    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    nats.start();

    stale.start();
    stale.wait_log("has put them back");
    current.start();
    stale.wait_outcome("late", FIRST, "accepted");
    stale.wait_outcome("acme", SECOND, "accepted");
    let fresh = Daemon::running(&nats, &with_keys("a"));
    for node in [&current, &stale, &fresh] {
        assert_eq!(try_secret(node, "acme", SECOND), "accepted");
        assert_eq!(try_secret(node, "acme", FIRST), MISMATCH);
    }
}

#[test]
fn a_bucket_that_is_deleted_under_running_nodes_drops_no_request() {
    let (nats, one, other) = two_nodes(&with_keys("a"));
    for name in ["acme", "other"] {
        one.put_github(name, FIRST);
    }
    other.wait_outcome("other", FIRST, "accepted");
    nats.api(&format!("STREAM.DELETE.{BUCKET}"), json!({}));
    wait_until("the bucket to be back", || {
        for node in [&one, &other] {
            assert_eq!(try_secret(node, "acme", FIRST), "accepted");
        }
        nats.info(BUCKET)["state"]["messages"] == 2
    });
    assert_eq!(rotate(&other, "acme", SECOND).status, 200);
    one.wait_outcome("acme", SECOND, "accepted");
}

#[test]
fn a_bucket_that_is_purged_is_put_back() {
    let (nats, daemon) = both(&with_keys("a"));
    daemon.put_github("acme", FIRST);
    nats.api(&format!("STREAM.PURGE.{BUCKET}"), json!({}));
    daemon.wait_log("has put them back");
    let fresh = Daemon::running(&nats, &with_keys("a"));
    assert_eq!(try_secret(&fresh, "acme", FIRST), "accepted");
}

#[test]
fn a_node_that_was_away_sees_changes_that_took_the_revisions_of_lost_ones() {
    let (mut nats, present, mut away) = two_nodes(&with_keys("a"));
    present.put_github("gone", FIRST);
    nats.stop();
    let backup = files(&nats.store())
        .into_iter()
        .map(|path| (fs::read(&path).unwrap(), path));
    let backup: Vec<_> = backup.collect();
    nats.start();
    for secret in [FIRST, FIRST, SECOND] {
        present.put_github("acme", secret);
    }
    away.wait_outcome("acme", SECOND, "accepted");
    away.stop();

    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    for (content, path) in backup {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    nats.start();
    present.wait_log("has put them back");
    present.put_github("new", FIRST);
    assert_eq!(delete(&present, "gone").status, 204);

    away.start();
    assert_eq!(try_secret(&away, "new", FIRST), "accepted");
    assert_eq!(try_secret(&away, "gone", FIRST), UNKNOWN);
    assert_eq!(rotate(&away, "acme", FIRST).status, 200);
}

#[test]
fn a_full_bucket_is_named_with_its_own_remedy() {
    let (nats, daemon) = both(&with_keys("a"));
    daemon.put_github("acme", FIRST);
    nats.edit(BUCKET, json!({ "max_msgs": 1 }));
    let reply = daemon.try_put("other", json!({ "provider": "github", "secret": FIRST }));
    assert_refused(&reply, "409 conflict", &["the bucket of sources is full"]);
}
