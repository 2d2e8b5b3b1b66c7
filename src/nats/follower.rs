//! Reads the stream's headers into the index, so that this node knows what all nodes have published.
//!
//! Our own messages need no reading back: while the acks' sequences have no gap, nobody else has published.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::ensure;
use async_nats::jetstream::stream::{Config, Info};
use parking_lot::MutexGuard;

use super::cursor::{Content, Cursor, IDLE_LIMIT, MAX_FETCH, at_sequence};
use super::link::TIMEOUT;
use super::{Link, Stored, Stream, message};
use crate::event::Event;
use crate::inbox::{Inbox, Index, Witness};

/// Also how soon a deleted stream is noticed under steady traffic.
const MAX_UNCHECKED: Duration = Duration::from_secs(1);

/// The index, for as long as it is the one that a session began with.
pub struct Ledger<'a> {
    pub inbox: &'a Inbox,
    generation: u64,
}

impl<'a> Ledger<'a> {
    pub fn new(inbox: &'a Inbox) -> Self {
        Self {
            inbox,
            generation: inbox.index.lock().generation,
        }
    }

    pub fn lock(&self) -> anyhow::Result<MutexGuard<'a, Index>> {
        let index = self.inbox.index.lock();
        ensure!(
            index.generation == self.generation && index.is_sound(),
            "the index is being rebuilt"
        );
        Ok(index)
    }
}

/// Notes that `event` is in the stream.
pub fn learn(index: &mut Index, event: &Event, sequence: u64) {
    message::entries(event, sequence).for_each(|entry| index.settle(entry));
    if sequence > index.progress.witness.map_or(0, |witness| witness.sequence) {
        index.progress.witness = Some(Witness {
            sequence,
            received: event.received,
        });
    }
}

pub struct Follower {
    link: Link,
    pub stream: Config,
    created: async_nats::datetime::DateTime,
    cursor: Option<(Cursor, Instant)>,
    /// All that was published before this moment is in the index.
    pub current: Instant,
    checked: Instant,
    /// Set while a fetch is under way, so that the next session knows if this one ended in it.
    fetching: Arc<AtomicBool>,
    /// How many messages to read singly, from the leader, after a failed fetch. That gets past a header which the client
    /// library cannot parse, and past a cluster that keeps placing the cursor on a server which is gone.
    singly: usize,
}

impl Follower {
    /// Starts over if the stream has lost what this node saw in it, then catches up.
    pub async fn start(
        link: &Link,
        ledger: &mut Ledger<'_>,
        mut info: Info,
        fetching: Arc<AtomicBool>,
    ) -> anyhow::Result<Self> {
        let mut lost = has_lost(link, ledger, &info).await?;
        if lost && info.config.num_replicas > 1 {
            // A new leader may still be applying its log, and a false alarm would publish events twice.
            tokio::time::sleep(Duration::from_secs(2)).await;
            info = Stream::events(link).leader_info().await?;
            lost = has_lost(link, ledger, &info).await?;
        }
        if lost {
            tracing::error!(
                "the stream has lost messages; what the journal still keeps is published again"
            );
            ledger.inbox.start_over()?;
            *ledger = Ledger::new(ledger.inbox);
        }
        let now = Instant::now();
        let mut follower = Self {
            link: link.clone(),
            stream: info.config,
            created: info.created,
            cursor: None,
            current: now,
            checked: now,
            singly: if fetching.swap(false, Ordering::Relaxed) {
                MAX_FETCH
            } else {
                0
            },
            fetching,
        };
        follower.catch_up(ledger).await?;
        Ok(follower)
    }

    /// JetStream's duplicate window covers only what others published lately, so our view must be younger than that.
    pub async fn refresh(&mut self, ledger: &Ledger<'_>) -> anyhow::Result<()> {
        let is_stale = self.current.elapsed() > self.stream.duplicate_window / 4
            || self.checked.elapsed() > MAX_UNCHECKED;
        if is_stale {
            self.catch_up(ledger).await
        } else {
            Ok(())
        }
    }

    pub async fn catch_up(&mut self, ledger: &Ledger<'_>) -> anyhow::Result<()> {
        // A long read leaves the view stale again, so go round until one round is short.
        for _ in 0..8 {
            let asked = Instant::now();
            let info = Stream::events(&self.link).leader_info().await?;
            let followed = ledger.lock()?.progress.followed;
            let is_suspect = info.created != self.created || info.state.last_sequence < followed;
            ensure!(
                !is_suspect || !has_lost(&self.link, ledger, &info).await?,
                "the stream was replaced"
            );
            self.read(
                ledger,
                followed.saturating_add(1).max(info.state.first_sequence),
                info.state.last_sequence,
            )
            .await?;
            (self.stream, self.created, self.current, self.checked) =
                (info.config, info.created, asked, Instant::now());
            if asked.elapsed() < self.stream.duplicate_window / 4 {
                break;
            }
        }
        Ok(())
    }

    async fn fetch(&mut self, next: u64, last: u64) -> anyhow::Result<Vec<Stored>> {
        let is_usable = |(cursor, used): &(Cursor, Instant)| {
            used.elapsed() < IDLE_LIMIT - TIMEOUT
                && next
                    .checked_sub(cursor.next)
                    .is_some_and(|behind| behind < MAX_FETCH as u64)
        };
        self.fetching.store(true, Ordering::Relaxed);
        let mut cursor = match self.cursor.take().filter(is_usable) {
            Some((cursor, _)) => cursor,
            None => {
                Cursor::open(
                    &Stream::events(&self.link),
                    "",
                    at_sequence(next),
                    Content::Headers,
                )
                .await?
            }
        };
        let messages = cursor
            .fetch(last.saturating_sub(cursor.next).saturating_add(1) as usize)
            .await?;
        self.fetching.store(false, Ordering::Relaxed);
        self.cursor = Some((cursor, Instant::now()));
        Ok(messages)
    }

    async fn read(&mut self, ledger: &Ledger<'_>, mut next: u64, last: u64) -> anyhow::Result<()> {
        while next <= last {
            let mut messages = if self.singly == 0 {
                self.fetch(next, last).await?
            } else {
                Vec::new()
            };
            self.singly = self.singly.saturating_sub(1);
            if messages.is_empty() {
                // The rest was deleted, or the cursor's replica lags. The leader knows which.
                let Some(found) = Stream::events(&self.link).message_from(next).await? else {
                    break;
                };
                messages.push(found);
            }
            let mut index = ledger.lock()?;
            for message in &messages {
                let is_news = |event: &Event| {
                    message.sequence >= next
                        && !index.sequences(event.key()).contains(&message.sequence)
                };
                if let Some(event) = message.identity().filter(is_news) {
                    learn(&mut index, &event, message.sequence);
                }
                next = next.max(message.sequence.saturating_add(1));
            }
            index.progress.followed = next - 1;
            index.save_if_large();
        }
        let mut index = ledger.lock()?;
        index.progress.followed = index.progress.followed.max(last);
        Ok(())
    }
}

async fn has_lost(link: &Link, ledger: &Ledger<'_>, info: &Info) -> anyhow::Result<bool> {
    let progress = ledger.lock()?.progress;
    if info.state.last_sequence
        < progress
            .followed
            .max(progress.witness.map_or(0, |witness| witness.sequence))
    {
        return Ok(true);
    }
    // Other nodes may have filled a shortened stream past our place again, even with the very event that was there.
    for witness in [progress.witness, progress.own].into_iter().flatten() {
        let found = Stream::events(link).message(witness.sequence).await?;
        if found.is_some_and(|found| {
            found
                .identity()
                .is_none_or(|event| event.received != witness.received)
        }) {
            return Ok(true);
        }
    }
    Ok(false)
}
