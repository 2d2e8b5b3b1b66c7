//! Sends spans over OTLP/HTTP, as the standard `OTEL_…` variables say.
//!
//! The SDK sends from a thread of its own, and drops a span when its queue is full. So nothing waits
//! for the collector. It reads the variables that are not named here itself.

use std::env;
use std::time::Duration;

use opentelemetry::{Key, KeyValue};
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::resource::{EnvResourceDetector, ResourceDetector};
use opentelemetry_sdk::trace::{SdkTracerProvider, SpanData, SpanExporter};
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use reqwest::blocking::Client;
use url::Url;

use crate::telemetry::FaultLog;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// None repeats a variable's value, which may hold a credential.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("OTEL_EXPORTER_OTLP_ENDPOINT must be a URL such as http://127.0.0.1:4318")]
    Endpoint,
    #[error(
        "OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json; a collector takes those on port 4318"
    )]
    Protocol,
    #[error("OTEL_EXPORTER_OTLP_COMPRESSION must be gzip or none")]
    Compression,
    #[error("the exporter cannot be made; check the OTEL_EXPORTER_OTLP_… variables")]
    Exporter,
}

/// An empty variable counts as unset.
fn variable(name: &str) -> Option<String> {
    let value = env::var(name).ok()?;
    Some(value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The variable for traces wins over the one for all signals.
fn exporter_variable(ending: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{ending}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{ending}")))
}

pub fn is_wanted() -> bool {
    if variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return false;
    }
    match variable("OTEL_TRACES_EXPORTER") {
        Some(names) => names
            .split(',')
            .any(|name| name.trim().eq_ignore_ascii_case("otlp")),
        None => exporter_variable("ENDPOINT").is_some(),
    }
}

/// `failures` counts the exports that fail.
pub fn provider(failures: Counter) -> Result<SdkTracerProvider, SetupError> {
    let is_http = |url: Url| matches!(url.scheme(), "http" | "https");
    if exporter_variable("ENDPOINT").is_some_and(|text| !Url::parse(&text).is_ok_and(is_http)) {
        return Err(SetupError::Endpoint);
    }
    let word = |ending| exporter_variable(ending).map(|value| value.to_lowercase());
    let protocol = match word("PROTOCOL").as_deref() {
        None | Some("http/protobuf") => Protocol::HttpBinary,
        Some("http/json") => Protocol::HttpJson,
        Some(_) => return Err(SetupError::Protocol),
    };
    if !matches!(word("COMPRESSION").as_deref(), None | Some("gzip" | "none")) {
        return Err(SetupError::Compression);
    }
    let exporter = opentelemetry_otlp::SpanExporter::builder()
        .with_http()
        .with_protocol(protocol)
        .with_http_client(client().map_err(|_| SetupError::Exporter)?)
        .build()
        .map_err(|_| SetupError::Exporter)?;
    let exporter = Watched {
        exporter,
        failures,
        fault_log: Mutex::default(),
    };
    Ok(SdkTracerProvider::builder()
        .with_resource(resource())
        .with_batch_exporter(exporter)
        .build())
}

/// The library's own cannot be built on a host without CA certificates, though `http://` needs none.
fn client() -> reqwest::Result<Client> {
    let milliseconds = exporter_variable("TIMEOUT").and_then(|text| text.parse().ok());
    let timeout = milliseconds.map_or(DEFAULT_TIMEOUT, Duration::from_millis);
    let builder = || Client::builder().timeout(timeout);
    builder()
        .build()
        .or_else(|_| builder().tls_certs_only([]).build())
}

fn resource() -> Resource {
    let name = Key::new("service.name");
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || EnvResourceDetector::new().detect().get(&name).is_some();
    let default_name = (!is_named).then(|| KeyValue::new(name, "hookweir"));
    let version = KeyValue::new("service.version", env!("CARGO_PKG_VERSION"));
    Resource::builder()
        .with_attributes(default_name)
        .with_attribute(version)
        .build()
}

/// An exporter whose failures show, in the log and in a metric.
#[derive(Debug)]
struct Watched {
    exporter: opentelemetry_otlp::SpanExporter,
    failures: Counter,
    fault_log: Mutex<FaultLog>,
}

impl SpanExporter for Watched {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let result = self.exporter.export(batch).await;
        let mut fault_log = self.fault_log.lock();
        match &result {
            Ok(()) => fault_log.clear("the collector takes traces again"),
            Err(error) => {
                self.failures.inc();
                let cause = match error {
                    OTelSdkError::InternalFailure(cause) => cause.clone(),
                    other => other.to_string(),
                };
                fault_log.raise("spans are dropped, since the collector takes none", &cause);
            }
        }
        result
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
