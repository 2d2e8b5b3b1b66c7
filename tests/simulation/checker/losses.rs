//! Promises 1 and 4, at the end of a run: every event with a 2xx has its message.

use std::collections::BTreeSet;

use super::ledger::{Copy, Fate, Ledger, Message};
use super::{Exception, Kind, silence};
use crate::fake::bodies::Bodies;
use crate::fake::disk::{Freed, History};
use crate::node::Node;
use crate::scenario::Scenario;
use crate::senders::CopyNumber;

pub fn check_nothing_is_lost(ledger: &mut Ledger, nodes: &[Node], scenario: &Scenario) {
    let mut excused = BTreeSet::new();
    for number in 0..ledger.copies.len() {
        let case = Case {
            ledger,
            nodes,
            scenario,
            number,
            copy: &ledger.copies[number],
        };
        if case.copy.acknowledgement.is_none() || case.has_message() {
            continue;
        }
        let event = case.copy.event;
        match case.exception() {
            None => ledger.violation_by(Kind::Lost, number, "got a 2xx, and has no message"),
            Some(exception) => {
                silence::check_a_loss_shows(ledger, nodes, number, exception);
                if excused.insert(event) {
                    ledger.exception(exception);
                }
            }
        }
    }
}

/// A message's body must be in the bucket for as long as its node keeps the parked record.
pub fn check_bodies(ledger: &mut Ledger, nodes: &[Node], bodies: &Bodies) {
    let messages = ledger.events.iter().flat_map(|event| &event.messages);
    let dangling: Vec<_> = messages
        .filter(|message| message.fate == Fate::Kept && message.publish.has_dataref)
        .map(|message| message.publish.copy)
        .filter(|copy| !bodies.has(*copy))
        .collect();
    for copy in dangling {
        let disk = nodes[ledger.copies[copy].node].parked_disk.state();
        if disk
            .histories
            .get(&copy)
            .is_some_and(|history| history.freed.is_none())
        {
            ledger.violation_by(Kind::Lost, copy, "has a message, and no body");
        } else {
            ledger.exception(Exception::LostAfterKeep);
        }
    }
}

/// One copy that got a 2xx.
struct Case<'a> {
    ledger: &'a Ledger,
    nodes: &'a [Node],
    scenario: &'a Scenario,
    number: CopyNumber,
    copy: &'a Copy,
}

impl Case<'_> {
    /// `None` for a copy that was never journaled.
    fn history(&self, number: CopyNumber) -> Option<History> {
        let node = &self.nodes[self.ledger.copies[number].node];
        let mut history = *node.disk.state().histories.get(&number)?;
        // An event that was parked is let go only with its second record.
        if let Some(parked) = node.parked_disk.state().histories.get(&number) {
            history.freed = parked
                .freed
                .filter(|_| history.freed.is_some() || history.is_damaged);
        }
        Some(history)
    }

    /// Whether the other copy's message would do for this copy.
    fn is_served_by(&self, other: CopyNumber) -> bool {
        // A repeat may stand on a journaled copy, which in turn is a repeat of a published one.
        let ttls = if self.history(self.number).is_some() {
            1
        } else {
            2
        };
        let other = &self.ledger.copies[other];
        self.copy.is_within(ttls, other) && !self.copy.voided.contains(&other.received)
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        let messages = self.ledger.event_of(self.number).messages.iter();
        messages.filter(|message| self.is_served_by(message.publish.copy))
    }

    fn has_message(&self) -> bool {
        self.messages()
            .any(|message| !matches!(message.fate, Fate::Lost(_)))
    }

    /// The copies in its node's journal that the 2xx may have stood on.
    fn records(&self) -> Vec<CopyNumber> {
        if self.history(self.number).is_some() {
            return vec![self.number];
        }
        let copies = self.ledger.event_of(self.number).copies.iter().copied();
        let is_record = |other: &CopyNumber| {
            let is_here = self.ledger.copies[*other].node == self.copy.node;
            *other < self.number
                && is_here
                && self.is_served_by(*other)
                && self.history(*other).is_some()
        };
        copies.filter(is_record).collect()
    }

    fn exception(&self) -> Option<Exception> {
        let records = self.records();
        if records
            .iter()
            .any(|one| self.ledger.copies[*one].is_set_aside)
        {
            return Some(Exception::SetAside);
        }
        if records
            .iter()
            .any(|one| self.history(*one).unwrap().is_damaged)
        {
            return Some(Exception::Damaged);
        }
        // Its own record must be gone too, or it would have been published in the lost one's place.
        if self
            .history(self.number)
            .is_some_and(|own| own.freed.is_none())
        {
            return None;
        }
        self.messages()
            .find_map(|message| self.exception_for_lost(message, &records))
    }

    fn exception_for_lost(&self, message: &Message, records: &[CopyNumber]) -> Option<Exception> {
        let Fate::Lost(lost_at) = message.fate else {
            return None;
        };
        // A node that had checked the stream since the loss had no reason to count on the message.
        let confirmed = self.copy.acknowledgement?.confirmed;
        if confirmed.is_some_and(|confirmed| confirmed > lost_at) {
            return None;
        }
        let was_kept_long = lost_at - message.publish.stored >= self.scenario.journal_keep;
        let was_let_go = |history: History| match history.freed {
            Some(Freed::ForRoom) => true,
            Some(Freed::InDueTime) => was_kept_long,
            None => false,
        };
        let source = self.history(message.publish.copy)?;
        let mut own = records.iter().filter_map(|one| self.history(*one));
        if was_let_go(source) || own.any(was_let_go) {
            Some(Exception::LostAfterKeep)
        } else {
            source.is_damaged.then_some(Exception::Damaged)
        }
    }
}
