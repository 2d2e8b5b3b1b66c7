//! Who the client is, behind proxies that are trusted and ones that are not.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::config::Network;

/// Reads `X-Forwarded-For` from the right, for as long as the hop that wrote the entry is trusted.
/// An entry that is no address gives 0.0.0.0: falling back to the proxy's own might pass `allow_ips`.
pub fn client_address<'a>(
    peer: IpAddr,
    forwarded: impl Iterator<Item = &'a [u8]>,
    trusted: &[Network],
) -> IpAddr {
    let is_trusted = |address: &IpAddr| trusted.iter().any(|network| network.contains(address));
    let mut client = peer.to_canonical();
    if !is_trusted(&client) {
        return client;
    }
    let values: Vec<&[u8]> = forwarded.collect();
    for entry in values
        .iter()
        .rev()
        .flat_map(|value| value.rsplit(|byte| *byte == b','))
    {
        let Some(address) = parse(entry) else {
            return Ipv4Addr::UNSPECIFIED.into();
        };
        client = address.to_canonical();
        if !is_trusted(&client) {
            break;
        }
    }
    client
}

fn parse(entry: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(entry).ok()?.trim();
    text.trim_matches(['[', ']'])
        .parse()
        .ok()
        .or_else(|| text.parse::<SocketAddr>().ok().map(|address| address.ip()))
}
