//! `hookweir sources`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::api::{Api, query_of, take_array};
use super::output::{self, Format};
use super::{Common, input};
use crate::admin::MAX_LIMIT;
use crate::config::{Name, Node, Problems, Value, decode_text};

const COLUMNS: &[&str] = &["name", "provider", "origin", "secrets", "url", "error"];

/// See the sources, and make and change them on every node, through the running daemon
///
/// Changes need `admin.secrets_key` in the daemon's config.
#[derive(clap::Subcommand)]
pub enum Sources {
    /// List the sources: those of the config, and then those of the API by name
    List {
        /// Only names that start with this
        #[arg(long)]
        prefix: Option<String>,
        /// Only those from the API that the daemon cannot open or compile
        #[arg(long)]
        failing: bool,
        /// How many from the API at most; the default is all
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
    },
    /// Make a source, or replace all of its keys, and print its URL
    Put {
        name: String,
        /// Its keys as in the config, in YAML or JSON; - reads standard input
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// Give a source a new secret; the one before stays valid until `retire`
    Rotate {
        name: String,
        /// A file that holds the secret; - reads standard input
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// End a rotation, so that only the newest secret is valid
    Retire { name: String },
    /// Delete a source; its events stay in the stream
    Delete { name: String },
}

impl Sources {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let api = Api::new(common)?;
        let format = common.format();
        let changed = match self {
            Self::List {
                prefix,
                failing,
                limit,
            } => {
                let sources = list(&api, prefix, failing, limit.unwrap_or(usize::MAX)).await?;
                return output::list(format, COLUMNS, &sources, "There are no sources.");
            }
            Self::Delete { name } => {
                api.change(Method::DELETE, &path_of(&name)?, None).await?;
                return match format {
                    Format::Json => output::json(&json!({ "deleted": name })),
                    Format::Text => output::line(&format!("Deleted {name}.")),
                };
            }
            Self::Put { name, file } => {
                let path = path_of(&name)?;
                api.change(Method::PUT, &path, Some(&keys_in(&file)?))
                    .await?
            }
            Self::Rotate { name, file } => {
                let path = path_of(&name)? + "/rotate";
                let secret = json!({ "secret": text_in(&file, "the new secret")?.trim() });
                api.post_json(&path, &secret).await?
            }
            Self::Retire { name } => api.post(&(path_of(&name)? + "/retire")).await?,
        };
        print_changed(changed, format)
    }
}

async fn list(
    api: &Api,
    prefix: Option<String>,
    failing: bool,
    limit: usize,
) -> anyhow::Result<Vec<Json>> {
    let mut sources = Vec::new();
    let mut after = None;
    let mut left = limit;
    loop {
        let size = left.min(MAX_LIMIT);
        let query = query_of([
            ("prefix", prefix.clone()),
            ("failing", failing.then(|| "true".into())),
            ("after", after.clone()),
            ("limit", Some(size.to_string())),
        ]);
        let mut page = api.get_with("sources", &query).await?;
        for mut source in take_array(&mut page, "sources") {
            // They are for the console's charts, and would be most of a long list.
            if let Some(members) = source.as_object_mut() {
                members.remove("minutes");
            }
            sources.push(source);
        }
        left -= size;
        let next = page.get("next").and_then(Json::as_str).map(String::from);
        // Each page must lie after the last, or this would never end.
        if left == 0 || next <= after {
            return Ok(sources);
        }
        after = next;
    }
}

/// The name becomes part of a path, where other characters could select another route.
fn path_of(name: &str) -> anyhow::Result<String> {
    ensure!(
        Name::new(name).is_some(),
        "a source's name takes {}",
        Name::SHAPE
    );
    Ok(format!("sources/{name}"))
}

/// `what` is asked for if somebody is to type it.
fn text_in(file: &Path, what: &str) -> anyhow::Result<String> {
    if file.as_os_str() == "-" && io::stdin().is_terminal() {
        output::note(&format!("Type {what}, and then Enter and Ctrl-D."));
    }
    decode_text(&input::read(file)?).with_context(|| format!("cannot read {}", file.display()))
}

fn keys_in(file: &Path) -> anyhow::Result<Json> {
    let text = text_in(file, "the source's keys")?;
    let mut problems = Problems::default();
    let node = Node::parse(&file.display().to_string(), &text, false, &mut problems);
    match node {
        _ if problems.count() > 0 => Err(problems.into()),
        Some(node) if matches!(node.value, Value::Map(_)) => Ok(json_of(&node)),
        _ => bail!("give the source's keys, as in `{{ provider: NAME, secret: … }}`"),
    }
}

/// Every scalar stays text, as it does in the config.
fn json_of(node: &Node) -> Json {
    match &node.value {
        Value::Null => Json::Null,
        Value::Text(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(json_of).collect(),
        Value::Map(entries) => {
            let members = entries.iter().map(|one| (&one.key, json_of(&one.node)));
            members.collect()
        }
    }
}

fn print_changed(mut source: Json, format: Format) -> anyhow::Result<()> {
    if format == Format::Json {
        return output::json(&source);
    }
    for warning in take_array(&mut source, "warnings") {
        output::note(&format!("warning: {}", output::cell(Some(&warning))));
    }
    output::table(COLUMNS, &[source])
}
