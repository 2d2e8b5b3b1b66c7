//! A change on one node, as all nodes serve it.

use std::sync::atomic::{AtomicBool, Ordering};

use super::*;

#[test]
fn a_source_is_made_replaced_and_deleted_on_every_node() {
    let (nats, one, other) = two_nodes(&with_keys("a"));
    assert_eq!(try_secret(&other, "acme", FIRST), UNKNOWN);

    let made = one.try_put("acme", json!({ "provider": "github", "secret": FIRST }));
    assert_eq!(made.status, 201);
    assert_eq!(
        made.json()["url"],
        format!("http://127.0.0.1:{}/webhooks/acme", one.port)
    );
    assert_eq!(one.outcome(event_for("acme", FIRST, "1")), "accepted");
    other.wait_outcome("acme", FIRST, "accepted");
    one.drain();
    assert!(
        nats.messages()
            .iter()
            .all(|one| one.subject == "webhooks.acme.push")
    );

    let moved = other.try_put(
        "acme",
        json!({ "provider": "github", "secret": SECOND, "path": "/in/*" }),
    );
    assert_eq!(moved.status, 200);
    one.wait_outcome("acme", FIRST, UNKNOWN);
    assert_eq!(
        one.outcome(event_for("acme", SECOND, "1").to("/in/x")),
        "duplicate"
    );

    assert_eq!(delete(&one, "acme").status, 204);
    wait_until("the deletion", || {
        other.outcome(event_for("acme", SECOND, "1").to("/in/x")) == UNKNOWN
    });
    assert_eq!(delete(&other, "acme").outcome(), "404 not_found");
    assert_eq!(other.metric("api_sources"), 0.0);
}

#[test]
fn no_request_is_dropped_while_its_source_changes_and_its_ids_outlive_a_rotation() {
    let (_nats, one, other) = two_nodes(&with_keys("a"));
    one.put_github("acme", FIRST);
    other.wait_outcome("acme", FIRST, "accepted");
    assert_eq!(one.outcome(event_for("acme", FIRST, "before")), "accepted");

    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let senders = [&one, &other].map(|node| {
            scope.spawn(|| {
                let mut outcomes = Vec::new();
                while !is_over.load(Ordering::Relaxed) {
                    outcomes.push(try_secret(node, "acme", FIRST));
                }
                outcomes
            })
        });
        let statuses: Vec<_> = (0..40)
            .map(|round| {
                let keys =
                    json!({ "provider": "github", "secret": [FIRST], "max_body": 9000 + round });
                [&one, &other][round % 2].try_put("acme", keys).status
            })
            .collect();
        let rotated = rotate(&one, "acme", SECOND);
        let is_served = || try_secret(&other, "acme", SECOND) == "accepted";
        if rotated.status == 200 {
            wait_until("the new secret", is_served);
        }
        is_over.store(true, Ordering::Relaxed);
        assert_eq!(statuses, [200; 40]);
        assert_eq!(rotated.json()["secrets"], 2);
        for sender in senders {
            let outcomes = sender.join().unwrap();
            assert!(!outcomes.is_empty());
            assert!(
                outcomes.iter().all(|outcome| outcome == "accepted"),
                "{outcomes:?}"
            );
        }
    });

    let retired = other.admin(Http::post("/api/sources/acme/retire", ""));
    assert_eq!(retired.json()["secrets"], 1);
    one.wait_outcome("acme", FIRST, MISMATCH);
    assert_eq!(
        one.outcome(event_for("acme", SECOND, "before")),
        "duplicate"
    );
    assert_eq!(
        one.api("/api/sources/acme")["keys"],
        json!({ "max_body": 9039 })
    );
}

#[test]
fn the_config_wins_a_clash_of_names_or_paths() {
    let own = "sources: { github: { secret: s3cr3t-for-tests, path: [/webhooks/github, /old/*] } }";
    let (nats, plain) = both(&with_keys("a"));
    let node = Daemon::running(&nats, &format!("{}\n{own}", with_keys("a")));
    let at = |path: &str| json!({ "provider": "github", "secret": FIRST, "path": path });
    assert_refused(
        &node.try_put("github", at("/new")),
        "409 conflict",
        &["config file"],
    );
    assert_refused(
        &node.try_put("acme", at("/old/x")),
        "409 conflict",
        &["`github` takes /old/x"],
    );
    assert_refused(&delete(&node, "github"), "409 conflict", &["config file"]);
    assert_refused(
        &rotate(&node, "github", FIRST),
        "409 conflict",
        &["config file"],
    );

    // The other node's config has no such source, so it takes both.
    plain.put("github", at("/new"));
    plain.put("acme", at("/old/x"));
    assert_refused(
        &plain.try_put("third", at("/old/x/")),
        "409 conflict",
        &["`acme` takes"],
    );
    wait_until("both sources", || node.metric("api_sources") == 2.0);
    assert_eq!(node.outcome(event_for("", FIRST, "1").to("/new")), UNKNOWN);
    assert_eq!(
        node.outcome(event_for("", FIRST, "1").to("/old/x")),
        MISMATCH
    );
    assert_eq!(node.outcome(github("1").to("/old/x")), "accepted");
    node.wait_trouble("sources", "or delete this source");
    let listed = node.ok("sources list --failing");
    assert_has(
        &listed,
        &[
            "the config file has a source of this name",
            "`github` takes /old/x",
        ],
    );
}

#[test]
fn a_reload_applies_to_them_and_one_that_no_longer_fits_keeps_serving_and_says_why() {
    let provider = "extends: github";
    let (_nats, mut daemon) = both(&with_keys("a"));
    daemon.reloading(|| daemon.write("providers/own.yaml", provider));
    daemon.put("acme", json!({ "provider": "own", "secret": FIRST }));

    let public = format!("{}\npublic_url: https://hooks.example.com", with_keys("a"));
    daemon.reloading(|| daemon.configure(&public));
    wait_until("the new URL", || {
        daemon.api("/api/sources/acme")["url"] == "https://hooks.example.com/webhooks/acme"
    });

    daemon.reloading(|| std::fs::remove_file(daemon.path("providers/own.yaml")).unwrap());
    daemon.wait_trouble(
        "sources",
        "the source `acme`: `provider`: unknown provider `own`",
    );
    assert_eq!(daemon.metric("api_sources_failing"), 1.0);
    assert_eq!(try_secret(&daemon, "acme", FIRST), "accepted");

    // After a start there is nothing to keep, and the sender is to try again.
    daemon.stop();
    daemon.start();
    assert_eq!(try_secret(&daemon, "acme", FIRST), UNAVAILABLE);
    daemon.reloading(|| daemon.write("providers/own.yaml", provider));
    daemon.wait_outcome("acme", FIRST, "accepted");
    daemon.wait_healthy();
    assert_eq!(try_secret(&daemon, "nobody", FIRST), UNKNOWN);
}

#[test]
fn what_was_refused_before_a_rotation_can_be_admitted_after_it() {
    let (nats, daemon) = both(&format!("{}\nrefusals: {{ keep: 1d }}", with_keys("a")));
    daemon.put_github("acme", FIRST);
    assert_eq!(daemon.outcome(event_for("acme", SECOND, "early")), MISMATCH);
    assert_eq!(rotate(&daemon, "acme", SECOND).status, 200);
    wait_until("the request to pass", || {
        daemon.metric("refusals_passing") == 1.0
    });
    daemon.ok("refusals admit --source acme");
    nats.wait_ids(&["early"]);
}

#[test]
fn they_reach_every_node_of_a_cluster() {
    let servers = cluster("");
    let config = format!("{}\nnats: {{ @NATS, replicas: 3 }}", with_keys("a"));
    let [one, other] = [&servers[0], &servers[2]].map(|server| Daemon::running(server, &config));
    one.drain();
    let keys = json!({ "provider": "github", "secret": FIRST });
    wait_until("the bucket's leader", || {
        one.try_put("acme", keys.clone()).status < 300
    });
    other.wait_outcome("acme", FIRST, "accepted");
    assert_eq!(rotate(&other, "acme", SECOND).status, 200);
    one.wait_outcome("acme", SECOND, "accepted");
    assert_eq!(servers[1].info(BUCKET)["config"]["num_replicas"], 3);
}

#[test]
fn of_two_nodes_that_make_one_name_with_if_none_match_only_one_succeeds() {
    let (_nats, one, other) = two_nodes(&with_keys("a"));
    one.put_github("acme", FIRST);
    let create = |daemon: &Daemon, secret: &str| {
        let keys = json!({ "provider": "github", "secret": secret });
        let request = with_json("PUT", "/api/sources/acme", &keys).header("If-None-Match", "*");
        daemon.admin(request)
    };
    other.wait_outcome("acme", FIRST, "accepted");
    assert_eq!(create(&other, SECOND).outcome(), "412 already_exists");
    for _ in 0..10 {
        assert_eq!(delete(&one, "acme").status, 204);
        let statuses = std::thread::scope(|scope| {
            let first = scope.spawn(|| create(&one, FIRST).status);
            let second = create(&other, SECOND).status;
            [first.join().unwrap(), second]
        });
        let winner = match statuses {
            [201, 412] => FIRST,
            [412, 201] => SECOND,
            _ => panic!("{statuses:?}"),
        };
        one.wait_outcome("acme", winner, "accepted");
    }
}
