//! What users and their programs rely on, as lists of facts. The same code collects them from a
//! release and from this build, which may add facts but must keep every one that is pinned.

mod commands;
mod config_keys;
mod routes;
mod subjects;
pub mod tour;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use super::pinned_releases;
use crate::support::*;

/// One line each.
type Facts = BTreeSet<String>;

pub fn pin(binary: &str, folder: &Path) {
    let seen = tour::take(binary);
    let lists = [
        ("commands.txt", commands::collect(binary)),
        ("config-keys.txt", config_keys::collect(binary)),
        ("routes.txt", routes::collect(binary)),
        ("subjects.txt", subjects::collect(binary)),
        ("fields.txt", seen.fields),
        ("headers.txt", seen.headers),
        ("metrics.txt", seen.metrics),
    ];
    for (file, facts) in lists {
        let text: String = facts.into_iter().map(|fact| fact + "\n").collect();
        fs::write(folder.join(file), text).unwrap();
    }
}

#[track_caller]
fn assert_kept(file: &str, is_kept: impl Fn(&str) -> bool) {
    for release in pinned_releases() {
        let path = release.join(file);
        let pinned = fs::read_to_string(&path).unwrap();
        assert!(!pinned.is_empty(), "{} is empty", path.display());
        let broken: Vec<_> = pinned.lines().filter(|fact| !is_kept(fact)).collect();
        assert!(
            broken.is_empty(),
            "this build drops or changes these lines of {}:\n{}",
            path.display(),
            broken.join("\n")
        );
    }
}

#[test]
fn commands_and_flags_are_kept() {
    let facts = commands::collect(BINARY);
    assert_kept("commands.txt", |fact| facts.contains(fact));
}

#[test]
fn config_keys_and_their_defaults_are_kept() {
    let facts = config_keys::collect(BINARY);
    assert_kept("config-keys.txt", |fact| facts.contains(fact));
}

#[test]
fn routes_with_their_parameters_and_statuses_are_kept() {
    let facts = routes::collect(BINARY);
    assert_kept("routes.txt", |fact| facts.contains(fact));
}

#[test]
fn every_vector_keeps_its_subject_unless_that_was_unknown() {
    let facts = subjects::collect(BINARY);
    assert_kept("subjects.txt", |fact| match fact.strip_suffix(".unknown") {
        Some(start) => facts
            .iter()
            .any(|own| own.starts_with(&format!("{start}."))),
        None => facts.contains(fact),
    });
}

#[test]
fn json_fields_headers_and_metrics_are_kept() {
    let seen = tour::take(BINARY);
    assert_kept("fields.txt", |fact| seen.fields.contains(fact));
    assert_kept("headers.txt", |fact| seen.headers.contains(fact));
    assert_kept("metrics.txt", |fact| seen.metrics.contains(fact));
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn elements(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

/// What a `$ref` within `document` points to, or else `value` itself.
fn resolve<'a>(document: &'a Value, value: &'a Value) -> &'a Value {
    match value["$ref"].as_str() {
        Some(reference) => document.pointer(&reference[1..]).unwrap(),
        None => value,
    }
}
