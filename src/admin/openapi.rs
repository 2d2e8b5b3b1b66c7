//! The OpenAPI document, generated from the handlers and their types.
//!
//! A handler lists the errors that it gives itself, by status and description. What all operations
//! share is added here: the body of an error, and the guard's 401 and 403.

use actix_web::web::Json;
use utoipa::openapi::path::{Operation, PathItem};
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityScheme};
use utoipa::openapi::{self, Content, HeaderBuilder, Ref, RefOr, Response, ResponseBuilder};
use utoipa::{Modify, OpenApi, PartialSchema, ToSchema};

use super::error::{PROBLEM_JSON, Problem};
use super::{
    consumers, dead_letters, destinations, events, guard, model, providers, refusals, rejected,
    sources, status,
};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "hookweir admin API",
        description = "Served on `admin.listen`, never on the public listener. Events, \
            destinations and dead letters come from NATS, so any node can answer. Counts and \
            refusals are those of the node that is asked. An unknown query parameter is refused \
            wherever an operation takes some, but for `GET /api/sources`.",
    ),
    servers((url = "/")),
    security(("token" = []), ()),
    tags(
        (name = "node", description = "This node's health and recent past."),
        (name = "sources", description = "Who sends webhooks."),
        (name = "events", description = "What the stream holds."),
        (name = "refusals", description = "Requests that this node has turned away."),
        (name = "forwarding", description = "HTTP destinations and their dead letters."),
    ),
    paths(
        status::health,
        status::ready,
        status::metrics,
        status::sources,
        document,
        sources::show,
        sources::put,
        sources::rotate,
        sources::retire,
        sources::delete,
        providers::list,
        events::list,
        events::show,
        events::replay,
        events::forget,
        consumers::list,
        refusals::list,
        refusals::show,
        refusals::admit,
        rejected::list,
        rejected::retry,
        destinations::list,
        destinations::create,
        destinations::delete,
        destinations::pause,
        destinations::resume,
        dead_letters::list,
        dead_letters::retry,
    ),
    // The other schemas are found through the bodies that use them.
    components(schemas(Problem, model::Time)),
    modifiers(&SharedParts),
)]
struct Document;

/// This document
#[utoipa::path(
    get, path = "/api/openapi.json", operation_id = "getOpenApi", tag = "node",
    responses((status = 200, description = "OpenAPI 3.1.", body = Object)),
)]
pub async fn document() -> Json<openapi::OpenApi> {
    Json(Document::openapi())
}

struct SharedParts;

impl Modify for SharedParts {
    fn modify(&self, document: &mut openapi::OpenApi) {
        let components = document.components.get_or_insert_default();
        components.add_security_scheme("token", token_scheme());
        for (path, item) in &mut document.paths.paths {
            for operation in operations(item) {
                if guard::is_open(path) {
                    operation.security = Some(Vec::new());
                } else {
                    add_guard_errors(operation);
                }
                add_error_bodies(operation);
            }
        }
    }
}

fn token_scheme() -> SecurityScheme {
    let bearer = HttpBuilder::new()
        .scheme(HttpAuthScheme::Bearer)
        .description(Some(
            "The value of `admin.token`. It may be unset only while the listener is on loopback.",
        ));
    SecurityScheme::Http(bearer.build())
}

fn operations(item: &mut PathItem) -> impl Iterator<Item = &mut Operation> {
    [
        &mut item.get,
        &mut item.post,
        &mut item.put,
        &mut item.patch,
        &mut item.delete,
    ]
    .into_iter()
    .flatten()
}

fn add_guard_errors(operation: &mut Operation) {
    let challenge = HeaderBuilder::new()
        .schema(Some(String::schema()))
        .description(Some("`Bearer`."));
    let unauthorized = ResponseBuilder::new()
        .description("`unauthorized`: `admin.token` is set, and the request does not carry it.")
        .header("WWW-Authenticate", challenge.build());
    let forbidden = Response::new(
        "`foreign_host`: no token is set, and `Host` is neither localhost nor a loopback address. \
         `foreign_origin`: a change has an `Origin` other than its `Host`.",
    );
    let responses = &mut operation.responses.responses;
    responses.insert("401".into(), unauthorized.build().into());
    responses.insert("403".into(), forbidden.into());
}

fn add_error_bodies(operation: &mut Operation) {
    for (status, response) in &mut operation.responses.responses {
        if status.starts_with(['4', '5'])
            && let RefOr::T(response) = response
        {
            let problem = Content::new(Some(Ref::from_schema_name(Problem::name())));
            response.content.insert(PROBLEM_JSON.into(), problem.into());
        }
    }
}
