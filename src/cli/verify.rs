use std::path::PathBuf;

use anyhow::anyhow;
use serde_json::{Value as Json, json};

use super::diagnose::causes;
use super::send::read_input;
use super::{Common, Explained, captured, output};
use crate::admin::parse_time;
use crate::config::{Reader, Settings};
use crate::event::{Event, INVALID_REASON, Micros, SECOND, decode_attribute, now};
use crate::nats::message::subject;
use crate::outcome::Code;
use crate::provider::{Context, Failure, KeySets};
use crate::source::{Handled, Setup, Source};

/// Of a long message, people get the start and the end, where the usual faults are.
const SHOWN: usize = 600;

/// Check a captured request offline, and explain the result
///
/// The file holds a raw HTTP request: the request line, the headers, an empty line and the body. Exits with 1 if the
/// request would be refused.
#[derive(clap::Args)]
pub struct Verify {
    /// The source's name in the config
    source: String,
    /// The captured request; - reads standard input
    file: PathBuf,
    /// Check as if it were this time: Unix seconds, RFC 3339, or an age such as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    at: Option<Micros>,
}

fn parse_moment(text: &str) -> Result<Micros, String> {
    text.parse::<u32>().map_or_else(
        |_| parse_time(text),
        |seconds| Ok(i64::from(seconds) * SECOND),
    )
}

impl Verify {
    pub fn run(self, common: &Common) -> anyhow::Result<()> {
        let (settings, mut reader) = common.settings()?;
        let source = Setup::load_source(&settings, &self.source, &mut reader)?;
        if !source.key_urls.is_empty() {
            return Err(anyhow!(
                "this source's keys are fetched, and `verify` works offline; save the JWK set and name it as `secret: {{ file: … }}`"
            ));
        }
        let (seen, remarks) = captured::parse(&read_input(&self.file)?)?;
        let request = source.request(
            &seen.method,
            &seen.path,
            &seen.query,
            seen.headers.clone(),
            seen.body.clone(),
        );
        let context = Context {
            now: self.at.unwrap_or_else(now),
            key_sets: &KeySets::new(),
        };
        let mut lines: Vec<String> = remarks
            .iter()
            .map(|remark| format!("Note: {remark}."))
            .collect();
        let result = match source.handle(&request, &context) {
            Ok(Handled::Handshake { response, .. }) => {
                lines.push(format!(
                    "Valid: a handshake, answered with {} and not published.",
                    response.status
                ));
                json!({ "valid": true, "outcome": "handshake", "remarks": remarks })
            }
            Ok(Handled::Filtered { .. }) => {
                lines.push("Valid, and left out by the source's filters.".into());
                json!({ "valid": true, "outcome": "filtered", "events": [], "remarks": remarks })
            }
            Ok(Handled::Events { events, .. }) => {
                let subject = |event| subject(&settings.nats.subject_prefix, event);
                lines.push("Valid.".into());
                for event in &events {
                    lines.push(format!("  {}  {}", subject(event), event.id));
                    lines.extend(invalid_reason(event).map(|why| format!("    invalid: {why}")));
                }
                let events: Vec<Json> = events
                    .iter()
                    .map(|event| json!({ "subject": subject(event), "id": event.id, "type": event.kind, "invalid": invalid_reason(event) }))
                    .collect();
                json!({ "valid": true, "outcome": "accepted", "events": events, "remarks": remarks })
            }
            Err(Failure { refusal, signed }) => {
                let causes = match refusal.code {
                    Code::TimestampOutOfRange => vec!["the signature is right, so this is clock skew or an old request; --at sets the time of arrival".into()],
                    code if code.status() != 401 => Vec::new(),
                    _ => causes(&source, &others(&settings, &source.name, &mut reader), &request, &seen.path),
                };
                let signed = signed.map(|pieces| source.provider.masked(&request, &pieces));
                lines.push(format!(
                    "Refused with {} at the step {}: {}.",
                    refusal.code.status(),
                    refusal.code.name(),
                    refusal.detail
                ));
                lines.extend(
                    signed
                        .iter()
                        .map(|bytes| format!("Signed bytes ({}): {}", bytes.len(), excerpt(bytes))),
                );
                lines.extend(causes.iter().map(|cause| format!("Cause: {cause}.")));
                if causes.is_empty() && refusal.code == Code::SignatureMismatch {
                    lines.push("None of the usual causes fits. Most likely the secret is not the sender's, or the request was changed.".into());
                }
                let signed: Option<String> =
                    signed.map(|bytes| String::from_utf8_lossy(&bytes).into());
                json!({ "valid": false, "code": refusal.code.name(), "detail": refusal.detail, "signed": signed, "causes": causes, "remarks": remarks })
            }
        };
        if common.json {
            output::json(&result)?
        } else {
            lines.iter().try_for_each(|line| output::line(line))?
        }
        if result.get("valid") == Some(&Json::Bool(true)) {
            Ok(())
        } else {
            Err(Explained.into())
        }
    }
}

fn invalid_reason(event: &Event) -> Option<String> {
    event
        .headers
        .iter()
        .find(|(name, _)| *name == INVALID_REASON)
        .map(|(_, value)| decode_attribute(value))
}

/// The other sources, as far as their secrets are at hand.
fn others(settings: &Settings, own: &str, reader: &mut Reader) -> Vec<Source> {
    let names = settings
        .sources
        .entries()
        .iter()
        .map(|entry| entry.key.as_str())
        .filter(|name| *name != own);
    let load = |name: &str| {
        reader.problems = Default::default();
        Setup::load_source(settings, name, reader).ok()
    };
    names.filter_map(load).collect()
}

fn excerpt(bytes: &[u8]) -> String {
    let show = |bytes: &[u8]| {
        bytes
            .escape_ascii()
            .to_string()
            .replace("\\\"", "\"")
            .replace("\\'", "'")
    };
    match (bytes.first_chunk::<SHOWN>(), bytes.last_chunk::<SHOWN>()) {
        (Some(start), Some(end)) if bytes.len() > 2 * SHOWN => {
            format!("{} … {} (--json gives all)", show(start), show(end))
        }
        _ => show(bytes),
    }
}
