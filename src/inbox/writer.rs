//! The one thread that decides what is new and makes it durable: all that is waiting shares one fsync.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use hashbrown::HashSet;
use tokio::sync::oneshot;

use super::index::Seen;
use super::journal::Journal;
use super::{Inbox, Index, frame};
use crate::config;
use crate::event::{Event, Key, Micros, SECOND, now};
use crate::outcome::{Code, Outcome, Refusal};
use crate::telemetry::{FaultLog, Telemetry};

const MAX_GROUP: usize = 1024;
/// An fsync costs as much CPU time as several requests. So after a group of this size, the next gets time to gather.
const BUSY_GROUP: usize = 8;
const GATHER_PER_REQUEST: Duration = Duration::from_micros(30);
const MAX_GATHER: Duration = Duration::from_millis(1);
const TICK: Duration = Duration::from_millis(500);

pub enum Command {
    Store(Submission),
    Stop(oneshot::Sender<()>),
}

pub struct Submission {
    pub events: Vec<Event>,
    pub reply: oneshot::Sender<Result<Outcome, Refusal>>,
    pub _reserved: Box<dyn Send>,
}

/// What one fsync will cover.
#[derive(Default)]
struct Group {
    waiting: Vec<(Submission, Outcome)>,
    keys: HashSet<Key>,
    bytes: u64,
}

pub struct Writer {
    inbox: Arc<Inbox>,
    journal: Journal,
    fault_log: FaultLog,
    /// The last failure to store, with when it was and how much room it lacked.
    failure: Option<(Refusal, Instant, u64)>,
}

impl Writer {
    pub fn new(inbox: Arc<Inbox>, limits: &config::Journal, telemetry: Arc<Telemetry>) -> Self {
        Self {
            journal: Journal::new(inbox.clone(), limits, telemetry),
            inbox,
            fault_log: FaultLog::default(),
            failure: None,
        }
    }

    pub fn run(mut self, commands: &Receiver<Command>) {
        let mut ticked = Instant::now();
        loop {
            let first = commands.recv_timeout(TICK).ok();
            let mut group = Group::default();
            let mut stop = None;
            for command in first.into_iter().chain(commands.try_iter()).take(MAX_GROUP) {
                match command {
                    Command::Store(submission) => self.admit(submission, &mut group),
                    Command::Stop(done) => stop = Some(done),
                }
            }
            let size = group.waiting.len();
            self.commit(group);
            if let Some(done) = stop {
                self.inbox.index.lock().close();
                let _ = done.send(());
                return;
            }
            if ticked.elapsed() >= TICK {
                self.tick();
                ticked = Instant::now();
            }
            if size >= BUSY_GROUP {
                std::thread::sleep(MAX_GATHER.min(GATHER_PER_REQUEST * size as u32));
            }
        }
    }

    fn admit(&mut self, mut submission: Submission, group: &mut Group) {
        let (sorted, published) = {
            let mut index = self.inbox.index.lock();
            (
                sort_out(&mut submission.events, &group.keys, &mut index),
                index.progress.published,
            )
        };
        let bytes: u64 = submission
            .events
            .iter()
            .map(|event| frame::size(event) as u64)
            .sum();
        let result = match sorted {
            Err(refusal) => Err(refusal),
            Ok((_, false)) if bytes == 0 => Ok(Outcome::Duplicate),
            // A copy of an event in this very group shares that event's fate.
            Ok(_) if bytes == 0 => return group.waiting.push((submission, Outcome::Duplicate)),
            Ok((keys, _)) => match self.journal.make_room(group.bytes + bytes, published) {
                Ok(()) => {
                    group.keys.extend(keys);
                    group.bytes += bytes;
                    return group.waiting.push((submission, Outcome::Accepted));
                }
                Err(refusal) => Err(self.fail(refusal, bytes)),
            },
        };
        let _ = submission.reply.send(result);
    }

    fn commit(&mut self, group: Group) {
        let events: Vec<&Event> = group
            .waiting
            .iter()
            .flat_map(|(submission, _)| &submission.events)
            .collect();
        if events.is_empty() {
            return;
        }
        let result = match self.journal.append(&events) {
            Ok((offsets, head)) => {
                let mut index = self.inbox.index.lock();
                events
                    .iter()
                    .zip(offsets)
                    .for_each(|(event, offset)| index.accepted(event, offset));
                index.progress.indexed = head;
                Ok(head)
            }
            Err(error) => Err(self.fail(
                Code::StorageFailed.because(format!("cannot write the journal: {error}")),
                0,
            )),
        };
        if let Ok(head) = result {
            self.inbox.head.send_replace(head);
            self.failure
                .take_if(|(refusal, ..)| refusal.code == Code::StorageFailed);
        }
        for (submission, outcome) in group.waiting {
            let _ = submission.reply.send(result.clone().map(|_| outcome));
        }
        let published = {
            let mut index = self.inbox.index.lock();
            index.save_if_large();
            index.progress.published
        };
        self.journal.uncache(published);
    }

    fn fail(&mut self, refusal: Refusal, lacked: u64) -> Refusal {
        self.fault_log.raise(
            "events cannot be stored, so requests get 503",
            &refusal.detail,
        );
        self.inbox.health.lock().1 = Some(refusal.clone());
        self.failure = Some((refusal.clone(), Instant::now(), lacked.min(64 << 10)));
        refusal
    }

    fn tick(&mut self) {
        let published = self.inbox.index.lock().progress.published;
        self.journal.tidy(published);
        // The relay tells by the index whether a record is in the stream, so an expired ID stays while the journal
        // may still hold its event. The margin covers events that were received in one order and stored in another.
        let oldest = self
            .inbox
            .shelf
            .segments
            .lock()
            .first()
            .map(|segment| segment.since - 30 * SECOND);
        self.inbox
            .index
            .lock()
            .tidy(oldest.unwrap_or(Micros::MAX).min(now()));
        // An unready node gets no requests to prove itself on, so a failure must be able to lapse without one.
        let lacked = self.failure.as_ref().map_or(0, |(.., lacked)| *lacked);
        match self.journal.make_room(lacked, published) {
            Err(refusal) => drop(self.fail(refusal, lacked)),
            Ok(()) => drop(self.failure.take_if(|(refusal, when, _)| {
                refusal.code == Code::StorageFull || when.elapsed() > 10 * TICK
            })),
        }
        if self.failure.is_none() {
            self.fault_log.clear("events can be stored again");
        }
        *self.inbox.health.lock() = (
            Instant::now(),
            self.failure.as_ref().map(|(refusal, ..)| refusal.clone()),
        );
    }
}

/// Drops the repeats from `events`. Gives the keys of the rest, and whether a repeat is of an event in `pending`.
fn sort_out(
    events: &mut Vec<Event>,
    pending: &HashSet<Key>,
    index: &mut Index,
) -> Result<(HashSet<Key>, bool), Refusal> {
    let mut keys = HashSet::new();
    let (mut waits, mut replayed) = (false, false);
    events.retain(|event| {
        let key = event.key();
        let is_taken = |key: &Key| pending.contains(key) || keys.contains(key);
        let seen = index.seen(key, event.received);
        waits |= pending.contains(&key);
        if seen == Seen::Stored {
            // A retry may be signed anew, and its nonce must not stay good for another event.
            event
                .once
                .iter()
                .for_each(|once| index.use_up(*once, event.received));
        }
        if seen == Seen::Stored || is_taken(&key) {
            return false;
        }
        // An event that was forgotten or lost may come again with the nonce or content that it had.
        replayed |= seen == Seen::Never
            && event
                .once
                .iter()
                .any(|once| is_taken(&once.key) || index.is_used(once.key, event.received));
        keys.extend(event.once.iter().map(|once| once.key).chain([key]));
        true
    });
    if replayed {
        return Err(Code::Replayed
            .because("its nonce or signed content was already accepted under another ID"));
    }
    Ok((keys, waits))
}
