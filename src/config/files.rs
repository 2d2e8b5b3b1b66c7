//! Text files as people save them, and how to tell that one has changed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const MAX_SIZE: u64 = 16 << 20;
const BYTE_ORDER_MARK: char = '\u{FEFF}';
/// Some DOS tools append this.
const END_OF_FILE_MARK: char = '\u{1A}';

#[derive(Debug, thiserror::Error)]
pub enum TextError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is larger than 16 MiB")]
    TooLarge,
    #[error("it is UTF-32 or binary; save it as UTF-8")]
    Binary,
    #[error("line {line} is not UTF-8; save the file as UTF-8")]
    InvalidUtf8 { line: usize },
    #[error("it is damaged UTF-16; save it as UTF-8")]
    InvalidUtf16,
}

pub fn read_text(path: &Path) -> Result<String, TextError> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_SIZE + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_SIZE {
        return Err(TextError::TooLarge);
    }
    decode_text(&bytes)
}

/// Takes UTF-8 or UTF-16, with or without a byte-order mark, and any line ending.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    // Without a mark, the zero half of a first ASCII character gives the byte order away.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => return Err(TextError::Binary),
        [0xFF, 0xFE, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, _, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => decode_utf8(bytes)?,
    };
    Ok(text
        .trim_start_matches(BYTE_ORDER_MARK)
        .trim_end_matches(END_OF_FILE_MARK)
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn decode_utf8(bytes: &[u8]) -> Result<String, TextError> {
    String::from_utf8(bytes.to_vec()).map_err(|error| {
        let valid = bytes.iter().take(error.utf8_error().valid_up_to());
        let line = 1 + valid.filter(|&&byte| byte == b'\n').count();
        TextError::InvalidUtf8 { line }
    })
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let units: Vec<_> = pairs.iter().copied().map(to_unit).collect();
    match String::from_utf16(&units) {
        Ok(text) if odd_byte.is_empty() => Ok(text),
        _ => Err(TextError::InvalidUtf16),
    }
}

/// Differs whenever a file has changed. It is `None` while the file is missing.
pub type Fingerprint = Option<FileVersion>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileVersion {
    inode: u64,
    size: u64,
    changed_seconds: i64,
    changed_nanos: i64,
}

/// Symlinks are followed, so a rename over the file or a swapped link shows too.
pub fn fingerprint(path: &Path) -> Fingerprint {
    let metadata = fs::metadata(path).ok()?;
    Some(FileVersion {
        inode: metadata.ino(),
        size: metadata.len(),
        changed_seconds: metadata.ctime(),
        changed_nanos: metadata.ctime_nsec(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf8_and_utf16_are_read_with_or_without_a_mark() {
        for bytes in [
            &b"\xEF\xBB\xBFab"[..],
            b"\xFF\xFEa\0b\0",
            b"\xFE\xFF\0a\0b",
            b"a\0b\0",
            b"\0a\0b",
        ] {
            assert_eq!(decode_text(bytes).unwrap(), "ab");
        }
    }

    #[test]
    fn every_line_ending_becomes_a_line_feed() {
        assert_eq!(decode_text(b"a\r\nb\rc\r\r\nd\x1A").unwrap(), "a\nb\nc\nd");
    }

    #[test]
    fn text_that_cannot_be_decoded_says_why() {
        let error = |bytes| decode_text(bytes).unwrap_err().to_string();
        assert_eq!(
            error(b"a\n\xE9"),
            "line 2 is not UTF-8; save the file as UTF-8"
        );
        assert_eq!(error(b"a\0b"), "it is damaged UTF-16; save it as UTF-8");
        assert_eq!(
            error(b"\0\0\0a"),
            "it is UTF-32 or binary; save it as UTF-8"
        );
    }
}
