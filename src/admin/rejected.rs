//! Listing the events that this node has set aside, and publishing them again.

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Json, Path, Query};

use super::Admin;
use super::error::{ApiResult, ErrorCode, INVALID};
use super::model::{FilePath, RejectedEvent, RejectedList, RejectedQuery, Requeued};
use super::params::MAX_LIMIT;
use crate::relay::{Rejected, RejectedError};

/// Events that NATS can never take, oldest first
///
/// They lie in this node's `data_dir/rejected`.
#[utoipa::path(
    get, path = "/api/rejected", operation_id = "listRejected", tag = "events",
    params(RejectedQuery),
    responses(
        (status = 200, description = "The events.", body = RejectedList),
        (status = 400, description = INVALID),
        (status = 503, description = "`storage_failed`: the folder cannot be read."),
    ),
)]
pub async fn list(
    admin: Data<Admin>,
    query: Query<RejectedQuery>,
) -> ApiResult<Json<RejectedList>> {
    let after = query.into_inner().after.unwrap_or_default();
    let list = on_disk(&admin, move |folder| {
        let names = folder.names()?;
        let total = names.len();
        let shown = names
            .into_iter()
            .filter(|name| *name > after)
            .take(MAX_LIMIT);
        let rejected = shown.map(|file| describe(folder, file)).collect();
        Ok(RejectedList { rejected, total })
    });
    Ok(Json(list.await?))
}

fn describe(folder: &Rejected, file: String) -> RejectedEvent {
    match folder.describe(&file) {
        Ok(found) => RejectedEvent {
            file,
            time: found.message.attribute("ce-time"),
            id: found.message.attribute("ce-id"),
            subject: Some(found.message.subject),
            size: Some(found.body_size),
        },
        Err(_) => RejectedEvent {
            file,
            ..RejectedEvent::default()
        },
    }
}

/// Publish an event that was set aside
///
/// It keeps its ID and time, and is dropped if NATS has got the same event since. If it still does
/// not fit, it is set aside again.
#[utoipa::path(
    post, path = "/api/rejected/{file}/retry", operation_id = "retryRejected", tag = "events",
    params(FilePath),
    responses(
        (status = 202, description = "It is fsynced in this node's backlog, and its file is gone.", body = Requeued),
        (status = 404, description = "`not_found`: there is no such file."),
        (status = 409, description = "`conflict`: the file is not an event as hookweir saves it."),
        (status = 503, description = "`storage_full` or `storage_failed`: the event cannot be queued, and its file stays."),
    ),
)]
pub async fn retry(admin: Data<Admin>, path: Path<FilePath>) -> ApiResult<HttpResponse> {
    let file = path.into_inner().file;
    let queued = on_disk(&admin, move |folder| folder.retry(&file).map(|()| file)).await?;
    Ok(HttpResponse::Accepted().json(Requeued { queued }))
}

async fn on_disk<T: Send + 'static>(
    admin: &Admin,
    work: impl FnOnce(&Rejected) -> Result<T, RejectedError> + Send + 'static,
) -> ApiResult<T> {
    let folder = admin.rejected.clone();
    let result = web::block(move || work(&folder)).await;
    Ok(result.map_err(|error| ErrorCode::StorageFailed.because(error))??)
}
