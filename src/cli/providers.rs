use anyhow::anyhow;
use serde_json::{Value as Json, json};

use super::{Common, output};
use crate::config::{Reader, Settings};
use crate::provider::Catalog;

/// The catalog of providers, yours included
#[derive(clap::Subcommand)]
pub enum Providers {
    /// Name every provider
    List,
    /// Print one provider's YAML, ready to copy into your providers folder
    Show { name: String },
}

impl Providers {
    pub fn run(self, common: &Common) -> anyhow::Result<()> {
        // The built-in ones can be looked at before there is a config.
        let dir = Settings::load(&common.config, &mut Reader::default())
            .map(|settings| settings.providers_dir);
        let mut reader = Reader::default();
        let catalog = dir.map_or_else(Catalog::default, |dir| Catalog::load(&dir, &mut reader));
        match self {
            Self::List => {
                let summaries = catalog.names().into_iter().filter_map(|name| {
                    Some(json!(catalog.preview(name, &mut reader)?.summary(name)))
                });
                output::list(
                    common.json,
                    &["name", "scheme", "description"],
                    &summaries.collect::<Vec<Json>>(),
                    "",
                )?;
                Ok(reader.finish()?)
            }
            Self::Show { name } => {
                reader.finish()?;
                let text = catalog
                    .text(&name)
                    .ok_or_else(|| anyhow!(catalog.unknown(&name)))?;
                if common.json {
                    output::json(&json!({ "name": name, "yaml": text }))
                } else {
                    text.lines().try_for_each(output::line)
                }
            }
        }
    }
}
