//! `hookweir destinations`.

use serde_json::Value as Json;

use super::api::{Api, take_array};
use super::{Common, output};
use crate::config::Name;

const COLUMNS: &[&str] = &["name", "state", "pending", "origin", "url", "last_error"];

/// See, pause and resume the HTTP destinations, through the running daemon
#[derive(clap::Subcommand)]
pub enum Destinations {
    /// List the destinations with their state
    List,
    /// Stop delivering to one, on every node; its events wait in the stream
    Pause { name: String },
    /// Deliver again after a pause, or after a 410 has disabled it
    #[command(visible_alias = "enable")]
    Resume { name: String },
}

impl Destinations {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        let rows = match self {
            Self::List => take_array(&mut api.get("destinations").await?, "destinations"),
            Self::Pause { name } => vec![change(&api, &name, "pause").await?],
            Self::Resume { name } => vec![change(&api, &name, "resume").await?],
        };
        output::list(
            common.format(),
            COLUMNS,
            &rows,
            "There are no destinations.",
        )
    }
}

/// Gives the destination as it is after the change.
async fn change(api: &Api, name: &str, action: &str) -> anyhow::Result<Json> {
    // The name becomes part of a path, where other characters could select another route.
    anyhow::ensure!(
        Name::new(name).is_some(),
        "there is no destination of this name"
    );
    api.post(&format!("destinations/{name}/{action}")).await
}
