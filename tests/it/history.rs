use crate::support::*;

fn two_sources() -> String {
    format!(
        "sources: {{ github: &s {{ secret: {SECRET} }}, other: {{ <<: *s, provider: github }} }}"
    )
}

/// Follows the pages, and gives the IDs.
fn listed(daemon: &Daemon, query: &str) -> Vec<String> {
    let (mut ids, mut before) = (Vec::new(), String::new());
    loop {
        let page = daemon.api(&format!("/api/events?{query}{before}"));
        ids.extend(
            page["events"]
                .as_array()
                .unwrap_or_else(|| panic!("{page}"))
                .iter()
                .map(|event| event["id"].as_str().unwrap().to_owned()),
        );
        match page["next"].as_u64() {
            Some(next) => before = format!("&before={next}"),
            None => return ids,
        }
    }
}

fn newest_first(ids: impl DoubleEndedIterator<Item = usize>) -> Vec<String> {
    ids.rev().map(|id| id.to_string()).collect()
}

#[test]
fn pages_are_whole_and_newest_first_for_dense_rare_and_old_types() {
    let provider =
        "{ extends: gitlab, split: { from: json }, id: '{json.id}', type: '{json.type}' }";
    let (_nats, daemon) = both(&format!(
        "sources: {{ a: &s {{ secret: s, provider: {provider} }}, b: *s }}"
    ));
    let kind = |id: usize| {
        if id < 700 {
            "old/one"
        } else if id.is_multiple_of(500) {
            "rare one"
        } else {
            "usual.x"
        }
    };
    for (source, ids) in [("a", 0..3000), ("b", 3000..3020)] {
        let body = json!(
            ids.map(|id| json!({ "id": id, "type": kind(id) }))
                .collect::<Vec<_>>()
        )
        .to_string();
        daemon
            .send(&Http::post(&format!("/webhooks/{source}"), body).header("X-Gitlab-Token", "s"));
    }
    daemon.drain();
    assert_eq!(listed(&daemon, "limit=700"), newest_first(0..3020));
    assert_eq!(
        listed(&daemon, "source=b&limit=7"),
        newest_first(3000..3020)
    );
    assert_eq!(listed(&daemon, "type=old/one"), newest_first(0..700));
    assert_eq!(
        listed(&daemon, "type=old.*&source=a&limit=300"),
        newest_first(0..700)
    );
    assert_eq!(
        listed(&daemon, "type=rare+one&limit=2"),
        ["3000", "2500", "2000", "1500", "1000"]
    );
    assert_eq!(
        listed(&daemon, "type=r*e&source=a"),
        ["2500", "2000", "1500", "1000"]
    );
    assert_eq!(listed(&daemon, "id=1234"), ["1234"]);
    for nothing in [
        "id=1234&source=b",
        "id=x",
        "type=none",
        "source=c",
        "before=1",
        "until=2001-01-01",
        "since=2099-01-01",
    ] {
        assert!(listed(&daemon, nothing).is_empty(), "{nothing}");
    }
    for bad in [
        "limit=0",
        "since=soon",
        "source=a.%3E",
        "sorce=a",
        "before=x",
    ] {
        assert_eq!(
            daemon.api(&format!("/api/events?{bad}"))["code"],
            "invalid_request",
            "{bad}"
        );
    }
    assert_eq!(
        daemon
            .json("events list --limit 1500")
            .as_array()
            .unwrap()
            .len(),
        1500
    );
}

#[test]
fn time_means_when_an_event_was_received_even_if_an_outage_delayed_it() {
    let mut nats = Nats::stopped("");
    let daemon = Daemon::running(&nats, GITHUB);
    let marks = [0..10, 10..25, 25..30].map(|ids| {
        daemon.expect("accepted", ids);
        jiff::Timestamp::now()
    });
    nats.start();
    daemon.drain();
    wait_until("the API's connection", || {
        daemon.api("/api/events")["events"].is_array()
    });
    assert_eq!(
        listed(
            &daemon,
            &format!("since={}&until={}&limit=4", marks[0], marks[1])
        ),
        newest_first(10..25)
    );
    assert_eq!(
        listed(&daemon, &format!("until={}", marks[0])),
        newest_first(0..10)
    );
    assert_eq!(listed(&daemon, "since=2h"), newest_first(0..30));
}

#[test]
fn an_id_is_found_for_as_long_as_the_stream_has_its_event() {
    let (_nats, daemon) = both(&format!(
        "{GITHUB}\ndedupe: {{ ttl: 1s }}\njournal: {{ keep: 1s }}"
    ));
    daemon.expect("accepted", 0..3);
    wait_until("the index to let go", || {
        daemon.segments().is_empty() && daemon.metric("index_entries") == 0.0
    });
    assert_eq!(listed(&daemon, "id=1"), ["1"]);
}

#[test]
fn an_id_is_found_in_an_existing_stream_that_keeps_events_longer_than_the_config_says() {
    let nats = Nats::running();
    nats.create_stream(json!({}));
    let config = format!(
        "{GITHUB}\ndedupe: {{ ttl: 2s }}\njournal: {{ keep: 1s }}\nnats: {{ @NATS, retention: 2s }}"
    );
    let daemon = Daemon::running(&nats, &config);
    daemon.expect("accepted", 0..3);
    wait_until("the index to let go", || {
        daemon.segments().is_empty() && daemon.metric("index_entries") == 0.0
    });
    assert_eq!(listed(&daemon, "id=1"), ["1"]);
}

#[test]
fn show_gives_headers_and_body() {
    let (_nats, daemon) = both(GITHUB);
    daemon.expect("accepted", ["text"]);
    daemon.send(&github_event("binary", "push", b"\xFF\x00"));
    daemon.drain();
    assert_has(
        &daemon.ok("events show --id text"),
        &[
            "webhooks.github.push",
            "ce-provider: github",
            r#"{"n":"text"}"#,
        ],
    );
    assert_eq!(daemon.json("events show 2")["body_base64"], "/wA=");
    assert_eq!(
        daemon
            .command(&["events", "show", "2", "--body"])
            .output()
            .unwrap()
            .stdout,
        b"\xFF\x00"
    );
    assert_has(
        &daemon.fails("events show 9"),
        &["no event with this sequence"],
    );
}

#[test]
fn replay_passes_deduplication_keeps_the_id_and_marks_the_copy() {
    let (nats, daemon) = both(&two_sources());
    daemon.expect("accepted", 0..3);
    daemon.send(&github(3).to("/webhooks/other"));
    daemon.drain();
    assert_has(&daemon.fails("events replay"), &["say which events"]);
    assert_eq!(
        daemon
            .json("events replay --source github --dry-run")
            .as_array()
            .unwrap()
            .len(),
        3
    );
    assert_eq!(nats.ids().len(), 4);
    for _ in 0..2 {
        assert_eq!(
            daemon.json("events replay --source github --type push --since 1h")["replayed"],
            3
        );
        daemon.drain();
    }
    let messages = nats.messages();
    assert_eq!(
        nats.ids(),
        ["0", "1", "2", "3", "0", "1", "2", "0", "1", "2"]
    );
    let (original, copy) = (&messages[1], &messages[8]);
    assert_eq!(
        (&copy.subject, &copy.body, copy.header("ce-replayof")),
        (&original.subject, &original.body, Some("2"))
    );
    assert_eq!(copy.header("Http-x-github-event"), Some("push"));
    assert_eq!(listed(&daemon, "id=0")[..2], ["0", "0"]);
    daemon.expect("duplicate", 0..3);
}

#[test]
fn a_forgotten_id_is_published_once_more_and_stays_forgotten_across_a_restart() {
    let nats = Nats::running();
    let mut daemon = Daemon::running(
        &nats,
        &format!("{GITHUB}\nnats: {{ url: '{}' }}", nats.url()),
    );
    daemon.expect("accepted", 0..2);
    daemon.drain();
    assert_has(
        &daemon.ok("events forget --source github --id 0"),
        &["Forgotten"],
    );
    assert_has(
        &daemon.fails("events forget --source githb --id 0"),
        &["did you mean `github`"],
    );
    daemon.stop();
    daemon.start();
    assert_eq!(
        [0, 0, 1].map(|id| daemon.outcome(github(id))),
        ["accepted", "duplicate", "duplicate"]
    );
    daemon.drain();
    assert_eq!(nats.ids(), ["0", "1", "0"]);
}

#[test]
fn an_id_is_found_after_its_source_has_left_the_config() {
    let (_nats, daemon) = both(GITHUB);
    daemon.expect("accepted", [1]);
    daemon.drain();
    daemon.reloading(|| daemon.configure("sources: { stripe: { secret: s } }"));
    assert_eq!(daemon.json("events list --id 1")[0]["source"], "github");
}
