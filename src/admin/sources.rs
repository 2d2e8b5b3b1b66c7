//! Describing sources, and making, changing and deleting them through the API.

use actix_web::http::StatusCode;
use actix_web::http::header::IfNoneMatch;
use actix_web::web::{Data, Json, Path};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use serde_json::Value;

use super::Admin;
use super::error::{ApiError, ApiResult, INVALID};
use super::model::{
    ApiSourceTotals, ChangedSource, Counts, Minutes, Name, NamePath, NewSecret, Origin, Source,
    SourceDetail, SourceKeys, SourceQuery,
};
use super::params::page_size;
use crate::api_sources::{Definition, Edit, EditError, Edited};
use crate::event::rfc3339;
use crate::source::{self, Row, Setup};
use crate::telemetry::SourceCounts;

/// The keys that cannot hold a secret. A new key is left out until it is listed here.
const SHOWN_KEYS: [&str; 14] = [
    "path",
    "subject",
    "tolerance",
    "dedupe",
    "replay_guard",
    "max_body",
    "allow_ips",
    "rate_limit",
    "failure_limit",
    "events",
    "redact",
    "keep",
    "respond",
    "keep_refused",
];

const NO_SUCH_SOURCE: &str = "`not_found`: there is no source of this name.";
const CANNOT_CHANGE: &str = "`conflict`: the source is in the config file, another has its name or \
    path, or this node lacks the key that sources are sealed with. \
    `needs_secrets_key`: `admin.secrets_key` is not set.";
const CANNOT_STORE: &str = "`nats_unavailable`: NATS is not connected, or failed the request. \
    `overloaded`: too many changes wait. The change may have been stored all the same.";

/// One source
#[utoipa::path(
    get, path = "/api/sources/{name}", operation_id = "getSource", tag = "sources",
    params(NamePath),
    responses(
        (status = 200, description = "The source, as this node serves it.", body = SourceDetail),
        (status = 404, description = NO_SUCH_SOURCE),
        (status = 503, description = "`overloaded`: too many changes wait."),
    ),
)]
pub async fn show(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<Json<SourceDetail>> {
    let setup = admin.setup.load_full();
    if let Some(source) = setup.source(&path.name).filter(|own| !own.is_from_api) {
        let source = describe(&admin, &setup, &source);
        return Ok(Json(SourceDetail { source, keys: None }));
    }
    let source = describe_named(&admin, &path.name)?;
    let mut keys = admin.api_sources.definition(&path.name).await?;
    if let Some(keys) = &mut keys {
        keys.retain(|key, _| SHOWN_KEYS.contains(&key.as_str()));
    }
    let keys = keys.map(SourceKeys);
    Ok(Json(SourceDetail { source, keys }))
}

/// Make a source on every node, or replace all of its keys
///
/// It gets the checks of the config file. Variables and files cannot be named, and a key's URL must
/// have a public address unless `admin.allow_private_destinations` is set. This node serves it at
/// once, and the others within a second.
#[utoipa::path(
    put, path = "/api/sources/{name}", operation_id = "putSource", tag = "sources",
    params(
        NamePath,
        ("If-None-Match" = Option<String>, Header, description = "With `*`, no source is replaced."),
    ),
    request_body(content = SourceKeys, description = "At most 64 KiB."),
    responses(
        (status = 200, description = "Replaced. Its IDs are still known.", body = ChangedSource),
        (status = 201, description = "Made.", body = ChangedSource),
        (status = 400, description = INVALID),
        (status = 409, description = CANNOT_CHANGE),
        (status = 412, description = "`already_exists`: `If-None-Match` is `*`, and the name is taken."),
        (status = 503, description = CANNOT_STORE),
    ),
)]
pub async fn put(
    request: HttpRequest,
    admin: Data<Admin>,
    path: Path<NamePath>,
    body: Json<Value>,
) -> ApiResult<HttpResponse> {
    let definition = object(body)?;
    let edit = match request.get_header() {
        Some(IfNoneMatch::Any) => Edit::Create(definition),
        _ => Edit::Put(definition),
    };
    change(&admin, &path.name, edit).await
}

/// Give a source a new secret
///
/// The secret that was the newest stays valid beside it, until it is retired. The other keys stay.
#[utoipa::path(
    post, path = "/api/sources/{name}/rotate", operation_id = "rotateSource", tag = "sources",
    params(NamePath),
    request_body(content = NewSecret, description = "At most 64 KiB."),
    responses(
        (status = 200, description = "Both secrets are valid.", body = ChangedSource),
        (status = 400, description = INVALID),
        (status = 404, description = NO_SUCH_SOURCE),
        (status = 409, description = CANNOT_CHANGE),
        (status = 503, description = CANNOT_STORE),
    ),
)]
pub async fn rotate(
    admin: Data<Admin>,
    path: Path<NamePath>,
    body: Json<Value>,
) -> ApiResult<HttpResponse> {
    let mut members = object(body)?;
    match members.remove("secret") {
        Some(Value::String(secret)) if members.is_empty() => {
            change(&admin, &path.name, Edit::Rotate(secret)).await
        }
        _ => Err(ApiError::invalid(
            "the body must have `secret` as a string, and nothing else",
        )),
    }
}

/// End a rotation
#[utoipa::path(
    post, path = "/api/sources/{name}/retire", operation_id = "retireSecrets", tag = "sources",
    params(NamePath),
    responses(
        (status = 200, description = "Only the newest secret is valid.", body = ChangedSource),
        (status = 400, description = "`invalid_request`: the source does not fit today's config."),
        (status = 404, description = NO_SUCH_SOURCE),
        (status = 409, description = CANNOT_CHANGE),
        (status = 503, description = CANNOT_STORE),
    ),
)]
pub async fn retire(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<HttpResponse> {
    change(&admin, &path.name, Edit::Retire).await
}

/// Delete a source that was made through the API
///
/// Its events stay in the stream, and its IDs stay known.
#[utoipa::path(
    delete, path = "/api/sources/{name}", operation_id = "deleteSource", tag = "sources",
    params(NamePath),
    responses(
        (status = 204, description = "Deleted."),
        (status = 404, description = NO_SUCH_SOURCE),
        (status = 409, description = "`conflict`: the source is in the config file. \
            `needs_secrets_key`: `admin.secrets_key` is not set."),
        (status = 503, description = CANNOT_STORE),
    ),
)]
pub async fn delete(admin: Data<Admin>, path: Path<NamePath>) -> ApiResult<HttpResponse> {
    edit(&admin, &path.name, Edit::Delete).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// The parser's own message for a wrong type would repeat the value, which may be a secret.
fn object(body: Json<Value>) -> ApiResult<Definition> {
    match body.into_inner() {
        Value::Object(members) => Ok(members),
        _ => Err(ApiError::invalid("the body must be a JSON object")),
    }
}

async fn edit(admin: &Admin, name: &str, edit: Edit) -> ApiResult<Edited> {
    if admin.setup.load().secrets_keys.is_none() {
        return Err(EditError::NoKey.into());
    }
    admin.jetstream().await?;
    let change = edit.name();
    let edited = admin.api_sources.edit(name, edit).await?;
    tracing::info!(
        source = name,
        change,
        "a source was changed through the API"
    );
    Ok(edited)
}

async fn change(admin: &Admin, name: &str, change: Edit) -> ApiResult<HttpResponse> {
    let Edited { is_new, warnings } = edit(admin, name, change).await?;
    let status = if is_new {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    };
    let source = describe_named(admin, name)?;
    Ok(HttpResponse::build(status).json(ChangedSource { source, warnings }))
}

/// The sources that `query` asks for, and the `after` of the next page.
pub fn page(admin: &Admin, query: &SourceQuery) -> ApiResult<(Vec<Source>, Option<Name>)> {
    let setup = admin.setup.load_full();
    let limit = page_size(query.limit)?;
    let prefix = query.prefix.as_deref().unwrap_or_default();
    let after = query.after.as_deref().unwrap_or_default();
    let of_config = setup.sources.iter();
    let mut sources: Vec<_> = of_config
        .filter(|source| after.is_empty() && !query.failing && source.name.starts_with(prefix))
        .map(|source| describe(admin, &setup, source))
        .collect();

    let is_wanted = |row: &Row| !query.failing || row.error.is_some();
    let mut rows = setup.api_sources.page(prefix, after, is_wanted, limit + 1);
    let has_more = rows.len() > limit;
    rows.truncate(limit);
    let last = rows.last().filter(|_| has_more);
    let next = last.map(|(name, _)| Name(name.clone()));
    sources.extend(
        rows.iter()
            .map(|(name, row)| describe_row(admin, &setup, name, row)),
    );
    Ok((sources, next))
}

pub fn totals(admin: &Admin) -> ApiSourceTotals {
    let setup = admin.setup.load();
    let totals = setup.api_sources.totals();
    ApiSourceTotals {
        enabled: setup.secrets_keys.is_some(),
        count: totals.all,
        failing: totals.failing,
        under_old_keys: totals.under_old_keys + admin.forwarder.registry().under_old_keys(),
    }
}

fn describe_named(admin: &Admin, name: &str) -> ApiResult<Source> {
    let setup = admin.setup.load();
    let row = setup.api_sources.row(name).ok_or(EditError::NotFound)?;
    Ok(describe_row(admin, &setup, name, &row))
}

fn describe_row(admin: &Admin, setup: &Setup, name: &str, row: &Row) -> Source {
    let clash = || setup.clash(row.source.as_ref()?);
    Source {
        origin: Origin::Api,
        updated: Some(rfc3339(row.updated)),
        error: row.error.clone().or_else(clash),
        ..match &row.source {
            Some(source) => describe(admin, setup, source),
            None => blank(admin, name),
        }
    }
}

fn describe(admin: &Admin, setup: &Setup, source: &source::Source) -> Source {
    let local_url = || format!("{}{}", admin.public_base, source.path());
    Source {
        provider: source.provider_name.clone(),
        path: source.path().into(),
        paths: source.paths(),
        url: source.url().unwrap_or_else(local_url),
        secrets: source.secrets.len(),
        keeps_refused: setup.keeps_refused(source),
        ..blank(admin, &source.name)
    }
}

/// What is known of a source by its name alone.
fn blank(admin: &Admin, name: &str) -> Source {
    let (counts, minutes) = traffic(admin.telemetry.activity.counts(name));
    Source {
        name: Name(name.into()),
        origin: Origin::Config,
        provider: String::new(),
        path: String::new(),
        paths: Vec::new(),
        url: String::new(),
        secrets: 0,
        updated: None,
        error: None,
        keeps_refused: false,
        counts,
        minutes,
    }
}

pub fn traffic(counts: SourceCounts) -> (Counts, Minutes) {
    let minutes = counts.minutes.into_iter().map(Counts).collect();
    (Counts(counts.totals), Minutes(minutes))
}
