//! Whether the stream has lost messages that this node saw in it.
//!
//! A purge, an expiry or an operator's delete is no loss. A false alarm is cheap, since the relay
//! reads the stream again before it publishes anything.

use crate::dedupe::{Landmark, Seen, StreamView};
use crate::event::Micros;

use super::action::StreamState;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Loss {
    #[error("it ends before a message that it had")]
    Shortened,
    #[error("another message stands in the place of one that it had")]
    Overwritten,
    #[error("it was made anew, or restored from a backup")]
    Replaced,
    #[error("messages are missing since its server restarted")]
    Missing,
    #[error("its retention policy was changed")]
    Dropping,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Finding {
    NotYetRead,
    Intact,
    Different,
    Missing,
    Expired,
}

#[derive(Clone, Copy)]
struct Probe {
    landmark: Landmark,
    finding: Finding,
}

/// When a check reads messages back, as against comparing the stream's outline alone.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Always,
    IfChanged,
}

/// One comparison of the stream with what this node has seen of it.
pub struct Check {
    pub state: StreamState,
    view: StreamView,
    newest: Option<Probe>,
    anchor: Option<Probe>,
}

impl Check {
    pub fn new(view: StreamView, state: StreamState, depth: Depth, now: Micros) -> Self {
        let new = state.outline;
        let looks_the_same = view.outline.is_some_and(|old| {
            old.created == new.created
                && old.server == new.server
                && old.holes == new.holes
                && old.first <= new.first
        });
        let probe = |landmark: Landmark| {
            let age = now.saturating_sub(landmark.time());
            let is_old = !state.max_age.is_zero() && age >= state.max_age.as_micros() as Micros;
            let finding = if landmark.sequence < new.first && is_old {
                Finding::Expired
            } else if landmark.sequence < new.first || landmark.sequence > state.last {
                Finding::Missing
            } else if looks_the_same && depth == Depth::IfChanged {
                Finding::Intact
            } else {
                Finding::NotYetRead
            };
            Probe { landmark, finding }
        };
        Self {
            newest: view.newest.map(probe),
            anchor: view.anchor.map(probe),
            state,
            view,
        }
    }

    fn probes(&self) -> impl Iterator<Item = &Probe> {
        self.newest.iter().chain(&self.anchor)
    }

    /// The sequence that must be read before there is a verdict.
    pub fn wanted(&self) -> Option<u64> {
        let unread = self
            .probes()
            .find(|probe| probe.finding == Finding::NotYetRead)?;
        Some(unread.landmark.sequence)
    }

    /// Takes what stands at the [`Self::wanted`] sequence.
    pub fn found(&mut self, message: Option<&Seen>) {
        let wanted = self.wanted();
        for probe in self.newest.iter_mut().chain(&mut self.anchor) {
            if Some(probe.landmark.sequence) == wanted {
                probe.finding = match message {
                    Some(message) if probe.landmark.matches(message) => Finding::Intact,
                    Some(_) => Finding::Different,
                    None => Finding::Missing,
                };
            }
        }
    }

    /// If nothing is lost, gives the newest landmark that the stream still has.
    pub fn verdict(&self) -> Result<Option<Landmark>, Loss> {
        if self.view.last_known() == 0 {
            return Ok(None);
        }
        if self.state.last < self.view.last_known() {
            return Err(Loss::Shortened);
        }
        // Other nodes may have filled a shortened stream past our place again.
        if self
            .probes()
            .any(|probe| probe.finding == Finding::Different)
        {
            return Err(Loss::Overwritten);
        }

        let intact = self.probes().find(|probe| probe.finding == Finding::Intact);
        if let Some(old) = self.view.outline {
            let new = self.state.outline;
            let is =
                |probe: Option<Probe>, finding| probe.is_some_and(|one| one.finding == finding);
            // A server can report a new time of creation for the same stream.
            if new.created != old.created && !is(self.anchor, Finding::Intact) {
                return Err(Loss::Replaced);
            }
            if new.first < old.first && intact.is_none() {
                return Err(Loss::Replaced);
            }
            // A store that was cut short can keep its last sequence. Without a restart, the same
            // signs mean that an operator deleted messages.
            let has_gaps = new.holes > old.holes || is(self.newest, Finding::Missing);
            if new.server != old.server && has_gaps {
                return Err(Loss::Missing);
            }
        }
        Ok(intact.map(|probe| probe.landmark))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::dedupe::{Outline, Stamp};
    use crate::event::SECOND;

    const NOW: Micros = 100 * SECOND;
    const BEFORE: Outline = Outline {
        created: 1,
        first: 3,
        holes: 0,
        server: 1,
    };
    const RESTARTED: Outline = Outline {
        server: 2,
        ..BEFORE
    };

    /// As first stored, a message's time is its sequence.
    fn landmark(sequence: u64) -> Landmark {
        Landmark {
            sequence,
            stamp: Stamp::Stored(sequence.cast_signed()),
        }
    }

    fn view() -> StreamView {
        StreamView {
            followed: 10,
            newest: Some(landmark(10)),
            anchor: Some(landmark(8)),
            outline: Some(BEFORE),
        }
    }

    fn state(outline: Outline, last: u64) -> StreamState {
        StreamState {
            outline,
            last,
            ..StreamState::default()
        }
    }

    /// `stored_at` gives the time of the message that the stream now has at a sequence.
    fn verdict(
        state: StreamState,
        stored_at: impl Fn(u64) -> Option<u64>,
    ) -> Result<Option<Landmark>, Loss> {
        let mut check = Check::new(view(), state, Depth::Always, NOW);
        while let Some(sequence) = check.wanted() {
            let message = stored_at(sequence).map(|time| Seen {
                sequence,
                stored_at: time.cast_signed(),
                event: None,
                is_foreign: true,
            });
            check.found(message.as_ref());
        }
        check.verdict()
    }

    #[test]
    fn a_restart_that_keeps_everything_is_no_loss() {
        assert_eq!(verdict(state(RESTARTED, 12), Some), Ok(Some(landmark(10))));
    }

    #[test]
    fn an_unchanged_stream_is_not_read_back_while_the_connection_lasts() {
        let check = Check::new(view(), state(BEFORE, 12), Depth::IfChanged, NOW);
        assert_eq!(check.wanted(), None);
        let check = Check::new(view(), state(RESTARTED, 12), Depth::IfChanged, NOW);
        assert_eq!(check.wanted(), Some(10));
    }

    #[test]
    fn a_shortened_stream_is_a_loss_even_if_others_have_refilled_it() {
        assert_eq!(verdict(state(RESTARTED, 9), Some), Err(Loss::Shortened));
        let refilled = |sequence| Some(if sequence > 9 { 500 } else { sequence });
        assert_eq!(
            verdict(state(RESTARTED, 12), refilled),
            Err(Loss::Overwritten)
        );
    }

    #[test]
    fn gaps_are_a_loss_after_a_restart_and_an_operators_wish_otherwise() {
        let kept = |sequence| (sequence <= 8).then_some(sequence);
        assert_eq!(verdict(state(RESTARTED, 10), kept), Err(Loss::Missing));
        assert_eq!(verdict(state(BEFORE, 10), kept), Ok(Some(landmark(8))));

        let hole_in_the_middle = Outline {
            holes: 1,
            ..RESTARTED
        };
        assert_eq!(
            verdict(state(hole_in_the_middle, 10), Some),
            Err(Loss::Missing)
        );
    }

    #[test]
    fn a_purge_is_no_loss() {
        let purged = Outline {
            first: 11,
            ..BEFORE
        };
        assert_eq!(verdict(state(purged, 10), |_| None), Ok(None));
    }

    #[test]
    fn messages_that_expired_during_a_restart_are_no_loss() {
        let emptied = state(
            Outline {
                first: 11,
                ..RESTARTED
            },
            10,
        );
        let expired = StreamState {
            max_age: Duration::from_secs(60),
            ..emptied
        };
        assert_eq!(verdict(expired, |_| None), Ok(None));
        assert_eq!(verdict(emptied, |_| None), Err(Loss::Missing));
    }

    #[test]
    fn a_new_stream_that_starts_above_our_place_is_a_loss() {
        let new = Outline {
            created: 2,
            first: 1000,
            ..BEFORE
        };
        assert_eq!(verdict(state(new, 999), |_| None), Err(Loss::Replaced));
    }

    #[test]
    fn a_new_time_of_creation_alone_is_no_loss() {
        let same = Outline {
            created: 2,
            ..RESTARTED
        };
        assert_eq!(verdict(state(same, 10), Some), Ok(Some(landmark(10))));
    }
}
