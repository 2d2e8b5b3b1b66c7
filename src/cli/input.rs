//! Reads a file that is named on the command line.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, ensure};

const MAX_SIZE: u64 = 1 << 30;

/// A file's bytes, or those of standard input for `-`.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let result = if path.as_os_str() == "-" {
        read_limited(io::stdin())
    } else {
        File::open(path).and_then(read_limited)
    };
    let path = path.display();
    let bytes = result.with_context(|| format!("cannot read {path}"))?;
    ensure!(
        (bytes.len() as u64) < MAX_SIZE,
        "{path} is larger than any body that hookweir takes"
    );
    Ok(bytes)
}

fn read_limited(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(MAX_SIZE).read_to_end(&mut bytes)?;
    Ok(bytes)
}
