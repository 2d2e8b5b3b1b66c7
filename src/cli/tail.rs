//! `hookweir tail`.

use anyhow::{anyhow, ensure};
use async_nats::ConnectOptions;
use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::{Common, output};
use crate::admin::model::EventDetail;
use crate::config::{Login, Nats};
use crate::history::{self, Window};
use crate::nats::{Bodies, Link, Stored, Stream};

const PREVIEW_BYTES: usize = 200;
/// How many messages may wait to be printed. NATS drops those that follow.
const MAX_WAITING: usize = 4096;
/// A plain subscription does not tell a message's place in the stream.
const NO_SEQUENCE: u64 = 0;

/// Print events as they reach NATS
///
/// Reads NATS itself, so it shows the events of every node. As for any plain subscriber, an event
/// may show twice after a fault.
#[derive(clap::Args)]
pub struct Tail {
    /// A NATS subject such as 'webhooks.SOURCE.>'; the default is every event
    subject: Option<String>,
    /// First print the newest N events that the stream already has
    #[arg(long, value_name = "N", default_value = "0")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1000))]
    last: u16,
    /// Exit after N events
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Print whole bodies
    #[arg(long)]
    full: bool,
}

impl Tail {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let (settings, mut reader) = common.settings()?;
        let login = settings.nats.login(&mut reader);
        reader.finish()?;
        ensure!(
            self.last == 0 || settings.nats.jetstream,
            "--last needs JetStream, and nats.jetstream is false"
        );
        let link = connect(&settings.nats, &login).await?;
        let subject = self.subject.clone().unwrap_or_else(|| link.all_subjects());
        let prefix = &settings.nats.subject_prefix;
        ensure!(
            subject.starts_with(prefix) || subject.starts_with(['*', '>']),
            "no event has this subject; try '{prefix}.{subject}.>'"
        );

        // The subscription starts first, so that no event falls between the past and the live ones.
        let live = link.client.subscribe(subject.clone()).await?;
        link.client.flush().await?;
        let past = newest(&link, &subject, self.last.into()).await?;
        output::note(&format!("Showing events on {subject}. Ctrl-C stops."));

        let mut messages = stream::iter(past)
            .chain(live.map(|message| Stored::new(NO_SEQUENCE, &message)))
            .take(self.count.unwrap_or(usize::MAX));
        while let Some(message) = messages.next().await {
            let body = body_or_empty(&link, &message).await;
            if common.json {
                output::json(&EventDetail::new(&message, &body))?;
            } else {
                self.print(&message, &body)?;
            }
        }
        Ok(())
    }

    fn print(&self, message: &Stored, body: &[u8]) -> anyhow::Result<()> {
        let attribute = |name| message.attribute(name).unwrap_or_else(|| "-".into());
        let time = attribute("ce-time");
        let id = attribute("ce-id");
        let subject = &message.subject;
        output::line(&format!("{time}  {subject}  {id}  {} bytes", body.len()))?;

        match body.split_at_checked(PREVIEW_BYTES) {
            Some((start, rest)) if !self.full && !rest.is_empty() => {
                output::line(&format!("  {}…", String::from_utf8_lossy(start)))
            }
            _ => output::line(&format!("  {}", String::from_utf8_lossy(body))),
        }
    }
}

async fn connect(config: &Nats, login: &Login) -> anyhow::Result<Link> {
    let options = ConnectOptions::new()
        .subscription_capacity(MAX_WAITING)
        .event_callback(report);
    let remedy = match config.url {
        Some(_) => "check nats.url",
        None => "start `hookweir serve` first",
    };
    let link = Link::connect(config, login, options).await;
    link.map_err(|error| anyhow!("{error}; {remedy}"))
}

async fn report(event: async_nats::Event) {
    if event != async_nats::Event::Connected && event != async_nats::Event::Closed {
        output::note(&format!("NATS: {event}"));
    }
}

/// The stream's newest `limit` events on `subject`, oldest first.
async fn newest(link: &Link, subject: &str, limit: usize) -> anyhow::Result<Vec<Stored>> {
    if limit == 0 {
        return Ok(Vec::new());
    }
    let window = Window {
        limit,
        ..Window::default()
    };
    let stream = Stream::events(link);
    let page = history::page(&stream, &[subject.into()], window, &|_| true).await?;
    // A page has no bodies, so each message is read again.
    let mut messages = Vec::new();
    for found in page.messages.iter().rev() {
        messages.extend(stream.message(found.sequence).await?);
    }
    Ok(messages)
}

/// A body that cannot be fetched is reported, and does not end the command.
async fn body_or_empty(link: &Link, message: &Stored) -> Bytes {
    match Bodies::new(link).body_of(message).await {
        Ok(body) => body,
        Err(error) => {
            output::note(&error.to_string());
            Bytes::new()
        }
    }
}
