//! What one run or many came to.

use std::collections::BTreeMap;
use std::fmt;

use crate::checker::{Exception, Kind, Violation};
use crate::faults::Fault;

#[derive(Debug, Default, PartialEq)]
pub struct Report {
    pub runs: u64,
    pub events: u64,
    /// The copies of events that were sent: first tries, retries and repeats.
    pub copies: u64,
    pub messages: u64,
    pub faults: BTreeMap<Fault, u64>,
    pub exceptions: BTreeMap<Exception, u64>,
    pub violations: Vec<Violation>,
    /// A hash of every reply and message, with its time.
    pub fingerprint: u32,
}

impl Report {
    pub fn fault_count(&self) -> u64 {
        self.faults.values().sum()
    }

    pub fn add(&mut self, run: Report) {
        self.runs += run.runs;
        self.events += run.events;
        self.copies += run.copies;
        self.messages += run.messages;
        for (fault, count) in run.faults {
            *self.faults.entry(fault).or_default() += count;
        }
        for (exception, count) in run.exceptions {
            *self.exceptions.entry(exception).or_default() += count;
        }
        self.violations.extend(run.violations);
        self.fingerprint = self.fingerprint.rotate_left(1) ^ run.fingerprint;
    }

    fn count(&self, kind: Kind) -> usize {
        self.violations
            .iter()
            .filter(|one| one.kind == kind)
            .count()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            out,
            "{} runs, {} events in {} copies, {} messages, fingerprint {:08x}",
            self.runs, self.events, self.copies, self.messages, self.fingerprint
        )?;
        writeln!(out, "\n{} faults:", self.fault_count())?;
        for (fault, count) in &self.faults {
            writeln!(out, "{count:>9}  {fault:?}")?;
        }
        writeln!(
            out,
            "\nEvents under an exception that docs/guarantees.md names:"
        )?;
        for (exception, count) in &self.exceptions {
            writeln!(out, "{count:>9}  {}", exception.title())?;
        }
        for violation in self.violations.iter().take(5) {
            write!(out, "\n{:?}: {}\n", violation.kind, violation.detail)?;
        }
        write!(
            out,
            "\nOtherwise: {} lost, {} doubled, {} believed before the fsync, {} stalled, {} unreported",
            self.count(Kind::Lost),
            self.count(Kind::Doubled),
            self.count(Kind::Unsynced),
            self.count(Kind::Stalled),
            self.count(Kind::Unreported),
        )
    }
}
