//! The relay's connection to NATS, which ends at the first sign of doubt.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::ensure;
use async_nats::jetstream::stream::Info;
use async_nats::{ConnectOptions, Event, ServerError, ServerInfo};
use tokio::sync::mpsc;

use super::action::{StreamState, Target};
use crate::config::{Login, Nats};
use crate::dedupe::Outline;
use crate::nats::{self, Link, Publisher, Stream, suitability};
use crate::telemetry::FaultLog;

/// Short, so that a message is sent while its headers are still in the CPU's cache.
const SEND_QUEUE: usize = 16;
const MAX_SERVERS: usize = 16;

/// What the client library reports on the side.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the connection to NATS was lost")]
    Disconnected,
    #[error("NATS refuses: {0}")]
    Refused(ServerError),
}

/// Where the relay connects to.
pub struct Endpoint {
    config: Nats,
    login: Login,
    /// The name that the server must have, if it is to be our own child.
    local_name: Option<String>,
    warnings: FaultLog,
}

impl Endpoint {
    pub fn new(config: Nats, login: Login, local_name: Option<String>) -> Self {
        Self {
            config,
            login,
            local_name,
            warnings: FaultLog::default(),
        }
    }

    pub(super) fn servers(&self) -> String {
        self.login.urls.join(",")
    }

    /// Creates the stream if it is missing.
    pub(super) async fn connect(
        &mut self,
        faults: mpsc::Sender<Fault>,
    ) -> anyhow::Result<Connection> {
        let link = self.link(reporting_to(faults)).await?;
        self.learn_servers(&link.client.server_info());
        if self.config.jetstream {
            let stream = Stream::events(&link);
            let info = stream
                .ensure(stream.default_config(link.all_subjects()))
                .await?;
            suitability::require_safe(&link, &info.config)?;
            for warning in suitability::warnings(&link, &info.config) {
                self.warnings.raise("the stream is used as it is", warning);
            }
        }
        Ok(Connection {
            publisher: Publisher::new(link.clone()).await?,
            link,
        })
    }

    /// A second connection, on which a denied request does not end the first.
    pub(super) async fn connect_aside(&self) -> anyhow::Result<Link> {
        self.link(ConnectOptions::new()).await
    }

    async fn link(&self, options: ConnectOptions) -> anyhow::Result<Link> {
        let link = Link::connect(&self.config, &self.login, options).await?;
        let link = link.expecting(self.local_name.as_deref());
        ensure!(
            !link.is_foreign(),
            "another NATS server holds port {}; set nats.url to use it, or change nats.local_port",
            self.config.local_port
        );
        Ok(link)
    }

    /// The client library learns a cluster's other members, but that dies with the connection.
    fn learn_servers(&mut self, server: &ServerInfo) {
        let urls = &mut self.login.urls;
        // Learnt addresses carry no host name for a certificate to match.
        let uses_tls = server.tls_required
            || self.config.tls.is_some()
            || urls.iter().any(|url| !url.starts_with("nats:"));
        if uses_tls {
            return;
        }
        for address in &server.connect_urls {
            let url = format!("nats://{address}");
            if urls.len() < MAX_SERVERS && !urls.contains(&url) {
                urls.push(url);
            }
        }
    }
}

fn reporting_to(faults: mpsc::Sender<Fault>) -> ConnectOptions {
    let has_connected = Arc::new(AtomicBool::new(false));
    let report = move |event| {
        let fault = match event {
            Event::Connected if has_connected.swap(true, Ordering::Relaxed) => {
                Some(Fault::Disconnected)
            }
            Event::Disconnected => Some(Fault::Disconnected),
            // The only sign of a denied publish.
            Event::ServerError(error) if has_connected.load(Ordering::Relaxed) => {
                Some(Fault::Refused(error))
            }
            _ => None,
        };
        if let Some(fault) = fault {
            // The first one is enough.
            let _ = faults.try_send(fault);
        }
        std::future::ready(())
    };
    ConnectOptions::new()
        .client_capacity(SEND_QUEUE)
        .event_callback(report)
}

pub struct Connection {
    pub link: Link,
    pub publisher: Publisher,
}

impl Connection {
    pub fn target(&self) -> Target {
        if self.link.config.jetstream {
            Target::Stream
        } else {
            let max_message = self.link.client.max_payload();
            Target::Plain { max_message }
        }
    }

    pub async fn inspect(&self) -> anyhow::Result<StreamState> {
        let stream = Stream::events(&self.link);
        let info = stream.leader_info().await?;
        Ok(StreamState {
            outline: Outline {
                created: nats::nanos(info.created),
                first: info.state.first_sequence,
                holes: holes(&info),
                server: self.server_fingerprint(&info),
            },
            last: info.state.last_sequence,
            duplicate_window: info.config.duplicate_window,
            max_age: info.config.max_age,
            max_message: stream.max_message(&info.config),
            is_replicated: info.config.num_replicas > 1,
        })
    }

    /// A server takes a new ID at each start.
    fn server_fingerprint(&self, info: &Info) -> u32 {
        let leader = info.cluster.as_ref().and_then(|one| one.leader.as_deref());
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(self.link.client.server_info().server_id.as_bytes());
        hasher.update(leader.unwrap_or("").as_bytes());
        hasher.finalize()
    }
}

fn holes(info: &Info) -> u64 {
    let state = &info.state;
    // A limit for each subject makes holes all the time, so there they mean nothing.
    if state.messages == 0 || info.config.max_messages_per_subject > 0 {
        return 0;
    }
    let span = state.last_sequence.saturating_sub(state.first_sequence);
    span.saturating_sub(state.messages - 1)
}
