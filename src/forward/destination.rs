//! A destination as it runs on this node.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{RwLock, Semaphore, mpsc, oneshot, watch};
use tokio::time::sleep_until;
use tokio_util::sync::CancellationToken;

use super::consumer::Consumer;
use super::pacer::{Claim, Pacer};
use super::progress::Progress;
use crate::destination::Destination;
use crate::event::Micros;
use crate::nats::Link;
use crate::telemetry::{API_LABEL, FaultLog, Trouble};

/// How many bodies from the object store one destination may have in memory at once.
const MAX_LARGE_BODIES: usize = 2;
const MAX_WAITING_CLAIMS: usize = 64;

/// Whether a destination gets events. `disabled` follows a 410.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, utoipa::ToSchema)]
#[schema(as = DestinationState)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Active,
    Paused,
    /// After a 410.
    Disabled,
}

impl State {
    pub const ALL: [Self; 3] = [Self::Active, Self::Paused, Self::Disabled];

    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Paused => "paused",
            Self::Disabled => "disabled",
        }
    }
}

/// Where a destination is defined.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Config,
    Api { created: Micros },
}

impl Origin {
    pub fn is_api(self) -> bool {
        matches!(self, Self::Api { .. })
    }

    /// The time of creation is part of the name, so that a new destination from the API never
    /// inherits the queue of a deleted one with the same name.
    fn consumer_name(self, destination: &str) -> String {
        match self {
            Self::Config => format!("forward-{destination}"),
            Self::Api { created } => format!("hook-{destination}-{created}"),
        }
    }

    /// The reverse of [`Self::consumer_name`].
    pub(super) fn of_consumer(name: &str) -> Option<(Self, &str)> {
        if let Some(destination) = name.strip_prefix("forward-") {
            return Some((Self::Config, destination));
        }
        let (destination, created) = name.strip_prefix("hook-")?.rsplit_once('-')?;
        let created = created.parse().ok()?;
        Some((Self::Api { created }, destination))
    }
}

/// Why a destination no longer runs on this node.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Removal {
    /// It was deleted through the API, for all nodes.
    Deleted,
    /// It left this node's config, or one in the config hides it. Other nodes may still run it.
    Local,
}

/// What a reload or the API can change while a destination runs.
#[derive(Clone)]
pub struct Current {
    pub settings: Arc<Destination>,
    pub state: State,
}

pub struct LiveDestination {
    pub name: String,
    pub origin: Origin,
    pub consumer: Consumer,
    pub(super) large_bodies: Semaphore,
    current: watch::Sender<Current>,
    last_error: Mutex<Option<String>>,
    /// Why no event can be pulled, whatever became of the last attempt.
    obstacle: Mutex<Option<Trouble>>,
    fault_log: Mutex<FaultLog>,
    pub(super) progress: Mutex<Progress>,
    /// Held for reading by each delivery whose ack is denied.
    pub(super) denied_acks: RwLock<()>,
    claims: mpsc::Sender<Claim>,
    /// Held by [`Self::pace`].
    waiting_claims: tokio::sync::Mutex<mpsc::Receiver<Claim>>,
    removal: OnceLock<Removal>,
    /// Cancelled once `removal` is set.
    removed: CancellationToken,
}

impl LiveDestination {
    /// A new consumer starts when the destination was created, which for one from the config is
    /// the time `config_loaded`.
    pub(super) fn new(
        link: &Link,
        origin: Origin,
        current: Current,
        config_loaded: Micros,
    ) -> Self {
        let name = current.settings.name.clone();
        let start = match origin {
            Origin::Config => config_loaded,
            Origin::Api { created } => created,
        };
        let (claims, waiting_claims) = mpsc::channel(MAX_WAITING_CLAIMS);
        Self {
            claims,
            waiting_claims: waiting_claims.into(),
            consumer: Consumer::new(link, origin.consumer_name(&name), start),
            name,
            origin,
            large_bodies: Semaphore::new(MAX_LARGE_BODIES),
            current: watch::Sender::new(current),
            last_error: Mutex::default(),
            obstacle: Mutex::default(),
            fault_log: Mutex::default(),
            progress: Mutex::default(),
            denied_acks: RwLock::default(),
            removal: OnceLock::new(),
            removed: CancellationToken::new(),
        }
    }

    pub fn current(&self) -> Current {
        self.current.borrow().clone()
    }

    /// What keeps this node from pulling, or else its last failure, until an attempt succeeds.
    pub fn last_error(&self) -> Option<String> {
        let obstacle = self.obstacle.lock().as_ref().map(Trouble::to_string);
        obstacle.or_else(|| self.last_error.lock().clone())
    }

    pub fn progress(&self) -> Progress {
        *self.progress.lock()
    }

    pub(super) fn update(&self, current: Current) {
        if current.state != State::Active {
            self.progress.lock().resumed();
        }
        self.current.send_replace(current);
    }

    /// Takes effect at once, but on this node alone and only until the next [`Self::update`].
    pub(super) fn disable_locally(&self) {
        self.current
            .send_modify(|current| current.state = State::Disabled);
    }

    /// Waits until the destination is active, and gives its settings. `None` once it is removed.
    pub(super) async fn when_active(&self) -> Option<Arc<Destination>> {
        let mut changes = self.current.subscribe();
        let active = changes.wait_for(|current| current.state == State::Active);
        tokio::select! {
            biased;
            () = self.removed.cancelled() => None,
            Ok(current) = active => Some(current.settings.clone()),
        }
    }

    /// Waits until the rate limit allows a request. False if the destination is removed meanwhile,
    /// or its limit changes.
    pub(super) async fn take_turn(&self) -> bool {
        let mut changes = self.current.subscribe();
        let limit = changes.borrow_and_update().settings.rate_limit;
        if limit.is_none() {
            return true;
        }
        let turn = async {
            let (claim, time) = oneshot::channel();
            self.claims.send(claim).await.ok()?;
            sleep_until(time.await.ok()?).await;
            Some(())
        };
        tokio::select! {
            biased;
            () = self.removed.cancelled() => false,
            _ = changes.wait_for(|now| now.settings.rate_limit != limit) => false,
            turn = turn => turn.is_some(),
        }
    }

    /// Gives the times that [`Self::take_turn`] waits for.
    pub(super) async fn pace(&self, link: &Link) -> Infallible {
        let mut claims = self.waiting_claims.lock().await;
        let mut changes = self.current.subscribe();
        loop {
            let limit = changes.borrow_and_update().settings.rate_limit;
            let pacing = async {
                match limit {
                    Some(limit) => Pacer::new(link, &self.name, limit, &mut claims).run().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                never = pacing => return never,
                _ = changes.wait_for(|now| now.settings.rate_limit != limit) => {}
            }
        }
    }

    pub(super) fn remove(&self, why: Removal) {
        self.removal.get_or_init(|| why);
        self.removed.cancel();
    }

    pub(super) fn removal(&self) -> Option<Removal> {
        self.removal.get().copied()
    }

    pub(super) fn report_failure(&self, why: &str) {
        *self.last_error.lock() = Some(why.into());
        self.log_failure(why);
    }

    pub(super) fn set_obstacle(&self, obstacle: Option<Trouble>) {
        *self.obstacle.lock() = obstacle;
    }

    pub(super) fn log_failure(&self, why: &str) {
        let what = format!("forwarding to {} fails", self.name);
        self.fault_log.lock().raise(&what, why);
    }

    pub(super) fn report_success(&self) {
        *self.last_error.lock() = None;
        let what = format!("the destination {} takes events again", self.name);
        self.fault_log.lock().clear(&what);
    }

    /// A name from the API came in a request, and no label may come from a request.
    pub fn metric_label(&self) -> &str {
        match self.origin {
            Origin::Config => &self.name,
            Origin::Api { .. } => API_LABEL,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn destinations_that_share_a_name_have_different_consumers() {
        let name = |origin: Origin| origin.consumer_name("billing");
        assert_eq!(name(Origin::Config), "forward-billing");
        assert_eq!(name(Origin::Api { created: 7 }), "hook-billing-7");
        assert_eq!(name(Origin::Api { created: 8 }), "hook-billing-8");
    }

    #[test]
    fn a_consumers_name_gives_its_destination_back() {
        for origin in [Origin::Config, Origin::Api { created: 7 }] {
            let name = origin.consumer_name("shop-2");
            assert_eq!(Origin::of_consumer(&name), Some((origin, "shop-2")));
        }
        assert_eq!(Origin::of_consumer("hook-line"), None);
    }

    #[test]
    fn a_state_has_the_same_name_in_metrics_and_in_the_api() {
        for state in State::ALL {
            assert_eq!(serde_json::json!(state), state.name());
        }
    }
}
