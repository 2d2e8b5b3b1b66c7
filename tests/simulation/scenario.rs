//! The settings of one run. Short TTLs, windows and journals bring the rare cases near.

use std::time::Duration;

use clap::ValueEnum;
use fastrand::Rng;

use crate::faults::Fault;

/// A bug put in on purpose, between the shipped code and its surroundings, to show that the
/// checkers can fail.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Bug {
    /// An fsync returns at once, and takes effect with the next write.
    ReplyBeforeFsync,
    /// An ID enters the index as soon as its record is written.
    IndexBeforeFsync,
    /// The follower is told that there is nothing to read.
    SkippedFollower,
    /// A shortened stream looks as if an operator had deleted the messages.
    UnnoticedShortening,
    /// A bucket that has lost its bodies seems to have them.
    UnrestoredBodies,
    /// The bookmark is deleted with the index.
    NoBookmark,
    /// A denied event is answered as if no other could pass either.
    DenialStopsAll,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub nodes: usize,
    /// For how long new events and faults come.
    pub length: Duration,
    /// The mean time between two bursts of requests.
    pub burst_gap: Duration,
    pub max_burst: usize,
    /// The mean time between two faults.
    pub fault_gap: Duration,
    /// The kinds of fault that this run has.
    pub faults: Vec<Fault>,
    pub ttl: u32,
    pub duplicate_window: Duration,
    pub journal_keep: Duration,
    pub journal_max_size: u64,
    pub is_replicated: bool,
    pub bug: Option<Bug>,
    pub is_traced: bool,
}

impl Scenario {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            seed,
            nodes: rng.usize(1..=3),
            length: Duration::from_secs(rng.u64(30..150)),
            burst_gap: Duration::from_millis(pick(&mut rng, [40, 200, 1000])),
            max_burst: pick(&mut rng, [1, 4, 16]),
            fault_gap: Duration::from_secs(pick(&mut rng, [1, 3, 10])),
            faults: some_faults(&mut rng),
            ttl: pick(&mut rng, [5, 30, 3600]),
            duplicate_window: Duration::from_secs(pick(&mut rng, [1, 4, 120])),
            journal_keep: Duration::from_secs(pick(&mut rng, [3, 20, 300])),
            journal_max_size: pick(&mut rng, [256 << 10, 64 << 20]),
            is_replicated: rng.u8(..4) == 0,
            bug: None,
            is_traced: false,
        }
    }
}

/// With all kinds in every run, the coarse faults would wipe out the traces of the fine ones.
fn some_faults(rng: &mut Rng) -> Vec<Fault> {
    let is_chosen = |fault: &Fault| match fault {
        // Each puts many events under an exception, where a bug would go unseen.
        Fault::StreamPurged | Fault::StreamReplaced => rng.u8(..5) == 0,
        _ => rng.bool(),
    };
    let all = Fault::value_variants().iter().copied();
    all.filter(is_chosen).collect()
}

pub fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

/// Any time from none to `most`.
pub fn up_to(rng: &mut Rng, most: Duration) -> Duration {
    Duration::from_micros(rng.u64(..=most.as_micros() as u64))
}
