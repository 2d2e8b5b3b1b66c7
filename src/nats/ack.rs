//! What JetStream's reply to a publish means.

use anyhow::ensure;
use async_nats::{Message, StatusCode};
use serde::Deserialize;

/// JetStream's codes for a message, or its headers, being too large.
const NEVER_TAKEN: [u64; 2] = [10054, 10097];

#[derive(Deserialize)]
struct Ack<'a> {
    #[serde(default)]
    stream: &'a str,
    #[serde(default)]
    seq: u64,
    #[serde(default)]
    duplicate: bool,
    error: Option<AckError>,
}

#[derive(Deserialize)]
struct AckError {
    #[serde(default)]
    err_code: u64,
    #[serde(default)]
    description: String,
}

pub enum Answer {
    Stored(u64),
    Duplicate(u64),
    Never(String),
    Later(String),
}

impl Answer {
    /// `None` for a reply that is no ack: a plain subscriber can answer too.
    pub fn read(reply: &Message, stream: &str) -> anyhow::Result<Option<Answer>> {
        ensure!(
            reply.status != Some(StatusCode::NO_RESPONDERS),
            "no stream takes the events' subjects"
        );
        Ok(serde_json::from_slice(&reply.payload)
            .ok()
            .and_then(|ack: Ack| match ack.error {
                _ if ack.stream != stream
                    && ack.error.as_ref().is_none_or(|error| error.err_code == 0) =>
                {
                    None
                }
                Some(error) if NEVER_TAKEN.contains(&error.err_code) => {
                    Some(Answer::Never(error.description))
                }
                Some(error) => Some(Answer::Later(format!(
                    "the stream refuses events: {} ({})",
                    error.description, error.err_code
                ))),
                // A 2.10 cluster says this of an event that it refused earlier and never stored.
                None if ack.seq == 0 => Some(Answer::Later(
                    "the stream acknowledges without storing".into(),
                )),
                None if ack.duplicate => Some(Answer::Duplicate(ack.seq)),
                None => Some(Answer::Stored(ack.seq)),
            }))
    }
}
