//! `hookweir events`.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Common;
use super::api::{Api, Listing, Query, query_of, sequence_of};
use super::output::{self, Format};
use super::progress::Progress;
use crate::admin::model::{EventDetail, EventWithWay};
use crate::admin::parse_time;
use crate::event::{Micros, rfc3339};

const EVENTS: Listing = Listing {
    path: "events",
    key: "events",
};
const COLUMNS: &[&str] = &[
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
    /// Print one event with its headers, its body and its way to the consumers: the newest that fits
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
    /// Only these subjects, such as 'webhooks.SOURCE.TENANT.>'
    #[arg(long)]
    subject: Option<String>,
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
    #[arg(conflicts_with_all = ["source", "kind", "subject", "id", "since", "until"])]
    sequence: Option<u64>,
    #[command(flatten)]
    selection: Selection,
}

impl Selection {
    fn query(&self) -> Query {
        query_of([
            ("source", self.source.clone()),
            ("type", self.kind.clone()),
            ("subject", self.subject.clone()),
            ("id", self.id.clone()),
            ("since", self.since.map(rfc3339)),
            ("until", self.until.map(rfc3339)),
        ])
    }
}

impl Target {
    fn is_everything(&self) -> bool {
        self.sequence.is_none() && self.selection.query().is_empty()
    }

    /// The newest event that fits, with its headers and body.
    async fn newest(&self, api: &Api) -> anyhow::Result<Json> {
        let sequence = match self.sequence {
            Some(sequence) => sequence,
            None => {
                let found = api.list(EVENTS, &self.selection.query(), 1).await?;
                found
                    .first()
                    .and_then(sequence_of)
                    .context("no event fits")?
            }
        };
        api.get(&format!("events/{sequence}")).await
    }

    /// What `pick` keeps of each event to replay, oldest first.
    async fn to_replay<T>(
        &self,
        api: &Api,
        pick: impl Fn(Json) -> Option<T>,
    ) -> anyhow::Result<Vec<T>> {
        if self.sequence.is_some() {
            return Ok(Vec::from_iter(pick(self.newest(api).await?)));
        }
        let query = self.selection.query();
        let pick_original = |event| {
            if is_original(&event) {
                pick(event)
            } else {
                None
            }
        };
        let mut picked = api
            .list_map(EVENTS, &query, usize::MAX, pick_original)
            .await?;
        picked.reverse();
        Ok(picked)
    }
}

/// False for a replay, and for a message that hookweir did not publish.
fn is_original(event: &Json) -> bool {
    event.get("replay_of").is_none_or(Json::is_null) && event.get("id").is_some_and(Json::is_string)
}

impl Events {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        let format = common.format();
        match self {
            Self::List { selection, limit } => {
                let events = api.list(EVENTS, &selection.query(), limit).await?;
                print_list(&events, format)
            }
            Self::Show { target, body } => {
                let event = target.newest(&api).await?;
                if body {
                    print_body(&event, format)
                } else {
                    print_event(&event, format)
                }
            }
            Self::Replay {
                target,
                all,
                dry_run,
            } => {
                if dry_run {
                    let events = target.to_replay(&api, Some).await?;
                    output::note(&format!("Would replay {} events.", events.len()));
                    return print_list(&events, format);
                }
                ensure!(
                    all || !target.is_everything(),
                    "say which events: give a sequence, --source, --type, --id, --since or \
                     --until, or else --all"
                );
                let sequences = target.to_replay(&api, |event| sequence_of(&event)).await?;
                replay(&api, &sequences, format).await
            }
            Self::Forget { source, id } => forget(&api, &source, &id, format).await,
        }
    }
}

fn print_list(events: &[Json], format: Format) -> anyhow::Result<()> {
    output::list(format, COLUMNS, events, "No event fits.")
}

fn print_event(event: &Json, format: Format) -> anyhow::Result<()> {
    if format == Format::Json {
        return output::json(event);
    }
    let way = EventWithWay::deserialize(event)?;
    let detail = &way.detail;
    let body = detail.body_bytes()?;
    let subject = &detail.event.subject;
    output::line(&format!("{subject}  sequence {}", detail.event.sequence))?;
    for (name, value) in &detail.headers {
        output::line(&format!("{name}: {value}"))?;
    }
    output::line("")?;
    output::lines(&String::from_utf8_lossy(&body))?;
    note_way(&way);
    Ok(())
}

/// It goes to standard error, so that standard output is the event alone.
fn note_way(way: &EventWithWay) {
    output::note("");
    for (step, time) in [
        ("Refused", &way.refused_at),
        ("Received", &way.detail.event.time),
        ("Published", &way.published),
    ] {
        if let Some(time) = time {
            output::note(&format!("{step} {time}"));
        }
    }
    if let Some(error) = &way.consumers_error {
        output::note(&format!("The consumers cannot be listed: {error}"));
    }
    for stop in way.consumers.iter().flatten() {
        let mut line = match &stop.destination {
            Some(name) => format!("Destination {name}: "),
            None => format!("Consumer {}: ", stop.name),
        };
        match (stop.dead_letter, &stop.note) {
            (Some(letter), _) => line += &format!("dead letter {letter}"),
            (None, Some(note)) => line += &format!("{} ({note})", stop.state.name()),
            (None, None) => line += stop.state.name(),
        }
        output::note(&line);
        for attempt in &stop.attempts {
            let status = attempt
                .status
                .map_or("no reply".into(), |status| status.to_string());
            let error = attempt.error.as_deref().unwrap_or("delivered");
            output::note(&format!("  {}  {status}  {error}", attempt.time));
        }
    }
}

/// A file or a pipe gets the very bytes. A terminal gets only what cannot steer it.
fn print_body(event: &Json, format: Format) -> anyhow::Result<()> {
    let body = EventDetail::deserialize(event)?.body_bytes()?;
    if !io::stdout().is_terminal() {
        return Ok(io::stdout().write_all(&body)?);
    }
    match format {
        Format::Json => output::json(event),
        Format::Text => output::lines(&String::from_utf8_lossy(&body)),
    }
}

/// The events are replayed one at a time, which keeps them in order.
async fn replay(api: &Api, sequences: &[u64], format: Format) -> anyhow::Result<()> {
    let total = sequences.len();
    let mut progress = Progress::new("Replayed");
    for (done, sequence) in sequences.iter().enumerate() {
        if let Err(error) = api.post(&format!("events/{sequence}/replay")).await {
            bail!("stopped at sequence {sequence}, with {done} of {total} replayed: {error}");
        }
        progress.set(done + 1, total);
    }
    drop(progress);
    match format {
        Format::Json => output::json(&json!({ "replayed": total })),
        Format::Text if total == 1 => output::line("Replayed 1 event."),
        Format::Text => output::line(&format!("Replayed {total} events.")),
    }
}

async fn forget(api: &Api, source: &str, id: &str, format: Format) -> anyhow::Result<()> {
    let request = json!({ "source": source, "id": id });
    let reply = api.post_json("forget", &request).await?;
    if format == Format::Json {
        output::json(&reply)
    } else if reply.get("known") == Some(&Json::Bool(true)) {
        output::line("Forgotten. The next event with this ID is published.")
    } else {
        output::line("This ID was not remembered. The next event with it is published.")
    }
}
