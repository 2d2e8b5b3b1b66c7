//! A stream that somebody else has made, shares or edits.

use super::*;

/// Waits until the log, the API and the metric show a finding with these words.
#[track_caller]
fn wait_for_finding(daemon: &Daemon, words: &str) {
    daemon.wait_log(words);
    assert_has(&daemon.status()["nats"]["findings"].to_string(), &[words]);
    assert!(daemon.metric("nats_warnings") > 0.0);
}

#[test]
fn daemons_with_other_prefixes_in_one_stream_have_their_own_ids() {
    let nats = Nats::running();
    nats.create_stream(json!({ "subjects": ["hooks.>"], "duplicate_window": nanos(120) }));
    let prefixes = ["hooks.staging", "hooks.prod", "hooks"];
    let mut subjects = Vec::new();
    for prefix in prefixes {
        let daemon = Daemon::running(&nats, &with_nats(&format!("subject_prefix: {prefix}")));
        daemon.drain();
        daemon.expect("accepted", [1]);
        daemon.drain();
        daemon.expect("duplicate", [1]);
        subjects.push(format!("{prefix}.github.push"));
    }
    let stored: Vec<_> = nats
        .messages()
        .into_iter()
        .map(|message| message.subject)
        .collect();
    assert_eq!(stored, subjects);
}

#[test]
fn a_limit_for_each_subject_is_warned_of() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_msgs_per_subject": 2 }));
    wait_for_finding(
        &Daemon::running(&nats, GITHUB),
        "remove its max_msgs_per_subject",
    );
}

#[test]
fn a_subject_transform_is_warned_of_and_repeats_are_still_dropped() {
    let nats = Nats::running();
    nats.create_stream(
        json!({ "subject_transform": { "src": "webhooks.>", "dest": "archive.>" } }),
    );
    let first = Daemon::running(&nats, GITHUB);
    if nats.is_at_least(2, 10) {
        wait_for_finding(&first, "remove its subject_transform");
    }
    first.expect("accepted", [1]);
    first.drain();
    let second = Daemon::running(&nats, GITHUB);
    second.drain();
    second.expect("duplicate", [1]);
}

#[test]
fn a_paused_destination_outlasts_a_stream_that_deletes_idle_consumers() {
    let nats = Nats::running();
    nats.create_stream(json!({ "consumer_limits": { "inactive_threshold": nanos(2) } }));
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &config_for(&service, ""));
    daemon.expect("accepted", [0]);
    service.wait(1);
    wait_until_idle(&daemon);
    let created = consumer_info(&nats)["created"].clone();
    daemon.ok("destinations pause one");
    outlast_duplicate_window();
    daemon.expect("accepted", [1]);
    std::thread::sleep(Duration::from_secs(5));
    assert_eq!(consumer_info(&nats)["created"], created);
    daemon.ok("destinations resume one");
    wait_until_idle(&daemon);
    assert_eq!(service.ids(), ["0", "1"]);
    assert_eq!(consumer_info(&nats)["delivered"]["consumer_seq"], 2);
    if nats.is_at_least(2, 10) {
        wait_for_finding(&daemon, "remove its consumer_limits.inactive_threshold");
    }
}

#[test]
fn a_change_to_interest_retention_is_noticed_and_what_it_dropped_comes_back() {
    let (nats, daemon) = both(GITHUB);
    daemon.expect("accepted", [0]);
    daemon.drain();
    // An older server can only make the stream anew.
    let set_retention = |retention: &str| {
        if nats.is_at_least(2, 10) {
            return nats.edit("WEBHOOKS", json!({ "retention": retention }));
        }
        daemon.signal(Signal::STOP);
        nats.api("STREAM.DELETE.WEBHOOKS", json!({}));
        nats.create_stream(json!({ "retention": retention }));
        daemon.signal(Signal::CONT);
    };
    set_retention("interest");
    daemon.expect("accepted", [1]);
    daemon.wait_log("drops events once they are read");
    daemon.expect("accepted", [2]);
    assert_eq!(daemon.metric("backlog_events"), 3.0);
    set_retention("limits");
    nats.wait_ids(&numbers(0..3));
}

#[test]
fn side_streams_follow_an_existing_stream_and_a_later_change_is_warned_of() {
    const DAY: u64 = 86_400;
    let servers = cluster("");
    let nats = &servers[0];
    wait_until("the cluster", || {
        let stream = json!({ "name": "WEBHOOKS", "subjects": ["webhooks.>"], "num_replicas": 3, "max_age": nanos(30 * DAY) });
        nats.api("STREAM.CREATE.WEBHOOKS", stream)["error"].is_null()
    });
    let service = refusing_service();
    let daemon = Daemon::running(nats, &config_for(&service, "retry: { attempts: 1 }"));
    daemon.send_sized("large", MIB);
    wait_for_letters(&daemon, 1);
    daemon.ok("events forget --source github --id large");
    for stream in [BODIES, "WEBHOOKS_DEAD", "KV_WEBHOOKS_FORGOTTEN"] {
        let config = &nats.info(stream)["config"];
        assert_eq!(config["num_replicas"], 3, "{stream}");
        assert!(
            config["max_age"].as_u64().unwrap() as u128 >= nanos(30 * DAY),
            "{stream}"
        );
    }
    nats.edit("WEBHOOKS", json!({ "max_age": nanos(90 * DAY) }));
    wait_for_finding(
        &daemon,
        "OBJ_WEBHOOKS_BODIES lets its messages expire before",
    );
}

#[test]
fn a_stream_that_takes_the_dead_letters_subjects_names_side_prefix() {
    let nats = Nats::running();
    nats.create_stream(json!({ "subjects": ["acme.>"] }));
    let service = refusing_service();
    let config = |keys: &str| {
        let keys = format!("subject_prefix: acme.webhooks, {keys}");
        forwarding_to(&service, "retry: { attempts: 1 }", &keys)
    };
    let mut daemon = Daemon::running(&nats, &config(""));
    wait_for_finding(&daemon, "set nats.side_prefix");

    daemon.stop();
    daemon.configure(&config("side_prefix: acme.webhooks.side"));
    assert_has(&daemon.fails("check"), &["`side_prefix` must lie outside"]);
    daemon.configure(&config("side_prefix: hookweir"));
    daemon.start();
    daemon.expect("accepted", [0]);
    wait_for_letters(&daemon, 1);
    assert_eq!(nats.stream("WEBHOOKS_DEAD")[0].subject, "hookweir_dead.one");
}

/// Subjects and header blocks.
const MALFORMED: [[&[u8]; 2]; 5] = [
    [b"webhooks.a.b", b"NATS/1.0\r\nName: caf\xe9\r\n\r\n"],
    [b"webhooks.a.b", b"NATS/1.0\r\nno colon\r\n\r\n"],
    [b"webhooks.a.b", b"NATS/1.0\r\nsp ace: 1\r\n\r\n"],
    [b"webhooks.a.caf\xe9", b"NATS/1.0\r\nA: 1\r\n\r\n"],
    [
        "webhooks.a.b\u{a0}c".as_bytes(),
        b"NATS/1.0\r\nA: 1\r\n\r\n",
    ],
];

/// Eleven events, with a malformed message after every second.
fn mix_with_malformed_messages(nats: &Nats, daemon: &Daemon) {
    for (round, [subject, head]) in MALFORMED.into_iter().enumerate() {
        daemon.expect("accepted", 2 * round..2 * round + 2);
        daemon.drain();
        nats.store_raw(subject, head);
    }
    daemon.expect("accepted", [10]);
    daemon.drain();
}

#[test]
fn history_reads_around_malformed_messages() {
    let (nats, mut daemon) = both(GITHUB);
    mix_with_malformed_messages(&nats, &daemon);
    // After a restart, nothing but history meets them.
    for _ in 0..2 {
        assert_eq!(items(&daemon.json("events list")).len(), 16);
        assert_eq!(items(&daemon.json("events list --source github")).len(), 11);
        assert_eq!(
            daemon.json("events show 3")["headers"]["Name"],
            "caf\u{FFFD}"
        );
        daemon.stop();
        daemon.start();
        daemon.drain();
    }
    assert_eq!(
        daemon
            .ok("tail --last 16 --count 16 --json")
            .lines()
            .count(),
        16
    );
}

#[test]
fn forwarding_makes_dead_letters_of_malformed_messages_and_goes_on() {
    let service = Service::ok();
    let (nats, daemon) = both(&config_for(&service, ""));
    wait_until_idle(&daemon);
    mix_with_malformed_messages(&nats, &daemon);
    wait_until_idle(&daemon);
    let mut ids = service.ids();
    ids.dedup();
    assert_eq!(ids, numbers(0..11));
    wait_for_letters(&daemon, 5);
    assert_eq!(daemon.json("dead-letters retry --all")["delivered"], 5);
}
