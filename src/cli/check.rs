//! `hookweir check`.

use serde_json::{Value as Json, json};

use super::{Common, Explained, mode, output};
use crate::config::Reader;
use crate::source::{Setup, Source};

const COLUMNS: &[&str] = &["source", "provider", "methods", "path", "url"];

/// Validate the config and providers, without any network, and print the routes
///
/// Reports every mistake at once, and exits with 1 if there is any.
#[derive(clap::Args)]
pub struct Check {
    /// Check as `serve --dev` would load it: unset secrets are no mistake
    #[arg(long)]
    dev: bool,
}

impl Check {
    pub fn run(self, common: &Common) -> anyhow::Result<()> {
        let mut reader = Reader::default();
        let loaded = Setup::load(&common.config, mode(self.dev), &mut reader);
        let routes = match &loaded {
            Ok(setup) => setup.sources.iter().map(|source| route(source)).collect(),
            Err(_) => Vec::new(),
        };

        if common.json {
            output::json(&json!({
                "valid": loaded.is_ok(),
                "errors": reader.problems.lines(),
                "warnings": reader.warnings.lines(),
                "routes": routes,
            }))?;
            anyhow::ensure!(loaded.is_ok(), Explained);
            return Ok(());
        }
        for warning in reader.warnings.lines() {
            output::note(&format!("warning: {warning}"));
        }
        loaded?;
        output::table(COLUMNS, &routes)
    }
}

fn route(source: &Source) -> Json {
    json!({
        "source": source.name,
        "provider": source.provider_name,
        "methods": source.provider.methods(),
        "path": source.path,
        "url": source.url(),
    })
}
