//! An event that cannot go now holds up no other, shows, and goes out by itself.

use futures_util::StreamExt;
use tokio::io::AsyncReadExt;

use super::*;

/// The bucket holds one of two large bodies.
fn with_a_full_bucket(more_config: &str) -> (Nats, Daemon) {
    let (nats, daemon) = both(&format!("{}\n{more_config}", with_nats("max_bytes: 3MiB")));
    daemon.send_sized("first", 2 * MIB);
    daemon.send_sized("second", 2 * MIB);
    daemon.expect("accepted", 0..3);
    nats.wait_ids(&["first", "0", "1", "2"]);
    daemon.wait_parked(1, "for large bodies is full");
    (nats, daemon)
}

#[test]
fn small_events_pass_a_body_that_its_bucket_has_no_room_for() {
    let (nats, daemon) = with_a_full_bucket("");
    assert_eq!(daemon.metric("nats_up"), 1.0);
    assert!(daemon.metric("backlog_bytes") > (2 * MIB) as f64);
    daemon.expect("duplicate", ["second"]);

    nats.edit(BODIES, json!({ "max_bytes": 8 * MIB }));
    daemon.drain();
    assert_eq!(nats.ids().len(), 5);
    assert!(daemon.body_of("second") == letters(2 * MIB));
    assert_eq!(daemon.metric("parked_events"), 0.0);
}

#[test]
fn a_parked_event_outlives_its_segment_and_a_kill_and_then_gives_its_space_back() {
    let (nats, mut daemon) = with_a_full_bucket("journal: { keep: 1s }\ndedupe: { ttl: 1s }");
    wait_until("the journal to empty", || daemon.segments().is_empty());
    daemon.kill();
    daemon.start();
    daemon.wait_parked(1, "for large bodies is full");
    nats.edit(BODIES, json!({ "max_bytes": 8 * MIB }));
    daemon.drain();
    wait_until("the parked files to go", || {
        files(&daemon.path("data/parked")).is_empty()
    });
    nats.wait_ids(&["first", "second", "0", "1", "2"]);
}

#[test]
fn large_bodies_go_out_while_those_behind_them_are_being_parked() {
    let (mut nats, daemon) = both(GITHUB);
    daemon.send_sized("makes the bucket", MIB);
    daemon.drain();
    nats.stop();
    for id in 0..60 {
        daemon.send_sized(id, MIB);
    }
    daemon.expect("accepted", ["last"]);
    nats.start();
    daemon.drain();

    // The relay comes to the small event only once it has parked all the others.
    let ids = nats.ids();
    assert_eq!(ids.len(), 62);
    assert_eq!(ids[1], "0");
}

#[test]
fn a_body_whose_message_is_refused_is_stored_once() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_msgs": 1 }));
    let daemon = Daemon::running(&nats, &with_nats("max_bytes: 3MiB"));
    daemon.expect("accepted", [0]);
    daemon.drain();
    daemon.send_sized("large", 2 * MIB);
    wait_until("the body", || {
        nats.info(BODIES)["state"]["bytes"].as_u64() > Some(2 << 20)
    });
    // Meanwhile its message is refused, and it is tried again.
    outlast_duplicate_window();
    nats.api("STREAM.PURGE.WEBHOOKS", json!({}));
    nats.wait_ids(&["large"]);
    assert_eq!(nats.info(BODIES)["state"]["first_seq"], 1);
}

#[test]
fn a_body_that_the_account_has_no_room_for_leaves_no_chunks() {
    let mut nats = Nats::with_account("max_file: 5MB");
    let daemon = Daemon::running(&nats, GITHUB);
    daemon.send_sized("large", 8 * MIB);
    daemon.expect("accepted", 0..3);
    nats.wait_ids(&numbers(0..3));
    daemon.wait_parked(1, "the NATS account has no room");
    assert_eq!(nats.info(BODIES)["state"]["last_seq"], 0);

    nats.stop();
    nats.configure(&account("max_file: 50MB"));
    nats.start();
    nats.wait_ids(&["large", "0", "1", "2"]);
}

/// Gives the number of messages that a body of 1 MiB takes in the bucket.
fn store_a_first_body(nats: &Nats, daemon: &Daemon) -> u64 {
    daemon.send_sized("first", MIB);
    daemon.drain();
    nats.info(BODIES)["state"]["messages"].as_u64().unwrap()
}

#[test]
fn an_upload_that_fails_half_way_takes_its_chunks_back() {
    let (nats, daemon) = both(GITHUB);
    let messages = store_a_first_body(&nats, &daemon);
    nats.edit(BODIES, json!({ "max_msgs": messages + 3 }));
    daemon.send_sized("second", MIB);
    daemon.expect("accepted", [0]);
    nats.wait_ids(&["first", "0"]);
    daemon.wait_parked(1, "maximum messages exceeded");
    wait_until("the chunks to go", || {
        nats.info(BODIES)["state"]["messages"] == messages
    });
}

#[test]
fn an_upload_that_arrives_after_a_later_one_leaves_the_body_whole() {
    let (nats, daemon) = both(GITHUB);
    let each = store_a_first_body(&nats, &daemon);
    // All chunks of the next body fit, but not its description.
    nats.edit(BODIES, json!({ "max_msgs": 2 * each - 1 }));
    let client = nats.client();
    let tap = block_on(client.subscribe("$O.>")).unwrap();
    block_on(client.flush()).unwrap();
    daemon.send_sized("second", MIB);
    daemon.wait_parked(1, "maximum messages exceeded");
    let first_try: Vec<_> = block_on(tap.take(each as usize).collect());

    nats.edit(BODIES, json!({ "max_msgs": -1 }));
    daemon.drain();
    // Without its first chunk, so that it cannot pass for a whole copy.
    for late in first_try.into_iter().skip(1) {
        let headers = late.headers.unwrap_or_default();
        block_on(client.request_with_headers(late.subject, headers, late.payload)).unwrap();
    }

    let dataref = nats.messages()[1].attribute("ce-dataref");
    let body = block_on(async {
        let jetstream = async_nats::jetstream::new(client);
        let bucket = jetstream.get_object_store("WEBHOOKS_BODIES").await.unwrap();
        let name = dataref.split_once('/').unwrap().1;
        let mut body = Vec::new();
        let mut object = bucket.get(name).await.unwrap();
        object.read_to_end(&mut body).await.unwrap();
        body
    });
    assert!(body == letters(MIB));
}

#[test]
fn the_chunks_that_a_try_could_not_take_back_go_with_the_next() {
    let nats = Nats::with(&restricted("publish: { deny: '$JS.API.STREAM.PURGE.>' }"));
    let daemon = Daemon::running(&nats, &with_nats(RESTRICTED));
    let each = store_a_first_body(&nats, &daemon);
    nats.edit(BODIES, json!({ "max_msgs": each + 3 }));
    daemon.send_sized("second", MIB);
    daemon.wait_parked(1, "STREAM.PURGE");
    assert_eq!(nats.info(BODIES)["state"]["messages"], each + 3);

    nats.edit(BODIES, json!({ "max_msgs": -1 }));
    nats.reload(&restricted("publish: { allow: '>' }"));
    daemon.drain();
    assert_eq!(nats.info(BODIES)["state"]["messages"], 2 * each);
    assert!(daemon.body_of("second") == letters(MIB));
}

#[test]
fn small_events_pass_one_that_a_nearly_full_stream_has_no_room_for() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_bytes": 1_500_000 }));
    let daemon = Daemon::running(&nats, GITHUB);
    for id in ["first", "second", "third"] {
        daemon.send_sized(id, 900_000);
    }
    daemon.expect("accepted", [0]);
    nats.wait_ids(&["first", "0"]);
    daemon.wait_parked(2, "maximum bytes exceeded");
    nats.edit("WEBHOOKS", json!({ "max_bytes": -1 }));
    nats.wait_ids(&["first", "second", "third", "0"]);
}

#[test]
fn a_backlog_on_denied_subjects_holds_up_no_other_subject() {
    let denied = restricted("publish: { deny: ['webhooks.github.star', 'webhooks.github.fork'] }");
    let mut nats = Nats::stopped(&denied);
    let daemon = Daemon::running(&nats, &with_nats(RESTRICTED));
    // One batch then has more denials than the client library keeps.
    for id in 0..300 {
        let kind = if id < 290 { "star" } else { "fork" };
        assert_eq!(
            daemon.outcome(github_event(&id.to_string(), kind, "{}")),
            "accepted"
        );
    }
    daemon.expect("accepted", [300]);
    nats.start();
    nats.wait_ids(&["300"]);
    daemon.wait_parked(300, "may not publish to webhooks.github.star");
    daemon.wait_log("may not publish to webhooks.github.fork");

    nats.reload(&restricted("publish: { deny: other }"));
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..301));
}

#[test]
fn when_parking_is_full_the_rest_waits_in_the_journal() {
    let nats = Nats::with(&restricted("publish: { deny: 'webhooks.>' }"));
    let daemon = Daemon::running(
        &nats,
        &format!("{}\njournal: {{ max_size: 1MiB }}", with_nats(RESTRICTED)),
    );
    for id in 0..10 {
        daemon.send_sized(id, 100_000);
        wait_until("the event to be parked", || {
            daemon.metric("parked_events") > id as f64
        });
    }
    for id in 10..13 {
        daemon.send_sized(id, 100_000);
    }
    daemon.wait_log("no more events can be parked");
    nats.reload(&restricted("publish: { deny: other }"));
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..13));
}
