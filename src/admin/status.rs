//! How this node is doing: readiness, metrics, sources and refusals.

use actix_web::{HttpResponse, web};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::{Admin, ApiError};
use crate::event::{SECOND, now};
use crate::forward::State;
use crate::inbox::Backlog;

pub async fn ready(admin: web::Data<Admin>) -> Result<&'static str, ApiError> {
    admin.inbox.obstacle().map_or(Ok("ready\n"), |why| {
        Err(ApiError::new(503, "not_ready", why))
    })
}

async fn backlog(admin: &Admin) -> (Backlog, f64) {
    let inbox = admin.inbox.clone();
    let backlog = web::block(move || inbox.backlog())
        .await
        .unwrap_or_default();
    let age = backlog.oldest.map_or(0.0, |oldest| {
        now().saturating_sub(oldest).max(0) as f64 / SECOND as f64
    });
    (backlog, age)
}

pub async fn metrics(admin: web::Data<Admin>) -> HttpResponse {
    let (metrics, (backlog, age)) = (&admin.telemetry.metrics, backlog(&admin).await);
    let config = admin.config.lock().clone();
    metrics.backlog_events.set(backlog.events as i64);
    metrics.backlog_bytes.set(backlog.bytes as i64);
    metrics.backlog_age_seconds.set(age);
    metrics.journal_bytes.set(admin.inbox.journal_size() as i64);
    metrics
        .index_entries
        .set(admin.inbox.index.lock().size() as i64);
    metrics.nats_up.set(admin.relay.trouble().is_none().into());
    metrics.ready.set(admin.inbox.obstacle().is_none().into());
    metrics.config_valid.set(config.errors.is_empty().into());
    metrics
        .config_restart_needed
        .set((!config.restart_needed.is_empty()).into());
    let slots = admin.forwarder.slots();
    for (name, state) in [
        ("active", State::Active),
        ("paused", State::Paused),
        ("disabled", State::Disabled),
    ] {
        metrics.count_destinations(
            name,
            slots
                .iter()
                .filter(|slot| slot.wanted.borrow().state == state)
                .count(),
        );
    }
    HttpResponse::Ok()
        .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
        .body(metrics.encode())
}

pub async fn sources(admin: web::Data<Admin>) -> web::Json<Json> {
    let (backlog, age) = backlog(&admin).await;
    let setup = admin.setup.load_full();
    let sources = setup.sources.iter().map(|source| {
        let (counts, minutes) = admin.telemetry.activity.counts(&source.name);
        let url = source.url().unwrap_or_else(|| format!("{}{}", admin.public_base, source.path));
        json!({ "name": source.name, "provider": source.provider_name, "path": source.path, "url": url, "counts": counts, "minutes": minutes })
    });
    let (trouble, obstacle) = (admin.relay.trouble(), admin.inbox.obstacle());
    let (counts, minutes) = admin.telemetry.activity.counts("");
    web::Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "ready": obstacle.is_none(),
        "not_ready_reason": obstacle,
        "nats": { "up": trouble.is_none(), "error": trouble, "jetstream": admin.link.config.jetstream, "stream": admin.link.stream_name() },
        "backlog": { "events": backlog.events, "bytes": backlog.bytes, "age_seconds": age },
        "config": *admin.config.lock(),
        "sources": sources.collect::<Vec<Json>>(),
        "unrouted": { "counts": counts, "minutes": minutes },
    }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RefusalQuery {
    source: Option<String>,
    limit: Option<usize>,
}

pub async fn refusals(admin: web::Data<Admin>, query: web::Query<RefusalQuery>) -> web::Json<Json> {
    web::Json(
        json!({ "refusals": admin.telemetry.activity.refusals(query.source.as_deref(), query.limit.unwrap_or(100).min(1000)) }),
    )
}
