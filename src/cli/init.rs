//! `hookweir init`.

use std::fs::File;
use std::io::{ErrorKind, Write};

use anyhow::anyhow;

use super::{Common, output};

pub fn run(common: &Common) -> anyhow::Result<()> {
    let path = common.config.display();
    let mut file = File::create_new(&common.config).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("{path} exists and is left as it is; name another file with --config")
        }
        _ => anyhow!("cannot create {path}: {error}"),
    })?;
    file.write_all(include_bytes!("../../config.yaml"))?;
    output::line(&format!(
        "Wrote {path}. Try it with: hookweir serve --dev --config {path}"
    ))
}
