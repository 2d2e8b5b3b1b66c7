//! The present as a value, so that code which decides by it never reads a clock itself.

use std::time::Instant;

use crate::event::{self, Micros};

#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Comparable between nodes and across restarts, but it can be wrong, and it can jump.
    pub wall: Micros,
    /// Never jumps, but means nothing outside this process.
    pub instant: Instant,
}

impl Now {
    pub fn read() -> Self {
        Self {
            wall: event::now(),
            instant: Instant::now(),
        }
    }
}
