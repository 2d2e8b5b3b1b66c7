//! Builds the tree from the events of the YAML parser.
//!
//! Depth and size are bounded, because text also arrives through the admin API. Messages never
//! quote a line, which could hold a secret.

use std::collections::{HashMap, HashSet};

use granit_parser::{Event, Parser, ScalarStyle, ScanError, Span};

use super::node::Entry;
use super::problem::UNREADABLE_KEY;
use super::{At, Node, Problems, Value};

const MAX_DEPTH: usize = 32;
/// Aliases count as what they stand for, which stops a small file from unfolding without end.
const MAX_NODES: usize = 500_000;
const MERGE_KEY: &str = "<<";

pub fn parse(file: &str, text: &str, expands: bool, problems: &mut Problems) -> Option<Node> {
    let mut builder = TreeBuilder {
        events: Parser::new_from_str(text),
        text,
        at: At::file(file),
        expands,
        anchors: HashMap::new(),
        node_count: 0,
        problems,
    };
    builder.root()
}

struct TreeBuilder<'a, Events> {
    events: Events,
    text: &'a str,
    /// The place of the latest event.
    at: At,
    expands: bool,
    anchors: HashMap<usize, Anchor>,
    node_count: usize,
    problems: &'a mut Problems,
}

struct Anchor {
    value: Value,
    is_plain: bool,
    node_count: usize,
}

impl<'a, Events> TreeBuilder<'a, Events>
where
    Events: Iterator<Item = Result<(Event<'a>, Span), ScanError>>,
{
    /// Reads the one document. Empty ones, as a stray `---` makes, do not count.
    fn root(&mut self) -> Option<Node> {
        let mut root = None;
        loop {
            let event = self.next_event()?;
            if matches!(event, Event::StreamEnd { .. }) {
                break;
            }
            if !event.is_node() {
                continue;
            }
            let node = self.node(event, 0)?;
            if node.is_null() {
                continue;
            }
            if root.is_some() {
                let message = "a second YAML document starts here; remove the `---`";
                self.problems.note(&node.at, message);
                return None;
            }
            root = Some(node);
        }
        if root.is_none() {
            self.problems
                .note(&At::file(&self.at.file), "the file is empty");
        }
        root
    }

    fn next_event(&mut self) -> Option<Event<'a>> {
        match self.events.next()? {
            Ok((event, span)) => {
                self.at.line = span.start.line();
                Some(event)
            }
            Err(error) => {
                self.at.line = error.marker().line();
                let fix = likely_fix(self.text, self.at.line);
                let message = format!("not valid YAML ({}); {fix}", error.info());
                self.problems.note(&self.at, message);
                None
            }
        }
    }

    /// Builds the node that starts with `event`.
    fn node(&mut self, event: Event<'a>, depth: usize) -> Option<Node> {
        let at = self.at.clone();
        let count_before = self.node_count;
        self.node_count += 1;
        if depth > MAX_DEPTH || self.node_count > MAX_NODES {
            let message = "the YAML is nested too deeply, or its aliases unfold too far";
            self.problems.note(&at, message);
            return None;
        }
        if event
            .tag()
            .is_some_and(|tag| tag.core_suffix() != Some("str"))
        {
            let message = "a value that starts with `!` is a YAML tag; put text in quotes, \
                           and write a variable as ${NAME}";
            self.problems.note(&at, message);
        }

        let anchor_id = event.anchor_id();
        let is_plain = match &event {
            Event::Scalar { style, .. } => matches!(style, ScalarStyle::Plain { .. }),
            other => self.anchor_of(other).is_some_and(|anchor| anchor.is_plain),
        };
        // The parser gives `~` for a value that is left out.
        let is_left_out = matches!(&event, Event::Scalar { value, .. } if value == "~");
        let value = match event {
            Event::Scalar { value, .. } => {
                if is_plain && matches!(&*value, "" | "~" | "null") {
                    Value::Null
                } else {
                    Value::Text(value.into_owned())
                }
            }
            Event::SequenceStart { .. } => Value::List(self.children(depth)?),
            Event::MappingStart { .. } => Value::Map(self.entries(depth)?),
            _ => self.alias(&event)?,
        };
        if let Some(id) = anchor_id {
            let anchor = Anchor {
                value: value.clone(),
                is_plain,
                node_count: self.node_count - count_before,
            };
            self.anchors.insert(id, anchor);
        }
        Some(Node {
            at,
            value,
            expands: self.expands,
            is_plain: is_plain && !is_left_out,
        })
    }

    fn anchor_of(&self, alias: &Event) -> Option<&Anchor> {
        self.anchors.get(&alias.alias_id()?)
    }

    fn alias(&mut self, event: &Event) -> Option<Value> {
        if let Some(anchor) = self.anchor_of(event)
            && self.node_count + anchor.node_count <= MAX_NODES
        {
            let value = anchor.value.clone();
            self.node_count += anchor.node_count;
            return Some(value);
        }
        let message = "this alias has no finished anchor, or unfolds too far";
        self.problems.note(&self.at, message);
        None
    }

    /// The nodes up to the end of the open list or map. In a map, keys and values alternate.
    fn children(&mut self, depth: usize) -> Option<Vec<Node>> {
        let mut nodes = Vec::new();
        loop {
            let event = self.next_event()?;
            if matches!(event, Event::SequenceEnd { .. } | Event::MappingEnd { .. }) {
                return Some(nodes);
            }
            if event.is_node() || event.is_alias() {
                nodes.push(self.node(event, depth + 1)?);
            }
        }
    }

    fn entries(&mut self, depth: usize) -> Option<Vec<Entry>> {
        let mut entries = Vec::new();
        let mut merged = Vec::new();
        let mut seen = HashSet::new();

        let mut children = self.children(depth)?.into_iter();
        while let Some(key_node) = children.next()
            && let Some(mut node) = children.next()
        {
            let at = key_node.at;
            let Value::Text(key) = key_node.value else {
                let message = "a key must be text; if this is a template, put it in quotes, \
                               and write a variable as ${NAME}";
                self.problems.note(&at, message);
                self.problems.mark_faulty(&at, UNREADABLE_KEY);
                continue;
            };
            // A block starts on the line after its key, but the key is where a reader looks.
            if !matches!(node.value, Value::Text(_)) {
                node.at = at.clone();
            }
            match &node.value {
                Value::Map(inherited) if key == MERGE_KEY => merged.extend_from_slice(inherited),
                Value::List(maps) if key == MERGE_KEY => {
                    merged.extend(maps.iter().flat_map(Node::entries).cloned());
                }
                _ if seen.contains(&key) => {
                    let message = format!("`{}` is set twice; keep one", key.escape_debug());
                    self.problems.note(&at, message);
                }
                _ => {
                    seen.insert(key.clone());
                    entries.push(Entry { key, at, node });
                }
            }
        }

        // The map's own keys win over merged ones, and an earlier merge wins over a later one.
        for entry in merged {
            if seen.insert(entry.key.clone()) {
                entries.push(entry);
            }
        }
        Some(entries)
    }
}

/// Guesses what caused a syntax error on the line of this number.
fn likely_fix(text: &str, line_number: usize) -> &'static str {
    let line = text
        .lines()
        .nth(line_number.saturating_sub(1))
        .unwrap_or("");
    if line.contains('\t') {
        "indent with spaces, not tabs"
    } else if line.trim_start().starts_with("```") {
        "remove the Markdown fence"
    } else if text.contains('\u{A0}') {
        // The parser takes a non-breaking space for text, and stumbles only lines later.
        "replace the file's non-breaking spaces with plain ones"
    } else if line.contains('{') {
        "a value with `{` in it needs quotes, as in \"${NAME}\" or \"{body}\""
    } else {
        "check the indentation and the quotes here"
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{flow, node, problems};

    #[test]
    fn scalars_keep_their_text() {
        assert_eq!(
            flow(&node("[012345, no, 1e3, 0x1F, 1.50]")),
            "[012345, no, 1e3, 0x1F, 1.50]"
        );
    }

    #[test]
    fn only_an_unquoted_null_is_null() {
        assert_eq!(
            flow(&node("a:\nb: null\nc: 'null'")),
            "{a: ~, b: ~, c: null}"
        );
    }

    #[test]
    fn a_block_is_placed_at_its_key() {
        let root = node("a: 1\nb:\n  c: 2");
        assert_eq!(root.get("b").unwrap().at.line, 2);
        assert_eq!(root.get("b").unwrap().get("c").unwrap().at.line, 3);
    }

    #[test]
    fn own_keys_win_over_merged_ones_and_earlier_merges_over_later() {
        let root = node("x: &x { a: 1, b: 1 }\ny: &y { b: 2, c: 2 }\nz: { <<: [*x, *y], a: 3 }");
        assert_eq!(flow(root.get("z").unwrap()), "{a: 3, b: 1, c: 2}");
    }

    #[test]
    fn stray_document_markers_are_forgiven() {
        assert_eq!(flow(&node("---\na: 1\n---\n")), "{a: 1}");
    }

    #[test]
    fn a_mistake_is_reported_with_its_line() {
        for (text, expected) in [
            ("# nothing", "f: the file is empty"),
            ("a: 1\na: 2", "f:2: `a` is set twice; keep one"),
            (
                "a: 1\n---\nb: 2",
                "f:3: a second YAML document starts here; remove the `---`",
            ),
            (
                "a: !x y",
                "f:1: a value that starts with `!` is a YAML tag; put text in quotes, \
                 and write a variable as ${NAME}",
            ),
            (
                "a: &x [*x]",
                "f:1: this alias has no finished anchor, or unfolds too far",
            ),
            (
                "[a]: 1",
                "f:1: a key must be text; if this is a template, put it in quotes, \
                 and write a variable as ${NAME}",
            ),
        ] {
            assert_eq!(problems::<Node>(text), [expected]);
        }
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(problems::<Node>(&nested(33)).is_empty());
        assert_eq!(
            problems::<Node>(&nested(34)),
            ["f:1: the YAML is nested too deeply, or its aliases unfold too far"]
        );
    }
}
