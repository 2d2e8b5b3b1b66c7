//! The listener's certificate, and what a source asks of a client's.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::CertifiedKey;

use crate::config::{At, Reader, Tls};

fn certificates(path: &Path, at: &At, reader: &mut Reader) -> Option<Vec<CertificateDer<'static>>> {
    let text = reader.file(path, at)?;
    let all: Option<Vec<CertificateDer>> = CertificateDer::pem_slice_iter(text.as_bytes())
        .map(Result::ok)
        .collect();
    all.filter(|all| !all.is_empty()).or_else(|| {
        reader
            .problems
            .add(at, format!("{} holds no PEM certificate", path.display()))
    })
}

pub fn server_key(tls: &Tls, reader: &mut Reader) -> Option<Arc<CertifiedKey>> {
    let (chain, key) = (
        certificates(&tls.cert, &tls.at, reader),
        reader.file(&tls.key, &tls.at)?,
    );
    let Ok(key) = PrivateKeyDer::from_pem_slice(key.as_bytes()) else {
        return reader.problems.add(
            &tls.at,
            format!("{} holds no unencrypted PEM private key", tls.key.display()),
        );
    };
    match CertifiedKey::from_der(chain?, key, &default_provider()) {
        Ok(key) => Some(Arc::new(key)),
        Err(error) => reader.problems.add(
            &tls.at,
            format!("`cert` and `key` are not a usable pair: {error}"),
        ),
    }
}

pub struct ClientPolicy {
    verifier: Arc<dyn ClientCertVerifier>,
    names: Vec<ServerName<'static>>,
}

impl ClientPolicy {
    pub(super) fn load(ca: &Path, names: &[String], at: &At, reader: &mut Reader) -> Option<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(ca, at, reader)?);
        let Ok(verifier) =
            WebPkiClientVerifier::builder_with_provider(roots.into(), default_provider().into())
                .build()
        else {
            return reader.problems.add(
                at,
                format!("{} holds no usable CA certificate", ca.display()),
            );
        };
        match names.iter().cloned().map(ServerName::try_from).collect() {
            Ok(names) => Some(Self { verifier, names }),
            Err(_) => reader.problems.add(
                at,
                "`client_names` takes DNS names, such as hooks.example.com",
            ),
        }
    }

    /// The TLS handshake has shown that the client holds the key of `chain`. This judges the chain itself.
    pub fn check(&self, chain: &[CertificateDer]) -> Result<(), String> {
        let (leaf, rest) = chain
            .split_first()
            .ok_or("the client sent no certificate")?;
        self.verifier
            .verify_client_cert(leaf, rest, UnixTime::now())
            .map_err(|error| error.to_string())?;
        let parsed = leaf
            .try_into()
            .map_err(|error: rustls::Error| error.to_string())?;
        let named = self
            .names
            .iter()
            .any(|name| rustls::client::verify_server_name(&parsed, name).is_ok());
        if named || self.names.is_empty() {
            Ok(())
        } else {
            Err("the certificate has none of `client_names`".into())
        }
    }
}
