//! The listening sockets, and their URLs.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use anyhow::Context;

/// The standard library's queue of 128 would drop connections in a burst.
const ACCEPT_QUEUE: i32 = 4096;

/// `key` is the setting that gave the address.
pub fn bind(address: SocketAddr, key: &str) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; free it, or change `{key}`"))?;
    rustix::net::listen(&listener, ACCEPT_QUEUE)?;
    Ok(listener)
}

/// How this machine reaches a listener.
pub fn base_url(mut address: SocketAddr, tls: bool) -> String {
    if address.ip().is_unspecified() {
        match address {
            SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
    }
    let scheme = if tls { "https" } else { "http" };
    format!("{scheme}://{address}")
}
