//! Which events a destination's `subjects` select.
//!
//! A consumer has only one filter. It lets through at least what the patterns select, and
//! [`selects`] then decides for each event.

use crate::event::INVALID;
use crate::nats::subject_matches;

/// The one pattern itself, or else the leading tokens that all patterns have in common.
pub fn server_filter(patterns: &[String], prefix: &str) -> String {
    if let [only] = patterns
        && only != ">"
    {
        return only.clone();
    }
    let mut common: Vec<_> = match patterns.first() {
        Some(first) => first.split('.').collect(),
        None => Vec::new(),
    };
    for pattern in patterns {
        // The filter ends in `>`, which needs at least one token to match.
        let (stem, _last) = pattern.rsplit_once('.').unwrap_or_default();
        let pairs = common.iter().zip(stem.split('.'));
        let shared = pairs.take_while(|(own, other)| *own == other).count();
        common.truncate(shared);
    }
    if common.is_empty() {
        format!("{prefix}.>")
    } else {
        format!("{}.>", common.join("."))
    }
}

/// No patterns select all valid events. An invalid event is selected only by a pattern that names
/// `_invalid`, never by a wildcard in its place.
pub fn selects(patterns: &[String], subject: &str, prefix: &str) -> bool {
    let invalid = is_invalid(subject, prefix);
    if patterns.is_empty() {
        return !invalid;
    }
    patterns
        .iter()
        .any(|pattern| subject_matches(pattern, subject) && is_invalid(pattern, prefix) == invalid)
}

/// Whether the token after the prefix is `_invalid`.
fn is_invalid(subject: &str, prefix: &str) -> bool {
    subject
        .strip_prefix(prefix)
        .is_some_and(|rest| rest.split('.').nth(1) == Some(INVALID))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patterns(list: &str) -> Vec<String> {
        list.split_whitespace().map(String::from).collect()
    }

    fn filter(list: &str) -> String {
        server_filter(&patterns(list), "w")
    }

    fn selected(list: &str, subject: &str) -> bool {
        selects(&patterns(list), subject, "w")
    }

    #[test]
    fn one_pattern_is_its_own_filter() {
        assert_eq!(filter("w.*.push"), "w.*.push");
    }

    #[test]
    fn several_patterns_share_their_leading_tokens() {
        assert_eq!(filter("w.shop.paid w.shop.order.>"), "w.shop.>");
        assert_eq!(filter("w.shop.paid w.shop.paid.late"), "w.shop.>");
        assert_eq!(filter("w.shop.paid w.*.paid"), "w.>");
    }

    #[test]
    fn a_filter_never_reaches_outside_the_prefix() {
        for list in ["", ">", "> w.shop.paid"] {
            assert_eq!(filter(list), "w.>", "{list}");
        }
    }

    #[test]
    fn a_star_is_one_token_and_an_angle_is_at_least_one() {
        assert!(selected("w.*.push", "w.git.push"));
        assert!(!selected("w.*.push", "w.git.push.tag"));
        assert!(selected("w.git.issues.>", "w.git.issues.a.b"));
        assert!(!selected("w.git.issues.>", "w.git.issues"));
    }

    #[test]
    fn invalid_events_go_only_where_they_are_named() {
        for list in ["", ">", "w.>", "w.*.shop.>"] {
            assert!(!selected(list, "w._invalid.shop.paid"), "{list}");
        }
        assert!(selected("w._invalid.>", "w._invalid.shop.paid"));
        assert!(selected("", "w.shop._invalid"));
    }
}
