//! Loads the config, and loads it again on SIGHUP or when any file behind it changes.
//!
//! A reload takes effect whole or not at all: if it fails, the last good config keeps serving.
//! Files are polled, because change events miss renames, swapped symlinks and network file systems.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::signal::unix::Signal;
use tokio::sync::watch;

use crate::admin::ConfigState;
use crate::config::{Fingerprint, Problems, Reader, fingerprint};
use crate::source::{Mode, Setup};
use crate::telemetry::Telemetry;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Invalid(#[from] Problems),
    #[error("cannot save the development secrets in data_dir: {0}")]
    DevSecrets(std::io::Error),
    #[error("the admin listener is still off loopback; keep `admin.token` until a restart")]
    AdminExposed,
}

pub struct Reloader {
    pub(super) state: Arc<Mutex<ConfigState>>,
    /// Is marked as changed after each reload that took effect.
    pub(super) reloaded: watch::Sender<()>,
    path: PathBuf,
    mode: Mode,
    /// The files that the last load read, whether it worked or not.
    watched: BTreeMap<PathBuf, Fingerprint>,
}

impl Reloader {
    pub fn new(path: &Path, mode: Mode) -> Self {
        Self {
            state: Arc::default(),
            reloaded: watch::Sender::default(),
            path: path.into(),
            mode,
            watched: BTreeMap::new(),
        }
    }

    pub fn load(&mut self) -> Result<Setup, LoadError> {
        let mut reader = Reader::default();
        let loaded = Setup::load(&self.path, self.mode, &mut reader);
        self.watched = reader.watched;
        // A warning can explain an error, as a skipped line of `.env` does an unset variable.
        for warning in reader.warnings.lines() {
            tracing::warn!("{warning}");
        }
        let setup = loaded?;
        if let Some(secrets) = &reader.dev {
            secrets.save().map_err(LoadError::DevSecrets)?;
        }
        Ok(setup)
    }

    pub(super) async fn run(
        mut self,
        current: Arc<ArcSwap<Setup>>,
        telemetry: Arc<Telemetry>,
        mut hangup: Signal,
    ) {
        let at_start = current.load_full();
        loop {
            self.wait_for_change(&mut hangup).await;
            let at_start = at_start.clone();
            let current = current.clone();
            let telemetry = telemetry.clone();
            // `block_in_place` would retire this thread, and a local nats-server dies with the
            // thread that started it.
            let reloading = tokio::task::spawn_blocking(move || {
                self.reload(&at_start, &current, &telemetry);
                self
            });
            match reloading.await {
                Ok(reloader) => self = reloader,
                Err(_) => return,
            }
        }
    }

    /// Half of a file can be a valid config. So a change counts only once two polls agree on it.
    async fn wait_for_change(&self, hangup: &mut Signal) {
        let mut last_seen = Vec::new();
        loop {
            let signal = tokio::time::timeout(POLL_INTERVAL, hangup.recv()).await;
            if signal.is_ok() {
                return;
            }
            let seen: Vec<_> = self.watched.keys().map(|path| fingerprint(path)).collect();
            let has_changed = !seen.iter().eq(self.watched.values());
            if has_changed && seen == last_seen {
                return;
            }
            last_seen = seen;
        }
    }

    fn reload(&mut self, at_start: &Setup, current: &ArcSwap<Setup>, telemetry: &Telemetry) {
        match self.load_replacement(at_start, &current.load_full()) {
            Ok(new) => {
                let restart_needed = restart_needed(at_start, &new);
                if !restart_needed.is_empty() {
                    tracing::warn!(
                        settings = restart_needed.join(", "),
                        "these settings changed, and need a restart to take effect"
                    );
                }
                let sources = new.sources.len();
                current.store(Arc::new(new));
                *self.state.lock() = ConfigState {
                    errors: Vec::new(),
                    restart_needed,
                };
                telemetry.metrics.config_reloads.inc();
                tracing::info!(sources, "reloaded the config");
                self.reloaded.send_replace(());
            }
            Err(error) => {
                let errors: Vec<_> = error.to_string().lines().map(String::from).collect();
                tracing::error!(
                    errors = errors.join(" | "),
                    "cannot reload; the last good config keeps serving"
                );
                telemetry.metrics.config_reload_failures.inc();
                self.state.lock().errors = errors;
            }
        }
    }

    /// Loads the config, and makes it fit what only a restart can change.
    fn load_replacement(&mut self, at_start: &Setup, current: &Setup) -> Result<Setup, LoadError> {
        let mut new = self.load()?;
        // The admin listener stays where it was bound, whatever the new file says.
        if new.admin_token.is_none() && !at_start.settings.admin.listen.0.ip().is_loopback() {
            return Err(LoadError::AdminExposed);
        }
        new.api_sources = current.api_sources.clone();
        // A listener that was started with TLS still needs a certificate.
        if new.certificate.is_none() {
            new.certificate.clone_from(&current.certificate);
        }
        // The new destinations' subjects have the new prefix, which no event has until a restart.
        if new.settings.nats.subject_prefix != at_start.settings.nats.subject_prefix {
            new.destinations.clone_from(&current.destinations);
        }
        Ok(new)
    }
}

/// The settings that differ from those at the start, and that a reload cannot apply.
fn restart_needed(at_start: &Setup, new: &Setup) -> Vec<&'static str> {
    let mut keys = Vec::new();
    let before = at_start.settings.fixed();
    for ((key, old_value), (_, new_value)) in before.into_iter().zip(new.settings.fixed()) {
        if old_value != new_value {
            keys.push(key);
        }
    }
    if at_start.login != new.login && !keys.contains(&"nats") {
        keys.push("nats");
    }
    keys
}
