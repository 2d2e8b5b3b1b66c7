//! The admin listener: the API, metrics and the console. None of it is on the public listener.

mod console;
mod consumers;
mod dead_letters;
mod destinations;
mod error;
mod events;
mod guard;
pub mod model;
mod openapi;
mod params;
mod providers;
mod refusals;
mod rejected;
mod routes;
mod sources;
mod status;

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::guard::{Any, Get, Guard, Head};
use actix_web::http::Method;
use actix_web::middleware::{DefaultHeaders, from_fn};
use actix_web::{App, HttpRequest, HttpResponse, ResponseError, web};
use arc_swap::ArcSwap;
use parking_lot::Mutex;

pub use model::ConfigState;
pub use params::{MAX_LIMIT, parse_time};
pub use routes::routes;

use self::error::{ApiError, ApiResult, ErrorCode};
use crate::answers::Answers;
use crate::api_sources::ApiSources;
use crate::consumers::Consumers;
use crate::forward::Forwarder;
use crate::http::{self, ServerSettings};
use crate::inbox::Inbox;
use crate::nats::Link;
use crate::nats::survey::Finding;
use crate::refusals::Refusals;
use crate::relay::Rejected;
use crate::review::Review;
use crate::source::Setup;
use crate::telemetry::Telemetry;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";
const MAX_CONNECTIONS: usize = 128;
const KEEP_ALIVE: Duration = Duration::from_secs(5);
const SHUTDOWN: Duration = Duration::from_secs(2);
/// The connection to NATS may be a moment away, as it is just after a start.
const CONNECT_WAIT: Duration = Duration::from_secs(1);

/// What the handlers work with.
pub struct Admin {
    pub setup: Arc<ArcSwap<Setup>>,
    pub api_sources: ApiSources,
    pub inbox: Arc<Inbox>,
    pub rejected: Arc<Rejected>,
    pub refusals: Arc<Refusals>,
    pub review: Review,
    pub link: Link,
    pub answers: Arc<Answers>,
    /// What the last look at the streams has found.
    pub findings: Arc<ArcSwap<Vec<Finding>>>,
    pub consumers: Arc<Consumers>,
    pub forwarder: Arc<Forwarder>,
    pub telemetry: Arc<Telemetry>,
    pub config: Arc<Mutex<ConfigState>>,
    /// Where the public listener is, as a URL.
    pub public_base: String,
}

impl Admin {
    /// The link, if JetStream can be asked now. Refusing soon spares the caller a timeout.
    async fn jetstream(&self) -> ApiResult<&Link> {
        if !self.link.config.jetstream {
            let why = "this needs JetStream, and nats.jetstream is false";
            return Err(ErrorCode::NeedsJetstream.because(why));
        }
        self.link.session_within(CONNECT_WAIT).await?;
        Ok(&self.link)
    }
}

/// The server runs once it is awaited.
pub fn serve(listener: TcpListener, admin: Admin) -> std::io::Result<Server> {
    let admin = web::Data::new(admin);
    let app = move || {
        App::new()
            .app_data(admin.clone())
            .app_data(web::JsonConfig::default().error_handler(unreadable))
            .app_data(web::QueryConfig::default().error_handler(unreadable))
            .app_data(web::PathConfig::default().error_handler(unreadable))
            .wrap(from_fn(guard::guard))
            .wrap(security_headers())
            .configure(console::files)
            .configure(add_routes)
            .default_service(web::to(no_such_route))
    };
    let server = ServerSettings {
        workers: 1,
        max_connections: MAX_CONNECTIONS,
        keep_alive: KEEP_ALIVE,
        shutdown: SHUTDOWN,
        tls: None,
        on_unreadable: Arc::new(|client, refusal| {
            let detail = refusal.detail;
            tracing::warn!(detail, %client, "the admin listener cannot read a request");
        }),
    };
    http::serve(listener, server, app)
}

fn add_routes(config: &mut web::ServiceConfig) {
    for endpoint in routes() {
        let route = match endpoint.method {
            Method::GET => endpoint.handler.guard(get_or_head()),
            other => endpoint.handler.method(other),
        };
        config.route(endpoint.path, route);
    }
}

/// Load balancers probe with HEAD. Actix leaves the body out of its reply.
fn get_or_head() -> impl Guard {
    Any(Get()).or(Head())
}

fn security_headers() -> DefaultHeaders {
    DefaultHeaders::new()
        .add(("Content-Security-Policy", CONTENT_SECURITY_POLICY))
        .add(("X-Content-Type-Options", "nosniff"))
        .add(("Cache-Control", "no-store"))
}

/// Gives a path, query or body that cannot be parsed the same kind of reply as any other error.
fn unreadable(error: impl ToString, _: &HttpRequest) -> actix_web::Error {
    ApiError::invalid(error).into()
}

async fn no_such_route() -> HttpResponse {
    ApiError::not_found("there is no such route; /api/openapi.json lists them").error_response()
}
