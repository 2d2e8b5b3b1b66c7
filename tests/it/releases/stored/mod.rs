//! This build opens the data folder and the NATS store of each release, and loses nothing.

mod make;
mod scenario;

use std::fs::{self, File};
use std::path::Path;

use flate2::read::GzDecoder;

pub use make::pin;

use self::scenario::{GUARDED_PUBLISHED, GUARDED_WAITING, Server, Site, guarded, with_nonce};
use super::{SIGNING_SECRET, pinned_releases};
use crate::support::*;

const ARCHIVE: &str = "data.tar.gz";
const RECORD: &str = "stored.json";

fn unpack(release: &Path) -> Site {
    let site = Site::new(BINARY, Service::ok());
    let mut archive = tar::Archive::new(GzDecoder::new(File::open(release.join(ARCHIVE)).unwrap()));
    archive.set_preserve_mtime(false);
    archive.unpack(site.daemon.dir.path()).unwrap();
    site
}

/// This build on the release's data, once it has published the backlog.
fn upgrade(release: &Path) -> Site {
    let mut site = unpack(release);
    site.start(Server::Local, "1h");
    site.daemon.drain();
    site
}

fn recorded(release: &Path, part: &str) -> Vec<Value> {
    let record: Value = serde_json::from_slice(&fs::read(release.join(RECORD)).unwrap()).unwrap();
    let items = record[part].as_array().unwrap().clone();
    assert!(!items.is_empty(), "nothing is recorded as {part}");
    items
}

/// Objects may have gained members. All else must be equal.
#[track_caller]
fn assert_keeps(current: &Value, pinned: &Value, place: &str) {
    let Some(members) = pinned.as_object() else {
        assert_eq!(current, pinned, "{place}");
        return;
    };
    for (key, value) in members {
        let place = format!("{place}.{key}");
        let kept = current
            .get(key)
            .unwrap_or_else(|| panic!("{place} is gone"));
        assert_keeps(kept, value, &place);
    }
}

/// The body that the event with this ID was sent with.
fn sent_body(id: &str) -> Vec<u8> {
    let mut all = scenario::published();
    all.extend(scenario::backlog());
    all.extend([scenario::forgotten(), scenario::kept()]);
    let mut events = all.into_iter().flat_map(|sent| sent.events);
    events.find(|event| event.id == id).unwrap().body
}

#[track_caller]
fn assert_same_event(current: &Value, pinned: &Value) {
    let id = pinned["id"].as_str().unwrap();
    assert_keeps(current, pinned, id);
    let body = match current["body"].as_str() {
        Some(text) => text.into(),
        None => BASE64
            .decode(current["body_base64"].as_str().unwrap())
            .unwrap(),
    };
    assert!(body == sent_body(id), "the body of {id} has changed");
}

#[track_caller]
fn assert_remembers_ids(daemon: &Daemon) {
    let mut known = scenario::published();
    known.push(scenario::kept());
    known.extend(scenario::backlog());
    for sent in known {
        let outcome = daemon.outcome(sent.request);
        assert_eq!(outcome, "duplicate", "{}", sent.events[0].id);
    }
}

/// Call it before any duplicate is sent, which would use up its nonce anew and so hide a loss.
#[track_caller]
fn assert_remembers_nonces(daemon: &Daemon) {
    for nonce in ["published", "waiting", "filtered"] {
        let outcome = daemon.outcome(with_nonce("another", nonce));
        assert_eq!(outcome, "401 replayed", "the nonce {nonce}");
    }
    for body in [GUARDED_PUBLISHED, GUARDED_WAITING] {
        let outcome = daemon.outcome(guarded("another", body));
        assert_eq!(outcome, "401 replayed", "the content {body}");
    }
}

pub fn assert_index_answers_alone(release: &Path) {
    let mut site = unpack(release);
    site.start(Server::Down, "1h");
    assert_remembers_nonces(&site.daemon);

    // A crash just after the upgrade must lose nothing either.
    site.daemon.kill();
    site.daemon.start();
    let daemon = &site.daemon;
    assert_remembers_nonces(daemon);
    assert_remembers_ids(daemon);

    daemon.expect("accepted", ["forgotten", "rejected", "never-seen"]);
    daemon.expect("duplicate", ["forgotten", "rejected", "never-seen"]);
    assert_eq!(daemon.outcome(with_nonce("another", "unused")), "accepted");
    assert_eq!(daemon.outcome(guarded("another", "{}")), "accepted");
}

#[test]
fn without_nats_the_index_answers_for_every_id_nonce_and_forgotten_id() {
    for release in pinned_releases() {
        assert_index_answers_alone(&release);
    }
}

#[test]
fn the_history_is_whole_and_the_backlog_is_published_once() {
    for release in pinned_releases() {
        let history = recorded(&release, "history");
        let backlog = recorded(&release, "backlog");
        let mut site = upgrade(&release);
        assert_remembers_nonces(&site.daemon);
        site.daemon.stop();
        site.daemon.start();
        site.daemon.drain();
        assert_remembers_nonces(&site.daemon);
        assert_remembers_ids(&site.daemon);

        let mut old = site.history();
        assert_eq!(old.len(), history.len() + backlog.len());
        let new = old.split_off(history.len());
        for (current, pinned) in old.iter().zip(&history) {
            assert_same_event(current, pinned);
        }
        for pinned in &backlog {
            let current = new.iter().find(|event| event["id"] == pinned["id"]);
            assert_same_event(current.expect("a backlog event is missing"), pinned);
        }

        site.daemon.stop();
        let log = site.daemon.log();
        for alarm in ["ERROR", "lost", "damaged", "rebuilt", "torn"] {
            assert!(!log.contains(alarm), "{alarm} in:\n{log}");
        }
    }
}

#[test]
fn events_are_found_by_id_and_a_forgotten_id_is_published_again() {
    for release in pinned_releases() {
        let site = upgrade(&release);
        let count = |id: &str| {
            let found = site.daemon.json(&format!("events list --id {id}"));
            found.as_array().unwrap().len()
        };
        assert_eq!(count("old-stripe"), 1);
        assert_eq!(count("old"), 2, "the event and its replay");
        assert_eq!(count("resent"), 2);
        assert_eq!(count("forgotten"), 1);

        site.daemon.expect("accepted", ["forgotten"]);
        site.daemon.drain();
        assert_eq!(count("forgotten"), 2);
    }
}

#[test]
fn a_lost_index_is_rebuilt_from_the_stream_and_the_forgotten_bucket() {
    for release in pinned_releases() {
        let mut site = unpack(&release);
        fs::remove_dir_all(site.daemon.path("data/index")).unwrap();
        site.start(Server::Local, "1h");
        site.daemon.drain();
        site.daemon.expect("duplicate", ["old", "kept", "new"]);
        wait_until("the ID to be forgotten", || {
            site.daemon.outcome(github("forgotten")) == "accepted"
        });
    }
}

#[test]
fn an_event_that_was_set_aside_stays_on_disk() {
    for release in pinned_releases() {
        let site = upgrade(&release);
        let set_aside = files(&site.daemon.path("data/rejected"));
        assert_eq!(set_aside.len(), 1);
        let text = fs::read_to_string(&set_aside[0]).unwrap();
        assert_has(&text, &["ce-id: rejected", r#"{"n":"rejected"}"#]);
    }
}

#[test]
fn dead_letters_are_listed_and_can_be_retried() {
    for release in pinned_releases() {
        let pinned = recorded(&release, "dead_letters");
        let site = upgrade(&release);
        let letters = site.daemon.json("dead-letters list");
        assert_eq!(letters.as_array().unwrap().len(), pinned.len());
        for (number, pinned) in pinned.iter().enumerate() {
            assert_keeps(&letters[number], pinned, "a dead letter");
        }

        site.daemon.ok("dead-letters retry --all");
        let deliveries = site.deliveries("billing");
        assert_eq!(ids(&deliveries), ["dead", "dead-large"]);
        for request in &deliveries {
            assert!(request.body == sent_body(request.find("ce-id").unwrap()));
        }
        assert_eq!(site.daemon.json("dead-letters list"), json!([]));
    }
}

#[test]
fn destinations_keep_their_settings_their_state_and_their_place_in_the_stream() {
    for release in pinned_releases() {
        let site = upgrade(&release);
        let wait_until_idle = |name: &str| {
            wait_until(name, || site.destination(name)["pending"] == 0);
        };
        site.wait_for_destinations();
        wait_until_idle("crm");
        for pinned in recorded(&release, "destinations") {
            let name = pinned["name"].as_str().unwrap();
            assert_keeps(&site.destination(name), &pinned, name);
        }

        // The release has delivered `old-gitlab`, and the other destinations are stopped.
        let requests = site.service.wait(1);
        assert_eq!(ids(&requests), ["new-gitlab"]);
        assert_eq!(requests[0].find("X-Team"), Some("sales"));
        assert_signed(&requests[0]);

        for name in ["archive", "gone"] {
            site.daemon.ok(&format!("destinations resume {name}"));
            wait_until_idle(name);
        }
        assert_eq!(
            ids(&site.deliveries("archive")),
            ["new-stripe", "old-stripe"]
        );
        assert_eq!(
            ids(&site.deliveries("gone")),
            ["new-guarded", "old-guarded"]
        );
    }
}

/// Sorted.
fn ids(requests: &[Http]) -> Vec<&str> {
    let mut ids: Vec<_> = requests
        .iter()
        .map(|request| request.find("ce-id").unwrap())
        .collect();
    ids.sort();
    ids
}

#[track_caller]
fn assert_signed(request: &Http) {
    let key = BASE64.decode(&SIGNING_SECRET["whsec_".len()..]).unwrap();
    let id = request.find("webhook-id").unwrap();
    let time = request.find("webhook-timestamp").unwrap();
    let mac = hmac(key, format!("{id}.{time}.{}", request.text()));
    let signature = format!("v1,{}", BASE64.encode(mac));
    assert_eq!(request.find("webhook-signature"), Some(signature.as_str()));
}
