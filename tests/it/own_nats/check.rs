//! `hookweir check --nats`.

use futures_util::{FutureExt, StreamExt};

use super::*;

/// Whether the command succeeds, and its findings as lines.
fn check(nats: &Nats, config: &str) -> (bool, String) {
    let folder = Daemon::stopped(&nats.url(), config);
    let ran = folder.run(&["check", "--nats", "--json"]);
    let report: Value = serde_json::from_str(&ran.out).unwrap();
    assert_eq!(report["nats"]["usable"], ran.ok);
    assert_eq!(folder.run(&["check", "--nats"]).ok, ran.ok);
    let line = |one: &Value| {
        let [severity, problem, remedy] =
            ["severity", "problem", "remedy"].map(|key| one[key].as_str().unwrap());
        format!("{severity}: {problem}; {remedy}\n")
    };
    (
        ran.ok,
        items(&report["nats"]["findings"])
            .iter()
            .map(line)
            .collect(),
    )
}

#[track_caller]
fn assert_finds(nats: &Nats, config: &str, severity: &str, words: &str) {
    let (is_ok, lines) = check(nats, config);
    let is_found = lines
        .lines()
        .any(|line| line.starts_with(severity) && line.contains(words));
    assert!(
        is_found,
        "expected a {severity} with {words:?} in:\n{lines}"
    );
    assert_eq!(is_ok, severity == "warning", "{lines}");
}

#[test]
fn it_publishes_nothing_and_leaves_nothing_behind() {
    let nats = Nats::running();
    let client = nats.client();
    let mut events = block_on(client.subscribe("webhooks.>")).unwrap();
    assert!(block_on(client.request("nobody", "".into())).is_err());
    let service = Service::ok();
    let config = config_for(&service, "");
    assert_eq!(check(&nats, &config), (true, String::new()));
    assert_eq!(nats.api("INFO", json!({}))["streams"], 0);

    nats.create_stream(json!({}));
    let folder = Daemon::stopped(&nats.url(), &config);
    assert_has(
        &folder.ok("check --nats"),
        &["/webhooks/github", "NATS: nothing gets in the way."],
    );
    let state = &nats.info("WEBHOOKS")["state"];
    assert_eq!([&state["last_seq"], &state["consumer_count"]], [0, 0]);
    assert!(events.next().now_or_never().is_none());
    assert!(!folder.path("data").exists());
    assert!(folder.json("check")["nats"].is_null());
}

#[test]
fn it_names_a_server_that_cannot_be_used() {
    assert_finds(&Nats::stopped(""), GITHUB, "blocker", "check nats.url");
    assert_finds(
        &Nats::with("authorization { token: t }"),
        GITHUB,
        "blocker",
        "authorization violation",
    );
    let plain = Nats::with("# plain");
    assert_finds(&plain, GITHUB, "blocker", "JetStream");
    assert_finds(
        &plain,
        &with_nats("jetstream: false"),
        "warning",
        "larger events are set aside",
    );
}

#[test]
fn it_names_the_limits_of_an_account() {
    let service = Service::ok();
    let forwarding = config_for(&service, "");
    for (limits, config, severity, words) in [
        (
            "max_bytes_required: true",
            GITHUB,
            "blocker",
            "set nats.max_bytes",
        ),
        (
            "max_file: 50MB",
            &with_nats("max_bytes: 60MiB"),
            "blocker",
            "lower nats.max_bytes",
        ),
        (
            "max_file: 5MB",
            GITHUB,
            "warning",
            "a larger body would be parked",
        ),
        (
            "max_streams: 2",
            GITHUB,
            "warning",
            "raise its max_streams to 5",
        ),
        ("max_consumers: 2", GITHUB, "warning", "max_consumers to 3"),
        (
            "max_consumers: 2",
            &forwarding,
            "blocker",
            "max_consumers to 4",
        ),
        (
            "max_file: 1GB",
            &with_nats("replicas: 3"),
            "blocker",
            "set nats.replicas to 1",
        ),
    ] {
        assert_finds(&Nats::with_account(limits), config, severity, words);
    }
}

#[test]
fn it_names_the_settings_of_an_existing_stream() {
    for (settings, config, severity, words) in [
        (
            json!({ "retention": "workqueue" }),
            GITHUB,
            "blocker",
            "limits retention",
        ),
        (
            json!({ "max_msgs": 9, "discard": "old" }),
            GITHUB,
            "warning",
            "evicts unread events",
        ),
        (
            json!({ "storage": "memory" }),
            GITHUB,
            "warning",
            "kept in memory",
        ),
        (
            json!({}),
            &with_nats("stream: OTHER"),
            "blocker",
            "name it in nats.stream",
        ),
        (
            json!({ "subjects": ["a.>"] }),
            &with_nats("subject_prefix: a.b"),
            "warning",
            "nats.side_prefix",
        ),
    ] {
        let nats = Nats::running();
        nats.create_stream(settings);
        assert_finds(&nats, config, severity, words);
    }
}

#[test]
fn a_missing_permission_blocks_only_if_the_config_needs_it() {
    let service = Service::ok();
    let (receiving, forwarding) = (
        with_nats(RESTRICTED),
        forwarding_to(&service, "", RESTRICTED),
    );
    let small_bodies = format!("{receiving}\nlimits: {{ max_body: 100KiB }}");
    for (permissions, config, severity, words) in [
        (
            "publish: { deny: 'webhooks.github.>' }",
            &receiving,
            "blocker",
            "to webhooks.github.>",
        ),
        (
            "publish: { deny: '$JS.ACK.>' }",
            &receiving,
            "warning",
            "to $JS.ACK.>",
        ),
        (
            "publish: { deny: '$JS.ACK.>' }",
            &forwarding,
            "blocker",
            "to $JS.ACK.>",
        ),
        (
            "publish: { deny: '$O.>' }",
            &receiving,
            "blocker",
            "to $O.WEBHOOKS_BODIES.>",
        ),
        (
            "publish: { deny: '$O.>' }",
            &small_bodies,
            "warning",
            "to $O.WEBHOOKS_BODIES.>",
        ),
        (
            "subscribe: '_INBOX.>'",
            &receiving,
            "warning",
            "subscribing to webhooks.>",
        ),
        (
            "subscribe: 'other'",
            &receiving,
            "blocker",
            "nats.inbox_prefix",
        ),
    ] {
        assert_finds(
            &Nats::with(&restricted(permissions)),
            config,
            severity,
            words,
        );
    }
}
