//! Publishing the events in `data_dir/rejected`.

use std::fs;

use super::*;

#[test]
fn one_command_publishes_what_was_set_aside_once_the_limit_is_raised() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_msg_size": 1500 }));
    let daemon = Daemon::running(&nats, GITHUB);
    let body = b"\n\n\xff binary \n\n";
    let event = |id| github_event(id, "push", body).header("X-Pad", "a: 100% é".repeat(200));
    for id in ["é 1", "2"] {
        assert_eq!(daemon.outcome(event(id)), "accepted");
    }
    daemon.drain();
    let listed = daemon.json("rejected list");
    assert_eq!(listed[0]["id"], "é 1");
    assert_eq!(listed[0]["size"], body.len());

    // Before the limit is raised, they just come back.
    assert_eq!(daemon.json("rejected retry --all")["queued"], 2);
    daemon.drain();
    assert_eq!(daemon.json("rejected list"), listed);
    assert_eq!(daemon.metric("rejected_events"), 2.0);

    nats.edit("WEBHOOKS", json!({ "max_msg_size": -1 }));
    outlast_duplicate_window();
    // The sender has resent this one meanwhile.
    assert_eq!(daemon.outcome(event("2")), "accepted");
    daemon.drain();
    daemon.ok("rejected retry --all");
    daemon.drain();
    assert_eq!(nats.ids(), ["2", "é 1"]);
    let [resent, retried] = &nats.messages()[..] else {
        panic!("two messages are expected");
    };
    assert_eq!(retried.body, body);
    assert_eq!(retried.attribute("ce-time"), listed[0]["time"]);
    assert_eq!(retried.head.lines().count(), resent.head.lines().count());
    let padding = |message: &Message| {
        message
            .head
            .lines()
            .find(|line| line.contains("100%"))
            .map(String::from)
    };
    assert!(padding(retried).is_some() && padding(retried) == padding(resent));
    assert_eq!(daemon.outcome(event("é 1")), "duplicate");
    assert_eq!(daemon.status()["rejected"], 0);
}

#[test]
fn a_file_of_release_1_is_published_and_a_broken_one_is_named_and_kept() {
    let (nats, daemon) = both(GITHUB);
    let head = "webhooks.github.push\nNats-Msg-Id: github:old\nce-specversion: 1.0\nce-id: old\n\
        ce-source: github\nce-type: push\nce-time: 2026-01-01T00:00:00.000000Z\nHookweir-Dedupe: ttl=60\n";
    daemon.write(
        "data/rejected/1767225600000000-16.msg",
        format!("{head}\n{{}}"),
    );
    daemon.write(
        "data/rejected/1767225600000001-99.msg",
        format!("{head}\n{{}}").replace('\n', "\r\n"),
    );
    let said = daemon.fails("rejected retry --all");
    assert_has(
        &said,
        &["Queued 1; 1 failed", "99.msg: this file is not an event"],
    );
    nats.wait_ids(&["old"]);
    assert_eq!(nats.bodies(), ["{}"]);
    assert_eq!(
        fs::read_dir(daemon.path("data/rejected")).unwrap().count(),
        1
    );

    daemon.write("data/1.msg", format!("{head}\n{{}}"));
    assert_eq!(
        daemon
            .admin(Http::post("/api/rejected/..%2F1.msg/retry", ""))
            .status,
        404
    );
    assert_has(
        &daemon.fails("rejected retry 5.msg"),
        &["no file of this name"],
    );
}
