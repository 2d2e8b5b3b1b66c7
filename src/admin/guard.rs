//! Who may use the admin listener.
//!
//! With `admin.token`, all but the health checks and the console's files need it. Without one the
//! listener is on loopback, which a web page in the operator's browser can reach too. So the `Host`
//! must then be local, and in either case a change must not come from another site's page.

use std::time::Duration;

use actix_web::body::{BodyStream, BoxBody, to_bytes_limited};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{
    AUTHORIZATION, HOST, HeaderName, HeaderValue, ORIGIN, WWW_AUTHENTICATE,
};
use actix_web::middleware::Next;
use actix_web::{ResponseError, web};
use bytes::Bytes;
use url::{Host, Url};

use super::error::{ApiError, ApiResult, ErrorCode};
use super::{Admin, console};
use crate::config::Secret;
use crate::ingress::close_if_unread;

const MAX_BODY: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn guard(
    admin: web::Data<Admin>,
    mut payload: web::Payload,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let access = check(&request, admin.setup.load().admin_token.as_ref());
    if let Err(error) = access {
        return Ok(refuse(request, payload, &error));
    }
    match read_body(&mut payload).await {
        Ok(body) => {
            request.set_payload(body.into());
            next.call(request).await
        }
        Err(error) => Ok(refuse(request, payload, &error)),
    }
}

fn refuse(request: ServiceRequest, payload: web::Payload, error: &ApiError) -> ServiceResponse {
    let mut reply = error.error_response();
    if reply.status() == StatusCode::UNAUTHORIZED {
        let challenge = HeaderValue::from_static("Bearer");
        reply.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
    request.into_response(close_if_unread(reply, payload))
}

/// The body is read here for every route, since one that stalls would hold one of the few
/// connections for ever.
async fn read_body(payload: &mut web::Payload) -> ApiResult<Bytes> {
    let reading = to_bytes_limited(BodyStream::new(payload), MAX_BODY);
    let why = match tokio::time::timeout(BODY_TIMEOUT, reading).await {
        Ok(Ok(body)) => return body.map_err(ApiError::invalid),
        Ok(Err(_)) => format!("the body is larger than {MAX_BODY} bytes"),
        Err(_) => format!("the body did not arrive within {BODY_TIMEOUT:?}"),
    };
    Err(ApiError::invalid(why))
}

/// The open paths are listed, and compared as they were sent. The router decodes paths, so a list
/// of the closed ones could be dodged.
pub fn is_open(path: &str) -> bool {
    matches!(path, "/healthz" | "/readyz")
}

fn check(request: &ServiceRequest, token: Option<&Secret>) -> ApiResult<()> {
    if is_open(request.path()) {
        return Ok(());
    }
    let host = header(request, HOST).unwrap_or("");
    let is_foreign = header(request, ORIGIN).is_some_and(|origin| !is_origin_of(host, origin));
    if is_foreign && !request.method().is_safe() {
        let why = "changes from another site's page are refused";
        return Err(ErrorCode::ForeignOrigin.because(why));
    }
    match token {
        Some(token) if console::is_file(request.path()) || carries(request, token) => Ok(()),
        Some(_) => {
            let why = "send admin.token as `Authorization: Bearer TOKEN`";
            Err(ErrorCode::Unauthorized.because(why))
        }
        None if is_loopback(host) => Ok(()),
        // Any site can make its own name resolve to 127.0.0.1.
        None => {
            let why = "without admin.token, use localhost or a loopback address";
            Err(ErrorCode::ForeignHost.because(why))
        }
    }
}

/// A value that is not ASCII counts as present and empty, which no check accepts.
fn header(request: &ServiceRequest, name: HeaderName) -> Option<&str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or(""))
}

fn is_origin_of(host: &str, origin: &str) -> bool {
    origin
        .split_once("://")
        .is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
}

fn carries(request: &ServiceRequest, token: &Secret) -> bool {
    let authorization = header(request, AUTHORIZATION).unwrap_or("");
    let Some((scheme, given)) = authorization.split_once(' ') else {
        return false;
    };
    scheme.eq_ignore_ascii_case("bearer") && token.matches(given.trim().as_bytes())
}

fn is_loopback(host: &str) -> bool {
    Url::parse(&format!("http://{host}")).is_ok_and(|url| match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_localhost_and_loopback_addresses_are_local_hosts() {
        for host in ["localhost", "LOCALHOST:8081", "127.0.0.2", "[::1]:8081"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["", "0.0.0.0", "localhost.example", "localhost@a.example"] {
            assert!(!is_loopback(host), "{host}");
        }
    }

    #[test]
    fn an_origin_must_have_the_same_host_and_port_but_may_have_any_scheme() {
        assert!(is_origin_of("admin.example", "https://Admin.example"));
        assert!(is_origin_of("localhost:8081", "http://localhost:8081"));
        assert!(!is_origin_of("localhost:8081", "http://localhost:3000"));
        assert!(!is_origin_of("localhost", "null"));
    }
}
