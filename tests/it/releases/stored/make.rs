//! Has a release make the data folder and the NATS store, and records what it shows of them.

use std::fs::{self, File};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::scenario::{self, Sent, Server, Site};
use super::{ARCHIVE, RECORD};
use crate::releases::{SIGNING_SECRET, post_json};
use crate::support::*;

pub fn pin(binary: &str, folder: &Path) {
    let service = Service::start(|request, _| match request.target.rsplit('/').next() {
        Some("billing") => Http::reply(500),
        Some("gone") => Http::reply(410),
        _ => Http::reply(200),
    });
    let mut site = Site::new(binary, service);

    site.start(Server::Local, "1s");
    site.daemon.drain();
    set_up_destinations(&site);
    publish(&site);
    wait_until("the journal to be freed", || {
        site.daemon.segments().is_empty()
    });
    site.daemon.stop();

    site.start(Server::Local, "1h");
    accept(&site, [scenario::kept()]);
    site.daemon.drain();
    let history = site.history();
    site.daemon.stop();

    site.start(Server::Down, "1h");
    accept(&site, scenario::backlog());
    site.daemon.stop();
    pack(&site.daemon, &folder.join(ARCHIVE));

    // What the release does next with this data is what a later build must do with it.
    site.start(Server::Local, "1h");
    site.daemon.drain();
    let backlog = site.history().split_off(history.len());
    let record = json!({
        "history": history.into_iter().map(without_body).collect::<Vec<_>>(),
        "backlog": backlog.into_iter().map(as_any_build_publishes_it).collect::<Vec<_>>(),
        "dead_letters": site.daemon.api("/api/dead-letters")["dead_letters"],
        "destinations": destinations(&site),
    });
    fs::write(folder.join(RECORD), format!("{record:#}\n")).unwrap();
}

fn accept(site: &Site, all: impl IntoIterator<Item = Sent>) {
    for sent in all {
        let outcome = site.daemon.outcome(sent.request);
        assert_eq!(outcome, "accepted", "{}", sent.events[0].id);
    }
}

fn set_up_destinations(site: &Site) {
    for (name, subjects) in [("crm", "webhooks.gitlab.>"), ("gone", "webhooks.guarded.>")] {
        let definition = json!({
            "name": name,
            "url": format!("http://service.invalid/{name}"),
            "secret": SIGNING_SECRET,
            "subjects": [subjects],
            "headers": { "X-Team": "sales" },
            "timeout": "20s",
        });
        let reply = site
            .daemon
            .admin(post_json("/api/destinations", definition));
        assert_eq!(reply.status, 201, "{}", reply.text());
    }
    site.daemon.ok("destinations pause archive");
    for name in ["archive", "billing", "crm", "gone"] {
        wait_until("a consumer", || site.destination(name)["pending"] == 0);
    }
}

fn publish(site: &Site) {
    let daemon = &site.daemon;
    accept(site, scenario::published());
    accept(site, [scenario::forgotten(), scenario::resent()]);
    assert_eq!(daemon.outcome(scenario::filtered()), "filtered");
    daemon.drain();
    daemon.ok("events replay --source github --id old");
    daemon.ok("events forget --source github --id forgotten");
    daemon.ok("events forget --source github --id resent");
    daemon.drain();
    wait_until("the deliveries to settle", || {
        site.destination("billing")["pending"] == 0
            && site.destination("crm")["pending"] == 0
            && site.destination("gone")["state"] == "disabled"
    });

    limit_message_size(&site.nats, 1500);
    assert_eq!(daemon.outcome(scenario::rejected()), "accepted");
    daemon.drain();
    limit_message_size(&site.nats, -1);
}

fn limit_message_size(nats: &Nats, limit: i32) {
    let mut config = nats.api("STREAM.INFO.WEBHOOKS", json!({}))["config"].take();
    config["max_msg_size"] = limit.into();
    let reply = nats.api("STREAM.UPDATE.WEBHOOKS", config);
    assert!(reply["error"].is_null(), "{reply}");
}

fn pack(daemon: &Daemon, archive: &Path) {
    let compressed = GzEncoder::new(File::create(archive).unwrap(), Compression::best());
    let mut builder = tar::Builder::new(compressed);
    // This leaves out the owners and times of the files.
    builder.mode(tar::HeaderMode::Deterministic);
    builder.sparse(false);
    builder.append_dir_all("data", daemon.path("data")).unwrap();
    builder.into_inner().unwrap().finish().unwrap();

    let own_path = daemon.dir.path().to_str().unwrap();
    for path in files(&daemon.path("data")) {
        let names_this_machine = holds(&fs::read(&path).unwrap(), own_path);
        assert!(!names_this_machine, "{}", path.display());
    }
}

fn remove(object: &mut Value, keys: &[&str]) {
    for key in keys {
        object.as_object_mut().unwrap().remove(*key);
    }
}

/// The tests take the bodies from the scenario.
fn without_body(mut event: Value) -> Value {
    remove(&mut event, &["body", "body_base64"]);
    event
}

/// Leaves out what a build is free to choose: the order, an object's name, and its own notes.
fn as_any_build_publishes_it(mut event: Value) -> Value {
    remove(&mut event, &["sequence"]);
    remove(&mut event["headers"], &["ce-dataref", "Hookweir-Dedupe"]);
    without_body(event)
}

/// Without what changes from one moment to the next.
fn destinations(site: &Site) -> Vec<Value> {
    site.wait_for_destinations();
    let settled = |name| {
        let mut destination = site.destination(name);
        remove(&mut destination, &["pending", "last_error"]);
        destination
    };
    ["archive", "billing", "crm", "gone"].map(settled).into()
}
