//! One daemon for each `data_dir`.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use anyhow::Context;

use crate::durable;

/// A daemon that was just killed may hold the lock for a moment longer.
const TRIES: u32 = 20;
const WAIT: Duration = Duration::from_millis(50);

/// Creates `dir` if need be. The lock lasts as long as the file is open.
pub fn lock(dir: &Path) -> anyhow::Result<File> {
    durable::create_dir(dir)?;
    let file = File::create(dir.join("lock"))
        .with_context(|| format!("cannot write in {}", dir.display()))?;
    for _ in 0..TRIES {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => std::thread::sleep(WAIT),
            Err(error) => return Err(error).context("cannot lock data_dir"),
        }
    }
    anyhow::bail!(
        "another hookweir is already using {}; stop it, or give this one its own data_dir",
        dir.display()
    )
}
