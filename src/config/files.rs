//! Text files as people save them, and how to tell that one has changed.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const MAX_SIZE: u64 = 16 << 20;

pub fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut bytes))
        .map_err(|e| e.to_string())?;
    if bytes.len() as u64 > MAX_SIZE {
        return Err("it is larger than 16 MiB".into());
    }
    decode_text(&bytes)
}

/// Takes UTF-8 or UTF-16, with or without a byte-order mark, and any line ending.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => {
            return Err("it is UTF-32 or binary; save it as UTF-8".into());
        }
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let good = error.utf8_error().valid_up_to();
            let line = 1 + bytes
                .iter()
                .take(good)
                .filter(|byte| **byte == b'\n')
                .count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    // 0x1A is the end-of-file mark that some DOS tools append.
    let text = text
        .trim_start_matches('\u{FEFF}')
        .trim_end_matches('\u{1A}');
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let text: Option<String> = char::decode_utf16(pairs.iter().copied().map(unit))
        .map(Result::ok)
        .collect();
    text.filter(|_| rest.is_empty())
        .ok_or_else(|| "it is damaged UTF-16; save it as UTF-8".into())
}

/// Inode, size and change time. Symlinks are followed, so a rename over the file or a swapped link shows too.
pub type Fingerprint = Option<(u64, u64, i64, i64)>;

pub fn fingerprint(path: &Path) -> Fingerprint {
    fs::metadata(path)
        .ok()
        .map(|meta| (meta.ino(), meta.len(), meta.ctime(), meta.ctime_nsec()))
}
