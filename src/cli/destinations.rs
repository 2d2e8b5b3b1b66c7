use serde_json::Value as Json;

use super::api::Api;
use super::{Common, output};
use crate::config::Name;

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
        let change = async |name: &str, verb: &str| {
            anyhow::ensure!(
                Name::new(name).is_some(),
                "there is no destination of this name"
            );
            Ok(vec![
                api.post(&format!("destinations/{name}/{verb}"), None)
                    .await?,
            ])
        };
        let rows = match self {
            Self::List => api
                .get("destinations")
                .await?
                .get("destinations")
                .and_then(Json::as_array)
                .cloned()
                .unwrap_or_default(),
            Self::Pause { name } => change(&name, "pause").await?,
            Self::Resume { name } => change(&name, "resume").await?,
        };
        output::list(
            common.json,
            &["name", "state", "pending", "origin", "url", "last_error"],
            &rows,
            "There are no destinations.",
        )
    }
}
