//! The keys of the config and of provider files, read from the binary's JSON Schemas.

use super::{Facts, elements, members, resolve};
use crate::releases::folder_for;
use crate::support::*;

/// An inline provider has the keys of a provider file, which are listed once.
const INLINE_PROVIDER: &str = "config.sources.*.provider";

pub fn collect(binary: &str) -> Facts {
    let folder = folder_for(binary, "");
    let mut facts = Facts::new();
    for file in ["config", "provider"] {
        let document = folder.json(&format!("schema {file}"));
        let mut walk = Walk {
            document: &document,
            entered: Vec::new(),
            facts: &mut facts,
        };
        walk.visit(&document, file);
    }
    facts
}

struct Walk<'a> {
    document: &'a Value,
    /// The references on the way here, since a check can hold checks.
    entered: Vec<&'a str>,
    facts: &'a mut Facts,
}

impl<'a> Walk<'a> {
    fn visit(&mut self, schema: &'a Value, path: &str) {
        if schema.is_null() || path == INLINE_PROVIDER {
            return;
        }
        if let Some(reference) = schema["$ref"].as_str()
            && !self.entered.contains(&reference)
        {
            self.entered.push(reference);
            self.visit(resolve(self.document, schema), path);
            self.entered.pop();
        }
        if let Some(default) = schema["default"].as_str() {
            self.facts.insert(format!("{path}: default {default}"));
        }
        for value in elements(&schema["enum"]).filter_map(Value::as_str) {
            self.facts.insert(format!("{path}: value {value}"));
        }
        for (key, member) in members(&schema["properties"]) {
            let path = format!("{path}.{key}");
            self.visit(member, &path);
            self.facts.insert(path);
        }
        self.visit(&schema["additionalProperties"], &format!("{path}.*"));
        self.visit(&schema["items"], path);
        for combination in ["allOf", "anyOf", "oneOf"] {
            for part in elements(&schema[combination]) {
                self.visit(part, path);
            }
        }
    }
}
