//! Users' own providers.

use std::sync::{Arc, Mutex};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};

use crate::support::*;

const ACME: &str = r#"
verify:
  algorithm: hmac-sha256
  signature: { header: X-Acme-Signature, prefix: "sha256=", encoding: hex }
  message: "{timestamp}.{body}"          # default "{body}"
timestamp: { from: "{header.X-Acme-Timestamp}", format: unix, tolerance: 5m }   # or unix-ms, rfc3339
id: ["{json.event.id}", "{header.X-Acme-Delivery}"]
type: "{json.event.kind}"
"#;

const LISTED: &str = r#"
verify:
  algorithm: hmac-sha256
  signature: { header: Listed-Signature, item: v1, encoding: hex }
  message: "{timestamp}.{body}"
timestamp: { from: "{header.Listed-Signature[t]}", format: unix, tolerance: 5m }
id: "{json.id}"
type: "{json.type}"
"#;

fn acme(source: &str, body: &str) -> Http {
    let now = unix_now();
    Http::post(&format!("/webhooks/{source}"), body)
        .header("X-Acme-Timestamp", now)
        .header("X-Acme-Delivery", "from-header")
        .header(
            "X-Acme-Signature",
            format!("sha256={}", hmac_hex(SECRET, format!("{now}.{body}"))),
        )
}

/// A source named `own` with an inline provider.
fn inline(provider: &str, secret: &str) -> String {
    format!("sources: {{ own: {{ secret: {secret:?}, provider: {{ {provider} }} }} }}")
}

const TOKEN: &str = "verify: { algorithm: token, token: { header: X-Door } }";

fn with_token(body: &str) -> Http {
    Http::post("/webhooks/own", body).header("X-Door", SECRET)
}

#[test]
fn a_definition_works_from_a_file_inline_and_through_extends() {
    let nats = Nats::running();
    let indented = ACME.replace('\n', "\n      ");
    let mut daemon = Daemon::stopped(
        &nats.url(),
        &format!(
            "sources:\n  acme: &s {{ secret: {SECRET} }}\n  listed: *s\n  github: *s\n  inline:\n    <<: *s\n    provider:{indented}\n  \
        child: {{ <<: *s, provider: {{ extends: acme, type: 'child.{{json.event.kind}}' }} }}"
        ),
    );
    daemon.write("providers/acme.yaml", ACME);
    daemon.write("providers/listed.yaml", LISTED);
    daemon.write("providers/github.yaml", "extends: github\ntype: replaced");
    daemon.start();
    let big = r#"{"event":{"id":12345678901234567890.10,"kind":"a.b"}}"#;
    for (source, body) in [
        ("acme", big),
        ("inline", r#"{"event":{"id":null,"kind":""}}"#),
        ("child", big),
        ("acme", "not JSON"),
    ] {
        assert_eq!(daemon.outcome(acme(source, body)), "accepted");
    }
    let (now, body) = (unix_now(), r#"{"id":"x","id":"l\u0031","type":"t"}"#);
    let header = format!(
        "t={now},v1={},v1={}",
        "ab".repeat(32),
        hmac_hex(SECRET, format!("{now}.{body}"))
    );
    assert_eq!(
        daemon.outcome(Http::post("/webhooks/listed", body).header("Listed-Signature", header)),
        "accepted"
    );
    daemon.expect("accepted", ["g"]);
    daemon.ok("send acme --id sent --type by.hand");
    daemon.ok("send listed --id sent");
    daemon.drain();
    let seen: Vec<_> = nats
        .messages()
        .iter()
        .map(|message| format!("{} {}", message.subject, message.attribute("ce-id")))
        .collect();
    assert_eq!(
        seen,
        [
            "webhooks.acme.a.b 12345678901234567890.10",
            "webhooks.inline.unknown from-header",
            "webhooks.child.child.a.b 12345678901234567890.10",
            "webhooks.acme.unknown from-header",
            "webhooks.listed.t l1",
            "webhooks.github.replaced g",
            "webhooks.acme.by.hand sent",
            "webhooks.listed.test sent",
        ]
    );
}

#[test]
fn joined_ids_never_collide_and_an_event_without_one_is_never_a_duplicate() {
    let (nats, daemon) = both(&inline(
        &format!("{TOKEN}, id: '{{json.a?}}:{{json.b?}}'"),
        SECRET,
    ));
    for body in [
        r#"{"a":"x:y","b":"z"}"#,
        r#"{"a":"x","b":"y:z"}"#,
        r#"{"a":"x%3Ay","b":"z"}"#,
        "{}",
        "{}",
    ] {
        assert_eq!(daemon.outcome(with_token(body)), "accepted");
    }
    daemon.drain();
    let ids = nats.ids();
    assert_eq!(ids[..3], ["x%3Ay:z", "x:y%3Az", "x%253Ay:z"]);
    assert_eq!(uuid::Uuid::parse_str(&ids[3]).unwrap().get_version_num(), 7);
}

#[test]
fn a_batch_is_deduplicated_by_element_and_anything_else_is_published_whole() {
    let (nats, daemon) = both(&inline(
        &format!("{TOKEN}, split: {{ from: json }}, id: '{{json.id}}'"),
        SECRET,
    ));
    let huge = format!("[{}1]", "1,".repeat(10_000));
    let bodies = [
        r#"[{"id":1}, {"id":2}, {"id":1}]"#,
        r#"[{"id":2},{"id": 3}]"#,
        r#"[{"id":3}]"#,
        "[]",
        "[{",
        &huge,
    ];
    assert_eq!(
        bodies.map(|body| daemon.outcome(with_token(body))),
        [
            "accepted",
            "accepted",
            "duplicate",
            "accepted",
            "accepted",
            "accepted"
        ]
    );
    daemon.drain();
    assert_eq!(
        nats.messages()
            .iter()
            .map(Message::text)
            .collect::<Vec<_>>(),
        [r#"{"id":1}"#, r#"{"id":2}"#, r#"{"id": 3}"#, "[{", &huge]
    );
}

#[test]
fn a_secret_in_the_header_query_or_body_reaches_neither_nats_nor_disk_nor_log() {
    let places = [
        "header: X-Door",
        "query: key",
        "json: auth.key",
        "form: key",
    ]
    .map(|place| format!("{{ algorithm: token, token: {{ {place} }} }}"));
    let (nats, daemon) = both(&inline(
        &format!("verify: {{ any_of: [{}] }}", places.join(",")),
        SECRET,
    ));
    let requests = [
        with_token("{}"),
        Http::post(
            &format!("/webhooks/own?a=1&key={SECRET}&%6Bey={SECRET}"),
            "{}",
        ),
        Http::post(
            "/webhooks/own",
            format!(r#"{{"auth":{{"key":"{SECRET}","k\u0065y":"{SECRET}"}},"n":1.0}}"#),
        ),
        Http::form("/webhooks/own", &format!("key={SECRET}&b=x+y")),
    ];
    assert_eq!(
        requests.map(|request| daemon.outcome(request)),
        ["accepted"; 4]
    );
    assert_eq!(
        daemon
            .send(&Http::post(
                &format!("/webhooks/typo/{SECRET}?key={SECRET}"),
                ""
            ))
            .status,
        404
    );
    daemon.drain();
    daemon.wait_log("unknown_route");
    let messages = nats.messages();
    assert_eq!(
        messages.iter().map(Message::text).collect::<Vec<_>>(),
        ["{}", "{}", r#"{"auth":{},"n":1.0}"#, "b=x+y"]
    );
    assert_eq!(messages[1].header("ce-httpquery"), Some("a=1"));
    assert!(!daemon.leaks(SECRET) && !messages.iter().any(|message| message.head.contains(SECRET)));
}

#[test]
fn all_of_needs_every_check_and_each_can_have_its_own_secret() {
    use hmac::{KeyInit, Mac};
    let provider = "settings: { login: {} }, verify: { all_of: [{ algorithm: basic, secret: '{settings.login}' }, \
        { algorithm: hmac-sha384, key: { encoding: hex }, signature: { query: s, encoding: base64url }, message: '{method}{path}{body}' }] }";
    let (_nats, daemon) = both(&format!(
        "sources: {{ own: {{ secret: 00ff, settings: {{ login: 'u:p:q' }}, provider: {{ {provider} }} }} }}"
    ));
    let mac = hmac::Hmac::<sha2::Sha384>::new_from_slice(&[0, 255])
        .unwrap()
        .chain_update("POST/webhooks/own{}")
        .finalize();
    let signed = Http::post(
        &format!("/webhooks/own?s={}", BASE64URL.encode(mac.into_bytes())),
        "{}",
    );
    let login = |request: Http| {
        request.header("Authorization", format!("basic {}", BASE64.encode("u:p:q")))
    };
    assert_eq!(
        [
            signed.clone(),
            login(Http::post("/webhooks/own", "{}")),
            login(signed)
        ]
        .map(|request| daemon.send(&request).status),
        [401, 401, 200]
    );
    daemon.ok("send own");
}

fn token(header: Value, claims: Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> Http {
    let signed = format!(
        "{}.{}",
        BASE64URL.encode(header.to_string()),
        BASE64URL.encode(claims.to_string())
    );
    Http::post("/webhooks/own", "{}").header(
        "Authorization",
        format!(
            "Bearer {signed}.{}",
            BASE64URL.encode(sign(signed.as_bytes()))
        ),
    )
}

fn jwk(key: &Ed25519KeyPair, id: &str) -> Value {
    json!({ "kty": "OKP", "crv": "Ed25519", "kid": id, "x": BASE64URL.encode(key.public_key()) })
}

const JWT: &str = "verify: { algorithm: jwt-EdDSA, token: { header: Authorization, prefix: 'Bearer ' }, claims: { aud: us } }";

#[test]
fn a_jwt_cannot_choose_its_algorithm_and_its_times_and_claims_count() {
    let key = Ed25519KeyPair::generate().unwrap();
    let public = jwk(&key, "k").to_string();
    let (_nats, daemon) = both(&inline(JWT, &public));
    let signed = |claims: Value| {
        daemon.outcome(token(json!({ "alg": "EdDSA" }), claims, |bytes| {
            key.sign(bytes).as_ref().into()
        }))
    };
    assert_eq!(
        signed(json!({ "aud": ["them", "us"], "exp": unix_now() + 60 })),
        "accepted"
    );
    assert_eq!(
        [json!({ "aud": "trust" }), json!({})].map(signed),
        ["401 requirement_failed"; 2]
    );
    let late = [
        json!({ "aud": "us", "exp": unix_now() - 600 }),
        json!({ "aud": "us", "nbf": unix_now() + 600 }),
    ];
    assert_eq!(late.map(signed), ["401 timestamp_out_of_range"; 2]);
    assert_eq!(
        signed(json!({ "aud": "us", "exp": "never" })),
        "401 timestamp_malformed"
    );
    for algorithm in ["none", "HS256", "EdDSA"] {
        for secret in [public.as_bytes(), key.public_key().as_ref()] {
            assert_eq!(
                daemon
                    .send(&token(
                        json!({ "alg": algorithm }),
                        json!({ "aud": "us" }),
                        |bytes| hmac(secret, bytes)
                    ))
                    .status,
                401
            );
        }
        assert_eq!(
            daemon
                .send(&token(
                    json!({ "alg": algorithm }),
                    json!({ "aud": "us" }),
                    |_| Vec::new()
                ))
                .status,
            401
        );
    }
}

#[test]
fn jwks_keys_are_cached_and_refreshed_at_a_bounded_rate() {
    let [old, new] = [(); 2].map(|()| Ed25519KeyPair::generate().unwrap());
    let served: Arc<Mutex<Option<Value>>> = Arc::default();
    let keys = served.clone();
    let service = Service::start(move |_, _| match &*keys.lock().unwrap() {
        Some(key) => Http {
            body: json!({ "keys": [key] }).to_string().into(),
            ..Http::reply(200)
        },
        None => Http::reply(500),
    });
    let (_nats, daemon) = both(&inline(JWT, &service.url));
    let started = std::time::Instant::now();
    let send = |key: &Ed25519KeyPair, id: &str| {
        daemon.outcome(token(
            json!({ "alg": "EdDSA", "kid": id }),
            json!({ "aud": "us" }),
            |bytes| key.sign(bytes).as_ref().into(),
        ))
    };
    assert_eq!(send(&old, "old"), "503 keys_unavailable");
    *served.lock().unwrap() = Some(jwk(&old, "old"));
    wait_until("the first keys", || send(&old, "old") == "accepted");
    let fetches = service.requests().len();
    assert!(
        (0..20).all(|_| send(&old, "old") == "accepted") && service.requests().len() == fetches
    );
    assert!((0..20).all(|number| send(&new, &number.to_string()) == "401 signature_mismatch"));
    *served.lock().unwrap() = Some(jwk(&new, "new"));
    wait_until("the new keys", || send(&new, "new") == "accepted");
    assert_eq!(send(&old, "old"), "401 signature_mismatch");
    assert!(service.requests().len() as u64 <= 1 + started.elapsed().as_secs() / 5);
}

#[test]
fn a_public_key_never_doubles_as_a_shared_secret() {
    let key = Ed25519KeyPair::generate().unwrap();
    let public = hex::encode(key.public_key());
    let checks = ["ed25519", "hmac-sha256"].map(|name| {
        format!("{{ algorithm: {name}, key: {{ encoding: hex }}, signature: {{ header: S }} }}")
    });
    let (_nats, daemon) = both(&inline(
        &format!("verify: {{ any_of: [{}] }}", checks.join(",")),
        &public,
    ));
    let send = |signature: &[u8]| {
        daemon
            .send(&Http::post("/webhooks/own", "{}").header("S", hex::encode(signature)))
            .status
    };
    assert_eq!(
        [
            send(key.sign(b"{}").as_ref()),
            send(&hmac(key.public_key(), "{}"))
        ],
        [200, 401]
    );
}

#[test]
fn a_definition_that_would_open_a_route_or_lose_events_is_refused_at_load() {
    let hmac = "verify: { algorithm: hmac-sha256, signature: { header: S } }";
    let signing = |when: &str, field: &str| {
        format!(
            "{hmac}, handshakes: {{ when: {{ field: '{{json.a}}', exists: true }}, {when} reply: {{ body: '{{{field}|hmac|hex}}' }} }}"
        )
    };
    let cases = [
        ("id: '{json.id}'".into(), "`verify` is missing"),
        ("verify: {}".into(), "exactly one of"),
        ("verify: { all_of: [] }".into(), "exactly one of"),
        ("verify: { algorithm: none }".into(), "`none` is not known"),
        ("verify: { algorithm: hmac-sha265, signature: { header: S } }".into(), "did you mean `hmac-sha256`"),
        ("verify: { algorithm: hmac-sha256, signature: {} }".into(), "needs `signature`"),
        (
            "verify: { algorithm: hmac-sha256, signature: { header: S }, message: body }".into(),
            "holds nothing from the request",
        ),
        (
            "verify: { algorithm: hmac-sha256, signature: { header: S }, message: '{timestamp}{body}' }".into(),
            "needs a `timestamp` section",
        ),
        ("verify: { algorithm: token, token: { header: S }, message: '{body}' }".into(), "`message` has no effect"),
        ("verify: { algorithm: ed25519, signature: { header: S }, key: { encoding: hex } }".into(), "wrong shape"),
        ("verify: { algorithm: basic }".into(), "expected user:password"),
        ("extends: github, verify: null".into(), "`verify` is missing"),
        ("extends: twilio".into(), "set `public_url`"),
        ("extends: meta".into(), "verify_token"),
        ("extends: github, split: { from: json.a }".into(), "would share this ID"),
        (format!("{hmac}, split: {{ from: json }}, json_from: query.p"), "cannot be split"),
        (format!("{hmac}, id: json.id"), "the same for every event"),
        (format!("{hmac}, id: {{json.id}}"), "needs quotes"),
        (format!("{hmac}, id: '{{json.a}}{{json.b}}'"), "put punctuation"),
        (format!("{hmac}, id: '{{jsn.id}}'"), "did you mean `json`"),
        (format!("{hmac}, timestamp: {{ from: '{{timestamp}}' }}"), "must name a part of the request"),
        (format!("{hmac}, handshakes: {{ signed: false }}"), "swallow every event"),
        (format!("{hmac}, reply: {{ body: '{{json.a}}', content_type: text/html }}"), "fixed content type"),
        (signing("signed: false,", "json.a"), "a stranger's text"),
        (signing("", "header.X-Unsigned"), "a stranger's text"),
    ];
    let folder = Daemon::offline("");
    for (provider, message) in cases {
        folder.configure(&inline(&provider, SECRET));
        assert_has(&folder.fails("check"), &[message]);
    }
    folder.configure(&inline(&signing("", "json.a"), SECRET));
    folder.ok("check");
    folder.write("providers/a.yaml", "extends: b");
    folder.write("providers/b.yaml", "extends: a");
    assert_has(&folder.fails("check"), &["extends itself"]);
}

#[test]
fn a_batchs_outer_nonce_is_used_up_and_one_too_large_to_split_cannot_dodge_redaction() {
    let provider = format!(
        "{TOKEN}, split: {{ from: json.all }}, nonce: {{ from: '{{json.n}}' }}, redact: json.email"
    );
    let daemon = Daemon::offline(&inline(&provider, SECRET)).started();
    let huge = json!({ "n": 2, "all": vec![json!({ "email": "private" }); 10_001] }).to_string();
    let bodies = [
        r#"{"n":1,"all":[{},{}]}"#,
        r#"{"n":1,"all":[{},{}]}"#,
        &huge,
    ];
    assert_eq!(
        bodies.map(|body| daemon.outcome(with_token(body))),
        ["accepted", "401 replayed", "413 body_too_large"]
    );
}

#[test]
fn with_claims_as_the_payload_the_time_comes_from_the_token_and_not_its_wrapper() {
    let provider = "verify: { algorithm: jwt-HS256, token: { json: t } }, payload: claims, timestamp: { from: '{json.at}' }";
    let daemon = Daemon::offline(&inline(provider, SECRET)).started();
    let send = |at: i64| {
        let signed = [json!({ "alg": "HS256" }), json!({ "at": at })]
            .map(|part| BASE64URL.encode(part.to_string()))
            .join(".");
        let body = json!({ "t": format!("{signed}.{}", BASE64URL.encode(hmac(SECRET, &signed))), "at": unix_now() });
        daemon.outcome(Http::post("/webhooks/own", body.to_string()))
    };
    assert_eq!(
        [unix_now(), 1_000_000_000].map(send),
        ["accepted", "401 timestamp_out_of_range"]
    );
}

#[test]
fn a_setting_is_neither_published_from_the_query_or_a_proxys_header_nor_shown_by_verify() {
    let check = "algorithm: hmac-sha256, signature: { header: S }, message: '{settings.k}{body}', \
        require: { field: '{query.k}', equals: '{settings.k}' }";
    let (nats, daemon) = both(&inline(
        &format!("settings: {{ k: {{ default: hidden }} }}, verify: {{ {check} }}"),
        SECRET,
    ));
    let request =
        Http::post("/webhooks/own?k=hidden&a=1", "{}").header("X-Original-URL", "/?k=hidden");
    assert_eq!(
        daemon.outcome(request.clone().header("S", hmac_hex(SECRET, "hidden{}"))),
        "accepted"
    );
    daemon.drain();
    assert!(nats.messages()[0].head.contains("a=1") && !nats.messages()[0].head.contains("hidden"));
    daemon.write(
        "request",
        request.header("S", hmac_hex(SECRET, "other")).bytes(),
    );
    assert_has(
        &daemon.run(&["verify", "own", "request"]).out,
        &["[setting]{}"],
    );
}

#[test]
fn one_jwks_url_that_fails_does_not_block_another() {
    let key = Ed25519KeyPair::generate().unwrap();
    let keys = json!({ "keys": [jwk(&key, "k")] }).to_string();
    let (bad, good) = (
        Service::start(|_, _| Http::reply(500)),
        Service::start(move |_, _| Http {
            body: keys.clone().into(),
            ..Http::reply(200)
        }),
    );
    let config = format!(
        "sources: {{ own: {{ provider: {{ {JWT} }}, secret: ['{}', '{}'] }} }}",
        bad.url, good.url
    );
    let request = token(json!({ "alg": "EdDSA" }), json!({ "aud": "us" }), |bytes| {
        key.sign(bytes).as_ref().into()
    });
    assert_eq!(
        Daemon::offline(&config).started().outcome(request),
        "accepted"
    );
}
