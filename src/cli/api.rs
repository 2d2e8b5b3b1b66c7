//! The running daemon's admin API, found through the config.

use std::time::Duration;

use anyhow::{anyhow, bail};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::Value as Json;

use super::{Common, output};
use crate::config::Secret;
use crate::daemon::base_url;

pub type Query = Vec<(&'static str, String)>;

pub struct Api {
    client: Client,
    base: String,
    token: Option<Secret>,
}

/// A client for this machine's own listeners. Their certificate, if any, is for the public name.
pub fn local_client() -> reqwest::Result<Client> {
    Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true)
        .timeout(Duration::from_secs(150))
        .build()
}

pub fn unreachable(base: &str, error: reqwest::Error) -> anyhow::Error {
    anyhow!(
        "cannot reach {base} ({:#}); is `hookweir serve` running with this config?",
        anyhow::Error::from(error.without_url()).root_cause()
    )
}

impl Api {
    pub fn new(common: &Common) -> anyhow::Result<Self> {
        let (settings, mut reader) = common.settings()?;
        let token = settings
            .admin
            .token
            .and_then(|token| token.resolve(&mut reader));
        reader.finish()?;
        Ok(Self {
            client: local_client()?,
            base: base_url(settings.admin.listen, false),
            token,
        })
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self
            .client
            .request(method, format!("{}/api/{path}", self.base));
        self.token.iter().fold(request, |request, token| {
            request.bearer_auth(token.expose())
        })
    }

    async fn call(&self, request: RequestBuilder) -> anyhow::Result<Json> {
        let response = request
            .send()
            .await
            .map_err(|error| unreachable(&self.base, error))?;
        let status = response.status();
        let json: Json = response.json().await.map_err(|_| {
            anyhow!(
                "{} answers {status}, and is not hookweir's admin listener",
                self.base
            )
        })?;
        if !status.is_success() {
            bail!("{}", output::cell(json.get("title")));
        }
        Ok(json)
    }

    pub async fn get(&self, path: &str) -> anyhow::Result<Json> {
        self.call(self.request(Method::GET, path)).await
    }

    pub async fn post(&self, path: &str, body: Option<Json>) -> anyhow::Result<Json> {
        self.call(
            body.iter()
                .fold(self.request(Method::POST, path), RequestBuilder::json),
        )
        .await
    }

    /// Up to `most` items, newest first, following the pages. `pick` keeps what is needed of each.
    pub async fn collect<T>(
        &self,
        path: &str,
        query: &Query,
        most: usize,
        pick: impl Fn(Json) -> Option<T>,
    ) -> anyhow::Result<Vec<T>> {
        let (mut items, mut before): (Vec<T>, Option<u64>) = (Vec::new(), None);
        while items.len() < most {
            let paging = [
                ("limit", Some((most - items.len()).min(1000) as u64)),
                ("before", before),
            ];
            let mut page = self
                .call(self.request(Method::GET, path).query(query).query(&paging))
                .await?;
            if let Some(Json::Array(found)) = page.get_mut(path.replace('-', "_")).map(Json::take) {
                items.extend(found.into_iter().filter_map(&pick));
            }
            match page.get("next").and_then(Json::as_u64) {
                Some(next) if before.is_none_or(|before| next < before) => before = Some(next),
                _ => break,
            }
        }
        Ok(items)
    }
}

pub fn sequence_of(item: &Json) -> Option<u64> {
    item.get("sequence")?.as_u64()
}
