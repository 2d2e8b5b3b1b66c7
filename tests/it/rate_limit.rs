//! A destination's `rate_limit`. A slow machine only makes requests later, so these tests put lower
//! bounds on time.

use std::time::Duration;

use crate::support::*;

const LIMIT: &str = "rate_limit: { requests: 3, per: 500ms }";

/// Of `count` requests at three in 500 ms, the last cannot be made before this. The first may have
/// been slow to arrive, so a period is let off.
fn least_time_for(count: usize) -> Duration {
    Duration::from_millis(500) * ((count - 1) / 3 - 1) as u32
}

fn assert_is_limited(service: &Service, count: usize) {
    service.wait(count);
    let span = service.shortest_span_of(count);
    assert!(span >= least_time_for(count), "{span:?}");
}

#[test]
fn two_nodes_keep_one_limit_and_waiting_uses_up_no_attempt() {
    let service = Service::ok();
    let config = config_for(
        &service,
        &format!("{LIMIT}, timeout: 2s, retry: {{ attempts: 1 }}"),
    );
    let (nats, one) = both(&config);
    let other = Daemon::running(&nats, &config);
    other.wait_healthy();
    one.expect("accepted", 0..30);
    assert_is_limited(&service, 30);
    wait_until_idle(&one);

    assert_eq!(service.ids(), numbers(0..30));
    assert_eq!(one.json("dead-letters list"), json!([]));
    for node in [&one, &other] {
        let metric = r#"deliveries_total{destination="one",outcome="delivered"}"#;
        assert!(node.metric(metric) > 0.0);
    }
}

#[test]
fn failed_attempts_count_towards_the_limit() {
    let (service, _) = failing_until_fixed(500);
    let keys = format!("{LIMIT}, retry: {{ attempts: 6, first: 1ms, max: 1ms }}");
    let (_nats, daemon) = both(&config_for(&service, &keys));
    daemon.expect("accepted", 0..2);
    assert_is_limited(&service, 12);
}

#[test]
fn a_node_that_may_not_tell_the_others_keeps_the_limit_alone_and_says_so() {
    let service = Service::ok();
    let nats = Nats::with(&restricted("publish: { deny: '_INBOX.hookweir.>' }"));
    let config = format!(
        "{}\nnats: {{ @NATS, {RESTRICTED} }}",
        config_for(&service, LIMIT)
    );
    let daemon = Daemon::running(&nats, &config);
    daemon.expect("accepted", 0..12);
    assert_is_limited(&service, 12);
    daemon.wait_log("other nodes cannot count this one's requests");
}

#[test]
fn events_that_wait_hold_up_neither_another_destination_nor_a_stop_and_a_reload_frees_them() {
    let slow = Service::ok();
    let free = Service::ok();
    let with = |keys| {
        config_with(&[
            destination("slow", &slow, keys),
            destination("free", &free, ""),
        ])
    };
    let hourly = "rate_limit: { requests: 1, per: 1h }";
    let (_nats, mut daemon) = both(&with(hourly));
    daemon.expect("accepted", 0..5);
    free.wait(5);
    slow.wait(1);
    daemon.stop();
    assert_eq!(slow.requests().len(), 1);

    daemon.start();
    daemon.reloading(|| daemon.configure(&with("")));
    wait_until_idle(&daemon);
    assert_eq!(slow.ids(), numbers(0..5));
}

#[test]
fn the_limit_holds_again_after_nats_was_away() {
    let service = Service::ok();
    let (mut nats, daemon) = both(&config_for(&service, LIMIT));
    daemon.expect("accepted", ["first"]);
    wait_until_idle(&daemon);
    nats.stop();
    daemon.expect("accepted", 0..12);
    nats.start();
    service.wait(13);
    let span: Duration = service.gaps()[1..].iter().sum();
    assert!(span >= least_time_for(12), "{span:?}");
}

#[test]
fn a_restart_costs_a_waiting_event_one_attempt_and_none_is_given_up_unsent() {
    let (service, _) = failing_until_fixed(500);
    let with = |limit: &str| {
        config_for(
            &service,
            &format!("rate_limit: {{ {limit} }}, retry: {{ attempts: 1 }}"),
        )
    };
    let (nats, mut daemon) = both(&with("requests: 1, per: 1h"));
    daemon.expect("accepted", 0..4);
    for start in 1..=3 {
        service.wait(start);
        wait_until("the others to be held", || {
            let handed_out = consumer_info(&nats)["delivered"]["consumer_seq"].as_u64();
            handed_out >= Some([4, 7, 9][start - 1])
        });
        daemon.stop();
        daemon.start();
    }
    wait_until_idle(&daemon);
    assert_eq!(service.ids(), numbers(0..4));
    assert_eq!(consumer_info(&nats)["delivered"]["consumer_seq"], 10);
}

#[test]
fn a_node_that_joins_during_a_backlog_adds_no_more_than_one_burst() {
    let service = Service::ok();
    let config = config_for(&service, "rate_limit: { requests: 1, per: 300ms }");
    let (nats, one) = both(&config);
    one.expect("accepted", 0..16);
    service.wait(1);
    let _other = Daemon::running(&nats, &config);
    service.wait(16);
    // One period is let off for the burst, one for a claim that it has not heard, and one for a
    // first request that is slow to arrive.
    let span = service.shortest_span_of(16);
    assert!(span >= Duration::from_millis(300) * 12, "{span:?}");
}
