//! A request to its source, and its outcome to a report and a reply.

use std::net::Ipv4Addr;
use std::time::Instant;

use actix_web::http::header::TRANSFER_ENCODING;
use actix_web::{HttpRequest, HttpResponse, web};

use super::arrival::Arrival;
use super::body::close_if_unread;
use super::receive::{Refused, Success, receive};
use super::{Ingress, client_of, keeping, reply};
use crate::answers;
use crate::event::TRACEPARENT;
use crate::outcome::{Code, Refusal};
use crate::telemetry::{Report, Span};

/// How much of an unknown path is logged: enough to show a typing mistake, but not a token that may
/// follow. The empty text before the first slash counts as a segment.
const SEGMENTS_SHOWN: usize = 3;
const CHARACTERS_SHOWN: usize = 48;
const SOURCES_UNAVAILABLE: &str = "this path may be that of a source from the API, and this node \
    cannot read or serve them all; see the component `sources`";

pub async fn handle(
    http: HttpRequest,
    mut payload: web::Payload,
    ingress: web::Data<Ingress>,
) -> HttpResponse {
    let reply = answer(&ingress, &http, &mut payload).await;
    if http.headers().contains_key(TRANSFER_ENCODING) {
        close_if_unread(reply, payload)
    } else {
        reply
    }
}

/// Routes the request, and turns its outcome into a report and a reply.
async fn answer(ingress: &Ingress, http: &HttpRequest, payload: &mut web::Payload) -> HttpResponse {
    if http.path() == "/healthz" {
        return HttpResponse::Ok().content_type("text/plain").body("ok\n");
    }
    let started = Instant::now();
    let span = start_span(ingress, http);
    let setup = ingress.setup.load_full();
    let peer = http
        .peer_addr()
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
    let forwarded = http
        .headers()
        .get_all(&setup.settings.client_address_header);
    let client = client_of(peer, forwarded, &setup.settings);
    let Some(source) = setup.route(http.path()) else {
        let refusal = if setup.knows_every_route() {
            unknown_route(http.path())
        } else {
            Code::SourcesUnavailable.because(SOURCES_UNAVAILABLE)
        };
        ingress.telemetry.record(&Report {
            span: span.as_ref(),
            ..Report::refusal("", &refusal, client, started.elapsed())
        });
        return reply::refusal(refusal.code, http.method().as_str(), None);
    };
    let arrival = Arrival {
        http,
        setup: &setup,
        source: &source,
        peer,
        client,
        started,
        span: span.as_ref(),
    };
    match receive(ingress, &arrival, payload).await {
        Ok(success) => succeed(ingress, &arrival, success),
        Err(refused) => refuse(ingress, &arrival, payload, refused).await,
    }
}

fn start_span(ingress: &Ingress, http: &HttpRequest) -> Option<Span> {
    let traces = ingress.telemetry.traces.as_ref()?;
    let parent = http.headers().get(TRACEPARENT);
    let parent = parent.and_then(|value| value.to_str().ok());
    Some(traces.request(parent, http.method().as_str()))
}

fn succeed(ingress: &Ingress, arrival: &Arrival, success: Success) -> HttpResponse {
    let Success {
        outcome,
        response,
        id,
        kind,
        answer,
    } = success;
    let label = answer.as_ref().map(answers::label);
    let detail = match &answer {
        Some(Err(why)) => why.to_string(),
        _ => String::new(),
    };
    let reply = match answer {
        Some(answer) => reply::after_asking(outcome, response, answer),
        None => reply::success(outcome, response),
    };
    ingress.telemetry.record(&Report {
        source: &arrival.source.name,
        label: arrival.source.metric_label(),
        outcome,
        status: reply.status().as_u16(),
        client: arrival.client,
        elapsed: arrival.started.elapsed(),
        id: id.as_deref(),
        kind: kind.as_deref(),
        answer: label,
        kept: None,
        detail: &detail,
        span: arrival.span,
    });
    reply
}

async fn refuse(
    ingress: &Ingress,
    arrival: &Arrival<'_>,
    payload: &mut web::Payload,
    mut refused: Refused,
) -> HttpResponse {
    let source = arrival.source;
    let reply = reply::refusal(refused.refusal.code, arrival.method(), Some(source));
    let status = reply.status().as_u16();
    // In a box, it does not make the future of every request larger.
    let kept = Box::pin(keeping::keep(
        ingress,
        arrival,
        payload,
        &mut refused,
        status,
    ))
    .await;
    let elapsed = arrival.started.elapsed();
    ingress.telemetry.record(&Report {
        label: source.metric_label(),
        status,
        kept,
        span: arrival.span,
        ..Report::refusal(&source.name, &refused.refusal, arrival.client, elapsed)
    });
    reply
}

fn unknown_route(path: &str) -> Refusal {
    let segments: Vec<_> = path.split('/').take(SEGMENTS_SHOWN).collect();
    let shown: String = segments.join("/").chars().take(CHARACTERS_SHOWN).collect();
    let ellipsis = if shown.len() < path.len() { "…" } else { "" };
    Code::UnknownRoute.because(format!("no source is served at {shown}{ellipsis}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_unknown_path_is_shown_whole() {
        assert_eq!(
            unknown_route("/webhooks/strpe").detail,
            "no source is served at /webhooks/strpe"
        );
    }

    #[test]
    fn a_token_after_the_second_segment_is_not_shown() {
        assert_eq!(
            unknown_route("/webhooks/strpe/t0ken").detail,
            "no source is served at /webhooks/strpe…"
        );
    }

    #[test]
    fn a_long_path_is_cut_between_characters() {
        let refusal = unknown_route(&format!("/{}", "é".repeat(100)));
        let expected = format!("no source is served at /{}…", "é".repeat(47));
        assert_eq!(refusal.detail, expected);
    }
}
