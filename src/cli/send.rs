use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use actix_web::http::header::HeaderName;
use anyhow::{Context, anyhow};
use serde_json::{Value as Json, json};

use super::api::{local_client, unreachable};
use super::{Common, Explained, captured, output};
use crate::daemon::base_url;
use crate::event::now;
use crate::provider::Draft;
use crate::source::Setup;

/// Sign a sample event as a source's provider would, and post it to the running daemon
#[derive(clap::Args)]
pub struct Send {
    /// The source's name in the config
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
    text.split_once(':')
        .and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().into())))
        .ok_or("write it as \"Name: value\"")
}

/// A file's bytes, or those of standard input for `-`.
pub fn read_input(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let input: std::io::Result<Box<dyn Read>> = match path.as_os_str() == "-" {
        true => Ok(Box::new(std::io::stdin())),
        false => std::fs::File::open(path).map(|file| Box::new(file) as Box<dyn Read>),
    };
    input
        .and_then(|input| input.take(1 << 30).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    anyhow::ensure!(
        bytes.len() < 1 << 30,
        "{} is larger than any body that hookweir takes",
        path.display()
    );
    Ok(bytes)
}

impl Send {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let (settings, mut reader) = common.settings()?;
        let source = Setup::load_source(&settings, &self.source, &mut reader)?;
        let body = self
            .body
            .as_deref()
            .map(read_input)
            .transpose()?
            .map(Into::into);
        let draft = Draft {
            body,
            headers: self.headers,
            id: self.id,
            kind: self.kind,
        };
        let (given, own_query) = self
            .url
            .as_deref()
            .map(|url| {
                url.split_once('?')
                    .map_or((url, None), |(url, query)| (url, Some(query)))
            })
            .unzip();
        let query = own_query
            .flatten()
            .or(source.public_url.as_ref().map(|url| &*url.query))
            .unwrap_or("");
        let blank = source.request("POST", &source.path, query, Vec::new(), Default::default());
        let request = source
            .provider
            .sign(blank, &draft, now())
            .map_err(|why| anyhow!(why))?;
        let query = if request.query.is_empty() {
            String::new()
        } else {
            format!("?{}", request.query)
        };
        if self.print {
            return Ok(std::io::stdout().write_all(&captured::write(
                &request,
                &format!("{}{query}", source.path),
            ))?);
        }
        let client = if self.url.is_some() {
            reqwest::Client::builder()
                .timeout(std::time::Duration::from_secs(60))
                .build()?
        } else {
            local_client()?
        };
        let url = given.map_or_else(
            || base_url(settings.listen, settings.tls.is_some()) + &source.path,
            Into::into,
        );
        let outgoing = client
            .request(request.method.parse()?, format!("{url}{query}"))
            .body(request.body.clone());
        let outgoing = request
            .headers
            .iter()
            .fold(outgoing, |outgoing, (name, value)| {
                outgoing.header(name.as_str(), value.as_bytes())
            });
        let response = outgoing
            .send()
            .await
            .map_err(|error| unreachable(&url, error))?;
        let status = response.status();
        let outcome = response
            .headers()
            .get("hookweir-outcome")
            .and_then(|value| Some(value.to_str().ok()?.into()));
        let problem = if status.is_success() {
            Json::Null
        } else {
            response.json().await.unwrap_or_default()
        };
        if common.json {
            output::json(
                &json!({ "status": status.as_u16(), "outcome": outcome, "code": problem.get("code") }),
            )?;
        } else {
            let refusal = || {
                format!(
                    "{} ({})",
                    output::cell(problem.get("title")),
                    output::cell(problem.get("code"))
                )
            };
            output::line(&format!("{status}: {}", outcome.unwrap_or_else(refusal)))?;
        }
        if status.is_success() {
            Ok(())
        } else {
            Err(Explained.into())
        }
    }
}
