//! Whether one part of the daemon works, as the log, the console and the metrics show it.

use parking_lot::Mutex;

use super::FaultLog;

/// A failure or two are everyday life: a server that is still starting, or a leader's election.
const QUIET_FAILURES: u32 = 2;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("not connected yet")]
    NotConnectedYet,
    #[error("{0}")]
    Failing(String),
}

/// The part reports, and any thread may ask.
pub struct Condition {
    /// What the log says when the part fails, and when it works again.
    wording: Wording,
    state: Mutex<State>,
}

#[derive(Clone, Copy)]
pub struct Wording {
    pub fails: &'static str,
    pub works: &'static str,
}

struct State {
    /// In a row.
    failures: u32,
    trouble: Option<Trouble>,
    fault_log: FaultLog,
}

impl Condition {
    pub fn new(wording: Wording) -> Self {
        let state = State {
            failures: 0,
            trouble: Some(Trouble::NotConnectedYet),
            fault_log: FaultLog::default(),
        };
        Self {
            wording,
            state: Mutex::new(state),
        }
    }

    pub fn trouble(&self) -> Option<Trouble> {
        self.state.lock().trouble.clone()
    }

    /// The failure shows once it is not the first or second in a row. Gives their number.
    pub fn failed(&self, cause: &str) -> u32 {
        let mut state = self.state.lock();
        state.failures = state.failures.saturating_add(1);
        if state.failures > QUIET_FAILURES {
            self.show(&mut state, cause);
        }
        state.failures
    }

    /// For a failure that will not pass by itself.
    pub fn broke(&self, cause: &str) {
        self.show(&mut self.state.lock(), cause);
    }

    /// For a failure that another part has logged already.
    pub fn waits_for(&self, cause: &str) {
        self.state.lock().trouble = Some(Trouble::Failing(cause.into()));
    }

    pub fn succeeded(&self) {
        let mut state = self.state.lock();
        state.failures = 0;
        state.trouble = None;
        state.fault_log.clear(self.wording.works);
    }

    fn show(&self, state: &mut State, cause: &str) {
        state.fault_log.raise(self.wording.fails, cause);
        state.trouble = Some(Trouble::Failing(cause.into()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_third_failure_in_a_row_shows() {
        let condition = Condition::new(Wording {
            fails: "down",
            works: "up",
        });
        for _ in 0..2 {
            condition.succeeded();
            condition.failed("first");
            condition.failed("second");
            assert_eq!(condition.trouble(), None);
        }
        assert_eq!(condition.failed("third"), 3);
        assert_eq!(condition.trouble(), Some(Trouble::Failing("third".into())));
    }
}
