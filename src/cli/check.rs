//! `hookweir check`.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::{Common, Explained, mode, output};
use crate::config::Reader;
use crate::daemon;
use crate::nats::survey::{self, Finding, Severity};
use crate::nats::{Connector, Link, on_own_runtime};
use crate::source::{Setup, Source};

const COLUMNS: &[&str] = &["source", "provider", "methods", "path", "url"];

/// Validate the config and providers, and print the routes
///
/// Reports every mistake at once, and exits with 1 if there is any. It uses no network, unless
/// --nats is given.
#[derive(clap::Args)]
pub struct Check {
    /// Check as `serve --dev` would load it: unset secrets are no mistake
    #[arg(long)]
    dev: bool,
    /// Also log in to NATS, and report the permissions, limits and stream settings that would get
    /// in the way; publishes no event and changes nothing
    #[arg(long)]
    nats: bool,
}

impl Check {
    pub fn run(self, common: &Common) -> anyhow::Result<()> {
        let mut reader = Reader::default();
        let loaded = Setup::load(&common.config, mode(self.dev), &mut reader);
        let findings = match &loaded {
            Ok(setup) if self.nats => Some(on_own_runtime(survey_nats(setup))?),
            _ => None,
        };
        let is_blocked = findings
            .iter()
            .flatten()
            .any(|one| one.severity == Severity::Blocker);

        if common.json {
            let routes = match &loaded {
                Ok(setup) => setup.sources.iter().map(|source| route(source)).collect(),
                Err(_) => Vec::new(),
            };
            let mut report = json!({
                "valid": loaded.is_ok(),
                "errors": reader.problems.lines(),
                "warnings": reader.warnings.lines(),
                "routes": routes,
            });
            if let (Some(findings), Some(report)) = (findings, report.as_object_mut()) {
                report.insert(
                    "nats".into(),
                    json!({ "usable": !is_blocked, "findings": findings }),
                );
            }
            output::json(&report)?;
            anyhow::ensure!(loaded.is_ok() && !is_blocked, Explained);
            return Ok(());
        }
        for warning in reader.warnings.lines() {
            output::note(&format!("warning: {warning}"));
        }
        let rows: Vec<_> = loaded?.sources.iter().map(|source| row(source)).collect();
        if rows.is_empty() {
            output::line(
                "The config is valid. `hookweir sources list` shows the sources from the API.",
            )?;
        } else {
            output::table(COLUMNS, &rows)?;
        }
        if let Some(findings) = findings {
            print_findings(&findings)?;
        }
        anyhow::ensure!(!is_blocked, Explained);
        Ok(())
    }
}

async fn survey_nats(setup: &Setup) -> Vec<Finding> {
    let config = &setup.settings.nats;
    let connector = Connector::new(config.clone(), setup.login.clone(), None, Arc::default());
    match Link::once(&connector).await {
        Ok(link) => survey::everything(&link, &daemon::needs(setup)).await,
        Err(_) if config.url.is_none() => vec![Finding::warning(
            "there is nothing to check: without nats.url, `hookweir serve` runs a NATS of its own",
            "set nats.url to use another",
        )],
        Err(error) => vec![error.into()],
    }
}

fn print_findings(findings: &[Finding]) -> anyhow::Result<()> {
    output::line("")?;
    if findings.is_empty() {
        return output::line("NATS: nothing gets in the way.");
    }
    for finding in findings {
        let severity = match finding.severity {
            Severity::Blocker => "blocker",
            Severity::Warning => "warning",
        };
        output::line(&format!("{severity}: {finding}"))?;
    }
    Ok(())
}

/// A row of the table, whose one column of paths shows them all.
fn row(source: &Source) -> Json {
    let mut row = route(source);
    if let Some(path) = row.get_mut("path") {
        *path = json!(source.paths());
    }
    row
}

fn route(source: &Source) -> Json {
    json!({
        "source": source.name,
        "provider": source.provider_name,
        "methods": source.provider.methods(),
        "path": source.path(),
        "paths": source.paths(),
        "url": source.url(),
    })
}
