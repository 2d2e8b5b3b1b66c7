//! The OpenAPI document says what the admin API does.

use std::collections::BTreeSet;

use crate::releases::{post_json, tour};
use crate::support::*;

fn document() -> Value {
    Daemon::offline(GITHUB).started().api("/api/openapi.json")
}

fn keys(object: &Value) -> BTreeSet<String> {
    object.as_object().unwrap().keys().cloned().collect()
}

/// Why `value` does not fit `schema`, which may refer to the document's components.
fn faults(document: &Value, schema: &Value, value: &Value) -> Vec<String> {
    let whole = json!({ "allOf": [schema], "components": document["components"] });
    let validator = jsonschema::draft202012::options()
        .should_validate_formats(true)
        .build(&whole)
        .unwrap();
    let errors = validator.iter_errors(value);
    errors.map(|error| error.to_string()).collect()
}

/// `described` is a request body or a response of the document.
#[track_caller]
fn assert_fits(document: &Value, described: &Value, message: &Http, label: &str) {
    let Some(content_type) = message.find("Content-Type") else {
        assert!(described["content"].is_null(), "{label} has no content");
        return;
    };
    let media_type = content_type.split(';').next().unwrap();
    let schema = &described["content"][media_type]["schema"];
    assert!(schema.is_object(), "{label} has no schema for {media_type}");
    let value = if media_type.ends_with("json") {
        message.json()
    } else {
        message.text().into()
    };
    assert_eq!(faults(document, schema, &value), [""; 0], "{label}");
}

#[test]
fn the_openapi_document_matches_the_routes() {
    let (_nats, daemon) = both(GITHUB);
    let document = daemon.api("/api/openapi.json");
    let mut operations = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for method in keys(item) {
            operations.insert((method.to_uppercase(), path.as_str()));
        }
    }
    let routes: BTreeSet<_> = hookweir::admin::routes()
        .into_iter()
        .map(|endpoint| (endpoint.method.to_string(), endpoint.path))
        .collect();
    assert_eq!(operations, routes);

    for (method, path) in routes {
        let target = path
            .replace("{sequence}", "1")
            .replace("{number}", "1")
            .replace("{name}", "x");
        let reply = daemon.admin(Http::new(&method, &target, ""));
        assert!(!reply.text().contains("no such route"), "{method} {path}");
        let responses = &document["paths"][path][method.to_lowercase()]["responses"];
        let status = reply.status.to_string();
        assert!(
            responses.get(&status).is_some(),
            "{method} {path}: {status}"
        );
    }
}

/// What the tour leaves out, since it runs on release 1 too.
fn calls_about_trouble() -> Vec<tour::Call> {
    let nats = Nats::with(&restricted("publish: { deny: 'webhooks.github.push' }"));
    nats.create_stream(json!({ "max_msg_size": 1500, "storage": "memory" }));
    let service = Service::start(|_, _| Http::reply(500));
    let forwarding = config_for(&service, "");
    let admin = with_keys("a");
    let config = format!("refusals: {{}}\n{admin}\n{forwarding}nats: {{ @NATS, {RESTRICTED} }}");
    let daemon = Daemon::running(&nats, &config);
    daemon.send(&github_with("wrong", "forged", "push", "{}"));
    daemon.send(&github_event("forwarded", "ping", "{}"));
    service.wait(1);
    daemon.send(&github("headers").header("X-Pad", "x".repeat(2000)));
    daemon.expect("accepted", ["denied"]);
    daemon.wait_parked(1, "may not publish");
    daemon.wait_log("kept in memory");
    daemon.write("data/rejected/9-9.msg", "broken");
    let listed = daemon.json("rejected list");
    let retry = |file: &Value| {
        let target = format!("/api/rejected/{}/retry", file.as_str().unwrap());
        ("/api/rejected/{file}/retry", Http::post(&target, ""))
    };
    let source = "/api/sources/{name}";
    let keys = json!({ "provider": "github", "secret": "ghp_", "events": "push" });
    let requests = [
        (source, with_json("PUT", "/api/sources/acme", &keys)),
        (source, with_json("PUT", "/api/sources/other", &keys)),
        (source, Http::get("/api/sources/acme")),
        (source, Http::get("/api/sources/github")),
        (
            "/api/sources/{name}/rotate",
            post_json("/api/sources/acme/rotate", json!({ "secret": "new" })),
        ),
        (
            "/api/sources/{name}/retire",
            Http::post("/api/sources/acme/retire", ""),
        ),
        ("/api/sources", Http::get("/api/sources?limit=1")),
        (source, Http::new("DELETE", "/api/sources/acme", "")),
        ("/api/providers", Http::get("/api/providers")),
        ("/api/rejected", Http::get("/api/rejected")),
        ("/api/consumers", Http::get("/api/consumers")),
        ("/api/events/{sequence}", Http::get("/api/events/1")),
        ("/api/refusals", Http::get("/api/refusals")),
        ("/api/refusals/{number}", Http::get("/api/refusals/1")),
        (
            "/api/refusals/admit",
            post_json("/api/refusals/admit", json!({ "numbers": [1] })),
        ),
        retry(&listed[0]["file"]),
        retry(&listed[1]["file"]),
    ];
    let call = |(route, request): (&str, Http)| tour::Call {
        route: route.into(),
        reply: daemon.admin(request.clone()),
        request,
    };
    requests.map(call).into()
}

#[test]
fn real_requests_and_replies_fit_their_schemas() {
    let document = document();
    let mut succeeded = BTreeSet::new();
    for call in tour::take(BINARY)
        .calls
        .into_iter()
        .chain(calls_about_trouble())
    {
        let method = call.request.method.to_lowercase();
        let operation = &document["paths"][&call.route][method];
        let Some(id) = operation["operationId"].as_str() else {
            assert_eq!(call.reply.status, 404, "{} is undocumented", call.route);
            continue;
        };
        let status = call.reply.status.to_string();
        let response = &operation["responses"][&status];
        assert!(response.is_object(), "{id} does not list {status}");
        assert_fits(&document, response, &call.reply, &format!("{id} {status}"));
        if call.reply.status < 300 {
            assert_fits(&document, &operation["requestBody"], &call.request, id);
            succeeded.insert(id);
        }
    }
    // The one route that is left out is the document's own.
    assert_eq!(
        succeeded.len() + 1,
        hookweir::admin::routes().len(),
        "{succeeded:?}"
    );
}

#[test]
fn the_guards_refusals_fit_their_schemas() {
    let config = format!("{GITHUB}\nadmin: {{ @ADMIN, token: {SECRET} }}");
    let daemon = Daemon::offline(&config).started();
    let document = daemon.api("/api/openapi.json");
    let responses = &document["paths"]["/api/forget"]["post"]["responses"];
    let request = Http::post("/api/forget", "");
    let foreign = request.clone().header("Origin", "http://other.example");
    for (status, request) in [("401", request), ("403", foreign)] {
        let reply = daemon.admin(request);
        assert_eq!(reply.status.to_string(), status);
        assert_fits(&document, &responses[status], &reply, status);
    }
}

#[test]
fn a_field_that_can_be_null_is_still_required() {
    let document = document();
    let schema = json!({ "$ref": "#/components/schemas/EventPage" });
    let is_valid = |page| faults(&document, &schema, &page).is_empty();
    assert!(is_valid(json!({ "events": [], "next": null })));
    assert!(!is_valid(json!({ "events": [] })));
    assert!(!is_valid(json!({ "events": [], "next": "1" })));
}

#[test]
fn every_reference_in_the_document_resolves() {
    let document = document();
    let reference = regex::Regex::new(r##""\$ref":"#([^"]+)""##).unwrap();
    let text = document.to_string();
    assert!(reference.is_match(&text));
    for found in reference.captures_iter(&text) {
        assert!(document.pointer(&found[1]).is_some(), "{}", &found[1]);
    }
}

#[test]
fn a_new_destination_has_the_keys_of_one_in_the_config() {
    let api = &document()["components"]["schemas"];
    let config = &Daemon::offline(GITHUB).json("schema config")["definitions"];
    let mut expected = keys(&config["DestinationSpec"]["properties"]);
    expected.insert("name".into());
    assert_eq!(keys(&api["NewDestination"]["properties"]), expected);
    assert_eq!(
        keys(&api["NewRetry"]["properties"]),
        keys(&config["RetrySpec"]["properties"])
    );
}
