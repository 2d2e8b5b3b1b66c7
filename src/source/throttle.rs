//! Opt-in limits. Both act after verification, so nothing that a stranger sends can keep a valid request out.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::config::{Count, section};

const MAX_ADDRESSES: usize = 50_000;
const FAILURES_BETWEEN_SWEEPS: u32 = 10_000;

section! {
    pub struct Rate {
        /// How many are allowed, also as one burst.
        requests: Count,
        /// In what time.
        per: Duration = "1s",
    }
}

impl Rate {
    fn quota(&self) -> Option<Quota> {
        Some(
            Quota::with_period((self.per / self.requests.get()).max(Duration::from_nanos(1)))?
                .allow_burst(self.requests),
        )
    }
}

pub struct Throttle {
    verified: Option<DefaultDirectRateLimiter>,
    failures: Option<DefaultKeyedRateLimiter<IpAddr>>,
    counted: AtomicU32,
}

impl Throttle {
    pub fn new(verified: Option<&Rate>, failures: Option<&Rate>) -> Self {
        Self {
            verified: verified.and_then(Rate::quota).map(RateLimiter::direct),
            failures: failures.and_then(Rate::quota).map(RateLimiter::keyed),
            counted: AtomicU32::new(0),
        }
    }

    pub fn limits_verified(&self) -> bool {
        self.verified.is_some()
    }

    pub fn admits_verified(&self) -> bool {
        self.verified
            .as_ref()
            .is_none_or(|limiter| limiter.check().is_ok())
    }

    /// Counts a failure, and says whether its address is now over the limit.
    pub fn over_failure_limit(&self, client: IpAddr) -> bool {
        let Some(limiter) = &self.failures else {
            return false;
        };
        if self
            .counted
            .fetch_add(1, Ordering::Relaxed)
            .is_multiple_of(FAILURES_BETWEEN_SWEEPS)
        {
            limiter.retain_recent();
        }
        // One IPv6 client commands a whole /64.
        let client = match client {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        limiter.len() >= MAX_ADDRESSES || limiter.check_key(&client).is_err()
    }
}
