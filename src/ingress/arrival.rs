//! A request to a known source, with what is known of it before its body.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use actix_web::HttpRequest;
use bytes::Bytes;

use crate::provider::Request;
use crate::source::{Setup, Source};
use crate::telemetry::Span;

pub struct Arrival<'a> {
    pub http: &'a HttpRequest,
    pub setup: &'a Setup,
    pub source: &'a Arc<Source>,
    /// The other end of the connection.
    pub peer: IpAddr,
    /// After `trusted_proxies`.
    pub client: IpAddr,
    pub started: Instant,
    pub span: Option<&'a Span>,
}

impl Arrival<'_> {
    pub fn method(&self) -> &str {
        self.http.method().as_str()
    }

    /// As it reached the listener.
    pub fn request(&self, body: Bytes) -> Request {
        let headers = self.http.headers().iter();
        Request {
            method: self.method().into(),
            path: self.http.path().into(),
            query: self.http.query_string().into(),
            headers: headers
                .map(|(name, value)| (name.clone(), value.clone()))
                .collect(),
            body,
            ..Request::default()
        }
    }
}
