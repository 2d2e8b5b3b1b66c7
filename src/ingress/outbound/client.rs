//! One outgoing request, with limits on where it goes, how long it takes and how much it reads.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::CONTENT_TYPE;
use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder, RequestBuilder, Response, StatusCode};
use tokio::net::lookup_host;
use tokio::time::timeout;
use url::Url;

use crate::http::{self, NotPublic, Reach};
use crate::provider::{Fetch, PublicKey};

const TIMEOUT: Duration = Duration::from_secs(5);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_KEY_SET_SIZE: usize = 4 << 20;
/// For what a stranger can have us fetch: one key, or one certificate with its issuers.
const MAX_KEY_SIZE: usize = 64 << 10;
const USER_AGENT: &str = concat!("hookweir/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    #[error("the fetch was interrupted")]
    Interrupted,
    #[error("requests have asked for too many such calls; the next is allowed in a few seconds")]
    TooMany,
    /// The HTTP client's error, with its causes.
    #[error("{0}")]
    Request(String),
    #[error(transparent)]
    NotPublic(#[from] NotPublic),
    #[error("the server answers {0}")]
    Status(StatusCode),
    #[error("it is larger than {} KiB", .0 >> 10)]
    TooLarge(usize),
    #[error("it holds no usable key")]
    NoKeys,
}

impl From<reqwest::Error> for CallError {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a token.
        let error = anyhow::Error::from(error.without_url());
        Self::Request(format!("{error:#}"))
    }
}

/// `reach` is for the URLs that a source or its provider gives.
pub async fn download(fetch: &Fetch, reach: Reach) -> Result<Vec<PublicKey>, CallError> {
    let (request, limit) = match fetch {
        Fetch::KeySet(url) => (client_within(reach, url).await?.get(url), MAX_KEY_SET_SIZE),
        Fetch::Named(url) => (client_for_internet(url)?.get(url.clone()), MAX_KEY_SIZE),
        Fetch::Lookup { url, json, .. } => {
            let request = client_within(reach, url)
                .await?
                .post(url)
                .body(json.clone());
            (
                request.header(CONTENT_TYPE, "application/json"),
                MAX_KEY_SIZE,
            )
        }
    };
    let mut response = send(request).await?;
    let mut answer = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        answer.extend_from_slice(&chunk);
        if answer.len() > limit {
            return Err(CallError::TooLarge(limit));
        }
    }
    let keys = fetch.keys_in(answer);
    if keys.is_empty() {
        return Err(CallError::NoKeys);
    }
    Ok(keys)
}

/// Only the status of the answer is read.
pub async fn visit(url: &Url) -> Result<(), CallError> {
    send(client_for_internet(url)?.get(url.clone())).await?;
    Ok(())
}

async fn send(request: RequestBuilder) -> Result<Response, CallError> {
    let response = request.send().await?;
    if !response.status().is_success() {
        return Err(CallError::Status(response.status()));
    }
    Ok(response)
}

fn builder() -> ClientBuilder {
    Client::builder()
        .timeout(TIMEOUT)
        .redirect(Policy::none())
        .user_agent(USER_AGENT)
}

async fn client_within(reach: Reach, url: &str) -> Result<Client, CallError> {
    if reach == Reach::Unrestricted {
        return Ok(http::client(builder)?);
    }
    let url = Url::parse(url).map_err(|error| CallError::Request(error.to_string()))?;
    // A proxy would resolve the name itself. One that only a proxy can resolve is its own affair.
    if let Some(name) = url.domain()
        && let Ok(Ok(mut found)) =
            timeout(LOOKUP_TIMEOUT, lookup_host((name.trim_end_matches('.'), 0))).await
        && found.any(|own| !is_public(own.ip()))
    {
        return Err(NotPublic.into());
    }
    client_for_internet(&url)
}

/// For a URL that must not lead into the operator's own network.
fn client_for_internet(url: &Url) -> Result<Client, CallError> {
    Reach::PublicOnly.check(url)?;
    let resolver = Arc::new(PublicOnly {
        host: url.host_str().unwrap_or_default().into(),
    });
    Ok(http::client(|| builder().dns_resolver(resolver.clone()))?)
}

/// Gives only the public addresses of `host`. The connection uses these very addresses, so a second
/// answer from DNS cannot redirect it. Any other name is that of the operator's proxy.
struct PublicOnly {
    host: String,
}

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        let is_proxy = name.as_str() != self.host;
        Box::pin(async move {
            let found = lookup_host((name.as_str(), 0)).await?;
            let usable: Vec<_> = found
                .filter(|own| is_proxy || is_public(own.ip()))
                .collect();
            if usable.is_empty() {
                return Err(
                    "the host has no public address; to reach it anyway, set HTTPS_PROXY".into(),
                );
            }
            Ok(Box::new(usable.into_iter()) as Addrs)
        })
    }
}

/// Stricter than for a destination, since a stranger may have chosen the host: 6to4 is a tunnel to
/// any IPv4 address.
fn is_public(address: IpAddr) -> bool {
    let is_6to4 = matches!(address, IpAddr::V6(own) if matches!(own.segments(), [0x2002, ..]));
    http::is_public(address) && !is_6to4
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn no_address_that_can_lie_inside_a_network_is_public() {
        for address in ["203.0.113.7", "2001:db8::1", "64:ff9b::203.0.113.7"] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
        for address in [
            "0.0.0.0",
            "10.0.0.1",
            "100.100.0.1",
            "127.0.0.2",
            "169.254.0.1",
            "172.16.0.1",
            "192.168.0.1",
            "255.255.255.255",
            "::",
            "::1",
            "::ffff:10.0.0.1",
            "64:ff9b::10.0.0.1",
            "2002:a00:1::",
            "2002:cb00:7107::",
            "fd00::1",
            "fe80::1",
        ] {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
    }

    #[tokio::test]
    async fn a_name_that_leads_to_this_machine_is_not_connected_to() {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!(
            "https://localhost:{}/",
            listener.local_addr().unwrap().port()
        );

        let resolver = Arc::new(PublicOnly {
            host: "localhost".into(),
        });
        let client = http::client(|| builder().no_proxy().dns_resolver(resolver.clone())).unwrap();
        let error = send(client.get(url)).await.unwrap_err();
        assert!(error.to_string().contains("no public address"), "{error}");
        assert!(listener.accept().is_err());
    }

    #[tokio::test]
    async fn a_guarded_source_fetches_no_key_from_this_machine_by_address_or_by_name() {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let port = listener.local_addr().unwrap().port();
        for host in ["127.0.0.1", "localhost"] {
            let url = format!("http://{host}:{port}/");
            let lookup = Fetch::Lookup {
                url: url.clone(),
                json: "{}".into(),
                answer: Default::default(),
            };
            for fetch in [Fetch::KeySet(url), lookup] {
                assert!(download(&fetch, Reach::PublicOnly).await.is_err());
                assert!(listener.accept().is_err(), "{host}");
            }
        }
    }
}
