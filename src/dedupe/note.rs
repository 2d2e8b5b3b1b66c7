//! An operator's wish to forget an ID, as it travels between nodes. Format 1.

use serde::{Deserialize, Serialize};

use super::entry::{Arrival, Entry, Fact};
use crate::event::{Key, Micros};

const VERSION: u32 = 1;
const MAX_NAMED: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    version: u32,
    time: Micros,
    /// In seconds.
    ttl: u32,
    /// The arrivals that it voids, newest first. Release 1 neither writes nor reads this. A note
    /// that names none voids all that were received up to `time`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    voids: Vec<Named>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Named {
    pub received: Micros,
    /// The time of the first note that voided it. It serves as that note's name.
    pub forgotten_at: Micros,
}

impl Note {
    pub(super) fn new(time: Micros, ttl: u32, mut voids: Vec<Named>) -> Self {
        voids.truncate(MAX_NAMED);
        Self {
            version: VERSION,
            time,
            ttl,
            voids,
        }
    }

    pub fn voids(&self) -> &[Named] {
        &self.voids
    }

    /// What the index learns from it.
    pub(super) fn entries(&self, key: Key) -> Vec<Entry> {
        let entry = |received, fact| Entry {
            arrival: Arrival {
                key,
                received,
                ttl: self.ttl,
            },
            fact,
        };
        if self.voids.is_empty() {
            return vec![entry(self.time, Fact::ForgottenUpTo)];
        }
        let mut entries = Vec::new();
        for named in self.voids.iter().take(MAX_NAMED) {
            let at = named.forgotten_at.max(0);
            entries.push(entry(named.received, Fact::Forgotten { at }));
        }
        entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_of_release_1_voids_by_time() {
        let note: Note = serde_json::from_str(r#"{"version":1,"time":500,"ttl":60}"#).unwrap();
        let [entry] = note.entries(Key([1; 16]))[..] else {
            panic!("one entry is expected");
        };
        assert_eq!(entry.fact, Fact::ForgottenUpTo);
        assert_eq!((entry.arrival.received, entry.arrival.ttl), (500, 60));
    }

    #[test]
    fn a_note_keeps_the_fields_that_release_1_reads() {
        let named = Named {
            received: 400,
            forgotten_at: 500,
        };
        assert_eq!(
            serde_json::to_string(&Note::new(500, 60, vec![named])).unwrap(),
            r#"{"version":1,"time":500,"ttl":60,"voids":[{"received":400,"forgotten_at":500}]}"#
        );
    }
}
