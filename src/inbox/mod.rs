//! What makes a 2xx durable and a repeat a duplicate: the journal, the index, and the one thread that writes them.

pub mod frame;
mod index;
mod journal;
mod reader;
mod recovery;
mod segment;
mod store;
mod writer;

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use anyhow::Context;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};

pub use index::{Entry, Index, Place};
pub use reader::{Batch, Record, read};
pub use recovery::recover;
pub use segment::{Position, Shelf};
pub use store::Witness;

use self::writer::{Command, Writer};
use crate::config;
use crate::event::{Event, Micros};
use crate::outcome::{Code, Outcome, Refusal};
use crate::telemetry::Telemetry;

const QUEUE: usize = 4096;
/// A request that waits longer gets 503. If its event is stored after all, the retry is a duplicate.
const MAX_WAIT: Duration = Duration::from_secs(20);
/// The writer goes round several times a second, even when idle.
const STALLED: Duration = Duration::from_secs(5);

pub struct Inbox {
    pub dir: PathBuf,
    pub index: Mutex<Index>,
    /// The end of what is synced.
    pub head: watch::Sender<Position>,
    /// While false, published segments outlive `journal.keep`: NATS may come back without them.
    pub nats_up: AtomicBool,
    shelf: Shelf,
    queue: SyncSender<Command>,
    /// When the writer last went round, and why it cannot accept events, if so.
    health: Mutex<(Instant, Option<Refusal>)>,
    /// The offset and time of the oldest unpublished event, as last looked up.
    oldest: Mutex<(u64, Option<Micros>)>,
    _lock: File,
}

#[derive(Default)]
pub struct Backlog {
    pub events: u64,
    pub bytes: u64,
    pub oldest: Option<Micros>,
}

impl Inbox {
    /// Recovers the journal, brings the index up to it, and starts the writer.
    pub fn open(
        dir: &Path,
        limits: &config::Journal,
        telemetry: Arc<Telemetry>,
    ) -> anyhow::Result<Arc<Self>> {
        let lock = lock(dir)?;
        let index = Index::open(&dir.join("index"))?;
        let shelf = Shelf::open(&dir.join("journal"), telemetry.clone())?;
        let head = recover(&shelf, index.progress.indexed).context("cannot recover the journal")?;
        let (queue, commands) = sync_channel(QUEUE);
        let inbox = Arc::new(Self {
            dir: dir.into(),
            index: Mutex::new(index),
            head: watch::Sender::new(head),
            nats_up: AtomicBool::new(false),
            shelf,
            queue,
            health: Mutex::new((Instant::now(), None)),
            oldest: Mutex::new((0, None)),
            _lock: lock,
        });
        let indexed = inbox.index.lock().progress.indexed;
        inbox
            .index_journal(indexed)
            .context("cannot read the journal")?;
        let writer = Writer::new(inbox.clone(), limits, telemetry);
        std::thread::Builder::new()
            .name("writer".into())
            .spawn(move || writer.run(&commands))?;
        Ok(inbox)
    }

    /// Resolves once all of `events` are synced or known. They are stored even if the caller goes away, so
    /// `reserved` travels with them and is dropped only then.
    pub async fn submit(
        &self,
        events: Vec<Event>,
        reserved: impl Send + 'static,
    ) -> Result<Outcome, Refusal> {
        let (reply, result) = oneshot::channel();
        let command = Command::Store(writer::Submission {
            events,
            reply,
            _reserved: Box::new(reserved),
        });
        self.queue
            .try_send(command)
            .map_err(|_| Code::Overloaded.because("the journal's queue is full"))?;
        match tokio::time::timeout(MAX_WAIT, result).await {
            Ok(Ok(result)) => result,
            _ => Err(Code::StorageFailed.because("the journal's writer does not answer")),
        }
    }

    /// Saves the index and ends the writer.
    pub async fn close(&self) {
        let (done, closed) = oneshot::channel();
        if self.queue.try_send(Command::Stop(done)).is_ok() {
            let _ = tokio::time::timeout(STALLED, closed).await;
        }
    }

    /// Why events cannot be accepted now, if so.
    pub fn obstacle(&self) -> Option<String> {
        let (seen, refusal) = &*self.health.lock();
        let stalled =
            (seen.elapsed() > STALLED).then(|| "the journal's writer makes no progress".into());
        stalled.or_else(|| Some(refusal.as_ref()?.detail.clone()))
    }

    /// Synced events from `from` on, about `max_bytes` of them. Blocks.
    pub fn read(&self, from: Position, max_bytes: u64) -> std::io::Result<Batch> {
        let head = *self.head.borrow();
        read(&self.shelf, from, head, max_bytes)
    }

    /// Blocks.
    pub fn backlog(&self) -> Backlog {
        let published = self.index.lock().progress.published;
        let head = *self.head.borrow();
        let from = published.max(self.shelf.start().unwrap_or(head));
        if from.offset >= head.offset {
            return Backlog::default();
        }
        let mut oldest = self.oldest.lock();
        if oldest.0 != from.offset || oldest.1.is_none() {
            *oldest = (
                from.offset,
                self.read(from, 1)
                    .ok()
                    .and_then(|batch| Some(batch.records.first()?.event.received)),
            );
        }
        Backlog {
            events: head.serial.saturating_sub(from.serial),
            bytes: head.offset - from.offset,
            oldest: oldest.1,
        }
    }

    pub fn journal_size(&self) -> u64 {
        self.shelf.size()
    }

    /// Forgets all that was learnt from the stream, so that whatever the journal still keeps is published again
    /// unless the stream turns out to have it. Blocks.
    pub fn start_over(&self) -> anyhow::Result<()> {
        self.index.lock().reset()?;
        self.shelf
            .segments
            .lock()
            .iter_mut()
            .for_each(|segment| segment.published = None);
        Ok(self.index_journal(Position::default())?)
    }

    fn index_journal(&self, mut from: Position) -> std::io::Result<()> {
        let head = *self.head.borrow();
        while from.offset < head.offset {
            let batch = self.read(from, 4 << 20)?;
            from = batch.next;
            let mut index = self.index.lock();
            batch
                .records
                .iter()
                .for_each(|record| index.accepted(&record.event, record.offset));
            index.progress.indexed = index.progress.indexed.max(from);
            index.save_if_large();
        }
        Ok(())
    }
}

fn private_dir(dir: &Path) -> anyhow::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(dir)
        .with_context(|| format!("cannot create {}", dir.display()))?;
    // A synced file is only as durable as the entries that lead to it.
    let real = dir.canonicalize()?;
    real.ancestors()
        .filter_map(|parent| File::open(parent).ok())
        .for_each(|parent| drop(parent.sync_all()));
    Ok(())
}

/// Writes a file that is either whole and synced, or not there.
pub fn write_durably(path: &Path, parts: &[&[u8]]) -> anyhow::Result<()> {
    let (dir, unfinished) = (path.parent().unwrap_or(path), path.with_extension("part"));
    private_dir(dir)?;
    let mut file = File::create(&unfinished)?;
    parts
        .iter()
        .try_for_each(|part| std::io::Write::write_all(&mut file, part))?;
    file.sync_all()?;
    std::fs::rename(unfinished, path)?;
    Ok(File::open(dir)?.sync_all()?)
}

fn lock(dir: &Path) -> anyhow::Result<File> {
    private_dir(dir)?;
    let file = File::create(dir.join("lock"))
        .with_context(|| format!("cannot write in {}", dir.display()))?;
    // A daemon that was just killed may hold the lock for a moment longer.
    for _ in 0..20 {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(std::fs::TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(50)),
            Err(error) => return Err(error).context("cannot lock data_dir"),
        }
    }
    anyhow::bail!(
        "another hookweir is already using {}; stop it, or give this one its own data_dir",
        dir.display()
    )
}
