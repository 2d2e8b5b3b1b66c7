//! HTTP clients that also work on a host without CA certificates.

use reqwest::{Client, ClientBuilder};

/// Builds a client from what `builder` gives. Without any CA certificate the library refuses to
/// build one, though `http://` needs none. The client then trusts no server's certificate.
pub fn client(builder: impl Fn() -> ClientBuilder) -> reqwest::Result<Client> {
    builder().build().or_else(|error| {
        let client = builder().tls_certs_only([]).build()?;
        tracing::warn!(
            cause = format!("{:#}", anyhow::Error::from(error)),
            "only http:// URLs can be reached; install CA certificates, or set SSL_CERT_FILE"
        );
        Ok(client)
    })
}
