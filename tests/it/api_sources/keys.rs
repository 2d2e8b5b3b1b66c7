//! Sealing, and the key's rotation.

use super::*;

const DESTINATIONS: &str = "KV_WEBHOOKS_DESTINATIONS";
const HEADER: &str = "a-fixed-credential";

fn private_with_keys(digits: &str) -> String {
    admin_with_keys(digits, "allow_private_destinations: true")
}

#[track_caller]
fn add_destination(daemon: &Daemon, name: &str, service: &Service) {
    let keys = json!({ "name": name, "url": service.url, "secret": DESTINATION_KEY, "headers": { "X-Key": HEADER } });
    assert_eq!(create_destination(daemon, keys).status, 201);
}

#[test]
fn a_secret_is_in_no_reply_log_file_or_bucket() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(&nats.url(), &with_keys("a"));
    daemon.flags = vec!["--log-level", "debug"];
    daemon.start();
    let setting = "a-verify-token";
    let keys =
        json!({ "provider": "meta", "secret": FIRST, "settings": { "verify_token": setting } });
    let mut shown = daemon.put("acme", keys).to_string();
    shown += &rotate(&daemon, "acme", SECOND).text();
    daemon.ok("send acme");
    for path in ["/api/sources", "/api/sources/acme", "/metrics"] {
        shown += &daemon.admin(Http::get(path)).text();
    }
    let [(_, value)] = &stored(&nats, BUCKET)[..] else {
        panic!("the bucket has not one value");
    };
    let record: Value = serde_json::from_str(value).unwrap();
    let sealed = BASE64
        .decode(record["sealed"]["data"].as_str().unwrap())
        .unwrap();
    for secret in [FIRST, SECOND, setting, &"a".repeat(64)] {
        assert!(!shown.contains(secret) && !daemon.leaks(secret), "{secret}");
        assert!(
            !value.contains(secret) && !holds(&sealed, secret),
            "{secret}"
        );
    }
    assert!(
        daemon.leaks(record["sealed"]["data"].as_str().unwrap()),
        "the node has no copy"
    );
}

#[test]
fn a_value_that_is_copied_to_another_name_or_made_up_opens_no_route() {
    let (nats, daemon) = both(&with_keys("a"));
    daemon.put_github("acme", FIRST);
    let (_, value) = stored(&nats, BUCKET).remove(0);
    write_to_bucket(&nats, "$KV.WEBHOOKS_SOURCES.thief", &value);
    daemon.wait_trouble("sources", "sealed for another name");
    assert_eq!(try_secret(&daemon, "thief", FIRST), UNAVAILABLE);
    assert_eq!(delete(&daemon, "thief").status, 204);

    let plain =
        json!({ "version": 1, "created": 1, "updated": 1, "provider": "github", "secret": FIRST });
    write_to_bucket(&nats, "$KV.WEBHOOKS_SOURCES.thief", &plain.to_string());
    daemon.wait_trouble("sources", "its stored value is damaged");
    assert_eq!(try_secret(&daemon, "thief", FIRST), UNAVAILABLE);
    assert_eq!(try_secret(&daemon, "acme", FIRST), "accepted");
    daemon.put_github("thief", SECOND);
    daemon.wait_healthy();
}

#[test]
fn a_wrong_key_is_named_and_destroys_nothing() {
    let service = Service::ok();
    let (nats, mut daemon) = both(&private_with_keys("a"));
    daemon.put_github("acme", FIRST);
    add_destination(&daemon, "app", &service);
    wait_until_idle(&daemon);
    let before = [BUCKET, DESTINATIONS].map(|bucket| stored(&nats, bucket));

    daemon.stop();
    daemon.configure(&private_with_keys("b"));
    daemon.start();
    for part in ["sources", "destinations"] {
        daemon.wait_trouble(part, "add that key to `admin.secrets_key`");
    }
    assert_has(
        &daemon.ok("sources list --failing"),
        &["acme", "a key that this node lacks"],
    );
    assert_eq!(try_secret(&daemon, "acme", FIRST), UNAVAILABLE);
    for name in ["acme", "other"] {
        let reply = daemon.try_put(name, json!({ "provider": "github", "secret": SECOND }));
        assert_refused(&reply, "409 conflict", &["a key that this node lacks"]);
    }
    assert_eq!(rotate(&daemon, "acme", SECOND).outcome(), "409 conflict");
    let keys = json!({ "name": "other", "url": service.url, "secret": DESTINATION_KEY });
    assert_refused(
        &create_destination(&daemon, keys),
        "409 conflict",
        &["lacks a key"],
    );
    assert_eq!(
        [BUCKET, DESTINATIONS].map(|bucket| stored(&nats, bucket)),
        before
    );

    daemon.reloading(|| daemon.configure(&private_with_keys("a")));
    daemon.wait_outcome("acme", FIRST, "accepted");
    service.wait(1);
    daemon.wait_healthy();
    assert_eq!(daemon.json("sources list --failing"), json!([]));
}

#[test]
fn the_key_is_rotated_node_by_node_while_every_request_passes() {
    let service = Service::ok();
    let (nats, one, other) = two_nodes(&private_with_keys("a"));
    for number in 0..20 {
        one.put_github(&format!("acme{number}"), FIRST);
    }
    add_destination(&one, "app", &service);
    other.wait_outcome("acme19", FIRST, "accepted");

    for digits in ["ab", "ba", "b"] {
        for node in [&one, &other] {
            node.reloading(|| node.configure(&private_with_keys(digits)));
            wait_until("all to be sealed under the first key", || {
                assert_eq!(try_secret(&one, "acme0", FIRST), "accepted");
                assert_eq!(try_secret(&other, "acme19", FIRST), "accepted");
                let key_of = |(_, value): &(String, String)| {
                    Some(serde_json::from_str::<Value>(value).ok()?["sealed"]["key"].clone())
                };
                let all = [stored(&nats, BUCKET), stored(&nats, DESTINATIONS)].concat();
                let keys: Vec<_> = all.iter().filter_map(key_of).collect();
                let has_moved = digits == "ab" || nats.info(BUCKET)["state"]["last_seq"] == 40;
                has_moved
                    && keys.iter().all(|key| *key == keys[0])
                    && node.metric("sealed_under_old_keys") == 0.0
            });
        }
    }
    // Each was sealed again once, though for a time the nodes had different first keys.
    assert_eq!(nats.info(BUCKET)["state"]["last_seq"], 40);

    drop((one, other));
    let fresh = Daemon::running(&nats, &private_with_keys("b"));
    assert_eq!(fresh.outcome(event_for("acme7", FIRST, "last")), "accepted");
    wait_until("the delivery", || service.ids().contains(&"last".into()));
}

#[test]
fn a_node_that_has_not_got_the_new_key_yet_keeps_serving_and_says_so() {
    let (_nats, one, other) = two_nodes(&with_keys("a"));
    one.put_github("acme", FIRST);
    other.wait_outcome("acme", FIRST, "accepted");
    one.reloading(|| one.configure(&with_keys("ba")));
    other.wait_trouble("sources", "a key that this node lacks");
    assert_eq!(try_secret(&other, "acme", FIRST), "accepted");

    // The secret that it knows may no longer be the source's.
    one.put_github("acme", SECOND);
    other.wait_outcome("acme", FIRST, UNAVAILABLE);
}

#[test]
fn with_a_key_new_destinations_are_sealed_and_those_from_before_still_open() {
    let (early, late) = (Service::ok(), Service::ok());
    let (nats, mut daemon) = both(&format!("{GITHUB}\n{ALLOW_PRIVATE}"));
    add_destination(&daemon, "early", &early);
    daemon.stop();
    daemon.configure(&format!("{GITHUB}\n{}", private_with_keys("a")));
    daemon.start();
    add_destination(&daemon, "late", &late);

    daemon.expect("accepted", [1]);
    for service in [&early, &late] {
        assert_eq!(service.wait(1)[0].find("X-Key"), Some(HEADER));
    }
    let values = stored(&nats, DESTINATIONS);
    let (_, value) = values
        .iter()
        .find(|(key, _)| key.ends_with("destination.late"))
        .unwrap();
    for secret in [DESTINATION_KEY, HEADER, &late.url] {
        assert!(!value.contains(secret), "{value}");
    }

    daemon.stop();
    daemon.configure(&format!("{GITHUB}\n{ALLOW_PRIVATE}"));
    daemon.start();
    daemon.wait_trouble("destinations", "the destination `late`");
    assert_eq!(
        daemon
            .admin(Http::new("DELETE", "/api/destinations/late", ""))
            .status,
        204
    );
    daemon.wait_healthy();
}
