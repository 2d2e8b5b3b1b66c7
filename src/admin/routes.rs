//! Which handler serves which request.

use actix_web::http::Method;
use actix_web::{Route, web};

use super::{
    consumers, dead_letters, destinations, events, openapi, providers, refusals, rejected, sources,
    status,
};

pub struct Endpoint {
    pub method: Method,
    pub path: &'static str,
    pub handler: Route,
}

impl Endpoint {
    fn new(method: Method, path: &'static str, handler: Route) -> Self {
        Self {
            method,
            path,
            handler,
        }
    }
}

/// Every route but the console's files. A test holds the OpenAPI document to this list.
pub fn routes() -> Vec<Endpoint> {
    let get = |path, handler| Endpoint::new(Method::GET, path, handler);
    let post = |path, handler| Endpoint::new(Method::POST, path, handler);
    let put = |path, handler| Endpoint::new(Method::PUT, path, handler);
    let delete = |path, handler| Endpoint::new(Method::DELETE, path, handler);
    vec![
        get("/healthz", web::to(status::health)),
        get("/readyz", web::to(status::ready)),
        get("/metrics", web::to(status::metrics)),
        get("/api/openapi.json", web::to(openapi::document)),
        get("/api/sources", web::to(status::sources)),
        get("/api/sources/{name}", web::to(sources::show)),
        put("/api/sources/{name}", web::to(sources::put)),
        delete("/api/sources/{name}", web::to(sources::delete)),
        post("/api/sources/{name}/rotate", web::to(sources::rotate)),
        post("/api/sources/{name}/retire", web::to(sources::retire)),
        get("/api/providers", web::to(providers::list)),
        get("/api/refusals", web::to(refusals::list)),
        get("/api/refusals/{number}", web::to(refusals::show)),
        post("/api/refusals/admit", web::to(refusals::admit)),
        get("/api/events", web::to(events::list)),
        get("/api/events/{sequence}", web::to(events::show)),
        post("/api/events/{sequence}/replay", web::to(events::replay)),
        post("/api/forget", web::to(events::forget)),
        get("/api/consumers", web::to(consumers::list)),
        get("/api/rejected", web::to(rejected::list)),
        post("/api/rejected/{file}/retry", web::to(rejected::retry)),
        get("/api/destinations", web::to(destinations::list)),
        post("/api/destinations", web::to(destinations::create)),
        delete("/api/destinations/{name}", web::to(destinations::delete)),
        post(
            "/api/destinations/{name}/pause",
            web::to(destinations::pause),
        ),
        post(
            "/api/destinations/{name}/resume",
            web::to(destinations::resume),
        ),
        get("/api/dead-letters", web::to(dead_letters::list)),
        post(
            "/api/dead-letters/{sequence}/retry",
            web::to(dead_letters::retry),
        ),
    ]
}
