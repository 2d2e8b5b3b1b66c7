//! Listing, showing and replaying past events, and forgetting an ID.

use crate::support::*;

fn two_sources() -> String {
    format!(
        "sources: {{ github: &s {{ secret: {SECRET} }}, other: {{ <<: *s, provider: github }} }}"
    )
}

/// Follows the pages, and gives the IDs.
fn listed(daemon: &Daemon, query: &str) -> Vec<String> {
    let mut ids = Vec::new();
    let mut before = String::new();
    loop {
        let page = daemon.api(&format!("/api/events?{query}{before}"));
        assert!(page["events"].is_array(), "{page}");
        for event in items(&page["events"]) {
            ids.push(event["id"].as_str().unwrap().to_owned());
        }
        match page["next"].as_u64() {
            Some(next) => before = format!("&before={next}"),
            None => return ids,
        }
    }
}

fn wait_until_only_the_stream_has_events(daemon: &Daemon) {
    wait_until("the journal and the index to empty", || {
        daemon.segments().is_empty() && daemon.metric("index_entries") == 0.0
    });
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
        let events = ids.map(|id| json!({ "id": id, "type": kind(id) }));
        let body = Value::from_iter(events).to_string();
        let request = Http::post(&format!("/webhooks/{source}"), body);
        daemon.send(&request.header("X-Gitlab-Token", "s"));
    }
    daemon.drain();

    let list = |query| listed(&daemon, query);
    assert_eq!(list("limit=700"), newest_first(0..3020));
    assert_eq!(list("source=b&limit=7"), newest_first(3000..3020));
    assert_eq!(list("type=old/one"), newest_first(0..700));
    assert_eq!(list("type=old.*&source=a&limit=300"), newest_first(0..700));
    let rare = ["3000", "2500", "2000", "1500", "1000"];
    assert_eq!(list("type=rare+one&limit=2"), rare);
    assert_eq!(list("type=r*e&source=a"), rare[1..]);
    assert_eq!(list("id=1234"), ["1234"]);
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
        let reply = daemon.api(&format!("/api/events?{bad}"));
        assert_eq!(reply["code"], "invalid_request", "{bad}");
    }
    assert_eq!(items(&daemon.json("events list --limit 1500")).len(), 1500);
}

#[test]
fn time_means_when_an_event_was_received_even_if_an_outage_delayed_it() {
    let mut nats = Nats::stopped("");
    let daemon = Daemon::running(&nats, GITHUB);
    daemon.expect("accepted", 0..10);
    let early = jiff::Timestamp::now();
    daemon.expect("accepted", 10..25);
    let late = jiff::Timestamp::now();
    daemon.expect("accepted", 25..30);
    nats.start();
    daemon.drain();
    wait_until("the API's connection", || {
        daemon.api("/api/events")["events"].is_array()
    });
    let between = format!("since={early}&until={late}&limit=4");
    assert_eq!(listed(&daemon, &between), newest_first(10..25));
    let before = format!("until={early}");
    assert_eq!(listed(&daemon, &before), newest_first(0..10));
    assert_eq!(listed(&daemon, "since=2h"), newest_first(0..30));
}

#[test]
fn an_event_that_another_node_published_late_is_found_by_its_time() {
    let (nats, prompt) = both(GITHUB);
    let mut late = Daemon::offline(GITHUB).started();
    prompt.expect("accepted", 0..5);
    let before = jiff::Timestamp::now();
    late.expect("accepted", ["late"]);
    let after = jiff::Timestamp::now();
    late.stop();
    // These fill more than one stretch of the timeline.
    prompt.expect("accepted", 5..1300);
    prompt.drain();
    late.configure(&format!("{GITHUB}\nnats: {{ url: '{}' }}", nats.url()));
    late.start();
    late.drain();
    let middle = jiff::Timestamp::now();
    prompt.expect("accepted", 1300..2400);
    let end = jiff::Timestamp::now();
    prompt.expect("accepted", 2400..2600);
    prompt.drain();

    for daemon in [&prompt, &late] {
        assert_eq!(
            listed(daemon, &format!("until={after}")),
            ["late", "4", "3", "2", "1", "0"]
        );
        assert_eq!(
            listed(daemon, &format!("since={before}&until={after}")),
            ["late"]
        );
        let span = format!("since={middle}&until={end}&limit=400");
        assert_eq!(listed(daemon, &span), newest_first(1300..2400));
    }
}

#[test]
fn an_id_is_found_for_as_long_as_the_stream_has_its_event() {
    let (_nats, daemon) = both(&format!(
        "{GITHUB}\ndedupe: {{ ttl: 1s }}\njournal: {{ keep: 1s }}"
    ));
    daemon.expect("accepted", 0..3);
    wait_until_only_the_stream_has_events(&daemon);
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
    wait_until_only_the_stream_has_events(&daemon);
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
    let raw = daemon.command(&["events", "show", "2", "--body"]).output();
    assert_eq!(raw.unwrap().stdout, b"\xFF\x00");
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
    let chosen = daemon.json("events replay --source github --dry-run");
    assert_eq!(items(&chosen).len(), 3);
    assert_eq!(nats.ids().len(), 4);
    for _ in 0..2 {
        let result = daemon.json("events replay --source github --type push --since 1h");
        assert_eq!(result["replayed"], 3);
        daemon.drain();
    }
    let messages = nats.messages();
    assert_eq!(
        nats.ids(),
        ["0", "1", "2", "3", "0", "1", "2", "0", "1", "2"]
    );
    let original = &messages[1];
    let copy = &messages[8];
    assert_eq!(copy.subject, original.subject);
    assert_eq!(copy.body, original.body);
    assert_eq!(copy.header("ce-replayof"), Some("2"));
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
    daemon.expect("accepted", [0]);
    daemon.expect("duplicate", [0, 1]);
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
