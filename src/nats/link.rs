//! One connection to NATS, with the names of all that hookweir keeps there.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use async_nats::jetstream::{self, Context};
use async_nats::{Client, ConnectOptions};

use crate::config::{Login, Nats};

/// How long any one answer from NATS may take.
pub const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Link {
    pub client: Client,
    pub jetstream: Context,
    pub config: Arc<Nats>,
    /// The name that the server must have, if it is to be our own child.
    local_name: Option<Arc<str>>,
    pub(super) download: Arc<tokio::sync::Mutex<()>>,
}

impl Link {
    /// `options` says how the caller wants failures handled. The connection runs on the calling runtime.
    pub async fn connect(
        config: &Nats,
        login: &Login,
        options: ConnectOptions,
    ) -> anyhow::Result<Self> {
        let mut options = options
            .name("hookweir")
            .ping_interval(Duration::from_secs(10))
            .connection_timeout(TIMEOUT);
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
        if let Some(tls) = &config.tls {
            options = if tls.handshake_first {
                options.tls_first()
            } else {
                options.require_tls(true)
            };
            if let Some(ca) = &tls.ca {
                options = options.add_root_certificates(ca.clone());
            }
            if let Some((cert, key)) = tls.cert.clone().zip(tls.key.clone()) {
                options = options.add_client_certificate(cert, key);
            }
        }
        let client = (options.connect(login.urls.as_slice()).await)
            .map_err(|error| anyhow::anyhow!("cannot connect to NATS: {error}"))?;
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

    pub fn expecting(self, local_name: Option<&str>) -> Self {
        Self {
            local_name: local_name.map(Into::into),
            ..self
        }
    }

    /// Whether some other server holds the port of our own child. Its events are none of ours.
    pub fn is_foreign(&self) -> bool {
        self.local_name
            .as_ref()
            .is_some_and(|name| **name != self.client.server_info().server_name)
    }

    /// Whether the server is older than this major and minor version. The client library's own check can panic.
    pub fn is_before(&self, release: (u32, u32)) -> bool {
        let version = self.client.server_info().version;
        let mut numbers = version.split('.').map(|number| number.parse::<u32>().ok());
        numbers
            .next()
            .flatten()
            .zip(numbers.next().flatten())
            .is_some_and(|own| own < release)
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

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
            && !self.is_foreign()
    }
}

/// Bounds a wait that the client library leaves open.
pub async fn in_time<T>(
    limit: Duration,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    tokio::time::timeout(limit, work)
        .await
        .unwrap_or_else(|_| Err(anyhow::anyhow!("NATS does not answer in time")))
}
