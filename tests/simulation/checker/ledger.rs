//! The true record of a run: every copy that was sent, and every message that was stored.

use std::collections::BTreeMap;

use hookweir::event::{Micros, SECOND};
use hookweir::outcome::Outcome;

use super::{Exception, Kind, Violation};
use crate::agenda::Time;
use crate::fake::stream;
use crate::faults::Fault;
use crate::report::Report;
use crate::senders::{CopyNumber, EventNumber, copy_number};

/// One event in one request.
#[derive(Debug)]
pub struct Copy {
    pub event: EventNumber,
    pub node: usize,
    pub received: Micros,
    pub ttl: u32,
    pub is_clock_wrong: bool,
    /// The times of the event's copies that its node had been told to forget.
    pub voided: Vec<Micros>,
    pub acknowledgement: Option<Acknowledgement>,
    pub is_set_aside: bool,
}

impl Copy {
    pub fn is_within(&self, ttls: u64, other: &Copy) -> bool {
        let reach = ttls * u64::from(self.ttl) * SECOND.unsigned_abs();
        self.received.abs_diff(other.received) < reach
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Acknowledgement {
    pub outcome: Outcome,
    /// When the node had last found the stream whole.
    pub confirmed: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
pub struct Publish {
    pub copy: CopyNumber,
    pub sequence: u64,
    pub after: Option<u64>,
    pub has_dataref: bool,
    pub sent: Time,
    pub stored: Time,
    /// How often the relay tried for a fresh view before it sent this.
    pub inspections: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Kept,
    Purged,
    Lost(Time),
}

#[derive(Debug)]
pub struct Message {
    pub publish: Publish,
    pub fate: Fate,
    /// When each node was last told of it.
    pub shown: [Option<Time>; 3],
}

#[derive(Debug, Default)]
pub struct Event {
    pub copies: Vec<CopyNumber>,
    pub messages: Vec<Message>,
    pub forgets: usize,
}

#[derive(Default)]
pub struct Ledger {
    pub events: Vec<Event>,
    pub copies: Vec<Copy>,
    report: Report,
    fingerprint: crc32fast::Hasher,
}

impl Ledger {
    pub fn new_event(&mut self) -> EventNumber {
        self.events.push(Event::default());
        self.events.len() - 1
    }

    pub fn add_copy(&mut self, copy: Copy) {
        self.events[copy.event].copies.push(self.copies.len());
        self.copies.push(copy);
    }

    pub fn event_of(&self, copy: CopyNumber) -> &Event {
        &self.events[self.copies[copy].event]
    }

    pub(super) fn acknowledge(&mut self, copy: CopyNumber, acknowledgement: Acknowledgement) {
        self.fingerprint
            .update(&self.copies[copy].received.to_le_bytes());
        self.fingerprint
            .update(acknowledgement.outcome.label().as_bytes());
        self.copies[copy].acknowledgement = Some(acknowledgement);
    }

    pub(super) fn add_message(&mut self, publish: Publish) {
        self.fingerprint.update(&publish.copy.to_le_bytes());
        self.fingerprint
            .update(&publish.stored.as_nanos().to_le_bytes());
        self.report.messages += 1;
        self.events[self.copies[publish.copy].event]
            .messages
            .push(Message {
                publish,
                fate: Fate::Kept,
                shown: [None; 3],
            });
    }

    /// The newest, since a stream that was shortened can give a copy the same sequence again.
    fn message(&mut self, copy: CopyNumber, sequence: u64) -> &mut Message {
        let mut messages = self.events[self.copies[copy].event].messages.iter_mut();
        let is_it =
            |one: &&mut Message| one.publish.copy == copy && one.publish.sequence == sequence;
        messages.rfind(is_it).unwrap()
    }

    pub fn was_shown(&mut self, node: usize, copy: CopyNumber, sequence: u64, now: Time) {
        self.message(copy, sequence).shown[node] = Some(now);
    }

    pub fn left_the_stream(&mut self, messages: BTreeMap<u64, stream::Message>, fate: Fate) {
        for (sequence, message) in messages {
            self.message(copy_number(&message.event), sequence).fate = fate;
        }
    }

    pub fn count_fault(&mut self, fault: Fault) {
        *self.report.faults.entry(fault).or_default() += 1;
    }

    pub(super) fn exception(&mut self, exception: Exception) {
        *self.report.exceptions.entry(exception).or_default() += 1;
    }

    pub fn violation(&mut self, kind: Kind, detail: String) {
        self.report.violations.push(Violation { kind, detail });
    }

    /// A violation, with all that is known of the copy's event.
    pub(super) fn violation_by(&mut self, kind: Kind, copy: CopyNumber, what: &str) {
        let event = self.event_of(copy);
        let mut detail = format!("copy {copy} {what}");
        for number in &event.copies {
            detail.push_str(&format!("\n  {number}: {:?}", self.copies[*number]));
        }
        for message in &event.messages {
            detail.push_str(&format!("\n  {message:?}"));
        }
        self.violation(kind, detail);
    }

    pub fn has_violations(&self) -> bool {
        !self.report.violations.is_empty()
    }

    pub fn into_report(self) -> Report {
        Report {
            runs: 1,
            events: self.events.len() as u64,
            copies: self.copies.len() as u64,
            fingerprint: self.fingerprint.finalize(),
            ..self.report
        }
    }
}
