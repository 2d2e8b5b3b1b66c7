//! Logs a lasting fault once for each cause, rather than at every retry.

/// A cause may hold a number that changes each time. This bounds the memory and the log.
const MAX_CAUSES: usize = 16;

#[derive(Debug, Default)]
pub struct FaultLog {
    /// The causes that have been logged since the fault began.
    causes: Vec<String>,
}

impl FaultLog {
    /// Logs `what` as a warning, unless this cause has been logged already.
    pub fn raise(&mut self, what: &str, cause: &str) {
        let is_new = !self.causes.iter().any(|known| known == cause);
        if is_new && self.causes.len() < MAX_CAUSES {
            tracing::warn!(cause, "{what}");
            self.causes.push(cause.into());
        }
    }

    /// Ends the fault, and logs `what` if there was one.
    pub fn clear(&mut self, what: &str) {
        if !self.causes.is_empty() {
            self.causes.clear();
            tracing::info!("{what}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn causes_that_alternate_are_each_logged_once_until_the_fault_ends() {
        let mut log = FaultLog::default();
        for cause in ["refused", "timed out", "refused"] {
            log.raise("down", cause);
        }
        assert_eq!(log.causes, ["refused", "timed out"]);
        log.clear("up");
        log.raise("down", "timed out");
        assert_eq!(log.causes, ["timed out"]);
    }

    #[test]
    fn a_cause_that_always_differs_cannot_flood_the_log() {
        let mut log = FaultLog::default();
        for number in 0..100 {
            log.raise("down", &number.to_string());
        }
        assert_eq!(log.causes.len(), MAX_CAUSES);
    }
}
