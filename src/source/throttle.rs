//! A source's optional rate limits.
//!
//! Both act after verification, so nothing that a stranger sends can keep a valid request out.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::config::Rate;

/// With this many addresses on record, every attempt counts as over the limit.
const MAX_ADDRESSES: usize = 50_000;
const ATTEMPTS_BETWEEN_SWEEPS: u32 = 10_000;
/// One IPv6 client has a whole /64 to choose its addresses from.
const IPV6_CLIENT_MASK: u128 = u128::MAX << 64;

fn quota(rate: &Rate) -> Option<Quota> {
    let period = (rate.per / rate.requests.get()).max(Duration::from_nanos(1));
    Some(Quota::with_period(period)?.allow_burst(rate.requests))
}

/// In boxes, since most sources have neither.
pub struct Throttle {
    verified: Option<Box<DefaultDirectRateLimiter>>,
    failures: Option<Box<AddressLimit>>,
}

impl Throttle {
    pub fn new(verified: Option<&Rate>, failures: Option<&Rate>) -> Self {
        Self {
            verified: verified
                .and_then(quota)
                .map(RateLimiter::direct)
                .map(Box::new),
            failures: failures
                .and_then(quota)
                .map(AddressLimit::new)
                .map(Box::new),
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
        let limit = self.failures.as_ref();
        limit.is_some_and(|limit| limit.is_exceeded_by(client))
    }
}

/// A rate for each client address.
pub struct AddressLimit {
    limiter: DefaultKeyedRateLimiter<IpAddr>,
    attempts: AtomicU32,
}

impl AddressLimit {
    pub fn new(quota: Quota) -> Self {
        Self {
            limiter: RateLimiter::keyed(quota),
            attempts: AtomicU32::new(0),
        }
    }

    /// Counts an attempt, and says whether its address is now over the limit.
    pub fn is_exceeded_by(&self, client: IpAddr) -> bool {
        let limiter = &self.limiter;
        let count = self.attempts.fetch_add(1, Ordering::Relaxed);
        if count.is_multiple_of(ATTEMPTS_BETWEEN_SWEEPS) {
            limiter.retain_recent();
        }
        let client = match client {
            IpAddr::V4(_) => client,
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & IPV6_CLIENT_MASK).into(),
        };
        limiter.len() >= MAX_ADDRESSES || limiter.check_key(&client).is_err()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;

    #[test]
    fn failures_are_counted_for_each_ipv4_address_and_each_ipv6_network() {
        let throttle = Throttle::new(None, Some(&read("{ requests: 1, per: 1h }")));
        let is_over = |address: &str| throttle.over_failure_limit(address.parse().unwrap());
        for address in ["192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8:0:1::1"] {
            assert!(!is_over(address), "{address}");
        }
        assert!(is_over("192.0.2.1"));
        assert!(is_over("2001:db8::2"));
    }
}
