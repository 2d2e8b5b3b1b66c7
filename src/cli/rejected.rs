//! `hookweir rejected`.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value as Json, json};

use super::api::{Api, take_array};
use super::output::{self, Format};
use super::{Common, Explained};

const COLUMNS: &[&str] = &["file", "time", "subject", "id", "size"];

/// List and publish events that were too large for NATS, through the running daemon
#[derive(clap::Subcommand)]
pub enum Rejected {
    /// List the events in data_dir/rejected, oldest first
    List,
    /// Publish them, once the limit is raised; one that still does not fit is set aside again
    #[command(group = clap::ArgGroup::new("which").required(true))]
    Retry {
        /// These events, by the file that `list` shows
        #[arg(group = "which")]
        files: Vec<String>,
        /// All events
        #[arg(long, group = "which")]
        all: bool,
    },
}

impl Rejected {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        match self {
            Self::List => output::list(
                common.format(),
                COLUMNS,
                &list(&api).await?,
                "No event is set aside.",
            ),
            Self::Retry { mut files, all } => {
                if all {
                    files = list(&api).await?.iter().filter_map(file_of).collect();
                }
                retry(&api, &files, common.format()).await
            }
        }
    }
}

fn file_of(event: &Json) -> Option<String> {
    Some(event.get("file")?.as_str()?.into())
}

async fn list(api: &Api) -> anyhow::Result<Vec<Json>> {
    let mut events = Vec::new();
    let mut after = String::new();
    loop {
        let page = take_array(
            &mut api.get(&format!("rejected?after={after}")).await?,
            "rejected",
        );
        match page.last().and_then(file_of) {
            Some(last) if last > after => after = last,
            _ => return Ok(events),
        }
        events.extend(page);
    }
}

async fn retry(api: &Api, files: &[String], format: Format) -> anyhow::Result<()> {
    let mut failed = 0;
    for file in files {
        // The log gives a whole path.
        let name = file.rsplit('/').next().unwrap_or(file);
        let name = utf8_percent_encode(name, NON_ALPHANUMERIC);
        if let Err(error) = api.post(&format!("rejected/{name}/retry")).await {
            output::note(&format!("{file}: {error}"));
            failed += 1;
        }
    }
    let queued = files.len() - failed;
    match format {
        Format::Json => output::json(&json!({ "queued": queued, "failed": failed }))?,
        Format::Text => output::line(&format!(
            "Queued {queued}; {failed} failed. An event that still does not fit is set aside again."
        ))?,
    }
    anyhow::ensure!(failed == 0, Explained);
    Ok(())
}
