//! JSON read in place. Values stay slices of the body, so their order and exact text survive, and no tree is built.

mod edit;
mod path;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::fmt;

use bytes::Bytes;
use memchr::memmem;
use serde::de::{Deserializer as _, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

pub use edit::{Prune, prune, set};
pub use path::{Path, Step};

/// Wider objects are scanned again for each look-up, so that memory does not grow with their width.
const MAX_CACHED_MEMBERS: usize = 256;

/// How much of a text is parsed before the rest is known to be needed.
const GLANCE: usize = 256;

/// Text that may be JSON. Its top level is scanned once, on first use.
#[derive(Clone, Debug, Default)]
pub struct Document {
    text: Bytes,
    top: OnceCell<Option<Vec<(Bytes, Bytes)>>>,
}

impl Document {
    pub fn new(text: Bytes) -> Self {
        let text = text
            .strip_prefix(b"\xEF\xBB\xBF")
            .map_or_else(|| text.clone(), |rest| text.slice_ref(rest));
        Self {
            text,
            top: OnceCell::new(),
        }
    }

    pub fn text(&self) -> &Bytes {
        &self.text
    }

    /// The JSON text at `path`. Of repeated keys the last counts, as in the parsers that consumers use.
    pub fn raw(&self, path: &Path) -> Option<Bytes> {
        let Some((first, rest)) = path.0.split_first() else {
            return is_valid(&self.text).then(|| self.text.slice_ref(self.text.trim_ascii()));
        };
        let top = self.glance(first).unwrap_or_else(|| {
            match self.top.get_or_init(|| self.scan_top()) {
                Some(members) => members
                    .iter()
                    .rfind(|(key, _)| first.names(&unquote(key)))
                    .map(|(_, value)| value.clone()),
                None => child(&self.text, first).map(|value| self.text.slice_ref(value)),
            }
        })?;
        let found = rest.iter().try_fold(&top[..], child)?;
        Some(top.slice_ref(found))
    }

    /// The value at `path`: a string decoded, anything else as written. Null and the empty string are absent.
    pub fn value(&self, path: &Path) -> Option<Bytes> {
        let raw = self.raw(path)?;
        let value = match unquote(&raw) {
            Cow::Borrowed(text) => raw.slice_ref(text),
            Cow::Owned(text) => text.into(),
        };
        (raw != "null" && !value.is_empty()).then_some(value)
    }

    /// Settles a top-level key without parsing the whole text, where a search shows that the key is nowhere in it,
    /// or only near its start. So a text that breaks off later still gives it. `None` if it takes a full scan to tell.
    fn glance(&self, step: &Step) -> Option<Option<Bytes>> {
        let Step::Name(name) = step else { return None };
        let start = self.text.get(..GLANCE)?;
        let is_plain = name
            .bytes()
            .all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
        // An escape could spell the key's letters, which all lie from 0x40 to 0x7F.
        let is_letter = |at: usize| matches!(self.text.get(at + 4), Some(b'4'..=b'7'));
        if !is_plain || memmem::find_iter(&self.text, b"\\u00").any(is_letter) {
            return None;
        }
        let quoted = [b"\"", name.as_bytes(), b"\""].concat();
        let mut places = memmem::find_iter(&self.text, &quoted);
        match (places.next(), places.next()) {
            (None, _) => Some(None),
            (Some(..GLANCE), None) => {
                let mut found = None;
                members(start, |key, value| {
                    found = found.or((key == quoted).then_some(value))
                });
                // A number that ends where `start` does may go on.
                found
                    .filter(|value| value.as_ptr_range().end < start.as_ptr_range().end)
                    .map(|value| Some(self.text.slice_ref(value)))
            }
            _ => None,
        }
    }

    fn scan_top(&self) -> Option<Vec<(Bytes, Bytes)>> {
        let mut found = Vec::with_capacity(16);
        let whole = members(&self.text, |key, value| {
            if found.len() <= MAX_CACHED_MEMBERS {
                found.push((self.text.slice_ref(key), self.text.slice_ref(value)));
            }
        });
        (whole && found.len() <= MAX_CACHED_MEMBERS).then_some(found)
    }
}

pub fn is_valid(text: &[u8]) -> bool {
    serde_json::from_slice::<&RawValue>(text).is_ok()
}

fn child<'a>(text: &'a [u8], step: &Step) -> Option<&'a [u8]> {
    let mut found = None;
    let mut index = 0;
    let whole = members(text, |key, value| {
        if step.names(&unquote(key)) {
            found = Some(value);
        }
    }) || elements(text, |value| {
        if step.index() == Some(index) {
            found = Some(value);
        }
        index += 1;
    });
    found.filter(|_| whole)
}

/// Calls `visit` with the JSON text of each key and value. False if `text` is not one whole object.
pub fn members<'a>(text: &'a [u8], visit: impl FnMut(&'a [u8], &'a [u8])) -> bool {
    let mut parser = serde_json::Deserializer::from_slice(text);
    text.trim_ascii_start().starts_with(b"{")
        && parser.deserialize_map(Walk(visit)).is_ok()
        && parser.end().is_ok()
}

/// Calls `visit` with the JSON text of each element. False if `text` is not one whole array.
pub fn elements<'a>(text: &'a [u8], mut visit: impl FnMut(&'a [u8])) -> bool {
    let mut parser = serde_json::Deserializer::from_slice(text);
    text.trim_ascii_start().starts_with(b"[")
        && parser
            .deserialize_seq(Walk(|_, value| visit(value)))
            .is_ok()
        && parser.end().is_ok()
}

/// The content of a JSON string. Other text comes back as it is.
pub fn unquote(raw: &[u8]) -> Cow<'_, [u8]> {
    match raw {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Cow::Borrowed(inner),
        // As bytes, because a lone surrogate is valid JSON but no valid `String`.
        [b'"', ..] => serde_json::Deserializer::from_slice(raw)
            .deserialize_bytes(Content)
            .map_or(raw.into(), Cow::Owned),
        _ => Cow::Borrowed(raw),
    }
}

pub fn quote(text: &[u8]) -> String {
    serde_json::Value::from(String::from_utf8_lossy(text)).to_string()
}

struct Walk<F>(F);

impl<'a, F: FnMut(&'a [u8], &'a [u8])> Visitor<'a> for Walk<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            (self.0)(key.get().as_bytes(), value.get().as_bytes());
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut seq: A) -> Result<(), A::Error> {
        while let Some(value) = seq.next_element::<&RawValue>()? {
            (self.0)(&[], value.get().as_bytes());
        }
        Ok(())
    }
}

struct Content;

impl Visitor<'_> for Content {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }
}
