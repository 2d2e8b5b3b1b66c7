//! Destinations and their dead letters.

use actix_web::{HttpResponse, web};
use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use super::events::{merged, name, summary, window};
use super::{Admin, ApiError};
use crate::forward::{self, ChangeError, Retried, Slot, State};
use crate::nats::Stored;

/// Leaves out the secret, the values of headers, and the URL's credentials and query.
async fn describe(admin: &Admin, slot: &Slot) -> Json {
    let info = if admin.link.is_connected() {
        admin.forwarder.consumer_info(slot).await.ok().flatten()
    } else {
        None
    };
    let wanted = slot.wanted.borrow().clone();
    let destination = &wanted.destination;
    let text = |duration| humantime::format_duration(duration).to_string();
    json!({
        "name": destination.name,
        "url": format!("{}{}", destination.url.origin().ascii_serialization(), destination.url.path()),
        "subjects": destination.subjects,
        "retry": { "attempts": destination.retry.attempts, "first": text(destination.retry.first), "max": text(destination.retry.max) },
        "timeout": text(destination.timeout),
        "concurrency": destination.concurrency,
        "origin": if slot.from_api { "api" } else { "config" },
        "state": wanted.state,
        "pending": info.as_ref().map(|info| info.num_pending + info.num_ack_pending as u64),
        "last_error": *slot.last_error.lock(),
    })
}

async fn describe_named(admin: &Admin, name: &str) -> Result<Json, ApiError> {
    Ok(describe(
        admin,
        &*admin.forwarder.slot(name).ok_or(ChangeError::NotFound)?,
    )
    .await)
}

pub async fn list(admin: web::Data<Admin>) -> web::Json<Json> {
    let slots = admin.forwarder.slots();
    web::Json(
        json!({ "destinations": join_all(slots.iter().map(|slot| describe(&admin, slot))).await }),
    )
}

pub async fn create(
    admin: web::Data<Admin>,
    mut definition: web::Json<Map<String, Json>>,
) -> Result<HttpResponse, ApiError> {
    admin.jetstream().await?;
    let Some(Json::String(name)) = definition.remove("name") else {
        return Err(ApiError::invalid("`name` is missing; add it as a string"));
    };
    admin
        .forwarder
        .create(&name, definition.into_inner().into())
        .await?;
    Ok(HttpResponse::Created().json(describe_named(&admin, &name).await?))
}

pub async fn delete(
    admin: web::Data<Admin>,
    name: web::Path<String>,
) -> Result<HttpResponse, ApiError> {
    admin.jetstream().await?;
    admin.forwarder.delete(&name).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn set_state(admin: &Admin, name: &str, state: State) -> Result<web::Json<Json>, ApiError> {
    admin.jetstream().await?;
    admin.forwarder.set_state(name, state).await?;
    describe_named(admin, name).await.map(web::Json)
}

pub async fn pause(
    admin: web::Data<Admin>,
    name: web::Path<String>,
) -> Result<web::Json<Json>, ApiError> {
    set_state(&admin, &name, State::Paused).await
}

pub async fn resume(
    admin: web::Data<Admin>,
    name: web::Path<String>,
) -> Result<web::Json<Json>, ApiError> {
    set_state(&admin, &name, State::Active).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeadQuery {
    destination: Option<String>,
    before: Option<u64>,
    limit: Option<usize>,
}

pub async fn dead_letters(
    admin: web::Data<Admin>,
    query: web::Query<DeadQuery>,
) -> Result<web::Json<Json>, ApiError> {
    admin.jetstream().await?;
    let page = admin
        .forwarder
        .dead_letters(
            name(query.destination.as_deref())?,
            window(query.before, query.limit)?,
        )
        .await?;
    let describe = |letter: &Stored| {
        let attempts: Option<u32> = letter
            .header(forward::ATTEMPTS)
            .and_then(|count| count.parse().ok());
        let (destination, error, subject) = (
            letter.attribute(forward::DESTINATION),
            letter.attribute(forward::ERROR),
            letter.attribute(forward::SUBJECT),
        );
        merged(
            summary(letter),
            json!({ "destination": destination, "error": error, "attempts": attempts, "subject": subject }),
        )
    };
    Ok(web::Json(
        json!({ "dead_letters": page.messages.iter().map(describe).collect::<Vec<Json>>(), "next": page.next }),
    ))
}

pub async fn retry(
    admin: web::Data<Admin>,
    sequence: web::Path<u64>,
) -> Result<web::Json<Json>, ApiError> {
    admin.jetstream().await?;
    match admin.forwarder.retry_dead_letter(*sequence).await? {
        Retried::Delivered => Ok(web::Json(json!({ "delivered": *sequence }))),
        Retried::Failed(why) => Err(ApiError::new(502, "delivery_failed", why)),
        Retried::NoSuchLetter => Err(ApiError::not_found(
            "there is no dead letter with this sequence",
        )),
        Retried::NoSuchDestination => Err(ApiError::new(
            409,
            "conflict",
            "this letter's destination no longer exists",
        )),
    }
}
