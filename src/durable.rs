//! Folders and files that survive a power cut.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::Context;

/// Creates a folder that only its owner can read.
pub fn create_dir(dir: &Path) -> anyhow::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(dir)
        .with_context(|| format!("cannot create {}", dir.display()))?;
    // A synced file is only as durable as the entries that lead to it. The outer folders may not
    // be ours to open.
    for parent in dir.canonicalize()?.ancestors() {
        if let Ok(parent) = File::open(parent) {
            let _ = parent.sync_all();
        }
    }
    Ok(())
}

/// Writes a file that is either whole and synced, or not there.
pub fn write_file(path: &Path, parts: &[&[u8]]) -> anyhow::Result<()> {
    let dir = path.parent().unwrap_or(path);
    create_dir(dir)?;
    let unfinished = path.with_extension("part");
    let mut file = File::create(&unfinished)?;
    for part in parts {
        file.write_all(part)?;
    }
    file.sync_all()?;
    fs::rename(unfinished, path)?;
    File::open(dir)?.sync_all()?;
    Ok(())
}
