//! A source's `subject`, which gives each tenant subjects of its own.

use crate::support::*;

const BY_TEAM: &str = "subject: '{json.team}.{type}'";

fn event(id: &str, team: impl Into<Value>, kind: &str) -> Http {
    github_event(id, kind, json!({ "team": team.into() }).to_string())
}

fn subjects(nats: &Nats) -> Vec<String> {
    nats.messages().into_iter().map(|one| one.subject).collect()
}

fn listed(daemon: &Daemon, selection: &str) -> String {
    let events = daemon.json(&format!("events list {selection}"));
    let ids: Vec<_> = items(&events)
        .iter()
        .map(|one| one["id"].as_str().unwrap())
        .collect();
    ids.join(" ")
}

#[test]
fn a_field_adds_no_word_and_no_wildcard_and_the_subject_outlives_a_crash() {
    let mut nats = Nats::stopped("");
    let mut daemon = Daemon::running(&nats, &github_source(BY_TEAM));
    let teams = [
        json!("T1"),
        json!(42),
        json!("T1.push"),
        json!(">"),
        json!("* \r\nPUB x 0"),
        Value::Null,
    ];
    for (id, team) in teams.into_iter().enumerate() {
        let forged = event(&id.to_string(), team, "push").header("ce-subject", "T1.push");
        assert_eq!(daemon.outcome(forged), "accepted");
    }
    daemon.kill();
    daemon.configure(GITHUB);
    nats.start();
    daemon.start();
    daemon.drain();
    let words = ["T1", "42", "T1_push", "_", "____PUB_x_0", "unknown"];
    assert_eq!(
        subjects(&nats),
        words.map(|word| format!("webhooks.github.{word}.push"))
    );
    assert_eq!(nats.messages()[0].header("ce-subject"), Some("T1.push"));
}

#[test]
fn a_repeat_is_dropped_on_every_node_whatever_its_subject() {
    let (nats, one) = both(&github_source(BY_TEAM));
    assert_eq!(one.outcome(event("1", "T1", "push")), "accepted");
    one.drain();
    outlast_duplicate_window();
    let other = Daemon::running(&nats, GITHUB);
    other.drain();
    assert_eq!(other.outcome(event("1", "T1", "push")), "duplicate");
}

#[test]
fn a_tenant_that_may_read_only_its_subjects_gets_only_its_events() {
    let nats = Nats::with(&restricted("subscribe: 'webhooks.github.T1.>'"));
    let daemon = Daemon::running(&nats, &with_keys("a"));
    daemon.put(
        "github",
        json!({ "secret": SECRET, "subject": "{json.team}.{type}" }),
    );
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let login = async_nats::ConnectOptions::with_user_and_password("u".into(), "p".into());
    let client = block_on(login.connect(nats.url())).unwrap();
    let mut own = block_on(client.subscribe("webhooks.github.T1.>")).unwrap();
    block_on(client.flush()).unwrap();
    for (id, team) in [("1", "T2"), ("2", "T1.x"), ("3", "*"), ("4", "T1")] {
        daemon.send(&event(id, team, "push"));
    }
    let first = block_on(futures_util::StreamExt::next(&mut own)).unwrap();
    assert_eq!(first.payload, r#"{"team":"T1"}"#);
}

#[test]
fn one_tenant_whose_subject_is_denied_holds_up_no_other() {
    let nats = Nats::with(&restricted("publish: { deny: 'webhooks.github.T2.>' }"));
    let config = format!(
        "{}\nnats: {{ @NATS, {RESTRICTED} }}",
        github_source(BY_TEAM)
    );
    let daemon = Daemon::running(&nats, &config);
    daemon.send(&event("denied", "T2", "push"));
    daemon.send(&event("allowed", "T1", "push"));
    daemon.wait_parked(1, "webhooks.github.T2");
    nats.reload(&restricted("publish: '>'"));
    nats.wait_ids(&["allowed", "denied"]);
    assert_eq!(subjects(&nats)[1], "webhooks.github.T2.push");
}

#[test]
fn history_finds_a_type_wherever_it_stands_and_a_replay_keeps_the_subject() {
    let with_schema = |keys: &str| github_source(&format!("schemas: {{ bad: no.json }}, {keys}"));
    let nats = Nats::running();
    let mut daemon = Daemon::stopped(&nats.url(), &with_schema(""));
    daemon.write("no.json", "false");
    daemon.start();
    daemon.send(&event("plain", "T1", "order.paid"));
    daemon.reloading(|| daemon.configure(&with_schema(BY_TEAM)));
    daemon.send(&event("team", "T1", "order.paid"));
    daemon.send(&event("stranger", "order", "paid"));
    daemon.send(&event("invalid", "T1", "bad"));
    daemon.drain();
    assert_eq!(subjects(&nats)[3], "webhooks._invalid.github.T1.bad");

    // This node's config has never had that `subject`.
    let other = Daemon::running(&nats, GITHUB);
    other.drain();
    for node in [&daemon, &other] {
        for source in ["", "--source github "] {
            assert_eq!(
                listed(node, &format!("{source}--type order.paid")),
                "team plain"
            );
            assert_eq!(
                listed(node, &format!("{source}--type order.*")),
                "team plain"
            );
            assert_eq!(listed(node, &format!("{source}--type bad")), "invalid");
            assert_eq!(listed(node, &format!("{source}--id team")), "team");
        }
    }
    assert_eq!(listed(&other, "--subject webhooks.github.T1.>"), "team");
    assert_eq!(
        listed(&other, "--subject webhooks.github.T2.> --id team"),
        ""
    );
    assert_has(
        &other.fails("events list --subject T1"),
        &["can match no event"],
    );

    other.ok("events replay --subject webhooks.github.T1.>");
    other.drain();
    assert_eq!(subjects(&nats)[4..], ["webhooks.github.T1.order.paid"]);

    daemon.reloading(|| daemon.configure(&with_schema("subject: '{json.team}'")));
    daemon.send(&event("typeless", "T3", "order.paid"));
    daemon.drain();
    for source in ["", "--source github "] {
        assert_eq!(
            listed(&daemon, &format!("{source}--type order.paid")),
            "typeless team team plain"
        );
    }
    daemon.reloading(|| daemon.configure("sources: { stripe: { secret: s } }"));
    assert!(listed(&daemon, "--source github --type order.paid").starts_with("typeless"));
}

#[test]
fn a_replay_of_another_programs_message_cannot_choose_a_wildcard() {
    let (nats, daemon) = both(GITHUB);
    let head = "ce-id: 1\r\nce-source: github\r\nce-type: push\r\nce-time: 2026-01-01T00:00:00Z\r\n\
                Hookweir-Dedupe: ttl=1\r\nce-subject: a b.>\r\n";
    nats.store_raw(
        b"webhooks.github.push",
        format!("NATS/1.0\r\n{head}\r\n").as_bytes(),
    );
    daemon.ok("events replay 1");
    daemon.drain();
    assert_eq!(subjects(&nats), ["webhooks.github.push"; 2]);
}

#[test]
fn a_destination_gets_one_tenants_events_and_its_dead_letters_keep_their_subject() {
    let (service, _) = failing_until_fixed(500);
    let own = destination(
        "one",
        &service,
        "subjects: webhooks.github.T1.>, retry: { attempts: 1 }",
    );
    let (_nats, daemon) = both(&format!("{}\ndestinations:\n{own}", github_source(BY_TEAM)));
    daemon.send(&event("theirs", "T2", "push"));
    daemon.send(&event("ours", "T1", "push"));
    wait_until_idle(&daemon);
    assert_eq!(service.ids(), ["ours"]);
    assert_eq!(
        daemon.json("dead-letters list")[0]["subject"],
        "webhooks.github.T1.push"
    );
}

#[test]
fn each_element_of_a_batch_has_its_own_subject_and_an_answer_is_asked_for_by_type() {
    let batches = "batch: { secret: t0k3n, subject: '{json.team}', provider: { \
                   verify: { algorithm: token, token: { header: T } }, split: { from: json } } }";
    let asking = format!("github: {{ secret: {SECRET}, {BY_TEAM}, respond: {{ timeout: 30s }} }}");
    let (nats, daemon) = both(&format!("sources: {{ {batches}, {asking} }}"));
    daemon.send(
        &Http::post("/webhooks/batch", r#"[{"team":"a"},{"team":"b"}]"#).header("T", "t0k3n"),
    );
    daemon.drain();
    assert_eq!(subjects(&nats), ["webhooks.batch.a", "webhooks.batch.b"]);
    daemon.wait_healthy();
    daemon.send(&event("1", "T1", "push"));
    daemon.wait_log("webhooks_ask.github.push");
}

#[test]
fn a_header_that_holds_the_token_gives_no_word() {
    let provider = "{ verify: { algorithm: token, token: { header: T } } }";
    let keys = "subject: '{header.X-Team}.{json.a.b}', keep: json.a";
    let (nats, daemon) = both(&format!(
        "sources: {{ one: {{ secret: t0k3n, {keys}, provider: {provider} }} }}"
    ));
    for team in ["T1", "t0k3n"] {
        let request = Http::post("/webhooks/one", r#"{"a":{"b":1}}"#).header("T", "t0k3n");
        daemon.send(&request.header("X-Team", team));
    }
    daemon.drain();
    assert_eq!(
        subjects(&nats),
        ["webhooks.one.T1.1", "webhooks.one.unknown.1"]
    );
}

#[test]
fn check_refuses_a_subject_that_would_show_a_secret_and_warns_of_one_that_can_be_forged() {
    for keys in [
        "subject: '{header.X-Hub-Signature-256}'",
        "subject: '{header.Authorization}'",
        "subject: '{json.user.email}', redact: json.user",
        "subject: '{body}', redact: json.user",
        "subject: '{json.email}', redact: form.payload",
        "subject: '{form.payload}', redact: json.email",
        "subject: '{json.email}', keep: json.id",
        "subject: '{json.user}', keep: json.user.id",
    ] {
        assert_has(
            &Daemon::offline(&github_source(keys)).fails("check"),
            &["cannot stand in a subject"],
        );
    }
    for (keys, words) in [
        (
            "subject: '{header.X-Team}.{type}'",
            "the signature does not cover {header.X-Team}",
        ),
        ("subject: '{type}.{json.team}'", "put {type} last"),
    ] {
        let ran = Daemon::offline(&github_source(keys)).run(&["check"]);
        assert!(ran.ok);
        assert_has(&ran.err, &[words]);
    }
    assert_eq!(
        Daemon::offline(&github_source(BY_TEAM)).run(&["check"]).err,
        ""
    );
}
