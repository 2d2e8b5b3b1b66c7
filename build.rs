//! Embeds every `providers/NAME.yaml`, so that a new provider needs no Rust.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=providers");
    let mut entries = Vec::new();
    for entry in fs::read_dir("providers")? {
        let path = entry?.path().canonicalize()?;
        if let (Some(name), true) = (
            path.file_stem(),
            path.extension().is_some_and(|ending| ending == "yaml"),
        ) {
            entries.push(format!("({name:?}, include_str!({path:?})),"));
        }
    }
    entries.sort();
    let out = env::var("OUT_DIR").map_err(io::Error::other)?;
    fs::write(
        Path::new(&out).join("providers.rs"),
        format!("&[{}]", entries.join("\n")),
    )
}
