//! The headers of a published message.
//!
//! Values come from the sender. Encoding keeps each to one line of printable ASCII, and free of the
//! text `Nats-`.

use percent_encoding::{percent_decode_str, percent_encode_byte};

/// The header that says why an event went to the invalid subjects.
pub const INVALID_REASON: &str = "ce-invalidreason";
/// The header that names the space within which an event's ID is unique.
pub const ID_SCOPE: &str = "ce-idscope";
/// The header that says when an event that was admitted later had been refused.
pub const REFUSED_AT: &str = "ce-refusedat";
/// The header that holds what follows the source in the subject, if that is not just the type.
pub const SUBJECT: &str = "ce-subject";
/// The header that marks an event that was one element of a batch.
pub const BATCHED: &str = "ce-batched";
/// W3C Trace Context's header for the span that a request or a message comes from.
pub const TRACEPARENT: &str = "traceparent";

/// Message headers as `name:value` lines, in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Headers(pub String);

impl Headers {
    /// Adds a CloudEvents attribute, encoded as its NATS binding asks.
    pub fn attribute(&mut self, name: &str, value: &[u8]) {
        self.push(name, value, is_attribute_byte);
    }

    /// Adds a value that stays readable: only bytes outside printable ASCII are percent-encoded.
    pub fn plain(&mut self, name: &str, value: &[u8]) {
        self.push(name, value, is_printable);
    }

    fn push(&mut self, name: &str, value: &[u8], keep: impl Fn(u8) -> bool) {
        self.0.push_str(name);
        self.0.push(':');
        encode_into(&mut self.0, value, keep);
        self.0.push('\n');
    }

    pub fn remove(&mut self, name: &str) {
        if self.0.contains(name) {
            let is_named = |line: &str| line.split_once(':').is_some_and(|(own, _)| own == name);
            let lines = self.0.split_inclusive('\n');
            self.0 = lines.filter(|line| !is_named(line)).collect();
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        // Most look-ups find nothing, and this is quicker than going through the lines.
        if !self.0.contains(name) {
            return None;
        }
        self.iter()
            .find_map(|(own, value)| (own == name).then_some(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.lines().filter_map(|line| line.split_once(':'))
    }
}

fn is_printable(byte: u8) -> bool {
    byte == b' ' || byte.is_ascii_graphic()
}

fn is_attribute_byte(byte: u8) -> bool {
    byte.is_ascii_graphic() && byte != b'"' && byte != b'%'
}

pub fn encode_attribute(value: &str) -> String {
    let mut out = String::with_capacity(value.len());
    encode_into(&mut out, value.as_bytes(), is_attribute_byte);
    out
}

pub fn decode_attribute(value: &str) -> String {
    percent_decode_str(value).decode_utf8_lossy().into_owned()
}

/// Appends `value`, percent-encoding every byte that `keep` rejects.
///
/// The dash of `Nats-` is always encoded. Servers before 2.11 search the whole header block for
/// their own header names, so a value that holds one would switch deduplication off.
pub fn encode_into(out: &mut String, value: &[u8], keep: impl Fn(u8) -> bool) {
    for &byte in value {
        let completes_nats_prefix = byte == b'-' && out.ends_with("Nats");
        if keep(byte) && !completes_nats_prefix {
            out.push(char::from(byte));
        } else {
            out.push_str(percent_encode_byte(byte));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_encodes_spaces_quotes_percent_signs_and_non_ascii() {
        assert_eq!(encode_attribute("a b\"%é/:"), "a%20b%22%25%C3%A9/:");
        assert_eq!(decode_attribute("a%20b%22%25%C3%A9/:"), "a b\"%é/:");
    }

    #[test]
    fn a_plain_value_keeps_all_printable_ascii() {
        let mut headers = Headers::default();
        headers.plain("a", b"50% \"off\"\xFF");
        assert_eq!(headers.0, "a:50% \"off\"%FF\n");
    }

    #[test]
    fn a_value_cannot_start_another_header() {
        let mut headers = Headers::default();
        headers.plain("a", b"1\r\nb:2");
        headers.attribute("c", b"");
        assert_eq!(
            Vec::from_iter(headers.iter()),
            [("a", "1%0D%0Ab:2"), ("c", "")]
        );
    }

    #[test]
    fn a_value_never_holds_the_name_of_a_nats_header() {
        assert_eq!(encode_attribute("xNats-Msg-Id"), "xNats%2DMsg-Id");
        assert_eq!(encode_attribute("nats-msg-id"), "nats-msg-id");
    }
}
