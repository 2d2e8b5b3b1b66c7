//! Keeps this node's sources, in memory and on disk, in step with the bucket.
//!
//! Only a deletion removes a source. If the bucket is lost or purged, or lacks its newest writes, the
//! node puts back what it holds, since nobody else may have those secrets any more.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::mpsc;

use super::copy::{Content, DiskCopy, Held};
use super::record::Record;
use super::serving::Opener;
use crate::nats::{Bucket, Change, Link, NatsError, NatsResult, Side, Version};
use crate::source::Setup;
use crate::telemetry::Telemetry;

/// How often a source is offered to a bucket that other nodes are restoring too.
const RESTORE_TRIES: usize = 4;

pub struct Follower {
    pub bucket: Bucket,
    pub setup: Arc<ArcSwap<Setup>>,
    telemetry: Arc<Telemetry>,
    /// Gets the name of each source that has changed.
    changed: mpsc::Sender<String>,
    content: Content,
    copy: DiskCopy,
    /// Why the copy is behind, if it is.
    pub copy_error: Option<String>,
    /// Whether the bucket has been watched without a gap. After one, NATS may have lost writes and
    /// given their revisions to others, so only reading all of it shows what has changed.
    is_following: bool,
}

impl Follower {
    /// It serves nothing until [`Self::serve`] is called.
    pub fn open(
        link: &Link,
        setup: Arc<ArcSwap<Setup>>,
        telemetry: Arc<Telemetry>,
        changed: mpsc::Sender<String>,
    ) -> Self {
        let mut copy = DiskCopy::of(&setup.load().settings);
        let content = copy.read().unwrap_or_else(|error| {
            tracing::error!(%error, "cannot read data_dir/sources, so its sources wait for NATS");
            Content::default()
        });
        if content.version.is_some() && !copy.is_whole() {
            tracing::warn!("data_dir/sources is damaged; what it lacks waits for NATS");
        }
        Self {
            bucket: Bucket::new(link, Side::Sources),
            setup,
            telemetry,
            changed,
            content,
            copy,
            copy_error: None,
            is_following: false,
        }
    }

    pub fn names(&self) -> Vec<String> {
        self.content.sources.keys().cloned().collect()
    }

    pub fn held(&self, name: &str) -> Option<&Held> {
        self.content.sources.get(name)
    }

    /// Whether it holds all the sources that there were when it last looked.
    pub fn is_whole(&self) -> bool {
        self.is_following || self.copy.is_whole()
    }

    /// Compiles what is held under this name with today's config, and serves that.
    pub fn serve(&self, name: &str) {
        let setup = self.setup.load_full();
        let table = &setup.api_sources;
        let found = Opener::of(&setup).zip(self.held(name));
        let mut row = found.map(|(opener, held)| opener.row(name, &held.value, table.row(name)));
        if let Some(row) = row.as_mut().filter(|row| row.error.is_none())
            && let Some(source) = &row.source
            && let Some(clash) = setup.clash_with_config(source)
        {
            row.error = Some(format!("{clash}; change the config, or delete this source"));
        }
        table.set(name, row);
    }

    pub async fn catch_up(&mut self) -> NatsResult<()> {
        let result = self.read_changes().await;
        self.is_following = result.is_ok();
        result
    }

    /// Takes in a change that this node has just stored.
    pub async fn wrote(&mut self, change: Change) {
        match self.content.version {
            Some(Version::Present {
                created,
                last_sequence,
            }) if self.is_following && last_sequence.checked_add(1) == Some(change.revision) => {
                let last_sequence = change.revision;
                self.apply(
                    vec![change],
                    Version::Present {
                        created,
                        last_sequence,
                    },
                );
            }
            // The change is stored, so a failure here only delays it.
            _ => {
                let _ = self.catch_up().await;
            }
        }
    }

    async fn read_changes(&mut self) -> NatsResult<()> {
        let (version, keys) = self.bucket.version_and_keys().await?;
        match (self.content.version.filter(|_| self.is_following), version) {
            (Some(known), _) if known == version => {
                // A purge leaves the version as it is.
                if keys < self.content.sources.len() as u64 {
                    return self.read_all(version).await;
                }
                if !self.copy.is_whole() {
                    self.save(&[]);
                }
            }
            (
                Some(Version::Present {
                    created: known_created,
                    last_sequence: known_last,
                }),
                Version::Present {
                    created,
                    last_sequence,
                },
            ) if created == known_created && last_sequence > known_last => {
                let changes = self.bucket.changes(known_last, version).await?;
                self.apply(changes, version);
            }
            _ => self.read_all(version).await?,
        }
        Ok(())
    }

    async fn read_all(&mut self, version: Version) -> NatsResult<()> {
        let mut found = self.bucket.read(version, []).await?;
        let mut lost = Vec::new();
        for (name, held) in &self.content.sources {
            if found.get(name).is_none_or(|change| is_older(change, held)) {
                lost.push((name.clone(), held.clone(), found.remove(name)));
            }
        }
        self.apply(found.into_values().collect(), version);

        let mut restored = 0;
        for (name, held, current) in lost {
            restored += usize::from(self.restore(&name, &held, current).await?);
        }
        if restored > 0 {
            self.telemetry.metrics.stream_losses.inc();
            tracing::error!(
                sources = restored,
                "NATS had lost sources; this node has put them back from its copy"
            );
        }
        Ok(())
    }

    /// False if the bucket has the same, a later one, or a deletion.
    async fn restore(
        &self,
        name: &str,
        held: &Held,
        mut current: Option<Change>,
    ) -> NatsResult<bool> {
        for _ in 0..RESTORE_TRIES {
            let revision = match &current {
                None => 0,
                Some(change) if is_older(change, held) => change.revision,
                Some(_) => return Ok(false),
            };
            let stored = self.bucket.update(name, held.value.clone(), revision);
            if stored.await?.is_some() {
                return Ok(true);
            }
            current = self.bucket.get(name).await?;
        }
        Err(NatsError::unusable(
            "a lost source cannot be put back into its bucket",
        ))
    }

    fn apply(&mut self, mut changes: Vec<Change>, version: Version) {
        changes.retain(|change| self.apply_one(change));
        self.content.version = Some(version);
        self.save(&changes);
    }

    /// False if the change is no news.
    fn apply_one(&mut self, change: &Change) -> bool {
        let name = &change.key;
        let Some(value) = change.value.clone() else {
            let was_held = self.content.sources.remove(name).is_some();
            if was_held {
                self.serve(name);
                self.telemetry.activity.forget(name);
            }
            return was_held;
        };
        let new = Held {
            revision: change.revision,
            value,
        };
        let old = self.content.sources.insert(name.clone(), new.clone());
        if old.as_ref().is_none_or(|old| old.value != new.value) {
            self.serve(name);
            // If too many wait, `refusals admit` still finds what passes.
            let _ = self.changed.try_send(name.clone());
        }
        old != Some(new)
    }

    fn save(&mut self, changes: &[Change]) {
        let saved = self.copy.save(changes, &self.content);
        self.copy_error = saved.err().map(|error| format!("{error:#}"));
    }
}

/// Neither a deletion nor a value that cannot be read is older.
fn is_older(change: &Change, held: &Held) -> bool {
    let updated = |value: &[u8]| Some(Record::parse(value).ok()?.updated);
    let other = change.value.as_ref().filter(|value| **value != held.value);
    other
        .and_then(|value| updated(value))
        .is_some_and(|theirs| Some(theirs) < updated(&held.value))
}
