//! `sign_as: provider`. The providers' own libraries judge it in `tests/handlers`, and every other
//! provider is in `vectors/again.rs`.

use crate::support::*;

const HANDLERS_SECRET: &str = "the-handlers-own";

/// A config in which `sources` are forwarded to `service`. `keys` are more keys of the destination.
fn config(sources: &str, service: &Service, keys: &str) -> String {
    let url = &service.url;
    format!(
        "{sources}\ndestinations:\n  one: {{ url: '{url}/in?team=a', secret: {HANDLERS_SECRET}, \
         sign_as: provider, {keys} }}"
    )
}

fn stripe(secret: &str, time: i64, body: &str) -> Http {
    let signature = hmac_hex(secret, format!("{time}.{body}"));
    Http::post("/webhooks/stripe", body)
        .header("Stripe-Signature", format!("t={time},v1={signature}"))
}

fn assert_signed_by_github(request: &Http) {
    let expected = format!("sha256={}", hmac_hex(HANDLERS_SECRET, &request.body));
    assert_eq!(request.find("X-Hub-Signature-256"), Some(expected.as_str()));
}

#[test]
fn the_request_is_the_providers_own_but_for_its_proof_and_its_way() {
    let service = Service::ok();
    let (_nats, daemon) = both(&config(
        GITHUB,
        &service,
        "headers: { X-Team: pay }, concurrency: 1",
    ));
    let body = "{ \"é\" :1.10}\n";
    let original = github_event("a b", "push", body)
        .to("/webhooks/github?x=%C3%A9+1&team=a&x=2&t%65am=b")
        .header("User-Agent", "GitHub-Hookshot/1")
        .header("X-Hub-Signature", "sha1=under-the-sources-secret")
        .header("X-Forwarded-Host", "hooks.example.com")
        .header("Cookie", "a=b");
    assert_eq!(daemon.outcome(original), "accepted");
    let large = json!({ "pad": "x".repeat(2 * MIB) }).to_string();
    daemon.send(&github_event("large", "push", &large));

    let requests = service.wait(2);
    let request = &requests[0];
    assert_eq!(request.target, "/in?team=a&x=%C3%A9+1&x=2");
    assert_eq!(request.text(), body);
    assert_signed_by_github(request);
    for (name, value) in [
        ("X-GitHub-Delivery", Some("a b")),
        ("X-GitHub-Event", Some("push")),
        ("User-Agent", Some("GitHub-Hookshot/1")),
        ("X-Team", Some("pay")),
        ("Host", service.url.strip_prefix("http://")),
        ("X-Hub-Signature", None),
        ("X-Forwarded-Host", None),
        ("Cookie", None),
        ("ce-id", None),
        ("webhook-id", None),
    ] {
        assert_eq!(request.find(name), value, "{name}");
    }
    assert!(requests[1].text() == large);
    assert_signed_by_github(&requests[1]);
}

#[test]
fn each_attempt_and_each_retry_of_a_dead_letter_has_the_time_at_which_it_is_made() {
    let service = Service::start(|_, before| Http::reply(if before < 2 { 500 } else { 200 }));
    let sources = format!("sources: {{ stripe: {{ secret: {SECRET}, tolerance: 2h }} }}");
    let (_nats, daemon) = both(&config(
        &sources,
        &service,
        "retry: { attempts: 2, first: 2s }",
    ));
    let start = unix_now();
    let body = r#"{"id":"evt_1","type":"a.b"}"#;
    assert_eq!(
        daemon.outcome(stripe(SECRET, start - 3600, body)),
        "accepted"
    );
    wait_until_idle(&daemon);
    daemon.ok("dead-letters retry 1");

    let mut times = Vec::new();
    for request in service.wait(3) {
        let header = request.find("Stripe-Signature");
        let time = header.unwrap()[2..]
            .split(',')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(
            header,
            stripe(HANDLERS_SECRET, time, body).find("Stripe-Signature")
        );
        times.push(time);
    }
    assert!(
        start <= times[0] && times[0] < times[1] && times[1] <= times[2],
        "{times:?}"
    );
}

#[test]
fn an_element_of_a_batch_is_sent_as_a_batch_of_one_and_a_redacted_body_is_signed_as_it_is() {
    let service = Service::ok();
    let provider =
        "{ verify: { algorithm: token, token: { header: T } }, split: { from: json.events } }";
    let sources = format!(
        "sources: {{ batch: {{ secret: t0k3n, provider: {provider} }}, \
         github: {{ secret: {SECRET}, redact: json.email }} }}"
    );
    let (_nats, daemon) = both(&config(&sources, &service, "concurrency: 1"));
    daemon.send(
        &Http::post("/webhooks/batch", r#"{"events":[{"a":1},[2.50]]}"#).header("T", "t0k3n"),
    );
    daemon.send(&github_event("1", "push", r#"{"email":"a@example.com"}"#));

    let requests = service.wait(3);
    assert_eq!(requests[0].text(), r#"{"events":[{"a":1}]}"#);
    assert_eq!(requests[1].text(), r#"{"events":[[2.50]]}"#);
    assert_eq!(requests[1].find("T"), Some(HANDLERS_SECRET));
    assert!(!requests[2].text().contains("a@example.com"));
    assert_signed_by_github(&requests[2]);
}

#[test]
fn a_node_signs_the_events_of_a_source_that_only_another_node_has() {
    let service = Service::ok();
    let (nats, receiver) = both(GITHUB);
    let forwarder = Daemon::running(
        &nats,
        &config("sources: { stripe: { secret: s } }", &service, ""),
    );
    forwarder.wait_healthy();
    receiver.expect("accepted", ["1"]);
    assert_signed_by_github(&service.wait(1)[0]);
}

const PRIVATE_KEY: &str = "sources: { github: { secret: s }, discord: { secret: \
                           d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a } }";

#[test]
fn check_says_plainly_that_a_provider_signs_with_a_private_key() {
    let service = Service::ok();
    let named = Daemon::offline(&config(
        PRIVATE_KEY,
        &service,
        "subjects: webhooks.discord.>",
    ));
    let words = [
        "cannot sign as the source `discord`",
        "private key",
        "standard-webhooks",
    ];
    assert_has(&named.fails("check"), &words);

    let among_all = Daemon::offline(&config(PRIVATE_KEY, &service, "")).run(&["check"]);
    assert!(among_all.ok);
    assert_has(&among_all.err, &words);
    let left_out = Daemon::offline(&config(
        PRIVATE_KEY,
        &service,
        "subjects: webhooks.github.>",
    ));
    assert_eq!(left_out.run(&["check"]).err, "");
}

#[test]
fn keys_that_do_not_go_together_are_named() {
    for (keys, words) in [
        ("sign_as: provider", "`secret` is missing"),
        (
            "sign_as: provider, secret: s, body: [1]",
            "remove `body` or `sign_as`",
        ),
        ("sign_as: providr, secret: s", "provider"),
        (
            "body: [1], public_url: 'https://a.example'",
            "needs `sign_as: provider`",
        ),
    ] {
        let config =
            format!("{GITHUB}\ndestinations: {{ a: {{ url: 'http://a.example', {keys} }} }}");
        let said = Daemon::offline(&config).fails("check");
        assert_has(&said, &[words]);
        assert!(!said.contains("whsec_"), "{said}");
    }
}

#[test]
fn a_destination_from_the_api_signs_as_the_provider_but_gets_no_private_setting() {
    let service = Service::ok();
    let provider = "{ settings: { pin: {} }, verify: { algorithm: token, token: { header: T }, \
                    require: { field: '{header.Pin}', equals: '{settings.pin}' } } }";
    let sources = format!(
        "sources: {{ github: {{ secret: {SECRET} }}, \
         pinned: {{ secret: t0k3n, settings: {{ pin: '4711' }}, provider: {provider} }} }}"
    );
    let (_nats, daemon) = both(&format!("{sources}\n{ALLOW_PRIVATE}"));
    let keys = json!({
        "name": "one", "url": service.url, "secret": HANDLERS_SECRET, "sign_as": "provider", "retry": { "attempts": 1 },
    });
    let reply = create_destination(&daemon, keys);
    assert_eq!(reply.json()["sign_as"], "provider", "{}", reply.text());
    let pinned = Http::post("/webhooks/pinned", "{}")
        .header("T", "t0k3n")
        .header("Pin", "4711");
    assert_eq!(daemon.outcome(pinned), "accepted");
    daemon.expect("accepted", ["1"]);
    assert_signed_by_github(&service.wait(1)[0]);
    wait_until_idle(&daemon);
    assert_eq!(service.requests().len(), 1);
    assert_has(
        &daemon.ok("dead-letters list --json"),
        &["put the destination into the config"],
    );
}
