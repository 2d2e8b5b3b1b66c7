//! `hookweir listen`. The providers' own libraries judge its requests in `tests/handlers`.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Child;

use crate::support::*;

/// The command, running in the folder of a daemon.
struct Listener {
    child: Child,
    out: PathBuf,
    err: PathBuf,
}

impl Listener {
    fn start(folder: &Daemon, url: &str, flags: &[&str]) -> Self {
        let out = folder.path("listen.out");
        let err = folder.path("listen.err");
        let child = folder
            .command(&[&["listen", url], flags].concat())
            .stdout(File::create(&out).unwrap())
            .stderr(File::create(&err).unwrap())
            .spawn()
            .unwrap();
        let listener = Self { child, out, err };
        listener.wait_note("Sending events");
        listener
    }

    fn wait_note(&self, text: &str) {
        wait_until(text, || {
            fs::read_to_string(&self.err).unwrap().contains(text)
        });
    }

    fn wait_lines(&self, count: usize) -> Vec<String> {
        wait_for("lines from listen", || {
            let text = fs::read_to_string(&self.out).unwrap();
            (text.matches('\n').count() >= count).then(|| text.lines().map(Into::into).collect())
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn deliveries(service: &Service) -> Vec<String> {
    let id = |request: &Http| request.find("X-GitHub-Delivery").unwrap().into();
    service.requests().iter().map(id).collect()
}

fn is_signed_with(secret: &str, request: &Http) -> bool {
    let expected = format!("sha256={}", hmac_hex(secret, &request.body));
    request.find("X-Hub-Signature-256") == Some(&expected)
}

#[test]
fn each_new_event_gets_a_line_with_its_status_and_time_and_the_consumer_ends_with_the_command() {
    let service = Service::start(|_, before| match before {
        0 => Http::reply(500).with_body("no such\n  \x1b[31mcustomer"),
        _ => Http::reply(204),
    });
    let (nats, daemon) = both(GITHUB);
    daemon.expect("accepted", ["old"]);
    daemon.drain();
    let consumers = || {
        nats.info("WEBHOOKS")["state"]["consumer_count"]
            .as_u64()
            .unwrap()
    };
    let before = consumers();
    let mut listener = Listener::start(&daemon, &service.url, &[]);
    assert_eq!(consumers(), before + 1);
    daemon.expect("accepted", ["1", "2"]);

    let lines = listener.wait_lines(2);
    for (line, rest) in lines.iter().zip([
        r"500 +\d+ ms  webhooks.github.push  1  no such [[:print:]]+31mcustomer",
        r"204 +\d+ ms  webhooks.github.push  2",
    ]) {
        let pattern = regex::Regex::new(&format!(r"^\d{{4}}-\S+Z  {rest}$")).unwrap();
        assert!(pattern.is_match(line), "{line}");
    }
    assert_eq!(deliveries(&service), ["1", "2"]);
    assert!(is_signed_with(SECRET, &service.requests()[0]));
    signal(&listener.child, Signal::INT);
    assert!(listener.child.wait().unwrap().success());
    assert_eq!(consumers(), before);
}

#[test]
fn last_starts_with_the_newest_events_of_the_subject_in_their_order_and_goes_on() {
    let service = Service::ok();
    let (_nats, daemon) = both(GITHUB);
    for (id, kind) in [
        ("1", "push"),
        ("2", "push"),
        ("3", "star"),
        ("4", "push"),
        ("5", "star"),
    ] {
        daemon.send(&github_event(id, kind, "{}"));
    }
    daemon.drain();
    let flags = [
        "--subject",
        "webhooks.github.push",
        "--last",
        "2",
        "--secret",
        "mine",
        "--json",
    ];
    let listener = Listener::start(&daemon, &service.url, &flags);
    daemon.send(&github_event(
        "6",
        "push",
        json!({ "pad": "x".repeat(2 * MIB) }).to_string(),
    ));

    let line: Value = serde_json::from_str(&listener.wait_lines(3)[0]).unwrap();
    assert_eq!((&line["id"], &line["status"]), (&json!("2"), &json!(200)));
    assert_eq!(deliveries(&service), ["2", "4", "6"]);
    assert!(
        service
            .requests()
            .iter()
            .all(|request| is_signed_with("mine", request))
    );
    assert!(service.requests()[2].body.len() > 2 * MIB);
}

#[test]
fn a_handler_that_is_down_and_an_outage_of_nats_end_nothing() {
    let (mut nats, daemon) = both(GITHUB);
    let listener = Listener::start(
        &daemon,
        &format!("http://127.0.0.1:{}/?token=t0k3n", free_port()),
        &[],
    );
    daemon.expect("accepted", ["1"]);
    assert_has(
        &listener.wait_lines(1)[0],
        &["---", "the handler gave no reply", "refused"],
    );
    nats.kill();
    daemon.expect("accepted", ["2"]);
    listener.wait_note("NATS: ");
    nats.start();
    let lines = listener.wait_lines(2);
    assert_has(&lines[1], &["webhooks.github.push  2"]);
    let said = lines.concat() + &fs::read_to_string(&listener.err).unwrap();
    assert!(!said.contains("t0k3n"), "{said}");
}

#[test]
fn a_source_from_the_api_needs_the_key_or_a_secret() {
    let service = Service::ok();
    let (nats, daemon) = both(&with_keys("a"));
    daemon.put_github("shop", "the-shops-own");
    daemon.send(&event_for("shop", "the-shops-own", 1));
    daemon.drain();
    let line = format!("listen {} --last 1 --count 1", service.url);

    Daemon::stopped(&nats.url(), &with_keys("a")).ok(&line);
    assert!(is_signed_with("the-shops-own", &service.wait(1)[0]));
    let laptop = Daemon::stopped(&nats.url(), GITHUB);
    assert_has(&laptop.ok(&line), &["---", "without --secret"]);
    laptop.ok(&format!("{line} --secret mine"));
    assert!(is_signed_with("mine", &service.wait(2)[1]));
}

#[test]
fn with_a_secret_the_sources_variable_need_not_be_set() {
    let service = Service::ok();
    let (nats, daemon) = both(GITHUB);
    daemon.expect("accepted", ["1"]);
    daemon.drain();
    let laptop = Daemon::stopped(&nats.url(), "sources: { github: { secret: '${NOT_SET}' } }");
    let line = format!(
        "listen {} --subject webhooks.github.> --last 1 --count 1",
        service.url
    );
    assert_has(&laptop.fails(&line), &["NOT_SET is not set", "--secret"]);
    laptop.ok(&format!("{line} --secret mine"));
    assert!(is_signed_with("mine", &service.wait(1)[0]));
}

#[test]
fn what_cannot_work_is_said_at_once() {
    let key = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
    let (mut nats, daemon) = both(&format!("sources: {{ discord: {{ secret: {key} }} }}"));
    for (arguments, words) in [
        (
            "http://127.0.0.1:1 --subject webhooks.discord.>",
            "private key",
        ),
        ("http://127.0.0.1:1 --subject discord", "can match no event"),
        ("localhost:3000", "write it as http://"),
    ] {
        assert_has(&daemon.fails(&format!("listen {arguments}")), &[words]);
    }
    nats.stop();
    assert_has(
        &daemon.fails("listen http://127.0.0.1:1"),
        &["check nats.url"],
    );
}

#[test]
fn a_mistyped_source_and_the_wrong_kind_of_secret_are_warned_of() {
    let (_nats, daemon) = both(GITHUB);
    daemon.wait_healthy();
    for (flags, words) in [
        (
            ["--subject", "webhooks.githb.>", "--secret", "s"],
            "did you mean `github`",
        ),
        (
            ["--subject", "webhooks.github.>", "--secret", "ghp_1"],
            "looks like an access token",
        ),
    ] {
        Listener::start(&daemon, "http://127.0.0.1:1", &flags).wait_note(words);
    }
}
