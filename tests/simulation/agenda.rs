//! Simulated time, and what is due when.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// The true time since the run began.
pub type Time = Duration;

pub struct Agenda<T> {
    now: Time,
    /// Only differences between instants matter, so it does not affect a run which one this is.
    origin: Instant,
    /// The number keeps things that are due together in the order in which they were planned.
    due: BTreeMap<(Time, u64), T>,
    planned: u64,
}

impl<T> Agenda<T> {
    pub fn new() -> Self {
        Self {
            now: Time::ZERO,
            origin: Instant::now(),
            due: BTreeMap::new(),
            planned: 0,
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn instant(&self) -> Instant {
        self.origin + self.now
    }

    pub fn time_of(&self, instant: Instant) -> Time {
        instant - self.origin
    }

    pub fn plan(&mut self, delay: Duration, what: T) {
        self.planned += 1;
        self.due.insert((self.now + delay, self.planned), what);
    }

    /// Moves the time on to the next thing that is due.
    pub fn advance(&mut self) -> Option<T> {
        let ((time, _), what) = self.due.pop_first()?;
        self.now = time;
        Some(what)
    }
}
