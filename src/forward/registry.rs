//! Which destinations there are: those of the config, and those in the bucket that all nodes share.
//!
//! Bucket format 1: `destination.NAME` holds one made through the API, and `state.NAME` is `paused` or `disabled`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::deliver::Courier;
use super::guard;
use crate::config::{Destination, DestinationSpec, FromYaml, Name, Node, Reader};
use crate::event::{Micros, now};
use crate::nats::{Bucket, Link, Version};
use crate::source::Setup;
use crate::telemetry::{FaultLog, Telemetry};

const POLL: Duration = Duration::from_millis(250);
const MAX_FROM_API: usize = 1000;
/// Bodies from the object store that are in memory at once, in all and for one destination.
const LARGE_BODIES: (usize, usize) = (8, 2);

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

#[derive(Serialize, Deserialize)]
struct Saved {
    version: u32,
    created: Micros,
    definition: Json,
}

#[derive(Clone, PartialEq)]
pub struct Wanted {
    pub destination: Arc<Destination>,
    pub state: State,
}

/// One destination on this node.
pub struct Slot {
    pub wanted: watch::Sender<Wanted>,
    pub from_api: bool,
    /// Holds the time of creation for those from the API, so that a new one never inherits an old one's queue.
    pub consumer: String,
    /// Where a new consumer starts.
    pub since: Micros,
    pub last_error: Mutex<Option<String>>,
    pub(super) fault_log: Mutex<FaultLog>,
    pub(super) large_bodies: Semaphore,
    pub(super) removed: CancellationToken,
    /// Removed for good, not merely hidden by the config.
    pub(super) deleted: AtomicBool,
}

pub enum ChangeError {
    Invalid(String),
    Conflict(&'static str),
    NotFound,
    Nats(anyhow::Error),
}

impl From<anyhow::Error> for ChangeError {
    fn from(error: anyhow::Error) -> Self {
        Self::Nats(error)
    }
}

#[derive(Default)]
struct Mirror {
    version: Option<Version>,
    values: BTreeMap<String, Bytes>,
    /// The config that the slots were last made from.
    setup: Option<Arc<Setup>>,
    workers: JoinSet<()>,
}

pub struct Forwarder {
    pub(super) link: Link,
    pub(super) setup: Arc<ArcSwap<Setup>>,
    pub(super) telemetry: Arc<Telemetry>,
    pub(super) courier: Courier,
    pub(super) large_bodies: Semaphore,
    pub(super) stop: CancellationToken,
    bucket: Bucket,
    slots: Mutex<BTreeMap<String, Arc<Slot>>>,
    copy: tokio::sync::Mutex<Mirror>,
    runtime: tokio::runtime::Handle,
}

impl Forwarder {
    pub fn start(link: Link, setup: Arc<ArcSwap<Setup>>, telemetry: Arc<Telemetry>) -> Arc<Self> {
        let (bucket, runtime) = (
            Bucket::new(&link, "DESTINATIONS", Duration::ZERO),
            tokio::runtime::Handle::current(),
        );
        let (courier, stop, slots, copy) = Default::default();
        let forwarder = Arc::new(Self {
            link,
            setup,
            telemetry,
            courier,
            large_bodies: Semaphore::new(LARGE_BODIES.0),
            stop,
            bucket,
            slots,
            copy,
            runtime,
        });
        let watcher = forwarder.clone();
        tokio::spawn(async move {
            while watcher.link.config.jetstream && !watcher.stop.is_cancelled() {
                // The relay reports trouble with NATS.
                let _ = watcher.refresh().await;
                tokio::time::sleep(POLL).await;
            }
        });
        forwarder
    }

    /// Lets attempts in flight finish, for up to `deadline`.
    pub async fn stop(&self, deadline: Duration) {
        self.stop.cancel();
        let _ = tokio::time::timeout(deadline, async {
            std::mem::take(&mut self.copy.lock().await.workers)
                .join_all()
                .await
        })
        .await;
    }

    pub fn slots(&self) -> Vec<Arc<Slot>> {
        self.slots.lock().values().cloned().collect()
    }

    pub fn slot(&self, name: &str) -> Option<Arc<Slot>> {
        self.slots.lock().get(name).cloned()
    }

    /// Whether the bucket has been read once. Until then a destination may be paused without our knowing.
    pub(super) async fn knows_states(&self) -> bool {
        self.copy.lock().await.version.is_some()
    }

    pub async fn refresh(self: &Arc<Self>) -> anyhow::Result<()> {
        let mut copy = self.copy.lock().await;
        let setup = self.setup.load_full();
        // First without NATS, so that a destination's start is the moment it was configured, even in an outage.
        if !copy
            .setup
            .as_ref()
            .is_some_and(|known| Arc::ptr_eq(known, &setup))
        {
            self.reconcile(&mut copy, &setup);
        }
        anyhow::ensure!(self.link.is_connected(), "NATS is not connected");
        let version = self.bucket.version().await?;
        if copy.version != Some(version) {
            (copy.values, copy.version) = (self.bucket.read(version).await?, Some(version));
            self.reconcile(&mut copy, &setup);
        }
        Ok(())
    }

    fn reconcile(self: &Arc<Self>, copy: &mut Mirror, setup: &Arc<Setup>) {
        let from_api = copy.values.iter().filter_map(|(key, value)| {
            let saved: Saved = serde_json::from_slice(value).ok()?;
            Some((
                self.parse(key.strip_prefix("destination.")?, &saved.definition)
                    .ok()?,
                Some(saved.created),
            ))
        });
        // On a shared name the config wins.
        let all = from_api.chain(
            setup
                .destinations
                .iter()
                .map(|destination| (destination.clone(), None)),
        );
        let all: BTreeMap<String, (Destination, Option<Micros>)> =
            all.map(|entry| (entry.0.name.clone(), entry)).collect();
        let mut slots = self.slots.lock();
        let mut old: BTreeMap<String, Arc<Slot>> = std::mem::take(&mut slots);
        for (name, (destination, created)) in all {
            let state = match copy.values.get(&format!("state.{name}")) {
                None => State::Active,
                Some(state) if state == "disabled" => State::Disabled,
                Some(_) => State::Paused,
            };
            let wanted = Wanted {
                destination: Arc::new(destination),
                state,
            };
            let consumer = created.map_or_else(
                || format!("forward-{name}"),
                |created| format!("hook-{name}-{created}"),
            );
            let slot = match old
                .get(&name)
                .is_some_and(|slot| slot.consumer == consumer)
                .then(|| old.remove(&name))
                .flatten()
            {
                Some(slot) => {
                    slot.wanted.send_replace(wanted);
                    slot
                }
                None => {
                    let (last_error, fault_log, removed, deleted) = Default::default();
                    let (from_api, since) = (created.is_some(), created.unwrap_or(setup.loaded));
                    let slot: Arc<Slot> = Arc::new(Slot {
                        wanted: watch::Sender::new(wanted),
                        from_api,
                        consumer,
                        since,
                        last_error,
                        fault_log,
                        large_bodies: Semaphore::new(LARGE_BODIES.1),
                        removed,
                        deleted,
                    });
                    copy.workers
                        .spawn_on(self.clone().work(slot.clone()), &self.runtime);
                    slot
                }
            };
            slots.insert(name, slot);
        }
        for (name, slot) in old {
            let is_other = |value: &Bytes| {
                serde_json::from_slice(value).is_ok_and(|saved: Saved| saved.created != slot.since)
            };
            let is_deleted = slot.from_api
                && copy
                    .values
                    .get(&format!("destination.{name}"))
                    .is_none_or(is_other);
            slot.deleted.store(is_deleted, Ordering::Relaxed);
            slot.removed.cancel();
        }
        while copy.workers.try_join_next().is_some() {}
        copy.setup = Some(setup.clone());
    }

    /// Reads a definition with the config's rules, but without its variables and files.
    fn parse(&self, name: &str, definition: &Json) -> Result<Destination, String> {
        let name = Name::new(name).ok_or("`name` takes up to 64 letters, digits, `-` and `_`")?;
        let mut reader = Reader {
            remote: true,
            ..Reader::default()
        };
        let node = Node::parse(
            "destination",
            &definition.to_string(),
            false,
            &mut reader.problems,
        );
        let spec = node.and_then(|node| DestinationSpec::read(&node, &mut reader));
        let destination = spec
            .and_then(|spec| spec.resolve(&name, &self.link.config.subject_prefix, &mut reader));
        destination
            .filter(|_| reader.problems.count() == 0)
            .ok_or_else(|| {
                reader
                    .problems
                    .lines()
                    .join("; ")
                    .replace("destination:1: ", "")
            })
    }

    pub(super) fn is_guarded(&self, from_api: bool) -> bool {
        from_api && !self.setup.load().settings.admin.allow_private_destinations
    }

    pub async fn create(self: &Arc<Self>, name: &str, definition: Json) -> Result<(), ChangeError> {
        let destination = self
            .parse(name, &definition)
            .map_err(ChangeError::Invalid)?;
        if self.is_guarded(true) && !guard::permits(&destination.url) {
            return Err(ChangeError::Invalid(guard::REFUSED.into()));
        }
        self.refresh().await?;
        if self.slots().iter().filter(|slot| slot.from_api).count() >= MAX_FROM_API {
            return Err(ChangeError::Conflict(
                "there are 1,000 destinations already; delete one",
            ));
        }
        let saved = serde_json::to_vec(&Saved {
            version: 1,
            created: now(),
            definition,
        })
        .map_err(anyhow::Error::from)?;
        if self.slot(name).is_some()
            || !self
                .bucket
                .create(&format!("destination.{name}"), saved.into())
                .await?
        {
            return Err(ChangeError::Conflict(
                "a destination of this name exists; delete it first, or choose another name",
            ));
        }
        self.set_state(name, State::Active).await
    }

    pub async fn delete(self: &Arc<Self>, name: &str) -> Result<(), ChangeError> {
        self.refresh().await?;
        if !self.slot(name).ok_or(ChangeError::NotFound)?.from_api {
            return Err(ChangeError::Conflict(
                "this destination is in the config file; remove it there",
            ));
        }
        self.bucket.delete(&format!("destination.{name}")).await?;
        Ok(self.refresh().await?)
    }

    pub async fn set_state(self: &Arc<Self>, name: &str, state: State) -> Result<(), ChangeError> {
        self.refresh().await?;
        self.slot(name).ok_or(ChangeError::NotFound)?;
        let key = format!("state.{name}");
        match state {
            State::Active => self.bucket.delete(&key).await?,
            State::Paused => self.bucket.put(&key, "paused".into()).await?,
            State::Disabled => self.bucket.put(&key, "disabled".into()).await?,
        }
        Ok(self.refresh().await?)
    }
}
