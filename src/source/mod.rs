//! A source: a provider with its keys and route, and what happens to an event between verification and the journal.

mod certificates;
mod headers;
mod pipeline;
mod redact;
mod schema;
mod setup;
mod spec;
mod throttle;

use actix_web::http::header::{HeaderName, HeaderValue};
use bytes::Bytes;

pub use certificates::ClientPolicy;
pub use pipeline::Handled;
pub use setup::{Mode, Setup, config_schema, provider_schema};

use crate::config::{Network, PublicUrl, Secret};
use crate::provider::{Condition, Provider, Request};

pub struct Source {
    pub name: String,
    /// The route on the public listener.
    pub path: String,
    pub provider_name: String,
    pub provider: Provider,
    pub secrets: Vec<Secret>,
    pub key_urls: Vec<String>,
    pub public_url: Option<PublicUrl>,
    pub max_body: u64,
    /// Empty for anybody.
    pub allow_ips: Vec<Network>,
    pub client_policy: Option<ClientPolicy>,
    pub throttle: throttle::Throttle,
    /// Seconds for which an ID is remembered.
    pub ttl: u32,
    dedupe: bool,
    replay_guard: bool,
    events: Vec<String>,
    filters: Vec<Condition>,
    schemas: Vec<(String, schema::Schema)>,
    redaction: redact::Redaction,
}

impl Source {
    /// The request as its sender saw it, which behind a proxy only the config can tell.
    pub fn request(
        &self,
        method: &str,
        path: &str,
        query: &str,
        headers: Vec<(HeaderName, HeaderValue)>,
        body: Bytes,
    ) -> Request {
        let (origin, path) = self
            .public_url
            .as_ref()
            .map_or(("", path), |url| (&url.origin, &url.path));
        Request {
            method: method.into(),
            origin: origin.into(),
            path: path.into(),
            query: query.into(),
            headers,
            body,
        }
    }

    /// What to give the provider, if `public_url` is set.
    pub fn url(&self) -> Option<String> {
        self.public_url
            .as_ref()
            .map(|url| format!("{}{}", url.origin, url.path))
    }
}
