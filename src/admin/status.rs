//! How this node is doing: health, metrics and sources.

use std::time::Instant;

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Json};

use super::error::{ApiResult, ErrorCode, INVALID};
use super::model::{
    Backlog, Component, KeptRefusals, NatsState, ParkedCause, SourceQuery, Status, Total, Unrouted,
};
use super::{Admin, consumers, sources};
use crate::event::{SECOND, now};
use crate::forward::State;
use crate::parked::Cause;
use crate::source::Setup;
use crate::telemetry::{ComponentLabel, Condition, DestinationLabel, Trouble};

/// Whether the process answers
#[utoipa::path(
    get, path = "/healthz", operation_id = "getHealth", tag = "node",
    responses((status = 200, description = "It does.", body = str, example = "ok\n")),
)]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Whether this node can accept events
///
/// NATS being down does not make a node unready.
#[utoipa::path(
    get, path = "/readyz", operation_id = "getReadiness", tag = "node",
    responses(
        (status = 200, description = "It can.", body = str, example = "ready\n"),
        (status = 503, description = "`not_ready`: the journal is full, cannot be written, \
            or its writer has stalled."),
    ),
)]
pub async fn ready(admin: Data<Admin>) -> ApiResult<&'static str> {
    match admin.inbox.obstacle() {
        None => Ok("ready\n"),
        Some(obstacle) => Err(ErrorCode::NotReady.because(obstacle.detail)),
    }
}

/// Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", operation_id = "getMetrics", tag = "node",
    responses(
        (status = 200, description = "OpenMetrics 1.0 text.", body = str,
            content_type = "application/openmetrics-text"),
    ),
)]
pub async fn metrics(admin: Data<Admin>) -> HttpResponse {
    update_gauges(&admin).await;
    HttpResponse::Ok()
        .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
        .body(admin.telemetry.metrics.encode())
}

/// Gauges are read at each scrape, so that no request pays for keeping them current.
async fn update_gauges(admin: &Admin) {
    let metrics = &admin.telemetry.metrics;

    let backlog = backlog(admin).await;
    metrics.backlog_events.set(backlog.events as i64);
    metrics.backlog_bytes.set(backlog.bytes as i64);
    metrics.backlog_age_seconds.set(backlog.age_seconds);
    metrics.parked_events.set(backlog.parked as i64);
    metrics
        .rejected_events
        .set(count_rejected(admin).await as i64);

    let kept = admin.refusals.totals();
    metrics.refusals_kept.set(kept.requests as i64);
    metrics.refusals_bytes.set(kept.bytes as i64);
    metrics.refusals_passing.set(kept.passing as i64);

    metrics
        .journal_bytes
        .set(admin.inbox.journal().size() as i64);
    metrics
        .index_entries
        .set(admin.inbox.dedupe().size() as i64);
    metrics.nats_up.set(nats_trouble(admin).is_none().into());
    metrics
        .nats_warnings
        .set(admin.findings.load().len() as i64);
    for Component { name, up, .. } in components(admin) {
        let label = ComponentLabel { component: name };
        metrics.component_up.get_or_create(&label).set(up.into());
    }
    metrics.ready.set(admin.inbox.obstacle().is_none().into());

    let config = admin.config.lock().clone();
    let needs_restart = !config.restart_needed.is_empty();
    metrics.config_valid.set(config.errors.is_empty().into());
    metrics.config_restart_needed.set(needs_restart.into());

    let from_api = sources::totals(admin);
    metrics.api_sources.set(from_api.count as i64);
    metrics.api_sources_failing.set(from_api.failing as i64);
    metrics
        .sealed_under_old_keys
        .set(from_api.under_old_keys as i64);

    update_destinations(admin);
    consumers::update_gauges(admin);
}

fn update_destinations(admin: &Admin) {
    let metrics = &admin.telemetry.metrics;
    let destinations = admin.forwarder.registry().all();
    for state in State::ALL {
        let in_state = destinations
            .iter()
            .filter(|destination| destination.current().state == state);
        metrics.count_destinations(state.name(), in_state.count());
    }

    // Those from the API share a label, which shows their sum and the longest stall.
    metrics.destination_pending_events.clear();
    metrics.destination_stalled_seconds.clear();
    for destination in destinations {
        let label = DestinationLabel {
            destination: destination.metric_label().into(),
        };
        let progress = destination.progress();
        let pending = &metrics.destination_pending_events;
        pending
            .get_or_create(&label)
            .inc_by(progress.pending() as i64);
        let stalled = metrics.destination_stalled_seconds.get_or_create(&label);
        stalled.set(
            stalled
                .get()
                .max(progress.stalled_for(Instant::now()).as_secs_f64()),
        );
    }
}

fn nats_trouble(admin: &Admin) -> Option<Trouble> {
    let components = &admin.telemetry.components;
    let shared = components.shared_connection.trouble();
    let answers = components.answers_connection.trouble();
    components
        .relay
        .trouble()
        .or(shared.filter(|_| admin.link.config.jetstream))
        .or(answers.filter(|_| admin.answers.is_in_use()))
}

fn components(admin: &Admin) -> Vec<Component> {
    let all = admin.telemetry.components.in_use(
        admin.link.config.jetstream,
        admin.answers.is_in_use(),
        admin.setup.load().secrets_keys.is_some(),
    );
    let describe = |(name, condition): (_, &Condition)| {
        let error = condition.trouble().map(|trouble| trouble.to_string());
        let up = error.is_none();
        Component { name, up, error }
    };
    all.into_iter().map(describe).collect()
}

async fn backlog(admin: &Admin) -> Backlog {
    let inbox = admin.inbox.clone();
    let backlog = web::block(move || inbox.backlog())
        .await
        .unwrap_or_default();
    let age = backlog
        .oldest
        .map_or(0, |oldest| now().saturating_sub(oldest));
    let cause = |cause: &Cause| ParkedCause {
        cause: cause.text.to_string(),
        events: cause.events,
    };
    Backlog {
        events: backlog.events,
        bytes: backlog.bytes,
        age_seconds: age.max(0) as f64 / SECOND as f64,
        parked: backlog.parked.failed,
        parked_causes: backlog.parked.causes.iter().map(cause).collect(),
    }
}

async fn count_rejected(admin: &Admin) -> u64 {
    let rejected = admin.rejected.clone();
    let count = web::block(move || rejected.names().map_or(0, |names| names.len() as u64));
    count.await.unwrap_or(0)
}

/// A page of sources with their counts, the backlog, and the state of NATS and the config
#[utoipa::path(
    get, path = "/api/sources", operation_id = "getSources", tag = "node",
    params(SourceQuery),
    responses(
        (status = 200, description = "This node's state.", body = Status),
        (status = 400, description = INVALID),
    ),
)]
pub async fn sources(
    admin: Data<Admin>,
    query: web::Query<SourceQuery>,
) -> ApiResult<Json<Status>> {
    let (sources, next) = sources::page(&admin, &query)?;
    let backlog = backlog(&admin).await;
    let setup = admin.setup.load_full();
    let trouble = nats_trouble(&admin);
    let obstacle = admin.inbox.obstacle();
    let activity = &admin.telemetry.activity;
    let (counts, minutes) = sources::traffic(activity.counts(""));
    let unrouted = Unrouted { counts, minutes };
    let (counts, minutes) = sources::traffic(activity.total());
    let look = admin.consumers.last();
    let at_risk = look.at_risk().map(|consumer| consumer.listed.name.clone());
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        ready: obstacle.is_none(),
        not_ready_reason: obstacle.map(|obstacle| obstacle.detail),
        nats: NatsState {
            up: trouble.is_none(),
            error: trouble.map(|trouble| trouble.to_string()),
            jetstream: admin.link.config.jetstream,
            stream: admin.link.stream_name().into(),
            findings: admin.findings.load().to_vec(),
        },
        components: components(&admin),
        backlog,
        rejected: count_rejected(&admin).await,
        refusals: kept_refusals(&admin, &setup),
        consumers_at_risk: at_risk.collect(),
        config: admin.config.lock().clone(),
        sources,
        next,
        api_sources: sources::totals(&admin),
        unrouted,
        total: Total { counts, minutes },
    }))
}

fn kept_refusals(admin: &Admin, setup: &Setup) -> KeptRefusals {
    let totals = admin.refusals.totals();
    KeptRefusals {
        enabled: setup.settings.refusals.is_some(),
        kept: totals.requests,
        bytes: totals.bytes,
        passing: totals.passing,
        dropped: admin.telemetry.metrics.refusals_dropped.get(),
    }
}
