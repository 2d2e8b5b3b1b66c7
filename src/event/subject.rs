//! An event's type and fields as parts of a NATS subject, and patterns over types.
//!
//! The sender chooses both, so they must never bring a wildcard, a space or an empty token into
//! a subject.

use sha2::{Digest, Sha256};

/// The word after the prefix in the subjects of events that failed their checks.
pub const INVALID: &str = "_invalid";
const UNKNOWN: &str = "unknown";
const MAX_TOKENS: usize = 10;
const MAX_LENGTH: usize = 120;
const MAX_WORD_LENGTH: usize = 64;
/// How many hex digits of its hash end a word that was too long.
const HASH_DIGITS: usize = 16;
/// Well within the 4,096 bytes of a line in NATS's protocol.
const MAX_WORDS_LENGTH: usize = 2048;

/// A type as it stands in a subject: up to 10 tokens of `A-Za-z0-9_-`, and 120 characters in all.
pub fn subject_type(kind: Option<&str>) -> String {
    let tokens = kind
        .unwrap_or("")
        .split(['.', '/', ':'])
        .filter(|token| !token.is_empty());

    let mut subject = String::new();
    for token in tokens.take(MAX_TOKENS) {
        subject.extend(token.chars().take(MAX_LENGTH).map(subject_char));
        subject.push('.');
    }
    subject.truncate(MAX_LENGTH);
    subject.truncate(subject.trim_end_matches('.').len());

    if subject.is_empty() {
        return UNKNOWN.into();
    }
    subject
}

/// A field as one token of `A-Za-z0-9_-`. Long values that start alike stay apart.
pub fn subject_word(value: &[u8]) -> String {
    if value.is_empty() {
        return UNKNOWN.into();
    }
    // No character has more than four bytes.
    let start = value.get(..4 * (MAX_WORD_LENGTH + 1)).unwrap_or(value);
    let mut word: String = String::from_utf8_lossy(start)
        .chars()
        .map(subject_char)
        .collect();
    if word.len() > MAX_WORD_LENGTH {
        word.truncate(MAX_WORD_LENGTH - HASH_DIGITS - 1);
        word.push('-');
        word.extend(hex::encode(Sha256::digest(value)).chars().take(HASH_DIGITS));
    }
    word
}

/// Whether `text` is tokens of `A-Za-z0-9_-` with dots between them.
pub fn are_subject_words(text: &str) -> bool {
    let is_word = |word: &str| !word.is_empty() && word.chars().all(|c| subject_char(c) == c);
    text.len() <= MAX_WORDS_LENGTH && text.split('.').all(is_word)
}

/// The word in the place of the source's name, in a subject or a pattern.
pub fn source_of<'a>(prefix: &str, subject: &'a str) -> Option<&'a str> {
    let mut words = subject.strip_prefix(prefix)?.split('.').skip(1);
    words.find(|word| *word != INVALID)
}

fn subject_char(c: char) -> char {
    if c.is_ascii_alphanumeric() || c == '-' {
        c
    } else {
        '_'
    }
}

/// Whether a type fits a pattern in which `*` stands for any text. The pattern may spell the type
/// as the provider does, or as it stands in a subject.
pub fn type_matches(pattern: &str, kind: Option<&str>) -> bool {
    kind.is_some_and(|kind| glob_matches(pattern, kind))
        || glob_matches(pattern, &subject_type(kind))
}

fn glob_matches(pattern: &str, text: &str) -> bool {
    let Some((prefix, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, suffix) = rest.rsplit_once('*').unwrap_or(("", rest));
    let Some(mut text) = text
        .strip_prefix(prefix)
        .and_then(|text| text.strip_suffix(suffix))
    else {
        return false;
    };
    // The earliest match of each part leaves the most room for the parts after it.
    for part in middle.split('*') {
        match text.split_once(part) {
            Some((_, after)) => text = after,
            None => return false,
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dots_slashes_and_colons_separate_tokens() {
        assert_eq!(subject_type(Some("orders/create")), "orders.create");
        assert_eq!(
            subject_type(Some("acme:issue_updated")),
            "acme.issue_updated"
        );
        assert_eq!(subject_type(Some("..a//b-c.")), "a.b-c");
    }

    #[test]
    fn a_sender_cannot_put_wildcards_or_spaces_in_a_subject() {
        assert_eq!(subject_type(Some("a.*.>")), "a._._");
        assert_eq!(subject_type(Some("Push Hook\r\né")), "Push_Hook___");
    }

    #[test]
    fn a_type_without_tokens_is_unknown() {
        for kind in [None, Some(""), Some("./:")] {
            assert_eq!(subject_type(kind), "unknown");
        }
    }

    #[test]
    fn a_long_type_is_cut_and_never_ends_in_a_dot() {
        assert_eq!(
            subject_type(Some("1.2.3.4.5.6.7.8.9.10.11")),
            "1.2.3.4.5.6.7.8.9.10"
        );
        assert_eq!(subject_type(Some(&"a".repeat(500))), "a".repeat(120));
        assert_eq!(
            subject_type(Some(&("a".repeat(119) + ".b"))),
            "a".repeat(119)
        );
    }

    #[test]
    fn a_star_stands_for_any_text() {
        for pattern in ["*", "invoice.*", "*.paid", "i*.*d", "invoice.paid*", "**"] {
            assert!(type_matches(pattern, Some("invoice.paid")), "{pattern}");
        }
        for pattern in ["", "invoice", "Invoice.*", "*paid*invoice*"] {
            assert!(!type_matches(pattern, Some("invoice.paid")), "{pattern}");
        }
    }

    #[test]
    fn the_two_ends_of_a_pattern_cannot_overlap() {
        assert!(!type_matches("ab*bc", Some("abc")));
        assert!(type_matches("ab*bc", Some("abbc")));
    }

    #[test]
    fn a_pattern_may_use_either_spelling_of_a_type() {
        assert!(type_matches("orders/*", Some("orders/create")));
        assert!(type_matches("orders.*", Some("orders/create")));
        assert!(type_matches("unknown", None));
    }

    #[test]
    fn the_source_is_the_first_word_after_the_prefix_that_is_not_invalid() {
        assert_eq!(source_of("a.b", "a.b.shop.push"), Some("shop"));
        assert_eq!(source_of("a.b", "a.b._invalid.shop.push"), Some("shop"));
        assert_eq!(source_of("a.b", "c.shop.push"), None);
    }
}
