//! Each kind of refusal can be admitted once it is mended, and not before.

use std::time::Duration;

use super::*;
use crate::releases::post_json;
use crate::senders::twilio;

/// What `refusals admit` with these options counts: accepted, dropped and refused.
fn admit(daemon: &Daemon, options: &str) -> [u64; 3] {
    let reply = daemon.json(format!("refusals admit {options}").trim());
    ["accepted", "dropped", "refused"].map(|key| reply[key].as_u64().unwrap())
}

#[test]
fn a_dry_run_changes_nothing_and_options_select() {
    let (nats, daemon) = both(&config(WRONG, ""));
    for request in [github(1), github(2), forged(3), github(4), github(5)] {
        daemon.send(&request);
    }
    reconfigure(&daemon, &config(SECRET, ""));
    let listing = daemon.ok("refusals admit --dry-run");
    assert_has(
        &listing,
        &[
            "4       github  accepted  4\n",
            "Would admit 4;",
            "1 still refused",
        ],
    );
    assert_eq!(kept(&daemon).len(), 5);
    assert_eq!(
        column(items(&daemon.json("refusals list --passing")), "number"),
        [5, 4, 2, 1]
    );
    assert_eq!(admit(&daemon, "--source other"), [0, 0, 0]);
    assert_eq!(admit(&daemon, "--until 1h"), [0, 0, 0]);
    daemon.drain();
    assert!(nats.messages().is_empty());

    let failed = daemon.fails("refusals admit 5 3 9");
    assert_has(
        &failed,
        &[
            "Admitted 1;",
            "3: no secret gives",
            "9: no kept request has this number",
        ],
    );
    assert_eq!(admit(&daemon, "--since 1h"), [3, 0, 1]);
    daemon.drain();
    assert_eq!(nats.ids(), ["5", "1", "2", "4"]);
    assert_eq!(column(&kept(&daemon), "number"), [3]);
}

#[test]
fn what_passes_is_deduplicated_filtered_and_redacted() {
    let (nats, daemon) = both(&config(WRONG, ""));
    let private = github_event("private", "push", r#"{"a":1,"mail":"x"}"#);
    for request in [
        github("retried"),
        private.clone(),
        private,
        github_event("0", "ping", "{}"),
    ] {
        daemon.send(&request);
    }
    reconfigure(&daemon, &config(SECRET, "events: push, redact: json.mail"));
    daemon.expect("accepted", ["retried"]);
    let results = &daemon.json("refusals admit")["results"];
    let outcomes = ["duplicate", "accepted", "duplicate", "filtered"];
    assert_eq!(column(items(results), "outcome"), outcomes);
    daemon.drain();
    assert_eq!(nats.bodies(), [r#"{"n":"retried"}"#, r#"{"a":1}"#]);
    assert_eq!(nats.messages()[0].header("ce-refusedat"), None);
    assert!(kept(&daemon).is_empty());
}

#[test]
fn times_are_judged_as_of_the_arrival() {
    let stripe = |secret: &str, tolerance: &str| {
        format!("{KEEPING}\nsources: {{ stripe: {{ secret: {secret}, tolerance: {tolerance} }} }}")
    };
    let (nats, daemon) = both(&stripe(WRONG, "5m"));
    for (id, time) in [("fresh", unix_now()), ("stale", unix_now() - 600)] {
        let body = json!({ "id": id }).to_string();
        let signature = format!("t={time},v1={}", hmac_hex(SECRET, format!("{time}.{body}")));
        daemon.send(&Http::post("/webhooks/stripe", body).header("Stripe-Signature", signature));
    }
    std::thread::sleep(Duration::from_secs(6));
    reconfigure(&daemon, &stripe(SECRET, "5s"));
    assert_eq!(admit(&daemon, ""), [1, 0, 1]);
    nats.wait_ids(&["fresh"]);
    assert_has(
        &daemon.fails("refusals explain 2"),
        &["the signature is right", "raise `tolerance`"],
    );

    reconfigure(&daemon, &stripe(SECRET, "15m"));
    assert_eq!(admit(&daemon, ""), [1, 0, 0]);
}

#[test]
fn a_wrong_url_is_explained_and_mended() {
    let at = |url: &str| {
        format!("{KEEPING}\npublic_url: {url}\nsources: {{ twilio: {{ secret: {SECRET} }} }}")
    };
    let (nats, daemon) = both(&at("http://a.example"));
    let request = Http::form("/webhooks/twilio?x=1", "A=b");
    daemon.send(&twilio(request, "https://a.example/webhooks/twilio?x=1Ab"));
    let cause = "the sender signed the URL https://a.example/webhooks/twilio";
    assert_has(&daemon.fails("refusals explain 1"), &[cause]);
    reconfigure(&daemon, &at("https://a.example"));
    assert_eq!(admit(&daemon, ""), [1, 0, 0]);
    daemon.drain();
    assert_eq!(nats.bodies(), ["A=b"]);
}

#[test]
fn an_address_is_judged_under_todays_proxies_and_ranges() {
    let allowing = config(SECRET, "allow_ips: 192.0.2.0/24");
    let (nats, daemon) = both(&allowing);
    for (request, client) in [
        (github(1), "192.0.2.1"),
        (github(2), "198.51.100.1"),
        (forged(3), "192.0.2.1"),
    ] {
        let outcome = daemon.outcome(request.header("X-Forwarded-For", client));
        assert_eq!(outcome, "403 address_not_allowed");
    }
    assert_eq!(admit(&daemon, ""), [0, 0, 3]);
    reconfigure(&daemon, &format!("{allowing}\ntrusted_proxies: 127.0.0.1"));
    assert_eq!(admit(&daemon, ""), [1, 0, 2]);
    nats.wait_ids(&["1"]);
    assert_has(
        &daemon.fails("refusals explain 2"),
        &["address_not_allowed"],
    );
    assert_has(&daemon.fails("refusals explain 3"), &["signature_mismatch"]);
}

#[test]
fn requests_over_either_limit_are_kept() {
    let limits = "rate_limit: { requests: 1, per: 1h }, failure_limit: { requests: 1, per: 1h }";
    let (nats, daemon) = both(&config(WRONG, limits));
    daemon.expect("401 signature_mismatch", [0]);
    daemon.expect("429 too_many_failures", [1]);
    reconfigure(&daemon, &config(SECRET, limits));
    daemon.expect("accepted", [2]);
    daemon.expect("429 rate_limited", 3..6);
    wait_until("all to pass", || {
        daemon.status()["refusals"]["passing"] == 5
    });
    assert_eq!(admit(&daemon, ""), [5, 0, 0]);
    nats.wait_ids(&numbers(0..6));
}

#[test]
fn a_request_stays_if_its_event_cannot_be_stored() {
    let small = "journal: { max_size: 64KiB }";
    let mut nats = Nats::stopped("");
    let daemon = Daemon::running(&nats, &format!("{}\n{small}", config(WRONG, "")));
    for id in 0..3 {
        daemon.send(&github_event(&id.to_string(), "push", letters(40_000)));
    }
    reconfigure(&daemon, &format!("{}\n{small}", config(SECRET, "")));
    assert_has(
        &daemon.fails("refusals admit"),
        &["run this again", "journal"],
    );
    assert_eq!(column(&kept(&daemon), "number"), [3, 2]);
    nats.start();
    wait_until("room for the others", || {
        daemon.run(&["refusals", "admit"]).ok
    });
    nats.wait_ids(&numbers(0..3));
}

#[test]
fn calls_at_the_same_time_publish_an_event_without_an_id_once() {
    let (nats, daemon) = both(&config(WRONG, ""));
    for id in 0..20 {
        daemon.send(&github(id).without("X-GitHub-Delivery"));
    }
    reconfigure(&daemon, &config(SECRET, ""));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                assert_eq!(
                    daemon.admin(Http::post("/api/refusals/admit", "")).status,
                    200
                )
            });
        }
    });
    daemon.drain();
    assert_eq!(nats.messages().len(), 20);
}

#[test]
fn the_api_takes_no_mistake_for_all_and_has_no_way_past_verification() {
    let daemon = Daemon::offline(&config(WRONG, "")).started();
    daemon.expect("401 signature_mismatch", 0..3);
    reconfigure(&daemon, &config(SECRET, ""));
    let call = |body| daemon.admin(post_json("/api/refusals/admit", body));
    for body in [
        json!({ "force": true }),
        json!({ "since": "soon" }),
        json!({ "limit": 0 }),
        json!([]),
    ] {
        assert_eq!(call(body.clone()).status, 400, "{body}");
    }
    assert_eq!(call(json!({ "numbers": [] })).json()["accepted"], 0);
    let first = call(json!({ "limit": 2, "dry_run": true })).json();
    assert_eq!(
        (&first["remaining"], &first["next"]),
        (&json!(1), &json!(2))
    );
    let rest = call(json!({ "after": 2 })).json();
    assert_eq!(column(items(&rest["results"]), "number"), [3]);
}

#[test]
fn a_renamed_source_is_found_by_its_path_and_a_removed_one_shows_nothing() {
    let (nats, daemon) = both(&config(WRONG, ""));
    daemon.send(&github(1));
    let renamed = |path| {
        format!(
            "{KEEPING}\nsources: {{ code: {{ provider: github, secret: {SECRET}, path: {path} }} }}"
        )
    };
    reconfigure(&daemon, &renamed("/other"));
    assert_has(&daemon.fails("refusals show 1"), &["no longer exists"]);
    assert_eq!(admit(&daemon, ""), [0, 0, 1]);
    reconfigure(&daemon, &renamed("/webhooks/github"));
    assert_eq!(admit(&daemon, ""), [1, 0, 0]);
    daemon.drain();
    assert_eq!(nats.messages()[0].subject, "webhooks.code.push");
}

#[test]
fn a_request_whose_signed_content_was_used_meanwhile_does_not_count_as_passing() {
    let daemon = Daemon::offline(&config(WRONG, "")).started();
    daemon.send(&github_event("1", "push", "{}"));
    reconfigure(&daemon, &config(SECRET, "replay_guard: true"));
    assert_eq!(daemon.outcome(github_event("2", "push", "{}")), "accepted");
    assert_has(
        &daemon.fails("refusals explain 1"),
        &["at the step replayed"],
    );
    assert_eq!(daemon.metric("refusals_passing"), 0.0);
    assert_eq!(admit(&daemon, "--dry-run"), [0, 0, 1]);
}

#[test]
fn an_admitted_request_leaves_the_list_and_its_number_is_not_used_again() {
    let mut daemon = Daemon::offline(&config(WRONG, "")).started();
    daemon.send(&github(1));
    reconfigure(&daemon, &config(SECRET, ""));
    assert_has(
        &daemon.fails("refusals admit 1 --source other"),
        &["1: it is of another source"],
    );
    assert_eq!(admit(&daemon, "1"), [1, 0, 0]);
    assert_eq!(daemon.api("/api/refusals")["refusals"], json!([]));
    wait_until("the number to be noted", || {
        daemon.path("data/refusals/last-number").exists()
    });
    daemon.stop();
    daemon.start();
    daemon.send(&forged(2));
    assert_eq!(column(&kept(&daemon), "number"), [2]);
}
