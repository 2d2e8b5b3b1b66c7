//! `hookweir providers`.

use anyhow::Context;
use serde_json::json;

use super::Common;
use super::output::{self, Format};
use crate::config::{Reader, Settings};
use crate::provider::Catalog;

const COLUMNS: &[&str] = &["name", "scheme", "description"];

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
        let mut reader = Reader::default();
        let catalog = match Settings::load(&common.config, &mut Reader::default()) {
            Some(settings) => Catalog::load(&settings.providers_dir, &mut reader),
            // The built-in providers can be looked at before there is a config.
            None => Catalog::default(),
        };
        match self {
            Self::List => list(&catalog, reader, common.format()),
            Self::Show { name } => {
                reader.finish()?;
                show(&catalog, &name, common.format())
            }
        }
    }
}

/// Lists the providers that can be read, and then fails if any cannot.
fn list(catalog: &Catalog, mut reader: Reader, format: Format) -> anyhow::Result<()> {
    let mut summaries = Vec::new();
    for name in catalog.names() {
        if let Some(definition) = catalog.preview(name, &mut reader) {
            summaries.push(json!(definition.summary(name)));
        }
    }
    output::list(format, COLUMNS, &summaries, "")?;
    Ok(reader.finish()?)
}

fn show(catalog: &Catalog, name: &str, format: Format) -> anyhow::Result<()> {
    let text = catalog.text(name).with_context(|| catalog.unknown(name))?;
    match format {
        Format::Json => output::json(&json!({ "name": name, "yaml": text })),
        Format::Text => output::lines(text),
    }
}
