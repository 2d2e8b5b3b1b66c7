//! NATS loses something, and keeps quiet about it.

use std::fs;

use super::*;

const REFILL: &str = "the stream has lost messages";

/// Publishes five events and five more, and then cuts the last five from the server's file. Its own
/// index keeps the last sequence, as after a power cut.
pub fn lose_the_last_five(nats: &mut Nats, daemon: &Daemon) {
    daemon.expect("accepted", 0..5);
    daemon.drain();
    nats.stop();
    let block = files_ending_in("blk", &nats.store()).remove(0);
    let size = fs::metadata(&block).unwrap().len();
    nats.start();
    daemon.expect("accepted", 5..10);
    daemon.drain();
    nats.stop();
    fs::File::options()
        .write(true)
        .open(block)
        .unwrap()
        .set_len(size)
        .unwrap();
    nats.start();
}

#[test]
fn a_store_that_is_cut_short_and_keeps_its_last_sequence_is_refilled() {
    let (mut nats, daemon) = both(GITHUB);
    lose_the_last_five(&mut nats, &daemon);
    nats.wait_ids(&numbers(0..10));
    daemon.wait_log(REFILL);
    assert_eq!(daemon.metric("stream_losses_total"), 1.0);
}

#[test]
fn a_new_stream_that_starts_above_our_place_is_refilled() {
    let (nats, mut daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    daemon.stop();
    nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
    nats.create_stream(json!({ "first_seq": 1000 }));
    daemon.start();
    nats.wait_ids(&numbers(0..5));
    daemon.wait_log(REFILL);
}

#[test]
fn bodies_that_the_bucket_loses_are_stored_again() {
    let (mut nats, mut daemon) = both(GITHUB);
    daemon.send_sized("large", 2 * MIB);
    daemon.drain();
    let chunks = nats.info(BODIES)["state"]["messages"].clone();
    let wait_for_body = |nats: &Nats| {
        wait_until("the body", || {
            nats.info(BODIES)["state"]["messages"] == chunks
        });
    };

    nats.api(&format!("STREAM.DELETE.{BODIES}"), json!({}));
    wait_for_body(&nats);
    daemon.wait_log("the bucket had lost a large body");

    daemon.stop();
    nats.stop();
    fs::remove_dir_all(nats.store().join("jetstream/$G/streams").join(BODIES)).unwrap();
    nats.start();
    daemon.start();
    wait_for_body(&nats);
    assert!(daemon.body_of("large") == letters(2 * MIB));
    assert_eq!(nats.ids(), ["large"]);
}

#[test]
fn a_large_event_is_part_of_a_refill() {
    let (nats, daemon) = both(GITHUB);
    daemon.send_sized("large", 2 * MIB);
    daemon.drain();
    nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
    nats.wait_ids(&["large"]);
    assert!(daemon.body_of("large") == letters(2 * MIB));
}

#[test]
fn purged_events_stay_purged_when_the_index_is_lost_but_a_backlog_is_published() {
    let (mut nats, mut daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    nats.api("STREAM.PURGE.WEBHOOKS", json!({}));
    outlast_duplicate_window();
    nats.stop();
    daemon.expect("accepted", [5]);
    daemon.stop();
    fs::remove_dir_all(daemon.path("data/index")).unwrap();
    daemon.start();
    daemon.expect("duplicate", 0..6);
    nats.start();
    daemon.drain();
    assert_eq!(nats.ids(), ["5"]);
}

#[test]
fn a_stream_that_is_lost_together_with_the_index_is_refilled() {
    let (nats, mut daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    daemon.stop();
    fs::remove_dir_all(daemon.path("data/index")).unwrap();
    nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
    daemon.start();
    nats.wait_ids(&numbers(0..5));
}

#[test]
fn the_bookmark_of_an_earlier_journal_skips_nothing_in_a_new_one() {
    let (mut nats, mut daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    daemon.stop();
    nats.stop();
    fs::remove_dir_all(daemon.path("data/journal")).unwrap();
    for ids in [5..10, 10..11] {
        fs::remove_dir_all(daemon.path("data/index")).unwrap();
        daemon.start();
        daemon.expect("accepted", ids);
        daemon.kill();
    }
    nats.start();
    daemon.start();
    nats.wait_ids(&numbers(0..11));
}

#[test]
fn bodies_are_kept_through_an_outage_that_outlasts_journal_keep() {
    let (mut nats, daemon) = both(&format!("{GITHUB}\njournal: {{ keep: 8s }}"));
    for id in 0..12 {
        daemon.send_sized(id, MIB);
    }
    daemon.drain();
    let messages = nats.info(BODIES)["state"]["messages"].clone();
    nats.stop();
    fs::remove_dir_all(nats.store().join("jetstream/$G/streams").join(BODIES)).unwrap();
    // Until there is room, no body can be stored again.
    nats.configure("# jetstream: max_file_store: 512KB");
    std::thread::sleep(Duration::from_secs(9));
    nats.start();
    daemon.wait_log("which cannot be stored again");
    outlast_duplicate_window();
    nats.stop();
    nats.configure("");
    nats.start();
    wait_until("the bodies", || {
        nats.info(BODIES)["state"]["messages"] == messages
    });
}
