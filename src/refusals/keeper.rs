//! The thread that writes kept requests, and removes those that have expired or lost their room.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::index::{Entry, Index};
use super::queue::Ticket;
use super::record::{Kept, ReadError};
use super::{Loss, Refusals};
use crate::clock::Now;
use crate::config::Keeping;
use crate::dedupe::SteadyClock;
use crate::event::Micros;
use crate::journal;
use crate::source::Source;

const TICK: Duration = Duration::from_millis(250);
/// Kept requests take at most one in this many of the bytes that the journal could use without
/// them. So they shrink to nothing as the journal fills the disk.
const DISK_SHARE: u64 = 4;

pub struct Job {
    pub source: Arc<Source>,
    pub kept: Kept,
    pub ticket: Ticket,
    /// Gets the number, if the request is kept.
    pub done: oneshot::Sender<u64>,
}

pub struct Keeper {
    store: Arc<Refusals>,
    last_number: u64,
    noted_number: u64,
    /// A wrong clock is one cause of refusals, and setting it right must not erase them at once.
    clock: SteadyClock,
}

impl Keeper {
    pub fn run(store: Arc<Refusals>, jobs: &Receiver<Box<Job>>) {
        let mut keeper = Self::load(store);
        keeper.tidy();
        keeper.store.is_loaded.send_replace(true);
        let mut tidied = Instant::now();
        loop {
            match jobs.recv_timeout(TICK) {
                Ok(job) => keeper.serve(*job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if tidied.elapsed() >= TICK {
                keeper.tidy();
                tidied = Instant::now();
            }
        }
    }

    fn load(store: Arc<Refusals>) -> Self {
        let mut numbers = store.folder.numbers().unwrap_or_else(|error| {
            tracing::error!(%error, "cannot read data_dir/refusals");
            Vec::new()
        });
        numbers.sort_unstable();
        let room = store.room().bytes;
        let mut index = Index::default();
        for &number in &numbers {
            match store.folder.summary(number) {
                Ok((summary, size)) => index.add(Entry::new(number, summary, size), room),
                Err(ReadError::Damaged) => store.delete(number, Loss::Damaged),
                Err(error) => {
                    store.log_fault("some kept requests are left out", &error.to_string())
                }
            }
        }
        // The time since then counts as a jump of the clock.
        let clock = SteadyClock::resume(index.newest_arrival());
        *store.index.lock() = index;
        let noted_number = store.folder.noted_number();
        Self {
            store,
            last_number: noted_number.max(numbers.last().copied().unwrap_or(0)),
            noted_number,
            clock,
        }
    }

    fn serve(&mut self, job: Job) {
        if job
            .source
            .provider
            .is_handshake_with_secret(&job.kept.request)
        {
            return;
        }
        match self.write(job.kept) {
            Ok(number) => {
                let _ = job.done.send(number);
            }
            Err(loss) => self.store.count_loss(&loss),
        }
        drop(job.ticket);
    }

    fn write(&mut self, kept: Kept) -> Result<u64, Loss> {
        let store = &self.store;
        let start = kept.encode_start()?;
        let body = kept.request.body;
        let number = self.last_number.saturating_add(1);
        let entry = Entry::new(number, kept.summary, (start.len() + body.len()) as u64);

        let room = store.room();
        let victims = store.index.lock().make_room(&entry, room.bytes);
        for victim in victims.ok_or(Loss::NoRoom(room.limit))? {
            store.delete(victim, Loss::NoRoom(room.limit));
        }
        self.last_number = number;
        store.folder.write(number, &start, &body)?;
        store.index.lock().add(entry, room.bytes);
        Ok(number)
    }

    /// The lock is taken for one request at a time, since the listener's workers need it too.
    fn tidy(&mut self) {
        let store = &self.store;
        let setup = store.setup.load_full();
        // What is left after `refusals` was removed from the config must expire too.
        let keeping = setup.settings.refusals.as_ref();
        let keep = keeping.map_or(Keeping::DEFAULT_KEEP, |keeping| keeping.keep);
        let keep = Micros::try_from(keep.as_micros()).unwrap_or(Micros::MAX);
        let oldest = self.clock.advance(Now::read()).saturating_sub(keep);
        while let Some(number) = store.change(|index| index.remove_expired(oldest)) {
            store.delete_file(number);
        }

        let without_us = journal::free_space(&store.data_dir).saturating_add(store.totals().bytes);
        let disk_room = without_us.saturating_sub(setup.largest_body()) / DISK_SHARE;
        store.disk_room.store(disk_room, Ordering::Relaxed);
        let room = store.room();
        while let Some(number) = store.change(|index| index.remove_excess(room.bytes)) {
            store.delete(number, Loss::NoRoom(room.limit));
        }
        store.let_faults_lapse();

        if self.noted_number < self.last_number
            && store.folder.note_number(self.last_number).is_ok()
        {
            self.noted_number = self.last_number;
        }
    }
}
