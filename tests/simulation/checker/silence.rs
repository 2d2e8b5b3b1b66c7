//! Promise 6: nothing stalls or vanishes in silence.

use std::time::Duration;

use super::ledger::{Fate, Ledger};
use super::{Exception, Kind};
use crate::agenda::Time;
use crate::node::Node;
use crate::senders::CopyNumber;

/// Enough for the three failures, each after a timeout, that the relay needs to be sure.
const MAX_SILENT_STALL: Duration = Duration::from_secs(40);

/// Enough for a timeout, the wait after it, and a second look at a replicated stream.
const MAX_HOLD_UP: Duration = Duration::from_secs(20);

pub(super) fn has_line(log: &[String], words: &str) -> bool {
    log.iter().any(|line| line.contains(words))
}

/// The console and `hookweir_nats_up` show the machine's trouble.
pub fn check_a_stall_shows(ledger: &mut Ledger, node: &mut Node, now: Time) {
    let process = node.process.as_mut().unwrap();
    let position = process.writer.dedupe().published().position;
    if position.offset >= process.writer.journal().head().offset {
        process.standstill = None;
        return;
    }
    process.standstill.take_if(|(at, _)| *at != position);
    let (_, since) = *process.standstill.get_or_insert((position, now));
    let trouble = process
        .machine
        .condition()
        .trouble()
        .map(|trouble| trouble.to_string());
    let is_parking_full = trouble
        .as_ref()
        .is_some_and(|why| why.contains("no more events can be parked"));
    if now - since.max(node.hindered_at) > MAX_HOLD_UP && !is_parking_full {
        let detail =
            format!("a backlog has not moved since {since:?}, although NATS would take most of it");
        ledger.violation(Kind::Stalled, detail);
    }
    let shows = trouble.is_some() && has_line(&process.log, "events cannot be published now");
    if now - since > MAX_SILENT_STALL && !shows {
        let detail = format!("a backlog has not moved since {since:?}, and nothing says so");
        ledger.violation(Kind::Unreported, detail);
    }
}

/// The console and `hookweir_parked_events` show the parked events that have a cause.
pub fn check_parking_shows(ledger: &mut Ledger, node: &mut Node, now: Time) {
    let process = node.process.as_mut().unwrap();
    let summary = process.writer.parked().summary();
    let shows = !summary.causes.is_empty() || process.machine.condition().trouble().is_some();
    let Some(oldest) = summary.oldest.filter(|_| !shows) else {
        process.silently_parked = None;
        return;
    };
    process
        .silently_parked
        .take_if(|(received, _)| *received != oldest);
    let (_, since) = *process.silently_parked.get_or_insert((oldest, now));
    if now - since > MAX_SILENT_STALL {
        let detail = format!("an event has been parked since {since:?}, and nothing says why");
        ledger.violation(Kind::Unreported, detail);
    }
}

pub fn check_a_refusal_shows(ledger: &mut Ledger, node: &Node) {
    let process = node.process.as_ref().unwrap();
    if !has_line(&process.log, "events cannot be stored") {
        let detail = "a request was refused, and the log does not say why";
        ledger.violation(Kind::Unreported, detail.into());
    }
    let is_counted = process.telemetry.metrics.journal_damaged.get() > 0;
    if has_line(&process.log, "the journal is damaged") && !is_counted {
        ledger.violation(Kind::Unreported, "damage is not counted".into());
    }
}

/// For a copy that has no message, under an exception.
pub fn check_a_loss_shows(
    ledger: &mut Ledger,
    nodes: &[Node],
    copy: CopyNumber,
    exception: Exception,
) {
    let number = ledger.copies[copy].node;
    let node = &nodes[number];
    let messages = &ledger.event_of(copy).messages;
    let shows = match exception {
        // Damage at the very end of the journal can look like a write that was cut off.
        Exception::Damaged if messages.is_empty() => {
            has_line(&node.log, "the journal is damaged")
                || has_line(&node.log, "torn journal tail")
                || node.may_miss_deletion
        }
        // A node that never saw the message, or has lost its index since, cannot know.
        Exception::LostAfterKeep => {
            let remembers_a_lost_one = messages.iter().any(|message| {
                let remembers = message.shown[number].is_some_and(|at| at > node.memory_since);
                remembers && matches!(message.fate, Fate::Lost(_))
            });
            !remembers_a_lost_one || has_line(&node.log, "the stream has lost messages")
        }
        _ => true,
    };
    if !shows {
        ledger.violation_by(
            Kind::Unreported,
            copy,
            "vanished, and the log does not say so",
        );
    }
}
