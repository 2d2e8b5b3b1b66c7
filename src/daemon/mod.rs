//! Starting and stopping, in order.

mod listeners;
mod reload;
mod survey;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustix::fs::Mode;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit, umask};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};

pub use listeners::base_url;
pub use reload::Reloader;
pub use survey::needs;

use self::listeners::bind;
use crate::admin::{self, Admin};
use crate::answers::Answers;
use crate::api_sources::ApiSources;
use crate::consumers::{self, Consumers};
use crate::forward::Forwarder;
use crate::inbox::Inbox;
use crate::ingress::Outbound;
use crate::nats::{Connector, Link, LocalServer};
use crate::refusals::Refusals;
use crate::relay::{self, Relay};
use crate::review::Review;
use crate::source::Setup;
use crate::telemetry::Telemetry;
use crate::{history, ingress};

const DRAIN: Duration = Duration::from_secs(8);
/// How many changed sources may wait to have their kept requests looked at.
const MAX_SOURCE_CHANGES: usize = 256;
const MAX_OPEN_FILES: u64 = 1 << 20;
const OWNER_ONLY: Mode = Mode::from_raw_mode(0o077);

/// `announce` gets the two listeners' URLs once they take requests.
pub async fn run(
    setup: Setup,
    reloader: Reloader,
    announce: impl FnOnce(&str, &str),
) -> anyhow::Result<()> {
    // This covers the files of sled and of the local nats-server too.
    umask(OWNER_ONLY);
    allow_more_open_files();
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let hangup = signal(SignalKind::hangup())?;

    let settings = setup.settings.clone();
    let login = setup.login.clone();
    let setup = Arc::new(ArcSwap::from_pointee(setup));
    let telemetry = Arc::new(Telemetry::start().await);
    let max_size = settings.journal.max_size.0;
    telemetry.metrics.journal_max_bytes.set(max_size as i64);

    let inbox = Inbox::open(&settings.data_dir, &settings.journal, telemetry.clone())?;
    let public = bind(settings.listen, "listen")?;
    let private = bind(settings.admin.listen.0, "admin.listen")?;
    let public_base = base_url(public.local_addr()?, settings.tls.is_some());
    let admin_base = base_url(private.local_addr()?, false);

    let local = match settings.nats.url {
        Some(_) => None,
        None => Some(LocalServer::start(
            &settings.data_dir,
            settings.nats.local_port,
        )),
    };
    let local_name = local.as_ref().map(|local| local.name.clone());
    let connector = Connector::new(settings.nats.clone(), login, local_name, telemetry.clone());
    let relay = Relay::start(inbox.clone(), connector.clone(), telemetry.clone())?;

    let vitals = telemetry.vitals.clone();
    let answers = Arc::new(Answers::new(connector.clone(), ingress::connection_limit()));
    let connecting = connect_for_answers(
        answers.clone(),
        setup.clone(),
        reloader.reloaded.subscribe(),
    );
    tokio::spawn(vitals.task("answers", connecting));

    // Everything else shares one connection.
    let findings = Arc::new(ArcSwap::default());
    let link = if settings.nats.jetstream {
        let link = Link::lasting(&connector, |all| &all.shared_connection)?;
        let notes = relay::notes::watch(link.clone(), inbox.dedupe().clone(), telemetry.clone());
        tokio::spawn(vitals.task("forgotten IDs", notes));
        tokio::spawn(vitals.task("history", history::watch(link.clone(), telemetry.clone())));
        tokio::spawn(vitals.task(
            "survey",
            survey::watch(link.clone(), setup.clone(), findings.clone()),
        ));
        link
    } else {
        Link::unused(&connector, "nats.jetstream is false")
    };
    let consumers = Arc::new(Consumers::new(&link));
    if settings.nats.jetstream {
        tokio::spawn(vitals.task("consumers", consumers::watch(consumers.clone())));
    }
    let (changed_sources, source_changes) = mpsc::channel(MAX_SOURCE_CHANGES);
    let api_sources = ApiSources::start(
        link.clone(),
        setup.clone(),
        telemetry.clone(),
        reloader.reloaded.subscribe(),
        changed_sources,
    )
    .await?;
    let forwarder = Forwarder::start(link.clone(), setup.clone(), telemetry.clone());

    let refusals = Refusals::open(&settings.data_dir, setup.clone(), telemetry.clone())?;
    let outbound = Arc::new(Outbound::default());
    let review = Review::start(
        refusals.clone(),
        setup.clone(),
        inbox.clone(),
        telemetry.clone(),
        outbound.clone(),
        reloader.reloaded.subscribe(),
        source_changes,
    )?;

    let public = ingress::serve(
        public,
        setup.clone(),
        inbox.clone(),
        answers.clone(),
        refusals.clone(),
        outbound,
        telemetry.clone(),
    )?;
    let state = Admin {
        setup: setup.clone(),
        inbox: inbox.clone(),
        rejected: relay.rejected().clone(),
        api_sources,
        refusals,
        review,
        link,
        answers,
        findings,
        consumers,
        forwarder: forwarder.clone(),
        telemetry: telemetry.clone(),
        config: reloader.state.clone(),
        public_base: public_base.clone(),
    };
    let private = admin::serve(private, state)?;
    let public_handle = public.handle();
    let private_handle = private.handle();
    let mut servers = tokio::spawn(async { tokio::try_join!(public, private) });
    tokio::spawn(vitals.task("reload", reloader.run(setup, telemetry.clone(), hangup)));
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
        name = vitals.crash() => {
            tracing::error!(part = name, "a part of the daemon has panicked, so it stops");
            anyhow::bail!("`{name}` has panicked; what was accepted is safe, and a start recovers it")
        }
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
    telemetry.stop().await;
    tracing::info!(
        backlog,
        "stopped; any backlog is published at the next start"
    );
    Ok(())
}

/// Connects once a source has `respond`, so that its first request need not wait for that.
async fn connect_for_answers(
    answers: Arc<Answers>,
    setup: Arc<ArcSwap<Setup>>,
    mut reloads: watch::Receiver<()>,
) {
    while setup.load().responding().next().is_none() {
        if reloads.changed().await.is_err() {
            return;
        }
    }
    answers.connect();
}

/// If this fails, the public listener just takes fewer connections.
fn allow_more_open_files() {
    let limit = getrlimit(Resource::Nofile);
    let current = limit.maximum.map(|most| most.min(MAX_OPEN_FILES));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
}
