//! What stays bounded however many there are. `scripts/bench tenants` measures time and memory.

use super::*;

fn names(page: &Value) -> Vec<&str> {
    let sources = items(&page["sources"]).iter();
    sources
        .map(|source| source["name"].as_str().unwrap())
        .collect()
}

#[test]
fn lists_are_paged_and_no_name_becomes_a_label() {
    let (_nats, daemon) = both(&format!("{GITHUB}\n{}", with_keys("a")));
    let all: Vec<_> = (0..1010).map(|number| format!("shop{number:04}")).collect();
    for name in &all {
        daemon.put_github(name, FIRST);
    }
    for name in &all[..30] {
        assert_eq!(try_secret(&daemon, name, FIRST), "accepted");
        assert_eq!(try_secret(&daemon, name, SECOND), MISMATCH);
    }

    let first = daemon.status();
    assert_eq!(names(&first)[0], "github");
    assert_eq!(names(&first)[1..], all[..50]);
    assert_eq!(
        first["sources"][1]["counts"],
        json!({ "accepted": 1, "unauthorized": 1 })
    );
    assert_eq!(first["api_sources"]["count"], 1010);
    let second = daemon.api(&format!(
        "/api/sources?limit=2&after={}",
        first["next"].as_str().unwrap()
    ));
    assert_eq!(names(&second), all[50..52]);
    let found = daemon.api("/api/sources?prefix=shop100&limit=10");
    assert_eq!(names(&found), all[1000..]);
    assert_eq!(found["next"], Value::Null);
    assert_eq!(
        found["total"]["counts"],
        json!({ "accepted": 30, "unauthorized": 30 })
    );
    assert_eq!(
        daemon.api("/api/sources?limit=1001")["code"],
        "invalid_request"
    );

    assert_eq!(items(&daemon.json("sources list")).len(), 1011);
    assert_eq!(items(&daemon.json("sources list --limit 1003")).len(), 1004);
    assert_eq!(
        items(&daemon.json("sources list --prefix shop000")).len(),
        10
    );

    assert!(!daemon.admin(Http::get("/metrics")).text().contains("shop"));
    assert_eq!(
        daemon.metric("requests_total{source=\"_api\",outcome=\"accepted\"}"),
        30.0
    );
}

#[test]
fn sources_of_one_provider_have_each_their_own_secret_settings_and_tolerance() {
    let (_nats, daemon) = both(&with_keys("a"));
    for name in ["one", "other"] {
        let settings = json!({ "verify_token": format!("token-of-{name}") });
        daemon.put(name, json!({ "provider": "meta", "secret": format!("secret-of-{name}"), "settings": settings }));
    }
    let handshake = |name: &str, token: &str| {
        let query = format!("hub.mode=subscribe&hub.challenge=1&hub.verify_token=token-of-{token}");
        daemon.outcome(Http::get(&format!("/webhooks/{name}?{query}")))
    };
    for (name, stranger) in [("one", "other"), ("other", "one")] {
        assert_eq!(handshake(name, name), "handshake");
        assert!(handshake(name, stranger).starts_with('4'));
        assert_eq!(
            try_secret(&daemon, name, &format!("secret-of-{name}")),
            "accepted"
        );
        assert_eq!(
            try_secret(&daemon, name, &format!("secret-of-{stranger}")),
            MISMATCH
        );
    }

    daemon.put(
        "lenient",
        json!({ "provider": "stripe", "secret": FIRST, "tolerance": "2h" }),
    );
    daemon.put("strict", json!({ "provider": "stripe", "secret": FIRST }));
    let time = unix_now() - 3600;
    let header = format!("t={time},v1={}", hmac_hex(FIRST, format!("{time}.{{}}")));
    let old = Http::post("/webhooks/lenient", "{}").header("Stripe-Signature", header);
    assert_eq!(daemon.outcome(old.clone()), "accepted");
    assert_eq!(
        daemon.outcome(old.to("/webhooks/strict")),
        "401 timestamp_out_of_range"
    );
}
