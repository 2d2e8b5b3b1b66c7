//! A request as it was sent, and the form encoding that its query and body may use.

use std::borrow::Cow;

use actix_web::http::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use bytes::Bytes;

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub method: String,
    /// Scheme and host of the public URL. Empty if none is configured.
    pub origin: String,
    /// The path as the sender sees it.
    pub path: String,
    pub query: String,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub body: Bytes,
}

impl Request {
    pub fn header(&self, name: &HeaderName) -> Option<&[u8]> {
        self.headers
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value.as_bytes().trim_ascii())
    }

    /// A value that cannot be a header is left out.
    pub fn set_header(&mut self, name: &HeaderName, value: &[u8]) {
        self.headers.retain(|(own, _)| own != name);
        self.headers.extend(
            HeaderValue::from_bytes(value)
                .ok()
                .map(|value| (name.clone(), value)),
        );
    }

    /// The content type is seldom signed, so it alone cannot make a form of JSON whose text happens to hold `&a=b`.
    pub fn is_form(&self) -> bool {
        if matches!(self.body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            return false;
        }
        let media = self
            .header(&CONTENT_TYPE)
            .and_then(|value| value.split(|byte| *byte == b';').next());
        media.is_some_and(|media| {
            media
                .trim_ascii()
                .eq_ignore_ascii_case(b"application/x-www-form-urlencoded")
        })
    }

    pub fn target(&self) -> String {
        let mark = if self.query.is_empty() { "" } else { "?" };
        format!("{}{mark}{}", self.path, self.query)
    }
}

/// The items of a header such as `t=1,v1=ab` or `ts=1;h1=ab` that have this name.
pub fn header_items<'a>(value: &'a [u8], name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    value
        .split(|byte| matches!(byte, b',' | b';'))
        .filter_map(move |item| {
            item.trim_ascii()
                .strip_prefix(name.as_bytes())?
                .strip_prefix(b"=")
        })
}

/// Names and values, still encoded.
pub fn form_pairs(form: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    pieces(form).map(split_pair)
}

fn pieces(form: &[u8]) -> impl Iterator<Item = &[u8]> {
    form.split(|byte| *byte == b'&')
        .filter(|piece| !piece.is_empty())
}

fn split_pair(piece: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = piece.splitn(2, |byte| *byte == b'=');
    (halves.next().unwrap_or(&[]), halves.next().unwrap_or(&[]))
}

/// Gives bytes, not lossy text: two different fields must never sign alike.
pub fn form_decode(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_encoding::percent_decode(text).into();
    }
    let spaced: Vec<u8> = text
        .iter()
        .map(|&byte| if byte == b'+' { b' ' } else { byte })
        .collect();
    Cow::Owned(percent_encoding::percent_decode(&spaced).collect())
}

pub fn form_value(form: &[u8], name: &str) -> Option<Bytes> {
    let (_, value) = form_pairs(form).find(|(own, _)| form_decode(own) == name.as_bytes())?;
    Some(form_decode(value).into_owned().into())
}

/// Keeps, as written, the fields whose name passes `keep`. `set` takes the place of every field of its name.
pub fn edit_form(form: &[u8], keep: impl Fn(&[u8]) -> bool, set: Option<(&str, &[u8])>) -> Vec<u8> {
    let encode = |text: &[u8]| form_urlencoded::byte_serialize(text).collect::<String>();
    let mut new = set.map(|(name, value)| format!("{}={}", encode(name.as_bytes()), encode(value)));
    let mut out = Vec::new();
    let mut push = |piece: &[u8]| {
        out.extend((!out.is_empty()).then_some(b'&'));
        out.extend_from_slice(piece);
    };
    for piece in pieces(form) {
        let name = form_decode(split_pair(piece).0);
        if set.is_some_and(|(wanted, _)| name == wanted.as_bytes()) {
            new.take().inspect(|piece| push(piece.as_bytes()));
        } else if keep(&name) {
            push(piece);
        }
    }
    new.inspect(|piece| push(piece.as_bytes()));
    out
}
