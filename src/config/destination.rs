//! An HTTP destination, from the config file or the admin API.

use std::ops::RangeInclusive;
use std::time::Duration;

use actix_web::http::header::HeaderName;
use base64::alphabet;
use url::Url;

use super::values::{is_name_char, parse_http_url};
use super::{
    Count, Many, Name, Reader, Secret, SecretRef, Table, decode_base64_key, random_hex, section,
};

const MAX_CONCURRENCY: u32 = 256;
/// Longer than any subject, and short enough for a line of NATS's protocol.
const MAX_PATTERN_LENGTH: usize = 2304;
const KEY_SIZES: RangeInclusive<usize> = 24..=64;
const MAKE_A_SECRET: &str = "make one with `echo whsec_$(openssl rand -base64 32)`";

section! {
    pub struct DestinationSpec {
        /// Where events are posted.
        url: SecretRef,
        /// The subjects to forward, with the NATS wildcards * and >. Left out, all valid events.
        subjects: Option<Many<String>>,
        /// The Standard Webhooks signing secret: whsec_ and base64.
        secret: SecretRef,
        /// Fixed headers for every request.
        headers: Table<SecretRef, HeaderName>,
        /// What happens after a failure.
        retry: RetrySpec,
        /// How long one attempt may take.
        timeout: Duration = "15s",
        /// Requests in flight from each node.
        concurrency: Count = "8",
    }
}

impl DestinationSpec {
    /// Looks up the secrets and checks the rest. `prefix` is the start of every subject.
    pub fn resolve(&self, name: &Name, prefix: &str, reader: &mut Reader) -> Option<Destination> {
        let url = self.resolve_url(reader);
        let key = self.resolve_key(reader);
        let headers = self.resolve_headers(reader);
        self.check_subjects(prefix, reader);
        if self.concurrency.get() > MAX_CONCURRENCY {
            reader.note(
                &self.at,
                format!("`concurrency` can be {MAX_CONCURRENCY} at most"),
            );
        }

        Some(Destination {
            name: name.0.clone(),
            url: url?,
            subjects: self.subjects().to_vec(),
            key: key?,
            headers,
            retry: Retry {
                attempts: self.retry.attempts.get(),
                first: self.retry.first,
                max: self.retry.max,
            },
            timeout: self.timeout,
            concurrency: self.concurrency.get() as usize,
        })
    }

    /// The subjects that are named. None stands for all.
    pub fn subjects(&self) -> &[String] {
        self.subjects.as_deref().unwrap_or_default()
    }

    fn resolve_url(&self, reader: &mut Reader) -> Option<Url> {
        let text = self.url.resolve(reader)?;
        let Some(url) = parse_http_url(text.expose()) else {
            let message = "`url` must be a URL that starts with http:// or https://";
            return reader.fail(&self.url.at, message);
        };
        Some(url)
    }

    fn resolve_key(&self, reader: &mut Reader) -> Option<Vec<u8>> {
        let secret = self.secret.resolve_credential(reader, random_hex)?;
        let encoded = secret.expose().trim().trim_start_matches("whsec_");
        let key = decode_base64_key(encoded, &alphabet::STANDARD);
        let Some(key) = key.filter(|key| !key.is_empty()) else {
            let message = format!("`secret` must be whsec_ and base64; {MAKE_A_SECRET}");
            return reader.fail(&self.secret.at, message);
        };
        if let Some(warning) = warning_about(&key) {
            reader.warn(&self.secret.at, warning);
        }
        Some(key)
    }

    fn resolve_headers(&self, reader: &mut Reader) -> Vec<(String, Secret)> {
        let mut headers = Vec::new();
        for (name, reference) in self.headers.iter() {
            let Some(value) = reference.resolve(reader) else {
                continue;
            };
            let name = name.as_str();
            if name.starts_with("webhook-")
                || matches!(name, "content-length" | "transfer-encoding")
            {
                let message = format!("`{name}` is set for each request; remove it");
                reader.note(&reference.at, message);
            } else if value.expose().contains(char::is_control) {
                let message =
                    format!("the value of `{name}` holds a line break or control character");
                reader.note(&reference.at, message);
            }
            headers.push((name.into(), value));
        }
        headers
    }

    fn check_subjects(&self, prefix: &str, reader: &mut Reader) {
        let Some(subjects) = &self.subjects else {
            return;
        };
        if subjects.is_empty() {
            let message = "`subjects` is an empty list; name a subject or remove the key";
            reader.note(&self.at, message);
        }
        for subject in subjects {
            reader.ok_or_note(&self.at, check_subject(subject, prefix));
        }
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

#[derive(Clone, PartialEq)]
pub struct Destination {
    pub name: String,
    pub url: Url,
    /// Empty for all.
    pub subjects: Vec<String>,
    pub key: Vec<u8>,
    pub headers: Vec<(String, Secret)>,
    pub retry: Retry,
    pub timeout: Duration,
    pub concurrency: usize,
}

fn warning_about(key: &[u8]) -> Option<String> {
    let warning = format!(
        "the secret is not of the 24 to 64 bytes that Standard Webhooks asks for; {MAKE_A_SECRET}"
    );
    (!KEY_SIZES.contains(&key.len())).then_some(warning)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retry {
    pub attempts: u32,
    pub first: Duration,
    pub max: Duration,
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
