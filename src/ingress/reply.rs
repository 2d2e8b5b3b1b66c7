//! An outcome as an HTTP reply.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{
    ALLOW, HeaderName, HeaderValue, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS,
};

use crate::outcome::{Code, Outcome};
use crate::provider::Response;
use crate::source::Source;

pub fn success(outcome: Outcome, response: Response) -> HttpResponse {
    let mut reply =
        HttpResponse::build(StatusCode::from_u16(response.status).unwrap_or(StatusCode::OK));
    for header in response.headers {
        reply.append_header(header);
    }
    if outcome == Outcome::Handshake || !response.body.is_empty() {
        reply.insert_header((X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")));
    }
    reply
        .insert_header((
            HeaderName::from_static("hookweir-outcome"),
            HeaderValue::from_static(outcome.label()),
        ))
        .body(response.body)
}

pub fn refusal(code: Code, source: Option<&Source>) -> HttpResponse {
    let mut reply = problem(code.status(), code.name(), code.title());
    let extra = match (code.status(), source) {
        (429 | 503, _) => Some((RETRY_AFTER, "30".into())),
        (405, Some(source)) => Some((ALLOW, Vec::from_iter(source.provider.methods()).join(", "))),
        _ => None,
    };
    if let Some((name, Ok(value))) = extra.map(|(name, value)| (name, HeaderValue::try_from(value)))
    {
        reply.headers_mut().insert(name, value);
    }
    if code == Code::TooManyFailures {
        reply
            .head_mut()
            .set_connection_type(actix_web::http::ConnectionType::Close);
    }
    reply
}

/// An RFC 9457 problem with a stable `code`.
pub fn problem(status: u16, code: &str, title: &str) -> HttpResponse {
    HttpResponse::build(StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR))
        .content_type("application/problem+json")
        .body(serde_json::json!({ "status": status, "code": code, "title": title }).to_string())
}
