//! A missing permission. NATS does not answer the request: it sends an error on the side, which
//! names the subject.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Publish,
    Subscribe,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Denial {
    pub operation: Operation,
    pub subject: String,
}

impl Denial {
    /// `None` for any other error of the server.
    pub fn parse(error: &str) -> Option<Self> {
        let rest = error.strip_prefix("Permissions Violation for ")?;
        let operation = if rest.starts_with("Subscription") {
            Operation::Subscribe
        } else {
            Operation::Publish
        };
        let subject = rest.split('"').nth(1)?.into();
        Some(Self { operation, subject })
    }

    /// Whether it answers a publish to `subject`.
    pub fn is_for(&self, subject: &str) -> bool {
        self.operation == Operation::Publish
            && without_domain(&self.subject) == without_domain(subject)
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.operation {
            Operation::Publish => write!(
                out,
                "Permissions Violation: this NATS user may not publish to {}; allow that subject",
                pattern(&self.subject)
            ),
            Operation::Subscribe => write!(
                out,
                "Permissions Violation: this NATS user may not subscribe to {}; \
                 allow that subject, or set nats.inbox_prefix to one that is allowed",
                pattern(&self.subject)
            ),
        }
    }
}

impl std::error::Error for Denial {}

/// A server of the domain drops it from the subject before it looks at permissions.
fn without_domain(subject: &str) -> &str {
    let after_api = subject.strip_prefix("$JS.").and_then(|rest| {
        rest.strip_prefix("API.")
            .or_else(|| rest.split_once('.')?.1.strip_prefix("API."))
    });
    after_api.unwrap_or(subject)
}

/// The subject as it would stand in a permission: the words that differ from one request to the
/// next become a wildcard.
pub fn pattern(subject: &str) -> String {
    let request = without_domain(subject);
    let (domain, words) = match subject.strip_suffix(request) {
        Some(domain) => (domain, request.split('.').collect::<Vec<_>>()),
        None => return subject.into(),
    };
    let kept = match words[..] {
        ["$JS", "ACK", ..] | ["$KV" | "$O", ..] => 2,
        ["CONSUMER", "MSG", "NEXT", ..] => 4,
        ["CONSUMER", ..] => 3,
        _ => words
            .iter()
            .position(|word| is_inbox_id(word))
            .unwrap_or(words.len()),
    };
    match words.get(..kept) {
        Some(start) if kept < words.len() => format!("{domain}{}.>", start.join(".")),
        _ => subject.into(),
    }
}

/// The client library makes each inbox unique with 22 random letters and digits.
fn is_inbox_id(word: &str) -> bool {
    word.len() == 22
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && word.bytes().any(|byte| byte.is_ascii_uppercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_denial_gives_its_operation_and_subject() {
        let denial = Denial::parse(r#"Permissions Violation for Publish to "a.b""#).unwrap();
        assert!(denial.is_for("a.b") && !denial.is_for("a.c"));
        let denial = Denial::parse(r#"Permissions Violation for Subscription to "a.b""#).unwrap();
        assert_eq!(denial.operation, Operation::Subscribe);
        assert!(!denial.is_for("a.b"));
        assert_eq!(Denial::parse("Stale Connection"), None);
    }

    #[test]
    fn a_denial_is_matched_with_or_without_the_domain() {
        let denial = |subject: &str| Denial {
            operation: Operation::Publish,
            subject: subject.into(),
        };
        assert!(denial("$JS.API.INFO").is_for("$JS.hub.API.INFO"));
        assert!(denial("$KV.B.key").is_for("$JS.hub.API.$KV.B.key"));
    }

    #[test]
    fn a_pattern_leaves_out_what_changes() {
        for (subject, expected) in [
            ("webhooks.shop.paid", "webhooks.shop.paid"),
            ("$JS.API.STREAM.INFO.S", "$JS.API.STREAM.INFO.S"),
            (
                "$JS.API.CONSUMER.CREATE.S.c.w.>",
                "$JS.API.CONSUMER.CREATE.S.>",
            ),
            (
                "$JS.hub.API.CONSUMER.MSG.NEXT.S.c",
                "$JS.hub.API.CONSUMER.MSG.NEXT.S.>",
            ),
            ("$JS.ACK.S.c.1.2.3.4.5", "$JS.ACK.>"),
            ("$O.B.C.name", "$O.B.>"),
            ("_INBOX.Lk3xQ9m2Zr8Tn4Vb6Yc1Ws.*", "_INBOX.>"),
        ] {
            assert_eq!(pattern(subject), expected);
        }
    }
}
