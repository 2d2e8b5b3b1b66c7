//! Listing refused requests, and explaining and admitting those that are kept.

use std::time::Duration;

use actix_web::web::{Bytes, Data, Json, Path, Query};
use serde_json::{Map, Value};

use super::Admin;
use super::error::{ApiError, ApiResult, ErrorCode, INVALID};
use super::model::{
    Admit, Admitted, NumberPath, Only, Refusal, RefusalDetail, RefusalList, RefusalQuery,
};
use super::params::{MAX_LIMIT, time};
use crate::refusals::Selection;
use crate::review::Order;

const DEFAULT_LIMIT: usize = 100;
const LOAD_WAIT: Duration = Duration::from_secs(10);

/// Requests that this node turned away, newest first
///
/// These are the kept ones, and the last 50 of each source, which stay in memory.
/// `too_many_failures` is listed only if its request is kept.
#[utoipa::path(
    get, path = "/api/refusals", operation_id = "listRefusals", tag = "refusals",
    params(RefusalQuery),
    responses(
        (status = 200, description = "The refusals.", body = RefusalList),
        (status = 400, description = INVALID),
        (status = 503, description = "`not_ready`: the kept requests are still being read."),
    ),
)]
pub async fn list(admin: Data<Admin>, query: Query<RefusalQuery>) -> ApiResult<Json<RefusalList>> {
    let query = query.into_inner();
    let limit = query.limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT);
    let selection = Selection {
        source: query.source,
        since: time(query.since)?,
        until: time(query.until)?,
        only_passing: query.only == Some(Only::Passing),
    };
    wait_until_loaded(&admin).await?;

    // One more than is asked for shows whether there is another page.
    let before = query.before.unwrap_or(u64::MAX);
    let kept = admin.refusals.newest(&selection, before, limit + 1);
    let mut refusals: Vec<_> = kept.into_iter().map(Refusal::from).collect();
    if query.only.is_none() && query.before.is_none() {
        refusals = merged(refusals, not_kept(&admin, &selection));
    }
    let left_out = refusals.split_off(limit.min(refusals.len()));
    let next = left_out.iter().find_map(|refusal| refusal.number);
    Ok(Json(RefusalList {
        refusals,
        next: next.map(|number| number.saturating_add(1)),
    }))
}

fn not_kept(admin: &Admin, selection: &Selection) -> Vec<Refusal> {
    let activity = &admin.telemetry.activity;
    let mut records = activity.refusals(selection.source.as_deref(), usize::MAX);
    records.retain(|record| {
        let entry = record.kept.and_then(|number| admin.refusals.entry(number));
        entry.is_none() && selection.holds_time(record.time)
    });
    records.into_iter().map(Refusal::from).collect()
}

/// By time, but the kept ones stay in the order of their numbers, which paging relies on.
fn merged(kept: Vec<Refusal>, others: Vec<Refusal>) -> Vec<Refusal> {
    let mut all = Vec::new();
    let mut others = others.into_iter().peekable();
    for refusal in kept {
        while let Some(newer) = others.next_if(|other| other.time > refusal.time) {
            all.push(newer);
        }
        all.push(refusal);
    }
    all.extend(others);
    all
}

async fn wait_until_loaded(admin: &Admin) -> ApiResult<()> {
    let loaded = tokio::time::timeout(LOAD_WAIT, admin.refusals.loaded()).await;
    loaded.map_err(|_| ErrorCode::NotReady.because("the kept requests are still being read"))
}

/// A kept request, and what today's config makes of it
#[utoipa::path(
    get, path = "/api/refusals/{number}", operation_id = "getRefusal", tag = "refusals",
    params(NumberPath),
    responses(
        (status = 200, description = "The request, without credentials.", body = RefusalDetail),
        (status = 400, description = INVALID),
        (status = 404, description = "`not_found`: no kept request has this number."),
        (status = 409, description = "`conflict`: its source no longer exists."),
        (status = 503, description = "`storage_failed`: its file cannot be read. \
            `not_ready` or `overloaded`: try again."),
    ),
)]
pub async fn show(admin: Data<Admin>, path: Path<NumberPath>) -> ApiResult<Json<RefusalDetail>> {
    wait_until_loaded(&admin).await?;
    let examined = admin.review.examine(path.number).await??;
    Ok(Json(RefusalDetail::new(path.number, examined)))
}

/// Run kept requests through today's config, and publish those that pass
///
/// Times are judged as of each request's arrival. What passes is deduplicated, published with
/// `ce-refusedat`, and removed. What fails stays. A call ends after about 10 seconds, and then gives
/// `next`.
#[utoipa::path(
    post, path = "/api/refusals/admit", operation_id = "admitRefusals", tag = "refusals",
    request_body(content = Option<Admit>, description = "At most 64 KiB."),
    responses(
        (status = 200, description = "What became of them, oldest first.", body = Admitted),
        (status = 400, description = INVALID),
        (status = 503, description = "`overloaded`, `storage_full` or `storage_failed`: an event \
            cannot be stored, so it and those after it stay. `not_ready`: try again."),
    ),
)]
pub async fn admit(admin: Data<Admin>, body: Bytes) -> ApiResult<Json<Admitted>> {
    let request = parse_admit(&body).map_err(ApiError::invalid)?;
    if request.limit == Some(0) {
        return Err(ApiError::invalid("`limit` must be 1 or more"));
    }
    let lists_refused = request.numbers.is_some();
    let order = Order {
        numbers: request.numbers,
        selection: Selection {
            source: request.source,
            since: time(request.since)?,
            until: time(request.until)?,
            only_passing: false,
        },
        after: request.after,
        limit: request.limit.unwrap_or(usize::MAX),
        dry_run: request.dry_run,
    };
    wait_until_loaded(&admin).await?;
    let admitted = admin.review.admit(order).await?;
    Ok(Json(Admitted::new(admitted, lists_refused)))
}

fn parse_admit(body: &[u8]) -> serde_json::Result<Admit> {
    if body.is_empty() {
        return Ok(Admit::default());
    }
    // Read directly, a list would pass for the fields in their order, and an empty one for all.
    let object: Map<String, Value> = serde_json::from_slice(body)?;
    serde_json::from_value(object.into())
}
