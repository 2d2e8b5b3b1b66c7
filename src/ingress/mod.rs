//! The public listener: from a connection to a reply.

mod address;
mod body;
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

pub use address::client_address;
pub use body::Holding;
pub use jwks::KeyCache;

use crate::inbox::Inbox;
use crate::source::Setup;
use crate::telemetry::Telemetry;

/// Above the 60 s after which common load balancers drop an idle connection, so that they close it first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
/// File descriptors left for the journal, the index and NATS when connections have taken all that they may.
const SPARE_FILES: u64 = 256;

pub struct Ingress {
    setup: Arc<ArcSwap<Setup>>,
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
    budget: Arc<body::Budget>,
    keys: KeyCache,
    captures: capture::Captures,
}

/// The server runs once it is awaited.
pub fn serve(
    listener: TcpListener,
    setup: Arc<ArcSwap<Setup>>,
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
) -> anyhow::Result<Server> {
    let settings = setup.load().settings.clone();
    let tls = settings
        .tls
        .map(|_| tls::server_config(setup.clone()))
        .transpose()?;
    let (budget, captures) = (
        body::Budget::new(settings.limits.memory.0),
        capture::Captures::new(&inbox.dir),
    );
    let ingress = web::Data::new(Ingress {
        setup,
        inbox,
        telemetry,
        budget,
        keys: KeyCache::default(),
        captures,
    });
    let workers = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(16);
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile)
        .current
        .unwrap_or(u64::MAX);
    let server = HttpServer::new(move || {
        App::new()
            .app_data(ingress.clone())
            .default_service(web::to(handler::handle))
    })
    .workers(workers)
    .max_connections(
        (files.saturating_sub(SPARE_FILES).clamp(64, 20_000) as usize).div_ceil(workers),
    )
    .worker_max_blocking_threads(2)
    .keep_alive(KEEP_ALIVE)
    .shutdown_timeout(15)
    .disable_signals()
    .on_connect(tls::note_client_certificate);
    Ok(match tls {
        Some(tls) => server.listen_rustls_0_23(listener, tls)?,
        None => server.listen(listener)?,
    }
    .run())
}
