//! Which destinations there are: those of the config, and those that were made through the API.
//!
//! The list is always derived from the config and a snapshot of the shared bucket. A change goes
//! to the bucket and comes back with a refresh, so it reaches this node as it reaches all others.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arc_swap::{ArcSwap, ArcSwapOption};
use serde_json::Value as Json;
use tokio::sync::{Mutex, watch};

use super::definition::{self, DefinitionError};
use super::destination::{Current, LiveDestination, Origin, Removal, State};
use super::store::{Saved, Snapshot, Store};
use crate::config::{SealError, SecretsKeys};
use crate::destination::Destination;
use crate::event::now;
use crate::http::NotPublic;
use crate::nats::{Link, NatsError, NatsResult};
use crate::source::{Setup, Source};

const MAX_FROM_API: usize = 1000;

/// By name.
pub(super) type Destinations = BTreeMap<String, Arc<LiveDestination>>;

#[derive(Debug, thiserror::Error)]
pub enum ChangeError {
    #[error(transparent)]
    Definition(#[from] DefinitionError),
    #[error(transparent)]
    NotPublic(#[from] NotPublic),
    #[error("there are 1,000 destinations already; delete one")]
    TooMany,
    #[error("a destination of this name exists; delete it first, or choose another name")]
    NameTaken,
    #[error("this node lacks a key that others seal with; add that key to `admin.secrets_key`")]
    WrongKey,
    #[error("this destination is in the config file; remove it there")]
    InConfig,
    #[error("there is no destination of this name")]
    NotFound,
    #[error(transparent)]
    Nats(#[from] NatsError),
}

pub struct Registry {
    link: Link,
    setup: Arc<ArcSwap<Setup>>,
    store: Store,
    /// Locked during a whole refresh, so that an older snapshot never replaces a newer one.
    inputs: Mutex<Inputs>,
    destinations: watch::Sender<Destinations>,
    /// Why a destination in the bucket cannot be used here, if one cannot.
    fault: ArcSwapOption<String>,
    under_old_keys: AtomicUsize,
}

/// What the destinations were last derived from.
#[derive(Default)]
struct Inputs {
    setup: Option<Arc<Setup>>,
    snapshot: Snapshot,
    /// Whether what needs an old key has been sealed again since the config was loaded. That is done
    /// once, or two nodes with different first keys would never stop.
    has_resealed: bool,
}

struct Defined {
    settings: Destination,
    origin: Origin,
}

impl Registry {
    pub(super) fn new(link: &Link, setup: Arc<ArcSwap<Setup>>) -> Self {
        Self {
            link: link.clone(),
            setup,
            store: Store::new(link),
            inputs: Mutex::default(),
            destinations: watch::Sender::default(),
            fault: ArcSwapOption::empty(),
            under_old_keys: AtomicUsize::new(0),
        }
    }

    /// Sorted by name.
    pub fn all(&self) -> Vec<Arc<LiveDestination>> {
        self.destinations.borrow().values().cloned().collect()
    }

    pub(super) fn count(&self) -> usize {
        self.destinations.borrow().len()
    }

    pub fn get(&self, name: &str) -> Option<Arc<LiveDestination>> {
        self.destinations.borrow().get(name).cloned()
    }

    /// How many need a key after the first in `admin.secrets_key`.
    pub fn under_old_keys(&self) -> usize {
        self.under_old_keys.load(Ordering::Relaxed)
    }

    pub(super) fn fault(&self) -> Option<Arc<String>> {
        self.fault.load_full()
    }

    pub async fn create(&self, name: &str, definition: Json) -> Result<(), ChangeError> {
        let setup = self.setup.load_full();
        // Only now is it checked against sources, since one that comes later must not end it.
        let (settings, warnings) = self.parse(name, &definition, |source| setup.source(source))?;
        setup.settings.admin.reach(true).check(&settings.url)?;
        let saved = Saved::new(name, definition, now(), setup.secrets_keys.as_ref());
        let saved = saved.map_err(DefinitionError::from)?;

        self.refresh().await?;
        if self.lacks_a_key(&setup).await {
            return Err(ChangeError::WrongKey);
        }
        let from_api = self.all().iter().filter(|one| one.origin.is_api()).count();
        if from_api >= MAX_FROM_API {
            return Err(ChangeError::TooMany);
        }
        if self.get(name).is_some() || !self.store.create(name, &saved).await? {
            return Err(ChangeError::NameTaken);
        }
        for warning in warnings {
            tracing::warn!(destination = name, "{warning}");
        }
        // An earlier destination of this name may have left its state behind.
        self.set_state(name, State::Active).await
    }

    /// What such a node seals, no other could open.
    async fn lacks_a_key(&self, setup: &Setup) -> bool {
        let Some(keys) = &setup.secrets_keys else {
            return false;
        };
        let inputs = self.inputs.lock().await;
        let mut stored = inputs.snapshot.destinations();
        setup.api_sources.totals().lacking_keys > 0
            || stored
                .any(|(name, saved)| saved.open(name, Some(keys)) == Err(SealError::UnknownKey))
    }

    pub async fn delete(&self, name: &str) -> Result<(), ChangeError> {
        self.refresh().await?;
        if self
            .get(name)
            .is_some_and(|own| own.origin == Origin::Config)
        {
            return Err(ChangeError::InConfig);
        }
        // One that cannot be opened does not run, and can be deleted all the same.
        if !self.inputs.lock().await.snapshot.has(name) {
            return Err(ChangeError::NotFound);
        }
        self.store.delete(name).await?;
        Ok(self.refresh().await?)
    }

    pub async fn set_state(&self, name: &str, state: State) -> Result<(), ChangeError> {
        self.refresh().await?;
        if self.get(name).is_none() {
            return Err(ChangeError::NotFound);
        }
        self.store.set_state(name, state).await?;
        Ok(self.refresh().await?)
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<Destinations> {
        self.destinations.subscribe()
    }

    /// Whether the bucket has been read. Until then, a destination that looks active may be paused.
    pub(super) async fn knows_states(&self) -> bool {
        self.inputs.lock().await.snapshot.is_read()
    }

    /// Takes in any change to the config or the bucket.
    pub(super) async fn refresh(&self) -> NatsResult<()> {
        let mut inputs = self.inputs.lock().await;
        // The config comes first, because it needs no NATS. So a destination starts at the moment
        // when it was configured, even during an outage.
        let setup = self.setup.load_full();
        let known = inputs.setup.replace(setup.clone());
        if !known.is_some_and(|known| Arc::ptr_eq(&known, &setup)) {
            self.reconcile(&setup, &inputs.snapshot);
            inputs.has_resealed = false;
        }

        if let Some(snapshot) = self.store.read_if_changed(&inputs.snapshot).await? {
            self.reconcile(&setup, &snapshot);
            inputs.snapshot = snapshot;
        }
        if !inputs.has_resealed {
            self.reseal(setup.secrets_keys.as_ref(), &inputs.snapshot)
                .await?;
            inputs.has_resealed = true;
        }
        Ok(())
    }

    async fn reseal(&self, keys: Option<&SecretsKeys>, snapshot: &Snapshot) -> NatsResult<()> {
        for (name, saved) in snapshot.destinations() {
            if saved.is_under_old_key(keys)
                && let Ok(definition) = saved.open(name, keys)
                && let Ok(saved) = Saved::new(name, definition, saved.created, keys)
            {
                self.store.replace(name, &saved, snapshot).await?;
            }
        }
        Ok(())
    }

    /// Updates the destinations that remain, adds the new ones, and tells the others to end.
    fn reconcile(&self, setup: &Setup, snapshot: &Snapshot) {
        let mut old = self.destinations.borrow().clone();
        let mut new = Destinations::new();
        for (name, Defined { settings, origin }) in self.defined(setup, snapshot) {
            let current = Current {
                settings: Arc::new(settings),
                state: snapshot.state(&name),
            };
            let destination = match old.get(&name).cloned() {
                Some(same) if same.origin == origin => {
                    old.remove(&name);
                    same.update(current);
                    same
                }
                _ => LiveDestination::new(&self.link, origin, current, setup.loaded).into(),
            };
            new.insert(name, destination);
        }
        self.destinations.send_replace(new);

        for (name, destination) in old {
            destination.remove(match destination.origin {
                Origin::Api { created } if snapshot.is_deleted(&name, created) => Removal::Deleted,
                _ => Removal::Local,
            });
        }
    }

    /// By name. If the config and the API use the same name, the config wins.
    fn defined(&self, setup: &Setup, snapshot: &Snapshot) -> BTreeMap<String, Defined> {
        let mut all = self.defined_by_api(setup, snapshot);
        for settings in &setup.destinations {
            let defined = Defined {
                settings: settings.clone(),
                origin: Origin::Config,
            };
            all.insert(settings.name.clone(), defined);
        }
        all
    }

    /// Also notes which of them cannot be used, or need an old key.
    fn defined_by_api(&self, setup: &Setup, snapshot: &Snapshot) -> BTreeMap<String, Defined> {
        let keys = setup.secrets_keys.as_ref();
        let mut all = BTreeMap::new();
        let mut fault = None;
        let mut under_old_keys = 0;
        for (name, saved) in snapshot.destinations() {
            under_old_keys += usize::from(saved.is_under_old_key(keys));
            let origin = Origin::Api {
                created: saved.created,
            };
            let opened = saved.open(name, keys).map_err(DefinitionError::from);
            let settings =
                match opened.and_then(|definition| self.parse(name, &definition, |_| None)) {
                    Ok((settings, _)) => Some(settings),
                    Err(error) => {
                        fault.get_or_insert(format!(
                            "the destination `{}`: {error}",
                            name.escape_debug()
                        ));
                        // A definition never changes, so one that runs here can go on.
                        let running = self.get(name).filter(|own| own.origin == origin);
                        running.map(|own| Destination::clone(&own.current().settings))
                    }
                };
            if let Some(settings) = settings {
                all.insert(name.to_owned(), Defined { settings, origin });
            }
        }
        self.fault.store(fault.map(Arc::new));
        self.under_old_keys.store(under_old_keys, Ordering::Relaxed);
        all
    }

    fn parse(
        &self,
        name: &str,
        definition: &Json,
        find: impl Fn(&str) -> Option<Arc<Source>>,
    ) -> Result<(Destination, Vec<String>), DefinitionError> {
        definition::parse(name, definition, &self.link.config.subject_prefix, find)
    }
}
