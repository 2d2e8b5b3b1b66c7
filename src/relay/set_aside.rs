//! Saving an event that NATS can never take, so that it holds up no other.

use std::path::Path;

use anyhow::Context;

use crate::durable;
use crate::journal::Record;
use crate::nats::message;
use crate::telemetry::Metrics;

/// Writes the subject, the headers, an empty line and the body. A record that is saved already is
/// not counted again.
pub fn save(
    data_dir: &Path,
    subject_prefix: &str,
    record: &Record,
    why: &str,
    metrics: &Metrics,
) -> anyhow::Result<()> {
    let event = &record.event;
    let name = format!("{}-{}.msg", event.received, record.offset);
    let path = data_dir.join("rejected").join(name);
    if path.exists() {
        return Ok(());
    }

    let mut head = format!("{}\n", message::subject(subject_prefix, event));
    for (name, value) in message::header_lines(event).iter() {
        head.push_str(&format!("{name}: {value}\n"));
    }
    durable::write_file(&path, &[head.as_bytes(), b"\n", &event.body])
        .context("cannot set an event aside")?;
    metrics.set_aside.inc();
    tracing::error!(
        source = event.source,
        id = event.id,
        file = path.display().to_string(),
        why,
        "NATS can never take this event, so it is set aside"
    );
    Ok(())
}
