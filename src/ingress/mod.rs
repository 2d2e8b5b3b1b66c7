//! The public listener: from a connection to a reply.

mod address;
mod body;
mod budget;
mod capture;
mod handler;
mod jwks;
mod reply;
mod tls;

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::{App, HttpServer, web};
use arc_swap::ArcSwap;
use rustix::process::{Resource, getrlimit};

pub use body::close_if_unread;
pub use jwks::KeyCache;

use self::budget::Budget;
use self::capture::Captures;
use crate::inbox::Inbox;
use crate::source::Setup;
use crate::telemetry::Telemetry;

/// Common load balancers drop an idle connection after 60 s. This is longer, so they close it first
/// and never send a request on one that we are closing.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const SHUTDOWN_SECONDS: u64 = 15;
const MAX_WORKERS: usize = 16;
/// For each worker. They verify large bodies.
const BLOCKING_THREADS: usize = 2;
/// File descriptors that connections must leave for the journal, the index and NATS.
const SPARE_FILES: u64 = 256;
const MIN_CONNECTIONS: u64 = 64;
const MAX_CONNECTIONS: u64 = 20_000;

/// What the handler works with.
struct Ingress {
    setup: Arc<ArcSwap<Setup>>,
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
    budget: Arc<Budget>,
    keys: KeyCache,
    captures: Captures,
}

/// The server runs once it is awaited.
pub fn serve(
    listener: TcpListener,
    setup: Arc<ArcSwap<Setup>>,
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
) -> anyhow::Result<Server> {
    let settings = setup.load().settings.clone();
    let ingress = web::Data::new(Ingress {
        setup: setup.clone(),
        budget: Budget::new(settings.limits.memory.0),
        keys: KeyCache::default(),
        captures: Captures::new(inbox.dir()),
        inbox,
        telemetry,
    });
    let app = move || {
        App::new()
            .app_data(ingress.clone())
            .default_service(web::to(handler::handle))
    };

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let workers = cores.min(MAX_WORKERS);
    let server = HttpServer::new(app)
        .workers(workers)
        .max_connections(connection_limit().div_ceil(workers))
        .worker_max_blocking_threads(BLOCKING_THREADS)
        .keep_alive(KEEP_ALIVE)
        .shutdown_timeout(SHUTDOWN_SECONDS)
        .disable_signals()
        .on_connect(tls::note_client_certificate);
    let server = if settings.tls.is_some() {
        server.listen_rustls_0_23(listener, tls::server_config(setup)?)?
    } else {
        server.listen(listener)?
    };
    Ok(server.run())
}

/// How many connections all workers together may hold.
fn connection_limit() -> usize {
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let for_connections = files.saturating_sub(SPARE_FILES);
    for_connections.clamp(MIN_CONNECTIONS, MAX_CONNECTIONS) as usize
}
