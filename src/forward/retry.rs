//! How long to wait before the next attempt.

use std::time::Duration;

use jiff::fmt::rfc2822::DateTimeParser;

use crate::destination::Retry;
use crate::event::Micros;

/// The most that jitter changes a wait by, as a share of it.
const MAX_JITTER: f64 = 0.25;
const MIN_DELAY: Duration = Duration::from_millis(1);

/// The wait after `failed` attempts. `asked` is the destination's `Retry-After`, and `random` is
/// from 0 to 1.
pub fn delay(retry: Retry, failed: u32, asked: Option<Duration>, random: f64) -> Duration {
    let factor = 2u32.saturating_pow(failed.saturating_sub(1));
    let doubled = retry.first.saturating_mul(factor);
    let jitter = random * MAX_JITTER;
    let own = if doubled < retry.max {
        doubled.mul_f64(1.0 + jitter)
    } else {
        // At the limit, jitter must shorten the wait, or all events would come back in step.
        retry.max.mul_f64(1.0 - jitter)
    };
    // A destination can only lengthen the wait. `Retry-After: 0` would use up all attempts at once.
    let longer = own.max(asked.unwrap_or_default());
    longer.min(retry.max).max(MIN_DELAY)
}

/// The value of `Retry-After` is a number of seconds or a date. A past date gives `None`.
pub fn parse_retry_after(text: &str, now: Micros) -> Option<Duration> {
    let text = text.trim();
    if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(text.parse().unwrap_or(u64::MAX)));
    }
    let date = DateTimeParser::new().parse_timestamp(text).ok()?;
    let micros = u64::try_from(date.as_microsecond() - now).ok()?;
    Some(Duration::from_micros(micros))
}

#[cfg(test)]
mod tests {
    use super::*;

    const RETRY: Retry = Retry {
        attempts: 10,
        first: Duration::from_secs(4),
        max: Duration::from_secs(60),
    };

    #[test]
    fn delays_double_and_never_pass_max() {
        let delays = [1, 2, 3, 4, 5, u32::MAX].map(|failed| delay(RETRY, failed, None, 0.0));
        assert_eq!(delays, [4, 8, 16, 32, 60, 60].map(Duration::from_secs));
    }

    #[test]
    fn jitter_lengthens_a_delay_but_shortens_the_longest() {
        let delays = [1, 9].map(|failed| delay(RETRY, failed, None, 1.0));
        assert_eq!(delays, [5, 45].map(Duration::from_secs));
    }

    #[test]
    fn retry_after_can_lengthen_a_delay_up_to_max_but_not_shorten_it() {
        let now: jiff::Timestamp = "2015-10-21T07:27:30Z".parse().unwrap();
        for (text, seconds) in [
            ("7", 7),
            ("Wed, 21 Oct 2015 07:28:00 GMT", 30),
            ("99999999999999999999999", 60),
            ("Wed, 21 Oct 2015 07:00:00 GMT", 4),
            ("-1", 4),
            ("0", 4),
        ] {
            let asked = parse_retry_after(text, now.as_microsecond());
            let expected = Duration::from_secs(seconds);
            assert_eq!(delay(RETRY, 1, asked, 0.0), expected, "{text}");
        }
    }
}
