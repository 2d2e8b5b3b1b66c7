//! One machine: its disk, its clock, its way to NATS, and the daemon that runs on it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use hookweir::dedupe::Note;
use hookweir::event::{Key, Micros, SECOND};
use hookweir::inbox::{Storage, Writer};
use hookweir::journal::{Limits, Position};
use hookweir::relay::Machine;
use hookweir::telemetry::Telemetry;

use crate::agenda::Time;
use crate::fake::disk::{Condition, Disk};
use crate::fake::power::Power;
use crate::fake::store::Store;
use crate::scenario::Scenario;
use crate::senders::CopyNumber;

/// What a right clock shows when a run begins.
const EPOCH: Micros = 1_800_000_000 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Good,
    Cut,
    /// Requests arrive, and replies do not.
    RepliesLost,
    RepliesLate(Duration),
    RequestsLate(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    Clean,
    Kill,
    PowerCut,
}

/// The shipped code, and what is known of it for as long as it runs.
pub struct Process {
    pub writer: Writer,
    pub machine: Machine,
    pub telemetry: Arc<Telemetry>,
    pub log: Vec<String>,
    /// The version of the bucket and the generation of the index when the notes were last applied.
    pub notes_applied: Option<(u64, u64)>,
    /// How often the index has lost its entries, or taken them back, as last seen.
    upsets: u64,
    pub has_ticked: bool,
    /// The relay's position, and since when it has stood there before a backlog.
    pub standstill: Option<(Position, Time)>,
    /// The time of the oldest parked event, and since when that has waited with no cause shown.
    pub silently_parked: Option<(Micros, Time)>,
}

pub struct Node {
    pub power: Power,
    pub disk: Disk,
    pub parked_disk: Disk,
    pub store: Store,
    pub route: Route,
    /// How far its clock is ahead.
    pub clock_error: Micros,
    pub process: Option<Process>,
    /// How the process ends once `power` says that it is dead.
    pub doom: Stop,
    /// All that its processes have logged.
    pub log: Vec<String>,
    /// It need not remember a message that it learnt of before this time, unless the stream has it.
    pub memory_since: Time,
    /// It last started with a clock that was ahead, and still had it at this time.
    pub misled_until: Option<Time>,
    pub is_misled: bool,
    /// For each key, the times of the copies that it has been told to forget.
    pub voided: HashMap<Key, Vec<Micros>>,
    /// The copies that the relay had passed when somebody deleted the index.
    pub bookmarked: HashSet<CopyNumber>,
    /// A file of the journal was deleted since the last tick.
    pub has_fresh_deletion: bool,
    /// It has stopped with such a deletion, and its index may not have known of the file.
    pub may_miss_deletion: bool,
    /// When a fault last kept all events from passing.
    pub hindered_at: Time,
}

impl Node {
    pub fn new(scenario: &Scenario, mut rng: Rng) -> Self {
        let power = Power::default();
        let without_bug = Scenario {
            bug: None,
            ..scenario.clone()
        };
        Self {
            parked_disk: Disk::new(&without_bug, power.clone(), rng.fork()),
            disk: Disk::new(scenario, power.clone(), rng),
            store: Store::new(power.clone()),
            power,
            route: Route::Good,
            clock_error: 0,
            process: None,
            doom: Stop::Kill,
            log: Vec::new(),
            memory_since: Time::ZERO,
            misled_until: None,
            is_misled: false,
            voided: HashMap::new(),
            bookmarked: HashSet::new(),
            has_fresh_deletion: false,
            may_miss_deletion: false,
            hindered_at: Time::ZERO,
        }
    }

    pub fn set_disks(&self, condition: Condition) {
        self.disk.state().condition = condition;
        self.parked_disk.state().condition = condition;
    }

    pub fn wall_clock(&self, now: Time) -> Micros {
        EPOCH + now.as_micros() as Micros + self.clock_error
    }

    pub fn start(&mut self, scenario: &Scenario) -> anyhow::Result<()> {
        let limits = Limits {
            max_size: scenario.journal_max_size,
            keep: scenario.journal_keep,
        };
        let telemetry = Arc::new(Telemetry::default());
        let storage = Storage {
            journal: Box::new(self.disk.clone()),
            parked: Box::new(self.parked_disk.clone()),
            index: Box::new(self.store.clone()),
        };
        let writer = Writer::open(storage, limits, telemetry.clone())?;
        self.disk.state().dedupe = Arc::downgrade(writer.dedupe());
        self.process = Some(Process {
            machine: Machine::new(
                writer.dedupe().clone(),
                writer.parked().clone(),
                telemetry.clone(),
            ),
            writer,
            telemetry,
            log: Vec::new(),
            notes_applied: None,
            upsets: 0,
            has_ticked: false,
            standstill: None,
            silently_parked: None,
        });
        Ok(())
    }

    pub fn stop(&mut self, how: Stop, now: Time, rng: &mut Rng) {
        if let Some(process) = self.process.take()
            && how == Stop::Clean
        {
            process.writer.close();
        }
        if how != Stop::Clean || self.power.is_dead() {
            self.store.crash(rng);
            self.memory_since = now;
        }
        if how == Stop::PowerCut {
            self.disk.state().cut_power();
            self.parked_disk.state().cut_power();
        }
        self.may_miss_deletion |= self.has_fresh_deletion;
        self.power.revive();
    }

    /// Keeps track of what the node can be expected to remember.
    pub fn note_upsets(&mut self, now: Time) {
        if self.store.has_lost_entries() {
            self.memory_since = now;
            self.voided.clear();
        }
        if let Some(process) = &mut self.process {
            let dedupe = process.writer.dedupe();
            let upsets = dedupe.generation() + dedupe.published().rewinds;
            if upsets != process.upsets {
                process.upsets = upsets;
                self.memory_since = now;
            }
        }
    }

    /// Notes that the index has been given these notes.
    pub fn was_told(&mut self, notes: &[(Key, Note)]) {
        if self.power.is_dead() {
            return;
        }
        for (key, note) in notes {
            let times = note.voids().iter().map(|named| named.received);
            self.voided.insert(*key, times.collect());
        }
    }
}
