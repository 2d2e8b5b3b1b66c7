//! The keys of an HTTP destination, in the config file or from the admin API.

use std::time::Duration;

use actix_web::http::header::HeaderName;

use super::values::is_name_char;
use super::{Count, Many, Node, PublicUrl, Rate, SecretRef, Table, keywords, section};

/// Longer than any subject, and short enough for a line of NATS's protocol.
const MAX_PATTERN_LENGTH: usize = 2304;

section! {
    pub struct DestinationSpec {
        /// Where events are posted.
        url: SecretRef,
        /// The subjects to forward, with the NATS wildcards * and >. Left out, all valid events.
        subjects: Option<Many<String>>,
        /// The signing secret. For Standard Webhooks it is whsec_ and base64. Optional with `body`.
        secret: Option<SecretRef>,
        /// With `provider`, a request looks as if the event's provider had just sent it.
        sign_as: SignAs = "standard-webhooks",
        /// The URL that the handler takes for its own, if a provider signs that. The default is `url`.
        public_url: Option<PublicUrl>,
        /// JSON to post in place of the event's payload. Each text in it is a template.
        body: Option<Node>,
        /// Fixed headers for every request.
        headers: Table<SecretRef, HeaderName>,
        /// What happens after a failure.
        retry: RetrySpec,
        /// How long one attempt may take.
        timeout: Duration = "15s",
        /// Requests in flight from each node.
        concurrency: Count = "8",
        /// A limit on the requests of all nodes together. Events over it wait.
        rate_limit: Option<Rate>,
    }
}

impl DestinationSpec {
    /// The subjects that are named. None stands for all.
    pub fn subjects(&self) -> &[String] {
        self.subjects.as_deref().unwrap_or_default()
    }
}

keywords! {
    pub enum SignAs {
        StandardWebhooks = "standard-webhooks",
        Provider = "provider",
    }
}

section! {
    pub struct RetrySpec {
        /// Attempts in all, the first included.
        attempts: Count = "10",
        /// The wait after the first failure. It doubles each time.
        first: Duration = "5s",
        /// The longest wait.
        max: Duration = "1h",
    }
}

/// For a pattern that is to select events. `prefix` is the start of every subject.
pub fn check_subject(pattern: &str, prefix: &str) -> Result<(), String> {
    if pattern.len() <= MAX_PATTERN_LENGTH && can_match_events(pattern, prefix) {
        return Ok(());
    }
    Err(format!(
        "`{}` can match no event; write it as `{prefix}.SOURCE.>`, with * or > as whole words",
        pattern.escape_debug()
    ))
}

/// Whether a NATS pattern is well formed and fits subjects of the form `PREFIX.SOURCE.TYPE`.
fn can_match_events(pattern: &str, prefix: &str) -> bool {
    let after_prefix = pattern
        .strip_prefix(prefix)
        .and_then(|rest| rest.strip_prefix('.'));
    let Some(rest) = after_prefix else {
        return pattern == ">";
    };
    if rest == ">" {
        return true;
    }
    let has_source_and_type = rest.contains('.');
    let is_token =
        |token: &str| token == "*" || (!token.is_empty() && token.chars().all(is_name_char));
    let mut tokens = rest.strip_suffix(".>").unwrap_or(rest).split('.');
    has_source_and_type && tokens.all(is_token)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_needs_the_prefix_a_source_and_a_type() {
        for pattern in [
            ">",
            "hooks.>",
            "hooks.acme.>",
            "hooks.*.push",
            "hooks.a.b.c",
        ] {
            assert!(can_match_events(pattern, "hooks"), "{pattern}");
        }
        for pattern in ["hooks", "hooks.acme", "hooks.*", "other.>", "hooksx.a.b"] {
            assert!(!can_match_events(pattern, "hooks"), "{pattern}");
        }
    }

    #[test]
    fn wildcards_are_whole_tokens() {
        for pattern in ["hooks.git*.>", "hooks.>.push", "hooks..>", "hooks.a.b>"] {
            assert!(!can_match_events(pattern, "hooks"), "{pattern}");
        }
    }
}
