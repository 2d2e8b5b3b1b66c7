//! Checks the names, times and page sizes that requests give.

use super::error::{ApiError, ApiResult};
use super::model::Time;
use crate::config::Name;
use crate::event::{Micros, now, parse_rfc3339};
use crate::history::Window;

const DEFAULT_LIMIT: usize = 50;
pub const MAX_LIMIT: usize = 1000;

/// An age such as `2h`, a date (the start of that day in UTC), or RFC 3339.
pub fn parse_time(text: &str) -> Result<Micros, String> {
    time_as_of(text, now()).ok_or_else(|| {
        format!(
            "`{}` is not a time; write it as 2h, 2026-01-31 or 2026-01-31T09:00:00Z",
            text.escape_debug()
        )
    })
}

pub fn time(given: Option<Time>) -> ApiResult<Option<Micros>> {
    let parsed = given.map(|Time(text)| parse_time(&text));
    parsed.transpose().map_err(ApiError::invalid)
}

fn time_as_of(text: &str, now: Micros) -> Option<Micros> {
    // A `+` that was not encoded for the query arrives as a space.
    let with_plus = text.replace(' ', "+");
    let midnight = format!("{text}T00:00:00Z");
    if let Some(time) = [text, &with_plus, &midnight]
        .into_iter()
        .find_map(parse_rfc3339)
    {
        return Some(time);
    }
    let age = humantime::parse_duration(text).ok()?;
    now.checked_sub(age.as_micros().try_into().ok()?)
}

pub fn page_size(limit: Option<usize>) -> ApiResult<usize> {
    let limit = limit.unwrap_or(DEFAULT_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        let why = format!("`limit` must be from 1 to {MAX_LIMIT}");
        return Err(ApiError::invalid(why));
    }
    Ok(limit)
}

pub fn window(before: Option<u64>, limit: Option<usize>) -> ApiResult<Window> {
    Ok(Window {
        before,
        limit: page_size(limit)?,
        ..Window::default()
    })
}

/// A name goes into a subject, where a dot or a wildcard would change what is selected.
pub fn check_name(name: &str) -> ApiResult<()> {
    if Name::new(name).is_none() {
        return Err(ApiError::invalid(
            "a name has only letters, digits, `-` and `_`",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::SECOND;

    /// 2026-01-31T00:00:00Z.
    const MIDNIGHT: Micros = 1_769_817_600 * SECOND;
    const HOUR: Micros = 3600 * SECOND;

    #[test]
    fn an_age_counts_back_from_now() {
        assert_eq!(time_as_of("2h", MIDNIGHT), Some(MIDNIGHT - 2 * HOUR));
        assert_eq!(
            time_as_of("1h 30m", MIDNIGHT),
            Some(MIDNIGHT - 3 * HOUR / 2)
        );
    }

    #[test]
    fn a_date_is_the_start_of_that_day_in_utc() {
        assert_eq!(time_as_of("2026-01-31", 0), Some(MIDNIGHT));
    }

    #[test]
    fn an_offset_counts_even_if_its_plus_became_a_space() {
        for text in ["2026-01-31T09:00:00+02:00", "2026-01-31T09:00:00 02:00"] {
            assert_eq!(time_as_of(text, 0), Some(MIDNIGHT + 7 * HOUR), "{text}");
        }
    }

    #[test]
    fn other_text_and_an_age_that_overflows_are_no_time() {
        for text in ["", "yesterday", "2026-02-30", "-2h", "99999999999d"] {
            assert_eq!(time_as_of(text, MIDNIGHT), None, "{text}");
        }
    }

    #[test]
    fn a_page_holds_from_one_to_a_thousand_items_and_fifty_by_default() {
        assert_eq!(window(None, None).unwrap().limit, 50);
        assert_eq!(window(None, Some(1000)).unwrap().limit, 1000);
        assert!(window(None, Some(0)).is_err());
        assert!(window(None, Some(1001)).is_err());
    }

    #[test]
    fn a_name_cannot_widen_a_subject() {
        assert!(check_name("shop-eu_2").is_ok());
        for name in ["", "*", ">", "a.b", "a b"] {
            assert!(check_name(name).is_err(), "{name}");
        }
    }
}
