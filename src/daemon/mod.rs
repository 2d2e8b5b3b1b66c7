//! Starting and stopping, in order.

mod reload;

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use async_nats::ConnectOptions;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit, umask};
use tokio::signal::unix::{SignalKind, signal};

pub use reload::Reloader;

use crate::admin::{self, Admin};
use crate::forward::Forwarder;
use crate::inbox::Inbox;
use crate::ingress;
use crate::nats::{self, Link, LocalServer, Relay};
use crate::source::Setup;
use crate::telemetry::Telemetry;

const DRAIN: Duration = Duration::from_secs(8);

/// `announce` gets the two listeners' URLs once they take requests.
pub async fn run(
    setup: Setup,
    reloader: Reloader,
    announce: impl FnOnce(&str, &str),
) -> anyhow::Result<()> {
    // Covers the files of sled and the local nats-server too.
    umask(rustix::fs::Mode::from_raw_mode(0o077));
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum.map(|most| most.min(1 << 20)),
            ..files
        },
    );
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let hangup = signal(SignalKind::hangup())?;

    let (settings, login) = (setup.settings.clone(), setup.login.clone());
    let setup = Arc::new(ArcSwap::from_pointee(setup));
    let telemetry: Arc<Telemetry> = Arc::default();
    telemetry
        .metrics
        .journal_max_bytes
        .set(settings.journal.max_size.0 as i64);
    let inbox = Inbox::open(&settings.data_dir, &settings.journal, telemetry.clone())?;
    let (public, private) = (
        bind(settings.listen, "listen")?,
        bind(settings.admin.listen, "admin.listen")?,
    );
    let public_base = base_url(public.local_addr()?, settings.tls.is_some());
    let admin_base = base_url(private.local_addr()?, false);

    let local = settings
        .nats
        .url
        .is_none()
        .then(|| LocalServer::start(&settings.data_dir, settings.nats.local_port));
    let local_name = local.as_ref().map(|local| local.name.clone());
    let relay = Relay::start(
        inbox.clone(),
        settings.nats.clone(),
        login.clone(),
        local_name.clone(),
        telemetry.clone(),
    )?;
    let patient = ConnectOptions::new()
        .retry_on_initial_connect()
        .reconnect_delay_callback(|tries| nats::backoff(tries as u32) / 2);
    let link = Link::connect(&settings.nats, &login, patient)
        .await?
        .expecting(local_name.as_deref());
    let forwarder = Forwarder::start(link.clone(), setup.clone(), telemetry.clone());
    if settings.nats.jetstream {
        tokio::spawn(nats::watch_forgotten(link.clone(), inbox.clone()));
    }

    let public = ingress::serve(public, setup.clone(), inbox.clone(), telemetry.clone())?;
    let state = Admin {
        setup: setup.clone(),
        inbox: inbox.clone(),
        relay: relay.clone(),
        link,
        forwarder: forwarder.clone(),
        telemetry: telemetry.clone(),
        config: reloader.state.clone(),
        public_base: public_base.clone(),
    };
    let private = admin::serve(private, state)?;
    let (public_handle, private_handle) = (public.handle(), private.handle());
    let mut servers = tokio::spawn(async { tokio::try_join!(public, private) });
    tokio::spawn(reloader.run(setup, telemetry, hangup));
    tracing::info!(
        public = public_base,
        admin = admin_base,
        version = env!("CARGO_PKG_VERSION"),
        "listening"
    );
    announce(&public_base, &admin_base);

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        ended = &mut servers => anyhow::bail!("a listener ended: {:?}", ended?.err()),
    }
    tracing::info!("stopping: finishing requests in flight, then publishing the backlog");
    tokio::join!(public_handle.stop(true), private_handle.stop(true));
    tokio::join!(relay.drain(DRAIN), forwarder.stop(DRAIN));
    let backlog = inbox.backlog().events;
    inbox.close().await;
    if let Some(local) = local {
        local.stop().await;
    }
    tracing::info!(
        backlog,
        "stopped; any backlog is published at the next start"
    );
    Ok(())
}

fn bind(address: SocketAddr, key: &str) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; free it, or change `{key}`"))?;
    // The standard library's queue of 128 would drop connections in a burst.
    rustix::net::listen(&listener, 4096)?;
    Ok(listener)
}

/// How this machine reaches a listener.
pub fn base_url(mut address: SocketAddr, tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            std::net::Ipv4Addr::LOCALHOST.into()
        } else {
            std::net::Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("{}://{address}", if tls { "https" } else { "http" })
}
