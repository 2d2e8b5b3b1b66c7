//! Whether the writer can store events. The writer reports, and any thread may ask.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::outcome::{Code, Refusal};
use crate::telemetry::FaultLog;

/// The writer goes round several times a second, even when idle.
pub const STALLED: Duration = Duration::from_secs(5);
/// An unready node gets no requests to prove itself on, so a failed write counts only this long.
const WRITE_FAILURE_LASTS: Duration = Duration::from_secs(5);
/// One huge body that does not fit must not keep the node unready.
const MAX_ROOM_WANTED: u64 = 64 << 10;

struct Failure {
    refusal: Refusal,
    at: Instant,
    /// The bytes for which there was no room.
    lacked: u64,
}

#[derive(Default)]
struct State {
    heartbeat: Option<Instant>,
    failure: Option<Failure>,
    fault_log: FaultLog,
}

#[derive(Default)]
pub struct Health(Mutex<State>);

impl Health {
    pub fn obstacle(&self, now: Instant) -> Option<Refusal> {
        let state = self.0.lock();
        if state
            .heartbeat
            .is_some_and(|last| now.duration_since(last) > STALLED)
        {
            return Some(Code::StorageFailed.because("the journal's writer makes no progress"));
        }
        state
            .failure
            .as_ref()
            .map(|failure| failure.refusal.clone())
    }

    pub(super) fn heartbeat(&self, now: Instant) {
        self.0.lock().heartbeat = Some(now);
    }

    pub(super) fn failed(&self, refusal: &Refusal, lacked: u64, now: Instant) {
        let mut state = self.0.lock();
        let what = "events cannot be stored, so requests get 503";
        state.fault_log.raise(what, &refusal.detail);
        state.failure = Some(Failure {
            refusal: refusal.clone(),
            at: now,
            lacked: lacked.min(MAX_ROOM_WANTED),
        });
    }

    pub(super) fn wrote(&self) {
        let failure = &mut self.0.lock().failure;
        failure.take_if(|failure| failure.refusal.code == Code::StorageFailed);
    }

    /// The room that must be free before the node is ready.
    pub(super) fn room_wanted(&self) -> u64 {
        self.0
            .lock()
            .failure
            .as_ref()
            .map_or(0, |failure| failure.lacked)
    }

    pub(super) fn found_room(&self, now: Instant) {
        let mut state = self.0.lock();
        state.failure.take_if(|failure| {
            failure.refusal.code == Code::StorageFull
                || now.duration_since(failure.at) > WRITE_FAILURE_LASTS
        });
        if state.failure.is_none() {
            state.fault_log.clear("events can be stored again");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_lapses_without_another_request() {
        let start = Instant::now();
        let health = Health::default();
        health.failed(&Code::StorageFailed.because("EIO"), 0, start);
        health.found_room(start + WRITE_FAILURE_LASTS);
        assert!(health.obstacle(start).is_some());
        health.found_room(start + 2 * WRITE_FAILURE_LASTS);
        assert!(health.obstacle(start).is_none());
    }

    #[test]
    fn a_small_write_does_not_end_a_lack_of_room() {
        let now = Instant::now();
        let health = Health::default();
        health.failed(&Code::StorageFull.because("full"), 5000, now);
        health.wrote();
        assert_eq!(health.room_wanted(), 5000);
        health.found_room(now);
        assert!(health.obstacle(now).is_none());
    }

    #[test]
    fn a_silent_writer_is_an_obstacle() {
        let start = Instant::now();
        let health = Health::default();
        health.heartbeat(start);
        assert!(health.obstacle(start + STALLED).is_none());
        assert!(health.obstacle(start + 2 * STALLED).is_some());
    }
}
