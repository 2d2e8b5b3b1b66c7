//! Promise 2, as each message is stored: one event gives one message.

use std::collections::BTreeSet;

use super::ledger::{Copy, Fate, Ledger, Message, Publish};
use super::silence::has_line;
use super::{Exception, Kind};
use crate::node::Node;
use crate::scenario::Scenario;
use crate::senders::CopyNumber;

/// After this many tries for a fresh view, the relay publishes without one.
const MAX_INSPECTIONS: u32 = 8;

/// `node` is the one that published it.
pub fn check_a_message(ledger: &mut Ledger, node: &Node, scenario: &Scenario, publish: Publish) {
    let copy = &ledger.copies[publish.copy];
    let event = ledger.event_of(publish.copy);
    let mut exceptions = Vec::new();
    let mut unexcused = BTreeSet::new();
    for earlier in &event.messages {
        let is_lost = matches!(earlier.fate, Fate::Lost(_));
        if is_lost || !copy.is_within(1, &ledger.copies[earlier.publish.copy]) {
            continue;
        }
        match exception(ledger, node, scenario, earlier, &publish) {
            Some(exception) => exceptions.push(exception),
            None => {
                unexcused.insert(earlier.publish.copy);
            }
        }
    }

    // Each `forget` asks for one more copy to be published.
    let forgets = event.forgets;
    let repeats = most_of_one_event(ledger, &unexcused);
    ledger.add_message(publish);
    if repeats > forgets || unexcused.contains(&publish.copy) {
        ledger.violation_by(Kind::Doubled, publish.copy, "became a second message");
    } else if repeats + exceptions.len() > forgets {
        ledger.exception(exceptions[0]);
    }
}

/// A copy that is published late can lie between two that are more than the TTL apart. Those two
/// are different events, so one `forget` is enough for all three.
fn most_of_one_event(ledger: &Ledger, numbers: &BTreeSet<CopyNumber>) -> usize {
    let copies = || numbers.iter().map(|number| &ledger.copies[*number]);
    let count_from = |first: &Copy| {
        copies()
            .filter(|other| other.received >= first.received && first.is_within(1, other))
            .count()
    };
    copies().map(count_from).max().unwrap_or(0)
}

fn exception(
    ledger: &Ledger,
    node: &Node,
    scenario: &Scenario,
    earlier: &Message,
    later: &Publish,
) -> Option<Exception> {
    let copy = &ledger.copies[later.copy];
    let shown = earlier.shown[copy.node];
    let knew_of_it = shown.is_some_and(|shown| node.memory_since < shown && shown < later.sent);
    if !knew_of_it {
        let window = scenario.duplicate_window;
        let was_held_up =
            later.stored - later.sent >= window * 3 / 4 || later.inspections >= MAX_INSPECTIONS;
        if earlier.fate == Fate::Purged {
            let is_the_same_copy = earlier.publish.copy == later.copy;
            return (!is_the_same_copy || !is_bookmarked(node, later.copy))
                .then_some(Exception::GoneFromTheStream);
        }
        if was_held_up && later.stored - earlier.publish.stored >= window {
            return Some(Exception::SlowPublish);
        }
        let is_race = was_held_up || later.stored - earlier.publish.stored < window;
        if is_race && later.after != earlier.publish.after {
            return Some(Exception::RaceAfterTtl);
        }
    }
    // By its time an ID had expired, although the two copies' times lie within the TTL.
    let was_misled = node
        .misled_until
        .is_some_and(|until| earlier.publish.stored <= until);
    let is_clock_wrong = copy.is_clock_wrong || ledger.copies[earlier.publish.copy].is_clock_wrong;
    (is_clock_wrong || was_misled).then_some(Exception::WrongClock)
}

/// Whether the node knows without its index that it has dealt with this copy.
fn is_bookmarked(node: &Node, copy: CopyNumber) -> bool {
    let was_parked = node.parked_disk.state().histories.contains_key(&copy);
    let is_upset = has_line(&node.log, "the stream has lost messages")
        || node
            .disk
            .state()
            .histories
            .values()
            .any(|history| history.is_damaged);
    node.bookmarked.contains(&copy) && !was_parked && !is_upset
}
