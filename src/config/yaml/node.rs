//! YAML as a tree that keeps line numbers. Every scalar stays text, so `012345`, `no` and `1e3` mean what they say.

use std::collections::{HashMap, HashSet};

use granit_parser::{Event, Parser, ScalarStyle};

use crate::config::{At, Problems};

const MAX_DEPTH: usize = 32;
/// Aliases count as what they stand for, which stops a small file from unfolding without end.
const MAX_NODES: usize = 500_000;

#[derive(Clone, Debug)]
pub struct Node {
    pub at: At,
    pub value: Value,
    /// Whether `${VAR}` is expanded in it: in the config file, not in provider files.
    pub expands: bool,
}

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Text(String),
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub at: At,
    pub node: Node,
}

impl Node {
    pub fn new(at: &At, value: Value) -> Self {
        Self {
            at: at.clone(),
            value,
            expands: false,
        }
    }

    pub fn parse(file: &str, text: &str, expands: bool, problems: &mut Problems) -> Option<Self> {
        let parser = Parser::new_from_str(text);
        let mut builder = Builder {
            parser,
            text,
            at: At::file(file),
            expands,
            anchors: HashMap::new(),
            nodes: 0,
            problems,
        };
        let mut root = None;
        loop {
            match builder.next()? {
                Event::StreamEnd { .. } => break,
                event if event.is_node() => match (builder.node(event, 0)?, &root) {
                    (
                        Self {
                            value: Value::Null, ..
                        },
                        _,
                    ) => {}
                    (node, None) => root = Some(node),
                    (node, Some(_)) => {
                        return problems.add(
                            &node.at,
                            "a second YAML document starts here; remove the `---`",
                        );
                    }
                },
                _ => {}
            }
        }
        root.or_else(|| problems.add(&At::file(file), "the file is empty"))
    }

    pub fn entries(&self) -> &[Entry] {
        match &self.value {
            Value::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries()
            .iter()
            .find(|entry| entry.key == key)
            .map(|entry| &entry.node)
    }

    /// Lays `self` over `base`: maps merge, a null removes its key, and anything else replaces.
    pub fn over(&self, base: &Self) -> Self {
        let (Value::Map(own), Value::Map(inherited)) = (&self.value, &base.value) else {
            return self.clone();
        };
        let mut merged: Vec<Entry> = inherited
            .iter()
            .filter(|entry| self.get(&entry.key).is_none())
            .cloned()
            .collect();
        for entry in own
            .iter()
            .filter(|entry| !matches!(entry.node.value, Value::Null))
        {
            let node = base
                .get(&entry.key)
                .map_or_else(|| entry.node.clone(), |old| entry.node.over(old));
            merged.push(Entry {
                key: entry.key.clone(),
                at: entry.at.clone(),
                node,
            });
        }
        Self {
            at: self.at.clone(),
            value: Value::Map(merged),
            expands: self.expands,
        }
    }
}

struct Builder<'a, P> {
    parser: P,
    text: &'a str,
    at: At,
    expands: bool,
    anchors: HashMap<usize, (Node, usize)>,
    nodes: usize,
    problems: &'a mut Problems,
}

impl<'a, P: Iterator<Item = Result<(Event<'a>, granit_parser::Span), granit_parser::ScanError>>>
    Builder<'a, P>
{
    fn next(&mut self) -> Option<Event<'a>> {
        match self.parser.next()? {
            Ok((event, span)) => {
                self.at.line = span.start.line();
                Some(event)
            }
            Err(error) => {
                self.at.line = error.marker().line();
                let line = self
                    .text
                    .lines()
                    .nth(self.at.line.saturating_sub(1))
                    .unwrap_or("");
                let fix = match line {
                    _ if line.contains('\t') => "indent with spaces, not tabs",
                    _ if line.trim_start().starts_with("```") => "remove the Markdown fence",
                    // The parser takes one for text, and stumbles only lines later.
                    _ if self.text.contains('\u{A0}') => {
                        "replace the file's non-breaking spaces with plain ones"
                    }
                    _ if line.contains('{') => {
                        "a value with `{` in it needs quotes, as in \"${NAME}\" or \"{body}\""
                    }
                    _ => "check the indentation and the quotes here",
                };
                self.problems.add(
                    &self.at,
                    format!("not valid YAML ({}); {fix}", error.info()),
                )
            }
        }
    }

    fn node(&mut self, event: Event<'a>, depth: usize) -> Option<Node> {
        let (at, before, anchor) = (self.at.clone(), self.nodes, event.anchor_id());
        self.nodes += 1;
        if depth > MAX_DEPTH || self.nodes > MAX_NODES {
            return self.problems.add(
                &at,
                "the YAML is nested too deeply, or its aliases unfold too far",
            );
        }
        if event
            .tag()
            .is_some_and(|tag| tag.core_suffix() != Some("str"))
        {
            self.problems.note(
                &at,
                "a value that starts with `!` is a YAML tag; put it in quotes",
            );
        }
        let value = match event {
            Event::Scalar {
                value,
                style: ScalarStyle::Plain { .. },
                ..
            } if matches!(&*value, "" | "~" | "null") => Value::Null,
            Event::Scalar { value, .. } => Value::Text(value.into_owned()),
            Event::SequenceStart { .. } => Value::List(self.children(depth)?),
            Event::MappingStart { .. } => Value::Map(self.entries(depth)?),
            _ => match event.alias_id().and_then(|id| self.anchors.get(&id)) {
                Some((node, size)) if self.nodes + size <= MAX_NODES => {
                    self.nodes += size;
                    node.value.clone()
                }
                _ => {
                    return self
                        .problems
                        .add(&at, "this alias has no finished anchor, or unfolds too far");
                }
            },
        };
        let node = Node {
            at,
            value,
            expands: self.expands,
        };
        if let Some(id) = anchor {
            self.anchors.insert(id, (node.clone(), self.nodes - before));
        }
        Some(node)
    }

    fn children(&mut self, depth: usize) -> Option<Vec<Node>> {
        let mut nodes = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => return Some(nodes),
                event if event.is_node() || event.is_alias() => {
                    nodes.push(self.node(event, depth + 1)?)
                }
                _ => {}
            }
        }
    }

    fn entries(&mut self, depth: usize) -> Option<Vec<Entry>> {
        let (mut entries, mut merged) = (Vec::new(), Vec::new());
        let mut seen = HashSet::new();
        let mut nodes = self.children(depth)?.into_iter();
        while let (Some(Node { at, value, .. }), Some(mut node)) = (nodes.next(), nodes.next()) {
            // A block starts on the line after its key, but the key is where a reader looks.
            if !matches!(node.value, Value::Text(_)) {
                node.at = at.clone();
            }
            match (value, &node.value) {
                (Value::Text(key), Value::Map(more)) if key == "<<" => {
                    merged.extend_from_slice(more)
                }
                (Value::Text(key), Value::List(maps)) if key == "<<" => {
                    merged.extend(maps.iter().flat_map(Node::entries).cloned());
                }
                (Value::Text(key), _) if seen.insert(key.clone()) => {
                    entries.push(Entry { key, at, node })
                }
                (Value::Text(key), _) => self.problems.note(
                    &at,
                    format!("`{}` is set twice; keep one", key.escape_debug()),
                ),
                _ => self.problems.note(
                    &at,
                    "a key must be text; if this is a template, put it in quotes",
                ),
            }
        }
        entries.extend(
            merged
                .into_iter()
                .filter(|entry| seen.insert(entry.key.clone())),
        );
        Some(entries)
    }
}
