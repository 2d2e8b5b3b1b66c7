//! What a release stored opens in every later one.
//!
//! Never make a folder of `fixtures/formats` again. Add a new one.

use std::fs;

use async_nats::HeaderMap;
use sha2::{Digest, Sha256};

use crate::support::*;

/// `fixtures/formats/1` holds a data folder in which `old` is known to the index alone, and
/// `waiting` is unpublished.
fn with_format_1(nats: &Nats) -> Daemon {
    // A shorter TTL applies to known IDs too, and those of the fixture get older every day.
    let config = format!("{GITHUB}\ndedupe: {{ ttl: 36500d }}");
    let daemon = Daemon::stopped(&nats.url(), &config);
    let fixture = root().join("fixtures/formats/1");
    for path in files(&fixture) {
        let name = path.strip_prefix(&fixture).unwrap().display();
        daemon.write(&format!("data/{name}"), fs::read(&path).unwrap());
    }
    daemon
}

#[test]
fn journal_and_index_of_format_1_open_whole() {
    let mut nats = Nats::stopped("");
    let daemon = with_format_1(&nats).started();
    daemon.expect("duplicate", ["old", "waiting"]);
    nats.start();
    daemon.drain();
    let message = nats.messages().remove(0);
    assert_eq!(message.subject, "webhooks.github.push");
    assert_eq!(message.attribute("ce-id"), "waiting");
    assert_eq!(message.text(), r#"{"n":"waiting"}"#);
    assert_eq!(message.header("Http-x-github-event"), Some("push"));
}

#[test]
fn a_journal_from_a_newer_version_is_refused_and_left_alone() {
    let daemon = with_format_1(&Nats::stopped(""));
    let segment = daemon.segments().remove(0);
    let mut bytes = fs::read(&segment).unwrap();
    // A segment's header has the format at byte 8, and a checksum of itself at byte 12.
    bytes[8] = 2;
    let checksum = crc32fast::hash(&bytes[..12]);
    bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
    fs::write(&segment, &bytes).unwrap();
    assert_has(&daemon.fails("serve"), &["journal format 2"]);
    assert!(fs::read(&segment).unwrap() == bytes);
}

/// Publishes a message, and waits until a stream has it.
fn store(nats: &Nats, subject: &str, headers: HeaderMap, body: String) {
    block_on(async {
        let client = async_nats::connect(nats.url()).await.unwrap();
        let jetstream = async_nats::jetstream::new(client);
        let sent = jetstream.publish_with_headers(subject.to_owned(), headers, body.into());
        sent.await.unwrap().await.unwrap();
    });
}

/// Makes a bucket with one value in it.
fn create_bucket(nats: &Nats, name: &str, key: &str, value: &Value) {
    let stream = json!({
        "name": format!("KV_{name}"),
        "subjects": [format!("$KV.{name}.>")],
        "max_msgs_per_subject": 1,
    });
    nats.api(&format!("STREAM.CREATE.KV_{name}"), stream);
    let subject = format!("$KV.{name}.{key}");
    store(nats, &subject, HeaderMap::new(), value.to_string());
}

#[test]
fn stream_and_bucket_entries_of_format_1_are_understood() {
    let nats = Nats::running();
    nats.create_stream(json!({}));
    for id in ["kept", "forgotten"] {
        let mut headers = HeaderMap::new();
        headers.insert("ce-id", id);
        headers.insert("ce-source", "github");
        headers.insert("ce-time", "2026-01-01T00:00:00.000000Z");
        headers.insert("Hookweir-Dedupe", "ttl=3000000000;later=x");
        store(&nats, "webhooks.github.push", headers, String::new());
    }

    let key = hex::encode(&Sha256::digest("github\0\0forgotten")[..16]);
    // This time is 100 s after that of the events.
    let forgotten = json!({
        "version": 1,
        "time": 1_767_225_700_000_000u64,
        "ttl": 3_000_000_000u32,
    });
    create_bucket(&nats, "WEBHOOKS_FORGOTTEN", &key, &forgotten);
    let hook = json!({
        "version": 1,
        "created": 1,
        "definition": { "url": "http://127.0.0.1:1/", "secret": "whsec_AAAA" },
    });
    create_bucket(&nats, "WEBHOOKS_DESTINATIONS", "destination.hook", &hook);

    // The shorter of two copies' TTLs decides, so the daemon's must reach back to the events too.
    let daemon = Daemon::running(&nats, &format!("{GITHUB}\ndedupe: {{ ttl: 18250d }}"));
    daemon.drain();
    daemon.expect("duplicate", ["kept"]);
    wait_until("the ID to be forgotten", || {
        daemon.outcome(github("forgotten")) == "accepted"
    });
    wait_until("the destination", || {
        daemon.json("destinations list")[0]["name"] == "hook"
    });
}
