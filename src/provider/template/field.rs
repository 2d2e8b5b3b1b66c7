//! The parts of a request that a template can name.

use std::collections::BTreeMap;

use actix_web::http::header::HeaderName;

use crate::config::{FromYaml, Node, Reader, Secret, did_you_mean};
use crate::json::Path;

const ROOTS: [&str; 13] = [
    "body",
    "method",
    "url",
    "path",
    "target",
    "query",
    "form",
    "header",
    "json",
    "claims",
    "timestamp",
    "nonce",
    "settings",
];

#[derive(Clone, Debug, PartialEq)]
pub enum Field {
    Body,
    Method,
    Url,
    Path,
    Target,
    /// One parameter, or the whole query as sent.
    Query(Option<String>),
    /// One field, or the whole body if it is a form.
    Form(Option<String>),
    /// A header, or one named item of its list.
    Header(HeaderName, Option<String>),
    Json(Path),
    Claims(Path),
    Timestamp,
    Nonce,
    Setting(Option<Secret>),
}

impl Field {
    pub fn parse(text: &str, settings: &BTreeMap<String, Option<Secret>>) -> Result<Self, String> {
        let (root, rest) = text.split_at(text.find(['.', '[']).unwrap_or(text.len()));
        let name = rest.strip_prefix('.').filter(|name| !name.is_empty());
        Ok(match (root, rest, name) {
            ("body", "", _) => Self::Body,
            ("method", "", _) => Self::Method,
            ("url", "", _) => Self::Url,
            ("path", "", _) => Self::Path,
            ("target", "", _) => Self::Target,
            ("timestamp", "", _) => Self::Timestamp,
            ("nonce", "", _) => Self::Nonce,
            ("query", "", _) | ("query", _, Some(_)) => Self::Query(name.map(Into::into)),
            ("form", "", _) | ("form", _, Some(_)) => Self::Form(name.map(Into::into)),
            ("json", ..) => Self::Json(Path::parse(rest)?),
            ("claims", ..) => Self::Claims(Path::parse(rest)?),
            ("header", _, Some(name)) => {
                let (name, item) =
                    match name.strip_suffix(']').and_then(|name| name.split_once('[')) {
                        Some((name, item)) => (name, Some(item.into())),
                        None => (name, None),
                    };
                Self::Header(
                    name.parse()
                        .map_err(|_| format!("`{}` is not a header name", name.escape_debug()))?,
                    item,
                )
            }
            ("settings", _, Some(name)) => {
                Self::Setting(settings.get(name).cloned().ok_or_else(|| {
                    let fix = did_you_mean(name, settings.keys().map(String::as_str));
                    format!(
                        "the provider declares no setting `{}`; {fix}",
                        name.escape_debug()
                    )
                })?)
            }
            ("header" | "settings" | "query" | "form", ..) => {
                return Err(format!("write it as `{root}.NAME`"));
            }
            _ if ROOTS.contains(&root) => {
                return Err(format!(
                    "`{root}` has no parts; for a field of the body write `json.NAME`"
                ));
            }
            _ => {
                return Err(format!(
                    "`{}` is no part of a request; {}",
                    root.escape_debug(),
                    did_you_mean(root, ROOTS)
                ));
            }
        })
    }

    pub fn can_be_removed(&self) -> bool {
        matches!(
            self,
            Self::Header(..) | Self::Form(Some(_)) | Self::Query(Some(_))
        ) || matches!(self, Self::Json(path) if !path.0.is_empty())
    }

    /// Whether the value comes out of the body.
    pub fn in_body(&self) -> bool {
        matches!(self, Self::Body | Self::Form(_) | Self::Json(_))
    }
}

/// A field outside a template, as in `redact: json.a.b`. Braces are allowed, since people expect them.
impl FromYaml for Field {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            let is_field = |word: &str| {
                word.trim_start_matches('{')
                    .split_once('.')
                    .is_some_and(|(root, _)| ROOTS.contains(&root))
            };
            if text.trim().split([',', ' ', '\n']).skip(1).any(is_field) {
                return Err("a list of fields needs brackets, as in [json.a, json.b]".into());
            }
            Self::parse(
                text.trim().trim_start_matches('{').trim_end_matches('}'),
                &BTreeMap::new(),
            )
        })
    }
}
