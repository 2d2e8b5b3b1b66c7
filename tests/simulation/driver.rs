//! Carries out the relay machine's actions over a made-up network, as `src/relay/driver.rs` does
//! over a real one.

use std::time::Duration;

use hookweir::nats::{Answer, TIMEOUT};
use hookweir::relay::{Action, Inspection, Job, JobOutcome, Outgoing, Reply, Target};

use crate::agenda::Time;
use crate::checker::{self, Kind, Publish};
use crate::jobs;
use crate::node::Route;
use crate::scenario::{Bug, pick, up_to};
use crate::senders::copy_number;
use crate::world::{Happening, World};

const USUAL_DELAY: Duration = Duration::from_millis(3);

#[derive(Default)]
pub struct Connection {
    /// Rises with each action and each close. A step that was planned in an earlier turn is void,
    /// except that a request on its way still reaches the server.
    turn: u64,
    /// Rises with each close, which ends any job.
    closes: u64,
    /// Of a job that has ended. The machine gets it before its next action.
    outcome: Option<JobOutcome>,
    /// Whether the job under way looks for a body, to store it again.
    pub is_restoring: bool,
    /// The run of the server that it is connected to.
    boot: Option<u32>,
    awaits_events: bool,
    /// How often the stream was inspected since the journal was read or a publish was sent.
    inspections: u32,
}

impl Connection {
    pub fn is_open(&self) -> bool {
        self.boot.is_some()
    }

    pub fn close(&mut self) {
        *self = Self {
            turn: self.turn + 1,
            closes: self.closes + 1,
            ..Self::default()
        };
    }
}

pub enum Step {
    Connect,
    /// A request reaches the server.
    Serve(Request),
    /// A job that was started after this many closes takes effect.
    Run {
        job: Job,
        closes: u64,
    },
    Return(Reply),
    Fail(&'static str),
}

pub struct Request {
    action: Action,
    boot: u32,
    sent: Time,
    inspections: u32,
    /// For the part of a publish that has arrived so far.
    answers: Vec<Answer>,
}

fn plan(world: &mut World, node: usize, delay: Duration, step: Step) {
    let turn = world.connections[node].turn;
    world
        .agenda
        .plan(delay, Happening::Relay { node, turn, step });
}

pub fn connect_after(world: &mut World, node: usize, delay: Duration) {
    plan(world, node, delay, Step::Connect);
}

/// The journal may have grown.
pub fn wake(world: &mut World, node: usize) {
    if world.connections[node].awaits_events {
        plan(world, node, Duration::ZERO, Step::Return(Reply::Waited));
    }
}

pub fn carry_out(world: &mut World, node: usize, turn: u64, step: Step) {
    match step {
        Step::Serve(request) => serve(world, node, turn, request),
        Step::Run { job, closes } => run_job(world, node, job, closes),
        _ if turn != world.connections[node].turn => {}
        Step::Connect => connect(world, node),
        Step::Return(reply) => hand_over(world, node, reply),
        Step::Fail(cause) => disconnect(world, node, cause),
    }
}

fn run_job(world: &mut World, node: usize, job: Job, closes: u64) {
    if closes != world.connections[node].closes {
        return;
    }
    world.connections[node].is_restoring = false;
    let outcome = jobs::run(world, node, job);
    if world.after_call(node) {
        world.connections[node].outcome = Some(outcome);
        wake(world, node);
    }
}

fn connect(world: &mut World, node: usize) {
    if !world.can_reach_nats(node) {
        let delay = if world.is_nats_down {
            USUAL_DELAY
        } else {
            TIMEOUT
        };
        return plan(world, node, delay, Step::Fail("cannot connect to NATS"));
    }
    if !world.stream.exists {
        world.stream.create(1, world.agenda.now());
    }
    world.connections[node].boot = Some(world.stream.boot);
    let machine = &mut world.nodes[node].process.as_mut().unwrap().machine;
    match machine.connected(Target::Stream, world.agenda.instant()) {
        Ok(()) => act(world, node),
        Err(failure) => disconnect(world, node, &failure.to_string()),
    }
}

pub fn disconnect(world: &mut World, node: usize, cause: &str) {
    world.trace(format_args!("node {node} disconnects: {cause}"));
    world.connections[node].close();
    let machine = &mut world.nodes[node].process.as_mut().unwrap().machine;
    let longest = machine.disconnected(cause, world.agenda.instant());
    if world.after_call(node) {
        let wait = longest / 2 + up_to(&mut world.rng, longest / 2);
        connect_after(world, node, wait);
    }
}

fn hand_over(world: &mut World, node: usize, reply: Reply) {
    let now = world.agenda.now();
    let shown = messages_shown(&reply);
    let notes = match &reply {
        Reply::Notes(Ok(notes)) => notes.clone(),
        _ => Vec::new(),
    };
    let node_now = world.now_at(node);
    let machine = &mut world.nodes[node].process.as_mut().unwrap().machine;
    let result = machine.handle(reply, node_now);
    world.nodes[node].was_told(&notes);
    if !world.after_call(node) {
        return;
    }
    match result {
        Ok(()) => {
            for (copy, sequence) in shown {
                world.ledger.was_shown(node, copy, sequence, now);
            }
            act(world, node);
        }
        Err(failure) => disconnect(world, node, &failure.to_string()),
    }
}

/// The copy and the sequence of each message that a reply tells the node to remember.
fn messages_shown(reply: &Reply) -> Vec<(usize, u64)> {
    let mut shown = Vec::new();
    match reply {
        Reply::Followed(messages) => {
            for message in messages {
                shown.push((
                    copy_number(message.event.as_ref().unwrap()),
                    message.sequence,
                ));
            }
        }
        Reply::Answers(sent, answers) => {
            for (outgoing, answer) in sent.iter().zip(answers) {
                if let Answer::Stored(sequence) = answer {
                    shown.push((copy_number(outgoing.draft().event), *sequence));
                }
            }
        }
        _ => {}
    }
    shown
}

/// Asks the machine for its next action, and starts on it.
fn act(world: &mut World, node: usize) {
    let process = world.nodes[node].process.as_mut().unwrap();
    let journal = process.writer.journal().clone();
    let parked = process.writer.parked().clone();
    let instant = world.agenda.instant();
    let ended = match world.connections[node].outcome.take() {
        Some(outcome) => process.machine.job_ended(outcome, instant),
        None => Ok(()),
    };
    let next = ended.and_then(|()| process.machine.next(journal.head(), instant));
    if !world.after_call(node) {
        return;
    }
    let action = match next {
        Ok(action) => action,
        Err(failure) => return disconnect(world, node, &failure.to_string()),
    };
    let connection = &mut world.connections[node];
    connection.turn += 1;
    connection.awaits_events = matches!(action, Action::AwaitEvents { .. });

    let soon = up_to(&mut world.rng, USUAL_DELAY);
    match action {
        Action::ReadJournal(from) => {
            connection.inspections = 0;
            let read = journal.read(from, pick(&mut world.rng, [1, 1 << 20]));
            world.trace(format_args!(
                "node {node} reads its journal from {}",
                from.offset
            ));
            match (world.after_call(node), read) {
                (false, _) => {}
                (true, Ok(batch)) => plan(world, node, soon, Step::Return(Reply::Records(batch))),
                (true, Err(error)) => world.ledger.violation(Kind::Stalled, error.to_string()),
            }
        }
        Action::Park(events) => {
            let result = parked.store(&events, instant);
            let copies: Vec<_> = events.iter().map(copy_number).collect();
            world.trace(format_args!(
                "node {node} parks copies {copies:?}: {result:?}"
            ));
            if world.after_call(node) {
                plan(world, node, soon, Step::Return(Reply::Parked(result)));
            }
        }
        Action::Start(job) => {
            let closes = connection.closes;
            connection.is_restoring = matches!(job, Job::RestoreBody { .. });
            let duration = jobs::duration(world);
            plan(world, node, duration, Step::Run { job, closes });
            plan(world, node, Duration::ZERO, Step::Return(Reply::Waited));
        }
        Action::SetAside { event, .. } => {
            world.ledger.copies[copy_number(&event)].is_set_aside = true;
            plan(world, node, soon, Step::Return(Reply::SetAside));
        }
        Action::AwaitEvents { limit: time, .. } | Action::Sleep(time) => {
            plan(world, node, time, Step::Return(Reply::Waited));
        }
        action => send(world, node, action),
    }
}

fn send(world: &mut World, node: usize, action: Action) {
    let connection = &mut world.connections[node];
    let inspections = connection.inspections;
    match action {
        Action::Inspect => connection.inspections += 1,
        Action::Publish(_) => connection.inspections = 0,
        _ => {}
    }
    let request = Request {
        action,
        boot: connection.boot.unwrap(),
        sent: world.agenda.now(),
        inspections,
        answers: Vec::new(),
    };
    plan(
        world,
        node,
        TIMEOUT,
        Step::Fail("NATS does not answer in time"),
    );
    let longest = match world.nodes[node].route {
        Route::Cut => return,
        Route::RequestsLate(longest) => longest,
        _ => USUAL_DELAY,
    };
    let delay = up_to(&mut world.rng, longest);
    plan(world, node, delay, Step::Serve(request));
}

fn serve(world: &mut World, node: usize, turn: u64, mut request: Request) {
    if request.boot != world.stream.boot {
        return;
    }
    if let Action::Publish(outgoing) = &request.action
        && world.stream.exists
    {
        // A publish arrives in parts. Other nodes' messages, or a cut, can come between them.
        let rest = &outgoing[request.answers.len()..];
        let part = &rest[..rest.len().min(world.rng.usize(1..=2 * rest.len()))];
        let answers = publish(world, node, part, &request);
        request.answers.extend(answers);
        if request.answers.len() < outgoing.len() {
            if world.nodes[node].route != Route::Cut {
                let step = Step::Serve(request);
                let delay = up_to(&mut world.rng, USUAL_DELAY);
                world
                    .agenda
                    .plan(delay, Happening::Relay { node, turn, step });
            }
            return;
        }
    }

    let step = match reply_to(world, node, request) {
        Some(reply) => Step::Return(reply),
        None => Step::Fail("the stream was deleted"),
    };
    let longest = match world.nodes[node].route {
        Route::Cut | Route::RepliesLost => return,
        Route::RepliesLate(longest) => longest,
        _ => USUAL_DELAY,
    };
    let delay = up_to(&mut world.rng, longest);
    world
        .agenda
        .plan(delay, Happening::Relay { node, turn, step });
}

fn publish(world: &mut World, node: usize, part: &[Outgoing], request: &Request) -> Vec<Answer> {
    let now = world.agenda.now();
    let mut answers = Vec::new();
    for draft in part.iter().map(Outgoing::draft) {
        let mut answer = world.stream.publish(&draft, now);
        if let (Answer::Later(why), Some(Bug::DenialStopsAll)) = (&answer, world.scenario.bug) {
            answer = Answer::NoRoom(why.clone());
        }
        let copy = copy_number(draft.event);
        world.trace(format_args!(
            "node {node} publishes copy {copy}: {answer:?}"
        ));
        if let Answer::Stored(sequence) = answer {
            let publish = Publish {
                copy,
                sequence,
                after: draft.after,
                has_dataref: draft.dataref.is_some(),
                sent: request.sent,
                stored: now,
                inspections: request.inspections,
            };
            checker::check_a_message(
                &mut world.ledger,
                &world.nodes[node],
                &world.scenario,
                publish,
            );
        }
        answers.push(answer);
    }
    answers
}

/// `None` if the request needs the stream, and there is none.
fn reply_to(world: &mut World, node: usize, request: Request) -> Option<Reply> {
    let stream = &world.stream;
    match request.action {
        Action::Fetch { sequence } => {
            let found = stream.read(sequence, 1).pop();
            world.trace(format_args!("node {node} fetches {sequence}"));
            Some(Reply::Fetched(
                found.filter(|one| one.sequence == sequence).map(Box::new),
            ))
        }
        Action::ReadNotes => Some(Reply::Notes(Ok(stream.notes()))),
        Action::StoreBody(event) => Some(Reply::Body(
            world.stream.bodies.put(&event, world.agenda.now()),
        )),
        _ if !stream.exists => None,
        Action::Inspect => {
            let state = stream.state();
            world.trace(format_args!(
                "node {node} sees {:?} to {}",
                state.outline, state.last
            ));
            Some(Reply::Inspected(Inspection::Fit(state)))
        }
        Action::Follow { .. } if world.scenario.bug == Some(Bug::SkippedFollower) => {
            Some(Reply::Followed(Vec::new()))
        }
        Action::Follow { next, .. } => {
            let messages = stream.read(next, pick(&mut world.rng, [7, 1000]));
            world.trace(format_args!(
                "node {node} follows {} from {next}",
                messages.len()
            ));
            Some(Reply::Followed(messages))
        }
        Action::Publish(outgoing) => Some(Reply::Answers(outgoing, request.answers)),
        local => unreachable!("{local:?} is not sent to NATS"),
    }
}
