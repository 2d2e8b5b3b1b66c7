//! How signatures and keys are written as text.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};

use crate::config::keywords;

keywords! {
    pub enum Encoding {
        Text = "text",
        Hex = "hex",
        Base64 = "base64",
        Base64Url = "base64url",
    }
}

impl Encoding {
    /// Base64 padding is optional.
    pub fn decode(self, text: &[u8]) -> Option<Vec<u8>> {
        let unpadded = text
            .strip_suffix(b"==")
            .or(text.strip_suffix(b"="))
            .unwrap_or(text);
        match self {
            Self::Text => Some(text.to_vec()),
            Self::Hex => hex::decode(text).ok(),
            Self::Base64 => STANDARD_NO_PAD.decode(unpadded).ok(),
            Self::Base64Url => URL_SAFE_NO_PAD.decode(unpadded).ok(),
        }
    }

    pub fn encode(self, bytes: &[u8]) -> String {
        match self {
            Self::Text => String::from_utf8_lossy(bytes).into(),
            Self::Hex => hex::encode(bytes),
            Self::Base64 => STANDARD.encode(bytes),
            Self::Base64Url => URL_SAFE_NO_PAD.encode(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn base64_is_read_with_or_without_padding() {
        for text in ["/w==", "/w"] {
            assert_eq!(Encoding::Base64.decode(text.as_bytes()).unwrap(), [0xFF]);
        }
    }

    #[test]
    fn the_two_base64_alphabets_are_not_mixed() {
        assert_eq!(Encoding::Base64.decode(b"_w"), None);
        assert_eq!(Encoding::Base64Url.decode(b"/w"), None);
    }
}
