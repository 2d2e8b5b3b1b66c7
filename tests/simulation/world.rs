//! One run: everything that happens, in the order of simulated time.

use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use hookweir::clock::Now;
use hookweir::inbox::Writer;

use crate::agenda::Agenda;
use crate::checker::{self, Kind, Ledger};
use crate::driver::{self, Connection};
use crate::fake::disk::Condition;
use crate::fake::log::Log;
use crate::fake::stream::Stream;
use crate::faults::{self, Repair};
use crate::node::{Node, Route, Stop};
use crate::report::Report;
use crate::scenario::{Scenario, pick, up_to};
use crate::senders::{self, EventNumber};

/// After the last fault, this long must be enough for every repair, retry and backlog.
const TIME_TO_SETTLE: Duration = Duration::from_secs(240);
/// An idle relay sees a loss, also of a replicated stream or of bodies, well within this time.
const QUIET_AT_END: Duration = Duration::from_secs(15);

pub enum Happening {
    Burst,
    Retry(Vec<EventNumber>),
    Fault,
    Repair(Repair),
    Start {
        node: usize,
    },
    Tick {
        node: usize,
    },
    Relay {
        node: usize,
        turn: u64,
        step: driver::Step,
    },
}

pub struct World {
    pub scenario: Scenario,
    pub rng: Rng,
    pub agenda: Agenda<Happening>,
    pub nodes: Vec<Node>,
    /// The state of each node's relay driver.
    pub connections: Vec<Connection>,
    pub stream: Stream,
    pub is_nats_down: bool,
    pub ledger: Ledger,
    /// Retries and repairs that are planned.
    pub unfinished: usize,
    log: Log,
}

pub fn run(scenario: Scenario) -> Report {
    let mut world = World::new(scenario);
    let _capture = world.log.capture();
    world.trace(format_args!("{:#?}", world.scenario));
    for node in 0..world.nodes.len() {
        world.agenda.plan(Duration::ZERO, Happening::Start { node });
        let first_tick = up_to(&mut world.rng, Writer::TICK);
        world.agenda.plan(first_tick, Happening::Tick { node });
    }
    world.agenda.plan(Duration::ZERO, Happening::Burst);
    world
        .agenda
        .plan(world.scenario.fault_gap, Happening::Fault);

    let mut busy_at = Duration::ZERO;
    while world.agenda.now() < busy_at + QUIET_AT_END && !world.ledger.has_violations() {
        let happening = world.agenda.advance().unwrap();
        world.carry_out(happening);
        if !world.is_calm() || !world.is_settled() {
            busy_at = world.agenda.now();
        }
        if busy_at > world.scenario.length + TIME_TO_SETTLE {
            let detail = "the nodes have not caught up, long after the last fault";
            world.ledger.violation(Kind::Stalled, detail.into());
        }
    }
    if !world.ledger.has_violations() {
        checker::check_nothing_is_lost(&mut world.ledger, &world.nodes, &world.scenario);
        checker::check_bodies(&mut world.ledger, &world.nodes, &world.stream.bodies);
    }
    world.ledger.into_report()
}

impl World {
    fn new(scenario: Scenario) -> Self {
        let mut rng = Rng::with_seed(scenario.seed).fork();
        let nodes = 0..scenario.nodes;
        Self {
            nodes: nodes
                .clone()
                .map(|_| Node::new(&scenario, rng.fork()))
                .collect(),
            connections: nodes.map(|_| Connection::default()).collect(),
            stream: Stream::new(&scenario),
            is_nats_down: false,
            agenda: Agenda::new(),
            ledger: Ledger::default(),
            unfinished: 0,
            log: Log::default(),
            scenario,
            rng,
        }
    }

    pub fn trace(&self, what: fmt::Arguments) {
        if self.scenario.is_traced {
            println!("{:>11.6} {what}", self.agenda.now().as_secs_f64());
        }
    }

    /// No new event or fault comes any more.
    pub fn is_calm(&self) -> bool {
        self.agenda.now() >= self.scenario.length
    }

    fn is_settled(&self) -> bool {
        let is_idle = |node: &Node| {
            node.process.as_ref().is_some_and(|process| {
                let published = process.writer.dedupe().published().position;
                let head = process.writer.journal().head();
                published.offset >= head.offset
                    && process.machine.condition().trouble().is_none()
                    && process.writer.parked().summary().events == 0
            })
        };
        let is_ready = |connection: &Connection| connection.is_open() && !connection.is_restoring;
        self.unfinished == 0
            && self.connections.iter().all(is_ready)
            && self.nodes.iter().all(is_idle)
    }

    pub fn can_reach_nats(&self, node: usize) -> bool {
        let route = self.nodes[node].route;
        !self.is_nats_down && route != Route::Cut && route != Route::RepliesLost
    }

    /// The time as a node sees it.
    pub fn now_at(&self, node: usize) -> Now {
        Now {
            wall: self.nodes[node].wall_clock(self.agenda.now()),
            instant: self.agenda.instant(),
        }
    }

    fn carry_out(&mut self, happening: Happening) {
        match happening {
            Happening::Burst => senders::burst(self),
            Happening::Retry(events) => senders::retry(self, events),
            Happening::Fault => faults::inject(self),
            Happening::Repair(repair) => faults::repair(self, repair),
            Happening::Start { node } => self.start(node),
            Happening::Tick { node } => self.tick(node),
            Happening::Relay { node, turn, step } => driver::carry_out(self, node, turn, step),
        }
    }

    fn start(&mut self, node: usize) {
        self.trace(format_args!("node {node} starts"));
        let started = self.nodes[node].start(&self.scenario);
        if !self.after_call(node) {
            return;
        }
        match started {
            Ok(()) => driver::connect_after(self, node, Duration::ZERO),
            // The daemon exits with an error, and is started again.
            Err(_) if self.nodes[node].disk.state().condition == Condition::SyncsFail => {
                self.stop(node, Stop::Kill);
            }
            Err(error) => self
                .ledger
                .violation(Kind::Stalled, format!("no start: {error:#}")),
        }
    }

    /// Plans the next start, too.
    pub fn stop(&mut self, node: usize, how: Stop) {
        self.trace(format_args!("node {node} stops: {how:?}"));
        self.nodes[node].stop(how, self.agenda.now(), &mut self.rng);
        self.connections[node].close();
        let longest = Duration::from_secs(pick(&mut self.rng, [1, 1, 5, 40]));
        let pause = up_to(&mut self.rng, longest);
        self.agenda.plan(pause, Happening::Start { node });
    }

    /// Must follow each call of the shipped code. Says whether the process lived through it.
    pub fn after_call(&mut self, node: usize) -> bool {
        for line in self.log.take() {
            self.trace(format_args!("node {node} logs {line}"));
            if let Some(process) = &mut self.nodes[node].process {
                process.log.push(line.clone());
            }
            self.nodes[node].log.push(line);
        }
        self.nodes[node].note_upsets(self.agenda.now());
        let is_dead = self.nodes[node].power.is_dead();
        if is_dead {
            self.stop(node, self.nodes[node].doom);
        }
        !is_dead
    }

    /// What the writer's thread and the watcher of the notes do twice a second.
    fn tick(&mut self, number: usize) {
        self.agenda
            .plan(Writer::TICK, Happening::Tick { node: number });
        let now = self.now_at(number);
        let can_read_notes = self.can_reach_nats(number);
        let is_nats_good =
            can_read_notes && !self.stream.is_full && self.connections[number].is_open();
        let node = &mut self.nodes[number];
        if !is_nats_good
            || node.route != Route::Good
            || node.disk.state().condition != Condition::Good
        {
            node.hindered_at = self.agenda.now();
        }
        let Some(process) = &mut node.process else {
            return;
        };

        node.is_misled = node.clock_error > 0 && (node.is_misled || !process.has_ticked);
        if node.is_misled {
            node.misled_until = Some(self.agenda.now());
        }
        process.has_ticked = true;
        process.writer.tick(now);
        node.note_upsets(self.agenda.now());

        let process = node.process.as_mut().unwrap();
        let dedupe = process.writer.dedupe();
        let current = Some((self.stream.notes_version, dedupe.generation()));
        if can_read_notes && process.notes_applied != current {
            process.notes_applied = current;
            let notes = self.stream.notes();
            dedupe.forget(&notes);
            node.was_told(&notes);
        }
        if self.after_call(number) {
            self.nodes[number].has_fresh_deletion = false;
            checker::check_parking_shows(
                &mut self.ledger,
                &mut self.nodes[number],
                self.agenda.now(),
            );
            checker::check_a_stall_shows(
                &mut self.ledger,
                &mut self.nodes[number],
                self.agenda.now(),
            );
        }
    }
}
