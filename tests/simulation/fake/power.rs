//! Lets a process die at any of its disk operations, and so between any two lines that matter.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

#[derive(Default)]
struct State {
    operations: u64,
    dies_at: Option<u64>,
}

/// The journal's disk and the index's store share one.
#[derive(Clone, Default)]
pub struct Power(Arc<Mutex<State>>);

impl Power {
    /// Once the process is dead, the code runs on to the end of its call, but nothing that it does
    /// has any effect.
    pub fn operate(&self) -> io::Result<()> {
        self.0.lock().operations += 1;
        if self.is_dead() {
            return Err(io::Error::other("the process is dead"));
        }
        Ok(())
    }

    /// How many operations there have been. It orders them against replies.
    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    pub fn is_dead(&self) -> bool {
        let state = self.0.lock();
        state.dies_at.is_some_and(|at| state.operations >= at)
    }

    pub fn is_doomed(&self) -> bool {
        self.0.lock().dies_at.is_some()
    }

    pub fn die_after(&self, operations: u64) {
        let mut state = self.0.lock();
        state.dies_at = Some(state.operations + operations);
    }

    pub fn revive(&self) {
        self.0.lock().dies_at = None;
    }
}
