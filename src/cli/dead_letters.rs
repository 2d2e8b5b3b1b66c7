use serde_json::json;

use super::api::{Api, Query, sequence_of};
use super::{Common, Explained, output};

/// List and retry events that a destination never took, through the running daemon
#[derive(clap::Subcommand)]
pub enum DeadLetters {
    /// List dead letters, newest first
    List {
        /// Only this destination
        #[arg(long)]
        destination: Option<String>,
        /// How many at most
        #[arg(long, default_value = "50")]
        limit: usize,
    },
    /// Make one more attempt now, oldest first; a letter that fails again stays
    #[command(group = clap::ArgGroup::new("which").required(true))]
    Retry {
        /// These letters, by the sequence that `list` shows
        #[arg(group = "which")]
        sequences: Vec<u64>,
        /// All letters of this destination
        #[arg(long, group = "which")]
        destination: Option<String>,
        /// All letters
        #[arg(long, group = "which")]
        all: bool,
    },
}

impl DeadLetters {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        let query = |destination: Option<String>| {
            destination
                .map(|name| ("destination", name))
                .into_iter()
                .collect::<Query>()
        };
        match self {
            Self::List { destination, limit } => {
                let letters = api
                    .collect("dead-letters", &query(destination), limit, Some)
                    .await?;
                output::list(
                    common.json,
                    &[
                        "sequence",
                        "time",
                        "destination",
                        "subject",
                        "id",
                        "attempts",
                        "error",
                    ],
                    &letters,
                    "There are no dead letters.",
                )
            }
            Self::Retry {
                mut sequences,
                destination,
                all: _,
            } => {
                if sequences.is_empty() {
                    sequences = api
                        .collect("dead-letters", &query(destination), usize::MAX, |letter| {
                            sequence_of(&letter)
                        })
                        .await?;
                    sequences.reverse();
                }
                let mut failed = 0;
                for sequence in &sequences {
                    if let Err(error) = api
                        .post(&format!("dead-letters/{sequence}/retry"), None)
                        .await
                    {
                        output::note(&format!("{sequence}: {error}"));
                        failed += 1;
                    }
                }
                let delivered = sequences.len() - failed;
                match common.json {
                    true => output::json(&json!({ "delivered": delivered, "failed": failed }))?,
                    false => output::line(&format!("Delivered {delivered}; {failed} failed."))?,
                }
                if failed == 0 {
                    Ok(())
                } else {
                    Err(Explained.into())
                }
            }
        }
    }
}
