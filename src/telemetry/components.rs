//! The parts of the daemon that depend on NATS, each with its condition.

use super::{Condition, Wording};

pub struct Components {
    pub relay_connection: Condition,
    /// The connection of everything but the relay and `respond`.
    pub shared_connection: Condition,
    pub answers_connection: Condition,
    pub relay: Condition,
    pub history: Condition,
    pub forgotten_ids: Condition,
    /// Reading which destinations there are, and which are paused.
    pub destinations: Condition,
    /// Reading, opening and keeping the sources from the API.
    pub sources: Condition,
}

impl Default for Components {
    fn default() -> Self {
        let condition = |fails, works| Condition::new(Wording { fails, works });
        Self {
            relay_connection: condition(
                "the relay has no connection",
                "the relay is connected again",
            ),
            shared_connection: condition(
                "forwarding and history have no connection to NATS",
                "forwarding and history are connected again",
            ),
            answers_connection: condition(
                "`respond` has no connection to NATS, so senders get the usual reply",
                "`respond` is connected again",
            ),
            relay: condition(
                "events cannot be published now; they wait in the journal",
                "events can be published again",
            ),
            history: condition("history cannot be read", "history can be read again"),
            forgotten_ids: condition(
                "IDs that other nodes forget cannot be read",
                "forgotten IDs can be read again",
            ),
            destinations: condition(
                "the destinations and their states cannot be read",
                "the destinations can be read again",
            ),
            sources: condition(
                "the sources from the API are not all up to date",
                "the sources from the API are up to date again",
            ),
        }
    }
}

impl Components {
    /// By name.
    pub fn in_use(
        &self,
        has_jetstream: bool,
        has_answers: bool,
        has_api_sources: bool,
    ) -> Vec<(&'static str, &Condition)> {
        let mut all = vec![
            ("relay_connection", &self.relay_connection),
            ("relay", &self.relay),
        ];
        if has_jetstream {
            all.extend([
                ("shared_connection", &self.shared_connection),
                ("history", &self.history),
                ("forgotten_ids", &self.forgotten_ids),
                ("destinations", &self.destinations),
            ]);
        }
        if has_api_sources {
            all.push(("sources", &self.sources));
        }
        if has_answers {
            all.push(("answers_connection", &self.answers_connection));
        }
        all
    }
}
