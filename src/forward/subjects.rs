//! Which events a destination's `subjects` choose.

use crate::nats::message::INVALID;

/// The server's one filter is what all of `subjects` have in common. `takes` checks the rest.
pub fn server_filter(subjects: &[String], prefix: &str) -> String {
    let mut common = subjects
        .first()
        .map_or_else(Vec::new, |first| first.split('.').collect());
    if subjects.len() == 1 && common != [">"] {
        return common.join(".");
    }
    for subject in subjects {
        let (stem, _) = subject.rsplit_once('.').unwrap_or_default();
        common.truncate(
            common
                .iter()
                .zip(stem.split('.'))
                .take_while(|(own, other)| *own == other)
                .count(),
        );
    }
    format!(
        "{}.>",
        if common.is_empty() {
            prefix.into()
        } else {
            common.join(".")
        }
    )
}

/// A wildcard never stands for `_invalid`: such events go only where they are asked for by name.
pub fn takes(patterns: &[String], subject: &str, prefix: &str) -> bool {
    let is_invalid = |text: &str| {
        text.strip_prefix(prefix)
            .is_some_and(|rest| rest.split('.').nth(1) == Some(INVALID))
    };
    let matches = |pattern: &String| {
        let mut words = subject.split('.');
        let fits = pattern.split('.').all(|token| {
            words
                .next()
                .is_some_and(|word| token == word || token == "*" || token == ">")
        });
        fits && (pattern.ends_with('>') || words.next().is_none())
            && is_invalid(pattern) == is_invalid(subject)
    };
    if patterns.is_empty() {
        !is_invalid(subject)
    } else {
        patterns.iter().any(matches)
    }
}
