//! The kinds of single value that settings have.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use actix_web::http::header::HeaderName;
use bytesize::ByteSize;
use ipnet::IpNet;
use url::Url;

use super::{FromYaml, Node, Reader, section};

/// Keeps every duration clear of overflow, in seconds as `u32` and in NATS's nanoseconds.
const MAX_DURATION: Duration = Duration::from_secs(100 * 366 * 86_400);
const SIZE_LIMIT: u64 = 1 << 60;
/// A smaller number without a unit was hardly meant as bytes.
const SMALLEST_BARE_SIZE: u64 = 1024;
const MAX_NAME_LENGTH: usize = 64;

pub type Count = NonZeroU32;
pub type Network = IpNet;

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

section! {
    pub struct Rate {
        /// How many are allowed, also as one burst.
        requests: Count,
        /// In what time.
        per: Duration = "1s",
    }
}

/// An address that is on loopback unless it names a host.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LocalAddress(pub SocketAddr);

/// Safe as a subject token, a stream or consumer name, a file name and a path segment.
#[derive(Clone, Debug, PartialEq)]
pub struct Name(pub String);

impl Name {
    pub const SHAPE: &str =
        "up to 64 letters, digits, `-` and `_`, starting with a letter or digit";

    pub fn new(text: &str) -> Option<Self> {
        let is_valid = text.len() <= MAX_NAME_LENGTH
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.chars().all(is_name_char);
        is_valid.then(|| Self(text.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub(super) fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

/// A URL in pieces, each exactly as written, because senders sign the text.
#[derive(Clone, Debug, PartialEq)]
pub struct PublicUrl {
    pub origin: String,
    pub path: String,
    pub query: String,
}

impl PublicUrl {
    pub fn new(text: &str) -> Option<Self> {
        // `Url` only validates here. Its own pieces are normalised, and lose a default port.
        parse_http_url(text)?;
        let without_fragment = text.split('#').next()?;
        let (base, query) = without_fragment
            .split_once('?')
            .unwrap_or((without_fragment, ""));
        let (scheme, rest) = base.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let host = authority.rsplit('@').next()?;
        Some(Self {
            origin: format!("{scheme}://{host}"),
            path: path.into(),
            query: query.into(),
        })
    }
}

pub fn parse_http_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    matches!(url.scheme(), "http" | "https").then_some(url)
}

/// Reads a trimmed scalar with `parse`. If that fails, the message says what was `expected`.
fn read_scalar<T>(
    node: &Node,
    reader: &mut Reader,
    expected: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Option<T> {
    reader.parse(node, |text| {
        let hint = if looks_like_list(text) {
            "; a list needs brackets, as in [a, b]"
        } else {
            ""
        };
        parse(text.trim())
            .ok_or_else(|| format!("`{}` is not {expected}{hint}", text.escape_debug()))
    })
}

/// A comma alone makes no list, since a number such as 1,000 has one too.
fn looks_like_list(text: &str) -> bool {
    let mut later_items = text.split(',').skip(1);
    later_items.any(|item| item.starts_with(' ') || parse_network(item).is_some())
}

impl FromYaml for String {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| Ok(text.into()))
    }
}

impl FromYaml for bool {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        read_scalar(node, reader, "`true` or `false`", |text| {
            text.to_ascii_lowercase().parse().ok()
        })
    }
}

impl FromYaml for u16 {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "a number up to 65535";
        read_scalar(node, reader, expected, |text| text.parse().ok())
    }
}

impl FromYaml for Count {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "a whole number above zero";
        read_scalar(node, reader, expected, |text| text.parse().ok())
    }
}

impl FromYaml for Duration {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "a duration above zero; write it as 30s, 5m, 2h or 7d";
        read_scalar(node, reader, expected, |text| {
            let is_bare_number = text
                .bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'.');
            let unit = if is_bare_number { "s" } else { "" };
            let duration = humantime::parse_duration(&format!("{text}{unit}")).ok()?;
            (!duration.is_zero() && duration <= MAX_DURATION).then_some(duration)
        })
    }
}

impl FromYaml for Size {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "a size above zero; write it as 512KiB, 25MiB or 10GiB";
        let mut has_unit = true;
        let bytes = read_scalar(node, reader, expected, |text| {
            has_unit = text.contains(char::is_alphabetic);
            let ByteSize(bytes) = text.parse().ok()?;
            (1..SIZE_LIMIT).contains(&bytes).then_some(bytes)
        })?;
        if !has_unit && bytes < SMALLEST_BARE_SIZE {
            let message = format!("a bare number is bytes; add a unit, as in {bytes}MiB");
            reader.warn(&node.at, message);
        }
        Some(Self(bytes))
    }
}

impl FromYaml for SocketAddr {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        read_address(node, reader, Ipv4Addr::UNSPECIFIED)
    }
}

impl FromYaml for LocalAddress {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        read_address(node, reader, Ipv4Addr::LOCALHOST).map(Self)
    }
}

/// A port alone, written `8080` or `:8080`, is on the `usual` host.
fn read_address(node: &Node, reader: &mut Reader, usual: Ipv4Addr) -> Option<SocketAddr> {
    let expected = "an address and port; write it as 8080, 127.0.0.1:8080 or \"[::]:8080\"";
    read_scalar(node, reader, expected, |text| {
        match text.strip_prefix(':').unwrap_or(text).parse() {
            Ok(port) => Some((usual, port).into()),
            Err(_) => text.replacen("localhost:", "127.0.0.1:", 1).parse().ok(),
        }
    })
}

impl FromYaml for Network {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "an address or CIDR range such as 192.0.2.0/24 or 2001:db8::/32";
        read_scalar(node, reader, expected, parse_network)
    }
}

fn parse_network(text: &str) -> Option<Network> {
    match text.parse::<IpAddr>() {
        Ok(address) => Some(address.to_canonical().into()),
        Err(_) => text.parse().ok(),
    }
}

impl FromYaml for HeaderName {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        read_scalar(node, reader, "a header name", |text| text.parse().ok())
    }
}

impl FromYaml for Name {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = format!("a name: use {}", Self::SHAPE);
        read_scalar(node, reader, &expected, Self::new)
    }
}

impl FromYaml for PublicUrl {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let expected = "a URL such as https://hooks.example.com";
        read_scalar(node, reader, expected, Self::new)
    }
}

impl FromYaml for PathBuf {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let text = reader.text(node)?;
        let path = text.trim();
        if path.is_empty() {
            return reader.fail(&node.at, "the path is empty; fill it in or remove the key");
        }
        Some(reader.base.join(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{problems, read};

    #[test]
    fn durations_and_sizes_have_units() {
        assert_eq!(read::<Duration>("1h 30m"), Duration::from_secs(5400));
        assert_eq!(read::<Size>("2KiB"), Size(2048));
        assert_eq!(read::<Size>("2kB"), Size(2000));
    }

    #[test]
    fn zero_and_huge_amounts_are_refused() {
        for text in ["0s", "0", "101y"] {
            assert_eq!(problems::<Duration>(text).len(), 1, "{text}");
        }
        for text in ["0", "1024PiB"] {
            assert_eq!(problems::<Size>(text).len(), 1, "{text}");
        }
    }

    #[test]
    fn only_true_and_false_are_booleans() {
        assert!(read::<bool>("True"));
        assert_eq!(
            problems::<bool>("yes"),
            ["f:1: `yes` is not `true` or `false`"]
        );
    }

    #[test]
    fn a_single_address_is_a_network_of_one() {
        assert_eq!(read::<Network>("192.0.2.0/24").to_string(), "192.0.2.0/24");
        assert_eq!(
            read::<Network>("'::ffff:192.0.2.1'").to_string(),
            "192.0.2.1/32"
        );
    }

    #[test]
    fn a_name_is_safe_in_subjects_and_paths() {
        assert!(Name::new("0a-b_C").is_some());
        for text in ["", "_a", "a.b", "a/b", "a b", "é", &"a".repeat(65)] {
            assert_eq!(Name::new(text), None);
        }
    }

    #[test]
    fn a_public_url_keeps_its_spelling_but_not_its_login() {
        let url = PublicUrl::new("https://u:p@Example.com:443/a/../b?c=%2f#d").unwrap();
        assert_eq!(url.origin, "https://Example.com:443");
        assert_eq!(url.path, "/a/../b");
        assert_eq!(url.query, "c=%2f");
    }
}
