//! `hookweir tail`.

use std::sync::Arc;

use anyhow::ensure;
use async_nats::Subscriber;
use bytes::Bytes;
use futures_util::StreamExt;

use super::link::{connect, newest};
use super::{Common, output};
use crate::admin::model::EventDetail;
use crate::nats::cursor::Content;
use crate::nats::{Bodies, Link, NatsError, Session, Stored, Stream, TIMEOUT};

const PREVIEW_BYTES: usize = 200;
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
        let mut live = Live::subscribe(&link, &subject).await?;
        let mut past = past_events(&link, &subject, self.last.into())
            .await?
            .into_iter();
        output::note(&format!("Showing events on {subject}. Ctrl-C stops."));

        for _ in 0..self.count.unwrap_or(usize::MAX) {
            let message = match past.next() {
                Some(message) => message,
                None => live.next().await?,
            };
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

/// A subscription that is made again on each new connection.
struct Live {
    link: Link,
    subject: String,
    session: Arc<Session>,
    messages: Subscriber,
}

impl Live {
    async fn subscribe(link: &Link, subject: &str) -> anyhow::Result<Self> {
        let session = link.session()?;
        let messages = session.client.subscribe(subject.to_owned()).await?;
        session.client.flush().await?;
        Ok(Self {
            link: link.clone(),
            subject: subject.into(),
            session,
            messages,
        })
    }

    async fn next(&mut self) -> anyhow::Result<Stored> {
        loop {
            if let Some(message) = self.messages.next().await {
                return Ok(Stored::new(NO_SEQUENCE, &message));
            }
            let cause = self.session.ended().await;
            ensure!(!matches!(cause, NatsError::Denied(_)), cause);
            output::note(&format!("NATS: {cause}"));
            *self = loop {
                let _ = self.link.session_within(TIMEOUT).await;
                if let Ok(live) = Self::subscribe(&self.link, &self.subject).await {
                    break live;
                }
            };
        }
    }
}

async fn past_events(link: &Link, subject: &str, limit: usize) -> anyhow::Result<Vec<Stored>> {
    let stream = Stream::events(link);
    let mut messages = Vec::new();
    for sequence in newest(link, subject, limit).await? {
        messages.extend(stream.message(sequence, Content::Whole).await?);
    }
    Ok(messages)
}

/// A body that cannot be fetched is reported, and does not end the command.
async fn body_or_empty(link: &Link, message: &Stored) -> Bytes {
    match Bodies::body_of(link, message).await {
        Ok(body) => body,
        Err(error) => {
            output::note(&error.to_string());
            Bytes::new()
        }
    }
}
