//! One request to a known source, from its head to its outcome.
//!
//! The checks that need no body come first, so a request that fails one takes none of the memory for
//! events. A request with events gets a 2xx only after the inbox has answered, which is after they
//! are fsynced.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::web;
use bytes::Bytes;

use super::arrival::Arrival;
use super::body::{self, Body};
use super::{Caller, Ingress, Outbound};
use crate::answers::{Answer, Question};
use crate::budget::Reservation;
use crate::event::{Event, TRACEPARENT, now};
use crate::http::ClientChain;
use crate::outcome::{Code, Outcome, Refusal};
use crate::provider::{Context, Failure, Request, Response, Unpacker, is_gzip};
use crate::source::{Handled, Source};
use crate::telemetry::Span;

/// Larger bodies are hashed and parsed off the worker, which serves many other connections.
const MAX_INLINE: usize = 256 << 10;
/// A compressed body is unpacked off the worker too, however small it is. It takes at least this
/// much of the budget, which bounds how many can wait for that.
const MIN_COMPRESSED: u64 = 128 << 10;

/// A request that was not refused.
pub struct Success {
    pub outcome: Outcome,
    pub response: Response,
    /// The first event's ID, for the log.
    pub id: Option<String>,
    /// The first event's type, for the log.
    pub kind: Option<String>,
    /// Set if a consumer was to give the reply.
    pub answer: Option<Answer>,
}

impl Success {
    fn without_events(outcome: Outcome, response: Response) -> Self {
        Self {
            outcome,
            response,
            id: None,
            kind: None,
            answer: None,
        }
    }
}

pub struct Refused {
    pub refusal: Refusal,
    /// `None` if it has not been read.
    pub body: Option<Bytes>,
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        Self {
            refusal,
            body: None,
        }
    }
}

/// Checks, reads, verifies and stores a request to a known source.
pub async fn receive(
    ingress: &Ingress,
    arrival: &Arrival<'_>,
    payload: &mut web::Payload,
) -> Result<Success, Refused> {
    let Arrival {
        http,
        setup,
        source,
        client,
        ..
    } = *arrival;
    source.check_head(client, ClientChain::of(http), arrival.method(), now())?;

    let timeout = setup.settings.limits.body_timeout;
    let Body {
        bytes,
        mut reservation,
    } = body::read(http, payload, source.max_body, timeout, &ingress.budget).await?;
    if is_gzip(&bytes) {
        reservation.grow_to(MIN_COMPRESSED.min(source.max_body), None)?;
    }
    let reservation = Arc::new(reservation);
    let request = Arc::new(source.request(arrival.request(bytes)));

    let caller = Caller { source, client };
    let run = async || run_pipeline(ingress, source, &request, &reservation).await;
    let result = ingress.outbound.fetching_keys(caller, run).await;
    let handled = result
        .map_err(|failure| count_failure(source, client, failure.refusal))
        .and_then(|handled| within_rate_limit(ingress, source, handled))
        .map_err(|refusal| Refused {
            refusal,
            body: Some(request.body.clone()),
        })?;
    // The events hold what they need of it.
    drop(request);
    match handled {
        Handled::Events { events, response } => {
            Ok(store(ingress, arrival, events, response, reservation).await?)
        }
        Handled::Filtered { nonce, response } => {
            if let Some(nonce) = nonce {
                ingress.inbox.dedupe().use_nonce(nonce, now());
            }
            Ok(Success::without_events(Outcome::Filtered, response))
        }
        Handled::Handshake {
            response,
            captured,
            confirm,
        } => {
            if let Some(url) = confirm {
                ingress.outbound.confirm(caller, &url).await?;
            }
            if let Some(secret) = captured {
                ingress.captures.save(&source.name, &secret);
            }
            Ok(Success::without_events(Outcome::Handshake, response))
        }
    }
}

/// Counts a 401 against the client's address. Over the source's limit, it becomes a 429.
fn count_failure(source: &Source, client: IpAddr, refusal: Refusal) -> Refusal {
    let is_unauthorized = StatusCode::UNAUTHORIZED == refusal.code.status();
    // A client that waits for the challenge has guessed nothing, and would never get it in a 429.
    let awaits_challenge =
        refusal.code == Code::SignatureMissing && source.provider.takes_basic_auth();
    if is_unauthorized && !awaits_challenge && source.throttle.over_failure_limit(client) {
        Code::TooManyFailures.because(refusal.detail)
    } else {
        refusal
    }
}

/// Repeats do not count towards the limit. Otherwise anybody who has seen one valid request could
/// use up the allowance by sending it again.
fn within_rate_limit(
    ingress: &Ingress,
    source: &Source,
    handled: Handled,
) -> Result<Handled, Refusal> {
    let throttle = &source.throttle;
    if let Handled::Events { events, .. } = &handled
        && throttle.limits_verified()
        && ingress.inbox.has_new(events)
        && !throttle.admits_verified()
    {
        return Err(Code::RateLimited.because("the source's rate_limit is used up"));
    }
    Ok(handled)
}

async fn run_pipeline(
    ingress: &Ingress,
    source: &Arc<Source>,
    request: &Arc<Request>,
    reservation: &Arc<Reservation>,
) -> Result<Handled, Failure> {
    let unpacker = Unpacker::new(source.max_body, ingress.budget.clone());
    let run = move |outbound: &Outbound, source: &Source, request: &Request| {
        outbound.with_known_keys(source, |keys| {
            let context = Context {
                now: now(),
                keys,
                unpacker: &unpacker,
            };
            source.handle(request, &context)
        })
    };
    if request.body.len() <= MAX_INLINE && !is_gzip(&request.body) {
        return run(&ingress.outbound, source, request);
    }

    let outbound = ingress.outbound.clone();
    let source = source.clone();
    let request = request.clone();
    let reservation = reservation.clone();
    let task = web::block(move || {
        // The task keeps the body if the client hangs up, so it keeps the reservation too.
        let _reservation = reservation;
        run(&outbound, &source, &request)
    });
    task.await
        .unwrap_or_else(|_| Err(Code::Overloaded.because("the daemon is stopping").into()))
}

/// Hands verified events to the inbox. With `respond`, a consumer is then asked for the reply.
async fn store(
    ingress: &Ingress,
    arrival: &Arrival<'_>,
    mut events: Vec<Event>,
    response: Response,
    reservation: Arc<Reservation>,
) -> Result<Success, Refusal> {
    if let Some(traceparent) = arrival.span.and_then(Span::traceparent) {
        for event in &mut events {
            event.headers.remove(TRACEPARENT);
            event.headers.plain(TRACEPARENT, traceparent.as_bytes());
        }
    }
    let Some(first) = events.first() else {
        return Ok(Success::without_events(Outcome::Accepted, response));
    };
    let id = Some(first.id.clone());
    let kind = first.kind.clone();
    let respond = arrival.source.respond.as_ref();
    let question = respond
        .filter(|respond| respond.takes(kind.as_deref()))
        .map(|respond| Question {
            event: first.clone(),
            deadline: arrival.started + respond.timeout,
        });
    let invalid = events.iter().filter(|event| event.invalid).count() as u64;

    let (outcome, answer) = match question {
        None => (ingress.inbox.submit(events, reservation).await?, None),
        Some(question) => {
            let storing = ingress.inbox.submit(events, reservation.clone());
            // In a box, it does not make the future of every request larger.
            let asking = Box::pin(ingress.answers.ask_after(storing, question, reservation));
            let (outcome, answer) = asking.await?;
            (outcome, Some(answer))
        }
    };
    ingress.telemetry.metrics.count_invalid(outcome, invalid);
    Ok(Success {
        outcome,
        response,
        id,
        kind,
        answer,
    })
}
