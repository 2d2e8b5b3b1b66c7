//! Promise 1, at the moment of the reply: a 2xx means that the event is fsynced.

use hookweir::outcome::Outcome;

use super::Kind;
use super::ledger::{Acknowledgement, Ledger};
use crate::node::Node;
use crate::senders::CopyNumber;

/// `operations` is the number of the node's last disk operation before the reply.
pub fn check_a_2xx(
    ledger: &mut Ledger,
    node: &Node,
    copies: &[CopyNumber],
    acknowledgement: Acknowledgement,
    operations: u64,
) {
    let disk = node.disk.state();
    let was_durable = |copy: &CopyNumber| {
        let history = disk.histories.get(copy);
        history.is_some_and(|history| history.durable_at <= operations)
    };
    if acknowledgement.outcome == Outcome::Accepted && !copies.iter().any(was_durable) {
        ledger.violation_by(Kind::Unsynced, copies[0], "was accepted before its fsync");
    }
    for &copy in copies {
        let event = ledger.event_of(copy);
        let published = event.messages.iter().map(|message| message.publish.copy);
        let mut safe = event
            .copies
            .iter()
            .copied()
            .filter(was_durable)
            .chain(published);
        if !safe.any(|other| ledger.copies[copy].is_within(1, &ledger.copies[other])) {
            ledger.violation_by(Kind::Unsynced, copy, "got a 2xx, and no copy was safe");
        }
        ledger.acknowledge(copy, acknowledgement);
    }
}

/// Such an ID would make a retry a duplicate of an event that may never be stored.
pub fn check_nothing_was_indexed_early(ledger: &mut Ledger, node: &Node) {
    for copy in node.disk.state().indexed_early.drain(..) {
        ledger.violation_by(Kind::Unsynced, copy, "was in the index before its fsync");
    }
}
