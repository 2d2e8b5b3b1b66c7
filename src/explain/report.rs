//! An explanation, and its text.

use serde::Serialize;

use crate::event::{Event, INVALID_REASON, decode_attribute};
use crate::nats::message::subject;
use crate::outcome::{Code, Outcome, Refusal};
use crate::source::Handled;

/// Of long signed bytes, this many are shown from each end, where the usual faults are.
const EXCERPT_BYTES: usize = 600;
const NO_KNOWN_CAUSE: &str = "None of the usual causes fits. \
    Most likely the secret is not the sender's, or the request was changed.";

pub enum Explanation {
    Handshake {
        status: u16,
    },
    Filtered,
    Accepted(Vec<Published>),
    Refused {
        refusal: Refusal,
        /// The bytes that the signature should have covered.
        signed: Option<Vec<u8>>,
        causes: Vec<String>,
    },
}

/// An event as it would be published.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Published {
    pub subject: String,
    pub id: String,
    #[serde(rename = "type")]
    #[schema(required)]
    pub kind: Option<String>,
    /// Why it would go to the `_invalid` subjects.
    #[schema(required)]
    pub invalid: Option<String>,
}

impl Published {
    fn new(event: &Event, subject_prefix: &str) -> Self {
        Self {
            subject: subject(subject_prefix, event),
            id: event.id.clone(),
            kind: event.kind.clone(),
            invalid: event.headers.get(INVALID_REASON).map(decode_attribute),
        }
    }
}

impl Explanation {
    pub(super) fn valid(handled: &Handled, subject_prefix: &str) -> Self {
        match handled {
            Handled::Handshake { response, .. } => Self::Handshake {
                status: response.status,
            },
            Handled::Filtered { .. } => Self::Filtered,
            Handled::Events { events, .. } => {
                let published = |event| Published::new(event, subject_prefix);
                Self::Accepted(events.iter().map(published).collect())
            }
        }
    }

    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Handshake { .. } => Outcome::Handshake,
            Self::Filtered => Outcome::Filtered,
            Self::Accepted(_) => Outcome::Accepted,
            Self::Refused { refusal, .. } => Outcome::Refused(refusal.code),
        }
    }

    pub fn signed(&self) -> Option<&[u8]> {
        match self {
            Self::Refused { signed, .. } => signed.as_deref(),
            _ => None,
        }
    }

    /// They hold text from the request, which whoever shows them must escape.
    pub fn lines(&self) -> Vec<String> {
        match self {
            Self::Handshake { status } => vec![format!(
                "Valid: a handshake, answered with {status} and not published."
            )],
            Self::Filtered => vec!["Valid, and left out by the source's filters.".into()],
            Self::Accepted(events) => accepted_lines(events),
            Self::Refused {
                refusal,
                signed,
                causes,
            } => refused_lines(refusal, signed.as_deref(), causes),
        }
    }
}

fn accepted_lines(events: &[Published]) -> Vec<String> {
    let mut lines = vec!["Valid.".into()];
    for event in events {
        lines.push(format!("  {}  {}", event.subject, event.id));
        if let Some(why) = &event.invalid {
            lines.push(format!("    invalid: {why}"));
        }
    }
    lines
}

fn refused_lines(refusal: &Refusal, signed: Option<&[u8]>, causes: &[String]) -> Vec<String> {
    let status = refusal.code.status();
    let step = refusal.code.name();
    let detail = &refusal.detail;
    let mut lines = vec![format!(
        "Refused with {status} at the step {step}: {detail}."
    )];
    if let Some(bytes) = signed {
        lines.push(format!(
            "Signed bytes ({}): {}",
            bytes.len(),
            excerpt(bytes)
        ));
    }
    for cause in causes {
        lines.push(format!("Cause: {cause}."));
    }
    if causes.is_empty() && refusal.code == Code::SignatureMismatch {
        lines.push(NO_KNOWN_CAUSE.into());
    }
    lines
}

/// Long bytes lose their middle.
pub fn excerpt(bytes: &[u8]) -> String {
    if bytes.len() > 2 * EXCERPT_BYTES
        && let Some(start) = bytes.first_chunk::<EXCERPT_BYTES>()
        && let Some(end) = bytes.last_chunk::<EXCERPT_BYTES>()
    {
        return format!("{} … {} (--json gives all)", escape(start), escape(end));
    }
    escape(bytes)
}

/// Shows every byte that is not plain ASCII as an escape, but leaves quotes readable.
fn escape(bytes: &[u8]) -> String {
    let escaped = bytes.escape_ascii().to_string();
    escaped.replace("\\\"", "\"").replace("\\'", "'")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_shows_invisible_bytes_and_leaves_quotes_alone() {
        assert_eq!(excerpt(b"{\"a\":'\xFF'}\r\n"), r#"{"a":'\xff'}\r\n"#);
    }

    #[test]
    fn an_excerpt_leaves_out_only_the_middle_of_long_bytes() {
        let start = "a".repeat(EXCERPT_BYTES);
        let end = "z".repeat(EXCERPT_BYTES);
        let whole = format!("{start}{end}");
        assert_eq!(excerpt(whole.as_bytes()), whole);
        assert_eq!(
            excerpt(format!("{start}-{end}").as_bytes()),
            format!("{start} … {end} (--json gives all)")
        );
    }
}
