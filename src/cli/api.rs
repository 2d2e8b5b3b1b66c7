//! The running daemon's admin API, found through the config.

use std::time::Duration;

use anyhow::{anyhow, bail};
use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder, StatusCode};
use serde_json::Value as Json;

use super::{Common, output};
use crate::admin::MAX_LIMIT;
use crate::config::Secret;
use crate::daemon::base_url;

const TIMEOUT: Duration = Duration::from_secs(150);

/// Names and values for a query string.
pub type Query = Vec<(&'static str, String)>;

/// Leaves out the names that have no value.
pub fn query_of(all: impl IntoIterator<Item = (&'static str, Option<String>)>) -> Query {
    all.into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect()
}

/// A list that the API gives in pages.
#[derive(Clone, Copy)]
pub struct Listing {
    pub path: &'static str,
    /// The member of a page that holds its items.
    pub key: &'static str,
}

pub struct Api {
    client: Client,
    base: String,
    token: Option<Secret>,
}

/// A client for this machine's own listeners. Their certificate, if any, is for the public name.
pub fn local_client() -> reqwest::Result<Client> {
    Client::builder()
        .no_proxy()
        .redirect(Policy::none())
        .tls_danger_accept_invalid_certs(true)
        .timeout(TIMEOUT)
        .build()
}

pub fn unreachable(base: &str, error: reqwest::Error) -> anyhow::Error {
    let error = anyhow::Error::from(error.without_url());
    let cause = error.root_cause();
    anyhow!("cannot reach {base} ({cause:#}); is `hookweir serve` running with this config?")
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
            base: base_url(settings.admin.listen.0, false),
            token,
        })
    }

    pub async fn get(&self, path: &str) -> anyhow::Result<Json> {
        self.call(self.request(Method::GET, path)).await
    }

    pub async fn get_with(&self, path: &str, query: &Query) -> anyhow::Result<Json> {
        self.call(self.request(Method::GET, path).query(query))
            .await
    }

    pub async fn post(&self, path: &str) -> anyhow::Result<Json> {
        self.change(Method::POST, path, None).await
    }

    pub async fn post_json(&self, path: &str, body: &Json) -> anyhow::Result<Json> {
        self.change(Method::POST, path, Some(body)).await
    }

    /// A reply without content gives null.
    pub async fn change(
        &self,
        method: Method,
        path: &str,
        body: Option<&Json>,
    ) -> anyhow::Result<Json> {
        let request = self.request(method, path);
        match body {
            Some(body) => self.call(request.json(body)).await,
            None => self.call(request).await,
        }
    }

    /// Up to `limit` items, newest first.
    pub async fn list(
        &self,
        listing: Listing,
        query: &Query,
        limit: usize,
    ) -> anyhow::Result<Vec<Json>> {
        self.list_map(listing, query, limit, Some).await
    }

    /// As [`Self::list`], but keeps only what `pick` gives, since a whole list can be large.
    pub async fn list_map<T>(
        &self,
        listing: Listing,
        query: &Query,
        limit: usize,
        pick: impl Fn(Json) -> Option<T>,
    ) -> anyhow::Result<Vec<T>> {
        let mut items = Vec::new();
        let mut before = None;
        while items.len() < limit {
            let page_size = (limit - items.len()).min(MAX_LIMIT);
            let request = self
                .request(Method::GET, listing.path)
                .query(query)
                .query(&[("limit", Some(page_size as u64)), ("before", before)]);
            let mut page = self.call(request).await?;
            items.extend(
                take_array(&mut page, listing.key)
                    .into_iter()
                    .filter_map(&pick),
            );
            match page.get("next").and_then(Json::as_u64) {
                // Each page must lie before the last, or this would never end.
                Some(next) if before.is_none_or(|before| next < before) => before = Some(next),
                _ => break,
            }
        }
        Ok(items)
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let url = format!("{}/api/{path}", self.base);
        let request = self.client.request(method, url);
        match &self.token {
            Some(token) => request.bearer_auth(token.expose()),
            None => request,
        }
    }

    async fn call(&self, request: RequestBuilder) -> anyhow::Result<Json> {
        let base = &self.base;
        let response = request
            .send()
            .await
            .map_err(|error| unreachable(base, error))?;
        let status = response.status();
        if status == StatusCode::NO_CONTENT {
            return Ok(Json::Null);
        }
        let Ok(json) = response.json::<Json>().await else {
            bail!("{base} answers {status}, and is not hookweir's admin listener");
        };
        if !status.is_success() {
            bail!("{}", output::cell(json.get("title")));
        }
        Ok(json)
    }
}

/// Empty if `object` has no such array.
pub fn take_array(object: &mut Json, key: &str) -> Vec<Json> {
    match object.get_mut(key).map(Json::take) {
        Some(Json::Array(items)) => items,
        _ => Vec::new(),
    }
}

pub fn sequence_of(item: &Json) -> Option<u64> {
    item.get("sequence")?.as_u64()
}
