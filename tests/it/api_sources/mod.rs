//! Sources that are made through the API and the commands.

mod checks;
mod commands;
mod keys;
mod nodes;
mod outages;
mod scale;

use crate::support::*;

const BUCKET: &str = "KV_WEBHOOKS_SOURCES";
const FIRST: &str = "first-tenant-secret";
const SECOND: &str = "second-tenant-secret";
const MISMATCH: &str = "401 signature_mismatch";
const UNKNOWN: &str = "404 unknown_route";
const UNAVAILABLE: &str = "503 sources_unavailable";

fn two_nodes(config: &str) -> (Nats, Daemon, Daemon) {
    let (nats, one) = both(config);
    let other = Daemon::running(&nats, config);
    (nats, one, other)
}

fn delete(daemon: &Daemon, name: &str) -> Http {
    daemon.admin(Http::new("DELETE", &format!("/api/sources/{name}"), ""))
}

fn rotate(daemon: &Daemon, name: &str, secret: &str) -> Http {
    let target = format!("/api/sources/{name}/rotate");
    daemon.admin(with_json("POST", &target, &json!({ "secret": secret })))
}

/// The outcome of a new event.
fn try_secret(daemon: &Daemon, name: &str, secret: &str) -> String {
    daemon.outcome(event_for(name, secret, fastrand::u64(..)))
}

/// Each message of a bucket, as its subject and its value.
fn stored(nats: &Nats, bucket: &str) -> Vec<(String, String)> {
    let messages = nats.stream(bucket).into_iter();
    messages
        .map(|message| (message.subject.clone(), message.text()))
        .collect()
}

fn write_to_bucket(nats: &Nats, subject: &str, value: &str) {
    let client = nats.client();
    block_on(client.request(subject.to_owned(), value.to_owned().into())).unwrap();
}

#[track_caller]
fn assert_refused(reply: &Http, outcome: &str, words: &[&str]) {
    assert_eq!(reply.outcome(), outcome, "{}", reply.text());
    assert_has(reply.json()["detail"].as_str().unwrap(), words);
}
