//! The stream's durable consumers: their list, their metrics, and an event's way to them.

use std::collections::BTreeMap;

use actix_web::web::{Data, Json};

use super::Admin;
use super::error::{ApiResult, NATS_UNAVAILABLE, NEEDS_JETSTREAM};
use super::model::{Consumer, ConsumerList, EventAtConsumer};
use crate::consumers::{self, State, standing};
use crate::forward::{forwarded_by, webhook_id};
use crate::nats::{NatsResult, Stored, Stream};
use crate::telemetry::{API_LABEL, ConsumerLabel};

/// Whoever may use NATS chooses the names, so they are bounded.
const MAX_LABELS: usize = 500;
const OTHERS_LABEL: &str = "_other";

/// The stream's durable consumers, by name
///
/// They are listed whoever made them. Each destination has one.
#[utoipa::path(
    get, path = "/api/consumers", operation_id = "listConsumers", tag = "events",
    responses(
        (status = 200, description = "As NATS has them now.", body = ConsumerList),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn list(admin: Data<Admin>) -> ApiResult<Json<ConsumerList>> {
    let link = admin.jetstream().await?;
    let look = admin.consumers.look().await?;
    let consumers = look.consumers.iter().map(|one| Consumer::new(one, &look));
    Ok(Json(ConsumerList {
        consumers: consumers.collect(),
        stream: link.stream_name().into(),
        subject_prefix: link.config.subject_prefix.clone(),
        max_age_seconds: (!look.max_age.is_zero()).then_some(look.max_age.as_secs_f64()),
    }))
}

/// Consumers that share a label show their sum and their oldest event.
pub fn update_gauges(admin: &Admin) {
    let look = admin.consumers.last();
    let mut groups = BTreeMap::<&str, Vec<&consumers::Consumer>>::new();
    for consumer in &look.consumers {
        let label = match &consumer.forwarded {
            Some(forwarded) if forwarded.is_from_api => API_LABEL,
            _ if groups.len() >= MAX_LABELS => OTHERS_LABEL,
            _ => &consumer.listed.name,
        };
        groups.entry(label).or_default().push(consumer);
    }

    let metrics = &admin.telemetry.metrics;
    metrics
        .stream_max_age_seconds
        .set(look.max_age.as_secs_f64());
    metrics.consumer_pending.clear();
    metrics.consumer_unacknowledged.clear();
    metrics.consumer_redelivered.clear();
    metrics.consumer_oldest_age_seconds.clear();
    for (name, group) in groups {
        let label = ConsumerLabel {
            consumer: name.into(),
        };
        for consumer in &group {
            let listed = &consumer.listed;
            for (family, count) in [
                (&metrics.consumer_pending, listed.num_pending),
                (&metrics.consumer_unacknowledged, listed.num_ack_pending),
                (&metrics.consumer_redelivered, listed.num_redelivered),
            ] {
                family.get_or_create(&label).inc_by(count as i64);
            }
        }
        let oldest = group
            .iter()
            .filter_map(|consumer| consumer.oldest_age())
            .max();
        let age = metrics.consumer_oldest_age_seconds.get_or_create(&label);
        age.set(oldest.unwrap_or_default().as_secs_f64());
    }
}

/// Where `event` stands with each consumer that takes it.
pub async fn way_of(admin: &Admin, event: &Stored) -> NatsResult<Vec<EventAtConsumer>> {
    let prefix = &admin.link.config.subject_prefix;
    let id = webhook_id(event);
    let mut way = Vec::new();
    for listed in Stream::events(&admin.link).durable_consumers().await? {
        let Some(standing) = standing(&listed, event) else {
            continue;
        };
        let destination = match forwarded_by(&listed) {
            Some(forwarded) if !forwarded.selects(&event.subject, prefix) => continue,
            forwarded => forwarded.map(|forwarded| forwarded.destination),
        };
        let attempts = destination
            .iter()
            .flat_map(|name| admin.forwarder.attempts().of(name, &id));
        way.push(EventAtConsumer {
            name: listed.name,
            state: standing.state,
            note: standing.note.map(Into::into),
            attempts: attempts.map(Into::into).collect(),
            dead_letter: None,
            destination,
        });
    }
    add_dead_letters(admin, event, &mut way).await;
    Ok(way)
}

/// The way is worth showing without them, so a failure is passed over.
async fn add_dead_letters(admin: &Admin, event: &Stored, way: &mut [EventAtConsumer]) {
    let may_have_one = |stop: &EventAtConsumer| {
        stop.destination.is_some() && matches!(stop.state, State::Delivered | State::Acknowledged)
    };
    if !way.iter().any(may_have_one) {
        return;
    }
    let letters = admin
        .forwarder
        .dead_letters()
        .of_event(event)
        .await
        .unwrap_or_default();
    for stop in way {
        stop.dead_letter = stop
            .destination
            .as_ref()
            .and_then(|name| letters.get(name))
            .copied();
    }
}
