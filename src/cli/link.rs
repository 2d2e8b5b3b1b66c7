//! NATS itself, for the commands that read events as they come.

use std::sync::Arc;

use anyhow::anyhow;

use crate::config::{Login, Nats};
use crate::history::{self, Window};
use crate::nats::{Connector, Link, Stream};

/// Fails if the first try does. Later connections are tried for ever.
pub async fn connect(config: &Nats, login: &Login) -> anyhow::Result<Link> {
    let remedy = match config.url {
        Some(_) => "check nats.url",
        None => "start `hookweir serve` first",
    };
    let connector = Connector::new(config.clone(), login.clone(), None, Arc::default());
    let link = Link::lasting(&connector, |all| &all.shared_connection)?;
    link.first_try()
        .await
        .map_err(|error| anyhow!("{error}; {remedy}"))?;
    Ok(link)
}

/// The sequences of the stream's newest `limit` events on `subject`, oldest first.
pub async fn newest(link: &Link, subject: &str, limit: usize) -> anyhow::Result<Vec<u64>> {
    if limit == 0 {
        return Ok(Vec::new());
    }
    let window = Window {
        limit,
        ..Window::default()
    };
    let page = history::page(&Stream::events(link), &[subject.into()], window).await?;
    Ok(page
        .messages
        .iter()
        .rev()
        .map(|found| found.sequence)
        .collect())
}
