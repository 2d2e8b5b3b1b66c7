//! Runs the shipped journal, dedupe and relay logic on a made-up disk, clock and stream, through
//! faults, and checks the promises in `docs/guarantees.md`.
//!
//! One seed decides everything in a run, so it replays a failure exactly. `world.rs` has the loop,
//! `faults.rs` what can go wrong, and `checker/` what must still hold.
#![allow(
    clippy::unwrap_used,
    clippy::indexing_slicing,
    reason = "a panic fails the run, as it fails a test"
)]

mod agenda;
mod checker;
mod driver;
mod fake;
mod faults;
mod jobs;
mod node;
mod report;
mod scenario;
mod senders;
#[cfg(test)]
mod tests;
mod world;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use faults::Fault;
use report::Report;
use scenario::{Bug, Scenario};

/// Simulates runs with rising seeds until there have been enough events and enough faults.
#[derive(Parser)]
#[command(name = "scripts/simulate")]
struct Options {
    #[arg(long, default_value_t = 10_000_000)]
    events: u64,
    #[arg(long, default_value_t = 10_000)]
    faults: u64,
    /// The first run's seed.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run this seed alone, and print all that happens.
    #[arg(long, value_name = "SEED")]
    replay: Option<u64>,
    /// Leave these kinds of fault out.
    #[arg(long, value_name = "FAULTS", value_delimiter = ',')]
    without: Vec<Fault>,
    /// Put a bug in, to see how soon it is caught.
    #[arg(long, value_name = "BUG")]
    plant: Option<Bug>,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let is_left_out = |fault: &Fault| options.without.contains(fault);
    if Fault::value_variants().iter().all(is_left_out) && options.faults > 0 {
        eprintln!("--without leaves no fault to count; add --faults 0");
        return ExitCode::FAILURE;
    }
    let mut total = Report::default();
    for seed in options.replay.unwrap_or(options.seed).. {
        let mut scenario = Scenario::new(seed);
        scenario.faults.retain(|fault| !is_left_out(fault));
        scenario.bug = options.plant;
        scenario.is_traced = options.replay.is_some();
        total.add(world::run(scenario));
        if !total.violations.is_empty() {
            println!("{total}\nTo see it again, add --replay {seed} to the same command.");
            return ExitCode::FAILURE;
        }
        let is_enough = total.events >= options.events && total.fault_count() >= options.faults;
        if is_enough || options.replay.is_some() {
            break;
        }
    }
    println!("{total}");
    ExitCode::SUCCESS
}
