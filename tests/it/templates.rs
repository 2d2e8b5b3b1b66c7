//! A destination's `body`.

use crate::support::*;

/// A destination like a chat's incoming webhook, whose URL is its only credential.
fn chat(service: &Service, body: &str) -> String {
    let url = &service.url;
    format!(
        "{GITHUB}\ndestinations:\n  chat:\n    url: {url}/services/t0k3n\n    concurrency: 1\n    body: {body}"
    )
}

#[test]
fn a_chat_gets_nested_json_with_escaped_values_and_exact_numbers() {
    let service = Service::ok();
    let body = r#"
      text: "{json.user} paid {json.total} ({type}, {source}, {id})"
      blocks:
        - { amount: "{json.total}", order: "{json.order}", tags: "{json.tags}", gone: "{json.no}" }
      unfurl: false
      weight: 0.10"#;
    let (_nats, daemon) = both(&chat(&service, body));
    let payload = r#"{"user":"\",\"admin\":true\n\u00e9","total":19.90,"order":820982911946154508123,"tags":["a"]}"#;
    daemon.send(&github_event("e1", "push", payload));

    let request = &service.wait(1)[0];
    let expected = r#"{"text":"\",\"admin\":true\né paid 19.90 (push, github, e1)","blocks":[{"amount":19.90,"order":820982911946154508123,"tags":["a"],"gone":null}],"unfurl":false,"weight":0.10}"#;
    assert_eq!(request.text(), expected);
    assert_eq!(request.find("Content-Type"), Some("application/json"));
    assert_eq!(request.find("webhook-signature"), None);
    for shown in [daemon.ok("destinations list --json"), daemon.log()] {
        assert!(!shown.contains("t0k3n"), "{shown}");
    }
}

#[test]
fn a_form_a_header_and_a_body_from_the_object_store_can_be_read() {
    let service = Service::ok();
    let (_nats, daemon) = both(&chat(
        &service,
        "['{json.n}', '{form.who}', '{header.X-GitHub-Event}']",
    ));
    let form = github_event("1", "push", "payload=%7B%22n%22%3A1%7D&who=a+b");
    daemon.send(&form.header("Content-Type", FORM));
    let large = json!({ "n": 2, "pad": "x".repeat(2 * MIB) }).to_string();
    daemon.send(&github_event("2", "star", large));
    let bodies: Vec<_> = service.wait(2).iter().map(Http::text).collect();
    assert_eq!(bodies, [r#"[1,"a b","push"]"#, r#"[2,null,"star"]"#]);
}

#[test]
fn with_a_secret_the_signature_is_that_of_the_body_that_is_sent() {
    let service = Service::ok();
    let (_nats, daemon) = both(&config_for(&service, "body: { id: '{id}' }"));
    daemon.expect("accepted", ["1"]);
    let request = &service.wait(1)[0];
    let signed = format!(
        r#"{}.{}.{{"id":"1"}}"#,
        request.find("webhook-id").unwrap(),
        request.find("webhook-timestamp").unwrap()
    );
    let key = BASE64
        .decode(DESTINATION_KEY.trim_start_matches("whsec_"))
        .unwrap();
    let expected = format!("v1,{}", BASE64.encode(hmac(key, signed)));
    assert_eq!(request.find("webhook-signature"), Some(expected.as_str()));
}

#[test]
fn a_body_from_the_api_keeps_its_digits_on_another_node_and_reads_no_variable() {
    let service = Service::ok();
    let config = format!("{GITHUB}\n{ALLOW_PRIVATE}");
    let (nats, mut first) = both(&config);
    let keys = format!(
        r#"{{"name":"chat","url":"{}","body":{{"a":"7","home":"$HOME {{id}}","z":820982911946154508}}}}"#,
        service.url
    );
    let reply = create_destination(&first, keys);
    assert_eq!(reply.json()["has_body"], true, "{}", reply.text());
    first.stop();

    let second = Daemon::running(&nats, &config);
    second.expect("accepted", ["1"]);
    let expected = r#"{"a":"7","home":"$HOME 1","z":820982911946154508}"#;
    assert_eq!(service.wait(1)[0].text(), expected);
}
