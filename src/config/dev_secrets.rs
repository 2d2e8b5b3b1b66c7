//! Random stand-ins for unset variables, in development.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// The stand-ins are kept in a file, so that `send` signs with what `serve --dev` verifies.
pub struct DevSecrets {
    path: PathBuf,
    values: BTreeMap<String, String>,
    invents: bool,
    changed: bool,
}

impl DevSecrets {
    /// Offers only the stand-ins that a daemon has saved.
    pub fn saved(data_dir: &Path) -> Self {
        let path = data_dir.join("dev-secrets.json");
        let values = fs::read(&path)
            .ok()
            .and_then(|text| serde_json::from_slice(&text).ok())
            .unwrap_or_default();
        Self {
            path,
            values,
            invents: false,
            changed: false,
        }
    }

    /// Offers the saved stand-ins, and invents those that are missing.
    pub fn inventing(data_dir: &Path) -> Self {
        Self {
            invents: true,
            ..Self::saved(data_dir)
        }
    }

    pub(super) fn get(
        &mut self,
        name: &str,
        invent: impl Fn() -> Option<String>,
    ) -> Option<String> {
        if self.invents && !self.values.contains_key(name) {
            self.values.insert(name.into(), invent()?);
            self.changed = true;
        }
        self.values.get(name).cloned()
    }

    pub fn save(&self) -> io::Result<()> {
        if !self.changed {
            return Ok(());
        }
        if let Some(dir) = self.path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
        }
        let mut file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&self.path)?;
        file.write_all(&serde_json::to_vec_pretty(&self.values)?)
    }
}

/// 64 hex digits, which are also valid base64.
pub fn random_hex() -> Option<String> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).ok()?;
    Some(hex::encode(bytes))
}
