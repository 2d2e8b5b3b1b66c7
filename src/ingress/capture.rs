//! Secrets that a handshake delivers. They go to a private file for the operator, never to the log.
//!
//! Anybody can send a handshake. So a file keeps several values, lest one forged value replace the
//! real one, and both the file's size and the number of waiting writes are bounded.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::event::{encode_into, now, rfc3339};

const LINES_KEPT: usize = 20;
const MAX_SECRET: usize = 512;
const MAX_WAITING: usize = 8;

pub struct Captures {
    dir: PathBuf,
    waiting: Arc<Semaphore>,
    /// Held while a file is read and written again.
    writing: Arc<Mutex<()>>,
}

impl Captures {
    pub fn new(data_dir: &Path) -> Self {
        Self {
            dir: data_dir.join("handshakes"),
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            writing: Arc::default(),
        }
    }

    /// Writes in the background. If too many writes are waiting, the secret is dropped.
    pub fn save(&self, source: &str, secret: &[u8]) {
        let Ok(permit) = self.waiting.clone().try_acquire_owned() else {
            return;
        };
        let mut line = format!("{} ", rfc3339(now()));
        let secret = secret.get(..MAX_SECRET).unwrap_or(secret);
        encode_into(&mut line, secret, |byte| byte.is_ascii_graphic());

        let path = self.dir.join(source);
        let writing = self.writing.clone();
        tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let _writing = writing.lock();
            match prepend(&path, &line) {
                Ok(()) => tracing::info!(
                    file = %path.display(),
                    "a handshake delivered a secret; if you asked for it, copy it from this file"
                ),
                Err(error) => {
                    tracing::warn!(%error, "cannot save the secret that a handshake delivered");
                }
            }
        });
    }
}

/// Makes `line` the file's first line, and drops the oldest if there are too many.
fn prepend(path: &Path, line: &str) -> io::Result<()> {
    let old = fs::read_to_string(path).unwrap_or_default();
    let mut text = format!("{line}\n");
    for kept in old.lines().take(LINES_KEPT - 1) {
        text.push_str(kept);
        text.push('\n');
    }
    if let Some(dir) = path.parent() {
        fs::create_dir_all(dir)?;
    }
    fs::write(path, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_keeps_the_last_twenty_lines_newest_first() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("handshakes/shop");
        for number in 1..=25 {
            prepend(&path, &number.to_string()).unwrap();
        }
        let expected: String = (6..=25).rev().map(|number| format!("{number}\n")).collect();
        assert_eq!(fs::read_to_string(path).unwrap(), expected);
    }
}
