//! Filters, schemas and redaction.

use crate::support::*;

fn source(keys: &str) -> String {
    format!("sources: {{ github: {{ secret: {SECRET}, {keys} }} }}")
}

#[test]
fn each_operator_holds_where_it_should_and_a_missing_field_fails_all_but_the_negative_ones() {
    // The condition, then values of `v` that pass, and values that do not. A dash leaves `v` out.
    let cases: [(&str, &[&str], &[&str]); 12] = [
        ("equals: main", &[r#""main""#], &[r#""main2""#, "null", "-"]),
        ("equals: 1", &["1", r#""1""#], &["1.0"]),
        (
            "not_equals: main",
            &[r#""dev""#, "null", "-"],
            &[r#""main""#],
        ),
        (
            "contains: bug",
            &[r#""a bug""#, r#"["x","bug"]"#],
            &[r#"["bugfix"]"#, r#""b""#, "-"],
        ),
        ("not_contains: bug", &[r#"["bugfix"]"#, "-"], &[r#""bugs""#]),
        (
            "matches: '^v[0-9]{1,2}$'",
            &[r#""v12""#],
            &[r#""v123""#, "-"],
        ),
        ("in: [a, true]", &[r#""a""#, "true"], &[r#""b""#, "-"]),
        ("not_in: [a, b]", &[r#""c""#, "-"], &[r#""b""#]),
        (
            "exists: true",
            &["0", "false", "{}"],
            &["null", r#""""#, "-"],
        ),
        ("exists: false", &["null", "-"], &["0"]),
        (
            "greater_than: 9007199254740992",
            &["9007199254740993", "1e17"],
            &["9007199254740992", r#""many""#, "-"],
        ),
        (
            "greater_than: 0, less_than: 1.5",
            &["1", r#""1.25""#],
            &["1.5", "-1", r#""NaN""#, "-"],
        ),
    ];
    let sources = cases.iter().enumerate().map(|(n, (condition, ..))| format!("  s{n}: {{ provider: github, secret: {SECRET}, dedupe: none, filters: [{{ field: '{{json.v}}', {condition} }}] }}\n"));
    let daemon = Daemon::offline(&format!("sources:\n{}", sources.collect::<String>())).started();
    for (n, (condition, passing, failing)) in cases.into_iter().enumerate() {
        for (values, outcome) in [(passing, "accepted"), (failing, "filtered")] {
            for value in values {
                let body = if *value == "-" {
                    "{}".into()
                } else {
                    format!(r#"{{"v":{value}}}"#)
                };
                assert_eq!(
                    daemon.outcome(github_event("1", "push", body).to(&format!("/webhooks/s{n}"))),
                    outcome,
                    "{condition} on {value}"
                );
            }
        }
    }
}

#[test]
fn events_and_groups_filter_after_verification_and_are_counted_and_reloaded() {
    let filters = "filters: [{ field: '{header.X-GitHub-Event}', exists: true }, { any_of: [{ field: '{json.a}', equals: 1 }, { field: '{json.b}', equals: 2 }] }]";
    let (nats, daemon) = both(&source(&format!(
        "events: [push, 'pull_request.*'], {filters}"
    )));
    let cases = [
        ("push", r#"{"a":1}"#),
        ("pull_request", r#"{"action":"opened","b":2}"#),
        ("pull_request_review", r#"{"action":"x","a":1}"#),
        ("push", r#"{"a":2}"#),
    ];
    let replies: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(id, (kind, body))| daemon.send(&github_event(&id.to_string(), kind, body)))
        .collect();
    assert_eq!(
        replies
            .iter()
            .map(|reply| (reply.status, reply.outcome()))
            .collect::<Vec<_>>(),
        ["accepted", "accepted", "filtered", "filtered"].map(|outcome| (200, outcome.into()))
    );
    assert_eq!(
        daemon.send(&github_with("wrong", "9", "star", "{}")).status,
        401
    );
    assert_eq!(
        daemon.metric(r#"requests_total{source="github",outcome="filtered"}"#),
        2.0
    );
    daemon.reloading(|| daemon.configure(GITHUB));
    daemon.expect("accepted", [3]);
    daemon.drain();
    assert_eq!(nats.ids(), ["0", "1", "3"]);
}

#[test]
fn an_event_that_fails_its_schema_goes_to_the_invalid_subjects_with_the_reason() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(
        &nats.url(),
        &source("schemas: { push: schemas/push.json }, redact: json.ref"),
    );
    daemon.write(
        "schemas/push.json",
        "\u{FEFF}{\"properties\":{\"ref\":{\"$ref\":\"https://schemas.invalid/ref.json\"}}}",
    );
    assert_has(&daemon.fails("check"), &["only local files"]);
    daemon.write(
        "schemas/push.json",
        r#"{"properties":{"ref":{"$ref":"ref.json"}}}"#,
    );
    daemon.write("schemas/ref.json", r#"{"maxLength":4}"#);
    daemon.start();
    let long = r#"{"ref":"private-value","n":1}"#;
    for (id, kind, body) in [
        ("1", "push", r#"{"ref":"main"}"#),
        ("2", "push", long),
        ("3", "star", long),
    ] {
        assert_eq!(daemon.outcome(github_event(id, kind, body)), "accepted");
    }
    daemon.write("request", github_event("5", "push", long).bytes());
    assert_has(
        &daemon.ok("verify github request"),
        &["_invalid.github.push", "invalid: ", "maxLength"],
    );
    daemon.reloading(|| daemon.write("schemas/ref.json", "{}"));
    daemon.send(&github_event("4", "push", long));
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(
        messages
            .iter()
            .map(|message| &message.subject[9..])
            .collect::<Vec<_>>(),
        [
            "github.push",
            "_invalid.github.push",
            "github.star",
            "github.push"
        ]
    );
    assert_has(
        &messages[1].attribute("ce-invalidreason"),
        &["/ref", "maxLength"],
    );
    assert!(messages[1].text() == r#"{"n":1}"# && !daemon.leaks("private-value"));
    assert_eq!(
        daemon
            .json("events list --source github --type push")
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn redaction_removes_fields_before_the_journal_and_keeps_the_rest_as_written() {
    let (nats, daemon) = both(&source(
        "redact: [json.pusher.email, json.commits.author, 'json.rows[*][0]', header.X-Person, query.who]",
    ));
    let deep = format!(
        r#"{{"commits":{}"PRIVATE"{}}}"#,
        "[".repeat(5000),
        "]".repeat(5000)
    );
    let cases = [
        (
            r#"{"z":12345678901234567890123,"pusher":{"email":"PRIVATE","\u0065mail":"PRIVATE","n":1.50},"a":"\u00e9\/"}"#,
            r#"{"z":12345678901234567890123,"pusher":{"n":1.50},"a":"\u00e9\/"}"#,
        ),
        (
            r#"{"commits":[{"author":"PRIVATE","id":1e3},7,[{"author":{"x":"PRIVATE"}}]],"rows":[["PRIVATE", {"k" : 1}]]}"#,
            r#"{"commits":[{"id":1e3},7,[{}]],"rows":[[{"k" : 1}]]}"#,
        ),
        ("{ \"untouched\" : true }\n", "{ \"untouched\" : true }\n"),
        (r#"{"pusher":{"email":"PRIVATE"}"#, ""),
        (r#"{"pusher":{"email":"PRIVATE"}} trailing"#, ""),
        (&deep, ""),
        (
            "payload=%7B%22pusher%22%3A%7B%22email%22%3A%22PRIVATE%22%7D%7D&x=1&payload=PRIVATE",
            "payload=%7B%22pusher%22%3A%7B%7D%7D&x=1",
        ),
    ];
    for (id, (body, _)) in cases.iter().enumerate() {
        let request = github_event(&id.to_string(), "push", body)
            .to("/webhooks/github?who=PRIVATE")
            .header("X-Person", "PRIVATE");
        assert_eq!(
            daemon.outcome(if body.starts_with("payload") {
                request.header("Content-Type", "application/x-www-form-urlencoded")
            } else {
                request
            }),
            "accepted"
        );
    }
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(
        messages.iter().map(Message::text).collect::<Vec<_>>(),
        cases.map(|(_, expected)| expected)
    );
    for (message, (body, expected)) in messages.iter().zip(cases) {
        assert_eq!(
            (
                message.header("ce-redacted").is_some(),
                message.subject.contains("_invalid")
            ),
            (body != expected, expected.is_empty())
        );
    }
    assert!(!daemon.leaks("PRIVATE"));
}

#[test]
fn keep_removes_all_else() {
    let (nats, daemon) = both(&source(
        "keep: [json.id, json.items.sku, json.user, form.Status], redact: json.user.email",
    ));
    daemon.send(&github_event(
        "1",
        "push",
        r#"{"items":[{"sku":1.0,"x":1},"text"],"x":{"id":1},"user":{"email":"e","n":2},"id":[1, 2]}"#,
    ));
    daemon.send(
        &github_event("2", "push", "From=1&Status=a+b")
            .header("Content-Type", "application/x-www-form-urlencoded"),
    );
    daemon.drain();
    assert_eq!(
        nats.messages()
            .iter()
            .map(Message::text)
            .collect::<Vec<_>>(),
        [
            r#"{"items":[{"sku":1.0}],"user":{"n":2},"id":[1, 2]}"#,
            "Status=a+b"
        ]
    );
}

#[test]
fn a_schemas_reason_names_the_place_unless_that_could_be_a_redacted_key() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(
        &nats.url(),
        &source("schemas: { push: push.json }, redact: json.users"),
    );
    daemon.write(
        "push.json",
        r#"{"additionalProperties":{"additionalProperties":{"type":"string"}}}"#,
    );
    daemon.start();
    daemon.send(&github_event("1", "push", r#"{"teams":{"red":1}}"#));
    daemon.send(&github_event(
        "2",
        "push",
        r#"{"users":{"jo@example.com":1}}"#,
    ));
    daemon.drain();
    let messages = nats.messages();
    assert_has(
        &messages[0].attribute("ce-invalidreason"),
        &["/teams/red", "string"],
    );
    assert!(messages[1].subject.contains("_invalid") && !daemon.leaks("jo@example.com"));
}

#[test]
fn a_forms_content_type_cannot_hide_json_from_redaction_and_keep_can_name_the_json_field() {
    let as_form = |id: &str, body: &str| {
        github_event(id, "push", body).header("Content-Type", "application/x-www-form-urlencoded")
    };
    for (keys, body, kept) in [
        (
            "redact: json.email",
            r#"{"email":"private","text":"&payload={}&"}"#,
            r#"{"text":"&payload={}&"}"#,
        ),
        (
            "keep: form.payload",
            "payload=%7B%22a%22%3A1%7D&b=2",
            "payload=%7B%22a%22%3A1%7D",
        ),
    ] {
        let (nats, daemon) = both(&source(keys));
        daemon.send(&as_form("1", body));
        daemon.drain();
        assert_eq!(nats.messages()[0].text(), kept);
    }
}

#[test]
fn a_body_with_too_many_values_to_validate_is_invalid_and_whole() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(&nats.url(), &source("schemas: { push: push.json }"));
    daemon.write("push.json", "{}");
    daemon.start();
    let body = format!("[{}{{}}]", "{},".repeat(100_000));
    daemon.send(&github_event("1", "push", &body));
    daemon.drain();
    let message = &nats.messages()[0];
    assert!(message.attribute("ce-invalidreason").contains("too many") && message.text() == body);
}
