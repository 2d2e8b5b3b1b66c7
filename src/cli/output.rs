//! Printing.
//!
//! Much of what the commands print came from a request. So every function here escapes the
//! characters that could steer a terminal or disguise the text.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::Value as Json;

/// A longer cell is printed whole, but does not widen its column.
const MAX_COLUMN_WIDTH: usize = 60;
const EMPTY_CELL: &str = "-";

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Text,
    Json,
}

/// Prints one line. A line break in `text` is escaped.
pub fn line(text: &str) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{}", escape_text(text))?)
}

pub fn lines(text: &str) -> anyhow::Result<()> {
    for one in text.lines() {
        line(one)?;
    }
    Ok(())
}

/// Prints to standard error, which is for people.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", escape_text(text));
}

/// Prints `value` on one line.
pub fn json(value: &impl Serialize) -> anyhow::Result<()> {
    let text = serde_json::to_string(value)?;
    Ok(writeln!(io::stdout(), "{}", escape_json(&text))?)
}

/// Prints `objects` as a JSON array or as a table. In place of an empty table, prints `if_empty`.
pub fn list(
    format: Format,
    columns: &[&str],
    objects: &[Json],
    if_empty: &str,
) -> anyhow::Result<()> {
    match format {
        Format::Json => json(&objects),
        Format::Text if objects.is_empty() => line(if_empty),
        Format::Text => table(columns, objects),
    }
}

/// Prints the members `columns` of each object, aligned under a heading.
pub fn table(columns: &[&str], objects: &[Json]) -> anyhow::Result<()> {
    for row in table_lines(columns, objects) {
        line(&row)?;
    }
    Ok(())
}

/// A JSON value as people read it.
pub fn cell(value: Option<&Json>) -> String {
    match value {
        None | Some(Json::Null) => EMPTY_CELL.into(),
        Some(Json::String(text)) => text.clone(),
        Some(Json::Array(items)) if items.is_empty() => EMPTY_CELL.into(),
        Some(Json::Array(items)) => {
            let cells: Vec<_> = items.iter().map(|item| cell(Some(item))).collect();
            cells.join(", ")
        }
        Some(other) => other.to_string(),
    }
}

fn table_lines(columns: &[&str], objects: &[Json]) -> Vec<String> {
    let headings: Vec<_> = columns.iter().map(|name| name.to_uppercase()).collect();
    let mut rows = vec![headings];
    for object in objects {
        let cells = columns.iter().map(|name| cell(object.get(name)));
        rows.push(cells.map(|text| escape_text(&text)).collect());
    }

    let mut widths = vec![0; columns.len()];
    for row in &rows {
        for (width, text) in widths.iter_mut().zip(row) {
            *width = text.chars().count().clamp(*width, MAX_COLUMN_WIDTH);
        }
    }

    let align = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let line: String = cells
            .map(|(text, width)| format!("{text:width$}  "))
            .collect();
        line.trim_end().to_owned()
    };
    rows.iter().map(align).collect()
}

fn escape_text(text: &str) -> String {
    escape_with(text, |c| c.escape_default().to_string())
}

/// The result is still JSON, with the same value.
fn escape_json(json: &str) -> String {
    escape_with(json, |c| format!("\\u{:04x}", u32::from(c)))
}

fn escape_with(text: &str, escape: impl Fn(char) -> String) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if needs_escape(c) {
            escaped.push_str(&escape(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

fn needs_escape(c: char) -> bool {
    match c {
        // Marks of direction.
        '\u{61C}' | '\u{200E}' | '\u{200F}' => true,
        // Separators of lines and paragraphs, and the controls that reorder text.
        '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => true,
        _ => c.is_control(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn text_cannot_steer_the_terminal_or_reorder_a_line() {
        assert_eq!(escape_text("é\x1B[2J\n\u{202E}"), r"é\u{1b}[2J\n\u{202e}");
    }

    #[test]
    fn escaped_json_keeps_its_value() {
        let value = json!("a\u{9B}\u{202E}");
        let escaped = escape_json(&value.to_string());
        assert!(escaped.is_ascii());
        assert_eq!(serde_json::from_str::<Json>(&escaped).unwrap(), value);
    }

    #[test]
    fn columns_are_aligned_by_characters_and_a_missing_value_is_a_dash() {
        let objects = [json!({ "id": "ééé", "to": ["a", 1] }), json!({ "to": [] })];
        let lines = table_lines(&["id", "to"], &objects);
        assert_eq!(lines, ["ID   TO", "ééé  a, 1", "-    -"]);
    }

    #[test]
    fn a_very_long_cell_is_printed_whole_without_widening_its_column() {
        let long = "x".repeat(100);
        let lines = table_lines(&["id", "to"], &[json!({ "id": long, "to": 1 })]);
        assert_eq!(lines[0].find("TO"), Some(MAX_COLUMN_WIDTH + 2));
        assert_eq!(lines[1], format!("{long}  1"));
    }
}
