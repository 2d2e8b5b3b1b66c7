//! An HTTP destination, from the config file or the admin API.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use url::Url;

use super::{Count, Many, Name, Reader, Secret, SecretRef, Table, random_hex, section};

const MAX_CONCURRENCY: u32 = 256;

section! {
    pub struct DestinationSpec {
        /// Where events are posted.
        url: SecretRef,
        /// The subjects to forward, with the NATS wildcards * and >. Left out, all valid events.
        subjects: Option<Many<String>>,
        /// The Standard Webhooks signing secret: whsec_ and base64.
        secret: SecretRef,
        /// Fixed headers for every request.
        headers: Table<SecretRef, actix_web::http::header::HeaderName>,
        /// What happens after a failure.
        retry: RetrySpec,
        /// How long one attempt may take.
        timeout: Duration = "15s",
        /// Requests in flight from each node.
        concurrency: Count = "8",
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retry {
    pub attempts: u32,
    pub first: Duration,
    pub max: Duration,
}

impl DestinationSpec {
    pub fn resolve(&self, name: &Name, prefix: &str, reader: &mut Reader) -> Option<Destination> {
        let url = self.url.resolve(reader).and_then(|text| {
            let url = Url::parse(text.expose())
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"));
            url.or_else(|| {
                reader.problems.add(
                    &self.url.at,
                    "`url` must be a URL that starts with http:// or https://",
                )
            })
        });
        let key = self.secret.resolve_or(reader, &random_hex).and_then(|secret| {
            let text = secret.expose().trim().trim_start_matches("whsec_").trim_end_matches('=');
            STANDARD_NO_PAD.decode(text).ok().filter(|key| !key.is_empty()).or_else(|| {
                reader.problems.add(
                    &self.secret.at,
                    "`secret` must be whsec_ and base64; make one with `echo whsec_$(openssl rand -base64 32)`",
                )
            })
        });
        let mut headers = Vec::new();
        for (header, spec) in &self.headers.0 {
            let Some(value) = spec.resolve(reader) else {
                continue;
            };
            let header = header.as_str();
            if header.starts_with("webhook-")
                || matches!(header, "content-length" | "transfer-encoding")
            {
                reader.problems.note(
                    &spec.at,
                    format!("`{header}` is set for each request; remove it"),
                );
            } else if value.expose().contains(char::is_control) {
                reader.problems.note(
                    &spec.at,
                    format!("the value of `{header}` holds a line break or control character"),
                );
            }
            headers.push((header.into(), value));
        }
        let subjects = self.subjects.as_deref().unwrap_or(&[]);
        if self.subjects.is_some() && subjects.is_empty() {
            reader.problems.note(
                &self.at,
                "`subjects` is an empty list; name a subject or remove the key",
            );
        }
        for subject in subjects
            .iter()
            .filter(|subject| !is_pattern(subject, prefix))
        {
            let subject = subject.escape_debug();
            reader.problems.note(
                &self.at,
                format!("`{subject}` can match no event; write it as `{prefix}.SOURCE.>`, with * or > as whole words"),
            );
        }
        if self.concurrency.get() > MAX_CONCURRENCY {
            reader.problems.note(
                &self.at,
                format!("`concurrency` can be {MAX_CONCURRENCY} at most"),
            );
        }
        Some(Destination {
            name: name.0.clone(),
            url: url?,
            subjects: subjects.to_vec(),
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
}

fn is_pattern(subject: &str, prefix: &str) -> bool {
    let is_word = |token: &str| {
        !token.is_empty()
            && token
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
    };
    let Some(rest) = subject
        .strip_prefix(prefix)
        .and_then(|rest| rest.strip_prefix('.'))
    else {
        return subject == ">";
    };
    rest == ">"
        || (rest.contains('.')
            && rest
                .strip_suffix(".>")
                .unwrap_or(rest)
                .split('.')
                .all(|token| token == "*" || is_word(token)))
}
