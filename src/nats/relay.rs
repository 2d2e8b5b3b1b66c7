//! Moves the journal into NATS, in order, and never gives up.
//!
//! Each connection lives on a runtime of its own and dies with it. The client library would otherwise send queued
//! messages after a reconnect, long after we checked that no other node had published them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use async_nats::{ConnectOptions, Event as LinkEvent};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::follower::{Follower, Ledger};
use super::publisher::Publisher;
use super::{Link, Stream, backoff, suitability};
use crate::config::{Login, Nats};
use crate::inbox::Inbox;
use crate::telemetry::{FaultLog, Telemetry};

const BATCH_BYTES: u64 = 1 << 20;
/// Short, so that a message is sent while its headers are still in the CPU's cache.
const SEND_QUEUE: usize = 16;
/// How often an idle relay looks at what other nodes have published.
const IDLE_POLL: Duration = Duration::from_millis(200);

pub struct Relay {
    inbox: Arc<Inbox>,
    /// Why events cannot be published now, if so.
    trouble: Mutex<Option<String>>,
    stop: CancellationToken,
    stopped: CancellationToken,
}

impl Relay {
    /// `local_name` is the name that the server must have, if it is to be our own child.
    pub fn start(
        inbox: Arc<Inbox>,
        config: Nats,
        login: Login,
        local_name: Option<String>,
        telemetry: Arc<Telemetry>,
    ) -> std::io::Result<Arc<Self>> {
        let trouble = Mutex::new(Some("not connected yet".into()));
        let relay = Arc::new(Self {
            inbox,
            trouble,
            stop: CancellationToken::new(),
            stopped: CancellationToken::new(),
        });
        let (fault_log, remarks, fetching) = Default::default();
        let worker = Worker {
            relay: relay.clone(),
            config,
            login,
            local_name,
            telemetry,
            fault_log,
            remarks,
            failures: 0,
            fetching,
        };
        std::thread::Builder::new()
            .name("relay".into())
            .spawn(move || worker.run())?;
        Ok(relay)
    }

    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().clone()
    }

    /// Waits for the backlog to go out, then stops. With NATS in trouble the wait is short.
    pub async fn drain(&self, deadline: Duration) {
        let started = Instant::now();
        let is_drained =
            || self.inbox.index.lock().progress.published.offset >= self.inbox.head.borrow().offset;
        while !is_drained()
            && started.elapsed()
                < if self.trouble().is_some() {
                    deadline / 4
                } else {
                    deadline
                }
        {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.stop.cancel();
        let _ = tokio::time::timeout(Duration::from_secs(2), self.stopped.cancelled()).await;
    }
}

struct Worker {
    relay: Arc<Relay>,
    config: Nats,
    login: Login,
    local_name: Option<String>,
    telemetry: Arc<Telemetry>,
    fault_log: FaultLog,
    remarks: FaultLog,
    failures: u32,
    fetching: Arc<AtomicBool>,
}

impl Worker {
    fn run(mut self) {
        let stop = self.relay.stop.clone();
        let _stopped = self.relay.stopped.clone().drop_guard();
        while !stop.is_cancelled() {
            let (faults, mut first_fault) = mpsc::channel::<String>(1);
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let ended = runtime.map_err(Into::into).and_then(|runtime| {
                let ended = runtime.block_on(async {
                    tokio::select! {
                        biased;
                        () = stop.cancelled() => Ok(()),
                        Some(fault) = first_fault.recv() => Err(anyhow!(fault)),
                        ended = self.session(faults) => ended,
                    }
                });
                runtime.shutdown_background();
                ended
            });
            if let Err(error) = ended {
                std::thread::sleep(self.failed(&error.to_string()));
            }
        }
    }

    /// Gives the time to wait.
    fn failed(&mut self, cause: &str) -> Duration {
        self.failures = self.failures.saturating_add(1);
        // A single failure is everyday life: a server that is still starting, or two nodes racing with one event.
        if self.failures > 2 {
            self.fault_log.raise(
                "events cannot be published now; they wait in the journal",
                cause,
            );
            *self.relay.trouble.lock() = Some(cause.into());
        }
        self.relay.inbox.nats_up.store(false, Ordering::Relaxed);
        backoff(self.failures)
    }

    fn succeeded(&mut self) {
        self.failures = 0;
        if self.relay.trouble.lock().take().is_some() {
            self.fault_log = FaultLog::default();
            tracing::info!(servers = self.login.urls.join(","), "publishing to NATS");
        }
        self.relay.inbox.nats_up.store(true, Ordering::Relaxed);
    }

    async fn connect(&mut self, faults: mpsc::Sender<String>) -> anyhow::Result<Link> {
        let connected: Arc<AtomicBool> = Arc::default();
        let options = ConnectOptions::new()
            .client_capacity(SEND_QUEUE)
            .event_callback(move |event: LinkEvent| {
                let fault = match event {
                    LinkEvent::Connected => connected
                        .swap(true, Ordering::Relaxed)
                        .then(|| "the connection to NATS was lost".into()),
                    LinkEvent::Disconnected => Some("the connection to NATS was lost".into()),
                    // The only sign of a denied publish.
                    LinkEvent::ServerError(error) if connected.load(Ordering::Relaxed) => {
                        Some(format!("NATS refuses: {error}"))
                    }
                    _ => None,
                };
                let _ = fault.map(|fault| faults.try_send(fault));
                std::future::ready(())
            });
        let link = Link::connect(&self.config, &self.login, options)
            .await?
            .expecting(self.local_name.as_deref());
        let server = link.client.server_info();
        ensure!(
            !link.is_foreign(),
            "another NATS server holds port {}; set nats.url to use it, or change nats.local_port",
            self.config.local_port
        );
        // Learnt addresses carry no host name for a certificate to match.
        if !server.tls_required
            && self.config.tls.is_none()
            && self.login.urls.iter().all(|url| url.starts_with("nats:"))
        {
            let learnt = server
                .connect_urls
                .iter()
                .map(|address| format!("nats://{address}"));
            let new: Vec<String> = learnt
                .filter(|url| !self.login.urls.contains(url))
                .collect();
            self.login.urls.extend(
                new.into_iter()
                    .take(16usize.saturating_sub(self.login.urls.len())),
            );
        }
        Ok(link)
    }

    async fn session(&mut self, faults: mpsc::Sender<String>) -> anyhow::Result<()> {
        let (inbox, telemetry) = (self.relay.inbox.clone(), self.telemetry.clone());
        let link = self.connect(faults).await?;
        let mut ledger = Ledger::new(&inbox);
        let mut follower = None;
        if self.config.jetstream {
            let stream = Stream::events(&link);
            let info = stream
                .ensure(stream.default_config(link.all_subjects()))
                .await?;
            suitability::require_safe(&link, &info.config)?;
            suitability::warnings(&link, &info.config)
                .into_iter()
                .for_each(|remark| self.remarks.raise("the stream is used as it is", remark));
            follower =
                Some(Follower::start(&link, &mut ledger, info, self.fetching.clone()).await?);
        }
        let mut publisher = Publisher::new(link, ledger, follower, &telemetry.metrics).await?;
        let mut head = inbox.head.subscribe();
        loop {
            let from = publisher.ledger.lock()?.progress.published;
            if from.offset >= head.borrow_and_update().offset {
                self.succeeded();
                if let (Err(_), Some(follower)) = (
                    tokio::time::timeout(IDLE_POLL, head.changed()).await,
                    &mut publisher.follower,
                ) {
                    follower.catch_up(&publisher.ledger).await?;
                }
                continue;
            }
            let batch = inbox
                .read(from, BATCH_BYTES)
                .map_err(|error| anyhow!("cannot read the journal: {error}"))?;
            match publisher.publish(&batch.records).await? {
                None => {
                    publisher.ledger.lock()?.progress.published = batch.next;
                    self.succeeded();
                    // A long run of records that are already published has no other await in it.
                    tokio::task::coop::consume_budget().await;
                }
                Some(refusal) => tokio::time::sleep(self.failed(&refusal)).await,
            }
        }
    }
}
