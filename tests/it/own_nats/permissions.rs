//! A user who lacks a permission.

use futures_util::{FutureExt, StreamExt};

use super::*;

const STALLED: &str = r#"destination_stalled_seconds{destination="one"}"#;

#[test]
fn a_denied_ack_is_named_and_the_event_is_not_delivered_again_and_again() {
    let nats = Nats::with(&restricted("publish: { deny: '$JS.ACK.>' }"));
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &forwarding_to(&service, "", RESTRICTED));
    daemon.expect("accepted", [0]);
    daemon.wait_log("may not publish to $JS.ACK.>");
    wait_for_error(&daemon, "$JS.ACK.>");
    // JetStream would hand the event out again after 10 s.
    wait_until("a long stall", || daemon.metric(STALLED) > 7.0);
    assert_eq!(service.ids(), ["0"]);

    nats.reload(&restricted("publish: { deny: other }"));
    wait_until_idle(&daemon);
    assert_eq!(daemon.metric(STALLED), 0.0);
    assert_eq!(service.ids(), ["0"]);
}

#[test]
fn permissions_for_the_events_stream_alone_name_what_forwarding_lacks() {
    let allowed = "'webhooks.>', '$JS.ACK.>', '$JS.API.STREAM.*.WEBHOOKS', '$JS.API.STREAM.MSG.GET.WEBHOOKS', \
        '$JS.API.CONSUMER.*.WEBHOOKS.>', '$JS.API.CONSUMER.MSG.NEXT.WEBHOOKS.>'";
    let nats = Nats::with(&restricted(&format!("publish: [{allowed}]")));
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &forwarding_to(&service, "", RESTRICTED));
    daemon.expect("accepted", [0]);
    nats.wait_ids(&["0"]);

    let subject = "$JS.API.STREAM.INFO.KV_WEBHOOKS_DESTINATIONS";
    wait_for_error(&daemon, subject);
    daemon.wait_trouble("destinations", subject);
    daemon.wait_trouble("forgotten_ids", "KV_WEBHOOKS_FORGOTTEN");
    assert_has(&daemon.fails("destinations pause one"), &[subject]);
    assert!(daemon.metric(STALLED) > 0.0);
    daemon.send_sized("large", MIB);
    daemon.wait_parked(1, "$JS.API.STREAM.INFO.OBJ_WEBHOOKS_BODIES");
    assert_eq!(daemon.metric("nats_up"), 1.0);

    nats.reload(&restricted("publish: '>'"));
    service.wait(2);
    daemon.wait_healthy();
}

#[test]
fn a_denied_subscription_names_inbox_prefix() {
    let nats = Nats::with(&restricted("subscribe: '_MINE.>'"));
    let daemon = Daemon::running(&nats, &with_nats(RESTRICTED));
    daemon.wait_log("may not subscribe to _INBOX.>; allow that subject, or set nats.inbox_prefix");
    daemon.wait_trouble("shared_connection", "nats.inbox_prefix");

    let daemon = Daemon::running(
        &nats,
        &with_nats(&format!("{RESTRICTED}, inbox_prefix: _MINE")),
    );
    daemon.expect("accepted", [0]);
    nats.wait_ids(&["0"]);
    assert_has(&daemon.fails("tail"), &["may not subscribe to webhooks.>"]);
}

#[test]
fn plain_nats_gets_each_event_once_from_a_user_who_may_only_publish_events() {
    let permissions = "publish: { allow: 'webhooks.>', deny: 'webhooks.github.star' }";
    let nats = Nats::with(&format!("# plain\n{}", restricted(permissions)));
    let client = nats.client();
    let mut subscriber = block_on(client.subscribe("webhooks.>")).unwrap();
    assert!(block_on(client.request("nobody", "".into())).is_err());
    let daemon = Daemon::running(
        &nats,
        &with_nats(&format!("{RESTRICTED}, jetstream: false")),
    );
    daemon.expect("accepted", 0..2);

    let mut ids = Vec::new();
    let mut wait_for_id = |wanted: &str| {
        wait_until("the message", || {
            while let Some(Some(message)) = subscriber.next().now_or_never() {
                ids.push(message.headers.unwrap().get("ce-id").unwrap().to_string());
            }
            ids.iter().any(|id| id == wanted)
        });
    };
    wait_for_id("1");
    daemon.wait_log("may not publish to _INBOX.>");
    daemon.send(&github_event("2", "star", "{}"));
    daemon.wait_parked(1, "may not publish to webhooks.github.star");
    nats.reload(&format!("# plain\n{}", restricted("publish: 'webhooks.>'")));
    wait_for_id("2");
    daemon.drain();
    assert_eq!(ids, numbers(0..3));
}

#[test]
fn a_destination_that_fails_every_attempt_shows_as_stalled_unless_it_is_paused() {
    let (service, fixed) = failing_until_fixed(500);
    let (_nats, daemon) = both(&config_for(
        &service,
        "retry: { attempts: 1000, first: 100ms, max: 200ms }",
    ));
    daemon.expect("accepted", [0]);
    wait_until("a stall", || daemon.metric(STALLED) > 0.0);
    assert_eq!(
        daemon.metric(r#"destination_pending_events{destination="one"}"#),
        1.0
    );
    daemon.ok("destinations pause one");
    assert_eq!(daemon.metric(STALLED), 0.0);
    fixed.store(true, std::sync::atomic::Ordering::Relaxed);
    daemon.ok("destinations resume one");
    wait_until_idle(&daemon);
    assert_eq!(daemon.json("destinations list")[0]["stalled_seconds"], 0.0);
}

#[test]
fn plain_nats_loses_none_of_a_backlog_that_is_denied() {
    let denied = restricted("publish: { deny: 'webhooks.>' }");
    let mut nats = Nats::stopped(&format!("# plain\n{denied}"));
    let daemon = Daemon::running(
        &nats,
        &with_nats(&format!("{RESTRICTED}, jetstream: false")),
    );
    daemon.expect("accepted", 0..1000);
    nats.start();
    daemon.wait_parked(1000, "may not publish to webhooks.github.push");
    assert_eq!(daemon.metric("published_total"), 0.0);
}
