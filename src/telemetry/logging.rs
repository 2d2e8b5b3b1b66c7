//! Sets up the log on standard error.

use std::io::{self, Write};
use std::sync::Arc;

use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::log_writer::LogWriter;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Dropping it writes the lines that are still buffered.
pub struct LogGuard(Arc<LogWriter>);

impl Drop for LogGuard {
    fn drop(&mut self) {
        let _ = self.0.as_ref().flush();
    }
}

pub fn start_logging(format: LogFormat, level: tracing::Level) -> io::Result<LogGuard> {
    let writer = LogWriter::start()?;
    // Libraries stay silent. At their debug levels they print credentials, and we report their
    // failures ourselves.
    let only_ours = Targets::new().with_target("hookweir", level);
    let registry = tracing_subscriber::registry().with(only_ours);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer.clone())
        .with_target(false);
    match format {
        LogFormat::Text => registry.with(lines).init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true)).init(),
    }
    Ok(LogGuard(writer))
}
