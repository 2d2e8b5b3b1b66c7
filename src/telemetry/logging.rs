//! The log on standard error.

use std::io::{self, BufWriter};

use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Lines past this are dropped: a stalled log reader must not stall requests.
const MAX_WAITING_LINES: usize = 16_384;

/// Dropping the guard writes what is still waiting.
pub fn start_logging(format: LogFormat, level: tracing::Level) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(MAX_WAITING_LINES).finish(BufWriter::new(io::stderr()));
    // Libraries stay silent: at their debug levels they print credentials, and we report their failures ourselves.
    let ours = tracing_subscriber::registry().with(Targets::new().with_target("hookweir", level));
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
    match format {
        LogFormat::Text => ours.with(lines).init(),
        LogFormat::Json => ours.with(lines.json().flatten_event(true)).init(),
    }
    guard
}

/// Logs a lasting fault when its cause changes, rather than at every retry.
#[derive(Default)]
pub struct Complaint(Vec<String>);

impl Complaint {
    pub fn raise(&mut self, what: &str, cause: &str) {
        // Causes that take turns are each logged once.
        if self.0.len() < 16 && !self.0.iter().any(|known| known == cause) {
            tracing::warn!(cause, "{what}");
            self.0.push(cause.into());
        }
    }

    pub fn clear(&mut self, what: &str) {
        if !std::mem::take(&mut self.0).is_empty() {
            tracing::info!("{what}");
        }
    }
}
