//! Finding a `max_payload` that no server tells us of.
//!
//! A leaf node takes a message that is too large for its hub, and the hub then drops the link. All
//! that we see is a publish that gets no answer. The guess is then that the hub has the usual
//! limit.

const USUAL_MAX_PAYLOAD: usize = 1 << 20;
/// One publish can be lost for any reason.
const STRIKES: u32 = 2;

/// It outlasts connections.
#[derive(Default)]
pub struct Ceiling {
    /// A message above the usual limit has been answered.
    is_higher: bool,
    /// The publish that is under way has such a message.
    is_testing: bool,
    strikes: u32,
}

impl Ceiling {
    pub fn lower(&self, max_message: usize) -> usize {
        if self.strikes >= STRIKES {
            max_message.min(USUAL_MAX_PAYLOAD)
        } else {
            max_message
        }
    }

    /// `has_larger` says whether the publish has a message above a size.
    pub fn sent(&mut self, has_larger: impl Fn(usize) -> bool) {
        self.is_testing = !self.is_higher && has_larger(USUAL_MAX_PAYLOAD);
    }

    pub fn answered(&mut self) {
        self.is_higher |= std::mem::take(&mut self.is_testing);
    }

    pub fn unanswered(&mut self) {
        if !std::mem::take(&mut self.is_testing) {
            return;
        }
        self.strikes = self.strikes.saturating_add(1);
        if self.strikes == STRIKES {
            tracing::warn!(
                "messages above 1 MiB get no answer, so their bodies go to the bucket from now on; \
                 set nats.max_message to the smallest max_payload on the way to the stream"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn lose(ceiling: &mut Ceiling, size: usize) -> usize {
        ceiling.sent(|limit| size > limit);
        ceiling.unanswered();
        ceiling.lower(8 * MIB)
    }

    #[test]
    fn the_second_loss_of_a_large_message_lowers_the_limit() {
        let mut ceiling = Ceiling::default();
        let limits = [MIB, MIB, 2 * MIB, 2 * MIB].map(|size| lose(&mut ceiling, size));
        assert_eq!(limits, [8 * MIB, 8 * MIB, 8 * MIB, MIB]);
    }

    #[test]
    fn size_is_not_blamed_once_a_large_message_has_passed() {
        let mut ceiling = Ceiling::default();
        ceiling.sent(|_| true);
        ceiling.answered();
        assert_eq!([(); 2].map(|()| lose(&mut ceiling, 2 * MIB)), [8 * MIB; 2]);
    }
}
