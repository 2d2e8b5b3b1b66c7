//! A request that is ready for the HTTP client.

use bytes::Bytes;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Method, RequestBuilder};
use url::Url;

use crate::event::TRACEPARENT;
use crate::provider::Request;

pub struct Outgoing {
    method: Method,
    url: Url,
    headers: HeaderMap,
    body: Bytes,
}

impl Outgoing {
    pub(super) fn post(url: Url, headers: HeaderMap, body: Bytes) -> Self {
        Self {
            method: Method::POST,
            url,
            headers,
            body,
        }
    }

    /// `url` is where `request` goes, with its query.
    pub(super) fn of(request: &Request, url: Url) -> Self {
        let mut headers = HeaderMap::new();
        for (name, value) in &request.headers {
            if let Ok(name) = HeaderName::try_from(name.as_str())
                && let Ok(value) = HeaderValue::from_bytes(value.as_bytes())
            {
                headers.append(name, value);
            }
        }
        Self {
            method: request.method.parse().unwrap_or(Method::POST),
            url,
            headers,
            body: request.body.clone(),
        }
    }

    pub(super) fn continue_trace(&mut self, traceparent: &str) {
        if let Ok(value) = traceparent.parse() {
            self.headers.insert(TRACEPARENT, value);
        }
    }

    pub fn with(self, client: &Client) -> RequestBuilder {
        client
            .request(self.method, self.url)
            .headers(self.headers)
            .body(self.body)
    }
}
