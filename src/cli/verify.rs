//! `hookweir verify`.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::ensure;
use serde_json::{Value as Json, json};

use super::{Common, Explained, captured, input, output};
use crate::admin::parse_time;
use crate::api_sources;
use crate::config::{Problems, Reader, Settings};
use crate::event::{Micros, SECOND, now};
use crate::explain::{Explanation, Subject};
use crate::ingress::{Caller, Outbound};
use crate::provider::{Context, Failure, Request, Unpacker};
use crate::source::{Handled, Setup, Source};

/// Check a captured request offline, and explain the result
///
/// The file holds a raw HTTP request: the request line, the headers, an empty line and the body.
/// Exits with 1 if the request would be refused.
#[derive(clap::Args)]
pub struct Verify {
    /// The source's name
    source: String,
    /// The captured request; - reads standard input
    file: PathBuf,
    /// Check as if it were this time: Unix seconds, RFC 3339, or an age such as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    at: Option<Micros>,
    /// Download the keys that the request needs, as the daemon would. No subscription is confirmed
    #[arg(long)]
    fetch: bool,
}

fn parse_moment(text: &str) -> Result<Micros, String> {
    match text.parse::<u32>() {
        Ok(seconds) => Ok(i64::from(seconds) * SECOND),
        Err(_) => parse_time(text),
    }
}

impl Verify {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let (settings, mut reader) = common.settings()?;
        let source = api_sources::load_offline(&settings, &self.source, &mut reader)?;
        let captured = captured::parse(&input::read(&self.file)?)?;
        let request = source.request(captured.request.clone());
        let result = self.handle(&source, &request).await?;
        let subject = Subject {
            source: &source,
            request: &request,
            seen_path: &captured.request.path,
            subject_prefix: &settings.nats.subject_prefix,
            time_advice: "--at sets the time of arrival",
            deadline: None,
        };
        let others = || other_sources(&settings, &source.name, &mut reader);
        let explanation = subject.explain(&result, others);
        if common.json {
            output::json(&json_of(&explanation, &captured.remarks))?;
        } else {
            for remark in &captured.remarks {
                output::line(&format!("Note: {remark}."))?;
            }
            for line in explanation.lines() {
                output::line(&line)?;
            }
        }
        ensure!(result.is_ok(), Explained);
        Ok(())
    }

    async fn handle(
        &self,
        source: &Source,
        request: &Request,
    ) -> anyhow::Result<Result<Handled, Failure>> {
        let outbound = Outbound::default();
        let run = async || {
            outbound.with_known_keys(source, |keys| {
                let context = Context {
                    now: self.at.unwrap_or_else(now),
                    keys,
                    unpacker: &Unpacker::alone(source.max_body),
                };
                source.handle(request, &context)
            })
        };
        if self.fetch {
            let caller = Caller {
                source,
                client: Ipv4Addr::LOCALHOST.into(),
            };
            return Ok(outbound.fetching_keys(caller, run).await);
        }
        let result = run().await;
        ensure!(
            !matches!(&result, Err(failure) if !failure.wanted.is_empty()),
            "this source's keys are fetched, and `verify` works offline; add --fetch, \
             or save the JWK set or certificate and name it as `secret: {{ file: … }}`"
        );
        Ok(result)
    }
}

fn json_of(explanation: &Explanation, remarks: &[String]) -> Json {
    let outcome = explanation.outcome().label();
    match explanation {
        Explanation::Handshake { .. } => {
            json!({ "valid": true, "outcome": outcome, "remarks": remarks })
        }
        Explanation::Filtered => {
            json!({ "valid": true, "outcome": outcome, "events": [], "remarks": remarks })
        }
        Explanation::Accepted(events) => {
            json!({ "valid": true, "outcome": outcome, "events": events, "remarks": remarks })
        }
        Explanation::Refused {
            refusal,
            signed,
            causes,
        } => json!({
            "valid": false,
            "code": refusal.code.name(),
            "detail": refusal.detail,
            "signed": signed.as_deref().map(String::from_utf8_lossy),
            "causes": causes,
            "remarks": remarks,
        }),
    }
}

/// The other sources, as far as their secrets are at hand.
fn other_sources(settings: &Settings, own: &str, reader: &mut Reader) -> Vec<Arc<Source>> {
    let mut sources = Vec::new();
    for name in settings.source_names().filter(|name| *name != own) {
        // One source's missing secret must not make the next one fail.
        reader.problems = Problems::default();
        if let Ok(source) = Setup::load_source(settings, name, reader) {
            sources.push(Arc::new(source));
        }
    }
    sources
}
