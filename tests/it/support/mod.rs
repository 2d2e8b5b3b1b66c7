//! What the tests share: the daemon, a NATS server, HTTP, certificates and signed requests.

mod daemon;
mod destinations;
mod http;
mod internet;
mod nats;
mod operator;
mod pki;
mod responder;
mod sources;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use base64::Engine;
pub use base64::engine::general_purpose::{STANDARD as BASE64, URL_SAFE_NO_PAD as BASE64URL};
pub use daemon::*;
pub use destinations::*;
use hmac::{Hmac, KeyInit, Mac};
pub use http::*;
pub use internet::*;
pub use nats::*;
pub use operator::*;
pub use pki::*;
pub use responder::*;
pub use rustix::process::Signal;
pub use serde_json::{Value, json};
pub use sources::*;

pub const SECRET: &str = "s3cr3t-for-tests";
pub const GITHUB: &str = "sources: { github: { secret: s3cr3t-for-tests } }";

/// How long a test waits for anything.
const PATIENCE: Duration = Duration::from_secs(60);

/// The config [`GITHUB`], with more keys in its source.
pub fn github_source(keys: &str) -> String {
    format!("sources: {{ github: {{ secret: {SECRET}, {keys} }} }}")
}

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).into()
}

/// A port below the ephemeral range, so that no outgoing connection takes it while its server is
/// down. Test processes that run at the same time mostly get different blocks of ports.
pub fn free_port() -> u16 {
    const FIRST_PORT: u16 = 10_000;
    const BLOCKS: u32 = 40;
    const BLOCK_SIZE: u16 = 500;
    static NEXT: LazyLock<AtomicU16> = LazyLock::new(|| {
        let block = (std::process::id() % BLOCKS) as u16;
        AtomicU16::new(FIRST_PORT + block * BLOCK_SIZE)
    });
    loop {
        let port = NEXT.fetch_add(1, Ordering::Relaxed);
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// Calls `probe` until it gives something. The test fails if that takes too long.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut probe: impl FnMut() -> bool) {
    wait_for(what, || probe().then_some(()));
}

/// For tests about time itself: lets JetStream's one-second duplicate window run out.
pub fn outlast_duplicate_window() {
    std::thread::sleep(Duration::from_millis(1500));
}

pub fn signal(child: &Child, signal: Signal) {
    rustix::process::kill_process(rustix::process::Pid::from_child(child), signal).unwrap();
}

pub fn hmac(key: impl AsRef<[u8]>, message: impl AsRef<[u8]>) -> Vec<u8> {
    Hmac::<sha2::Sha256>::new_from_slice(key.as_ref())
        .unwrap()
        .chain_update(message)
        .finalize()
        .into_bytes()
        .to_vec()
}

pub fn hmac_hex(key: impl AsRef<[u8]>, message: impl AsRef<[u8]>) -> String {
    hex::encode(hmac(key, message))
}

pub fn jwt(header: Value, claims: Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let header = BASE64URL.encode(header.to_string());
    let claims = BASE64URL.encode(claims.to_string());
    let signed = format!("{header}.{claims}");
    let signature = BASE64URL.encode(sign(signed.as_bytes()));
    format!("{signed}.{signature}")
}

pub fn unix_now() -> i64 {
    jiff::Timestamp::now().as_second()
}

pub fn github_with(secret: &str, id: &str, kind: &str, body: impl AsRef<[u8]>) -> Http {
    Http::post("/webhooks/github", &body)
        .header("Content-Type", "application/json")
        .header("X-GitHub-Delivery", id)
        .header("X-GitHub-Event", kind)
        .header(
            "X-Hub-Signature-256",
            format!("sha256={}", hmac_hex(secret, body)),
        )
}

pub fn github_event(id: &str, kind: &str, body: impl AsRef<[u8]>) -> Http {
    github_with(SECRET, id, kind, body)
}

/// A signed `push` event whose body is `{"n":"ID"}`.
pub fn github(id: impl ToString) -> Http {
    let id = id.to_string();
    github_event(&id, "push", json!({ "n": id }).to_string())
}

/// The items of a JSON array.
#[track_caller]
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        other => panic!("not an array: {other}"),
    }
}

/// Sorts so that numbers come in their natural order.
fn sort_ids(ids: &mut [String]) {
    ids.sort_by_key(|id| (id.len(), id.clone()));
}

pub fn numbers(range: std::ops::Range<usize>) -> Vec<String> {
    range.map(|number| number.to_string()).collect()
}

/// Every file below `dir`, sorted. A running daemon may remove any of them at any time.
pub fn files(dir: &Path) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(dir) else {
        return Vec::new();
    };
    let mut all = Vec::new();
    for entry in entries.flatten() {
        let path = entry.path();
        if path.is_dir() {
            all.extend(files(&path));
        } else {
            all.push(path);
        }
    }
    all.sort();
    all
}

pub fn files_ending_in(extension: &str, dir: &Path) -> Vec<PathBuf> {
    let mut paths = files(dir);
    paths.retain(|path| path.extension().is_some_and(|own| own == extension));
    paths
}

pub fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "expected {part:?} in:\n{text}");
    }
}

/// Letters whose period is prime, so that a chunk in the wrong place shows.
pub fn letters(size: usize) -> Vec<u8> {
    (b'a'..).take(23).cycle().take(size).collect()
}

pub const MIB: usize = 1 << 20;

/// The config [`GITHUB`], with more keys in its `nats` section.
pub fn with_nats(keys: &str) -> String {
    format!("{GITHUB}\nnats: {{ @NATS, {keys} }}")
}
