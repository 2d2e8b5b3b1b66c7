use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::support::*;

const KEY: &str = "whsec_c2lnbmluZy1rZXktZm9yLXRlc3RzLTAwMQ==";

fn config(destinations: &[(&str, &Service, &str)]) -> String {
    let lines = destinations.iter().map(|(name, service, keys)| {
        format!(
            "  {name}: {{ url: '{}/in', secret: {KEY}, {keys} }}\n",
            service.url
        )
    });
    format!("{GITHUB}\ndestinations:\n{}", lines.collect::<String>())
}

fn settled(daemon: &Daemon) {
    daemon.drain();
    wait_until("the destinations to settle", || {
        daemon.api("/api/destinations")["destinations"]
            .as_array()
            .unwrap()
            .iter()
            .all(|one| one["pending"] == 0)
    });
}

/// A service that answers `bad` until the flag is set.
fn mendable(bad: u16) -> (Service, Arc<AtomicBool>) {
    let mended = Arc::new(AtomicBool::new(false));
    let flag = mended.clone();
    (
        Service::start(move |_, _| {
            Http::reply(if flag.load(Ordering::Relaxed) {
                200
            } else {
                bad
            })
        }),
        mended,
    )
}

#[test]
fn deliveries_pass_the_official_standard_webhooks_library_and_large_bodies_arrive_whole() {
    let service = Service::ok();
    let (_nats, daemon) = both(&config(&[(
        "billing",
        &service,
        "headers: { X-Team: pay }, concurrency: 1",
    )]));
    let bodies = [
        r#"{"é":1}"#.to_owned(),
        json!({ "pad": "x".repeat(2 << 20) }).to_string(),
    ];
    bodies
        .iter()
        .for_each(|body| drop(daemon.send(&github_event(&body.len().to_string(), "push", body))));
    for (request, body) in service.wait(2).iter().zip(&bodies) {
        assert!(request.text() == *body);
        let found = [
            "ce-source",
            "ce-type",
            "Content-Type",
            "X-Team",
            "ce-dataref",
        ]
        .map(|name| request.find(name));
        assert_eq!(
            found,
            [
                Some("github"),
                Some("push"),
                Some("application/json"),
                Some("pay"),
                None
            ]
        );
        let library_accepts = |body: &str| {
            let script = "import json, sys, standardwebhooks; k, b, h = json.load(sys.stdin); standardwebhooks.Webhook(k).verify(b, dict(h))";
            let mut python = Command::new("python3")
                .args(["-c", script])
                .stdin(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap();
            python
                .stdin
                .take()
                .unwrap()
                .write_all(json!([KEY, body, request.headers]).to_string().as_bytes())
                .unwrap();
            python.wait().unwrap().success()
        };
        assert_eq!(
            [library_accepts(body), library_accepts("{}")],
            [true, false]
        );
    }
}

#[test]
fn subjects_choose_events_and_a_reload_changes_them() {
    let (some, all) = (Service::ok(), Service::ok());
    let with = |subjects: &str| {
        config(&[("some", &some, subjects), ("all", &all, "")])
            .replace("github: {", "github: { redact: json.x,")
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
    settled(&daemon);
    assert_eq!(
        (some.ids(), all.ids()),
        (vec!["1".into(), "3".into()], numbers(1..5))
    );
    daemon.reloading(|| daemon.configure(&with("subjects: webhooks.github.star")));
    wait_until("the new subjects", || {
        daemon.json("destinations list")[1]["subjects"] == json!(["webhooks.github.star"])
    });
    daemon.send(&github_event("6", "push", "{}"));
    daemon.send(&github_event("7", "star", "{}"));
    some.wait(3);
    settled(&daemon);
    assert_eq!(some.ids(), ["1", "3", "7"]);
}

#[test]
fn retries_back_off_keep_one_id_and_end_as_a_dead_letter_that_can_be_retried() {
    let (service, mended) = mendable(500);
    let (nats, daemon) = both(&config(&[(
        "billing",
        &service,
        "retry: { attempts: 3, first: 200ms }",
    )]));
    daemon.expect("accepted", ["e"]);
    settled(&daemon);
    let gaps = service.gaps();
    assert!(
        gaps.len() == 2
            && gaps[0] >= Duration::from_millis(190)
            && gaps[1] >= Duration::from_millis(390),
        "{gaps:?}"
    );
    let letter = &nats.stream("WEBHOOKS_DEAD")[0];
    assert_eq!(
        (letter.attribute("Hookweir-Destination"), letter.text()),
        ("billing".into(), r#"{"n":"e"}"#.into())
    );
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
    mended.store(true, Ordering::Relaxed);
    assert_eq!(
        daemon.json("dead-letters retry --destination billing")["delivered"],
        1
    );
    assert_eq!(daemon.json("dead-letters list"), json!([]));
    let requests = service.requests();
    assert!(
        requests.len() == 5
            && requests
                .iter()
                .all(|request| request.find("webhook-id") == requests[0].find("webhook-id"))
    );
}

#[test]
fn retry_after_is_honoured_up_to_max_and_redirects_and_timeouts_are_failures() {
    let elsewhere = Service::ok();
    let location = elsewhere.url.clone();
    let service = Service::start(move |_, number| match number {
        0 => Http::reply(429).header("Retry-After", 1),
        1 => Http::reply(503).header("Retry-After", 86_400),
        2 => Http::reply(307).header("Location", &location),
        3 => {
            (
                std::thread::sleep(Duration::from_secs(30)),
                Http::reply(200),
            )
                .1
        }
        _ => Http::reply(204),
    });
    let (_nats, daemon) = both(&config(&[(
        "one",
        &service,
        "retry: { first: 10ms, max: 2s }, timeout: 2s",
    )]));
    daemon.expect("accepted", [1]);
    settled(&daemon);
    let gaps = service.gaps();
    assert!(
        gaps.len() == 4
            && gaps[0] >= Duration::from_millis(990)
            && gaps[1] >= Duration::from_millis(1990),
        "{gaps:?}"
    );
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_410_disables_a_destination_across_restarts_until_it_is_resumed() {
    let (service, mended) = mendable(410);
    let (_nats, mut daemon) = both(&config(&[(
        "one",
        &service,
        "retry: { attempts: 1 }, concurrency: 1",
    )]));
    daemon.expect("accepted", 0..3);
    daemon.wait_log("answered 410 and is disabled");
    daemon.stop();
    daemon.start();
    wait_until("the state", || {
        daemon.json("destinations list")[0]["state"] == "disabled"
    });
    assert_eq!(daemon.metric(r#"destinations{state="disabled"}"#), 1.0);
    assert_eq!(service.requests().len(), 1);
    mended.store(true, Ordering::Relaxed);
    daemon.ok("destinations enable one");
    settled(&daemon);
    assert_eq!(
        (service.ids(), daemon.json("dead-letters list")),
        (["0", "0", "1", "2"].map(Into::into).into(), json!([]))
    );
}

#[test]
fn a_stuck_destination_keeps_to_its_concurrency_and_holds_up_nothing_else() {
    let (stuck, quick) = (
        Service::start(|_, _| {
            (
                std::thread::sleep(Duration::from_secs(120)),
                Http::reply(200),
            )
                .1
        }),
        Service::ok(),
    );
    let (_nats, daemon) = both(&config(&[
        ("stuck", &stuck, "concurrency: 3, timeout: 2m"),
        ("quick", &quick, ""),
    ]));
    daemon.expect("accepted", 0..40);
    quick.wait(40);
    assert_eq!((quick.ids(), stuck.wait(3).len()), (numbers(0..40), 3));
}

#[test]
fn a_daemon_killed_in_the_middle_of_a_delivery_loses_nothing() {
    let service = Service::start(|_, number| {
        (
            std::thread::sleep(Duration::from_secs(if number == 0 { 120 } else { 0 })),
            Http::reply(200),
        )
            .1
    });
    let (_nats, mut daemon) = both(&config(&[("one", &service, "retry: { attempts: 1 }")]));
    daemon.expect("accepted", [1]);
    service.wait(1);
    daemon.kill();
    daemon.start();
    let requests = service.wait(2);
    assert_eq!(
        (requests[1].find("webhook-id"), &requests[1].body),
        (requests[0].find("webhook-id"), &requests[0].body)
    );
}

#[test]
fn two_nodes_share_one_destination_even_with_deliveries_slower_than_the_ack_wait() {
    let in_flight = AtomicUsize::new(0);
    let service = Service::start(move |_, _| {
        std::thread::sleep(Duration::from_millis(
            if in_flight.fetch_add(1, Ordering::Relaxed) == 0 {
                12_000
            } else {
                20
            },
        ));
        Http::reply(200)
    });
    let config = config(&[("one", &service, "concurrency: 1, timeout: 1m")]);
    let (nats, first) = both(&config);
    let second = Daemon::running(&nats, &config);
    first.expect("accepted", 0..30);
    settled(&first);
    assert_eq!(service.ids(), numbers(0..30));
    assert!([first, second].iter().all(|node| {
        node.metric(r#"deliveries_total{destination="one",outcome="delivered"}"#) > 0.0
    }));
}

#[test]
fn events_accepted_before_nats_first_comes_up_are_forwarded() {
    let (service, mut nats) = (Service::ok(), Nats::stopped(""));
    let mut daemon = Daemon::running(&nats, &config(&[("one", &service, "")]));
    daemon.expect("accepted", 0..5);
    daemon.kill();
    nats.start();
    daemon.start();
    service.wait(5);
    assert_eq!(service.ids(), numbers(0..5));
}

fn create(daemon: &Daemon, definition: Value) -> Http {
    wait_for("NATS", || {
        Some(
            daemon.admin(
                Http::post("/api/destinations", definition.to_string())
                    .header("Content-Type", "application/json"),
            ),
        )
        .filter(|reply| reply.status != 503)
    })
}

#[test]
fn a_destination_from_the_api_reaches_every_node_and_can_be_paused_and_deleted() {
    let service = Service::ok();
    let config = format!("{GITHUB}\nadmin: {{ @ADMIN, allow_private_destinations: true }}");
    let (nats, one) = both(&config);
    let other = Daemon::running(&nats, &config);
    one.expect("accepted", ["before"]);
    one.drain();
    let definition = json!({ "name": "hook", "url": format!("{}/in?key=hidden", service.url), "secret": KEY, "headers": { "X-Key": "hidden" } });
    let created = create(&one, definition.clone());
    assert_eq!(
        (created.status, create(&other, definition).status),
        (201, 409)
    );
    let shown = created.text() + &other.api("/api/destinations").to_string();
    assert!(!shown.contains("hidden") && !shown.contains(&KEY[6..30]));
    one.expect("accepted", [1]);
    settled(&one);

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
    settled(&one);
    assert_eq!(service.ids(), ["1", "2"]);

    assert_eq!(
        [(); 2].map(|()| other
            .admin(Http::new("DELETE", "/api/destinations/hook", ""))
            .status),
        [204, 404]
    );
    wait_until("it to be gone", || {
        one.json("destinations list") == json!([])
            && !nats
                .api("CONSUMER.NAMES.WEBHOOKS", json!({}))
                .to_string()
                .contains("hook-hook")
    });
}

#[test]
fn a_destination_from_the_api_reaches_neither_loopback_nor_local_files_nor_variables() {
    let service = Service::ok();
    let (_nats, daemon) = both(GITHUB);
    let port = service.url.rsplit(':').next().unwrap();
    let definition = |host: &str| json!({ "name": "hook", "url": format!("http://{host}:{port}"), "secret": KEY, "retry": { "attempts": 1 } });
    for host in ["127.0.0.1", "2130706433", "[::1]", "[::ffff:127.0.0.1]"] {
        assert_has(
            &create(&daemon, definition(host)).text(),
            &["private, loopback"],
        );
    }
    for (secret, message) in [
        (json!({ "file": "config.yaml" }), "files cannot be named"),
        (json!("${PATH}"), "must be whsec_"),
    ] {
        let mut definition = definition("localhost");
        definition["secret"] = secret;
        assert_has(&create(&daemon, definition).text(), &[message]);
    }
    assert_eq!(create(&daemon, definition("localhost")).status, 201);
    daemon.expect("accepted", [1]);
    wait_until("a dead letter", || {
        daemon.ok("dead-letters list").contains("private, loopback")
    });
    assert!(service.requests().is_empty());
}

#[test]
fn a_node_with_older_subjects_drops_nothing_that_the_newer_ones_want() {
    let service = Service::ok();
    let with = |subjects: &str| config(&[("one", &service, &format!("subjects: [{subjects}]"))]);
    let description = |nats: &Nats| {
        nats.api("CONSUMER.INFO.WEBHOOKS.forward-one", json!({}))["config"]["description"]
            .to_string()
    };
    let (nats, old) = both(&with("webhooks.github.push"));
    wait_until("the consumer", || description(&nats).contains("push"));
    let mut new = Daemon::running(&nats, &with("webhooks.github.push, webhooks.github.star"));
    wait_until("the newer subjects", || description(&nats).contains("star"));
    new.stop();
    for (id, kind) in [("1", "fork"), ("2", "star")] {
        old.send(&github_event(id, kind, "{}"));
    }
    service.wait(1);
    settled(&old);
    assert_eq!(service.ids(), ["2"]);
}

#[test]
fn attempts_end_even_if_no_dead_letter_can_be_stored_and_the_letter_follows_later() {
    let service = Service::start(|_, _| Http::reply(500));
    let (nats, daemon) = both(&config(&[(
        "one",
        &service,
        "retry: { attempts: 2, first: 10ms, max: 20ms }",
    )]));
    nats.api(
        "STREAM.CREATE.OTHER",
        json!({ "name": "OTHER", "subjects": ["webhooks_dead.>"] }),
    );
    daemon.expect("accepted", [1]);
    let deliveries = || {
        nats.api("CONSUMER.INFO.WEBHOOKS.forward-one", json!({}))["delivered"]["consumer_seq"]
            .as_u64()
    };
    wait_until("further deliveries", || deliveries() > Some(5));
    nats.api("STREAM.DELETE.OTHER", json!({}));
    settled(&daemon);
    assert_eq!(
        (service.requests().len(), nats.stream("WEBHOOKS_DEAD").len()),
        (3, 1)
    );
}

#[test]
fn a_destination_has_two_large_bodies_in_flight_at_most() {
    let held = Arc::new(std::sync::atomic::AtomicUsize::new(0));
    let service = Service::start(move |_, _| {
        let others = held.fetch_add(1, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(500));
        held.fetch_sub(1, Ordering::SeqCst);
        Http::reply(if others < 2 { 200 } else { 500 })
    });
    let (nats, daemon) = both(&config(&[("one", &service, "retry: { attempts: 1 }")]));
    daemon.ok("destinations pause one");
    numbers(0..5)
        .iter()
        .for_each(|id| drop(daemon.send(&github_event(id, "push", vec![b'x'; 1 << 20]))));
    daemon.drain();
    daemon.ok("destinations resume one");
    service.wait(5);
    settled(&daemon);
    assert!(nats.stream("WEBHOOKS_DEAD").is_empty());
}

#[test]
fn neither_a_passing_namesake_in_the_config_nor_a_prefix_that_waits_for_a_restart_disturbs_a_destination()
 {
    let (hook, own) = (Service::ok(), Service::ok());
    let base = format!("{GITHUB}\nadmin: {{ @ADMIN, allow_private_destinations: true }}\n");
    let with_own = |prefix: &str| {
        let own = format!(
            "{{ url: '{}', secret: {KEY}, subjects: {prefix}.github.> }}",
            own.url
        );
        format!("{base}nats: {{ @NATS, subject_prefix: {prefix} }}\ndestinations: {{ one: {own} }}")
    };
    let (_nats, daemon) = both(&base);
    assert_eq!(
        create(
            &daemon,
            json!({ "name": "one", "url": hook.url, "secret": KEY })
        )
        .status,
        201
    );
    daemon.expect("accepted", [1]);
    hook.wait(1);
    settled(&daemon);
    let reload = |config: &str, origin: &str| {
        daemon.reloading(|| daemon.configure(config));
        wait_until("the change", || {
            daemon.json("destinations list")[0]["origin"] == origin
        });
        // The old worker ends with its pull.
        outlast_duplicate_window();
    };
    reload(&with_own("webhooks"), "config");
    reload(&with_own("other"), "config");
    daemon.expect("accepted", [2]);
    own.wait(1);
    reload(&base, "api");
    hook.wait(2);
    settled(&daemon);
    assert_eq!(hook.ids(), ["1", "2"]);
}
