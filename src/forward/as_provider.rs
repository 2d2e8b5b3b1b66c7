//! A published event as a request from its provider, for a handler that was written for that.

use actix_web::http::header::{CONTENT_TYPE, HOST, HeaderName};
use bytes::Bytes;
use url::{Position, Url};

use super::outgoing::Outgoing;
use crate::config::{PublicUrl, Secret};
use crate::event::{BATCHED, Micros, TRACEPARENT};
use crate::nats::Stored;
use crate::provider::{Extent, Impersonation, Request, SignError, form};

/// These describe the way to hookweir. A handler that believed them would take another URL for its
/// own than the one that is signed.
const OF_THE_WAY: [&str; 5] = ["host", "forwarded", "via", "x-real-ip", "x-original-host"];
/// These no longer fit a body that has changed. One that a signature needs is made anew.
const OF_THE_BODY: [&str; 4] = ["content-md5", "content-digest", "repr-digest", "digest"];
/// The message's own continue the trace.
const OF_THE_TRACE: [&str; 2] = [TRACEPARENT, "tracestate"];

/// The service that gets the requests.
pub struct Handler<'a> {
    pub url: &'a Url,
    /// The URL that it takes for its own, if that is not `url`.
    pub public_url: Option<&'a PublicUrl>,
    pub headers: &'a [(String, Secret)],
}

impl Handler<'_> {
    pub fn request(
        &self,
        provider: &Impersonation,
        event: &Stored,
        payload: Bytes,
        now: Micros,
    ) -> Result<Outgoing, SignError> {
        let extent = match event.header(BATCHED) {
            Some(_) => Extent::ElementOfBatch,
            None => Extent::Whole,
        };
        let mut request = original_request(event, payload);
        let is_changed = extent == Extent::ElementOfBatch || event.header("ce-redacted").is_some();
        request
            .headers
            .retain(|(name, _)| is_still_true(name.as_str(), is_changed));
        self.address(&mut request);
        for (name, value) in self.headers {
            set(&mut request, name, value.expose());
        }
        for name in OF_THE_TRACE {
            if let Some(value) = event.header(name) {
                set(&mut request, name, value);
            }
        }
        let signed = provider.sign(request, extent, now)?;
        Ok(Outgoing::of(&signed, with_query(self.url, &signed.query)))
    }

    /// The query is signed as the HTTP client will spell it.
    fn address(&self, request: &mut Request) {
        let public_query = self.public_url.map_or("", |public| &public.query);
        let own_query = joined(self.url.query().unwrap_or_default(), public_query);
        let url = with_query(self.url, &joined(&own_query, &request.query));
        request.query = url.query().unwrap_or_default().into();
        request.set_header(
            &HOST,
            url[Position::BeforeHost..Position::AfterPort].as_bytes(),
        );
        request.origin = match self.public_url {
            Some(public) => public.origin.clone(),
            None => url.origin().ascii_serialization(),
        };
        let public_path = self.public_url.map(|public| public.path.as_str());
        request.path = public_path
            .filter(|path| !path.is_empty())
            .unwrap_or(url.path())
            .into();
    }
}

/// What the message keeps of the request: its method, its query, and the headers that hold no
/// credential.
pub(super) fn original_request(event: &Stored, payload: Bytes) -> Request {
    let mut request = Request {
        method: event.attribute("ce-httpmethod").unwrap_or("POST".into()),
        query: event.attribute("ce-httpquery").unwrap_or_default(),
        body: payload,
        ..Request::default()
    };
    for (name, value) in event.lines() {
        if let Some(Ok(name)) = name.strip_prefix("Http-").map(HeaderName::try_from)
            && let Ok(value) = value.parse()
        {
            request.headers.push((name, value));
        }
    }
    // In a large batch, the events may have had no room for it.
    if request.header(&CONTENT_TYPE).is_none()
        && let Some(declared) = event.attribute("ce-datacontenttype")
    {
        request.set_header(&CONTENT_TYPE, declared.as_bytes());
    }
    request
}

fn is_still_true(name: &str, is_body_changed: bool) -> bool {
    let is_of_the_way = OF_THE_WAY.contains(&name) || name.starts_with("x-forwarded-");
    let is_of_the_body = is_body_changed && OF_THE_BODY.contains(&name);
    !is_of_the_way && !is_of_the_body && !OF_THE_TRACE.contains(&name)
}

fn set(request: &mut Request, name: &str, value: &str) {
    if let Ok(name) = name.parse() {
        request.set_header(&name, value.as_bytes());
    }
}

/// `first`, and then the parameters of `second` whose names it lacks. So a sender cannot give a
/// parameter of the destination's URL another value.
fn joined(first: &str, second: &str) -> String {
    if first.is_empty() {
        return second.into();
    }
    let is_new = |name: &[u8]| form::pairs(first.as_bytes()).all(|own| own.name() != name);
    match form::edit(second.as_bytes(), is_new, None).as_slice() {
        [] => first.into(),
        rest => format!("{first}&{}", String::from_utf8_lossy(rest)),
    }
}

fn with_query(url: &Url, query: &str) -> Url {
    let mut url = url.clone();
    url.set_query(Some(query).filter(|query| !query.is_empty()));
    url
}
