use serde_json::{Value as Json, json};

use super::{Common, Explained, output};
use crate::config::Reader;
use crate::source::{Mode, Setup};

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
        let loaded = Setup::load(
            &common.config,
            if self.dev {
                Mode::Dev
            } else {
                Mode::Production
            },
            &mut reader,
        );
        let routes = loaded.iter().flat_map(|setup| &setup.sources).map(|source| {
            json!({ "source": source.name, "provider": source.provider_name, "methods": source.provider.methods(), "path": source.path, "url": source.url() })
        });
        let routes: Vec<Json> = routes.collect();
        if common.json {
            output::json(
                &json!({ "valid": loaded.is_ok(), "errors": reader.problems.lines(), "warnings": reader.warnings.lines(), "routes": routes }),
            )?;
            return loaded.map(drop).map_err(|_| Explained.into());
        }
        reader
            .warnings
            .lines()
            .iter()
            .for_each(|warning| output::note(&format!("warning: {warning}")));
        loaded?;
        output::table(&["source", "provider", "methods", "path", "url"], &routes)
    }
}
