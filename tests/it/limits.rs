//! Bounds on sizes, times, addresses and rates.

use std::io::{Read, Write};
use std::time::Duration;

use crate::support::*;

/// Sends raw text, and reads until the daemon closes the connection.
fn reply_until_closed(port: u16, request: &str) -> String {
    let mut stream = connect(("127.0.0.1", port)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = String::new();
    stream
        .read_to_string(&mut reply)
        .expect("the daemon should close the connection");
    reply
}

#[test]
fn a_large_body_gets_413_before_it_is_read_and_a_stalled_one_408() {
    let daemon = Daemon::offline(&format!(
        "{}\nlimits: {{ body_timeout: 1s }}",
        github_source("max_body: 1000")
    ))
    .started();
    assert_eq!(
        daemon.outcome(github_event("1", "push", [b'x'; 1000])),
        "accepted"
    );
    assert_eq!(
        daemon.outcome(github("2").header("Content-Length", 1001)),
        "413 body_too_large"
    );
    let endless = Http {
        body: format!("258\r\n{}\r\n", "x".repeat(600)).repeat(2).into(),
        ..github("2")
    };
    assert_eq!(
        daemon.outcome(endless.header("Transfer-Encoding", "chunked")),
        "413 body_too_large"
    );
    assert_eq!(
        daemon.outcome(github("2").header("Content-Length", 900)),
        "408 body_timeout"
    );
    assert_eq!(
        daemon.outcome(github("2").to(&format!("/webhooks/github?{}", "%20".repeat(9000)))),
        "413 body_too_large"
    );
    daemon.expect("accepted", ["2"]);
}

#[test]
fn large_bodies_share_one_budget_and_leave_room_for_small_ones() {
    let daemon = Daemon::offline(&format!(
        "{GITHUB}\nlimits: {{ max_body: 2MiB, memory: 4MiB }}"
    ))
    .started();
    let large = |id: &str| github_event(id, "push", vec![b'x'; 2 << 20]);
    let idle: Vec<_> = (0..10)
        .map(|_| connect(("127.0.0.1", daemon.port)).unwrap())
        .collect();
    for mut stream in &idle {
        stream.write_all(&large("idle").bytes()[..400]).unwrap();
    }
    assert_eq!(
        daemon.outcome(large("announcing holds nothing")),
        "accepted"
    );
    let bytes = large("held").bytes();
    let mut held = connect(("127.0.0.1", daemon.port)).unwrap();
    held.write_all(&bytes[..bytes.len() - 1]).unwrap();
    // A probe of one byte, which cannot itself push the held body out.
    let probe = Http::post("/webhooks/github", "x").header("Content-Length", 2 << 20);
    wait_until("the budget to be spent", || {
        let stream = connect(("127.0.0.1", daemon.port)).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_millis(200)))
            .unwrap();
        probe
            .over(stream)
            .is_some_and(|reply| reply.outcome() == "503 overloaded")
    });
    daemon.expect("accepted", ["small"]);
    drop(held);
    wait_until("the budget to come back", || {
        large("later")
            .try_send(daemon.port)
            .is_some_and(|reply| reply.status == 200)
    });
}

#[test]
fn forwarded_for_counts_only_from_trusted_proxies_and_only_from_the_right() {
    let allowed = github_source("allow_ips: [192.0.2.0/24, '2001:db8::/32']");
    let daemon = Daemon::offline(&allowed).started();
    let from = |forwarded: &str| {
        daemon
            .send(&github(1).header("X-Forwarded-For", forwarded))
            .status
    };
    assert_eq!(
        daemon.outcome(github(1).header("X-Forwarded-For", "192.0.2.1")),
        "403 address_not_allowed"
    );
    daemon.reloading(|| {
        daemon.configure(&format!(
            "{allowed}\ntrusted_proxies: [127.0.0.1, 10.0.0.0/8]"
        ))
    });
    for forwarded in [
        "192.0.2.1",
        "203.0.113.9, 192.0.2.1:55, 10.1.1.1",
        "[2001:db8::1]:443",
        "::ffff:192.0.2.1",
    ] {
        assert_eq!(from(forwarded), 200, "{forwarded}");
    }
    for forwarded in [
        "192.0.2.1, 203.0.113.9",
        "192.0.2.1, junk",
        "2001:db9::1",
        "",
    ] {
        assert_eq!(from(forwarded), 403, "{forwarded}");
    }
    let mut two_lines = github(1).header("X-Forwarded-For", "192.0.2.1");
    two_lines
        .headers
        .push(("X-Forwarded-For".into(), "203.0.113.9".into()));
    assert_eq!(daemon.send(&two_lines).status, 403);
}

#[test]
fn allow_ips_judges_a_real_ipv6_peer() {
    let allowing = |address: &str| {
        let source = github_source(&format!("allow_ips: '{address}'"));
        format!("listen: '[::1]:@PORT'\n{source}")
    };
    let daemon = Daemon::offline(&allowing("::1")).started();
    let send = || {
        let stream = connect(("::1", daemon.port)).unwrap();
        github(1).over(stream).unwrap().status
    };
    assert_eq!(send(), 200);
    daemon.reloading(|| daemon.configure(&allowing("::2")));
    assert_eq!(send(), 403);
}

#[test]
fn neither_limit_lets_a_stranger_lock_the_provider_out() {
    let limits = github_source(
        "rate_limit: { requests: 3, per: 1h }, failure_limit: { requests: 2, per: 1h }",
    );
    let daemon = Daemon::offline(&format!("{limits}\ntrusted_proxies: 127.0.0.1")).started();
    let forged = |from: &str| {
        daemon.outcome(github_with("guess", "x", "push", "{}").header("X-Forwarded-For", from))
    };
    assert_eq!(forged("127.0.0.1"), "401 signature_mismatch");
    assert_eq!(forged("127.0.0.1"), "401 signature_mismatch");
    assert_eq!(forged("127.0.0.1"), "429 too_many_failures");
    assert_eq!(forged("192.0.2.1"), "401 signature_mismatch");
    daemon.expect("accepted", [0]);
    daemon.expect("duplicate", [0; 10]);
    daemon.expect("accepted", [1, 2]);
    let over = daemon.send(&github(3));
    assert_eq!(over.outcome(), "429 rate_limited");
    assert_eq!(over.find("Retry-After"), Some("30"));
}

#[test]
fn a_refused_chunked_request_loses_its_connection() {
    let daemon = Daemon::offline(&format!(
        "{}\nlimits: {{ body_timeout: 1s }}",
        github_source("max_body: 8")
    ))
    .started();
    for (path, chunk, status) in [
        ("/nope", "1\r\nx", "404"),
        ("/webhooks/github", "9\r\n123456789", "413"),
        ("/webhooks/github", "1\r\nx", "408"),
    ] {
        let request = format!(
            "POST {path} HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n{chunk}\r\n"
        );
        let reply = reply_until_closed(daemon.port, &request);
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
    }
}

#[test]
fn a_stalled_or_endless_body_holds_no_admin_connection() {
    let daemon = Daemon::offline(GITHUB).started();
    let chunked = "Transfer-Encoding: chunked\r\n\r\n";
    for (line, host, rest, answer) in [
        (
            "POST /api/events/forget",
            "elsewhere.test",
            format!("{chunked}1\r\nx\r\n"),
            "foreign_host",
        ),
        (
            "POST /api/events/forget",
            "localhost",
            format!("{chunked}10001\r\n{}\r\n", "x".repeat(0x10001)),
            "larger than",
        ),
        (
            "GET /healthz",
            "localhost",
            "Content-Length: 9\r\n\r\nx".into(),
            "did not arrive",
        ),
    ] {
        let request = format!("{line} HTTP/1.1\r\nHost: {host}\r\n{rest}");
        assert_has(&reply_until_closed(daemon.admin_port, &request), &[answer]);
    }
}

/// Sends `request` over and over without reading. Says whether the daemon closed the connection.
fn pipeline_until_closed(port: u16, request: &[u8]) -> bool {
    const MAX_SENT: usize = 30 << 20;
    let mut stream = connect(("127.0.0.1", port)).unwrap();
    let patience = Some(Duration::from_secs(60));
    stream.set_write_timeout(patience).unwrap();
    let many = request.repeat(1000);
    let failure = (0..MAX_SENT / many.len()).find_map(|_| stream.write_all(&many).err());
    failure.is_some_and(|error| error.kind() != std::io::ErrorKind::WouldBlock)
}

#[test]
fn clients_that_send_and_never_read_take_little_memory_and_lose_their_connections() {
    let config = format!("{GITHUB}\nlimits: {{ memory: 8MiB, max_body: 1MiB }}");
    let daemon = Daemon::offline(&config).started();
    daemon.expect("accepted", [0]);
    let before = daemon.peak_memory();
    let health = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n".to_vec();
    // The requests behind this one queue up while it waits for the writer.
    let repeat = github(0).header("Connection", "keep-alive").bytes();
    let mixed = [repeat, health.repeat(50)].concat();

    let mut clients = vec![(daemon.port, &health); 6];
    clients.extend([(daemon.port, &mixed), (daemon.admin_port, &health)]);
    std::thread::scope(|scope| {
        for (port, request) in clients {
            scope.spawn(move || assert!(pipeline_until_closed(port, request)));
        }
        daemon.expect("accepted", [1]);
    });
    // A missing bound shows as a hundred MiB or more.
    let grown = daemon.peak_memory() - before;
    assert!(grown < 16, "{grown} MiB");
}

#[test]
fn pipelined_requests_are_all_answered_in_order() {
    let daemon = Daemon::offline(GITHUB).started();
    let mut requests = Vec::new();
    for id in 0..40 {
        requests.extend(github(id / 2).header("Connection", "keep-alive").bytes());
    }
    requests.extend(Http::get("/healthz").bytes());

    let replies = reply_until_closed(daemon.port, &String::from_utf8(requests).unwrap());
    let lines = replies.lines();
    let outcomes: Vec<_> = lines
        .filter_map(|line| line.strip_prefix("hookweir-outcome: "))
        .collect();
    assert_eq!(outcomes, ["accepted", "duplicate"].repeat(20));
    assert!(replies.ends_with("ok\n"));
}

#[test]
fn a_body_that_looks_like_many_requests_is_one_event() {
    let daemon = Daemon::offline(GITHUB).started();
    let body = "GET / HTTP/1.1\r\n\r\n".repeat(20_000);
    assert_eq!(daemon.outcome(github_event("1", "push", body)), "accepted");
}
