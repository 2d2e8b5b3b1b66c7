//! What must hold, whatever the faults. The checkers judge by their own record of the run, and use
//! none of the shipped rules.

mod doubles;
mod durability;
mod ledger;
mod losses;
mod silence;

pub use doubles::check_a_message;
pub use durability::{check_a_2xx, check_nothing_was_indexed_early};
pub use ledger::{Acknowledgement, Copy, Fate, Ledger, Publish};
pub use losses::{check_bodies, check_nothing_is_lost};
pub use silence::{check_a_refusal_shows, check_a_stall_shows, check_parking_shows};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Promise 1: a 2xx, or an ID in the index, before the fsync.
    Unsynced,
    /// Promises 1 and 4: an event with a 2xx has no message.
    Lost,
    /// Promise 2.
    Doubled,
    /// Promise 6: a node does not recover.
    Stalled,
    /// Promise 6: something went wrong in silence.
    Unreported,
}

#[derive(Debug, PartialEq)]
pub struct Violation {
    pub kind: Kind,
    pub detail: String,
}

/// A case in which a promise does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exception {
    Damaged,
    SetAside,
    LostAfterKeep,
    GoneFromTheStream,
    SlowPublish,
    RaceAfterTtl,
    WrongClock,
}

impl Exception {
    /// The words with which `docs/guarantees.md` names it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Damaged => "A record that is damaged on disk",
            Self::SetAside => "An event that NATS can never take",
            Self::LostAfterKeep => "A message that NATS loses after the journal has let it go",
            Self::GoneFromTheStream => "An ID that the stream no longer has",
            Self::SlowPublish => "A publish that is held up for most of the duplicate window",
            Self::RaceAfterTtl => "Two nodes that race with an ID that was used before",
            Self::WrongClock => "A wrong clock",
        }
    }
}
