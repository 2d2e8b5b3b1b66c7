//! `hookweir send`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use actix_web::http::header::HeaderName;
use anyhow::anyhow;
use bytes::Bytes;
use reqwest::{Client, Response};
use serde_json::{Value as Json, json};
use url::Url;

use super::api::{local_client, unreachable};
use super::output::{self, Format};
use super::{Common, Explained, captured, input};
use crate::answers::ANSWERED;
use crate::api_sources;
use crate::daemon::base_url;
use crate::event::now;
use crate::http;
use crate::provider::{Draft, Request, target};
use crate::source::Source;

/// For a request to `--url`.
const REMOTE_TIMEOUT: Duration = Duration::from_secs(60);
/// Well over any answer. `--url` can name any server.
const MAX_REPLY: usize = 1 << 20;

/// Sign a sample event as a source's provider would, and post it to the running daemon
#[derive(clap::Args)]
pub struct Send {
    /// The source's name
    source: String,
    /// Send this file in place of the sample; - reads standard input
    #[arg(long, value_name = "FILE")]
    body: Option<PathBuf>,
    /// The event's ID; send it twice to see a duplicate
    #[arg(long)]
    id: Option<String>,
    /// The event's type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Add or replace a header, as "Name: value"
    #[arg(long = "header", short = 'H', value_name = "HEADER", value_parser = parse_header)]
    headers: Vec<(HeaderName, String)>,
    /// Post to this URL in place of the local listener
    #[arg(long)]
    url: Option<String>,
    /// Print the raw request, credentials included, and send nothing
    #[arg(long)]
    print: bool,
}

fn parse_header(text: &str) -> Result<(HeaderName, String), &'static str> {
    const HINT: &str = "write it as \"Name: value\"";
    let (name, value) = text.split_once(':').ok_or(HINT)?;
    let name = name.trim().parse().map_err(|_| HINT)?;
    Ok((name, value.trim().into()))
}

impl Send {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let (settings, mut reader) = common.settings()?;
        let source = api_sources::load_offline(&settings, &self.source, &mut reader)?;
        let request = self.signed_request(&source)?;
        if self.print {
            let text = captured::write(&request, &target(source.path(), &request.query));
            return Ok(io::stdout().write_all(&text)?);
        }

        let response = match &self.url {
            Some(url) => {
                let client = http::client(|| Client::builder().timeout(REMOTE_TIMEOUT))?;
                let without_query = url.split_once('?').map_or(url.as_str(), |(url, _)| url);
                post(&client, without_query, &request).await?
            }
            None => {
                let url = base_url(settings.listen, settings.tls.is_some()) + source.path();
                post(&local_client()?, &url, &request).await?
            }
        };
        print_reply(response, common.format()).await
    }

    fn signed_request(&self, source: &Source) -> anyhow::Result<Request> {
        let body = self.body.as_deref().map(input::read).transpose()?;
        let draft = Draft {
            body: body.map(Bytes::from),
            headers: self.headers.clone(),
            id: self.id.clone(),
            kind: self.kind.clone(),
        };
        let blank = source.request(Request {
            method: "POST".into(),
            path: self.path(source),
            query: self.query(source).into(),
            ..Request::default()
        });
        let signed = source.provider.sign(blank, &draft, now());
        signed.map_err(|why| anyhow!(why))
    }

    /// The path of `--url` if the source serves it, and else its first. A provider may sign it.
    fn path(&self, source: &Source) -> String {
        let url = self.url.as_deref().and_then(|url| Url::parse(url).ok());
        match url {
            Some(url) if source.routes.iter().any(|route| route.takes(url.path())) => {
                url.path().into()
            }
            _ => source.path().into(),
        }
    }

    /// The query of `--url`, or else that of the source's public URL. A provider may sign it.
    fn query<'a>(&'a self, source: &'a Source) -> &'a str {
        if let Some((_, query)) = self.url.as_deref().and_then(|url| url.split_once('?')) {
            return query;
        }
        source
            .address
            .as_ref()
            .map_or("", |address| &address.url.query)
    }
}

async fn post(client: &Client, url: &str, request: &Request) -> anyhow::Result<Response> {
    let mut outgoing = client
        .request(request.method.parse()?, target(url, &request.query))
        .body(request.body.clone());
    for (name, value) in &request.headers {
        outgoing = outgoing.header(name.as_str(), value.as_bytes());
    }
    let response = outgoing.send().await;
    response.map_err(|error| unreachable(url, error))
}

/// Fails if the reply is a refusal.
async fn print_reply(response: Response, format: Format) -> anyhow::Result<()> {
    let status = response.status();
    let header = |name: &str| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
    let outcome = header("hookweir-outcome");
    let answer = header("hookweir-answer");
    let content_type = header("content-type");
    let body = start_of_body(response).await;
    // An answer may have any status, and its event is accepted all the same.
    let is_refusal = outcome.is_none() && !status.is_success();
    let problem: Json = if is_refusal {
        serde_json::from_slice(&body).unwrap_or_default()
    } else {
        Json::Null
    };
    let text = answer.as_ref().map(|_| String::from_utf8_lossy(&body));

    if format == Format::Json {
        output::json(&json!({
            "status": status.as_u16(),
            "outcome": outcome,
            "code": problem.get("code"),
            "answer": answer,
            "content_type": content_type,
            "body": text,
        }))?;
    } else if let Some(outcome) = outcome {
        output::line(&format!("{status}: {outcome}"))?;
        match answer.as_deref() {
            Some(ANSWERED) => {
                output::line(&format!(
                    "Answer ({}):",
                    content_type.as_deref().unwrap_or("empty")
                ))?;
                output::lines(&text.unwrap_or_default())?;
            }
            Some(why) => output::line(&format!(
                "No answer ({why}), so this is the usual reply. The daemon's log has the details."
            ))?,
            None => {}
        }
    } else {
        let title = output::cell(problem.get("title"));
        let code = output::cell(problem.get("code"));
        output::line(&format!("{status}: {title} ({code})"))?;
    }
    anyhow::ensure!(!is_refusal, Explained);
    Ok(())
}

async fn start_of_body(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while body.len() < MAX_REPLY
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body
}
