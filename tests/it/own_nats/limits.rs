//! Limits of the server and the account.

use std::sync::atomic::{AtomicBool, Ordering};

use nkeys::KeyPair;

use super::*;

#[test]
fn side_streams_take_a_size_that_fits_an_account_that_demands_one() {
    let nats = Nats::with_account("max_file: 100MB, max_bytes_required: true");
    let service = refusing_service();
    let config = forwarding_to(&service, "retry: { attempts: 1 }", "max_bytes: 60MiB");
    let daemon = Daemon::running(&nats, &config);
    daemon.send_sized("large", 2 * MIB);
    nats.wait_ids(&["large"]);
    wait_for_letters(&daemon, 1);
    daemon.ok("destinations pause one");
    daemon.ok("events forget --source github --id large");
}

#[test]
fn a_stream_that_cannot_be_created_names_the_remedy() {
    for (limits, keys, remedy) in [
        ("max_bytes_required: true", "", "set nats.max_bytes"),
        ("max_file: 1MB", "max_bytes: 5MiB", "lower nats.max_bytes"),
        ("max_file: 1GB", "replicas: 3", "set nats.replicas to 1"),
    ] {
        let nats = Nats::with_account(limits);
        let daemon = Daemon::running(&nats, &with_nats(keys));
        daemon.wait_log(remedy);
        daemon.wait_trouble("relay", remedy);
    }
}

#[test]
fn a_duplicate_window_above_the_servers_limit_gives_way() {
    let nats = Nats::with("# jetstream: limits { duplicate_window: 10s }");
    let daemon = Daemon::running(
        &nats,
        &format!("{GITHUB}\nnats: {{ url: '{}' }}", nats.url()),
    );
    daemon.expect("accepted", [0]);
    nats.wait_ids(&["0"]);
}

#[test]
fn consumers_adapt_to_max_ack_pending_of_an_account_a_server_or_a_stream() {
    let limited_stream = Nats::running();
    limited_stream.create_stream(json!({ "consumer_limits": { "max_ack_pending": 10 } }));
    for nats in [
        Nats::with_account("max_ack_pending: 1000"),
        Nats::with("# jetstream: limits { max_ack_pending: 5 }"),
        limited_stream,
    ] {
        let service = Service::ok();
        let daemon = Daemon::running(&nats, &config_for(&service, ""));
        daemon.expect("accepted", 0..20);
        service.wait(20);
        assert_eq!(items(&daemon.json("events list")).len(), 20);
    }
}

#[test]
fn pulls_stay_within_max_request_batch() {
    let nats = Nats::with("# jetstream: limits { max_request_batch: 100 }");
    let service = Service::ok();
    let mut daemon = Daemon::running(&nats, &config_for(&service, "concurrency: 256"));
    daemon.expect("accepted", 0..150);
    daemon.drain();
    daemon.ok("destinations pause one");
    assert_eq!(items(&daemon.json("events list --limit 1000")).len(), 150);
    daemon.ok("destinations resume one");
    wait_until_idle(&daemon);
    daemon.stop();
    daemon.start();
    daemon.expect("accepted", [150]);
    service.wait(151);
}

#[test]
fn an_account_with_only_an_r3_tier_has_history_and_forwarding() {
    let account = KeyPair::new_account();
    let tiers = json!({ "tiered_limits": { "R3": unlimited_storage() } });
    let servers = cluster(&operator_config(&account, tiers));
    let service = Service::ok();
    let config = forwarding_to(&service, "", "replicas: 3, creds_file: creds");
    let mut daemon = Daemon::stopped(&servers[0].url(), &config);
    daemon.write("creds", creds(&account, None));
    daemon.start();
    daemon.send_sized("large", 2 * MIB);
    assert!(service.wait(1)[0].body == letters(2 * MIB));
    assert_eq!(daemon.json("events list")[0]["id"], "large");

    daemon.write(
        "r1.yaml",
        daemon.config_text(&with_nats(
            "stream: OTHER, subject_prefix: other, creds_file: creds",
        )),
    );
    assert_has(
        &daemon.fails("check --nats --config r1.yaml"),
        &["only the tiers R3"],
    );
}

#[test]
fn downloads_leave_no_consumers_behind() {
    let nats = Nats::with_account("max_consumers: 10");
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &config_for(&service, "retry: { attempts: 1 }"));
    for id in 0..14 {
        daemon.send_sized(id, MIB);
    }
    wait_until_idle(&daemon);
    assert_eq!(service.ids(), numbers(0..14));
    assert_eq!(
        daemon.metric(r#"deliveries_total{destination="one",outcome="failed"}"#),
        0.0
    );
    assert_eq!(nats.info(BODIES)["state"]["consumer_count"], 0);
}

#[test]
fn events_are_published_and_deduplicated_with_no_consumer_to_spare() {
    let nats = Nats::running();
    nats.create_stream(json!({ "max_consumers": 1 }));
    let taken = json!({ "stream_name": "WEBHOOKS", "config": { "durable_name": "theirs", "ack_policy": "explicit" } });
    nats.api("CONSUMER.CREATE.WEBHOOKS.theirs", taken);
    let [first, second] = [(); 2].map(|()| Daemon::running(&nats, GITHUB));
    first.expect("accepted", 0..3);
    first.drain();
    outlast_duplicate_window();
    second.send(&github(0));
    second.expect("accepted", [3]);
    second.drain();
    assert_eq!(nats.ids(), numbers(0..4));
    second.wait_trouble("history", "raise max_consumers");
}

#[test]
fn a_pull_of_many_large_events_is_bounded_in_bytes() {
    let nats = Nats::running();
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &config_for(&service, "concurrency: 256"));
    wait_until_idle(&daemon);
    daemon.ok("destinations pause one");
    // A pull that was under way ends within a second.
    outlast_duplicate_window();
    let body = vec![b'x'; 1_000_000];
    for id in 0..200 {
        daemon.send(&github_event(&id.to_string(), "push", &body));
    }
    daemon.drain();

    // The server sends faster than a daemon reads that is held up now and then.
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..40 {
                if is_done.load(Ordering::Relaxed) {
                    break;
                }
                daemon.signal(Signal::STOP);
                std::thread::sleep(Duration::from_millis(200));
                daemon.signal(Signal::CONT);
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        daemon.ok("destinations resume one");
        service.wait(1);
        is_done.store(true, Ordering::Relaxed);
    });
    service.wait(200);
    wait_until_idle(&daemon);
    assert_eq!(consumer_info(&nats)["delivered"]["consumer_seq"], 200);
}

#[test]
fn a_message_from_before_max_payload_was_lowered_is_forwarded() {
    let mut nats = Nats::with("max_payload: 32MB");
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &config_for(&service, ""));
    wait_until_idle(&daemon);
    daemon.ok("destinations pause one");
    outlast_duplicate_window();
    daemon.send_sized("large", 9 * MIB);
    daemon.drain();
    nats.stop();
    nats.configure("");
    nats.start();
    daemon.drain();
    daemon.ok("destinations resume one");
    assert_eq!(service.wait(1)[0].body.len(), 9 * MIB);
}

#[test]
fn an_idle_node_causes_no_api_errors() {
    let service = Service::ok();
    let (nats, daemon) = both(&config_for(&service, ""));
    wait_until_idle(&daemon);
    let count = |key: &str| nats.api("INFO", json!({}))["api"][key].as_u64().unwrap();
    let wait_for_requests = || {
        let start = count("total");
        std::thread::sleep(Duration::from_secs(2));
        assert!(count("total") > start + 5);
    };
    wait_for_requests();
    let errors = count("errors");
    wait_for_requests();
    assert_eq!(count("errors"), errors);
}
