//! Destinations in a config, and services for them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Daemon, GITHUB, Http, Nats, Service, Value, items, json, wait_for, wait_until};

pub const DESTINATION_KEY: &str = "whsec_c2lnbmluZy1rZXktZm9yLXRlc3RzLTAwMQ==";
pub const ALLOW_PRIVATE: &str = "admin: { @ADMIN, allow_private_destinations: true }";

/// A destination's line in the config. `settings` are its keys besides the URL and the secret.
pub fn destination(name: &str, service: &Service, settings: &str) -> String {
    let url = &service.url;
    format!("  {name}: {{ url: '{url}/in', secret: {DESTINATION_KEY}, {settings} }}\n")
}

pub fn config_with(destinations: &[String]) -> String {
    format!("{GITHUB}\ndestinations:\n{}", destinations.concat())
}

/// A config whose only destination is named `one`.
pub fn config_for(service: &Service, settings: &str) -> String {
    config_with(&[destination("one", service, settings)])
}

/// Waits until every event is published, and acknowledged for every destination.
pub fn wait_until_idle(daemon: &Daemon) {
    daemon.drain();
    wait_until("the destinations to be idle", || {
        let reply = daemon.api("/api/destinations");
        items(&reply["destinations"])
            .iter()
            .all(|one| one["pending"] == 0)
    });
}

pub fn consumer_info(nats: &Nats) -> Value {
    nats.api("CONSUMER.INFO.WEBHOOKS.forward-one", json!({}))
}

/// A service that answers `status` until the flag is set, and 200 from then on.
pub fn failing_until_fixed(status: u16) -> (Service, Arc<AtomicBool>) {
    let fixed = Arc::new(AtomicBool::new(false));
    let flag = fixed.clone();
    let service = Service::start(move |_, _| {
        let is_fixed = flag.load(Ordering::Relaxed);
        Http::reply(if is_fixed { 200 } else { status })
    });
    (service, fixed)
}

/// Waits until NATS is there to keep it.
pub fn create_destination(daemon: &Daemon, definition: impl ToString) -> Http {
    let request = Http::post("/api/destinations", definition.to_string())
        .header("Content-Type", "application/json");
    wait_for("NATS", || {
        let reply = daemon.admin(request.clone());
        (reply.status != 503).then_some(reply)
    })
}
