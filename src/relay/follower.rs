//! Keeps the index abreast of the stream, so that this node knows what all nodes have published.
//!
//! JetStream's duplicate window catches a copy only if the first was stored lately. So nothing is
//! published unless the index holds all that is older than a quarter of the window.
//!
//! It works in rounds: inspect the stream, check it for a loss, and read what is new.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::action::{Action, Failure, StreamState};
use super::loss::{Check, Depth, Loss};
use crate::clock::Now;
use crate::dedupe::{Lease, Rebuilding, Seen};
use crate::telemetry::Telemetry;

/// Also how soon a deleted stream is noticed under steady traffic.
const MAX_UNCHECKED: Duration = Duration::from_secs(1);
/// A long read leaves the view stale again. Past this many rounds, publishing goes ahead anyway.
const MAX_ROUNDS: u32 = 8;
/// A new leader may still be applying its log, and look as if it had lost messages.
const LEADER_SETTLES: Duration = Duration::from_secs(2);

enum Phase {
    Resting,
    Inspecting,
    Checking(Box<Check>),
    /// A replicated stream seems to have lost messages, and gets a second look.
    Doubting,
    Reading {
        next: u64,
        last: u64,
    },
}

pub struct Follower {
    telemetry: Arc<Telemetry>,
    phase: Phase,
    depth: Depth,
    has_doubted: bool,
    /// As of the last check that was passed.
    state: StreamState,
    /// When this round asked for the stream's state.
    asked: Instant,
    /// All that was published before this moment is in the index.
    current: Instant,
    /// When the last round ended.
    checked: Instant,
    /// The rounds since the relay last did anything else.
    rounds: u32,
}

impl Follower {
    /// It starts with a round, since anything may have happened while there was no connection.
    pub fn new(telemetry: Arc<Telemetry>, now: Instant) -> Self {
        Self {
            telemetry,
            phase: Phase::Inspecting,
            depth: Depth::Always,
            has_doubted: false,
            state: StreamState::default(),
            asked: now,
            current: now,
            checked: now,
            rounds: 0,
        }
    }

    pub fn is_checking(&self) -> bool {
        matches!(self.phase, Phase::Checking(_))
    }

    /// The next step of the round that is under way, if one is.
    pub fn next(&mut self, now: Instant) -> Option<Action> {
        match &self.phase {
            Phase::Resting => None,
            Phase::Inspecting => Some(self.start_round(now)),
            Phase::Checking(check) => check.wanted().map(|sequence| Action::Fetch { sequence }),
            Phase::Doubting => {
                self.phase = Phase::Inspecting;
                Some(Action::Sleep(LEADER_SETTLES))
            }
            &Phase::Reading { next, last } => Some(Action::Follow { next, last }),
        }
    }

    pub fn start_round(&mut self, now: Instant) -> Action {
        self.phase = Phase::Inspecting;
        self.asked = now;
        Action::Inspect
    }

    /// Starts a round unless the view is fresh enough to publish on.
    pub fn refresh(&mut self, now: Instant) -> Option<Action> {
        let is_stale = now.duration_since(self.current) > self.state.duplicate_window / 4
            || now.duration_since(self.checked) > MAX_UNCHECKED;
        if is_stale && self.rounds < MAX_ROUNDS {
            self.rounds += 1;
            Some(self.start_round(now))
        } else {
            self.rounds = 0;
            None
        }
    }

    /// Our own acks have shown that nobody else had published when we sent at this time.
    pub fn saw_no_gap(&mut self, sent: Instant) {
        self.current = sent;
    }

    pub fn on_state(&mut self, state: StreamState, lease: &Lease, now: Now) -> Result<(), Failure> {
        let check = Check::new(lease.view()?, state, self.depth, now.wall);
        self.phase = Phase::Checking(Box::new(check));
        self.try_to_judge(lease, now.instant)
    }

    pub fn on_fetched(
        &mut self,
        message: Option<&Seen>,
        lease: &Lease,
        now: Instant,
    ) -> Result<(), Failure> {
        if let Phase::Checking(check) = &mut self.phase {
            check.found(message);
        }
        self.try_to_judge(lease, now)
    }

    fn try_to_judge(&mut self, lease: &Lease, now: Instant) -> Result<(), Failure> {
        let Phase::Checking(check) = &self.phase else {
            return Err(Failure::OutOfTurn);
        };
        if check.wanted().is_some() {
            return Ok(());
        }
        let state = check.state;
        let landmark = match check.verdict() {
            Ok(landmark) => landmark,
            Err(loss) => return self.on_loss(&loss, &state, lease),
        };
        lease.confirm(state.outline, landmark, self.asked)?;
        self.state = state;
        self.depth = Depth::IfChanged;
        self.has_doubted = false;
        let next = lease.view()?.followed.saturating_add(1);
        self.read_from(next.max(state.outline.first), lease, now)
    }

    fn on_loss(&mut self, loss: &Loss, state: &StreamState, lease: &Lease) -> Result<(), Failure> {
        if state.is_replicated && !self.has_doubted {
            self.has_doubted = true;
            self.depth = Depth::Always;
            self.phase = Phase::Doubting;
            return Ok(());
        }
        self.retract(loss, lease)?;
        Err(Failure::StreamChanged)
    }

    /// The stream lets events go once they are read, and may have since the last check.
    pub fn on_dropping(&self, lease: &Lease) -> Result<(), Rebuilding> {
        match lease.view()?.last_known() {
            0 => Ok(()),
            _ => self.retract(&Loss::Dropping, lease),
        }
    }

    fn retract(&self, loss: &Loss, lease: &Lease) -> Result<(), Rebuilding> {
        self.telemetry.metrics.stream_losses.inc();
        tracing::error!(
            cause = %loss,
            "the stream has lost messages; what the journal still keeps is published again"
        );
        lease.retract()
    }

    pub fn on_followed(
        &mut self,
        mut messages: Vec<Seen>,
        lease: &Lease,
        now: Instant,
    ) -> Result<(), Failure> {
        let Phase::Reading { next, last } = self.phase else {
            return Err(Failure::OutOfTurn);
        };
        let reached = messages.last().map_or(last, |message| message.sequence);
        // A cursor that was left behind by our own acks shows those messages again.
        messages.retain(|message| message.sequence >= next);
        lease.learn(&messages)?;
        lease.mark_followed(reached, &messages)?;
        self.read_from(next.max(reached.saturating_add(1)), lease, now)
    }

    fn read_from(&mut self, next: u64, lease: &Lease, now: Instant) -> Result<(), Failure> {
        let last = self.state.last;
        if next <= last {
            self.phase = Phase::Reading { next, last };
            return Ok(());
        }
        lease.mark_followed(last, &[])?;
        self.current = self.asked;
        self.checked = now;
        self.phase = Phase::Resting;
        Ok(())
    }
}
