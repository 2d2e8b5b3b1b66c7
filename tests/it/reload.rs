//! Changes to the config and its files while the daemon runs.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::support::*;

fn secrets(list: &str) -> String {
    format!("sources: {{ github: {{ secret: {list} }} }}")
}

fn takes(daemon: &Daemon, secret: &str) -> bool {
    daemon.send(&github_with(secret, "1", "push", "{}")).status == 200
}

#[test]
fn a_secret_is_rotated_without_dropping_a_request() {
    let (_nats, daemon) = both(&secrets(&format!("[old, {SECRET}]")));
    assert!(takes(&daemon, "old"));
    assert!(takes(&daemon, SECRET));
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let ids = (10..5000).take_while(|_| !done.load(Ordering::Relaxed));
            daemon.expect("accepted", ids);
        });
        daemon.reloading(|| daemon.configure(&secrets(SECRET)));
        for _ in 0..5 {
            daemon.reloading(|| daemon.signal(Signal::HUP));
        }
        done.store(true, Ordering::Relaxed);
    });
    assert!(!takes(&daemon, "old"));
}

#[test]
fn the_last_good_config_serves_through_a_broken_deleted_or_renamed_file() {
    let daemon = Daemon::offline(&secrets("one")).started();
    let config = daemon.path("config.yaml");
    let assert_still_serves = |failures_before: f64| {
        wait_until("a failed reload", || {
            daemon.metric("config_reload_failures_total") > failures_before
        });
        assert!(takes(&daemon, "one"));
        assert_eq!(daemon.metric("config_valid"), 0.0);
    };
    daemon.configure("sources: { github: { secert: x } }");
    assert_still_serves(0.0);
    daemon.write("config.yaml", "");
    assert_still_serves(1.0);
    fs::remove_file(&config).unwrap();
    assert_still_serves(2.0);

    daemon.wait_log("did you mean `secret`");
    daemon.reloading(|| daemon.configure(&secrets("two")));
    assert!(takes(&daemon, "two"));
    assert_eq!(daemon.metric("config_valid"), 1.0);
    daemon.write("config.yaml.tmp", daemon.config_text(&secrets("six")));
    daemon.reloading(|| fs::rename(daemon.path("config.yaml.tmp"), &config).unwrap());
    assert!(takes(&daemon, "six"));
}

#[test]
fn a_swapped_secret_mount_and_a_new_provider_file_are_noticed() {
    let mut daemon = Daemon::offline(&secrets("{ file: mount/key }"));
    daemon.write("mount/..1/key", "one\n");
    daemon.write("mount/..2/key", "two\n");
    for (target, link) in [
        ("..1", "mount/..data"),
        ("..2", "mount/..next"),
        ("..data/key", "mount/key"),
    ] {
        symlink(target, daemon.path(link)).unwrap();
    }
    daemon.start();
    assert!(takes(&daemon, "one"));
    daemon.reloading(|| {
        fs::rename(daemon.path("mount/..next"), daemon.path("mount/..data")).unwrap()
    });
    assert!(takes(&daemon, "two"));
    assert!(!takes(&daemon, "one"));
    for status in [202, 204] {
        daemon.reloading(|| {
            daemon.write(
                "providers/github.yaml",
                format!("extends: github\nreply: {{ status: {status} }}"),
            )
        });
        assert_eq!(
            daemon.send(&github_with("two", "1", "push", "{}")).status,
            status
        );
    }
}

#[test]
fn a_setting_that_needs_a_restart_is_named_and_the_rest_applies() {
    let daemon = Daemon::offline(&secrets("one")).started();
    daemon.reloading(|| {
        daemon.configure(&format!(
            "{}\nlisten: 127.0.0.1:1\nnats: {{ @NATS, token: t }}",
            secrets("two")
        ))
    });
    daemon.wait_log("need a restart to take effect settings=\"listen, nats\"");
    assert!(takes(&daemon, "two"));
    assert_eq!(daemon.metric("config_restart_needed"), 1.0);
}
