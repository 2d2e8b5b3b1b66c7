use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use base64::Engine;
use serde_json::{Value as Json, json};

use super::api::{Api, Query, sequence_of};
use super::{Common, output};
use crate::admin::parse_time;
use crate::event::{Micros, rfc3339};

const COLUMNS: [&str; 7] = [
    "sequence",
    "time",
    "source",
    "type",
    "id",
    "size",
    "replay_of",
];

/// List, show and replay past events, through the running daemon
#[derive(clap::Subcommand)]
pub enum Events {
    /// List events, newest first
    List {
        #[command(flatten)]
        selection: Selection,
        /// How many at most
        #[arg(long, default_value = "50")]
        limit: usize,
    },
    /// Print one event with its headers and body: the newest that fits
    Show {
        #[command(flatten)]
        target: Target,
        /// Print only the body; byte for byte, unless to a terminal
        #[arg(long)]
        body: bool,
    },
    /// Publish events again, oldest first, past deduplication
    ///
    /// A replay keeps its ce-id and gains ce-replayof. Earlier replays are not selected again.
    Replay {
        #[command(flatten)]
        target: Target,
        /// Replay every event in the stream
        #[arg(long)]
        all: bool,
        /// List what would be replayed, and publish nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Forget an ID on every node, so that a deliberate redelivery is published
    Forget {
        /// The source's name
        #[arg(long)]
        source: String,
        /// The provider's event ID
        #[arg(long)]
        id: String,
    },
}

#[derive(clap::Args)]
pub struct Selection {
    /// Only this source
    #[arg(long)]
    source: Option<String>,
    /// Only this type; * stands for any text
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Only this event ID
    #[arg(long)]
    id: Option<String>,
    /// Received at or after this: an age such as 2h, a date (00:00 UTC), or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Micros>,
    /// Received before this
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Micros>,
}

#[derive(clap::Args)]
pub struct Target {
    /// One event, by its sequence in the stream
    #[arg(conflicts_with_all = ["source", "kind", "id", "since", "until"])]
    sequence: Option<u64>,
    #[command(flatten)]
    selection: Selection,
}

impl Selection {
    fn query(self) -> Query {
        let all = [
            ("source", self.source),
            ("type", self.kind),
            ("id", self.id),
            ("since", self.since.map(rfc3339)),
            ("until", self.until.map(rfc3339)),
        ];
        all.into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }
}

impl Events {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        match self {
            Self::List { selection, limit } => output::list(
                common.json,
                &COLUMNS,
                &api.collect("events", &selection.query(), limit, Some)
                    .await?,
                "No event fits.",
            ),
            Self::Show { target, body } => {
                let sequence = match target.sequence {
                    Some(sequence) => sequence,
                    None => api
                        .collect("events", &target.selection.query(), 1, |event| {
                            sequence_of(&event)
                        })
                        .await?
                        .pop()
                        .context("no event fits")?,
                };
                show(
                    &api.get(&format!("events/{sequence}")).await?,
                    body,
                    common.json,
                )
            }
            Self::Replay {
                target,
                all,
                dry_run,
            } => replay(&api, target, all, dry_run, common.json).await,
            Self::Forget { source, id } => {
                let reply = api
                    .post("forget", Some(json!({ "source": source, "id": id })))
                    .await?;
                match reply.get("known").and_then(Json::as_bool) {
                    _ if common.json => output::json(&reply),
                    Some(true) => {
                        output::line("Forgotten. The next event with this ID is published.")
                    }
                    _ => output::line(
                        "This ID was not remembered. The next event with it is published.",
                    ),
                }
            }
        }
    }
}

fn show(event: &Json, only_body: bool, as_json: bool) -> anyhow::Result<()> {
    let text = |key: &str| event.get(key).and_then(Json::as_str);
    let body = text("body_base64").map_or_else(
        || Ok(text("body").unwrap_or("").into()),
        |encoded| base64::engine::general_purpose::STANDARD.decode(encoded),
    )?;
    if only_body && !std::io::stdout().is_terminal() {
        return Ok(std::io::stdout().write_all(&body)?);
    } else if as_json {
        return output::json(event);
    } else if !only_body {
        output::line(&format!(
            "{}  sequence {}",
            output::cell(event.get("subject")),
            output::cell(event.get("sequence"))
        ))?;
        for (name, value) in event
            .get("headers")
            .and_then(Json::as_object)
            .into_iter()
            .flatten()
        {
            output::line(&format!("{name}: {}", output::cell(Some(value))))?;
        }
        output::line("")?;
    }
    String::from_utf8_lossy(&body)
        .lines()
        .try_for_each(output::line)
}

async fn replay(
    api: &Api,
    target: Target,
    all: bool,
    dry_run: bool,
    as_json: bool,
) -> anyhow::Result<()> {
    let query = target.selection.query();
    ensure!(
        all || dry_run || target.sequence.is_some() || !query.is_empty(),
        "say which events: give a sequence, --source, --type, --id, --since or --until, or else --all"
    );
    let is_original = |event: &Json| {
        event.get("replay_of").is_none_or(Json::is_null)
            && event.get("id").is_some_and(Json::is_string)
    };
    // Only a dry run needs more than the sequences, and a long selection is large.
    let pick = |event: Json| {
        Some((
            sequence_of(&event).filter(|_| is_original(&event))?,
            dry_run.then_some(event),
        ))
    };
    let mut chosen = match target.sequence {
        Some(sequence) => vec![(
            sequence,
            Some(api.get(&format!("events/{sequence}")).await?),
        )],
        None => api.collect("events", &query, usize::MAX, pick).await?,
    };
    chosen.reverse();
    let total = chosen.len();
    if dry_run {
        output::note(&format!("Would replay {total} events."));
        return output::list(
            as_json,
            &COLUMNS,
            &chosen
                .into_iter()
                .filter_map(|(_, event)| event)
                .collect::<Vec<Json>>(),
            "No event fits.",
        );
    }
    let mut reported = Instant::now();
    // One at a time, which is what keeps their order.
    for (done, (sequence, _)) in chosen.iter().enumerate() {
        if let Err(error) = api.post(&format!("events/{sequence}/replay"), None).await {
            bail!("stopped at sequence {sequence}, with {done} of {total} replayed: {error}");
        }
        if reported.elapsed() > Duration::from_secs(1) || (done + 1).is_multiple_of(1000) {
            output::note(&format!("Replayed {} of {total}", done + 1));
            reported = Instant::now();
        }
    }
    if as_json {
        output::json(&json!({ "replayed": total }))
    } else {
        output::line(&format!(
            "Replayed {total} event{}.",
            if total == 1 { "" } else { "s" }
        ))
    }
}
