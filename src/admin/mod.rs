//! The admin listener: the API, metrics and the console. None of it is on the public listener.

mod console;
mod destinations;
mod error;
mod events;
mod guard;
mod status;

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::http::Method;
use actix_web::middleware::{DefaultHeaders, from_fn};
use actix_web::{App, HttpResponse, HttpServer, Route, web};
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use serde::Serialize;

pub use events::{detail, parse_time};

use self::error::ApiError;
use crate::forward::Forwarder;
use crate::inbox::Inbox;
use crate::nats::{Link, Relay};
use crate::source::Setup;
use crate::telemetry::Telemetry;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub struct Admin {
    pub setup: Arc<ArcSwap<Setup>>,
    pub inbox: Arc<Inbox>,
    pub relay: Arc<Relay>,
    pub link: Link,
    pub forwarder: Arc<Forwarder>,
    pub telemetry: Arc<Telemetry>,
    pub config: Arc<Mutex<ConfigState>>,
    /// Where the public listener is, as a URL.
    pub public_base: String,
}

/// How the last reload went.
#[derive(Clone, Default, Serialize)]
pub struct ConfigState {
    pub errors: Vec<String>,
    pub restart_needed: Vec<&'static str>,
}

/// Every route but the console's files. The OpenAPI document is tested against this list.
pub fn routes() -> Vec<(Method, &'static str, Route)> {
    let openapi = async || {
        HttpResponse::Ok()
            .content_type("application/json")
            .body(include_str!("openapi.json"))
    };
    vec![
        (Method::GET, "/healthz", web::to(async || "ok\n")),
        (Method::GET, "/readyz", web::to(status::ready)),
        (Method::GET, "/metrics", web::to(status::metrics)),
        (Method::GET, "/api/openapi.json", web::to(openapi)),
        (Method::GET, "/api/sources", web::to(status::sources)),
        (Method::GET, "/api/refusals", web::to(status::refusals)),
        (Method::GET, "/api/events", web::to(events::list)),
        (Method::GET, "/api/events/{sequence}", web::to(events::show)),
        (
            Method::POST,
            "/api/events/{sequence}/replay",
            web::to(events::replay),
        ),
        (Method::POST, "/api/forget", web::to(events::forget)),
        (
            Method::GET,
            "/api/destinations",
            web::to(destinations::list),
        ),
        (
            Method::POST,
            "/api/destinations",
            web::to(destinations::create),
        ),
        (
            Method::DELETE,
            "/api/destinations/{name}",
            web::to(destinations::delete),
        ),
        (
            Method::POST,
            "/api/destinations/{name}/pause",
            web::to(destinations::pause),
        ),
        (
            Method::POST,
            "/api/destinations/{name}/resume",
            web::to(destinations::resume),
        ),
        (
            Method::GET,
            "/api/dead-letters",
            web::to(destinations::dead_letters),
        ),
        (
            Method::POST,
            "/api/dead-letters/{sequence}/retry",
            web::to(destinations::retry),
        ),
    ]
}

/// The server runs once it is awaited.
pub fn serve(listener: TcpListener, admin: Admin) -> std::io::Result<Server> {
    let admin = web::Data::new(admin);
    let app = move || {
        let headers = DefaultHeaders::new()
            .add(("Content-Security-Policy", POLICY))
            .add(("X-Content-Type-Options", "nosniff"))
            .add(("Cache-Control", "no-store"));
        let app = App::new()
            .app_data(admin.clone())
            .app_data(
                web::JsonConfig::default()
                    .error_handler(|error, _| ApiError::invalid(error).into()),
            )
            .app_data(
                web::QueryConfig::default()
                    .error_handler(|error, _| ApiError::invalid(error).into()),
            )
            .app_data(
                web::PathConfig::default()
                    .error_handler(|error, _| ApiError::invalid(error).into()),
            )
            .wrap(from_fn(guard::guard))
            .wrap(headers)
            .configure(console::files)
            .default_service(web::to(async || {
                Err::<HttpResponse, ApiError>(ApiError::not_found(
                    "there is no such route; /api/openapi.json lists them",
                ))
            }));
        routes()
            .into_iter()
            .fold(app, |app, (method, path, route)| {
                app.route(path, route.method(method))
            })
    };
    Ok(HttpServer::new(app)
        .workers(1)
        .max_connections(128)
        .shutdown_timeout(2)
        .disable_signals()
        .listen(listener)?
        .run())
}

impl Admin {
    /// The link, if JetStream can be asked now. Refusing soon spares the caller a timeout.
    async fn jetstream(&self) -> Result<&Link, ApiError> {
        if !self.link.config.jetstream {
            return Err(ApiError::new(
                409,
                "needs_jetstream",
                "this needs JetStream, and nats.jetstream is false",
            ));
        }
        // The connection may be a moment away, as it is just after a start.
        for _ in 0..50 {
            if self.link.is_connected() {
                return Ok(&self.link);
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Err(anyhow::anyhow!("NATS is not connected").into())
    }
}
