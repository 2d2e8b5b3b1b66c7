//! What is known of one download.
//!
//! It is fetched by one task at a time, and at most once in [`MIN_INTERVAL`]. Others get the result
//! of that fetch. A fetch that fails leaves the keys from before in use, until they are too old.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::client::{CallError, download};
use crate::http::Reach;
use crate::provider::{Fetch, PublicKey};

const MIN_INTERVAL: Duration = Duration::from_secs(5);

struct Lifetime {
    /// Older keys are fetched again in the background, so that a busy source never waits for them.
    renew_after: Duration,
    /// Older keys are not used, since one of them may have been withdrawn.
    max_age: Duration,
}

const OF_KEYS: Lifetime = Lifetime {
    renew_after: Duration::from_mins(5),
    max_age: Duration::from_mins(15),
};
/// A certificate has dates of its own, and a new one gets a new URL. So it can outlast an outage.
const OF_CERTIFICATES: Lifetime = Lifetime {
    renew_after: Duration::from_hours(1),
    max_age: Duration::from_hours(24),
};

pub struct Entry {
    fetch: Fetch,
    reach: Reach,
    created: Instant,
    fetched: Mutex<Option<Fetched>>,
    /// When a request last passed with these keys at hand.
    last_use: Mutex<Option<Instant>>,
    /// Locked during a fetch, so that concurrent requests wait for it and share its result.
    last_attempt: Arc<tokio::sync::Mutex<Option<Attempt>>>,
}

#[derive(Clone)]
struct Fetched {
    keys: Arc<[PublicKey]>,
    at: Instant,
}

impl Fetched {
    fn lifetime(&self) -> Lifetime {
        if self.keys.iter().all(|key| key.validity.is_some()) {
            OF_CERTIFICATES
        } else {
            OF_KEYS
        }
    }
}

struct Attempt {
    result: Result<(), CallError>,
    at: Instant,
}

impl Entry {
    pub fn new(fetch: Fetch, reach: Reach) -> Arc<Self> {
        Arc::new(Self {
            fetch,
            reach,
            created: Instant::now(),
            fetched: Mutex::default(),
            last_use: Mutex::default(),
            last_attempt: Arc::default(),
        })
    }

    /// The keys, unless they are too old. This never waits.
    pub fn keys(&self) -> Option<Arc<[PublicKey]>> {
        let fetched = self.fetched.lock().clone()?;
        (fetched.at.elapsed() <= fetched.lifetime().max_age).then_some(fetched.keys)
    }

    /// Notes that a request has passed, and renews the keys in the background if that is due.
    pub fn mark_used(self: Arc<Self>) {
        *self.last_use.lock() = Some(Instant::now());
        let is_due = |fetched: &Fetched| fetched.at.elapsed() > fetched.lifetime().renew_after;
        if self.fetched.lock().as_ref().is_some_and(is_due) && self.last_attempt.try_lock().is_ok()
        {
            tokio::spawn(async move { self.refresh(|| true).await });
        }
    }

    pub fn has_been_used(&self) -> bool {
        self.last_use.lock().is_some()
    }

    /// Whether it has no usable keys, and is past the time in which it holds back another fetch.
    pub fn is_spent(&self) -> bool {
        let Ok(attempt) = self.last_attempt.try_lock() else {
            return false;
        };
        let since = attempt.as_ref().map_or(self.created, |attempt| attempt.at);
        since.elapsed() > MIN_INTERVAL && self.keys().is_none()
    }

    /// The entry with the lowest worth is dropped first: the oldest that no request has passed with.
    pub fn worth(&self) -> impl Ord + use<> {
        (*self.last_use.lock(), self.created)
    }

    /// `is_allowed` is asked only if a new fetch would start.
    pub async fn refresh(
        self: Arc<Self>,
        is_allowed: impl FnOnce() -> bool,
    ) -> Result<(), CallError> {
        let mut last_attempt = self.last_attempt.clone().lock_owned().await;
        if let Some(attempt) = &*last_attempt
            && attempt.at.elapsed() < MIN_INTERVAL
        {
            return attempt.result.clone();
        }
        if !is_allowed() {
            return Err(CallError::TooMany);
        }

        // A task of its own, or a client could cancel the fetch for everybody by hanging up.
        let task = tokio::spawn(async move {
            let result = self.update().await;
            *last_attempt = Some(Attempt {
                result: result.clone(),
                at: Instant::now(),
            });
            result
        });
        task.await.unwrap_or(Err(CallError::Interrupted))
    }

    async fn update(&self) -> Result<(), CallError> {
        let keys = download(&self.fetch, self.reach).await?;
        *self.fetched.lock() = Some(Fetched {
            keys: keys.into(),
            at: Instant::now(),
        });
        Ok(())
    }
}
