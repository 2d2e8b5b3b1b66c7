use async_nats::ConnectOptions;
use futures_util::StreamExt;

use super::{Common, output};
use crate::admin::model::EventDetail;
use crate::history::{self, Window};
use crate::nats::{Bodies, Link, Stored, Stream};

const PREVIEW: usize = 200;

/// Print events as they reach NATS
///
/// Reads NATS itself, so it shows the events of every node. As for any plain subscriber, an event may show twice
/// after a fault.
#[derive(clap::Args)]
pub struct Tail {
    /// A NATS subject such as 'webhooks.SOURCE.>'; the default is every event
    subject: Option<String>,
    /// First print the newest N events that the stream already has
    #[arg(long, value_name = "N", default_value = "0", value_parser = clap::value_parser!(u16).range(..=1000))]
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
        anyhow::ensure!(
            self.last == 0 || settings.nats.jetstream,
            "--last needs JetStream, and nats.jetstream is false"
        );
        let link = Link::connect(
            &settings.nats,
            &login,
            ConnectOptions::new()
                .subscription_capacity(4096)
                .event_callback(report),
        )
        .await
        .map_err(|error| {
            anyhow::anyhow!(
                "{error}; {}",
                if settings.nats.url.is_none() {
                    "start `hookweir serve` first"
                } else {
                    "check nats.url"
                }
            )
        })?;
        let subject = self.subject.clone().unwrap_or_else(|| link.all_subjects());
        if !subject.starts_with(&settings.nats.subject_prefix) && !subject.starts_with(['*', '>']) {
            anyhow::bail!(
                "no event has this subject; try '{}.{subject}.>'",
                settings.nats.subject_prefix
            );
        }
        let live = link.client.subscribe(subject.clone()).await?;
        link.client.flush().await?;
        let mut past = Vec::new();
        if self.last > 0 {
            let window = Window {
                limit: self.last.into(),
                ..Window::default()
            };
            let stream = Stream::events(&link);
            for found in history::page(&stream, std::slice::from_ref(&subject), window, &|_| true)
                .await?
                .messages
                .iter()
                .rev()
            {
                past.extend(stream.message(found.sequence).await?);
            }
        }
        output::note(&format!("Showing events on {subject}. Ctrl-C stops."));
        let mut messages = futures_util::stream::iter(past)
            .chain(live.map(|message| Stored::new(0, &message)))
            .take(self.count.unwrap_or(usize::MAX));
        while let Some(message) = messages.next().await {
            let body = Bodies::new(&link)
                .body_of(&message)
                .await
                .inspect_err(|error| output::note(&error.to_string()))
                .unwrap_or_default();
            self.print(&message, &body, common.json)?;
        }
        Ok(())
    }

    fn print(&self, message: &Stored, body: &[u8], as_json: bool) -> anyhow::Result<()> {
        if as_json {
            return output::json(&EventDetail::new(message, body));
        }
        let [time, id] =
            ["ce-time", "ce-id"].map(|name| message.attribute(name).unwrap_or_else(|| "-".into()));
        output::line(&format!(
            "{time}  {}  {id}  {} bytes",
            message.subject,
            body.len()
        ))?;
        let shown = body.get(..PREVIEW).filter(|_| !self.full).unwrap_or(body);
        output::line(&format!(
            "  {}{}",
            String::from_utf8_lossy(shown),
            if shown.len() < body.len() { "…" } else { "" }
        ))
    }
}

async fn report(event: async_nats::Event) {
    if event != async_nats::Event::Connected && event != async_nats::Event::Closed {
        output::note(&format!("NATS: {event}"));
    }
}
