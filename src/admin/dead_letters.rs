//! Listing and retrying dead letters.

use actix_web::web::{Data, Json, Path, Query};

use super::Admin;
use super::error::{ApiResult, INVALID, NATS_UNAVAILABLE, NEEDS_JETSTREAM};
use super::model::{DeadLetter, DeadLetterPage, DeadLetterQuery, Delivered, SequencePath};
use super::params::{check_name, window};

/// Events whose last attempt failed, newest first
#[utoipa::path(
    get, path = "/api/dead-letters", operation_id = "listDeadLetters", tag = "forwarding",
    params(DeadLetterQuery),
    responses(
        (status = 200, description = "One page.", body = DeadLetterPage),
        (status = 400, description = INVALID),
        (status = 409, description = NEEDS_JETSTREAM),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn list(
    admin: Data<Admin>,
    query: Query<DeadLetterQuery>,
) -> ApiResult<Json<DeadLetterPage>> {
    admin.jetstream().await?;
    let destination = query.destination.as_ref().map(|name| name.0.as_str());
    if let Some(name) = destination {
        check_name(name)?;
    }
    let window = window(query.before, query.limit)?;
    let dead_letters = admin.forwarder.dead_letters();
    let page = dead_letters.page(destination, window).await?;
    Ok(Json(DeadLetterPage {
        dead_letters: page.messages.iter().map(DeadLetter::from).collect(),
        next: page.next,
    }))
}

/// Make one more attempt now
#[utoipa::path(
    post, path = "/api/dead-letters/{sequence}/retry", operation_id = "retryDeadLetter",
    tag = "forwarding",
    params(SequencePath),
    responses(
        (status = 200, description = "Delivered, and the letter is removed.", body = Delivered),
        (status = 400, description = INVALID),
        (status = 404, description = "`not_found`: there is no dead letter with this sequence."),
        (status = 409, description = "`conflict`: the letter's destination no longer exists. \
            `needs_jetstream`: `nats.jetstream` is false."),
        (status = 502,
            description = "`delivery_failed`: the attempt failed, and the letter stays."),
        (status = 503, description = NATS_UNAVAILABLE),
    ),
)]
pub async fn retry(admin: Data<Admin>, path: Path<SequencePath>) -> ApiResult<Json<Delivered>> {
    admin.jetstream().await?;
    admin.forwarder.retry_dead_letter(path.sequence).await?;
    Ok(Json(Delivered {
        delivered: path.sequence,
    }))
}
