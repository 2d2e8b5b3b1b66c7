//! Filters, schemas and redaction.

use crate::support::*;

/// A filter on the field `v`, with JSON values of that field that pass it and that do not.
struct OperatorCase {
    operators: &'static str,
    passing: &'static [&'static str],
    failing: &'static [&'static str],
}

/// In place of a value, this leaves the field out.
const ABSENT: &str = "-";

const OPERATOR_CASES: &[OperatorCase] = &[
    OperatorCase {
        operators: "equals: main",
        passing: &[r#""main""#],
        failing: &[r#""main2""#, "null", ABSENT],
    },
    OperatorCase {
        operators: "equals: 1",
        passing: &["1", r#""1""#],
        failing: &["1.0"],
    },
    OperatorCase {
        operators: "not_equals: main",
        passing: &[r#""dev""#, "null", ABSENT],
        failing: &[r#""main""#],
    },
    OperatorCase {
        operators: "contains: bug",
        passing: &[r#""a bug""#, r#"["x","bug"]"#],
        failing: &[r#"["bugfix"]"#, r#""b""#, ABSENT],
    },
    OperatorCase {
        operators: "not_contains: bug",
        passing: &[r#"["bugfix"]"#, ABSENT],
        failing: &[r#""bugs""#],
    },
    OperatorCase {
        operators: "matches: '^v[0-9]{1,2}$'",
        passing: &[r#""v12""#],
        failing: &[r#""v123""#, ABSENT],
    },
    OperatorCase {
        operators: "in: [a, true]",
        passing: &[r#""a""#, "true"],
        failing: &[r#""b""#, ABSENT],
    },
    OperatorCase {
        operators: "not_in: [a, b]",
        passing: &[r#""c""#, ABSENT],
        failing: &[r#""b""#],
    },
    OperatorCase {
        operators: "exists: true",
        passing: &["0", "false", "{}"],
        failing: &["null", r#""""#, ABSENT],
    },
    OperatorCase {
        operators: "exists: false",
        passing: &["null", ABSENT],
        failing: &["0"],
    },
    OperatorCase {
        operators: "greater_than: 9007199254740992",
        passing: &["9007199254740993", "1e17"],
        failing: &["9007199254740992", r#""many""#, ABSENT],
    },
    OperatorCase {
        operators: "greater_than: 0, less_than: 1.5",
        passing: &["1", r#""1.25""#],
        failing: &["1.5", "-1", r#""NaN""#, ABSENT],
    },
];

#[test]
fn each_operator_holds_where_it_should_and_a_missing_field_fails_all_but_the_negative_ones() {
    let mut config = "sources:".to_owned();
    for (number, OperatorCase { operators, .. }) in OPERATOR_CASES.iter().enumerate() {
        config += &format!(
            "
  s{number}:
    provider: github
    secret: {SECRET}
    dedupe: none
    filters: [{{ field: '{{json.v}}', {operators} }}]"
        );
    }
    let daemon = Daemon::offline(&config).started();

    for (number, case) in OPERATOR_CASES.iter().enumerate() {
        let outcome = |value: &str| {
            let body = match value {
                ABSENT => "{}".into(),
                _ => format!(r#"{{"v":{value}}}"#),
            };
            daemon.outcome(github_event("1", "push", body).to(&format!("/webhooks/s{number}")))
        };
        for value in case.passing {
            assert_eq!(outcome(value), "accepted", "{} on {value}", case.operators);
        }
        for value in case.failing {
            assert_eq!(outcome(value), "filtered", "{} on {value}", case.operators);
        }
    }
}

#[test]
fn events_and_groups_filter_after_verification_and_are_counted_and_reloaded() {
    let (nats, daemon) = both(&format!(
        "sources:
  github:
    secret: {SECRET}
    events: [push, 'pull_request.*']
    filters:
      - {{ field: '{{header.X-GitHub-Event}}', exists: true }}
      - any_of: [{{ field: '{{json.a}}', equals: 1 }}, {{ field: '{{json.b}}', equals: 2 }}]"
    ));
    for (id, kind, body, outcome) in [
        ("0", "push", r#"{"a":1}"#, "accepted"),
        (
            "1",
            "pull_request",
            r#"{"action":"opened","b":2}"#,
            "accepted",
        ),
        (
            "2",
            "pull_request_review",
            r#"{"action":"x","a":1}"#,
            "filtered",
        ),
        ("3", "push", r#"{"a":2}"#, "filtered"),
    ] {
        let reply = daemon.send(&github_event(id, kind, body));
        assert_eq!(reply.status, 200);
        assert_eq!(reply.outcome(), outcome);
    }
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
        &github_source("schemas: { push: schemas/push.json }, redact: json.ref"),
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
    let subjects: Vec<_> = messages.iter().map(|message| &message.subject).collect();
    assert_eq!(
        subjects,
        [
            "webhooks.github.push",
            "webhooks._invalid.github.push",
            "webhooks.github.star",
            "webhooks.github.push"
        ]
    );
    assert_has(
        &messages[1].attribute("ce-invalidreason"),
        &["/ref", "maxLength"],
    );
    assert_eq!(messages[1].text(), r#"{"n":1}"#);
    assert!(!daemon.leaks("private-value"));
    let pushes = daemon.json("events list --source github --type push");
    assert_eq!(items(&pushes).len(), 3);
}

#[test]
fn redaction_removes_fields_before_the_journal_and_keeps_the_rest_as_written() {
    let (nats, daemon) = both(&github_source(
        "redact: [json.pusher.email, json.commits.author, 'json.rows[*][0]', \
         header.X-Person, query.who]",
    ));
    let deep = format!(
        r#"{{"commits":{}"PRIVATE"{}}}"#,
        "[".repeat(5000),
        "]".repeat(5000)
    );
    // Each body as it is sent, and as it is published. One that cannot be searched is withheld.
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
        let mut request = github_event(&id.to_string(), "push", body)
            .to("/webhooks/github?who=PRIVATE")
            .header("X-Person", "PRIVATE");
        if body.starts_with("payload") {
            request = request.header("Content-Type", FORM);
        }
        assert_eq!(daemon.outcome(request), "accepted");
    }
    daemon.drain();

    let messages = nats.messages();
    assert_eq!(messages.len(), cases.len());
    for (message, (sent, published)) in messages.iter().zip(cases) {
        assert_eq!(message.text(), published);
        assert_eq!(message.header("ce-redacted").is_some(), sent != published);
        assert_eq!(message.subject.contains("_invalid"), published.is_empty());
    }
    assert!(!daemon.leaks("PRIVATE"));
}

#[test]
fn keep_removes_all_else() {
    let (nats, daemon) = both(&github_source(
        "keep: [json.id, json.items.sku, json.user, form.Status], redact: json.user.email",
    ));
    daemon.send(&github_event(
        "1",
        "push",
        r#"{"items":[{"sku":1.0,"x":1},"text"],"x":{"id":1},"user":{"email":"e","n":2},"id":[1, 2]}"#,
    ));
    daemon.send(&github_event("2", "push", "From=1&Status=a+b").header("Content-Type", FORM));
    daemon.drain();
    assert_eq!(
        nats.bodies(),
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
        &github_source("schemas: { push: push.json }, redact: json.users"),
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
    assert!(messages[1].subject.contains("_invalid"));
    assert!(!daemon.leaks("jo@example.com"));
}

#[test]
fn a_forms_content_type_cannot_hide_json_from_redaction_and_keep_can_name_the_json_field() {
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
        let (nats, daemon) = both(&github_source(keys));
        daemon.send(&github_event("1", "push", body).header("Content-Type", FORM));
        daemon.drain();
        assert_eq!(nats.messages()[0].text(), kept);
    }
}

#[test]
fn a_body_with_too_many_values_to_validate_is_invalid_and_whole() {
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(&nats.url(), &github_source("schemas: { push: push.json }"));
    daemon.write("push.json", "{}");
    daemon.start();
    let body = format!("[{}{{}}]", "{},".repeat(100_000));
    daemon.send(&github_event("1", "push", &body));
    daemon.drain();
    let message = &nats.messages()[0];
    assert!(message.attribute("ce-invalidreason").contains("too many"));
    assert_eq!(message.text(), body);
}
