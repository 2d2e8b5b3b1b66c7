//! What a source from the API may not do.

use super::*;

const INVALID: &str = "400 invalid_request";

#[test]
fn a_mistake_gets_the_message_that_check_gives_and_changes_nothing() {
    let (_nats, daemon) = both(&with_keys("a"));
    daemon.put_github("acme", FIRST);
    for keys in [
        json!({ "provider": "githb", "secret": SECOND }),
        json!({ "provider": "github" }),
        json!({ "provider": "github", "secret": "" }),
        json!({ "provider": "github", "secrt": SECOND }),
        json!({ "provider": "github", "secret": SECOND, "dedupe": { "ttl": "soon" } }),
        json!({ "provider": "twilio", "secret": SECOND }),
        json!({ "provider": "meta", "secret": SECOND }),
        json!({ "provider": "discord", "secret": SECOND }),
    ] {
        let in_config = Daemon::offline(&format!("sources: {{ acme: {keys} }}")).fails("check");
        let (_, message) = in_config.trim().split_once("config.yaml:1: ").unwrap();
        let reply = daemon.try_put("acme", keys);
        assert_refused(&reply, INVALID, &[message]);
        assert!(!reply.text().contains(SECOND));
    }
    assert_refused(
        &daemon.try_put("a.b", json!({})),
        INVALID,
        &["a source's name takes"],
    );
    assert_refused(
        &daemon.try_put("acme", json!(SECOND)),
        INVALID,
        &["a JSON object"],
    );
    assert_eq!(try_secret(&daemon, "acme", FIRST), "accepted");

    let warned = daemon.put(
        "pay",
        json!({ "provider": "stripe", "secret": "sk_test_123" }),
    );
    assert_has(
        warned["warnings"][0].as_str().unwrap(),
        &["looks like an API key"],
    );
}

#[test]
fn neither_a_file_nor_a_variable_can_be_read() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(&nats.url(), &with_keys("a"));
    daemon.env.push(("OWN_SECRET", FIRST.into()));
    daemon.write("own.json", "{}");
    daemon.start();
    let file = daemon.path("own.json");
    for (keys, words) in [
        (
            json!({ "secret": { "file": file } }),
            "files cannot be named",
        ),
        (
            json!({ "secret": FIRST, "schemas": { "*": file } }),
            "files cannot be named",
        ),
        (
            json!({ "secret": FIRST, "client_ca": file }),
            "files cannot be named",
        ),
        (
            json!({ "secret": FIRST, "provider": "meta", "settings": { "verify_token": { "file": file } } }),
            "files cannot be named",
        ),
        (
            json!({ "secret": FIRST, "provider": file }),
            "unknown provider",
        ),
        (
            json!({ "secret": "${OWN_SECRET}" }),
            "variables cannot be named",
        ),
        (json!({ "secret": [1.5e30] }), "write it as a string"),
        (
            json!({ "secret": FIRST, "provider": "${OWN_SECRET}" }),
            "provider `${OWN_SECRET}`",
        ),
    ] {
        assert_refused(&daemon.try_put("github", keys), INVALID, &[words]);
    }

    daemon.put_github("acme", "x${OWN_SECRET}");
    assert_eq!(try_secret(&daemon, "acme", &format!("x{FIRST}")), MISMATCH);
    assert_eq!(try_secret(&daemon, "acme", "x${OWN_SECRET}"), "accepted");
}

fn with_key_url(url: &str) -> [Value; 3] {
    let token = json!({ "header": "X-Token" });
    let lookup =
        json!({ "url": url, "json": { "id": "{key_id}" }, "key_id": ".+", "answer": "key" });
    [
        json!({ "provider": { "verify": { "algorithm": "jwt-ES256", "token": token } }, "secret": url }),
        json!({ "provider": { "verify": { "algorithm": "jwt-ES256", "token": token, "jwks_url": url } } }),
        json!({ "provider": { "verify": { "algorithm": "jwt-ES256", "token": token, "key_lookup": lookup } } }),
    ]
}

fn with_token(name: &str) -> Http {
    let token = jwt(json!({ "alg": "ES256", "kid": "k" }), json!({}), |_| {
        vec![1; 64]
    });
    Http::post(&format!("/webhooks/{name}"), "{}").header("X-Token", token)
}

#[test]
fn a_key_url_must_be_public_unless_the_config_allows_others() {
    let keys = Service::ok();
    let (_nats, daemon) = both(&with_keys("a"));
    let by_name = keys.url.replace("127.0.0.1", "localhost");
    for url in [
        keys.url.as_str(),
        &by_name,
        "https://10.0.0.1/keys",
        "https://[::ffff:192.168.0.1]/",
    ] {
        for source in with_key_url(url) {
            assert_refused(
                &daemon.try_put("acme", source),
                INVALID,
                &["allow_private_destinations"],
            );
        }
    }

    daemon
        .reloading(|| daemon.configure(&admin_with_keys("a", "allow_private_destinations: true")));
    let [source, ..] = with_key_url(&keys.url);
    daemon.put("acme", source);
    daemon.send(&with_token("acme"));
    assert_eq!(keys.requests().len(), 1);

    daemon.reloading(|| daemon.configure(&with_keys("a")));
    daemon.wait_trouble("sources", "allow_private_destinations");
    assert_eq!(daemon.outcome(with_token("acme")), UNAVAILABLE);
}

#[test]
fn a_name_that_has_a_private_address_is_not_handed_to_a_proxy() {
    let nats = Nats::running();
    let internet = Internet::start();
    let mut daemon = Daemon::stopped(&nats.url(), &with_keys("a"));
    internet.connect(&mut daemon);
    daemon.env.push(("NO_PROXY", String::new()));
    daemon.start();
    let [source, ..] = with_key_url("https://localhost./keys");
    daemon.put("acme", source);
    assert_eq!(daemon.outcome(with_token("acme")), "503 keys_unavailable");
    daemon.wait_log("allow_private_destinations");
    assert_eq!(internet.tunnels(), [""; 0]);
}

#[test]
fn without_a_key_they_are_refused_with_the_remedy() {
    let (_nats, daemon) = both(GITHUB);
    let reply = daemon.try_put("acme", json!({ "provider": "github", "secret": FIRST }));
    assert_refused(
        &reply,
        "409 needs_secrets_key",
        &["admin.secrets_key", "openssl rand"],
    );

    daemon.reloading(|| daemon.configure(&with_keys("a")));
    daemon.put_github("acme", FIRST);
    daemon.reloading(|| daemon.configure(GITHUB));
    daemon.wait_outcome("acme", FIRST, UNKNOWN);
    daemon.wait_log("not served without admin.secrets_key");
    daemon.reloading(|| daemon.configure(&with_keys("a")));
    daemon.wait_outcome("acme", FIRST, "accepted");
}

#[test]
fn the_key_is_checked_with_the_config() {
    assert_has(
        &Daemon::offline(&with_keys("a")).ok("check"),
        &["is valid", "sources list"],
    );
    for (config, words) in [
        (
            "admin: { secrets_key: abc123 }".into(),
            "must be 64 hex digits",
        ),
        ("admin: { secrets_key: [] }".into(), "is an empty list"),
        (
            format!("{}\nnats: {{ jetstream: false }}", with_keys("a")),
            "needs JetStream",
        ),
        (String::new(), "`sources` is missing"),
    ] {
        let said = Daemon::offline(&config).fails("check");
        assert_has(&said, &[words]);
        assert!(!said.contains("abc123"));
    }
    for sources in ["", "sources:", "sources: {}"] {
        Daemon::offline(&format!("{}\n{sources}", with_keys("ab"))).ok("check");
    }
}
