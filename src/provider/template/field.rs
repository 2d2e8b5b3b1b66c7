//! The parts of a request that a template can name.

use actix_web::http::header::HeaderName;

use super::{Attribute, TemplateError};
use crate::config::{FromYaml, Node, Reader, SettingValues, Slot, did_you_mean};
use crate::json::{Path, Step};

/// Built-in providers gained this setting after release 1. A file from before may extend one, and
/// remove all of its settings or have one of that name itself.
pub const TYPES_SETTING: &str = "types";
/// The words that a field can start with.
const ROOTS: [&str; 17] = [
    "body",
    "method",
    "url",
    "path",
    "target",
    "query",
    "form",
    "header",
    "json",
    "xml",
    "inner",
    "envelope",
    "claims",
    "key",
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
    /// The whole query, as sent.
    Query,
    QueryParam(String),
    /// The whole body, if it is a form.
    Form,
    FormField(String),
    /// A header, or one named item of a header such as `t=1,v1=ab`.
    Header {
        name: HeaderName,
        item: Option<String>,
    },
    Json(Path),
    Xml(Path),
    /// A value in the document that the provider's `inner` section describes.
    Inner(Path),
    /// A value in the document that the event was taken out of.
    Envelope(Path),
    Claims(Path),
    /// A fact about the public key that verified the request.
    Key(Path),
    Timestamp,
    Nonce,
    Setting(Slot),
    Attribute(Attribute),
}

impl Field {
    pub fn parse(text: &str, settings: &SettingValues) -> Result<Self, TemplateError> {
        let (root, rest) = text.split_at(text.find(['.', '[']).unwrap_or(text.len()));
        let name = || {
            rest.strip_prefix('.')
                .filter(|name| !name.is_empty())
                .ok_or_else(|| TemplateError::NameMissing(root.into()))
        };
        match (root, rest) {
            ("body", "") => Ok(Self::Body),
            ("method", "") => Ok(Self::Method),
            ("url", "") => Ok(Self::Url),
            ("path", "") => Ok(Self::Path),
            ("target", "") => Ok(Self::Target),
            ("timestamp", "") => Ok(Self::Timestamp),
            ("nonce", "") => Ok(Self::Nonce),
            ("query", "") => Ok(Self::Query),
            ("query", _) => Ok(Self::QueryParam(name()?.into())),
            ("form", "") => Ok(Self::Form),
            ("form", _) => Ok(Self::FormField(name()?.into())),
            ("json", _) => Ok(Self::Json(Path::parse(rest)?)),
            ("xml", _) => Ok(Self::Xml(Path::parse(rest)?)),
            ("inner", _) => Ok(Self::Inner(Path::parse(rest)?)),
            ("envelope", _) => Ok(Self::Envelope(Path::parse(rest)?)),
            ("claims", _) => Ok(Self::Claims(Path::parse(rest)?)),
            ("key", _) => Ok(Self::Key(Path::parse(rest)?)),
            ("header", _) => Self::parse_header(name()?),
            ("settings", _) => Self::parse_setting(name()?, settings),
            _ if ROOTS.contains(&root) => Err(TemplateError::NameUnexpected(root.into())),
            _ => Err(TemplateError::UnknownField {
                root: root.into(),
                fix: did_you_mean(root, ROOTS),
            }),
        }
    }

    /// Parses `NAME` or `NAME[ITEM]`.
    fn parse_header(text: &str) -> Result<Self, TemplateError> {
        let (name, item) = match text.strip_suffix(']').and_then(|text| text.split_once('[')) {
            Some((name, item)) => (name, Some(item.into())),
            None => (text, None),
        };
        match name.parse() {
            Ok(name) => Ok(Self::Header { name, item }),
            Err(_) => Err(TemplateError::InvalidHeader(name.into())),
        }
    }

    fn parse_setting(name: &str, settings: &SettingValues) -> Result<Self, TemplateError> {
        match settings.get(name) {
            Some(value) => Ok(Self::Setting(value.slot)),
            None if name == TYPES_SETTING => Ok(Self::Setting(Slot::default())),
            None => Err(TemplateError::UnknownSetting {
                name: name.into(),
                fix: did_you_mean(name, settings.keys().map(String::as_str)),
            }),
        }
    }

    /// Whether redaction can take the field out and leave the rest of the request.
    pub fn can_be_removed(&self) -> bool {
        match self {
            Self::Header { .. } | Self::FormField(_) | Self::QueryParam(_) => true,
            Self::Json(path) | Self::Xml(path) | Self::Inner(path) => !path.is_root(),
            _ => false,
        }
    }

    /// Whether the value comes out of the body.
    pub fn in_body(&self) -> bool {
        self.in_document()
            || matches!(
                self,
                Self::Body | Self::Form | Self::FormField(_) | Self::Envelope(_)
            )
    }

    /// Whether the value comes out of what is published. The envelope of a batch is not.
    pub fn in_payload(&self) -> bool {
        self.in_body() && !matches!(self, Self::Envelope(_))
    }

    /// Whether the value comes out of the event's own document, which in a batch is one element.
    pub fn in_document(&self) -> bool {
        matches!(self, Self::Json(_) | Self::Xml(_) | Self::Inner(_))
    }

    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Json(path)
            | Self::Xml(path)
            | Self::Inner(path)
            | Self::Envelope(path)
            | Self::Claims(path)
            | Self::Key(path) => Some(path),
            _ => None,
        }
    }

    pub fn can_hold_document(&self) -> bool {
        match self {
            Self::Json(path) => !path.is_root() && !path.0.contains(&Step::Any),
            _ => matches!(self, Self::FormField(_)),
        }
    }

    pub fn is_setting(&self) -> bool {
        matches!(self, Self::Setting(_))
    }

    /// Whether this is a setting that may be a password.
    pub fn is_private_setting(&self) -> bool {
        matches!(self, Self::Setting(slot) if !slot.is_public)
    }

    /// Whether `other` can be part of this field's value. JSON may travel in a form or a query.
    pub fn may_hold(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Json(outer) | Self::Envelope(outer), Self::Json(inner))
            | (Self::Xml(outer) | Self::Envelope(outer), Self::Xml(inner))
            | (Self::Inner(outer), Self::Inner(inner)) => inner.0.starts_with(&outer.0),
            (Self::Json(_) | Self::FormField(_), Self::Inner(_)) => true,
            (Self::Url | Self::Target | Self::Query, Self::Json(_)) => true,
            (Self::FormField(_) | Self::QueryParam(_), Self::Json(_)) => true,
            _ => self.includes(other),
        }
    }

    /// Whether a signature over this field also covers `other`.
    pub fn includes(&self, other: &Self) -> bool {
        match self {
            Self::Body | Self::Form => other.in_body(),
            Self::Url | Self::Target | Self::Query => {
                self == other || matches!(other, Self::Query | Self::QueryParam(_))
            }
            _ => self == other,
        }
    }
}

/// Reads a field outside a template, as in `redact: json.a.b`. Braces are allowed there, since
/// people expect them.
impl FromYaml for Field {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            let text = text.trim();
            if looks_like_list(text) {
                return Err("a list of fields needs brackets, as in [json.a, json.b]".into());
            }
            let bare = text.trim_start_matches('{').trim_end_matches('}');
            Self::parse(bare, &SettingValues::new()).map_err(|error| error.to_string())
        })
    }
}

fn looks_like_list(text: &str) -> bool {
    let unquoted: String = text.split('"').step_by(2).collect();
    let mut later_words = unquoted.split([',', ' ', '\n']).skip(1);
    later_words.any(looks_like_field)
}

/// `key` and `envelope` stand in no such list, and are common in names such as `private key.pem`.
fn looks_like_field(word: &str) -> bool {
    word.trim_start_matches('{')
        .split_once('.')
        .is_some_and(|(root, _)| ROOTS.contains(&root) && !matches!(root, "key" | "envelope"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::problems;

    #[test]
    fn a_list_without_brackets_is_told_from_a_key_with_a_space() {
        for list in ["json.a, json.b", "json.a inner.b", r#"json["a"] form.b"#] {
            let report = problems::<Field>(list).concat();
            assert!(report.contains("needs brackets"), "{list}: {report}");
        }
        for field in [r#"json["my inner.pem"]"#, "json.private key.pem"] {
            assert_eq!(problems::<Field>(field).concat(), "", "{field}");
        }
    }
}
