//! The commands that set a source up and try it out.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[test]
fn init_then_dev_then_send_then_tail_do_the_main_job_with_no_secret_set() {
    let mut daemon = Daemon::offline("");
    assert_has(&daemon.fails("init"), &["exists and is left as it is"]);
    fs::remove_file(daemon.path("config.yaml")).unwrap();
    daemon.ok("init");
    let starter = fs::read_to_string(daemon.path("config.yaml"))
        .unwrap()
        .replace("8080", "@PORT");
    daemon.configure(&format!(
        "{starter}\nnats: {{ local_port: {} }}",
        free_port()
    ));
    daemon.flags.push("--dev");
    daemon.start();
    daemon.drain();
    daemon.wait_log("public=\"http://127.0.0.1:");
    assert!(connect(("127.0.0.2", daemon.port)).is_none());
    let secrets = fs::metadata(daemon.path("data/dev-secrets.json")).unwrap();
    assert_eq!(secrets.permissions().mode() & 0o777, 0o600);

    let mut tail = daemon
        .command(&["tail", "webhooks.twilio.>", "--count", "1"])
        .stdout(File::create(daemon.path("out")).unwrap())
        .stderr(File::create(daemon.path("err")).unwrap())
        .spawn()
        .unwrap();
    wait_until("tail to subscribe", || {
        fs::read_to_string(daemon.path("err"))
            .unwrap()
            .contains("Showing")
    });
    for source in ["stripe", "github", "slack", "shopify", "twilio"] {
        assert_eq!(daemon.ok(&format!("send {source}")), "200 OK: accepted\n");
    }
    assert!(wait_for("tail to end", || tail.try_wait().unwrap()).success());
    assert_has(
        &fs::read_to_string(daemon.path("out")).unwrap(),
        &["webhooks.twilio.received", "Body=Hello"],
    );
    assert_has(&daemon.fails("send strpe"), &["did you mean `stripe`"]);

    daemon.stop();
    assert_has(
        &daemon.fails("send stripe"),
        &["is `hookweir serve` running"],
    );
    assert_has(
        &daemon.fails("serve"),
        &["STRIPE_WEBHOOK_SECRET is not set"],
    );
}

#[test]
fn a_shown_provider_works_when_copied_and_completions_are_printed() {
    let folder = Daemon::offline("sources: { copy: { secret: s } }");
    folder.write("providers/copy.yaml", folder.ok("providers show stripe"));
    assert_has(&folder.ok("send copy --print"), &["stripe-signature: t="]);
    assert_has(&folder.ok("providers list"), &["copy", "zoom"]);
    assert_has(
        &folder.fails("providers show strip"),
        &["did you mean `stripe`"],
    );
    for shell in ["bash", "zsh", "fish"] {
        assert_has(
            &folder.ok(&format!("completions {shell}")),
            &["dead-letters"],
        );
    }
}

/// What `verify` says of a request that it must refuse.
fn explain(folder: &Daemon, source: &str, request: &Http) -> String {
    folder.write("request", request.bytes());
    let text = folder.fails(&format!("verify {source} request"));
    assert!(!text.contains(SECRET), "{text}");
    text
}

#[test]
fn verify_reads_a_request_as_people_capture_it() {
    let folder = Daemon::offline(GITHUB);
    let request = github_event("d1", "push", "{\n}");
    let text = String::from_utf8(request.bytes()).unwrap();
    let chunked = Http {
        body: b"3\r\n{\n}\r\n0\r\n\r\n".into(),
        ..request
    }
    .header("Transfer-Encoding", "chunked");
    let absolute_target = "https://h/webhooks/github HTTP/2";
    let forms = [
        (text.replace("\r\n", "\n") + "\n").into_bytes(),
        format!("\u{FEFF}{text}").into_bytes(),
        text.replace("/webhooks/github HTTP/1.1", absolute_target)
            .into_bytes(),
        text.into_bytes(),
        chunked.bytes(),
    ];
    for form in forms {
        folder.write("request", form);
        assert_has(
            &folder.ok("verify github request"),
            &["Valid.", "webhooks.github.push  d1"],
        );
    }
    folder.write("request", "{}");
    assert_has(
        &folder.fails("verify github request"),
        &["must start with a request line"],
    );
}

#[test]
fn verify_names_the_step_the_signed_bytes_and_each_cause_that_it_can_prove() {
    let folder = Daemon::offline(&format!(
        "public_url: http://hooks.example.com
sources:
  github: {{ secret: {SECRET} }}
  square: {{ secret: {SECRET} }}
  stripe: {{ secret: another }}
  spaced: {{ provider: github, secret: '{SECRET} ' }}
  hexed: {{ provider: github, secret: '6869' }}
  unset: {{ provider: github, secret: '${{HOOKWEIR_TEST_UNSET}}' }}"
    ));
    let body = r#"{"a":[1,"x y"],"b":{}}"#;
    let signed = |secret: &str| github_with(secret, "1", "push", body);
    let altered = |new: &str| Http {
        body: new.into(),
        ..signed(SECRET)
    };
    let square = Http::post("/webhooks/square", "{}").header(
        "x-square-hmacsha256-signature",
        BASE64.encode(hmac(SECRET, "https://hooks.example.com/webhooks/square{}")),
    );
    let old = Http::post("/", "{}").header(
        "Stripe-Signature",
        format!("t=1700000000,v1={}", hmac_hex("another", "1700000000.{}")),
    );
    let cases = [
        (
            "spaced",
            signed(SECRET),
            "the configured secret has stray whitespace",
        ),
        (
            "github",
            signed(&format!("{SECRET}\n")),
            "the sender's secret has stray whitespace",
        ),
        ("hexed", signed("hi"), "decodes the secret as hex"),
        (
            "github",
            signed("another"),
            "the secret of the source `stripe`",
        ),
        (
            "github",
            altered(&format!("{body}\n")),
            "a newline was added",
        ),
        (
            "github",
            altered("{\n  \"a\": [1, \"x y\"],\n  \"b\": { }\n}"),
            "re-serialised",
        ),
        (
            "square",
            square,
            "the sender signed the URL https://hooks.example.com/webhooks/square",
        ),
        ("stripe", old, "clock skew"),
    ];
    for (source, request, cause) in cases {
        assert_has(
            &explain(&folder, source, &request),
            &[cause, "Signed bytes"],
        );
    }
    folder.ok("verify stripe request --at 2023-11-14T22:13:20Z");
    let unknown = explain(&folder, "github", &signed("nobody's"));
    assert_has(
        &unknown,
        &["signature_mismatch", body, "None of the usual causes"],
    );
    assert!(!unknown.contains(&hmac_hex(SECRET, body)));
    assert_has(
        &explain(
            &folder,
            "github",
            &signed(SECRET).without("X-Hub-Signature-256"),
        ),
        &["signature_missing", "x-hub-signature-256"],
    );
}

#[test]
fn send_gives_exactly_the_type_asked_for_knows_a_form_and_signs_the_query() {
    let (nats, daemon) = both(&format!(
        "public_url: https://example.com
sources:
  github: {{ secret: {SECRET} }}
  slack: {{ secret: {SECRET} }}
  twilio: {{ secret: s }}"
    ));
    daemon.write("form", "command=%2Fdeploy&trigger_id=1\n");
    for line in [
        "github --type push",
        "github --type issues.closed",
        "slack --body form",
    ] {
        daemon.ok(&format!("send {line}"));
    }
    daemon.ok(&format!(
        "send twilio --url http://127.0.0.1:{}/webhooks/twilio?a=1",
        daemon.port
    ));
    daemon.drain();
    let messages = nats.messages();
    assert_eq!(messages[0].attribute("ce-type"), "push");
    assert_eq!(messages[1].attribute("ce-type"), "issues.closed");
    assert_eq!(messages[1].header("Http-x-github-event"), Some("issues"));
    assert_eq!(
        messages[2].attribute("ce-datacontenttype"),
        "application/x-www-form-urlencoded"
    );
}
