//! Credentials that are renewed, and clusters whose members change.

use std::fs;

use futures_util::{FutureExt, StreamExt};
use nkeys::KeyPair;

use super::*;

#[test]
fn a_renewed_creds_file_is_read_by_every_connection() {
    let account = KeyPair::new_account();
    let nats = Nats::with(&operator_config(&account, unlimited_storage()));
    let service = Service::ok();
    let mut daemon = Daemon::stopped(
        &nats.url(),
        &forwarding_to(&service, "", "creds_file: creds"),
    );
    daemon.write("creds", creds(&account, Some(unix_now() + 5)));
    daemon.start();
    wait_until("the credentials to expire", || {
        daemon.log().contains("cannot be published now")
    });
    assert_eq!(daemon.metric("nats_up"), 0.0);

    daemon.write("creds", creds(&account, None));
    daemon.expect("accepted", [0]);
    service.wait(1);
    daemon.wait_healthy();
    assert_eq!(daemon.json("events list")[0]["id"], "0");
}

#[test]
fn health_covers_a_second_connection_that_the_account_has_no_room_for() {
    let nats = Nats::with("max_connections: 1");
    let daemon = Daemon::running(&nats, GITHUB);
    wait_until("a connection to be named as refused", || {
        let status = daemon.status();
        let error = status["nats"]["error"].as_str().unwrap_or_default();
        error.contains("cannot connect") && daemon.metric("nats_up") == 0.0
    });
    let status = daemon.status();
    let is_up = |name: &str| {
        items(&status["components"])
            .iter()
            .any(|one| one["name"] == name && one["up"] == true)
    };
    assert_ne!(is_up("relay_connection"), is_up("shared_connection"));
}

#[test]
fn a_tls_cluster_that_is_named_by_one_url_outlives_that_server() {
    let authority = Authority::new("nats");
    // The members announce addresses, which the certificate does not have.
    let identity = authority.issue("localhost");
    let dir = tempfile::TempDir::new().unwrap();
    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| dir.path().join(name));
    fs::write(&ca, authority.pem()).unwrap();
    fs::write(&cert, identity.cert).unwrap();
    fs::write(&key, identity.key).unwrap();
    let mut servers = cluster(&format!("tls {{ cert_file: {cert:?}, key_file: {key:?} }}"));

    let service = Service::ok();
    let config = forwarding_to(&service, "", &format!("replicas: 3, tls: {{ ca: {ca:?} }}"));
    let daemon =
        Daemon::stopped(&format!("tls://localhost:{}", servers[0].port), &config).started();
    daemon.expect("accepted", [0]);
    wait_until_idle(&daemon);
    servers[0].kill();
    daemon.expect("accepted", [1]);
    daemon.drain();
    wait_until("the forward", || service.ids().contains(&"1".into()));
}

#[test]
fn a_stranger_at_the_address_of_a_former_member_gets_no_events() {
    // The named server outlives the member, and says that it has left. Or it does not.
    for hears_of_it in [true, false] {
        let route = free_port();
        let member_config = |port| {
            format!(
                "# plain\ncluster {{ name: c, listen: 127.0.0.1:{port}, routes: ['nats://127.0.0.1:{route}'] }}"
            )
        };
        let mut named = Nats::with(&member_config(route));
        let mut member = Nats::with(&member_config(free_port()));
        wait_until("the cluster", || {
            named.client().server_info().connect_urls.len() == 2
        });
        let daemon = Daemon::running(&named, &with_nats("jetstream: false"));
        daemon.drain();

        daemon.signal(Signal::STOP);
        member.kill();
        if hears_of_it {
            daemon.signal(Signal::CONT);
            outlast_duplicate_window();
        }
        named.kill();
        // Only a cluster's word shows that another of the same name is a stranger.
        let name = if hears_of_it { "c" } else { "other" };
        member.configure(&format!(
            "# plain\ncluster {{ name: {name}, listen: 127.0.0.1:{} }}",
            free_port()
        ));
        member.start();
        let client = member.client();
        let mut stranger = block_on(client.subscribe("webhooks.>")).unwrap();
        assert!(block_on(client.request("nobody", "".into())).is_err());
        daemon.signal(Signal::CONT);

        daemon.expect("accepted", [0]);
        std::thread::sleep(Duration::from_secs(3));
        assert!(stranger.next().now_or_never().is_none(), "{hears_of_it}");
        assert_eq!(daemon.metric("backlog_events"), 1.0);
    }
}

#[test]
fn tail_goes_on_after_a_restart_of_nats() {
    let (mut nats, daemon) = both(GITHUB);
    let notes = fs::File::create(daemon.path("notes")).unwrap();
    let mut command = daemon.command(&["tail", "--count", "1"]);
    let mut tail = command
        .stdout(std::process::Stdio::null())
        .stderr(notes)
        .spawn()
        .unwrap();
    wait_until("tail to start", || {
        holds(&fs::read(daemon.path("notes")).unwrap(), "Showing")
    });
    nats.kill();
    nats.start();
    let mut ids = 0..;
    let status = wait_for("tail to show an event", || {
        daemon.expect("accepted", ids.next());
        tail.try_wait().unwrap()
    });
    assert!(status.success());
}
