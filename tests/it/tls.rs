use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::support::*;

/// `None` if the TLS handshake fails.
fn over_tls(
    daemon: &Daemon,
    trusted: &Authority,
    identity: Option<&Identity>,
    request: Http,
) -> Option<u16> {
    let der = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(der(&trusted.pem())).unwrap();
    let builder = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_root_certificates(roots);
    let config = match identity {
        Some(own) => builder
            .with_client_auth_cert(
                vec![der(&own.cert)],
                PrivateKeyDer::from_pem_slice(own.key.as_bytes()).unwrap(),
            )
            .unwrap(),
        None => builder.with_no_client_auth(),
    };
    let connection =
        rustls::ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    request
        .over(rustls::StreamOwned::new(
            connection,
            connect(("127.0.0.1", daemon.port))?,
        ))
        .map(|reply| reply.status)
}

fn install(daemon: &Daemon, authority: &Authority) {
    let server = authority.issue("localhost");
    daemon.write("cert.pem", server.cert);
    daemon.write("key.pem", server.key);
}

const TLS: &str = "tls: { cert: cert.pem, key: key.pem }";

#[test]
fn the_certificate_is_reloaded_and_half_of_a_new_pair_changes_nothing() {
    let (old, new) = (Authority::new("old"), Authority::new("new"));
    let mut daemon = Daemon::offline(&format!("{GITHUB}\n{TLS}"));
    install(&daemon, &old);
    daemon.start();
    assert_has(&daemon.ok("send github"), &["accepted"]);
    daemon.write("cert.pem", new.issue("localhost").cert);
    daemon.wait_log("not a usable pair");
    assert_eq!(
        [&old, &new].map(|trusted| over_tls(&daemon, trusted, None, github(1))),
        [Some(200), None]
    );
    daemon.reloading(|| install(&daemon, &new));
    assert_eq!(
        [&old, &new].map(|trusted| over_tls(&daemon, trusted, None, github(1))),
        [None, Some(200)]
    );
}

#[test]
fn a_source_can_require_a_client_certificate_by_authority_and_name() {
    let [server, clients, strangers] = ["server", "clients", "strangers"].map(Authority::new);
    let mut daemon = Daemon::offline(&format!(
        "{TLS}\nsources:\n  open: &s {{ provider: github, secret: {SECRET} }}\n  github: {{ <<: *s, client_ca: ca.pem, client_names: sender.example }}"
    ));
    install(&daemon, &server);
    daemon.write("ca.pem", clients.pem());
    daemon.start();
    let (right, other_name, other_authority) = (
        clients.issue("sender.example"),
        clients.issue("other.example"),
        strangers.issue("sender.example"),
    );
    let statuses = [
        Some(&right),
        Some(&other_name),
        Some(&other_authority),
        None,
    ]
    .map(|identity| over_tls(&daemon, &server, identity, github(1)).unwrap());
    assert_eq!(statuses, [200, 403, 403, 403]);
    assert_eq!(
        over_tls(
            &daemon,
            &server,
            Some(&right),
            github_with("wrong", "2", "push", "{}")
        ),
        Some(401)
    );
    assert_eq!(
        over_tls(&daemon, &server, None, github(1).to("/webhooks/open")),
        Some(200)
    );
}
