//! Listing, creating, deleting, pausing and resuming destinations.

use std::time::Instant;

use actix_web::HttpResponse;
use actix_web::web::{Data, Json, Path};
use futures_util::future::join_all;
use serde_json::{Map, Value};

use super::Admin;
use super::error::{ApiError, ApiResult, INVALID, NATS_UNAVAILABLE, NEEDS_JETSTREAM};
use super::model::{
    Destination, DestinationList, Name, NamePath, NewDestination, Origin, RateLimit, Retry, SignAs,
};
use crate::destination::Signing;
use crate::forward::{ChangeError, LiveDestination, State};

const NO_SUCH_DESTINATION: &str = "`not_found`: there is no destination of this name.";

/// The destinations, by name
#[utoipa::path(
    get, path = "/api/destinations", operation_id = "listDestinations", tag = "forwarding",
    responses(
        (status = 200, body = DestinationList,
            description = "Those of this node's config and those made through the API."),
    ),
)]
pub async fn list(admin: Data<Admin>) -> Json<DestinationList> {
    let all = admin.forwarder.registry().all();
    let destinations = join_all(all.iter().map(|one| describe(one))).await;
    Json(DestinationList { destinations })
}

/// Create a destination on every node
///
/// Variables are not expanded and files cannot be named. Private, loopback and link-local addresses
/// need `admin.allow_private_destinations`: such an address in the URL is refused here, and a name
/// that resolves to one fails at delivery.
#[utoipa::path(
    post, path = "/api/destinations", operation_id = "createDestination", tag = "forwarding",
    request_body(content = NewDestination, description = "At most 64 KiB."),
    responses(
        (status = 201, body = Destination,
            description = "Created. It gets the events published from now on."),
        (status = 400, description = INVALID),
        (status = 409, description = "`conflict`: the name is taken, or the API has made 1,000 \
            destinations. `needs_jetstream`: `nats.jetstream` is false."),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn create(admin: Data<Admin>, body: Json<Map<String, Value>>) -> ApiResult<HttpResponse> {
    admin.jetstream().await?;
    let mut definition = body.into_inner();
    let Some(Value::String(name)) = definition.remove("name") else {
        return Err(ApiError::invalid("`name` is missing; add it as a string"));
    };
    let registry = admin.forwarder.registry();
    registry.create(&name, definition.into()).await?;
    Ok(HttpResponse::Created().json(describe_named(&admin, &name).await?))
}

/// Delete a destination that was made through the API
#[utoipa::path(
    delete, path = "/api/destinations/{name}", operation_id = "deleteDestination",
    tag = "forwarding",
    params(NamePath),
    responses(
        (status = 204, description = "Deleted."),
        (status = 404, description = NO_SUCH_DESTINATION),
        (status = 409, description = "`conflict`: the destination is in the config file. \
            `needs_jetstream`: `nats.jetstream` is false."),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn delete(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<HttpResponse> {
    admin.jetstream().await?;
    admin.forwarder.registry().delete(&path.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Stop delivering, on every node
#[utoipa::path(
    post, path = "/api/destinations/{name}/pause", operation_id = "pauseDestination",
    tag = "forwarding",
    params(NamePath),
    responses(
        (status = 200, description = "Paused. Its events wait in the stream.", body = Destination),
        (status = 404, description = NO_SUCH_DESTINATION),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn pause(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<Json<Destination>> {
    set_state(&admin, &path.name, State::Paused).await
}

/// Deliver again after a pause or a 410
#[utoipa::path(
    post, path = "/api/destinations/{name}/resume", operation_id = "resumeDestination",
    tag = "forwarding",
    params(NamePath),
    responses(
        (status = 200, description = "Active.", body = Destination),
        (status = 404, description = NO_SUCH_DESTINATION),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn resume(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<Json<Destination>> {
    set_state(&admin, &path.name, State::Active).await
}

async fn set_state(admin: &Admin, name: &str, state: State) -> ApiResult<Json<Destination>> {
    admin.jetstream().await?;
    admin.forwarder.registry().set_state(name, state).await?;
    Ok(Json(describe_named(admin, name).await?))
}

async fn describe_named(admin: &Admin, name: &str) -> ApiResult<Destination> {
    let found = admin.forwarder.registry().get(name);
    let destination = found.ok_or(ChangeError::NotFound)?;
    Ok(describe(&destination).await)
}

/// Leaves out the secret, the fixed headers, the body, and the URL's credentials and query.
async fn describe(destination: &LiveDestination) -> Destination {
    let pending = destination.consumer.pending().await.ok().flatten();
    let current = destination.current();
    let settings = &current.settings;
    // A chat's incoming webhook has its credential in the path.
    let path = if settings.body.is_some() {
        ""
    } else {
        settings.url.path()
    };
    Destination {
        name: Name(settings.name.clone()),
        url: settings.url.origin().ascii_serialization() + path,
        sign_as: match settings.signing {
            Signing::StandardWebhooks { .. } => SignAs::StandardWebhooks,
            Signing::Provider { .. } => SignAs::Provider,
            Signing::None => SignAs::None,
        },
        has_body: settings.body.is_some(),
        rate_limit: settings.rate_limit.map(|limit| RateLimit {
            requests: limit.requests,
            per: limit.per.into(),
        }),
        subjects: settings.subjects.clone(),
        retry: Retry {
            attempts: settings.retry.attempts,
            first: settings.retry.first.into(),
            max: settings.retry.max.into(),
        },
        timeout: settings.timeout.into(),
        concurrency: settings.concurrency,
        origin: if destination.origin.is_api() {
            Origin::Api
        } else {
            Origin::Config
        },
        state: current.state,
        pending,
        stalled_seconds: destination
            .progress()
            .stalled_for(Instant::now())
            .as_secs_f64(),
        last_error: destination.last_error(),
    }
}
