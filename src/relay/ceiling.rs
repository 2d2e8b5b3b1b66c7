//! Finding a `max_payload` that no server tells us of.
//!
//! A leaf node takes a message that is too large for its hub, and the hub then drops the link. All
//! that we see is a publish that gets no answer.

/// Any server takes this much.
const HARMLESS: usize = 128 << 10;
const USUAL_MAX_PAYLOAD: usize = 1 << 20;
/// One publish can be lost for any reason.
const STRIKES: u32 = 2;

/// It outlasts connections. Sizes are those of bodies.
#[derive(Default)]
pub struct Ceiling {
    /// The largest that was answered.
    proven: usize,
    /// The largest in the publish that is under way.
    in_flight: usize,
    strikes: u32,
    guess: Option<usize>,
}

impl Ceiling {
    pub fn lower(&self, max_message: usize) -> usize {
        self.guess
            .map_or(max_message, |guess| guess.min(max_message))
    }

    pub fn sent(&mut self, largest: usize) {
        self.in_flight = largest;
    }

    pub fn answered(&mut self) {
        if self.in_flight > self.proven.max(HARMLESS) {
            self.proven = self.in_flight;
            self.strikes = 0;
        }
        self.in_flight = 0;
    }

    pub fn disconnected(&mut self) {
        let size = std::mem::take(&mut self.in_flight);
        if size <= self.proven.max(HARMLESS) {
            return;
        }
        self.strikes += 1;
        if self.strikes < STRIKES {
            return;
        }
        self.strikes = 0;
        let guess = if size > USUAL_MAX_PAYLOAD {
            USUAL_MAX_PAYLOAD
        } else {
            size / 2
        };
        self.guess = Some(guess);
        tracing::warn!(
            size,
            guess,
            "large messages get no answer, so a server on the way seems to take less than this one; \
             bodies above the guess go to the bucket; set nats.max_message to the smallest max_payload"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn lose(ceiling: &mut Ceiling, size: usize) -> usize {
        ceiling.sent(size);
        ceiling.disconnected();
        ceiling.lower(8 * MIB)
    }

    #[test]
    fn every_second_loss_lowers_the_limit() {
        let mut ceiling = Ceiling::default();
        let limits = [2 * MIB, 2 * MIB, MIB, MIB].map(|size| lose(&mut ceiling, size));
        assert_eq!(limits, [8 * MIB, MIB, MIB, MIB / 2]);
    }

    #[test]
    fn a_size_that_is_small_or_has_passed_before_is_not_blamed() {
        let mut ceiling = Ceiling::default();
        ceiling.sent(2 * MIB);
        ceiling.answered();
        for size in [100, 100, 2 * MIB, 2 * MIB] {
            assert_eq!(lose(&mut ceiling, size), 8 * MIB);
        }
    }
}
