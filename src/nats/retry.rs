//! How long to wait before NATS is tried again.

use std::time::Duration;

const FIRST_WAIT: Duration = Duration::from_millis(25);
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// The longest wait after `failures` failures in a row. It doubles with each.
pub fn backoff_limit(failures: u32) -> Duration {
    FIRST_WAIT
        .saturating_mul(2u32.saturating_pow(failures))
        .min(LONGEST_WAIT)
}

/// From half of `wait` to all of it, so that nodes do not retry in step.
pub fn jitter(wait: Duration) -> Duration {
    wait.mul_f64(0.5 + fastrand::f64() / 2.0)
}

/// The wait after `failures` failures in a row.
pub fn backoff(failures: u32) -> Duration {
    jitter(backoff_limit(failures))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_two_seconds() {
        let millis = [0, 1, 6, 7, u32::MAX].map(|failures| backoff_limit(failures).as_millis());
        assert_eq!(millis, [25, 50, 1600, 2000, 2000]);
    }
}
