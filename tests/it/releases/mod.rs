//! An upgrade breaks nothing: this build opens what each release stored, and offers all that it
//! offered. `fixtures/README.md` describes the files, and how to pin a new release.

mod stored;
mod surface;

use std::path::PathBuf;

use tempfile::TempDir;

pub use self::surface::tour;
use crate::support::*;

/// Folders in `fixtures/`.
const RELEASES: &[&str] = &["release-1"];

/// A Standard Webhooks secret for destinations.
const SIGNING_SECRET: &str = "whsec_bWFkZS11cC1mb3ItdGVzdHM=";

fn pinned_releases() -> impl Iterator<Item = PathBuf> {
    RELEASES
        .iter()
        .map(|name| root().join("fixtures").join(name))
}

/// A folder in which `binary` runs, with no NATS to reach.
fn folder_for(binary: &str, config: &str) -> Daemon {
    let mut daemon = Daemon::offline(config);
    daemon.binary = binary.into();
    daemon
}

/// Over NATS's default `max_payload`, and small once compressed.
fn large_body(word: &str) -> String {
    let lines: Vec<_> = (0..1200)
        .map(|number| format!("{word} {number} {}", "x".repeat(1000)))
        .collect();
    json!({ "lines": lines }).to_string()
}

const BINARY_BODY: &[u8] = b"\x00\xff\xfe\r\n\x80 not UTF-8";

pub fn post_json(target: &str, body: Value) -> Http {
    with_json("POST", target, &body)
}

/// The maker. It is also a test, so that it still works when the next release needs it.
#[test]
fn a_release_can_be_pinned() {
    let binary = std::env::var("PIN_BINARY").unwrap_or_else(|_| BINARY.into());
    let scratch = TempDir::new().unwrap();
    let folder = match std::env::var_os("PIN_INTO") {
        Some(folder) => root().join(folder),
        None => scratch.path().join("release"),
    };
    std::fs::create_dir(&folder).expect("a pinned release is never made again");

    stored::pin(&binary, &folder);
    surface::pin(&binary, &folder);

    stored::assert_index_answers_alone(&folder);
}
