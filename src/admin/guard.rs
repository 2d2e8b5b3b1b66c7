//! Who may use the admin listener. A web page in the operator's browser can reach loopback too.

use std::time::Duration;

use actix_web::body::{BodyStream, BoxBody, MessageBody, to_bytes_limited};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{
    AUTHORIZATION, HOST, HeaderName, HeaderValue, ORIGIN, WWW_AUTHENTICATE,
};
use actix_web::middleware::Next;
use actix_web::{ResponseError, web};
use bytes::Bytes;
use url::{Host, Url};

use super::{Admin, ApiError, console};
use crate::config::Secret;
use crate::ingress::Holding;

const MAX_BODY: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn guard(
    admin: web::Data<Admin>,
    mut payload: web::Payload,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let verdict = check(&request, admin.setup.load().admin_token.as_ref());
    let body = match verdict {
        Ok(()) => read_body(&mut payload).await,
        Err(error) => Err(error),
    };
    let error = match body {
        Ok(body) => {
            request.set_payload(body.into());
            return next.call(request).await;
        }
        Err(error) => error,
    };
    let mut reply = error.error_response();
    if reply.status() == 401 {
        reply
            .headers_mut()
            .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    Ok(request.into_response(reply.map_body(|_, reply| {
        Holding {
            reply,
            _payload: payload,
        }
        .boxed()
    })))
}

/// Read here for every route, since a body that stalls would hold one of the few connections for ever.
async fn read_body(payload: &mut web::Payload) -> Result<Bytes, ApiError> {
    let reading = to_bytes_limited(BodyStream::new(payload), MAX_BODY);
    match tokio::time::timeout(BODY_TIMEOUT, reading).await {
        Ok(Ok(body)) => body.map_err(ApiError::invalid),
        Ok(Err(_)) => Err(ApiError::invalid(format!(
            "the body is larger than {MAX_BODY} bytes"
        ))),
        Err(_) => Err(ApiError::invalid(format!(
            "the body did not arrive within {BODY_TIMEOUT:?}"
        ))),
    }
}

fn check(request: &ServiceRequest, token: Option<&Secret>) -> Result<(), ApiError> {
    // What is open is listed, and compared as sent: the router decodes paths, so a list of the closed could be dodged.
    if matches!(request.path(), "/healthz" | "/readyz") {
        return Ok(());
    }
    let header = |name: HeaderName| {
        request
            .headers()
            .get(name)
            .map(|value| value.to_str().unwrap_or(""))
    };
    let host = header(HOST).unwrap_or("");
    let is_own = |origin: &str| {
        origin
            .split_once("://")
            .is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
    };
    if !request.method().is_safe() && !header(ORIGIN).is_none_or(is_own) {
        return Err(ApiError::new(
            403,
            "foreign_origin",
            "changes from another site's page are refused",
        ));
    }
    let bearer = header(AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    match token {
        // Any site can make its own name resolve to 127.0.0.1.
        None if !is_loopback(host) => Err(ApiError::new(
            403,
            "foreign_host",
            "without admin.token, use localhost or a loopback address",
        )),
        Some(token)
            if !console::is_file(request.path())
                && !bearer.is_some_and(|(_, given)| token.matches(given.trim().as_bytes())) =>
        {
            Err(ApiError::new(
                401,
                "unauthorized",
                "send admin.token as `Authorization: Bearer TOKEN`",
            ))
        }
        _ => Ok(()),
    }
}

fn is_loopback(host: &str) -> bool {
    Url::parse(&format!("http://{host}")).is_ok_and(|url| match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    })
}
