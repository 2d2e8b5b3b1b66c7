//! `hookweir listen`.

mod feed;
mod providers;

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use reqwest::redirect::Policy;
use reqwest::{Client, Response};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use url::Url;

use self::feed::Feed;
use self::providers::Providers;
use super::Common;
use super::link::{connect, newest};
use super::output::{self, Format};
use crate::config::{PublicUrl, Secret, check_subject, parse_http_url};
use crate::event::{now, rfc3339};
use crate::forward::{Handler, selects};
use crate::http;
use crate::nats::{Bodies, Link, Stored};
use crate::source::named_sources;

/// Long enough to look around at a breakpoint.
const TIMEOUT: Duration = Duration::from_secs(300);
/// How much is shown of a reply that is no 2xx.
const REPLY_CHARACTERS: usize = 160;

/// Send events to a handler on this machine, as their provider would
///
/// Each request has the provider's method, query and headers, a fresh timestamp and the provider's
/// signature, so a handler that was written for the provider works unchanged. Events go one at a
/// time and are not retried. It reads NATS itself, and takes no event away from any consumer.
#[derive(clap::Args)]
pub struct Listen {
    /// The handler, such as http://127.0.0.1:3000/webhook
    #[arg(value_parser = parse_url)]
    url: Url,
    /// A NATS subject such as 'webhooks.SOURCE.>'; the default is every valid event
    #[arg(long)]
    subject: Option<String>,
    /// The secret that the handler verifies with; the default is each source's own
    #[arg(long, env = "HOOKWEIR_LISTEN_SECRET", hide_env_values = true)]
    secret: Option<String>,
    /// The URL that the handler takes for its own, if a provider signs that and it is not URL
    #[arg(long, value_name = "URL", value_parser = parse_public_url)]
    public_url: Option<PublicUrl>,
    /// First send the newest N events that the stream already has
    #[arg(long, value_name = "N", default_value = "0")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1000))]
    last: u16,
    /// Exit after N events
    #[arg(long, value_name = "N")]
    count: Option<usize>,
}

const NO_URL: &str = "write it as http://127.0.0.1:3000/path";

fn parse_url(text: &str) -> Result<Url, &'static str> {
    parse_http_url(text).ok_or(NO_URL)
}

fn parse_public_url(text: &str) -> Result<PublicUrl, &'static str> {
    PublicUrl::new(text).ok_or(NO_URL)
}

/// What became of one event.
#[derive(Serialize)]
struct Delivery {
    time: String,
    sequence: u64,
    subject: String,
    id: Option<String>,
    /// `None` if no reply came.
    status: Option<u16>,
    milliseconds: u128,
    /// Why no reply came, or the start of one that is no 2xx.
    error: Option<String>,
}

struct Session<'a> {
    options: &'a Listen,
    link: Link,
    client: Client,
    providers: Providers,
    subjects: Vec<String>,
    format: Format,
}

impl Listen {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let (mut session, mut feed) = self.start(common).await?;
        let result = tokio::select! {
            result = session.deliver_all(&mut feed) => result,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
            _ = hangup.recv() => Ok(()),
        };
        feed.close().await;
        result
    }

    async fn start(&self, common: &Common) -> anyhow::Result<(Session<'_>, Feed)> {
        let (settings, mut reader) = common.settings()?;
        let login = settings.nats.login(&mut reader);
        reader.finish()?;
        ensure!(
            settings.nats.jetstream,
            "`listen` needs JetStream, and nats.jetstream is false"
        );
        ensure!(
            self.secret.as_deref() != Some(""),
            "--secret is empty; give the handler's secret, or leave it out"
        );
        let prefix = settings.nats.subject_prefix.clone();
        let subjects = Vec::from_iter(self.subject.clone());
        for subject in &subjects {
            check_subject(subject, &prefix).map_err(|why| anyhow!(why))?;
        }

        let link = connect(&settings.nats, &login).await?;
        let secret = self.secret.as_ref().map(Secret::new);
        let mut providers = Providers::new(&link, settings, reader, secret);
        for source in named_sources(&subjects, &prefix) {
            providers.check(source).await?;
        }

        let filter = self.subject.clone().filter(|own| own != ">");
        let filter = filter.unwrap_or_else(|| link.all_subjects());
        let first = newest(&link, &filter, self.last.into())
            .await?
            .first()
            .copied();
        let feed = Feed::open(&link, &filter, first).await?;
        let builder = || {
            Client::builder()
                .no_proxy()
                .redirect(Policy::none())
                .timeout(TIMEOUT)
        };
        let session = Session {
            options: self,
            link,
            client: http::client(builder)?,
            providers,
            subjects,
            format: common.format(),
        };
        let place = self.url.origin().ascii_serialization() + self.url.path();
        output::note(&format!(
            "Sending events on {filter} to {place}. Ctrl-C stops."
        ));
        Ok((session, feed))
    }
}

impl Session<'_> {
    async fn deliver_all(&mut self, feed: &mut Feed) -> anyhow::Result<()> {
        let mut left = self.options.count.unwrap_or(usize::MAX);
        while left > 0 {
            let event = feed.next().await?;
            if selects(
                &self.subjects,
                &event.subject,
                &self.link.config.subject_prefix,
            ) {
                self.deliver(&event).await.print(self.format)?;
                left -= 1;
            }
        }
        Ok(())
    }

    async fn deliver(&mut self, event: &Stored) -> Delivery {
        let time = rfc3339(now());
        let started = Instant::now();
        let result = self.post(event).await;
        let milliseconds = started.elapsed().as_millis();
        let (status, error) = match result {
            Ok(reply) => (Some(reply.status().as_u16()), reason_in(reply).await),
            Err(error) => (None, Some(format!("{error:#}"))),
        };
        Delivery {
            time,
            sequence: event.sequence,
            subject: event.subject.clone(),
            id: event.attribute("ce-id"),
            status,
            milliseconds,
            error,
        }
    }

    async fn post(&mut self, event: &Stored) -> anyhow::Result<Response> {
        let names = event
            .attribute("ce-source")
            .zip(event.attribute("ce-provider"));
        let (source, provider) = names.context("hookweir did not publish this message")?;
        let provider = self.providers.of(&source, &provider).await?;
        let handler = Handler {
            url: &self.options.url,
            public_url: self.options.public_url.as_ref(),
            headers: &[],
        };
        let payload = Bodies::body_of(&self.link, event).await?;
        let request = handler.request(provider, event, payload, now())?;
        request.with(&self.client).send().await.map_err(|error| {
            // The URL may hold a token.
            let error = anyhow::Error::from(error.without_url());
            anyhow!("the handler gave no reply: {}", error.root_cause())
        })
    }
}

/// A handler that refuses an event usually says why.
async fn reason_in(mut reply: Response) -> Option<String> {
    if reply.status().is_success() {
        return None;
    }
    let start = reply.chunk().await.ok()??;
    let text = String::from_utf8_lossy(&start);
    let words: Vec<_> = text.split_whitespace().collect();
    Some(words.join(" ").chars().take(REPLY_CHARACTERS).collect())
}

impl Delivery {
    fn print(&self, format: Format) -> anyhow::Result<()> {
        if format == Format::Json {
            return output::json(self);
        }
        let Self {
            time,
            subject,
            milliseconds,
            ..
        } = self;
        let status = self
            .status
            .map_or("---".into(), |status| status.to_string());
        let id = self.id.as_deref().unwrap_or("-");
        let error = self
            .error
            .as_ref()
            .map(|error| format!("  {error}"))
            .unwrap_or_default();
        output::line(&format!(
            "{time}  {status}  {milliseconds:>4} ms  {subject}  {id}{error}"
        ))
    }
}
