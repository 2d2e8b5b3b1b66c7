//! The log on standard error.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Lines past this are dropped: a stalled log reader must not stall requests.
const MAX_WAITING: usize = 4 << 20;
/// Lines go out in bunches, since a write and a wake-up for each would cost more than the rest of logging.
const FLUSH_EVERY: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Lines {
    /// The text, and how many lines found no room.
    waiting: Mutex<(Vec<u8>, u64)>,
    /// Held while writing, which keeps the bunches in order.
    writing: Mutex<()>,
}

impl Write for &Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let (text, dropped) = &mut *self.waiting.lock();
        if text.len() < MAX_WAITING {
            text.extend_from_slice(line)
        } else {
            *dropped += 1
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let _turn = self
            .writing
            .try_lock_for(Duration::from_secs(1))
            .ok_or(io::ErrorKind::TimedOut)?;
        let (text, dropped) = std::mem::take(&mut *self.waiting.lock());
        if dropped > 0 {
            tracing::warn!(
                dropped,
                "log lines were dropped, because standard error was not read fast enough"
            );
        }
        io::stderr().write_all(&text)
    }
}

/// Dropping it writes what is still waiting.
pub struct LogGuard(Arc<Lines>);

impl Drop for LogGuard {
    fn drop(&mut self) {
        let _ = (&*self.0).flush();
    }
}

pub fn start_logging(format: LogFormat, level: tracing::Level) -> io::Result<LogGuard> {
    let writer: Arc<Lines> = Arc::default();
    let (guard, lines) = (LogGuard(writer.clone()), writer.clone());
    std::thread::Builder::new()
        .name("log".into())
        .spawn(move || {
            loop {
                std::thread::sleep(FLUSH_EVERY);
                let _ = (&*lines).flush();
            }
        })?;
    // Libraries stay silent: at their debug levels they print credentials, and we report their failures ourselves.
    let ours = tracing_subscriber::registry().with(Targets::new().with_target("hookweir", level));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_target(false);
    match format {
        LogFormat::Text => ours.with(lines).init(),
        LogFormat::Json => ours.with(lines.json().flatten_event(true)).init(),
    }
    Ok(guard)
}

/// Logs a lasting fault when its cause changes, rather than at every retry.
#[derive(Default)]
pub struct FaultLog(Vec<String>);

impl FaultLog {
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
