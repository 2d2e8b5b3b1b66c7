//! What a release stored opens in every later one. Never regenerate a folder of `fixtures/formats`; add one.

use std::fs;

use crate::support::*;

/// `fixtures/formats/1` holds a data folder in which `old` is known to the index alone, and `waiting` is unpublished.
fn with_format_1(nats: &Nats) -> Daemon {
    let daemon = Daemon::stopped(&nats.url(), GITHUB);
    let fixture = root().join("fixtures/formats/1");
    for path in files(&fixture) {
        daemon.write(
            &format!("data/{}", path.strip_prefix(&fixture).unwrap().display()),
            fs::read(&path).unwrap(),
        );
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
    assert_eq!(
        (
            message.subject.as_str(),
            message.attribute("ce-id"),
            message.text()
        ),
        (
            "webhooks.github.push",
            "waiting".into(),
            r#"{"n":"waiting"}"#.into()
        )
    );
    assert_eq!(message.header("Http-x-github-event"), Some("push"));
}

#[test]
fn a_journal_from_a_newer_version_is_refused_and_left_alone() {
    let daemon = with_format_1(&Nats::stopped(""));
    let segment = daemon.segments().remove(0);
    let mut bytes = fs::read(&segment).unwrap();
    bytes[8] = 2;
    let checksum = crc32fast::hash(&bytes[..12]);
    bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
    fs::write(&segment, &bytes).unwrap();
    assert_has(&daemon.fails("serve"), &["journal format 2"]);
    assert!(fs::read(&segment).unwrap() == bytes);
}

#[test]
fn stream_and_bucket_entries_of_format_1_are_understood() {
    let nats = Nats::running();
    nats.create_stream(json!({}));
    let jetstream = block_on(async {
        async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap())
    });
    let bucket = |name: &str, key: &str, value: Value| {
        let stream = json!({ "name": format!("KV_{name}"), "subjects": [format!("$KV.{name}.>")], "max_msgs_per_subject": 1 });
        nats.api(&format!("STREAM.CREATE.KV_{name}"), stream);
        block_on(async {
            jetstream
                .publish(format!("$KV.{name}.{key}"), value.to_string().into())
                .await
                .unwrap()
                .await
                .unwrap()
        });
    };
    for id in ["kept", "forgotten"] {
        let lines = [
            ("ce-id", id),
            ("ce-source", "github"),
            ("ce-time", "2026-01-01T00:00:00.000000Z"),
            ("Hookweir-Dedupe", "ttl=3000000000;later=x"),
        ];
        let headers = lines
            .into_iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        block_on(async {
            jetstream
                .publish_with_headers("webhooks.github.push", headers, "".into())
                .await
                .unwrap()
                .await
                .unwrap()
        });
    }
    let key = hex::encode(&<sha2::Sha256 as sha2::Digest>::digest("github\0\0forgotten")[..16]);
    bucket(
        "WEBHOOKS_FORGOTTEN",
        &key,
        json!({ "version": 1, "time": 1_767_225_700_000_000u64, "ttl": 3_000_000_000u32 }),
    );
    bucket(
        "WEBHOOKS_DESTINATIONS",
        "destination.hook",
        json!({ "version": 1, "created": 1, "definition": { "url": "http://127.0.0.1:1/", "secret": "whsec_AAAA" } }),
    );
    let daemon = Daemon::running(&nats, GITHUB);
    daemon.drain();
    daemon.expect("duplicate", ["kept"]);
    wait_until("the note to apply", || {
        daemon.outcome(github("forgotten")) == "accepted"
    });
    wait_until("the destination", || {
        daemon.json("destinations list")[0]["name"] == "hook"
    });
}
