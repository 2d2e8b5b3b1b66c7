//! Where a signature or token travels, and how it is wrapped there.

use actix_web::http::header::HeaderName;
use bytes::Bytes;

use crate::config::{FromYaml, Many, Node, Reader, section};
use crate::json::Path;
use crate::provider::request::header_items;
use crate::provider::{Encoding, Field, Scope, Template};

section! {
    pub struct Location {
        /// The header, or a list of which all are tried. A closing * matches any ending.
        header: Many<HeaderName>,
        /// The query parameter.
        query: Option<String>,
        /// The form field.
        form: Option<String>,
        /// The path in the JSON body, such as signature.value, or a list of them.
        json: Many<Path>,
        /// Takes the items of this name from a list such as t=1,v1=ab,v1=cd.
        item: Option<String>,
        /// Splits a plain list at this text.
        separator: Option<String>,
        /// What comes before the value, or a list of which one must. A template.
        prefix: Many<Template>,
        /// How a signature is written. Tokens are always text.
        encoding: Encoding = "hex",
    }
}

impl FromYaml for Path {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            Self::parse(&format!(
                "{}{}",
                if text.starts_with('[') { "" } else { "." },
                text.trim()
            ))
        })
    }
}

impl Location {
    /// The places, in the order written.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.header
            .iter()
            .map(|name| Field::Header(name.clone(), self.item.clone()))
            .chain(self.other_fields())
    }

    fn other_fields(&self) -> impl Iterator<Item = Field> {
        let query = self
            .query
            .iter()
            .map(|name| Field::Query(Some(name.clone())));
        let form = self.form.iter().map(|name| Field::Form(Some(name.clone())));
        query
            .chain(form)
            .chain(self.json.iter().cloned().map(Field::Json))
    }

    pub fn describe(&self) -> String {
        let mut places: Vec<String> = self
            .header
            .iter()
            .map(|name| format!("the header {name}"))
            .collect();
        places.extend(
            self.query
                .iter()
                .map(|name| format!("the query parameter {name}")),
        );
        places.extend(
            self.form
                .iter()
                .map(|name| format!("the form field {name}")),
        );
        places.extend(self.json.first().map(|_| "the JSON body".into()));
        places.join(" or ")
    }

    /// The values with their wrapping taken off, still encoded. `None` if none of the places is in the request.
    pub fn find(&self, scope: &Scope) -> Option<Vec<Bytes>> {
        let headers = scope
            .request
            .headers
            .iter()
            .filter(|(name, _)| self.header.iter().any(|own| Self::names(own, name)));
        let mut values: Vec<Bytes> = headers
            .map(|(_, value)| Bytes::copy_from_slice(value.as_bytes()))
            .collect();
        values.extend(self.other_fields().filter_map(|field| scope.value(&field)));
        if values.iter().all(Bytes::is_empty) {
            return None;
        }
        let prefixes: Vec<Bytes> = self
            .prefix
            .iter()
            .filter_map(|prefix| Some(prefix.pieces(scope).ok()?.concat().into()))
            .collect();
        let mut found = Vec::new();
        for value in &values {
            // The bound is what fits in a request's head; only a body could hold more.
            let entries = self.entries(value).take(1 << 16).map(<[u8]>::trim_ascii);
            let bare = entries.filter_map(|entry| match self.prefix.is_empty() {
                true => Some(entry),
                false => prefixes
                    .iter()
                    .find_map(|prefix| strip_prefix(entry, prefix)),
            });
            found.extend(
                bare.filter(|entry| !entry.is_empty())
                    .map(|entry| value.slice_ref(entry)),
            );
        }
        Some(found)
    }

    fn entries<'a>(&'a self, value: &'a [u8]) -> Box<dyn Iterator<Item = &'a [u8]> + 'a> {
        match (&self.item, &self.separator) {
            (Some(item), _) => Box::new(header_items(value, item)),
            (None, Some(separator)) => {
                Box::new(value.split(|byte| separator.as_bytes().contains(byte)))
            }
            (None, None) => Box::new(std::iter::once(value)),
        }
    }

    /// Whether a header is the one that `pattern` names.
    pub fn names(pattern: &HeaderName, header: &HeaderName) -> bool {
        pattern == header
            || pattern
                .as_str()
                .strip_suffix('*')
                .is_some_and(|start| header.as_str().starts_with(start))
    }
}

/// Without regard to case, as HTTP treats `Bearer` and `Basic`.
fn strip_prefix<'a>(entry: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    entry
        .split_at_checked(prefix.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(prefix))
        .map(|(_, rest)| rest.trim_ascii())
}
