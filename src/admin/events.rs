//! History: listing, showing and replaying what the stream holds, and forgetting an ID.

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Json, Path};
use bytes::Bytes;

use super::error::{ApiError, ApiResult, INVALID, NATS_UNAVAILABLE, NEEDS_JETSTREAM};
use super::model::{
    self, EventPage, EventQuery, EventWithWay, Forget, Forgotten, Replayed, SequencePath,
};
use super::params::{check_name, time, window};
use super::{Admin, consumers};
use crate::config::{check_subject, did_you_mean};
use crate::event::{Event, fresh_id, now};
use crate::history::{Known, Query, Window};
use crate::nats::cursor::Content;
use crate::nats::message::REPLAY_OF;
use crate::nats::{Bodies, Stored, Stream, report};
use crate::relay::notes;

const NO_SUCH_EVENT: &str = "`not_found`: the stream has no event with this sequence.";

/// Events in the stream, newest first
///
/// Events still in a node's backlog are not listed.
#[utoipa::path(
    get, path = "/api/events", operation_id = "listEvents", tag = "events",
    params(EventQuery),
    responses(
        (status = 200, description = "One page.", body = EventPage),
        (status = 400, description = INVALID),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn list(admin: Data<Admin>, query: web::Query<EventQuery>) -> ApiResult<Json<EventPage>> {
    let query = history_query(query.into_inner(), &admin.link.config.subject_prefix)?;
    let link = admin.jetstream().await?;
    let setup = admin.setup.load_full();
    let known = Known {
        sequences: &|source, id| admin.inbox.dedupe().sequences(source, id),
        setup: &setup,
        timeline: admin.inbox.dedupe().timeline(),
    };
    let page = query.run(link, &known).await;
    report(&admin.telemetry.components.history, &page);
    let page = page?;
    Ok(Json(EventPage {
        events: page.messages.iter().map(model::Event::from).collect(),
        next: page.next,
    }))
}

fn history_query(query: EventQuery, prefix: &str) -> ApiResult<Query> {
    let window = Window {
        since: time(query.since)?,
        until: time(query.until)?,
        ..window(query.before, query.limit)?
    };
    let source = query.source.map(|name| name.0);
    if let Some(source) = &source {
        check_name(source)?;
    }
    if let Some(subject) = &query.subject {
        check_subject(subject, prefix).map_err(ApiError::invalid)?;
    }
    Ok(Query {
        source,
        subject: query.subject,
        kind: query.kind,
        id: query.id,
        window,
    })
}

/// One event with its headers, its body, and its state at each consumer
#[utoipa::path(
    get, path = "/api/events/{sequence}", operation_id = "getEvent", tag = "events",
    params(SequencePath),
    responses(
        (status = 200, body = EventWithWay,
            description = "The event. A body in the object store is fetched whole."),
        (status = 400, description = INVALID),
        (status = 404, description = NO_SUCH_EVENT),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn show(admin: Data<Admin>, path: Path<SequencePath>) -> ApiResult<Json<EventWithWay>> {
    let (message, body) = fetch(&admin, path.sequence).await?;
    let way = consumers::way_of(&admin, &message).await;
    Ok(Json(EventWithWay::new(&message, &body, way)))
}

/// Publish an event again, past deduplication
///
/// The new message keeps `ce-id`, has a new `ce-time`, and names the original's sequence in
/// `ce-replayof`. Each call makes one more message.
#[utoipa::path(
    post, path = "/api/events/{sequence}/replay", operation_id = "replayEvent", tag = "events",
    params(SequencePath),
    responses(
        (status = 202, body = Replayed,
            description = "The replay is fsynced in this node's journal."),
        (status = 400, description = "`invalid_request`: the sequence is no number, \
            or hookweir did not publish this message."),
        (status = 404, description = NO_SUCH_EVENT),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = "`nats_unavailable`: the event cannot be read. \
            `overloaded`, `storage_full` or `storage_failed`: the replay cannot be stored."),
    ),
)]
pub async fn replay(admin: Data<Admin>, path: Path<SequencePath>) -> ApiResult<HttpResponse> {
    let (message, body) = fetch(&admin, path.sequence).await?;
    let event = replay_of(&message, body)?;
    let reply = Replayed {
        replay_of: message.sequence,
        source: event.source.clone(),
        id: event.id.clone(),
    };
    // A replay takes the path of any event, so it is durable once this returns.
    admin.inbox.submit(vec![event], ()).await?;
    Ok(HttpResponse::Accepted().json(reply))
}

fn replay_of(message: &Stored, body: Bytes) -> ApiResult<Event> {
    let original = message
        .identity()
        .ok_or_else(|| ApiError::invalid("this message was not published by hookweir"))?;
    check_name(&original.source)?;
    let mut headers = message.carried_headers();
    headers.attribute(REPLAY_OF, message.sequence.to_string().as_bytes());
    Ok(Event {
        received: now(),
        unique: Some(fresh_id()),
        once: Vec::new(),
        headers,
        body,
        ..original
    })
}

async fn fetch(admin: &Admin, sequence: u64) -> ApiResult<(Stored, Bytes)> {
    let link = admin.jetstream().await?;
    let message = Stream::events(link)
        .message(sequence, Content::Whole)
        .await?
        .ok_or_else(|| ApiError::not_found("the stream has no event with this sequence"))?;
    let body = Bodies::body_of(link, &message).await?;
    Ok((message, body))
}

/// Forget an ID, so that the next event with it is published
///
/// It is forgotten in the scopes of its newest 16 arrivals. The other nodes learn of it through
/// NATS. With `nats.jetstream: false` only this node forgets.
#[utoipa::path(
    post, path = "/api/forget", operation_id = "forgetId", tag = "events",
    request_body(content = Forget, description = "At most 64 KiB."),
    responses(
        (status = 200, description = "Forgotten.", body = Forgotten),
        (status = 400, description = INVALID),
        (status = 404, description = "`not_found`: there is no such source."),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn forget(admin: Data<Admin>, request: Json<Forget>) -> ApiResult<Json<Forgotten>> {
    let setup = admin.setup.load_full();
    let Some(source) = setup.source(&request.source) else {
        let names = setup.sources.iter().map(|source| &*source.name);
        let hint = did_you_mean(&request.source, names);
        return Err(ApiError::not_found(format!(
            "there is no such source; {hint}"
        )));
    };
    let link = if admin.link.config.jetstream {
        admin.jetstream().await?
    } else {
        &admin.link
    };
    let known = admin.inbox.is_repeat_in_some_scope(&Event {
        source: source.name.clone(),
        id: request.id.clone(),
        received: now(),
        ttl: source.ttl,
        ..Event::default()
    });
    let dedupe = admin.inbox.dedupe();
    notes::forget(link, dedupe, &source.name, &request.id, source.ttl).await?;
    Ok(Json(Forgotten {
        source: source.name.clone(),
        id: request.id.clone(),
        known,
    }))
}
