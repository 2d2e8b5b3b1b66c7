//! Forwarding to HTTP services, which the tests run on loopback.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::Duration;

use crate::support::*;

/// Longer than any test runs.
const FOR_EVER: Duration = Duration::from_secs(120);

fn ok_after(wait: Duration) -> Http {
    sleep(wait);
    Http::reply(200)
}

/// Whether the Standard Webhooks library for Python takes `body` with the headers of `request`.
fn library_accepts(request: &Http, body: &str) -> bool {
    let script = "
import json, sys, standardwebhooks
key, body, headers = json.load(sys.stdin)
standardwebhooks.Webhook(key).verify(body, dict(headers))";
    let mut python = Command::new("python3")
        .args(["-c", script])
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let input = json!([DESTINATION_KEY, body, request.headers]).to_string();
    let mut stdin = python.stdin.take().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    drop(stdin);
    python.wait().unwrap().success()
}

#[test]
fn deliveries_pass_the_official_standard_webhooks_library_and_large_bodies_arrive_whole() {
    let service = Service::ok();
    let settings = "headers: { X-Team: pay }, concurrency: 1";
    let (_nats, daemon) = both(&config_for(&service, settings));
    let bodies = [
        r#"{"é":1}"#.to_owned(),
        json!({ "pad": "x".repeat(2 << 20) }).to_string(),
    ];
    for body in &bodies {
        daemon.send(&github_event(&body.len().to_string(), "push", body));
    }
    for (request, body) in service.wait(2).iter().zip(&bodies) {
        assert!(request.text() == *body);
        assert_eq!(request.find("ce-source"), Some("github"));
        assert_eq!(request.find("ce-type"), Some("push"));
        assert_eq!(request.find("Content-Type"), Some("application/json"));
        assert_eq!(request.find("X-Team"), Some("pay"));
        assert_eq!(request.find("ce-dataref"), None);
        assert!(library_accepts(request, body));
        assert!(!library_accepts(request, "{}"));
    }
}

#[test]
fn subjects_choose_events_and_a_reload_changes_them() {
    let some = Service::ok();
    let all = Service::ok();
    let with = |subjects: &str| {
        let destinations = [
            destination("some", &some, subjects),
            destination("all", &all, ""),
        ];
        // With redaction, a body that is not JSON is an invalid event.
        config_with(&destinations).replace("github: {", "github: { redact: json.x,")
    };
    let (_nats, daemon) = both(&with(
        "subjects: ['webhooks.*.push', 'webhooks.github.issues.>']",
    ));
    for (id, kind, body) in [
        ("1", "push", "{}"),
        ("2", "star", "{}"),
        ("3", "issues", r#"{"action":"x"}"#),
        ("4", "issues", "{}"),
        ("5", "push", "invalid"),
    ] {
        daemon.send(&github_event(id, kind, body));
    }
    wait_until_idle(&daemon);
    assert_eq!(some.ids(), ["1", "3"]);
    assert_eq!(all.ids(), ["1", "2", "3", "4"]);

    daemon.reloading(|| daemon.configure(&with("subjects: webhooks.github.star")));
    wait_until("the new subjects", || {
        daemon.json("destinations list")[1]["subjects"] == json!(["webhooks.github.star"])
    });
    daemon.send(&github_event("6", "push", "{}"));
    daemon.send(&github_event("7", "star", "{}"));
    some.wait(3);
    wait_until_idle(&daemon);
    assert_eq!(some.ids(), ["1", "3", "7"]);
}

#[test]
fn retries_back_off_keep_one_id_and_end_as_a_dead_letter_that_can_be_retried() {
    let (service, fixed) = failing_until_fixed(500);
    let billing = destination("billing", &service, "retry: { attempts: 3, first: 200ms }");
    let (nats, daemon) = both(&config_with(&[billing]));
    daemon.expect("accepted", ["e"]);
    wait_until_idle(&daemon);
    let gaps = service.gaps();
    assert_eq!(gaps.len(), 2, "{gaps:?}");
    assert!(gaps[0] >= Duration::from_millis(190), "{gaps:?}");
    assert!(gaps[1] >= Duration::from_millis(390), "{gaps:?}");

    let letter = &nats.stream("WEBHOOKS_DEAD")[0];
    assert_eq!(letter.attribute("Hookweir-Destination"), "billing");
    assert_eq!(letter.text(), r#"{"n":"e"}"#);
    assert_has(
        &daemon.ok("dead-letters list"),
        &["billing", "webhooks.github.push", "answered 500"],
    );
    assert_has(&daemon.ok("destinations list"), &["answered 500"]);
    assert_eq!(
        daemon.metric(r#"deliveries_total{destination="billing",outcome="dead"}"#),
        1.0
    );

    assert_has(&daemon.fails("dead-letters retry 1"), &["answered 500"]);
    fixed.store(true, Ordering::Relaxed);
    assert_eq!(
        daemon.json("dead-letters retry --destination billing")["delivered"],
        1
    );
    assert_eq!(daemon.json("dead-letters list"), json!([]));
    let requests = service.requests();
    assert_eq!(requests.len(), 5);
    for request in &requests {
        assert_eq!(request.find("webhook-id"), requests[0].find("webhook-id"));
    }
}

#[test]
fn retry_after_is_honoured_up_to_max_and_redirects_and_timeouts_are_failures() {
    let elsewhere = Service::ok();
    let location = elsewhere.url.clone();
    let service = Service::start(move |_, number| match number {
        0 => Http::reply(429).header("Retry-After", 1),
        1 => Http::reply(503).header("Retry-After", 86_400),
        2 => Http::reply(307).header("Location", &location),
        3 => ok_after(FOR_EVER),
        _ => Http::reply(204),
    });
    let (_nats, daemon) = both(&config_for(
        &service,
        "retry: { first: 10ms, max: 2s }, timeout: 2s",
    ));
    daemon.expect("accepted", [1]);
    wait_until_idle(&daemon);
    let gaps = service.gaps();
    assert_eq!(gaps.len(), 4, "{gaps:?}");
    assert!(gaps[0] >= Duration::from_millis(990), "{gaps:?}");
    assert!(gaps[1] >= Duration::from_millis(1990), "{gaps:?}");
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_410_disables_a_destination_across_restarts_until_it_is_resumed() {
    let (service, fixed) = failing_until_fixed(410);
    let (_nats, mut daemon) = both(&config_for(
        &service,
        "retry: { attempts: 1 }, concurrency: 1",
    ));
    daemon.expect("accepted", 0..3);
    daemon.wait_log("answered 410 and is disabled");
    daemon.stop();
    daemon.start();
    wait_until("the state", || {
        daemon.json("destinations list")[0]["state"] == "disabled"
    });
    assert_eq!(daemon.metric(r#"destinations{state="disabled"}"#), 1.0);
    assert_eq!(service.requests().len(), 1);
    fixed.store(true, Ordering::Relaxed);
    daemon.ok("destinations enable one");
    wait_until_idle(&daemon);
    assert_eq!(service.ids(), ["0", "0", "1", "2"]);
    assert_eq!(daemon.json("dead-letters list"), json!([]));
}

#[test]
fn a_stuck_destination_keeps_to_its_concurrency_and_holds_up_nothing_else() {
    let stuck = Service::start(|_, _| ok_after(FOR_EVER));
    let quick = Service::ok();
    let (_nats, daemon) = both(&config_with(&[
        destination("stuck", &stuck, "concurrency: 3, timeout: 2m"),
        destination("quick", &quick, ""),
    ]));
    daemon.expect("accepted", 0..40);
    quick.wait(40);
    assert_eq!(quick.ids(), numbers(0..40));
    assert_eq!(stuck.wait(3).len(), 3);
}

#[test]
fn a_daemon_killed_in_the_middle_of_a_delivery_loses_nothing() {
    let service = Service::start(|_, number| match number {
        0 => ok_after(FOR_EVER),
        _ => Http::reply(200),
    });
    let (_nats, mut daemon) = both(&config_for(&service, "retry: { attempts: 1 }"));
    daemon.expect("accepted", [1]);
    service.wait(1);
    daemon.kill();
    daemon.start();
    let requests = service.wait(2);
    assert_eq!(
        requests[1].find("webhook-id"),
        requests[0].find("webhook-id")
    );
    assert_eq!(requests[1].body, requests[0].body);
}

#[test]
fn two_nodes_share_one_destination_even_with_deliveries_slower_than_the_ack_wait() {
    let service = Service::start(|_, number| match number {
        0 => ok_after(Duration::from_secs(12)),
        _ => ok_after(Duration::from_millis(20)),
    });
    let config = config_for(&service, "concurrency: 1, timeout: 1m");
    let (nats, first) = both(&config);
    let second = Daemon::running(&nats, &config);
    first.expect("accepted", 0..30);
    wait_until_idle(&first);
    assert_eq!(service.ids(), numbers(0..30));
    for node in [first, second] {
        assert!(node.metric(r#"deliveries_total{destination="one",outcome="delivered"}"#) > 0.0);
    }
}

#[test]
fn events_accepted_before_nats_first_comes_up_are_forwarded() {
    let service = Service::ok();
    let mut nats = Nats::stopped("");
    let mut daemon = Daemon::running(&nats, &config_for(&service, ""));
    daemon.expect("accepted", 0..5);
    daemon.kill();
    nats.start();
    daemon.start();
    service.wait(5);
    assert_eq!(service.ids(), numbers(0..5));
}

#[test]
fn a_destination_from_the_api_reaches_every_node_and_can_be_paused_and_deleted() {
    let service = Service::ok();
    let config = format!("{GITHUB}\n{ALLOW_PRIVATE}");
    let (nats, one) = both(&config);
    let other = Daemon::running(&nats, &config);
    one.expect("accepted", ["before"]);
    one.drain();
    let definition = json!({
        "name": "hook",
        "url": format!("{}/in?key=hidden", service.url),
        "secret": DESTINATION_KEY,
        "headers": { "X-Key": "hidden" },
    });
    let created = create_destination(&one, definition.clone());
    assert_eq!(created.status, 201);
    assert_eq!(create_destination(&other, definition).status, 409);
    let shown = created.text() + &other.api("/api/destinations").to_string();
    assert!(!shown.contains("hidden"), "{shown}");
    assert!(!shown.contains(&DESTINATION_KEY[6..30]), "{shown}");
    one.expect("accepted", [1]);
    wait_until_idle(&one);

    other.ok("destinations pause hook");
    wait_until("the pause to spread", || {
        one.json("destinations list")[0]["state"] == "paused"
    });
    one.expect("accepted", [2]);
    wait_until("the event to wait", || {
        one.json("destinations list")[0]["pending"] == 1
    });
    assert_eq!(service.ids(), ["1"]);
    one.ok("destinations resume hook");
    wait_until_idle(&one);
    assert_eq!(service.ids(), ["1", "2"]);

    let delete = || other.admin(Http::new("DELETE", "/api/destinations/hook", ""));
    assert_eq!(delete().status, 204);
    assert_eq!(delete().status, 404);
    wait_until("the destination and its consumer to be gone", || {
        let consumers = nats.api("CONSUMER.NAMES.WEBHOOKS", json!({})).to_string();
        one.json("destinations list") == json!([]) && !consumers.contains("hook-hook")
    });
}

#[test]
fn a_destination_from_the_api_reaches_neither_loopback_nor_local_files_nor_variables() {
    let service = Service::ok();
    let (_nats, daemon) = both(GITHUB);
    let port = service.url.rsplit(':').next().unwrap();
    let definition = |host: &str| {
        json!({
            "name": "hook",
            "url": format!("http://{host}:{port}"),
            "secret": DESTINATION_KEY,
            "retry": { "attempts": 1 },
        })
    };
    for host in ["127.0.0.1", "2130706433", "[::1]", "[::ffff:127.0.0.1]"] {
        assert_has(
            &create_destination(&daemon, definition(host)).text(),
            &["private, loopback"],
        );
    }
    for (secret, message) in [
        (json!({ "file": "config.yaml" }), "files cannot be named"),
        (json!("${PATH}"), "variables cannot be named"),
    ] {
        let mut definition = definition("localhost");
        definition["secret"] = secret;
        assert_has(&create_destination(&daemon, definition).text(), &[message]);
    }
    assert_eq!(
        create_destination(&daemon, definition("localhost")).status,
        201
    );
    daemon.expect("accepted", [1]);
    wait_until("a dead letter", || {
        daemon.ok("dead-letters list").contains("private, loopback")
    });
    assert!(service.requests().is_empty());
}

#[test]
fn a_node_with_older_subjects_drops_nothing_that_the_newer_ones_want() {
    let service = Service::ok();
    let with = |subjects: &str| config_for(&service, &format!("subjects: [{subjects}]"));
    let description = |nats: &Nats| consumer_info(nats)["config"]["description"].to_string();
    let (nats, old) = both(&with("webhooks.github.push"));
    wait_until("the consumer", || description(&nats).contains("push"));
    let mut new = Daemon::running(&nats, &with("webhooks.github.push, webhooks.github.star"));
    wait_until("the newer subjects", || description(&nats).contains("star"));
    new.stop();
    for (id, kind) in [("1", "fork"), ("2", "star")] {
        old.send(&github_event(id, kind, "{}"));
    }
    service.wait(1);
    wait_until_idle(&old);
    assert_eq!(service.ids(), ["2"]);
}

#[test]
fn attempts_end_even_if_no_dead_letter_can_be_stored_and_the_letter_follows_later() {
    let service = Service::start(|_, _| Http::reply(500));
    let (nats, daemon) = both(&config_for(
        &service,
        "retry: { attempts: 2, first: 10ms, max: 20ms }",
    ));
    // While another stream has its subjects, the dead-letter stream cannot be created.
    nats.api(
        "STREAM.CREATE.OTHER",
        json!({ "name": "OTHER", "subjects": ["webhooks_dead.>"] }),
    );
    daemon.expect("accepted", [1]);
    let deliveries = || consumer_info(&nats)["delivered"]["consumer_seq"].as_u64();
    wait_until("further deliveries", || deliveries() > Some(5));
    nats.api("STREAM.DELETE.OTHER", json!({}));
    wait_until_idle(&daemon);
    assert_eq!(service.requests().len(), 3);
    assert_eq!(nats.stream("WEBHOOKS_DEAD").len(), 1);
}

#[test]
fn a_destination_has_two_large_bodies_in_flight_at_most() {
    let held = Arc::new(AtomicUsize::new(0));
    let service = Service::start(move |_, _| {
        let others = held.fetch_add(1, Ordering::SeqCst);
        sleep(Duration::from_millis(500));
        held.fetch_sub(1, Ordering::SeqCst);
        Http::reply(if others < 2 { 200 } else { 500 })
    });
    let (nats, daemon) = both(&config_for(&service, "retry: { attempts: 1 }"));
    daemon.ok("destinations pause one");
    for id in numbers(0..5) {
        daemon.send(&github_event(&id, "push", vec![b'x'; 1 << 20]));
    }
    daemon.drain();
    daemon.ok("destinations resume one");
    service.wait(5);
    wait_until_idle(&daemon);
    assert!(nats.stream("WEBHOOKS_DEAD").is_empty());
}

#[test]
fn a_destination_survives_a_namesake_in_the_config_and_a_prefix_that_needs_a_restart() {
    let hook = Service::ok();
    let own = Service::ok();
    let base = format!("{GITHUB}\n{ALLOW_PRIVATE}\n");
    let with_own = |prefix: &str| {
        let own = format!(
            "{{ url: '{}', secret: {DESTINATION_KEY}, subjects: {prefix}.github.> }}",
            own.url
        );
        format!("{base}nats: {{ @NATS, subject_prefix: {prefix} }}\ndestinations: {{ one: {own} }}")
    };
    let (_nats, daemon) = both(&base);
    let definition = json!({ "name": "one", "url": hook.url, "secret": DESTINATION_KEY });
    assert_eq!(create_destination(&daemon, definition).status, 201);
    daemon.expect("accepted", [1]);
    hook.wait(1);
    wait_until_idle(&daemon);
    let reload = |config: &str, origin: &str| {
        daemon.reloading(|| daemon.configure(config));
        wait_until("the change", || {
            daemon.json("destinations list")[0]["origin"] == origin
        });
        // This gives the old worker time to end its last pull.
        outlast_duplicate_window();
    };
    reload(&with_own("webhooks"), "config");
    reload(&with_own("other"), "config");
    daemon.expect("accepted", [2]);
    own.wait(1);
    reload(&base, "api");
    hook.wait(2);
    wait_until_idle(&daemon);
    assert_eq!(hook.ids(), ["1", "2"]);
}

#[test]
fn an_http_destination_needs_no_ca_certificates() {
    let nats = Nats::running();
    let service = Service::ok();
    let mut daemon = Daemon::stopped(&nats.url(), &config_for(&service, ""));
    daemon.write("no-certificates/none.pem", "");
    daemon.env = vec![
        ("SSL_CERT_FILE", "no-certificates/none.pem".into()),
        ("SSL_CERT_DIR", "no-certificates".into()),
    ];
    daemon.start();
    daemon.expect("accepted", [1]);
    service.wait(1);
    let url = format!("http://127.0.0.1:{}/webhooks/github", daemon.port);
    daemon.ok(&format!("send github --url {url}"));
}
