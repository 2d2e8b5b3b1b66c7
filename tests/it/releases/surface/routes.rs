//! The admin API as its OpenAPI document gives it. Generated clients are built on these names.

use regex::Regex;

use super::{Facts, elements, members, resolve};
use crate::releases::folder_for;
use crate::support::*;

pub fn collect(binary: &str) -> Facts {
    let daemon = folder_for(binary, GITHUB).started();
    let document = daemon.api("/api/openapi.json");
    let mut facts = Facts::new();
    for (path, item) in members(&document["paths"]) {
        for (method, operation) in members(item).filter(|(key, _)| *key != "parameters") {
            let route = format!("{} {path}", method.to_uppercase());
            for fact in of_operation(&document, item, operation) {
                facts.insert(format!("{route}: {fact}"));
            }
        }
    }
    let components = &document["components"];
    for (name, _) in members(&components["schemas"]) {
        facts.insert(format!("schema {name}"));
    }
    for (name, scheme) in members(&components["securitySchemes"]) {
        facts.insert(format!("security {name}: {}", text(&scheme["scheme"])));
    }
    for schema in ["Problem", "Refusal"] {
        let code = &components["schemas"][schema]["properties"]["code"];
        for value in elements(&resolve(&document, code)["enum"]) {
            facts.insert(format!("schema {schema}: code {}", text(value)));
        }
    }
    facts
}

fn of_operation(document: &Value, item: &Value, operation: &Value) -> Vec<String> {
    let mut facts = vec![format!("operation {}", text(&operation["operationId"]))];
    if operation["security"] == json!([]) || operation["security"] == json!([{}]) {
        facts.push("needs no token".into());
    }
    for parameter in elements(&item["parameters"]).chain(elements(&operation["parameters"])) {
        let parameter = resolve(document, parameter);
        let place = text(&parameter["in"]);
        facts.push(format!("{place} parameter {}", text(&parameter["name"])));
    }
    for (content_type, _) in members(&operation["requestBody"]["content"]) {
        facts.push(format!("takes {content_type}"));
    }
    // An error's description names each of its codes before a colon.
    let code = Regex::new(r"`([a-z_]+)`:").unwrap();
    for (status, response) in members(&operation["responses"]) {
        facts.push(format!("status {status}"));
        let shared = resolve(document, response);
        for (content_type, _) in members(&shared["content"]) {
            facts.push(format!("status {status} as {content_type}"));
        }
        let description = response
            .get("description")
            .unwrap_or(&shared["description"]);
        for found in code.captures_iter(text(description)) {
            facts.push(format!("status {status} with code {}", &found[1]));
        }
    }
    facts
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
