//! How long to wait before the next attempt.

use std::time::Duration;

use crate::config::Retry;
use crate::event::Micros;

/// `failed` attempts have been made. `jitter`, from 0 to 1, adds up to a quarter.
pub fn delay(retry: Retry, failed: u32, asked: Option<Duration>, jitter: f64) -> Duration {
    let doubled = retry
        .first
        .saturating_mul(2u32.saturating_pow(failed.saturating_sub(1)));
    let own = match doubled < retry.max {
        true => doubled.mul_f64(1.0 + jitter / 4.0),
        // At the ceiling the jitter must go downwards, or every event would come back in step.
        false => retry.max.mul_f64(1.0 - jitter / 4.0),
    };
    // `Retry-After: 0` must not burn every attempt at once.
    asked
        .unwrap_or_default()
        .max(own)
        .min(retry.max)
        .max(Duration::from_millis(1))
}

/// A `Retry-After` header: seconds, or a date.
pub fn retry_after(text: &str, now: Micros) -> Option<Duration> {
    let text = text.trim();
    if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(text.parse().unwrap_or(u64::MAX)));
    }
    let date = jiff::fmt::rfc2822::DateTimeParser::new()
        .parse_timestamp(text)
        .ok()?
        .as_microsecond();
    Some(Duration::from_micros(u64::try_from(date - now).ok()?))
}
