//! Secrets that a handshake delivers. They go to a private file for the operator, never to the log.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::event::{encode_into, now, rfc3339};

/// Anybody can send a handshake, so one forged value must not replace the real one.
const LINES_KEPT: usize = 20;

pub struct Captures {
    dir: PathBuf,
    waiting: Arc<Semaphore>,
    writing: Arc<parking_lot::Mutex<()>>,
}

impl Captures {
    pub fn new(data_dir: &Path) -> Self {
        Self {
            dir: data_dir.join("handshakes"),
            waiting: Arc::new(Semaphore::new(8)),
            writing: Arc::default(),
        }
    }

    pub fn save(&self, source: &str, secret: &[u8]) {
        let Ok(turn) = self.waiting.clone().try_acquire_owned() else {
            return;
        };
        let mut line = format!("{} ", rfc3339(now()));
        encode_into(&mut line, secret.get(..512).unwrap_or(secret), |byte| {
            byte.is_ascii_graphic()
        });
        let (dir, path, writing) = (
            self.dir.clone(),
            self.dir.join(source),
            self.writing.clone(),
        );
        tokio::task::spawn_blocking(move || {
            let _held = (turn, writing.lock());
            let old = std::fs::read_to_string(&path).unwrap_or_default();
            let text: String = std::iter::once(line.as_str())
                .chain(old.lines())
                .take(LINES_KEPT)
                .flat_map(|line| [line, "\n"])
                .collect();
            match std::fs::create_dir_all(dir).and_then(|()| std::fs::write(&path, text)) {
                Ok(()) => {
                    tracing::info!(file = %path.display(), "a handshake delivered a secret; if you asked for it, copy it from this file")
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot save the secret that a handshake delivered")
                }
            }
        });
    }
}
