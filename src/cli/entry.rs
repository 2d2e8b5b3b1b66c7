//! A provider's entry under `sources`, ready to paste.
//!
//! Each value that the user must give is a variable. So an entry that has not been filled in fails
//! to load, and can open no route.

use crate::provider::{Definition, Setting};

/// A longer default, such as a certificate, is not shown.
const MAX_SHOWN_DEFAULT: usize = 60;

/// The lines of the entry, indented for `sources:`. `sets_url` is for a config that may lack a
/// `public_url` of its own.
pub fn source_entry(name: &str, definition: &Definition, sets_url: bool) -> String {
    let mut keys = Vec::new();
    let secret = format!("secret: {}", variable(name, "secret"));
    if definition.captures_secret() {
        keys.push(
            "# Start without a secret. The handshake delivers it to data/handshakes/.".into(),
        );
        keys.push(format!("# {secret}"));
    } else if definition.has_keys_without_secret() {
        keys.push("# It needs no secret.".into());
    } else if definition.takes_secret() {
        keys.push(secret);
    } else {
        keys.push(format!("allow_ips: {}", variable(name, "addresses")));
    }
    if sets_url && definition.signs_url() {
        keys.push(
            "# The URL is signed, so this must be the address that the sender is given.".into(),
        );
        keys.push("public_url: https://hooks.example.com".into());
    }
    keys.extend(settings(name, definition));

    let mut lines = Vec::from_iter(comment(&definition.description));
    lines.push(format!("{name}:"));
    lines.extend(keys.iter().map(|line| format!("  {line}")));
    lines.iter().map(|line| format!("  {line}\n")).collect()
}

/// The settings that a source must give, and then the others as comments.
fn settings(provider: &str, definition: &Definition) -> Vec<String> {
    let (required, others): (Vec<_>, Vec<_>) = definition
        .settings
        .iter()
        .partition(|(_, setting)| definition.requires(setting));

    let mut lines = Vec::new();
    if !required.is_empty() {
        lines.push("settings:".into());
    } else if !others.is_empty() {
        lines.push("# settings:".into());
    }
    for (name, setting) in required {
        lines.extend(explanation(setting));
        lines.push(format!("  {name}: {}", variable(provider, name)));
    }
    for (name, setting) in others {
        let shown = setting
            .default
            .as_ref()
            .filter(|text| text.len() <= MAX_SHOWN_DEFAULT);
        let value = shown.map_or_else(|| variable(provider, name), |text| scalar(text));
        lines.extend(explanation(setting));
        lines.push(format!("  # {name}: {value}"));
    }
    lines
}

fn explanation(setting: &Setting) -> Option<String> {
    let mut text = setting.description.clone();
    if !setting.values.is_empty() {
        text += &format!(" One of: {}.", setting.values.join(", "));
    } else if let Some(example) = &setting.example {
        text += &format!(" Like {example}");
    }
    comment(&text).map(|line| format!("  {line}"))
}

fn comment(text: &str) -> Option<String> {
    let words: Vec<_> = text.split_whitespace().collect();
    (!words.is_empty()).then(|| format!("# {}", words.join(" ")))
}

/// As in `${ACME_SECRET}`.
fn variable(provider: &str, key: &str) -> String {
    let name = format!("{provider}_{key}").to_ascii_uppercase();
    let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    let lead = if name.starts_with(|letter: char| letter.is_ascii_digit()) {
        "_"
    } else {
        ""
    };
    format!("${{{lead}{name}}}")
}

/// A JSON string is a YAML scalar too.
fn scalar(text: &str) -> String {
    let is_plain = text
        .chars()
        .all(|letter| letter.is_ascii_alphanumeric() || letter == '-');
    if is_plain && !text.is_empty() {
        text.into()
    } else {
        serde_json::Value::from(text).to_string()
    }
}
