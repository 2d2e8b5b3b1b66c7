//! The steps that can follow a field in a template, as in `{body|sha256|hex}`.

use std::borrow::Cow;

use bytes::Bytes;
use memchr::memmem;
use sha2::Digest;

use crate::config::did_you_mean;
use crate::json;
use crate::provider::request::{form_decode, form_pairs};
use crate::provider::{Encoding, Scope};

/// Sorting happens before verification, so what it may cost is bounded.
const MAX_SORTED_FIELDS: usize = 100_000;

const NAMES: [&str; 14] = [
    "md5",
    "sha1",
    "sha256",
    "sha384",
    "sha512",
    "hmac",
    "hex",
    "base64",
    "sorted",
    "canonical",
    "unescape",
    "after",
    "before",
    "key-besides",
];

#[derive(Clone, Debug)]
pub enum Pipe {
    Hash(fn(&[u8]) -> Vec<u8>),
    Hmac,
    Encode(Encoding),
    Sorted,
    Canonical,
    Unescape(String),
    After(String),
    Before(String),
    KeyBesides(String),
}

impl Pipe {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (name, argument) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        Ok(match (name, argument.trim()) {
            ("md5", "") => Self::Hash(hash::<md5::Md5>),
            ("sha1", "") => Self::Hash(hash::<sha1::Sha1>),
            ("sha256", "") => Self::Hash(hash::<sha2::Sha256>),
            ("sha384", "") => Self::Hash(hash::<sha2::Sha384>),
            ("sha512", "") => Self::Hash(hash::<sha2::Sha512>),
            ("hmac", "") => Self::Hmac,
            ("hex", "") => Self::Encode(Encoding::Hex),
            ("base64", "") => Self::Encode(Encoding::Base64),
            ("sorted", "") => Self::Sorted,
            ("canonical", "") => Self::Canonical,
            ("unescape" | "after" | "before" | "key-besides", "") => {
                return Err(format!("write it as `|{name} TEXT`"));
            }
            ("unescape", text) => Self::Unescape(text.into()),
            ("after", text) => Self::After(text.into()),
            ("before", text) => Self::Before(text.into()),
            ("key-besides", text) => Self::KeyBesides(text.into()),
            _ if NAMES.contains(&name) => return Err(format!("`{name}` takes nothing after it")),
            _ => {
                return Err(format!(
                    "`{}` is not a step; {}",
                    name.escape_debug(),
                    did_you_mean(name, NAMES)
                ));
            }
        })
    }

    pub fn apply(&self, value: &Bytes, scope: &Scope) -> Option<Bytes> {
        let slice =
            |part: &[u8]| Some(value.slice_ref(part.trim_ascii())).filter(|part| !part.is_empty());
        Some(match self {
            Self::Hash(hash) => hash(value).into(),
            Self::Hmac => scope.key.as_ref()?.sign(std::slice::from_ref(value)).into(),
            Self::Encode(encoding) => encoding.encode(value).into(),
            Self::Sorted => {
                let mut pairs = sorted_pairs(value)?;
                pairs.dedup();
                pairs
                    .iter()
                    .flat_map(|(name, value)| [&name[..], &value[..]])
                    .collect::<Vec<&[u8]>>()
                    .concat()
                    .into()
            }
            Self::Canonical => {
                let pairs = sorted_pairs(value)?;
                let pairs = pairs
                    .iter()
                    .map(|(name, value)| format!("{}={}", escape(name), escape(value)));
                pairs.collect::<Vec<String>>().join("&").into()
            }
            Self::Unescape(characters) => {
                let decode = |text: String, c: char| {
                    text.replace(&format!("%{:02X}", u32::from(c)), &c.to_string())
                };
                characters
                    .chars()
                    .fold(String::from_utf8(value.to_vec()).ok()?, decode)
                    .into()
            }
            Self::After(text) => {
                slice(value.get(memmem::find(value, text.as_bytes())? + text.len()..)?)?
            }
            Self::Before(text) => slice(value.get(..memmem::find(value, text.as_bytes())?)?)?,
            Self::KeyBesides(skipped) => {
                let mut found = None;
                json::members(value, |key, _| {
                    found = found.take().or_else(|| {
                        Some(json::unquote(key)).filter(|key| *key != skipped.as_bytes())
                    });
                });
                found?.into_owned().into()
            }
        })
    }
}

fn hash<D: Digest>(value: &[u8]) -> Vec<u8> {
    D::digest(value).to_vec()
}

type Pair<'a> = (Cow<'a, [u8]>, Cow<'a, [u8]>);

fn sorted_pairs(form: &[u8]) -> Option<Vec<Pair<'_>>> {
    let pairs = form_pairs(form).take(MAX_SORTED_FIELDS + 1);
    let mut pairs: Vec<Pair> = pairs
        .map(|(name, value)| (form_decode(name), form_decode(value)))
        .collect();
    pairs.sort_unstable();
    (pairs.len() <= MAX_SORTED_FIELDS).then_some(pairs)
}

/// Form encoding that keeps exactly RFC 3986's unreserved characters.
fn escape(text: &[u8]) -> String {
    form_urlencoded::byte_serialize(text)
        .collect::<String>()
        .replace('*', "%2A")
        .replace("%7E", "~")
}
