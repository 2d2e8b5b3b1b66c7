//! Keeps URLs that were given to the API, or came in a request, away from the network behind
//! this machine.
//!
//! A URL names its host by address or by name. An address is checked before each request. A name is
//! checked by the resolver, which hands out only public addresses, so a name cannot change its
//! answer between the check and the connection.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the address is private, loopback or link-local; admin.allow_private_destinations permits that"
)]
pub struct NotPublic;

/// Which addresses a URL may have.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reach {
    Unrestricted,
    PublicOnly,
}

impl Reach {
    /// Checks an address in the URL. A name passes, and is left to [`PublicResolver`].
    pub fn check(self, url: &Url) -> Result<(), NotPublic> {
        let address = match url.host() {
            Some(Host::Ipv4(address)) => address.into(),
            Some(Host::Ipv6(address)) => address.into(),
            Some(Host::Domain(_)) | None => return Ok(()),
        };
        if self == Self::PublicOnly && !is_public(address) {
            return Err(NotPublic);
        }
        Ok(())
    }
}

pub struct PublicResolver;

impl Resolve for PublicResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let public: Vec<_> = found.filter(|found| is_public(found.ip())).collect();
            if public.is_empty() {
                return Err(NotPublic.into());
            }
            Ok(Box::new(public.into_iter()) as Addrs)
        })
    }
}

pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    match address.octets() {
        [0, ..] => false,             // "This network"
        [100, 64..=127, ..] => false, // Carrier-grade NAT
        [192, 0, 0, _] => false,      // Protocol assignments
        [198, 18 | 19, ..] => false,  // Benchmarking
        [224..=255, ..] => false,     // Multicast and reserved
        _ => !(address.is_private() || address.is_loopback() || address.is_link_local()),
    }
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address inside them.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)))
        }
        // Teredo hides an IPv4 address.
        [0x2001, 0, ..] => false,
        // Global unicast is 2000::/3.
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_public_addresses_are_public() {
        let private = "0.0.0.0 10.0.0.1 100.64.0.1 127.9.9.9 169.254.1.1 172.16.0.1 172.31.0.1 192.168.0.1 \
            198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 fd00::1 fe80::1 \
            ff02::1 64:ff9b::a00:1 2002:a00:1:: 2001::1";
        for address in private.split(' ') {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in "203.0.114.1 172.32.0.1 100.128.0.1 2606:1::1 64:ff9b::cb00:7201".split(' ')
        {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }

    #[test]
    fn an_address_in_a_url_is_checked_however_it_is_spelled() {
        for text in ["http://127.0.0.1", "http://2130706433", "http://[::1]"] {
            let url = text.parse().unwrap();
            assert!(Reach::PublicOnly.check(&url).is_err(), "{text}");
            assert!(Reach::Unrestricted.check(&url).is_ok(), "{text}");
        }
    }
}
