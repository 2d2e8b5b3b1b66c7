//! One attempt: an event as a signed HTTP request.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{
    CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RETRY_AFTER,
};
use reqwest::{Client, StatusCode};
use sha2::{Digest, Sha256};

use super::{guard, retry_after};
use crate::config::Destination;
use crate::event::{SECOND, now};
use crate::nats::message::{DATAREF, MESSAGE_ID};
use crate::nats::{Bodies, Link, Stored};

/// On a dead letter, the `webhook-id` that its attempts had.
pub const WEBHOOK_ID: &str = "Hookweir-Webhook-Id";
const MAX_REPLY: usize = 64 << 10;

#[derive(Default)]
pub struct Failed {
    pub why: String,
    pub retry_after: Option<Duration>,
    /// The destination answered 410.
    pub gone: bool,
    /// The body could not be had from NATS, so nothing was sent.
    pub unsent: bool,
}

impl<E: Into<anyhow::Error>> From<E> for Failed {
    fn from(error: E) -> Self {
        Self {
            why: format!("{:#}", error.into()),
            ..Self::default()
        }
    }
}

/// The clients are made on first use: loading the system's certificates costs memory that most daemons never need.
#[derive(Default)]
pub struct Courier {
    open: tokio::sync::OnceCell<Client>,
    guarded: tokio::sync::OnceCell<Client>,
}

/// The same for every attempt, on every node.
pub fn webhook_id(message: &Stored) -> String {
    let identity = message
        .header(MESSAGE_ID)
        .map_or_else(|| message.sequence.to_string(), Into::into);
    let digest = Sha256::new()
        .chain_update(identity)
        .chain_update(message.header("ce-time").unwrap_or(""))
        .finalize();
    message.header(WEBHOOK_ID).map_or_else(
        || format!("msg_{}", hex::encode(digest.get(..16).unwrap_or(&[]))),
        Into::into,
    )
}

impl Courier {
    async fn client(&self, guarded: bool) -> reqwest::Result<&Client> {
        let builder = || {
            Client::builder()
                .redirect(reqwest::redirect::Policy::none())
                .user_agent(concat!("hookweir/", env!("CARGO_PKG_VERSION")))
        };
        match guarded {
            // A proxy would do the resolving, out of the guard's sight.
            true => {
                self.guarded
                    .get_or_try_init(async || {
                        builder().no_proxy().dns_resolver(guard::PublicOnly).build()
                    })
                    .await
            }
            false => self.open.get_or_try_init(async || builder().build()).await,
        }
    }

    pub async fn deliver(
        &self,
        link: &Link,
        destination: &Destination,
        guarded: bool,
        message: &Stored,
    ) -> Result<(), Failed> {
        if guarded && !guard::permits(&destination.url) {
            return Err(anyhow::anyhow!(guard::REFUSED).into());
        }
        let body = Bodies::new(link)
            .body_of(message)
            .await
            .map_err(|error| Failed {
                unsent: true,
                ..error.into()
            })?;
        let request = self
            .client(guarded)
            .await?
            .post(destination.url.clone())
            .timeout(destination.timeout);
        let request = request
            .headers(headers(destination, message, &body)?)
            .body(body);
        // The URL may hold a token, so errors leave it out.
        let mut response = request.send().await.map_err(reqwest::Error::without_url)?;
        let status = response.status();
        let asked = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| retry_after(value.to_str().ok()?, now()));
        // Reading the reply lets the connection be used again.
        let mut read = 0;
        while let (true, Ok(Some(chunk))) = (read < MAX_REPLY, response.chunk().await) {
            read += chunk.len();
        }
        if status.is_success() {
            return Ok(());
        }
        Err(Failed {
            why: format!("the destination answered {status}"),
            retry_after: asked,
            gone: status == StatusCode::GONE,
            unsent: false,
        })
    }
}

/// CloudEvents' HTTP binding encodes attributes as the NATS binding does, so they pass through unchanged.
fn headers(destination: &Destination, message: &Stored, body: &[u8]) -> anyhow::Result<HeaderMap> {
    let (id, time) = (webhook_id(message), (now() / SECOND).to_string());
    let mac = Hmac::<Sha256>::new_from_slice(&destination.key)?
        .chain_update(format!("{id}.{time}."))
        .chain_update(body);
    let signature = format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes()));
    let content_type = message
        .attribute("ce-datacontenttype")
        .unwrap_or_else(|| "application/octet-stream".into());
    let passed = message.lines().filter(|(name, _)| {
        (name.starts_with("ce-") && ![DATAREF, "ce-datacontenttype"].contains(name))
            || *name == "traceparent"
    });
    let encoding = message
        .header("Http-content-encoding")
        .map(|value| (CONTENT_ENCODING, value));
    let mut headers = HeaderMap::new();
    let mut set = |name: &str, value: &str| {
        if let (Ok(name), Ok(value)) = (
            HeaderName::try_from(name),
            HeaderValue::from_bytes(value.as_bytes()),
        ) {
            headers.insert(name, value);
        }
    };
    passed.for_each(|(name, value)| set(name, value));
    encoding
        .into_iter()
        .chain([(CONTENT_TYPE, content_type.as_str())])
        .for_each(|(name, value)| set(name.as_str(), value));
    destination
        .headers
        .iter()
        .for_each(|(name, value)| set(name, value.expose()));
    [
        ("webhook-id", &id),
        ("webhook-timestamp", &time),
        ("webhook-signature", &signature),
    ]
    .into_iter()
    .for_each(|(name, value)| set(name, value));
    Ok(headers)
}
