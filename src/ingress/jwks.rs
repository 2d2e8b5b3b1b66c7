//! JWK sets, fetched when needed and never more often than a fixed rate, whatever strangers send.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::future::join_all;
use parking_lot::Mutex;

use crate::outcome::{Code, Refusal};
use crate::provider::{KeySets, PublicKey};

const MIN_INTERVAL: Duration = Duration::from_secs(5);
/// After this, keys are fetched again in the background, so that a withdrawn one stops working.
const MAX_AGE: Duration = Duration::from_secs(15 * 60);
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_SIZE: usize = 1 << 20;

#[derive(Default)]
struct Slot {
    keys: Mutex<Option<(Arc<[PublicKey]>, Instant)>>,
    /// The last attempt, and why it failed. Held during a fetch, so that concurrent requests share it.
    attempt: tokio::sync::Mutex<Option<(Instant, Option<String>)>>,
}

/// The URLs come from the config alone, which bounds the map.
#[derive(Default)]
pub struct KeyCache(Mutex<HashMap<String, Arc<Slot>>>);

impl KeyCache {
    fn slot(&self, url: &str) -> Arc<Slot> {
        self.0.lock().entry(url.into()).or_default().clone()
    }

    /// What is at hand, without waiting.
    pub fn known(&self, urls: &[String]) -> KeySets {
        let known = urls.iter().filter_map(|url| {
            let slot = self.slot(url);
            let (keys, fetched) = slot.keys.lock().clone()?;
            if fetched.elapsed() > MAX_AGE && slot.attempt.try_lock().is_ok() {
                let url = url.clone();
                tokio::spawn(async move { slot.refresh(&url).await });
            }
            Some((url.clone(), keys))
        });
        known.collect()
    }

    /// Gives why, if any of the sets cannot be fetched.
    pub async fn refresh(&self, urls: &[String]) -> Option<Refusal> {
        let failures = join_all(
            urls.iter()
                .map(async |url| self.slot(url).refresh(url).await),
        )
        .await;
        let why = failures.into_iter().flatten().next()?;
        Some(Code::KeysUnavailable.because(format!("cannot fetch the JWK set: {why}")))
    }
}

impl Slot {
    async fn refresh(&self, url: &str) -> Option<String> {
        let mut attempt = self.attempt.lock().await;
        if attempt
            .as_ref()
            .is_none_or(|(when, _)| when.elapsed() >= MIN_INTERVAL)
        {
            // Noted first, so that a client that hangs up in the middle has still used the turn.
            *attempt = Some((Instant::now(), Some("the fetch was interrupted".into())));
            let fetched = fetch(url)
                .await
                .map(|keys| *self.keys.lock() = Some((keys.into(), Instant::now())));
            *attempt = Some((
                Instant::now(),
                fetched.err().map(|error| format!("{error:#}")),
            ));
        }
        attempt.as_ref()?.1.clone()
    }
}

async fn fetch(url: &str) -> anyhow::Result<Vec<PublicKey>> {
    let client = reqwest::Client::builder()
        .timeout(TIMEOUT)
        .redirect(reqwest::redirect::Policy::none())
        .build()?;
    let mut response = client
        .get(url)
        .send()
        .await
        .map_err(reqwest::Error::without_url)?;
    ensure!(
        response.status().is_success(),
        "the server answers {}",
        response.status()
    );
    let mut text = Vec::new();
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(reqwest::Error::without_url)?
    {
        text.extend_from_slice(&chunk);
        ensure!(text.len() <= MAX_SIZE, "it is larger than 1 MiB");
    }
    let keys = PublicKey::parse_marked(&String::from_utf8_lossy(&text));
    ensure!(!keys.is_empty(), "it holds no usable key");
    Ok(keys)
}
