//! Reading YAML in unit tests.

use super::{FromYaml, Node, Reader, Value};

/// The tree of `text`, as of a file named `f`.
pub fn node(text: &str) -> Node {
    let mut reader = Reader::default();
    let node = Node::parse("f", text, false, &mut reader.problems);
    reader.finish().unwrap();
    node.unwrap()
}

/// Reads a value that must have no mistakes.
pub fn read<T: FromYaml>(text: &str) -> T {
    let mut reader = Reader::default();
    let value = T::read(&node(text), &mut reader);
    reader.finish().unwrap();
    value.unwrap()
}

/// The mistakes that reading a `T` reports.
pub fn problems<T: FromYaml>(text: &str) -> Vec<String> {
    let mut reader = Reader::default();
    if let Some(node) = Node::parse("f", text, false, &mut reader.problems) {
        T::read(&node, &mut reader);
    }
    reader.problems.lines()
}

/// A tree on one line, without quotes. Null is written `~`.
pub fn flow(node: &Node) -> String {
    match &node.value {
        Value::Null => "~".into(),
        Value::Text(text) => text.clone(),
        Value::List(items) => {
            let items: Vec<_> = items.iter().map(flow).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Map(entries) => {
            let entries: Vec<_> = entries
                .iter()
                .map(|entry| format!("{}: {}", entry.key, flow(&entry.node)))
                .collect();
            format!("{{{}}}", entries.join(", "))
        }
    }
}
