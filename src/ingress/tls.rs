//! TLS on the public listener. Each handshake reads the current config, so a reload replaces the
//! certificate.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{
    WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};

use crate::source::Setup;

pub fn server_config(setup: Arc<ArcSwap<Setup>>) -> Result<ServerConfig, Error> {
    let provider = aws_lc_rs::default_provider();
    let config = Arc::new(LiveConfig {
        setup,
        algorithms: provider.signature_verification_algorithms,
    });
    let builder = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?;
    Ok(builder
        .with_client_cert_verifier(config.clone())
        .with_cert_resolver(config))
}

/// Answers the questions of rustls from the config that is in force.
struct LiveConfig {
    setup: Arc<ArcSwap<Setup>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl fmt::Debug for LiveConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LiveConfig")
    }
}

impl ResolvesServerCert for LiveConfig {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.setup.load().certificate.clone()
    }
}

/// The handshake proves only that the client holds its certificate's key. Whether that certificate
/// is trusted depends on the source, which is not known until the request comes.
impl ClientCertVerifier for LiveConfig {
    fn offer_client_auth(&self) -> bool {
        self.setup
            .load()
            .sources
            .iter()
            .any(|source| source.client_policy.is_some())
    }

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, cert, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, cert, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
