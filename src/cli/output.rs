//! Printing. Whatever came from a request stays text, and cannot steer the terminal.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::Value as Json;

/// Control characters, and the marks that reorder or break text.
fn is_hazard(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, escape: impl Fn(char) -> String) -> String {
    let mut out = String::with_capacity(text.len());
    text.chars().for_each(|c| {
        if is_hazard(c) {
            out.push_str(&escape(c))
        } else {
            out.push(c)
        }
    });
    out
}

fn printable(text: &str) -> String {
    escaped(text, |c| c.escape_default().to_string())
}

pub fn line(text: &str) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{}", printable(text))?)
}

/// To standard error, which is for people.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

/// One line.
pub fn json(value: &impl Serialize) -> anyhow::Result<()> {
    Ok(writeln!(
        io::stdout(),
        "{}",
        escaped(&serde_json::to_string(value)?, |c| format!(
            "\\u{:04x}",
            u32::from(c)
        ))
    )?)
}

pub fn cell(value: Option<&Json>) -> String {
    match value {
        None | Some(Json::Null) => "-".into(),
        Some(Json::String(text)) => text.clone(),
        Some(Json::Array(items)) if items.is_empty() => "-".into(),
        Some(Json::Array(items)) => items
            .iter()
            .map(|item| cell(Some(item)))
            .collect::<Vec<String>>()
            .join(", "),
        Some(other) => other.to_string(),
    }
}

/// These members of each object, in aligned columns.
pub fn table(columns: &[&str], objects: &[Json]) -> anyhow::Result<()> {
    let heads: Vec<String> = columns.iter().map(|column| column.to_uppercase()).collect();
    let rows = objects.iter().map(|object| {
        columns
            .iter()
            .map(|column| printable(&cell(object.get(column))))
            .collect()
    });
    let rows: Vec<Vec<String>> = std::iter::once(heads).chain(rows).collect();
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|text| text.chars().count())
            .max()
            .unwrap_or(0)
            .min(60)
    };
    let widths: Vec<usize> = (0..columns.len()).map(width).collect();
    for row in &rows {
        line(
            row.iter()
                .zip(&widths)
                .map(|(text, width)| format!("{text:width$}  "))
                .collect::<String>()
                .trim_end(),
        )?;
    }
    Ok(())
}

/// `objects` as a JSON array or a table, or `empty` if there are none.
pub fn list(as_json: bool, columns: &[&str], objects: &[Json], empty: &str) -> anyhow::Result<()> {
    match objects {
        _ if as_json => json(&objects),
        [] => line(empty),
        _ => table(columns, objects),
    }
}
