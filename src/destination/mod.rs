//! An HTTP destination, with its secrets looked up and its settings checked.

mod body;
mod signing;

use std::time::Duration;

use url::Url;

pub use body::{BodyTemplate, TooLarge};
pub use signing::Signing;

use crate::config::{DestinationSpec, Name, Reader, Secret, check_subject, parse_http_url};

const MAX_CONCURRENCY: u32 = 256;
/// Each node remembers when that many requests were made.
const MAX_LIMITED_REQUESTS: u32 = 100_000;

#[derive(Clone)]
pub struct Destination {
    pub name: String,
    pub url: Url,
    /// Empty for all.
    pub subjects: Vec<String>,
    pub signing: Signing,
    /// `None` for the event's own payload.
    pub body: Option<BodyTemplate>,
    pub headers: Vec<(String, Secret)>,
    pub retry: Retry,
    pub timeout: Duration,
    pub concurrency: usize,
    pub rate_limit: Option<RateLimit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retry {
    pub attempts: u32,
    pub first: Duration,
    pub max: Duration,
}

/// No stretch of time of the length `per` has more than `requests`, but for those of a node
/// that has just started.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateLimit {
    pub requests: u32,
    pub per: Duration,
}

impl Destination {
    /// `prefix` is the start of every subject.
    pub fn resolve(
        spec: &DestinationSpec,
        name: &Name,
        prefix: &str,
        reader: &mut Reader,
    ) -> Option<Self> {
        let url = resolve_url(spec, reader);
        let signing = Signing::resolve(spec, reader);
        let body = spec
            .body
            .as_ref()
            .map(|node| BodyTemplate::read(node, reader));
        let headers = resolve_headers(spec, reader);
        check_subjects(spec, prefix, reader);
        check_limits(spec, reader);

        Some(Self {
            name: name.0.clone(),
            url: url?,
            subjects: spec.subjects().to_vec(),
            signing: signing?,
            body: match body {
                Some(template) => Some(template?),
                None => None,
            },
            headers,
            retry: Retry {
                attempts: spec.retry.attempts.get(),
                first: spec.retry.first,
                max: spec.retry.max,
            },
            timeout: spec.timeout,
            concurrency: spec.concurrency.get() as usize,
            rate_limit: spec.rate_limit.as_ref().map(|rate| RateLimit {
                requests: rate.requests.get(),
                per: rate.per,
            }),
        })
    }
}

fn resolve_url(spec: &DestinationSpec, reader: &mut Reader) -> Option<Url> {
    let text = spec.url.resolve(reader)?;
    let Some(url) = parse_http_url(text.expose()) else {
        let message = "`url` must be a URL that starts with http:// or https://";
        return reader.fail(&spec.url.at, message);
    };
    Some(url)
}

fn resolve_headers(spec: &DestinationSpec, reader: &mut Reader) -> Vec<(String, Secret)> {
    let mut headers = Vec::new();
    for (name, reference) in spec.headers.iter() {
        let Some(value) = reference.resolve(reader) else {
            continue;
        };
        let name = name.as_str();
        if name.starts_with("webhook-") || matches!(name, "content-length" | "transfer-encoding") {
            let message = format!("`{name}` is set for each request; remove it");
            reader.note(&reference.at, message);
        } else if value.expose().contains(char::is_control) {
            let message = format!("the value of `{name}` holds a line break or control character");
            reader.note(&reference.at, message);
        }
        headers.push((name.into(), value));
    }
    headers
}

fn check_subjects(spec: &DestinationSpec, prefix: &str, reader: &mut Reader) {
    let Some(subjects) = &spec.subjects else {
        return;
    };
    if subjects.is_empty() {
        let message = "`subjects` is an empty list; name a subject or remove the key";
        reader.note(&spec.at, message);
    }
    for subject in subjects {
        reader.ok_or_note(&spec.at, check_subject(subject, prefix));
    }
}

fn check_limits(spec: &DestinationSpec, reader: &mut Reader) {
    if spec.concurrency.get() > MAX_CONCURRENCY {
        let message = format!("`concurrency` can be {MAX_CONCURRENCY} at most");
        reader.note(&spec.at, message);
    }
    if let Some(rate) = &spec.rate_limit
        && rate.requests.get() > MAX_LIMITED_REQUESTS
    {
        let message =
            format!("`requests` can be {MAX_LIMITED_REQUESTS} at most; choose a shorter `per`");
        reader.note(&rate.at, message);
    }
}
