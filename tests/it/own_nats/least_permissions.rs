//! Every feature runs under exactly the permissions that `docs/nats.md` lists for it.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use futures_util::{FutureExt, StreamExt};

use super::*;
use crate::releases::post_json;

const PUBLISHING: &str = "Publishing and history";
const LARGE_BODIES: &str = "Large bodies";
const FORWARDING: &str = "Forwarding";
const ANSWERS: &str = "Answers";
const SOURCES: &str = "Sources through the API";
const RATE_LIMIT: &str = "A rate limit across nodes";
const FORGETTING: &str = "Forgetting an ID";

/// The subjects in the block that follows this heading.
fn listed(heading: &str) -> Vec<&'static str> {
    let page = include_str!("../../../docs/nats.md");
    let (_, section) = page.split_once(&format!("### {heading}\n")).unwrap();
    let block = section.split("```").nth(1).unwrap();
    block.split('"').skip(1).step_by(2).collect()
}

fn allowing(headings: &[&str], subscriptions: &str) -> Nats {
    let subjects: Vec<_> = headings
        .iter()
        .flat_map(|heading| listed(heading))
        .collect();
    Nats::with(&restricted(&format!(
        "publish: {}, subscribe: [{subscriptions}]",
        json!(subjects)
    )))
}

/// Runs a daemon as a user who has the permissions for publishing and for `heading`. NATS must deny
/// nothing, and `exercise` must use every subject under `heading`.
fn prove(heading: &str, config: &str, exercise: impl FnOnce(&Nats, &mut Daemon)) {
    let nats = allowing(&[PUBLISHING, heading], "'_INBOX.>'");
    let client = nats.client();
    let mut everything = block_on(client.subscribe(">")).unwrap();
    block_on(client.flush()).unwrap();
    let mut daemon = Daemon::running(&nats, config);
    daemon.drain();
    exercise(&nats, &mut daemon);
    daemon.wait_healthy();
    assert!(!daemon.log().contains("NATS denies"), "{}", daemon.log());

    let mut unused = listed(heading);
    wait_until("every listed subject to be used", || {
        while let Some(Some(message)) = everything.next().now_or_never() {
            unused.retain(|pattern| match pattern.strip_suffix('>') {
                Some(start) => !message.subject.starts_with(start),
                None => message.subject.as_str() != *pattern,
            });
        }
        unused.is_empty()
    });
}

#[test]
fn publishing_and_history() {
    prove(PUBLISHING, &with_nats(RESTRICTED), |nats, daemon| {
        daemon.expect("accepted", 0..2);
        daemon.drain();
        daemon.stop();
        daemon.start();
        daemon.drain();
        assert_eq!(
            items(&daemon.json("events list --since 1h --source github")).len(),
            2
        );
        daemon.ok("events show 1");
        daemon.ok("consumers list");
        daemon.ok("events replay 1");
        nats.wait_ids(&["0", "1", "0"]);
        let findings = &daemon.run(&["check", "--nats"]).out;
        assert!(
            findings.contains("needs a permission") && !findings.contains("publishing needs"),
            "{findings}"
        );
    });
}

#[test]
fn large_bodies() {
    prove(LARGE_BODIES, &with_nats(RESTRICTED), |nats, daemon| {
        daemon.send_sized("first", MIB);
        daemon.drain();
        assert!(daemon.body_of("first") == letters(MIB));
        nats.edit(BODIES, json!({ "max_msgs": 12 }));
        daemon.send_sized("second", MIB);
        daemon.wait_parked(1, "maximum messages exceeded");
    });
}

#[test]
fn forwarding() {
    let (service, fixed) = failing_until_fixed(500);
    let config = forwarding_to(&service, "retry: { attempts: 2, first: 10ms }", RESTRICTED);
    prove(
        FORWARDING,
        &format!("{config}\n{ALLOW_PRIVATE}"),
        |_, daemon| {
            daemon.expect("accepted", [0]);
            wait_for_letters(daemon, 1);
            fixed.store(true, Ordering::Relaxed);
            daemon.ok("dead-letters retry --all");
            daemon.ok("destinations pause one");
            daemon.ok("destinations resume one");
            for id in 1..3 {
                let definition =
                    json!({ "name": "api", "url": service.url, "secret": DESTINATION_KEY });
                assert_eq!(
                    daemon
                        .admin(post_json("/api/destinations", definition))
                        .status,
                    201
                );
                daemon.expect("accepted", [id]);
                service.wait(3 + 2 * id);
                assert_eq!(
                    daemon
                        .admin(Http::new("DELETE", "/api/destinations/api", ""))
                        .status,
                    204
                );
            }
        },
    );
}

#[test]
fn a_rate_limit_across_nodes() {
    let service = Service::ok();
    let config = forwarding_to(&service, "rate_limit: { requests: 1 }", RESTRICTED);
    let nats = allowing(&[PUBLISHING, FORWARDING, RATE_LIMIT], "'_INBOX.>'");
    let daemon = Daemon::running(&nats, &config);
    daemon.expect("accepted", 0..2);
    service.wait(2);
    assert_eq!(daemon.metric("nats_denials_total"), 0.0);

    let nats = allowing(&[PUBLISHING, FORWARDING], "'_INBOX.>'");
    let findings = Daemon::stopped(&nats.url(), &config)
        .run(&["check", "--nats"])
        .out;
    assert_has(&findings, &listed(RATE_LIMIT));
}

#[test]
fn answers() {
    let source = github_source("respond: { timeout: 30s }");
    let config = format!("{source}\nnats: {{ @NATS, {RESTRICTED} }}");
    prove(ANSWERS, &config, |nats, daemon| {
        daemon.wait_healthy();
        let _responder = Responder::saying(nats, "yes");
        assert_eq!(daemon.send(&github(1)).text(), "yes");
        let findings = daemon.run(&["check", "--nats"]).out;
        assert!(
            !findings.contains("_ask") && !findings.contains("_INBOX"),
            "{findings}"
        );
    });
}

#[test]
fn forgetting_an_id() {
    prove(FORGETTING, &with_nats(RESTRICTED), |nats, daemon| {
        for id in 0..2 {
            daemon.expect("accepted", [id]);
            daemon.ok(&format!("events forget --source github --id {id}"));
            daemon.expect("accepted", [id]);
        }
        nats.wait_ids(&["0", "0", "1", "1"]);
        // A read that ends before the last sequence asks the leader whether that is all.
        let bucket = "KV_WEBHOOKS_FORGOTTEN";
        let newest = nats.stream(bucket).pop().unwrap().subject;
        nats.api(
            &format!("STREAM.PURGE.{bucket}"),
            json!({ "filter": newest }),
        );
        daemon.stop();
        daemon.start();
    });
}

#[test]
fn sources_through_the_api() {
    let config = format!("{}\nnats: {{ @NATS, {RESTRICTED} }}", with_keys("a"));
    prove(SOURCES, &config, |nats, daemon| {
        let other = Daemon::running(nats, &config);
        for secret in ["first", "second"] {
            other.put_github("acme", secret);
            daemon.wait_outcome("acme", secret, "accepted");
        }
        let findings = daemon.run(&["check", "--nats"]).out;
        assert!(!findings.contains("SOURCES"), "{findings}");
    });

    let nats = allowing(&[PUBLISHING], "'_INBOX.>'");
    let findings = Daemon::stopped(&nats.url(), &config).fails("check --nats");
    assert_has(&findings, &listed(SOURCES));
}

#[test]
fn tail_and_check_are_content_with_all_that_is_listed() {
    let nats = allowing(
        &[PUBLISHING, LARGE_BODIES, FORWARDING, FORGETTING],
        "'_INBOX.>', 'webhooks.>'",
    );
    let service = Service::ok();
    let daemon = Daemon::running(&nats, &forwarding_to(&service, "", RESTRICTED));
    daemon.send_sized("large", MIB);
    assert!(service.wait(1)[0].body == letters(MIB));
    assert_has(&daemon.ok("tail --last 1 --count 1"), &["1048576 bytes"]);
    assert_has(&daemon.ok("check --nats"), &["nothing gets in the way"]);
    assert_eq!(daemon.metric("nats_denials_total"), 0.0);
}

#[test]
fn check_asks_for_exactly_what_is_listed() {
    let nats = Nats::with(&restricted("publish: 'nothing'"));
    let ran = Daemon::stopped(&nats.url(), &with_nats(RESTRICTED)).run(&["check", "--nats"]);
    let asked: BTreeSet<_> = ran
        .out
        .lines()
        .filter_map(|line| line.split_once("allow publishing to "))
        .map(|(_, subject)| subject.replace("webhooks.github.>", "webhooks.>"))
        .collect();
    let all = [PUBLISHING, LARGE_BODIES, FORWARDING, FORGETTING]
        .into_iter()
        .flat_map(listed);
    assert_eq!(asked, all.map(String::from).collect());
}
