//! NATS fails in each way that it can. Requests keep their 2xx, and the backlog drains by itself.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::process::{Pid, kill_process};

use crate::support::*;

const WARNING: &str = "events cannot be published now";

#[test]
fn nats_down_at_start_and_again_later() {
    let mut nats = Nats::stopped("");
    let daemon = Daemon::running(&nats, GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.wait_log(WARNING);
    daemon.expect("accepted", 5..50);
    assert_eq!(daemon.admin(Http::get("/readyz")).status, 200);
    assert_eq!(daemon.metric("nats_up"), 0.0);
    assert_eq!(daemon.metric("backlog_events"), 50.0);
    assert!(daemon.metric("backlog_age_seconds") > 0.0);
    assert_eq!(daemon.log().matches(WARNING).count(), 1);
    nats.start();
    daemon.drain();
    nats.kill();
    daemon.expect("accepted", 50..55);
    daemon.expect("duplicate", 0..55);
    nats.start();
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..55));
}

#[test]
fn nats_frozen_with_publishes_in_flight() {
    let (nats, daemon) = both(GITHUB);
    nats.signal(Signal::STOP);
    daemon.expect("accepted", 0..20);
    daemon.wait_log(WARNING);
    daemon.expect("accepted", 20..30);
    nats.signal(Signal::CONT);
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..30));
}

#[test]
fn the_stream_is_full() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_msgs": 3 }));
    let daemon = Daemon::running(&nats, GITHUB);
    daemon.expect("accepted", 0..20);
    daemon.wait_log("maximum messages exceeded");
    assert_eq!(nats.ids(), numbers(0..3));
    nats.edit("WEBHOOKS", json!({ "max_msgs": -1 }));
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..20));
    assert_eq!(daemon.log().matches(WARNING).count(), 1);
}

#[test]
fn a_deleted_stream_is_made_again_and_refilled_but_a_purged_one_is_left_alone() {
    let (nats, daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
    daemon.expect("accepted", 5..10);
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..10));
    nats.api("STREAM.PURGE.WEBHOOKS", json!({}));
    outlast_duplicate_window();
    daemon.expect("duplicate", 0..10);
    daemon.expect("accepted", [10]);
    daemon.drain();
    assert_eq!(nats.ids(), ["10"]);
}

#[test]
fn publishing_is_denied() {
    let nats = Nats::with(&restricted("publish: { deny: 'webhooks.>' }"));
    let daemon = Daemon::running(&nats, &with_nats(RESTRICTED));
    daemon.expect("accepted", 0..20);
    daemon.wait_trouble("relay", "may not publish to webhooks.github.push");
    assert_eq!(daemon.metric("nats_up"), 0.0);
    nats.reload(&restricted("publish: { deny: other }"));
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..20));
    assert_eq!(daemon.log().matches(WARNING).count(), 1);
}

#[test]
fn nats_comes_back_shortened_or_empty() {
    let (mut nats, mut daemon) = both(GITHUB);
    daemon.expect("accepted", 0..5);
    daemon.drain();
    nats.stop();
    let backup = nats.dir.path().join("backup");
    let copied = Command::new("cp")
        .arg("-r")
        .arg(nats.store())
        .arg(&backup)
        .status();
    assert!(copied.unwrap().success());
    nats.start();
    daemon.expect("accepted", 5..10);
    daemon.drain();

    // While this node is away the store loses five events, and another node fills their sequences.
    daemon.stop();
    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    fs::rename(backup, nats.store()).unwrap();
    nats.start();
    let other = Daemon::running(&nats, GITHUB);
    other.expect("accepted", 10..20);
    other.drain();
    daemon.start();
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..20));

    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    nats.start();
    wait_until("both journals to be published again", || {
        nats.ids().len() >= 20
    });
    daemon.drain();
    other.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..20));
}

#[test]
fn an_event_that_nats_can_never_take_is_set_aside_and_blocks_nothing() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_msg_size": 1500 }));
    let daemon = Daemon::running(&nats, GITHUB);
    let large_headers = github("headers").header("X-Pad", "x".repeat(2000));
    assert_eq!(daemon.outcome(large_headers), "accepted");
    let large_body = github_event("body", "push", [b'x'; 5000]);
    assert_eq!(daemon.outcome(large_body), "accepted");
    daemon.expect("accepted", ["small"]);
    daemon.drain();

    assert_eq!(nats.sorted_ids(), ["body", "small"]);
    assert_eq!(daemon.metric("set_aside_total"), 1.0);
    let set_aside = files(&daemon.path("data/rejected"));
    let text = fs::read_to_string(&set_aside[0]).unwrap();
    assert_has(&text, &["ce-id: headers", r#"{"n":"headers"}"#]);
    daemon.expect("accepted", ["headers"]);
}

#[test]
fn an_existing_stream_that_would_lose_events_is_named_and_left_unchanged() {
    for (config, message) in [
        (json!({ "retention": "interest" }), "limits retention"),
        (
            json!({ "subjects": ["webhooks.*"] }),
            "does not take webhooks.>",
        ),
    ] {
        let nats = Nats::running();
        nats.create_stream(config);
        let before = nats.info("WEBHOOKS")["config"].clone();
        let daemon = Daemon::running(&nats, GITHUB);
        daemon.expect("accepted", [1]);
        daemon.wait_log(message);
        assert_eq!(daemon.metric("backlog_events"), 1.0);
        assert_eq!(nats.info("WEBHOOKS")["config"], before);
    }
}

/// A daemon that runs its own NATS server on this port.
fn local(port: u16) -> Daemon {
    Daemon::offline(&format!("{GITHUB}\nnats: {{ local_port: {port} }}"))
}

fn child_of(daemon: &Daemon) -> Option<Pid> {
    let mut threads = fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap();
    threads.find_map(|thread| {
        let children = fs::read_to_string(thread.ok()?.path().join("children")).ok()?;
        Pid::from_raw(children.trim().parse().ok()?)
    })
}

#[test]
fn the_local_server_is_restarted_and_never_outlives_the_daemon() {
    let view = Nats::stopped("");
    let mut daemon = local(view.port).started();
    daemon.expect("accepted", [0]);
    daemon.drain();
    kill_process(child_of(&daemon).unwrap(), Signal::KILL).unwrap();
    daemon.expect("accepted", [1]);
    daemon.drain();
    assert_eq!(view.ids(), ["0", "1"]);
    for end in [Daemon::kill, Daemon::stop] {
        end(&mut daemon);
        wait_until("the child to end", || {
            connect(("127.0.0.1", view.port)).is_none()
        });
        daemon.start();
        daemon.drain();
    }
    assert_eq!(view.ids(), ["0", "1"]);
}

#[test]
fn the_local_server_outlives_reloads() {
    let daemon = local(free_port()).started();
    daemon.expect("accepted", [0]);
    daemon.drain();
    let child = child_of(&daemon).unwrap();
    for _ in 0..8 {
        daemon.reloading(|| daemon.signal(Signal::HUP));
    }
    // The child dies with the thread that started it, and tokio ends a spare thread after 10 s.
    std::thread::sleep(Duration::from_secs(11));
    assert_eq!(child_of(&daemon), Some(child));
}

#[test]
fn what_is_published_again_is_kept_anew() {
    let keep = Duration::from_secs(5);
    let (mut nats, daemon) = both(&format!("{GITHUB}\njournal: {{ keep: 5s }}"));
    daemon.expect("accepted", [0]);
    daemon.drain();
    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    std::thread::sleep(2 * keep + Duration::from_secs(2));
    let back = Instant::now();
    nats.start();
    wait_until("the segment to go", || daemon.segments().is_empty());
    assert!(back.elapsed() >= keep);
    assert_eq!(nats.ids(), ["0"]);
}

#[test]
fn without_a_local_server_or_with_its_port_taken_events_wait_and_the_log_says_why() {
    let mut stranger = Nats::stopped("");
    let mut daemon = local(stranger.port);
    daemon.env.push(("PATH", "/nonexistent".into()));
    daemon.start();
    daemon.expect("accepted", [0]);
    daemon.wait_log("there is none on PATH; install it");
    stranger.start();
    daemon.wait_log("another NATS server holds port");
    assert!(stranger.ids().is_empty());
    stranger.create_stream(json!({}));
    outlast_duplicate_window();
    assert_has(&daemon.fails("events list"), &["not connected"]);
}

#[test]
fn side_streams_need_no_room_of_their_own() {
    let nats = Nats::with_account("max_file: 4MB");
    let config = format!("{GITHUB}\nnats: {{ @NATS, max_bytes: 3MiB }}");
    let daemon = Daemon::running(&nats, &config);
    daemon.send(&github_event("large", "push", vec![b'x'; 1 << 20]));
    daemon.drain();
    assert_eq!(nats.ids(), ["large"]);
}

#[test]
fn a_body_that_its_bucket_can_never_hold_is_set_aside() {
    let (nats, daemon) = both(&format!("{GITHUB}\nnats: {{ @NATS, max_bytes: 2MiB }}"));
    daemon.send(&github_event("huge", "push", vec![b'x'; 3 << 20]));
    daemon.expect("accepted", [1]);
    daemon.drain();
    assert_eq!(nats.ids(), ["1"]);
    assert_eq!(daemon.metric("set_aside_total"), 1.0);
    assert!(nats.stream("OBJ_WEBHOOKS_BODIES").is_empty());
}

#[test]
fn another_programs_message_with_unreadable_headers_does_not_stall_the_relay() {
    let (nats, daemon) = both(GITHUB);
    nats.store_raw(b"webhooks.x.y", b"NATS/1.0\r\nX: \xe9\r\n\r\n");
    outlast_duplicate_window();
    daemon.expect("accepted", [1]);
    daemon.drain();
    assert_eq!(nats.info("WEBHOOKS")["state"]["messages"], 2);
}

#[test]
fn a_loss_is_noticed_even_if_the_newest_message_is_back_in_its_place() {
    let (mut nats, mut first) = both(GITHUB);
    let mut second = Daemon::running(&nats, GITHUB);
    for (id, daemon) in [&first, &second].into_iter().enumerate() {
        daemon.expect("accepted", [id]);
        daemon.drain();
    }
    wait_until("the follower", || {
        items(&first.json("events list --id 1")).len() == 1
    });
    first.stop();
    second.stop();
    nats.kill();
    fs::remove_dir_all(nats.store()).unwrap();
    nats.start();
    let third = Daemon::running(&nats, GITHUB);
    third.expect("accepted", [2]);
    third.drain();
    second.start();
    wait_until("the second node's event", || nats.ids() == ["2", "1"]);
    first.start();
    wait_until("the first node's event", || {
        nats.sorted_ids() == numbers(0..3)
    });
}

#[test]
fn a_redelivery_after_forget_survives_the_loss_of_the_stream() {
    let (nats, daemon) = both(GITHUB);
    daemon.expect("accepted", [1]);
    daemon.drain();
    daemon.ok("events forget --source github --id 1");
    daemon.expect("accepted", [1]);
    daemon.drain();
    nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
    wait_until("both to be published again", || nats.ids() == ["1", "1"]);
}
