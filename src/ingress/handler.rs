//! One request, from its head to its outcome.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use actix_web::body::MessageBody;
use actix_web::http::header::{TRANSFER_ENCODING, X_FORWARDED_FOR};
use actix_web::{HttpRequest, HttpResponse, web};

use super::body::{Holding, Reservation};
use super::tls::ClientChain;
use super::{Ingress, body, client_address, reply};
use crate::event::now;
use crate::outcome::{Code, Outcome, Refusal};
use crate::provider::{Context, KeySets, Request, Response};
use crate::source::{Handled, Setup, Source};
use crate::telemetry::Report;

/// Larger bodies are hashed and parsed off the worker, which serves many other connections.
const MAX_INLINE: usize = 256 << 10;

struct Success {
    outcome: Outcome,
    response: Response,
    /// Of the first event.
    id: Option<String>,
    kind: Option<String>,
}

pub async fn handle(
    http: HttpRequest,
    mut payload: web::Payload,
    ingress: web::Data<Ingress>,
) -> HttpResponse {
    let reply = answer(&http, &mut payload, &ingress).await;
    if !http.headers().contains_key(TRANSFER_ENCODING) {
        return reply;
    }
    reply.map_body(|_, reply| {
        Holding {
            reply,
            _payload: payload,
        }
        .boxed()
    })
}

async fn answer(http: &HttpRequest, payload: &mut web::Payload, ingress: &Ingress) -> HttpResponse {
    if http.path() == "/healthz" {
        return HttpResponse::Ok().content_type("text/plain").body("ok\n");
    }
    let started = Instant::now();
    let setup = ingress.setup.load_full();
    let peer = http
        .peer_addr()
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
    let forwarded = http
        .headers()
        .get_all(X_FORWARDED_FOR)
        .map(|value| value.as_bytes());
    let client = client_address(peer, forwarded, &setup.settings.trusted_proxies);
    let source = setup.route(http.path());
    let result = match source {
        Some(source) => ingress.receive(http, payload, &setup, source, client).await,
        None => Err(unknown_route(http.path())),
    };
    let name = source.map_or("", |source| &source.name);
    let report = |outcome: Outcome, status: u16| Report {
        source: name,
        outcome,
        status,
        client,
        elapsed: started.elapsed(),
        id: None,
        kind: None,
        detail: "",
    };
    match result {
        Ok(Success {
            outcome,
            response,
            id,
            kind,
        }) => {
            ingress.telemetry.record(&Report {
                id: id.as_deref(),
                kind: kind.as_deref(),
                ..report(outcome, response.status)
            });
            reply::success(outcome, response)
        }
        Err(Refusal { code, detail }) => {
            ingress.telemetry.record(&Report {
                detail: &detail,
                ..report(Outcome::Refused(code), code.status())
            });
            reply::refusal(code, source.map(Arc::as_ref))
        }
    }
}

/// Names enough of the path to show a typing mistake, and not the token that may follow.
fn unknown_route(path: &str) -> Refusal {
    let shown: String = path
        .split('/')
        .take(3)
        .collect::<Vec<&str>>()
        .join("/")
        .chars()
        .take(48)
        .collect();
    Code::UnknownRoute.because(format!(
        "no source is served at {shown}{}",
        if shown.len() < path.len() { "…" } else { "" }
    ))
}

impl Ingress {
    async fn receive(
        &self,
        http: &HttpRequest,
        payload: &mut web::Payload,
        setup: &Setup,
        source: &Arc<Source>,
        client: IpAddr,
    ) -> Result<Success, Refusal> {
        if !source.allow_ips.is_empty()
            && !source
                .allow_ips
                .iter()
                .any(|network| network.contains(&client))
        {
            return Err(Code::AddressNotAllowed
                .because("the client is not in allow_ips; behind a proxy, check trusted_proxies"));
        }
        if let Some(policy) = &source.client_policy {
            policy
                .check(
                    http.conn_data::<ClientChain>()
                        .map_or(&[], |chain| &chain.0),
                )
                .map_err(|why| Code::ClientCertificate.because(why))?;
        }
        if !source.provider.takes_method(http.method().as_str()) {
            return Err(Code::MethodNotAllowed.because("the provider does not use this method"));
        }
        let (body, reserved) = body::read(
            http,
            payload,
            source.max_body,
            setup.settings.limits.body_timeout,
            &self.budget,
        )
        .await?;
        let headers = http
            .headers()
            .iter()
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        let request = source.request(
            http.method().as_str(),
            http.path(),
            http.query_string(),
            headers,
            body,
        );
        let reserved = Arc::new(reserved);
        let handled = self
            .verify(source, Arc::new(request), &reserved)
            .await
            .map_err(|refusal| {
                let is_over =
                    refusal.code.status() == 401 && source.throttle.over_failure_limit(client);
                if is_over {
                    Code::TooManyFailures.because(refusal.detail)
                } else {
                    refusal
                }
            })?;
        let (events, response) = match handled {
            Handled::Events { events, response } => (events, response),
            Handled::Filtered { nonce, response } => {
                nonce.inspect(|nonce| self.inbox.index.lock().use_up(*nonce, now()));
                return Ok(Success {
                    outcome: Outcome::Filtered,
                    response,
                    id: None,
                    kind: None,
                });
            }
            Handled::Handshake { response, captured } => {
                captured.inspect(|secret| self.captures.save(&source.name, secret));
                return Ok(Success {
                    outcome: Outcome::Handshake,
                    response,
                    id: None,
                    kind: None,
                });
            }
        };
        let Some(first) = events.first() else {
            return Ok(Success {
                outcome: Outcome::Accepted,
                response,
                id: None,
                kind: None,
            });
        };
        // Repeats are free: anybody who has seen one valid request could otherwise use the allowance up.
        let is_new = || {
            events.iter().any(|event| {
                !self
                    .inbox
                    .index
                    .lock()
                    .is_known(event.key(), event.received)
            })
        };
        if source.throttle.limits_verified() && is_new() && !source.throttle.admits_verified() {
            return Err(Code::RateLimited.because("the source's rate_limit is used up"));
        }
        let (id, kind) = (Some(first.id.clone()), first.kind.clone());
        let invalid = events.iter().filter(|event| event.invalid).count() as u64;
        let outcome = self.inbox.submit(events, reserved).await?;
        if outcome == Outcome::Accepted && invalid > 0 {
            self.telemetry.metrics.invalid_events.inc_by(invalid);
        }
        Ok(Success {
            outcome,
            response,
            id,
            kind,
        })
    }

    /// A mismatch under fetched keys may mean that the sender has new ones.
    async fn verify(
        &self,
        source: &Arc<Source>,
        request: Arc<Request>,
        reserved: &Arc<Reservation>,
    ) -> Result<Handled, Refusal> {
        let first = run(
            source,
            &request,
            self.keys.known(&source.key_urls),
            reserved,
        )
        .await;
        if source.key_urls.is_empty()
            || !first
                .as_ref()
                .is_err_and(|refusal| refusal.code == Code::SignatureMismatch)
        {
            return first;
        }
        let unavailable = self.keys.refresh(&source.key_urls).await;
        // A 503 gets a retry where a 401 may not.
        run(
            source,
            &request,
            self.keys.known(&source.key_urls),
            reserved,
        )
        .await
        .map_err(|refusal| {
            unavailable
                .filter(|_| refusal.code == Code::SignatureMismatch)
                .unwrap_or(refusal)
        })
    }
}

async fn run(
    source: &Arc<Source>,
    request: &Arc<Request>,
    key_sets: KeySets,
    reserved: &Arc<Reservation>,
) -> Result<Handled, Refusal> {
    let handle = move |source: &Source, request: &Request| {
        source
            .handle(
                request,
                &Context {
                    now: now(),
                    key_sets: &key_sets,
                },
            )
            .map_err(|failure| failure.refusal)
    };
    if request.body.len() <= MAX_INLINE {
        return handle(source, request);
    }
    // The task outlives a client that hangs up, and so must its share of the budget.
    let held = (source.clone(), request.clone(), reserved.clone());
    let work = web::block(move || {
        let (source, request, _reserved) = held;
        handle(&source, &request)
    });
    work.await
        .unwrap_or_else(|_| Err(Code::Overloaded.because("the daemon is stopping")))
}
