//! The folder of events that NATS can never take, until a limit is raised.
//!
//! A file holds the subject, the headers, an empty line and the body.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use bytes::Bytes;

use crate::dedupe::Arrival;
use crate::durable;
use crate::event::{Event, Headers};
use crate::nats::{Stored, message};
use crate::parked::{ParkError, Parked};
use crate::telemetry::Telemetry;

const EXTENSION: &str = ".msg";
/// More than the headers of any request come to.
const MAX_HEAD: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum RejectedError {
    #[error("data_dir/rejected has no file of this name")]
    NotFound,
    #[error("this file is not an event as hookweir saves it; restore it, or delete it")]
    Malformed,
    #[error(transparent)]
    Park(#[from] ParkError),
    #[error("cannot use data_dir/rejected: {0}")]
    Io(#[from] io::Error),
}

/// What a file holds, apart from the body.
pub struct Description {
    pub message: Stored,
    pub body_size: u64,
}

pub struct Rejected {
    dir: PathBuf,
    subject_prefix: String,
    parked: Arc<Parked>,
    telemetry: Arc<Telemetry>,
}

impl Rejected {
    pub(super) fn new(
        data_dir: &Path,
        subject_prefix: &str,
        parked: Arc<Parked>,
        telemetry: Arc<Telemetry>,
    ) -> Self {
        Self {
            dir: data_dir.join("rejected"),
            subject_prefix: subject_prefix.into(),
            parked,
            telemetry,
        }
    }

    /// An event that is saved already is not counted again.
    pub(super) fn save(&self, event: &Event, why: &str) -> anyhow::Result<()> {
        let path = self.dir.join(format!(
            "{}-{}{EXTENSION}",
            event.received,
            event.key().to_hex()
        ));
        if path.exists() {
            return Ok(());
        }
        let mut head = format!("{}\n", message::subject(&self.subject_prefix, event));
        for (name, value) in message::header_lines(event).iter() {
            head.push_str(&format!("{name}: {value}\n"));
        }
        durable::write_file(&path, &[head.as_bytes(), b"\n", &event.body])
            .context("cannot set an event aside")?;
        self.telemetry.metrics.set_aside.inc();
        tracing::error!(
            source = event.source,
            id = event.id,
            file = path.display().to_string(),
            why,
            "NATS can never take this event, so it is set aside; \
             raise the limit, and run `hookweir rejected retry --all`"
        );
        Ok(())
    }

    /// The files' names, oldest event first. Blocks.
    pub fn names(&self) -> io::Result<Vec<String>> {
        let entries = match fs::read_dir(&self.dir) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            result => result?,
        };
        let mut names = Vec::new();
        for entry in entries {
            names.extend(
                entry?
                    .file_name()
                    .into_string()
                    .ok()
                    .filter(|name| is_file_name(name)),
            );
        }
        names.sort();
        Ok(names)
    }

    /// Blocks.
    pub fn describe(&self, name: &str) -> Result<Description, RejectedError> {
        let file = self.open(name)?;
        let size = file.metadata()?.len();
        let mut start = Vec::new();
        file.take(MAX_HEAD).read_to_end(&mut start)?;
        let read = start.len() as u64;
        let mut message = parse(start.into()).ok_or(RejectedError::Malformed)?;
        let head_size = read - std::mem::take(&mut message.payload).len() as u64;
        Ok(Description {
            message,
            body_size: size.saturating_sub(head_size),
        })
    }

    /// Moves the event to the parked ones, from where the relay publishes it or sets it aside
    /// again. Blocks.
    pub fn retry(&self, name: &str) -> Result<(), RejectedError> {
        let mut bytes = Vec::new();
        self.open(name)?.read_to_end(&mut bytes)?;
        let event = parse(bytes.into())
            .and_then(event_in)
            .ok_or(RejectedError::Malformed)?;
        self.parked
            .store(std::slice::from_ref(&event), Instant::now())?;
        // The file goes before the relay gets the event, or the relay could take it for its own.
        let removed = fs::remove_file(self.dir.join(name));
        self.parked.schedule(&Arrival::of(&event));
        Ok(removed?)
    }

    fn open(&self, name: &str) -> Result<File, RejectedError> {
        if !is_file_name(name) {
            return Err(RejectedError::NotFound);
        }
        File::open(self.dir.join(name)).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => RejectedError::NotFound,
            _ => error.into(),
        })
    }
}

/// A name can come from a request, and must not lead out of the folder.
fn is_file_name(name: &str) -> bool {
    let stem = name.strip_suffix(EXTENSION);
    stem.is_some_and(|stem| {
        stem.bytes()
            .all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
    })
}

fn parse(bytes: Bytes) -> Option<Stored> {
    let end = memchr::memmem::find(&bytes, b"\n\n")?;
    let mut lines = std::str::from_utf8(bytes.get(..end)?).ok()?.split('\n');
    let subject = lines.next()?.into();
    let mut headers = Headers::default();
    for line in lines {
        let (name, value) = line.split_once(": ").filter(|_| !line.contains('\r'))?;
        headers.0.push_str(&format!("{name}:{value}\n"));
    }
    Some(Stored {
        subject,
        headers: message::map_of(&headers),
        payload: bytes.slice(end + 2..),
        ..Stored::default()
    })
}

fn event_in(message: Stored) -> Option<Event> {
    Some(Event {
        headers: message.brought_headers(),
        body: message.payload.clone(),
        ..message.identity()?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_kind_of_name_is_a_file() {
        assert!(is_file_name("1798000000000000-16.msg") && is_file_name("17-0aff.msg"));
        for name in ["../1.msg", "/1.msg", "1.part", "notes.txt"] {
            assert!(!is_file_name(name), "{name}");
        }
    }

    #[test]
    fn the_body_starts_after_the_first_empty_line() {
        let message = parse(Bytes::from_static(
            b"w.a.b\nce-id: 1\nempty: \n\n\n\xff\n\n",
        ))
        .unwrap();
        assert_eq!(message.header("ce-id"), Some("1"));
        assert_eq!(message.payload, &b"\n\xff\n\n"[..]);
        assert!(parse(Bytes::from_static(b"w.a.b\r\nce-id: 1\r\n\r\nbody")).is_none());
    }
}
