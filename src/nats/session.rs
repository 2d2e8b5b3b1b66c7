//! One connection to one server. It never mends itself: after a fault it has ended for good.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_nats::Client;
use async_nats::jetstream::{self, Context};
use parking_lot::Mutex;
use tokio::sync::broadcast;
use tokio_util::sync::CancellationToken;

use super::denial::{Denial, Operation};
use super::{NatsError, NatsResult, TIMEOUT};
use crate::config::Nats;

pub(super) const LOST: &str = "the connection to NATS was lost";
const MAX_UNREAD_DENIALS: usize = 256;

/// What the server says on the side, outside any reply.
pub(super) struct Signals {
    denials: broadcast::Sender<Denial>,
    cause_of_end: OnceLock<NatsError>,
    /// Cancelled once `cause_of_end` is set.
    ended: CancellationToken,
}

impl Default for Signals {
    fn default() -> Self {
        Self {
            denials: broadcast::Sender::new(MAX_UNREAD_DENIALS),
            cause_of_end: OnceLock::new(),
            ended: CancellationToken::new(),
        }
    }
}

impl Signals {
    /// The first cause stays.
    pub fn end(&self, cause: &str) {
        self.end_with(NatsError::Disconnected(cause.into()));
    }

    fn end_with(&self, cause: NatsError) {
        self.cause_of_end.get_or_init(|| cause);
        self.ended.cancel();
    }

    pub fn deny(&self, denial: Denial) {
        match denial.operation {
            // No reply can arrive without a subscription.
            Operation::Subscribe => self.end_with(denial.into()),
            Operation::Publish => {
                let _ = self.denials.send(denial);
            }
        }
    }
}

pub struct Session {
    pub client: Client,
    pub jetstream: Context,
    /// It holds no credentials.
    pub url: String,
    signals: Arc<Signals>,
    /// By stream: whether it is kept by this server or its cluster, as against beyond a leaf node.
    pub(super) is_near: Mutex<HashMap<String, bool>>,
}

impl Session {
    pub(super) fn new(client: Client, url: String, config: &Nats, signals: Arc<Signals>) -> Self {
        let mut jetstream = match &config.domain {
            Some(domain) => jetstream::with_domain(client.clone(), &domain.0),
            None => jetstream::new(client.clone()),
        };
        jetstream.set_timeout(TIMEOUT);
        Self {
            client,
            jetstream,
            url,
            signals,
            is_near: Mutex::default(),
        }
    }

    pub fn end(&self, cause: &str) {
        self.signals.end(cause);
    }

    /// Fails once it has ended.
    pub fn check(&self) -> NatsResult<()> {
        match self.signals.cause_of_end.get() {
            Some(cause) => Err(cause.clone()),
            None => Ok(()),
        }
    }

    pub async fn ended(&self) -> NatsError {
        self.signals.ended.cancelled().await;
        self.failure()
    }

    /// The error for a call of the client library that failed because its connection is gone.
    pub(super) fn failure(&self) -> NatsError {
        self.check()
            .err()
            .unwrap_or(NatsError::Disconnected(LOST.into()))
    }

    /// The denied publishes from now on.
    pub(super) fn denials(&self) -> broadcast::Receiver<Denial> {
        self.signals.denials.subscribe()
    }

    /// Runs `work` until `limit` is up, the connection ends, or a publish that `is_ours` picks is
    /// denied. The client library alone would wait on in each case.
    pub(super) async fn guard<T>(
        &self,
        limit: Duration,
        is_ours: impl Fn(&Denial) -> bool,
        work: impl Future<Output = NatsResult<T>>,
    ) -> NatsResult<T> {
        let mut denials = self.denials();
        let denied = async {
            loop {
                if let Ok(denial) = denials.recv().await
                    && is_ours(&denial)
                {
                    return denial;
                }
            }
        };
        tokio::select! {
            biased;
            result = work => result,
            denial = denied => Err(denial.into()),
            error = self.ended() => Err(error),
            () = tokio::time::sleep(limit) => Err(NatsError::Timeout),
        }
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
}

/// Runs one connection's work on a runtime of its own, so that the connection's tasks and socket
/// end with it. Blocks.
pub fn on_own_runtime<T>(work: impl Future<Output = T>) -> std::io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    Ok(result)
}
