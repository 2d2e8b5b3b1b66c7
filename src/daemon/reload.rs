//! Loading the config, and loading it again on SIGHUP or when any file behind it changes.
//!
//! Files are polled: unlike change events, that works for renames, swapped symlinks and network file systems alike.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::signal::unix::Signal;

use crate::admin::ConfigState;
use crate::config::{Fingerprint, Reader, fingerprint};
use crate::source::{Mode, Setup};
use crate::telemetry::Telemetry;

const POLL: Duration = Duration::from_millis(250);

pub struct Reloader {
    pub(super) state: Arc<Mutex<ConfigState>>,
    path: PathBuf,
    mode: Mode,
    watched: BTreeMap<PathBuf, Fingerprint>,
}

impl Reloader {
    pub fn new(path: &Path, mode: Mode) -> Self {
        Self {
            state: Arc::default(),
            path: path.into(),
            mode,
            watched: BTreeMap::new(),
        }
    }

    pub fn load(&mut self) -> anyhow::Result<Setup> {
        let mut reader = Reader::default();
        let loaded = Setup::load(&self.path, self.mode, &mut reader);
        self.watched = reader.watched;
        let setup = loaded?;
        reader
            .dev
            .iter()
            .try_for_each(|secrets| secrets.save())
            .context("cannot save the development secrets in data_dir")?;
        reader
            .warnings
            .lines()
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        Ok(setup)
    }

    pub(super) async fn run(
        mut self,
        current: Arc<ArcSwap<Setup>>,
        telemetry: Arc<Telemetry>,
        mut hangup: Signal,
    ) {
        let started = current.load_full();
        let mut last_seen = Vec::new();
        loop {
            let signalled = tokio::time::timeout(POLL, hangup.recv()).await.is_ok();
            let seen: Vec<Fingerprint> =
                self.watched.keys().map(|path| fingerprint(path)).collect();
            // Half of a file can be a valid config, so a change must first hold still.
            let changed = !seen.iter().eq(self.watched.values()) && seen == last_seen;
            last_seen = seen;
            if signalled || changed {
                // Not `block_in_place`: that retires this thread, and a local nats-server dies with the thread that started it.
                let (started, current, telemetry) =
                    (started.clone(), current.clone(), telemetry.clone());
                let reloading = tokio::task::spawn_blocking(move || {
                    self.reload(&started, &current, &telemetry);
                    self
                });
                let Ok(reloader) = reloading.await else {
                    return;
                };
                self = reloader;
            }
        }
    }

    fn reload(&mut self, started: &Setup, current: &ArcSwap<Setup>, telemetry: &Telemetry) {
        let loaded = self.load().and_then(|new| {
            // The listener stays where it was bound, whatever the new file says.
            let is_exposed =
                new.admin_token.is_none() && !started.settings.admin.listen.ip().is_loopback();
            anyhow::ensure!(
                !is_exposed,
                "the admin listener is still off loopback; keep `admin.token` until a restart"
            );
            Ok(new)
        });
        let mut new = match loaded {
            Ok(new) => new,
            Err(error) => {
                let errors: Vec<String> = format!("{error:#}").lines().map(Into::into).collect();
                tracing::error!(
                    errors = errors.join(" | "),
                    "cannot reload; the last good config keeps serving"
                );
                telemetry.metrics.config_reload_failures.inc();
                self.state.lock().errors = errors;
                return;
            }
        };
        let differing = started
            .settings
            .fixed()
            .into_iter()
            .zip(new.settings.fixed())
            .filter(|(old, new)| old != new);
        let mut restart_needed: Vec<&'static str> = differing.map(|((key, _), _)| key).collect();
        restart_needed.extend(
            (started.login != new.login && !restart_needed.contains(&"nats")).then_some("nats"),
        );
        if !restart_needed.is_empty() {
            tracing::warn!(
                settings = restart_needed.join(", "),
                "these settings changed, and need a restart to take effect"
            );
        }
        new.certificate = new
            .certificate
            .or_else(|| current.load().certificate.clone());
        if new.settings.nats.subject_prefix != started.settings.nats.subject_prefix {
            // Their subjects have the new prefix, which no event has before a restart.
            new.destinations.clone_from(&current.load().destinations);
        }
        let sources = new.sources.len();
        current.store(Arc::new(new));
        *self.state.lock() = ConfigState {
            errors: Vec::new(),
            restart_needed,
        };
        telemetry.metrics.config_reloads.inc();
        tracing::info!(sources, "reloaded the config");
    }
}
