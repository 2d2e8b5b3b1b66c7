//! The calls that requests cause: downloads of keys, and confirmations of subscriptions.
//!
//! A key is fetched before its request is verified, so any stranger can cause a fetch. The provider
//! decides what may be called, and this module how often. A flood of made-up URLs or key IDs uses up
//! an [`Allowance`], but cannot push out a key that requests have passed with, or delay its renewal.

mod client;
mod entry;

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;

use futures_util::future::join_all;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::Mutex;
use url::Url;

use self::client::CallError;
use self::entry::Entry;
use crate::http::Reach;
use crate::outcome::{Code, Refusal};
use crate::provider::{Failure, Fetch, KnownKeys};
use crate::source::{AddressLimit, Source};
use crate::sweep::sweep;

/// How many keys that requests have named are kept for one source. It is well over a burst, so that
/// a flood cannot drop a new key between its fetch and its use.
const MAX_NAMED_KEYS: usize = 64;
/// How often one request may find that it needs more keys.
const MAX_ROUNDS: usize = 3;

const FOR_A_SOURCE: Quota = per_minute(60, 20);
/// Far less, so that one address cannot take the calls that the real sender needs.
const FOR_AN_ADDRESS: Quota = per_minute(12, 8);

const fn per_minute(rate: u32, burst: u32) -> Quota {
    let one = NonZeroU32::MIN;
    Quota::per_minute(one.saturating_add(rate - 1)).allow_burst(one.saturating_add(burst - 1))
}

#[derive(Default)]
pub struct Outbound {
    /// All sources share these. No URL comes from a request.
    key_sets: Mutex<HashMap<(Fetch, Reach), Arc<Entry>>>,
    /// By name. Only a source that has made a call is here.
    sources: Mutex<HashMap<String, Arc<SourceCalls>>>,
}

/// Who causes a call.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub source: &'a Source,
    pub client: IpAddr,
}

impl Outbound {
    /// Runs `verify` with the keys that have been fetched. This never waits.
    pub fn with_known_keys<T>(
        &self,
        source: &Source,
        verify: impl FnOnce(KnownKeys) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let used = RefCell::new(Vec::new());
        let result = verify(&|fetch| {
            let entry = self.find(source, fetch)?;
            let keys = entry.keys()?;
            used.borrow_mut().push(entry);
            Some(keys)
        });
        if result.is_ok() {
            for entry in used.into_inner() {
                entry.mark_used();
            }
        }
        result
    }

    /// Runs `verify`, fetches the keys that it wants, and runs it again.
    pub async fn fetching_keys<T>(
        &self,
        caller: Caller<'_>,
        verify: impl AsyncFn() -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut tried = Vec::new();
        let mut error = None;
        let mut result = verify().await;
        for _ in 0..MAX_ROUNDS {
            let Err(failure) = &result else { break };
            let mut new = failure.wanted.clone();
            new.retain(|fetch| !tried.contains(fetch));
            if new.is_empty() {
                break;
            }
            let fetched = join_all(new.iter().map(|fetch| self.refresh(caller, fetch))).await;
            error = error.or(fetched.into_iter().find_map(Result::err));
            tried.extend(new);
            result = verify().await;
        }

        match (result, error) {
            // The right key may be the one that is missing, and a sender retries a 503 where it may
            // give up on a 401.
            (Err(failure), Some(error)) if !failure.wanted.is_empty() => {
                let what = match tried.first() {
                    Some(Fetch::KeySet(_)) => "the JWK set",
                    _ => "the key that the request names",
                };
                let detail = format!("cannot fetch {what}: {error}");
                Err(Code::KeysUnavailable.because(detail).into())
            }
            (result, _) => result,
        }
    }

    /// Calls the URL of a verified handshake. If that fails, the sender is to send it again.
    pub async fn confirm(&self, caller: Caller<'_>, url: &Url) -> Result<(), Refusal> {
        // Even a verified request can be sent again by whoever has seen it.
        let result = if self
            .source(&caller.source.name)
            .confirmations
            .admits(caller.client)
        {
            client::visit(url).await
        } else {
            Err(CallError::TooMany)
        };
        result.map_err(|error| {
            Code::ConfirmationFailed.because(format!("cannot confirm the subscription: {error}"))
        })
    }

    fn find(&self, source: &Source, fetch: &Fetch) -> Option<Arc<Entry>> {
        if let Fetch::KeySet(_) = fetch {
            return self
                .key_sets
                .lock()
                .get(&(fetch.clone(), source.reach))
                .cloned();
        }
        let calls = self.sources.lock().get(&source.name)?.clone();
        calls.named_keys.lock().get(fetch).cloned()
    }

    async fn refresh(&self, caller: Caller<'_>, fetch: &Fetch) -> Result<(), CallError> {
        let reach = caller.source.reach;
        if let Fetch::KeySet(_) = fetch {
            return self.key_set(fetch, reach).refresh(|| true).await;
        }
        let calls = self.source(&caller.source.name);
        let is_admitted = || calls.fetches.admits(caller.client);
        match calls.find_or_add(fetch, reach, is_admitted) {
            Slot::Old(entry) if !entry.has_been_used() => entry.refresh(is_admitted).await,
            Slot::Old(entry) | Slot::New(entry) => entry.refresh(|| true).await,
            Slot::Denied => Err(CallError::TooMany),
        }
    }

    fn key_set(&self, fetch: &Fetch, reach: Reach) -> Arc<Entry> {
        let mut sets = self.key_sets.lock();
        // Sources come and go through the API.
        sweep(&mut sets, |entry| !entry.is_spent());
        let slot = sets.entry((fetch.clone(), reach));
        slot.or_insert_with(|| Entry::new(fetch.clone(), reach))
            .clone()
    }

    fn source(&self, name: &str) -> Arc<SourceCalls> {
        let mut sources = self.sources.lock();
        sweep(&mut sources, |calls| calls.is_in_use());
        sources.entry(name.into()).or_default().clone()
    }
}

#[derive(Default)]
struct SourceCalls {
    named_keys: Mutex<HashMap<Fetch, Arc<Entry>>>,
    /// For the keys that no request has passed with yet.
    fetches: Allowance,
    confirmations: Allowance,
}

enum Slot {
    Old(Arc<Entry>),
    /// Its first fetch has been counted.
    New(Arc<Entry>),
    Denied,
}

impl SourceCalls {
    fn is_in_use(self: &Arc<Self>) -> bool {
        let has_keys = || self.named_keys.lock().values().any(|own| !own.is_spent());
        Arc::strong_count(self) > 1 || has_keys()
    }

    fn find_or_add(&self, fetch: &Fetch, reach: Reach, is_admitted: impl FnOnce() -> bool) -> Slot {
        let mut entries = self.named_keys.lock();
        if let Some(entry) = entries.get(fetch) {
            return Slot::Old(entry.clone());
        }
        if !is_admitted() {
            return Slot::Denied;
        }
        if entries.len() >= MAX_NAMED_KEYS {
            let least = entries.iter().min_by_key(|(_, entry)| entry.worth());
            if let Some(key) = least.map(|(key, _)| key.clone()) {
                entries.remove(&key);
            }
        }
        let entry = Entry::new(fetch.clone(), reach);
        entries.insert(fetch.clone(), entry.clone());
        Slot::New(entry)
    }
}

/// How many calls of one kind the requests to one source may cause.
struct Allowance {
    of_address: AddressLimit,
    of_source: DefaultDirectRateLimiter,
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            of_address: AddressLimit::new(FOR_AN_ADDRESS),
            of_source: RateLimiter::direct(FOR_A_SOURCE),
        }
    }
}

impl Allowance {
    fn admits(&self, client: IpAddr) -> bool {
        !self.of_address.is_exceeded_by(client) && self.of_source.check().is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(number: usize) -> Fetch {
        Fetch::Named(format!("https://example.com/{number}").parse().unwrap())
    }

    #[test]
    fn a_flood_of_new_urls_pushes_out_no_key_that_has_been_used() {
        let calls = SourceCalls::default();
        let Slot::New(first) = calls.find_or_add(&named(0), Reach::PublicOnly, || true) else {
            panic!("the first URL is not added");
        };
        first.mark_used();
        for number in 1..1000 {
            calls.find_or_add(&named(number), Reach::PublicOnly, || true);
        }
        let entries = calls.named_keys.lock();
        assert_eq!(entries.len(), MAX_NAMED_KEYS);
        assert!(entries.contains_key(&named(0)) && entries.contains_key(&named(999)));
    }

    #[test]
    fn one_address_cannot_use_up_a_source_s_allowance_and_many_cannot_exceed_it() {
        let allowance = Allowance::default();
        let admitted = |addresses: &mut dyn Iterator<Item = u8>| {
            addresses
                .filter(|&last| allowance.admits([192, 0, 2, last].into()))
                .count()
        };
        assert!((8..12).contains(&admitted(&mut [1; 100].into_iter())));
        assert!((8..20).contains(&admitted(&mut (2..200))));
    }
}
