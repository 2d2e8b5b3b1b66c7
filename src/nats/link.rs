//! A connection to NATS. Every connection is made here, with the same login and settings.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, anyhow};
use async_nats::connection::State;
use async_nats::jetstream::{self, Context};
use async_nats::{Client, ConnectOptions};
use tokio::sync::{Mutex, MutexGuard};

use crate::config::{Login, Nats};

/// How long any one answer from NATS may take.
pub const TIMEOUT: Duration = Duration::from_secs(5);
const PING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Link {
    pub client: Client,
    pub jetstream: Context,
    pub config: Arc<Nats>,
    /// The name that the server must have, if it is to be our own child.
    local_name: Option<Arc<str>>,
    download: Arc<Mutex<()>>,
}

impl Link {
    /// `options` says how the caller wants failures handled. The connection runs on the calling
    /// runtime.
    pub async fn connect(
        config: &Nats,
        login: &Login,
        options: ConnectOptions,
    ) -> anyhow::Result<Self> {
        let options = options
            .name("hookweir")
            .ping_interval(PING_INTERVAL)
            .connection_timeout(TIMEOUT);
        let options = with_login(options, config, login).await?;
        let client = with_tls(options, config)
            .connect(login.urls.as_slice())
            .await
            .map_err(|error| anyhow!("cannot connect to NATS: {error}"))?;
        let mut jetstream = match &config.domain {
            Some(domain) => jetstream::with_domain(client.clone(), &domain.0),
            None => jetstream::new(client.clone()),
        };
        jetstream.set_timeout(TIMEOUT);
        Ok(Self {
            client,
            jetstream,
            config: Arc::new(config.clone()),
            local_name: None,
            download: Arc::default(),
        })
    }

    /// With a `local_name`, only the server of that name counts as ours.
    pub fn expecting(self, local_name: Option<&str>) -> Self {
        Self {
            local_name: local_name.map(Into::into),
            ..self
        }
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected && !self.is_foreign()
    }

    /// Whether some other server holds the port of our own child. Its events are none of ours.
    pub fn is_foreign(&self) -> bool {
        self.local_name
            .as_ref()
            .is_some_and(|name| **name != self.client.server_info().server_name)
    }

    /// Whether the server is older than this major and minor version. The client library's own
    /// check can panic.
    pub fn is_before(&self, release: (u32, u32)) -> bool {
        let version = self.client.server_info().version;
        let mut numbers = version.split('.').map(str::parse);
        match (numbers.next(), numbers.next()) {
            (Some(Ok(major)), Some(Ok(minor))) => (major, minor) < release,
            _ => false,
        }
    }

    pub fn stream_name(&self) -> &str {
        &self.config.stream.0
    }

    /// The name of a stream or bucket that belongs beside the events' stream.
    pub fn beside(&self, suffix: &str) -> String {
        format!("{}_{suffix}", self.stream_name())
    }

    pub fn all_subjects(&self) -> String {
        format!("{}.>", self.config.subject_prefix)
    }

    /// Objects are downloaded one at a time: the server sends a whole object at once, and drops a
    /// connection on which too much is waiting.
    pub(super) async fn download_turn(&self) -> MutexGuard<'_, ()> {
        self.download.lock().await
    }
}

async fn with_login(
    mut options: ConnectOptions,
    config: &Nats,
    login: &Login,
) -> anyhow::Result<ConnectOptions> {
    if let Some(token) = &login.token {
        options = options.token(token.expose().into());
    }
    if let Some((user, password)) = &login.user {
        options = options.user_and_password(user.expose().into(), password.expose().into());
    }
    if let Some(seed) = &login.nkey {
        options = options.nkey(seed.expose().into());
    }
    if let Some(path) = &config.creds_file {
        options = options
            .credentials_file(path)
            .await
            .with_context(|| format!("cannot use {}", path.display()))?;
    }
    if let Some(prefix) = &config.inbox_prefix {
        options = options.custom_inbox_prefix(prefix);
    }
    Ok(options)
}

fn with_tls(mut options: ConnectOptions, config: &Nats) -> ConnectOptions {
    let Some(tls) = &config.tls else {
        return options;
    };
    if let Some(ca) = &tls.ca {
        options = options.add_root_certificates(ca.clone());
    }
    if let (Some(cert), Some(key)) = (&tls.cert, &tls.key) {
        options = options.add_client_certificate(cert.clone(), key.clone());
    }
    if tls.handshake_first {
        options.tls_first()
    } else {
        options.require_tls(true)
    }
}

/// Bounds a wait that the client library leaves open.
pub async fn in_time<T>(
    limit: Duration,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    match tokio::time::timeout(limit, work).await {
        Ok(result) => result,
        Err(_) => Err(anyhow!("NATS does not answer in time")),
    }
}
