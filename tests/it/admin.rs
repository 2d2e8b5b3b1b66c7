use crate::support::*;

#[test]
fn with_a_token_only_health_and_the_consoles_files_are_open() {
    let (_nats, daemon) = both(&format!("{GITHUB}\nadmin: {{ @ADMIN, token: {SECRET} }}"));
    let status = |path: &str, token: &str| {
        daemon
            .admin(
                Http::get(path)
                    .header("Host", "admin.example.com")
                    .header("Authorization", token),
            )
            .status
    };
    for path in ["/api/events", "/metrics", "/%61pi/events", "/api/sources"] {
        assert_eq!(
            [
                "",
                "Bearer ",
                "Bearer guess",
                SECRET,
                &format!("Bearer {SECRET}")
            ]
            .map(|token| status(path, token)),
            [401, 401, 401, 401, 200]
        );
    }
    assert_eq!(
        ["/", "/healthz", "/readyz"].map(|path| status(path, "")),
        [200; 3]
    );
    daemon.ok("events list");
}

#[test]
fn without_a_token_foreign_hosts_and_changes_from_foreign_origins_are_refused() {
    let (_nats, daemon) = both(GITHUB);
    let host = |host: &str| {
        daemon
            .admin(Http::get("/api/sources").header("Host", host))
            .status
    };
    assert_eq!(
        ["localhost:1", "127.0.0.1", "[::1]:8081"].map(host),
        [200; 3]
    );
    assert_eq!(
        [
            "evil.example",
            "localhost.evil.example",
            "127.0.0.1.evil.example"
        ]
        .map(host),
        [403; 3]
    );
    let origin = |origin: &str| {
        daemon
            .admin(Http::post("/api/events/1/replay", "").header("Origin", origin))
            .status
    };
    assert_eq!(
        [
            "http://localhost",
            "http://evil.example",
            "http://localhost:3000",
            "null"
        ]
        .map(origin),
        [404, 403, 403, 403]
    );
    let policy = daemon
        .admin(Http::get("/"))
        .find("Content-Security-Policy")
        .unwrap()
        .to_owned();
    assert!(
        policy.contains("default-src 'none'")
            && policy.contains("frame-ancestors 'none'")
            && !policy.contains("unsafe")
    );
}

#[test]
fn counts_refusals_and_metrics_tell_what_happened_with_no_label_from_a_request() {
    let (_nats, daemon) = both(GITHUB);
    daemon.expect("accepted", 0..3);
    daemon.expect("duplicate", [0]);
    (0..60).for_each(|_| drop(daemon.send(&github_with("wrong", "x", "push", "{}"))));
    daemon.send(&Http::get("/strangers-path"));
    daemon.drain();
    let status = daemon.api("/api/sources");
    assert_eq!(status["unrouted"]["counts"], json!({ "not_found": 1 }));
    let source = &status["sources"][0];
    assert_eq!(
        source["counts"],
        json!({ "accepted": 3, "duplicate": 1, "unauthorized": 60 })
    );
    assert_eq!(
        source["url"],
        format!("http://127.0.0.1:{}/webhooks/github", daemon.port)
    );
    let refusals = daemon.api("/api/refusals")["refusals"]
        .as_array()
        .unwrap()
        .clone();
    assert_eq!(
        (refusals.len(), &refusals[0]["code"], &refusals[1]["code"]),
        (51, &json!("unknown_route"), &json!("signature_mismatch"))
    );
    let expected = [
        (r#"requests_total{source="github",outcome="accepted"}"#, 3),
        ("reply_seconds_count", 65),
        ("fsync_seconds_count", 3),
        ("published_total", 3),
        ("nats_up", 1),
        ("ready", 1),
    ];
    for (name, value) in expected {
        assert_eq!(daemon.metric(name), f64::from(value), "{name}");
    }
    let metrics = daemon.admin(Http::get("/metrics")).text();
    assert!(!metrics.contains("strangers-path"));
    let alerts = files(&root().join("deploy"))
        .into_iter()
        .find(|path| path.to_string_lossy().contains("alerts"))
        .unwrap();
    for name in regex::Regex::new("hookweir_[a-z_]+")
        .unwrap()
        .find_iter(&std::fs::read_to_string(alerts).unwrap())
    {
        assert!(
            metrics.contains(name.as_str()) || name.as_str() == "hookweir_deliveries_total",
            "an alert uses {}",
            name.as_str()
        );
    }
}

mod system {
    use super::*;

    #[test]
    fn readiness_follows_the_writers_progress() {
        let mut daemon = Daemon::offline(GITHUB);
        daemon.wrapper =
            "strace -f -qq -o trace -e trace=fdatasync -e inject=fdatasync:delay_enter=8s:when=1"
                .split(' ')
                .map(Into::into)
                .collect();
        daemon.start();
        assert_eq!(daemon.admin(Http::get("/readyz")).status, 200);
        std::thread::scope(|scope| {
            scope.spawn(|| daemon.expect("accepted", [1]));
            wait_until("the stall to show", || {
                daemon
                    .admin(Http::get("/readyz"))
                    .text()
                    .contains("makes no progress")
            });
        });
        wait_until("readiness", || {
            daemon.admin(Http::get("/readyz")).status == 200
        });
    }
}
