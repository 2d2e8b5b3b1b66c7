//! Wall-clock time as events carry it.

use std::time::Duration;

use jiff::Timestamp;

/// Microseconds since the Unix epoch.
pub type Micros = i64;

pub const SECOND: Micros = 1_000_000;

pub fn now() -> Micros {
    Timestamp::now().as_microsecond()
}

/// A time that is out of range is written as the epoch.
pub fn rfc3339(time: Micros) -> String {
    let time = Timestamp::from_microsecond(time).unwrap_or_default();
    format!("{time:.6}")
}

pub fn parse_rfc3339(text: &str) -> Option<Micros> {
    text.parse().ok().map(Timestamp::as_microsecond)
}

/// Whole seconds, rounded up.
pub fn ttl_seconds(ttl: Duration) -> u32 {
    u32::try_from(ttl.as_millis().div_ceil(1000)).unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_written_in_utc_with_six_decimals() {
        assert_eq!(
            rfc3339(1_700_000_000 * SECOND + 5),
            "2023-11-14T22:13:20.000005Z"
        );
        assert_eq!(rfc3339(Micros::MAX), "1970-01-01T00:00:00.000000Z");
    }

    #[test]
    fn a_time_is_read_only_with_an_offset() {
        assert_eq!(
            parse_rfc3339("1970-01-01T01:00:01.5+01:00"),
            Some(1_500_000)
        );
        assert_eq!(parse_rfc3339("1970-01-01T00:00:01"), None);
    }

    #[test]
    fn a_ttl_rounds_up_and_saturates() {
        assert_eq!(ttl_seconds(Duration::from_millis(1000)), 1);
        assert_eq!(ttl_seconds(Duration::from_millis(1001)), 2);
        assert_eq!(ttl_seconds(Duration::MAX), u32::MAX);
    }
}
