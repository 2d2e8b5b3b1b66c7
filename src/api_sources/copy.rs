//! This node's copy of the bucket, from which it serves after a start without NATS.
//!
//! It is a log, so that a change costs the same however many sources there are. In format 1, each
//! line is the CRC-32 of its JSON in hex, a space, and a [`Line`] as JSON. The values stay sealed.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::config::Settings;
use crate::durable;
use crate::nats::{Change, Version};

const FORMAT: u32 = 1;
/// The file is written anew once it has this many lines more than twice its sources.
const SPARE_LINES: usize = 1000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Line {
    /// The first line.
    Format(u32),
    Source {
        name: String,
        revision: u64,
        /// `None` for one that was deleted.
        value: Option<String>,
    },
    /// The lines so far give the bucket's content as of this version.
    Bucket(Version),
}

/// One key of the bucket.
#[derive(Clone, PartialEq)]
pub struct Held {
    pub revision: u64,
    pub value: Bytes,
}

#[derive(Default)]
pub struct Content {
    /// By name.
    pub sources: BTreeMap<String, Held>,
    /// `None` if the bucket has never been seen.
    pub version: Option<Version>,
}

pub struct DiskCopy {
    path: PathBuf,
    /// The lines in the file, if it is known to be whole.
    lines: Option<usize>,
}

impl DiskCopy {
    /// Each stream has its own, so that sources do not follow a node to another stream.
    pub fn of(settings: &Settings) -> Self {
        Self::at(
            &settings
                .data_dir
                .join("sources")
                .join(settings.nats.stream.as_str()),
        )
    }

    fn at(path: &Path) -> Self {
        Self {
            path: path.into(),
            lines: None,
        }
    }

    /// Whether what was last read or written is all that the node knew.
    pub fn is_whole(&self) -> bool {
        self.lines.is_some()
    }

    /// A damaged line is skipped, and the copy is then not whole.
    pub fn read(&mut self) -> io::Result<Content> {
        self.lines = None;
        let mut content = Content::default();
        let file = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(content),
            result => result?,
        };
        let mut count = 0;
        let mut is_damaged = false;
        let mut is_closed = false;
        let mut file = BufReader::new(file);
        let mut text = Vec::new();
        while file.read_until(b'\n', &mut text)? > 0 {
            count += 1;
            let line = parse(&text);
            text.clear();
            is_closed = matches!(line, Some(Line::Bucket(_)));
            match line {
                Some(Line::Format(FORMAT)) => {}
                Some(Line::Format(_)) => return Ok(Content::default()),
                Some(Line::Source {
                    name, value: None, ..
                }) => {
                    content.sources.remove(&name);
                }
                Some(Line::Source {
                    name,
                    revision,
                    value: Some(value),
                }) => {
                    let value = value.into();
                    content.sources.insert(name, Held { revision, value });
                }
                Some(Line::Bucket(version)) => content.version = Some(version),
                None => is_damaged = true,
            }
        }
        self.lines = (is_closed && !is_damaged).then_some(count);
        Ok(content)
    }

    /// Syncs `changes`, which have led to `content`.
    pub fn save(&mut self, changes: &[Change], content: &Content) -> anyhow::Result<()> {
        // After a failure, the file may end in half a line.
        let lines = self.lines.take().map(|lines| lines + changes.len() + 1);
        match lines {
            Some(lines) if lines <= 2 * content.sources.len() + SPARE_LINES => {
                self.append(changes, content.version)?;
                self.lines = Some(lines);
            }
            _ => {
                self.rewrite(content)?;
                self.lines = Some(content.sources.len() + 2);
            }
        }
        Ok(())
    }

    fn append(&self, changes: &[Change], version: Option<Version>) -> io::Result<()> {
        let sources = changes
            .iter()
            .map(|change| source_line(&change.key, change.revision, change.value.as_ref()));
        let mut file = OpenOptions::new().append(true).open(&self.path)?;
        file.write_all(&text_of(sources.chain(version.map(Line::Bucket))))?;
        file.sync_data()
    }

    fn rewrite(&self, content: &Content) -> anyhow::Result<()> {
        let sources = content.sources.iter();
        let lines = std::iter::once(Line::Format(FORMAT))
            .chain(sources.map(|(name, own)| source_line(name, own.revision, Some(&own.value))))
            .chain(content.version.map(Line::Bucket));
        durable::write_file(&self.path, &[&text_of(lines)])
    }
}

fn source_line(name: &str, revision: u64, value: Option<&Bytes>) -> Line {
    Line::Source {
        name: name.into(),
        revision,
        // A value that is no text is no record either.
        value: value.map(|value| String::from_utf8_lossy(value).into()),
    }
}

fn text_of(lines: impl Iterator<Item = Line>) -> Vec<u8> {
    let mut text = Vec::new();
    for line in lines {
        let json = json!(line).to_string();
        text.extend(format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())).bytes());
    }
    text
}

fn parse(text: &[u8]) -> Option<Line> {
    let (checksum, json) = str::from_utf8(text)
        .ok()?
        .strip_suffix('\n')?
        .split_once(' ')?;
    if u32::from_str_radix(checksum, 16).ok()? != crc32fast::hash(json.as_bytes()) {
        return None;
    }
    serde_json::from_str(json).ok()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use tempfile::TempDir;

    use super::*;

    struct Node {
        copy: DiskCopy,
        content: Content,
        revision: u64,
        _dir: TempDir,
    }

    impl Node {
        fn new() -> Self {
            let dir = TempDir::new().unwrap();
            Self {
                copy: DiskCopy::at(&dir.path().join("S")),
                content: Content::default(),
                revision: 0,
                _dir: dir,
            }
        }

        fn change(&mut self, name: &str, value: Option<&'static str>) {
            self.revision += 1;
            let revision = self.revision;
            let value = value.map(Bytes::from);
            match value.clone() {
                Some(value) => self
                    .content
                    .sources
                    .insert(name.into(), Held { revision, value }),
                None => self.content.sources.remove(name),
            };
            self.content.version = Some(Version::Present {
                created: 1,
                last_sequence: revision,
            });
            let key = name.into();
            let changes = [Change {
                key,
                revision,
                value,
            }];
            self.copy.save(&changes, &self.content).unwrap();
        }

        fn read_back(&mut self) -> Vec<String> {
            let sources = self.copy.read().unwrap().sources.into_iter();
            let text = |value: &[u8]| String::from_utf8(value.into()).unwrap();
            sources
                .map(|(name, own)| format!("{name}={}", text(&own.value)))
                .collect()
        }
    }

    #[test]
    fn the_last_change_of_each_source_counts() {
        let mut node = Node::new();
        for (name, value) in [
            ("a", Some("1")),
            ("b", Some("\n")),
            ("c", Some("3")),
            ("a", None),
            ("c", Some("4")),
        ] {
            node.change(name, value);
        }
        assert_eq!(node.read_back(), ["b=\n", "c=4"]);
        assert!(node.copy.is_whole());
        assert_eq!(node.copy.read().unwrap().version, node.content.version);
    }

    #[test]
    fn the_file_does_not_grow_with_the_number_of_changes() {
        let mut node = Node::new();
        for _ in 0..SPARE_LINES {
            node.change("a", Some("1"));
        }
        let lines = fs::read_to_string(&node.copy.path).unwrap().lines().count();
        assert!(lines <= SPARE_LINES + 2, "{lines}");
    }

    #[test]
    fn a_damaged_line_costs_only_its_source_and_the_next_change_mends_the_file() {
        let mut node = Node::new();
        node.change("first", Some("1"));
        node.change("second", Some("2"));
        let text = fs::read_to_string(&node.copy.path).unwrap();
        fs::write(&node.copy.path, text.replace("first", "frist")).unwrap();
        assert_eq!(node.read_back(), ["second=2"]);
        assert!(!node.copy.is_whole());

        node.change("third", Some("3"));
        assert_eq!(node.read_back(), ["first=1", "second=2", "third=3"]);
        assert!(node.copy.is_whole());
    }

    #[test]
    fn wherever_the_file_is_cut_off_the_next_change_is_read_back() {
        let mut node = Node::new();
        node.change("a", Some("1"));
        let bytes = fs::read(&node.copy.path).unwrap();
        for length in 0..=bytes.len() {
            fs::write(&node.copy.path, &bytes[..length]).unwrap();
            node.read_back();
            node.change("b", Some("2"));
            assert_eq!(node.read_back(), ["a=1", "b=2"], "{length}");
            assert!(node.copy.is_whole(), "{length}");
        }
    }
}
