//! Embeds every `providers/NAME.yaml`, so that a new provider needs no Rust.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=providers");

    let mut entries = Vec::new();
    for entry in fs::read_dir("providers")? {
        let path = entry?.path().canonicalize()?;
        let is_yaml = path.extension().is_some_and(|ending| ending == "yaml");
        if is_yaml && let Some(name) = path.file_stem() {
            entries.push(format!("({name:?}, include_str!({path:?})),"));
        }
    }
    // A folder is listed in no fixed order, and builds should be reproducible.
    entries.sort();

    let out_dir = env::var("OUT_DIR").map_err(io::Error::other)?;
    let table = format!("&[{}]", entries.join("\n"));
    fs::write(Path::new(&out_dir).join("providers.rs"), table)
}
