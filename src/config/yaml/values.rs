//! The kinds of single value that settings have.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use actix_web::http::header::HeaderName;
use ipnet::IpNet;
use serde_json::{Value as Json, json};

use crate::config::{Definitions, FromYaml, Node, Reader, Value};

/// Keeps every duration clear of overflow, in seconds as `u32` and in NATS's nanoseconds.
const MAX_DURATION: Duration = Duration::from_secs(100 * 366 * 86_400);

/// Implements [`FromYaml`] from a parser of trimmed text and the words for what it expects.
macro_rules! value {
    ($type:ty, $expected:literal, $parse:expr) => {
        impl FromYaml for $type {
            fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
                let parse: fn(&str) -> Option<Self> = $parse;
                reader.parse(node, |text| {
                    parse(text.trim())
                        .ok_or_else(|| format!("`{}` is not {}", text.escape_debug(), $expected))
                })
            }
        }
    };
}

value!(
    Duration,
    "a duration above zero; write it as 30s, 5m, 2h or 7d",
    |text| {
        humantime::parse_duration(text)
            .ok()
            .filter(|time| !time.is_zero() && *time <= MAX_DURATION)
    }
);
value!(bool, "`true` or `false`", |text| text
    .to_ascii_lowercase()
    .parse()
    .ok());
value!(u16, "a number up to 65535", |text| text.parse().ok());
value!(Count, "a whole number above zero", |text| text.parse().ok());
value!(
    Size,
    "a size above zero; write it as 512KiB, 25MiB or 10GiB",
    |text| {
        text.parse::<bytesize::ByteSize>()
            .ok()
            .map(|size| Size(size.0))
            .filter(|size| (1..1 << 60).contains(&size.0))
    }
);
value!(
    SocketAddr,
    "an address and port; write it as 127.0.0.1:8080 or \"[::]:8080\"",
    |text| { text.replacen("localhost:", "127.0.0.1:", 1).parse().ok() }
);
value!(
    Network,
    "an address or CIDR range such as 192.0.2.0/24 or 2001:db8::/32",
    |text| {
        text.parse()
            .ok()
            .or_else(|| Some(text.parse::<IpAddr>().ok()?.to_canonical().into()))
    }
);
value!(HeaderName, "a header name", |text| text.parse().ok());
value!(
    Name,
    "a name: use up to 64 letters, digits, `-` and `_`, starting with a letter or digit",
    Name::new
);
value!(
    PublicUrl,
    "a URL such as https://hooks.example.com",
    PublicUrl::new
);

pub type Count = NonZeroU32;
pub type Network = IpNet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

/// Safe as a subject token, a stream or consumer name, a file name and a path segment.
#[derive(Clone, Debug, PartialEq)]
pub struct Name(pub String);

impl Name {
    pub fn new(text: &str) -> Option<Self> {
        let valid = text.len() <= 64
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
        valid.then(|| Self(text.into()))
    }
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
        url::Url::parse(text)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))?;
        let text = text.split('#').next()?;
        let (text, query) = text.split_once('?').unwrap_or((text, ""));
        let (scheme, rest) = text.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let host = authority.rsplit('@').next()?;
        Some(Self {
            origin: format!("{scheme}://{host}"),
            path: path.into(),
            query: query.into(),
        })
    }
}

impl FromYaml for String {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| Ok(text.into()))
    }
}

impl FromYaml for PathBuf {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let path = reader.text(node)?;
        if path.trim().is_empty() {
            return reader
                .problems
                .add(&node.at, "the path is empty; fill it in or remove the key");
        }
        Some(reader.base.join(path.trim()))
    }
}

/// A value, or the word `none`.
#[derive(Clone)]
pub struct OrNone<T>(pub Option<T>);

impl<T: FromYaml> FromYaml for OrNone<T> {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        if matches!(node.value, Value::Text(_)) && String::read(node, reader)?.trim() == "none" {
            return Some(Self(None));
        }
        T::read(node, reader).map(|value| Self(Some(value)))
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "anyOf": [{ "const": "none" }, T::schema(all)] })
    }

    fn absent() -> Option<Self> {
        T::absent().map(|value| Self(Some(value)))
    }
}
