//! NATS as people run it: with limits, permissions, leaf nodes and streams of their own.

mod check;
mod connections;
mod least_permissions;
mod leaves;
mod limits;
mod losses;
mod parking;
mod permissions;
mod rejected;
mod streams;

use std::time::Duration;

use crate::support::*;

const BODIES: &str = "OBJ_WEBHOOKS_BODIES";

fn nanos(seconds: u64) -> u128 {
    Duration::from_secs(seconds).as_nanos()
}

/// A config with one destination, and more keys in its `nats` section.
fn forwarding_to(service: &Service, settings: &str, nats_keys: &str) -> String {
    format!(
        "{}nats: {{ @NATS, {nats_keys} }}",
        config_for(service, settings)
    )
}

fn refusing_service() -> Service {
    Service::start(|_, _| Http::reply(500))
}

#[track_caller]
fn wait_for_letters(daemon: &Daemon, count: usize) {
    wait_until("the dead letters", || {
        let page = daemon.api("/api/dead-letters");
        page["dead_letters"]
            .as_array()
            .is_some_and(|letters| letters.len() == count)
    });
}

/// Waits until the first destination's `last_error` has these words.
#[track_caller]
fn wait_for_error(daemon: &Daemon, words: &str) {
    wait_until(&format!("the destination to report {words}"), || {
        let error = &daemon.api("/api/destinations")["destinations"][0]["last_error"];
        error.as_str().is_some_and(|error| error.contains(words))
    });
}
