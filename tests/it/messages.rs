//! What a consumer gets, and what a sender is told.

use futures_util::StreamExt;

use crate::support::*;

#[test]
fn a_message_has_the_designed_subject_and_headers_and_no_credentials() {
    let (nats, daemon) = both(GITHUB);
    let trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let request = github_event("a b\"%é", "pull_request", r#"{"action":"re view/x"}"#)
        .to("/webhooks/github?a=b%20c");
    let headers = [
        ("X-Custom", "é v"),
        ("traceparent", trace),
        ("Cookie", "c"),
        ("Sig", "s"),
        ("X-Own-Auth-Key", "k"),
        ("Proxy-Own", "p"),
        ("Referer", "r"),
        ("Authorization", "a"),
        ("X-Hub-Signature", "sha1=0"),
        ("Connection", "close, X-Hop"),
        ("X-Hop", "h"),
        ("Nats-Rollup", "all"),
    ];
    let request = headers.into_iter().fold(request, |request, (name, value)| {
        request.header(name, value)
    });
    assert_eq!(
        daemon.outcome(request.header("X-Long", "x".repeat(70_000))),
        "accepted"
    );
    assert_eq!(
        daemon.outcome(github("2").header(
            "traceparent",
            trace.replace("b7ad6b7169203331", &"0".repeat(16))
        )),
        "accepted"
    );
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(
        messages[0].subject,
        "webhooks.github.pull_request.re_view.x"
    );
    assert!(
        (messages[0]
            .attribute("ce-time")
            .parse::<jiff::Timestamp>()
            .unwrap()
            .as_second()
            - unix_now())
        .abs()
            < 120
    );
    let mut lines: Vec<_> = messages[0]
        .head
        .trim()
        .lines()
        .skip(1)
        .filter(|line| !line.starts_with("ce-time"))
        .collect();
    lines.sort_unstable();
    assert_eq!(
        lines,
        [
            "Hookweir-Dedupe: ttl=604800",
            "Http-content-type: application/json",
            "Http-host: localhost",
            "Http-nats-rollup: all",
            &format!("Http-traceparent: {trace}"),
            "Http-x-custom: %C3%A9 v",
            "Http-x-github-delivery: a b\"%%C3%A9",
            "Http-x-github-event: pull_request",
            "Nats-Msg-Id: github:a%20b\"%25%C3%A9",
            "ce-datacontenttype: application/json",
            "ce-httpmethod: POST",
            "ce-httpquery: a=b%2520c",
            "ce-id: a%20b%22%25%C3%A9",
            "ce-provider: github",
            "ce-source: github",
            "ce-specversion: 1.0",
            "ce-type: pull_request.re%20view/x",
            &format!("traceparent: {trace}"),
        ]
    );
    assert_eq!(messages[1].header("traceparent"), None);
    assert_eq!(
        nats.api("STREAM.INFO.WEBHOOKS", json!({}))["config"]["discard"],
        "new"
    );
}

#[test]
fn any_signed_body_is_published_byte_for_byte() {
    let (nats, daemon) = both(GITHUB);
    let deep = "[".repeat(200_000);
    let bodies = [
        "{ \"a\" :\t\"\\u00e9\\/ 😀\",\r\n \"b\": 1.0 }\n".as_bytes(),
        b"",
        b"\xFF\xFE\x00\x80",
        b"\x1F\x8B\x08junk",
        br#"{"action":"\ud800"}"#,
        deep.as_bytes(),
    ];
    for (id, body) in bodies.iter().enumerate() {
        assert_eq!(
            daemon.outcome(
                github_event(&id.to_string(), "push", body).header("Content-Encoding", "gzip")
            ),
            "accepted"
        );
    }
    let chunked = Http {
        body: b"1\r\n{\r\n1\r\n}\r\n0\r\n\r\n".into(),
        ..github_event("c", "push", "{}")
    };
    assert_eq!(
        daemon.outcome(chunked.header("Transfer-Encoding", "chunked")),
        "accepted"
    );
    daemon.drain();
    assert!(
        nats.messages()
            .iter()
            .map(|message| &message.body[..])
            .eq(bodies.into_iter().chain([&b"{}"[..]]))
    );
}

#[test]
fn hostile_text_stays_text_in_subjects_headers_logs_and_terminals() {
    let (nats, daemon) = both(
        "sources: { gitlab: { secret: s, provider: { extends: gitlab, id: '{json.id}', type: '{json.type}' } } }",
    );
    let hostile = "a\r\nNats-Msg-Id: x\n\u{1b}[31m\u{9b}\u{202e} > * ..";
    for text in [hostile.to_owned(), "é.".repeat(50_000), "...".into()] {
        assert_eq!(
            daemon.outcome(
                Http::post(
                    "/webhooks/gitlab",
                    json!({ "id": text, "type": text }).to_string()
                )
                .header("X-Gitlab-Token", "s")
            ),
            "accepted"
        );
    }
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(
        (
            messages[0].attribute("ce-id"),
            messages[0].head.matches("Nats-Msg-Id").count()
        ),
        (hostile.into(), 1)
    );
    assert_eq!(
        messages[0].subject,
        "webhooks.gitlab.a__Nats-Msg-Id._x___31m_______"
    );
    assert!(
        messages[1].subject.split('.').count() <= 16
            && messages[1].attribute("ce-id").starts_with("sha256:")
    );
    assert_eq!(messages[2].subject, "webhooks.gitlab.unknown");
    daemon.wait_log("id=\"...\"");
    let printed = [
        "tail --last 3 --count 3",
        "tail --last 3 --count 3 --json",
        "events list",
        "events show 1",
    ]
    .map(|line| daemon.ok(line));
    for text in printed.into_iter().chain([daemon.log()]) {
        assert!(
            !text.contains(['\u{1b}', '\u{9b}', '\u{202e}', '\r'])
                && !text.contains("\nNats-Msg-Id: x"),
            "{text}"
        );
    }
}

#[test]
fn refusals_are_problems_with_a_stable_code_and_the_detail_goes_to_the_log() {
    let mut daemon = Daemon::offline(GITHUB);
    daemon.flags = vec!["--log-format", "json"];
    daemon.start();
    let refused = daemon.send(&github_with("wrong", "1", "push", "{}"));
    assert_eq!(
        (refused.find("Content-Type"), refused.outcome()),
        (
            Some("application/problem+json"),
            "401 signature_mismatch".into()
        )
    );
    let wrong_method = daemon.send(&Http::get("/webhooks/github"));
    assert_eq!(
        (wrong_method.outcome(), wrong_method.find("Allow")),
        ("405 method_not_allowed".into(), Some("POST"))
    );
    for path in ["/", "/webhooks/other", "/readyz", "/metrics", "/api/events"] {
        assert_eq!(daemon.outcome(Http::get(path)), "404 unknown_route");
    }
    assert_eq!(daemon.send(&Http::get("/healthz")).status, 200);
    assert_eq!(
        daemon.outcome(github("last").to("/webhooks/github/")),
        "accepted"
    );
    daemon.stop();
    let lines: Vec<Value> = daemon
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .filter(|line: &Value| line["message"] == "request")
        .collect();
    assert_eq!(
        (lines.len(), &lines[0]["code"], &lines[7]["id"]),
        (8, &json!("signature_mismatch"), &json!("last"))
    );
    assert_has(
        lines[0]["detail"].as_str().unwrap(),
        &["x-hub-signature-256"],
    );
    assert!(!daemon.log().contains(&hmac_hex(SECRET, "{}")));
}

#[test]
fn a_body_too_large_for_nats_alone_or_with_its_headers_reaches_consumers() {
    let (nats, daemon) = both(GITHUB);
    let bodies = [3 << 20, (1 << 20) - 10, 900_000].map(|size| {
        (0..size)
            .map(|at| b'a' + (at % 23) as u8)
            .collect::<Vec<u8>>()
    });
    for (id, body) in bodies.iter().enumerate() {
        assert_eq!(
            daemon.outcome(github_event(&id.to_string(), "push", body)),
            "accepted"
        );
    }
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(
        messages
            .iter()
            .map(|message| message.body.len())
            .collect::<Vec<_>>(),
        [0, 0, 900_000]
    );
    assert!(
        messages[0]
            .attribute("ce-dataref")
            .starts_with("nats-object:WEBHOOKS_BODIES/")
    );
    daemon.ok("events replay 1");
    daemon.drain();
    let tailed = daemon.ok("tail --last 4 --count 4 --json");
    let tailed = tailed.lines().map(|line| {
        serde_json::from_str::<Value>(line).unwrap()["body"]
            .as_str()
            .unwrap()
            .as_bytes()
            .to_vec()
    });
    assert!(tailed.eq([0, 1, 2, 0].map(|which| bodies[which].clone())));

    let consume = |count: &str| {
        let script = root().join("examples/consumer.py");
        let ran = std::process::Command::new("timeout")
            .args(["60", "python3"])
            .arg(script)
            .args(["--url", &nats.url(), "--count", count])
            .output()
            .unwrap();
        assert!(
            ran.status.success(),
            "{}",
            String::from_utf8_lossy(&ran.stderr)
        );
        String::from_utf8(ran.stdout).unwrap()
    };
    assert_has(&consume("2"), &["3145728", "1048566"]);
    assert_has(&consume("1"), &["900000"]);
}

#[test]
fn plain_nats_gets_the_same_messages() {
    let nats = Nats::with("# plain");
    let client = nats.client();
    let mut subscriber = block_on(client.subscribe("in.hooks.>")).unwrap();
    assert!(block_on(client.request("nobody", "".into())).is_err());
    let daemon = Daemon::running(
        &nats,
        &format!("{GITHUB}\nnats: {{ @NATS, jetstream: false, subject_prefix: in.hooks }}"),
    );
    assert_eq!(
        ["1", "1"].map(|id| daemon.outcome(github(id))),
        ["accepted", "duplicate"]
    );
    assert_eq!(
        daemon.outcome(github_event("big", "push", vec![0; 2 << 20])),
        "accepted"
    );
    daemon.expect("accepted", ["2"]);
    daemon.drain();
    daemon.expect("duplicate", ["2"]);
    for id in ["1", "2"] {
        let message = block_on(async {
            tokio::time::timeout(std::time::Duration::from_secs(30), subscriber.next()).await
        })
        .unwrap()
        .unwrap();
        assert_eq!(
            (
                message.subject.as_str(),
                message.headers.unwrap().get("ce-id").unwrap().as_str()
            ),
            ("in.hooks.github.push", id)
        );
    }
    assert_eq!(daemon.metric("set_aside_total"), 1.0);
    assert_has(&daemon.fails("events list"), &["needs JetStream"]);
}

#[test]
fn a_plain_subscriber_that_replies_is_not_taken_for_the_ack() {
    let mut nats = Nats::stopped("");
    nats.start();
    nats.create_stream(json!({ "max_msgs": 1 }));
    let client = nats.client();
    let mut subscriber = block_on(client.subscribe("webhooks.>")).unwrap();
    let daemon = Daemon::running(&nats, GITHUB);
    block_on(async {
        tokio::spawn(async move {
            while let Some(message) = subscriber.next().await {
                client
                    .publish(message.reply.unwrap(), r#"{"seq":7}"#.into())
                    .await
                    .unwrap();
            }
        });
    });
    daemon.expect("accepted", 0..2);
    daemon.wait_log("maximum messages exceeded");
    assert!(daemon.metric("backlog_events") > 0.0);
}
