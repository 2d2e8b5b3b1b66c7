//! OpenTelemetry traces, sent to a collector that the tests run on loopback.

use std::collections::HashMap;
use std::io::Read;
use std::thread::sleep;
use std::time::Duration;

use crate::support::*;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const SENDER: &str = "b7ad6b7169203331";
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";
const ERROR: i64 = 2;

/// A running daemon that exports JSON to `collector` without delay. `variables` come on top.
fn traced(
    nats: &Nats,
    config: &str,
    collector: &str,
    variables: &[(&'static str, &str)],
) -> Daemon {
    let mut daemon = Daemon::stopped(&nats.url(), config);
    let usual = [
        (ENDPOINT, collector),
        (PROTOCOL, "http/json"),
        ("OTEL_BSP_SCHEDULE_DELAY", "20"),
    ];
    for (name, value) in usual.iter().chain(variables) {
        daemon.env.push((name, (*value).into()));
    }
    daemon.started()
}

struct Span {
    data: Value,
    service: String,
}

impl Span {
    fn text(&self, key: &str) -> &str {
        self.data[key].as_str().unwrap_or("")
    }

    fn attribute(&self, name: &str) -> String {
        attributes(&self.data).remove(name).unwrap_or_default()
    }

    fn traceparent(&self) -> String {
        format!("00-{}-{}-01", self.text("traceId"), self.text("spanId"))
    }

    fn is_child_of(&self, parent: &Self) -> bool {
        self.text("traceId") == parent.text("traceId")
            && self.text("parentSpanId") == parent.text("spanId")
    }
}

fn attributes(owner: &Value) -> HashMap<String, String> {
    let pair = |one: &Value| {
        let value = one["value"].as_object().unwrap().values().next().unwrap();
        let text = value.as_str().map_or(value.to_string(), Into::into);
        (one["key"].as_str().unwrap().into(), text)
    };
    items(&owner["attributes"]).iter().map(pair).collect()
}

fn spans(collector: &Service) -> Vec<Span> {
    let mut spans = Vec::new();
    for request in collector.requests() {
        for group in items(&request.json()["resourceSpans"]) {
            let service = attributes(&group["resource"])["service.name"].clone();
            for data in items(&group["scopeSpans"][0]["spans"]) {
                spans.push(Span {
                    data: data.clone(),
                    service: service.clone(),
                });
            }
        }
    }
    spans
}

fn wait_spans<const COUNT: usize>(collector: &Service, name: &str) -> [Span; COUNT] {
    wait_for(name, || {
        let mut spans = spans(collector);
        spans.retain(|span| span.text("name") == name);
        spans.try_into().ok()
    })
}

fn from_a_trace(request: Http, flags: &str) -> Http {
    request.header("traceparent", format!("00-{TRACE}-{SENDER}-{flags}"))
}

#[test]
fn one_trace_runs_from_the_sender_through_one_node_to_each_attempt_of_another() {
    let collector = Service::ok();
    let service = Service::start(|_, before| Http::reply(if before == 0 { 500 } else { 200 }));
    let nats = Nats::running();
    let forwarding = config_for(&service, "retry: { first: 1ms }");
    let _forwarder = traced(
        &nats,
        &forwarding,
        &collector.url,
        &[("OTEL_SERVICE_NAME", "other")],
    );
    let receiver = traced(&nats, GITHUB, &collector.url, &[]);
    receiver.send(&from_a_trace(github("e1"), "01").header("tracestate", "a=1"));

    let [receive] = wait_spans(&collector, "receive");
    let [publish] = wait_spans(&collector, "publish");
    let [failed, delivered] = wait_spans(&collector, "forward");
    assert_eq!(
        [receive.text("traceId"), receive.text("parentSpanId")],
        [TRACE, SENDER]
    );
    assert!(
        publish.is_child_of(&receive)
            && failed.is_child_of(&publish)
            && delivered.is_child_of(&publish)
    );
    assert_eq!([&publish.service, &failed.service], ["hookweir", "other"]);
    assert_eq!(
        nats.messages()[0].header("traceparent").unwrap(),
        publish.traceparent()
    );
    for (request, span) in service.requests().iter().zip([&failed, &delivered]) {
        assert_eq!(request.find("traceparent").unwrap(), span.traceparent());
        assert_eq!(request.find("tracestate"), Some("a=1"));
    }

    for (span, name, value) in [
        (&receive, "cloudevents.event_source", "github"),
        (&receive, "cloudevents.event_id", "e1"),
        (&receive, "hookweir.outcome", "accepted"),
        (&receive, "http.response.status_code", "200"),
        (
            &publish,
            "messaging.destination.name",
            "webhooks.github.push",
        ),
        (&publish, "hookweir.sequence", "1"),
        (&failed, "hookweir.destination", "one"),
        (&failed, "http.response.status_code", "500"),
    ] {
        assert_eq!(span.attribute(name), value, "{name}");
    }
    assert_eq!(failed.data["status"]["code"], ERROR);
    assert_ne!(delivered.data["status"]["code"], ERROR);
    assert_eq!(collector.requests()[0].target, "/v1/traces");
}

#[test]
fn a_trace_that_starts_here_outlives_an_outage_and_a_restart() {
    let collector = Service::ok();
    let mut nats = Nats::stopped("");
    // Only the stop can send the request's span.
    let mut daemon = traced(
        &nats,
        GITHUB,
        &collector.url,
        &[("OTEL_BSP_SCHEDULE_DELAY", "600000")],
    );
    daemon.send(&github(1).header("traceparent", "not one"));
    daemon.stop();
    let [receive] = wait_spans(&collector, "receive");
    assert_eq!(receive.text("parentSpanId"), "");

    nats.start();
    daemon.start();
    daemon.drain();
    daemon.stop();
    let [publish] = wait_spans(&collector, "publish");
    assert!(publish.is_child_of(&receive));
}

#[test]
fn no_span_holds_a_body_a_secret_a_path_or_a_url() {
    let collector = Service::ok();
    let nats = Nats::running();
    let config = format!(
        "{}\ndestinations: {{ one: {{ url: 'http://u:hidden@127.0.0.1:{}/hidden?hidden', secret: hidden, \
         sign_as: provider, headers: {{ X-Key: hidden }}, retry: {{ attempts: 1 }} }} }}",
        github_source("path: /hidden/*"),
        free_port()
    );
    let daemon = traced(&nats, &config, &collector.url, &[]);
    let event = github_event("1", "push", r#"{"a":"hidden"}"#).to("/hidden/hidden?hidden=hidden");
    let event = from_a_trace(event, "01")
        .header("User-Agent", "hidden")
        .header("tracestate", "a=hidden");
    assert_eq!(daemon.outcome(event.clone()), "accepted");
    assert_eq!(
        daemon.outcome(event.clone().with_body("hidden")),
        "401 signature_mismatch"
    );
    daemon.send(&Http::new("hidden", "/no/hidden", "hidden"));

    let [_, refused, unrouted] = wait_spans(&collector, "receive");
    assert_eq!(refused.attribute("hookweir.refusal"), "signature_mismatch");
    assert_eq!(unrouted.attribute("hookweir.refusal"), "unknown_route");
    let [forward] = wait_spans(&collector, "forward");
    assert_eq!(forward.attribute("error.type"), "no_answer");
    let exported: String = collector.requests().iter().map(Http::text).collect();
    let signature = &event.find("X-Hub-Signature-256").unwrap()[7..];
    for text in ["hidden", SECRET, signature] {
        assert!(!exported.contains(text), "{text}");
    }
}

#[test]
fn the_default_is_protobuf_and_headers_compression_and_the_endpoint_for_traces_are_honoured() {
    let collector = Service::ok();
    let url = format!("{}/mine", collector.url);
    let variables = [
        (PROTOCOL, ""),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &url),
        ("OTEL_EXPORTER_OTLP_HEADERS", "x-team=pay%20ments"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=edge"),
        // As on a host that has no CA certificates.
        ("SSL_CERT_FILE", "/dev/null"),
        ("SSL_CERT_DIR", "/dev/null"),
    ];
    let nats = Nats::running();
    let daemon = traced(&nats, GITHUB, "http://127.0.0.1:1", &variables);
    daemon.send(&from_a_trace(github(1), "01"));

    let request = &collector.wait(1)[0];
    assert_eq!(request.target, "/mine");
    assert_eq!(request.find("Content-Type"), Some("application/x-protobuf"));
    assert_eq!(request.find("X-Team"), Some("pay ments"));
    let mut message = Vec::new();
    flate2::read::GzDecoder::new(&request.body[..])
        .read_to_end(&mut message)
        .unwrap();
    assert!(memchr::memmem::find(&message, &hex::decode(TRACE).unwrap()).is_some());
    assert!(holds(&message, "edge"));
}

#[test]
fn a_trace_that_is_not_sampled_is_passed_on_and_sends_no_span() {
    let collector = Service::ok();
    let nats = Nats::running();
    let mut daemon = traced(
        &nats,
        GITHUB,
        &collector.url,
        &[("OTEL_TRACES_SAMPLER", "always_off")],
    );
    daemon.send(&from_a_trace(github(1), "01"));
    daemon.drain();
    daemon.stop();
    let passed_on = nats.messages()[0].header("traceparent").unwrap().to_owned();
    assert!(
        passed_on.contains(TRACE) && passed_on.ends_with("-00"),
        "{passed_on}"
    );
    assert!(collector.requests().is_empty());
}

#[test]
fn unset_switched_off_or_set_wrongly_a_message_has_the_senders_traceparent_and_no_other() {
    let collector = Service::ok();
    for (variable, warning) in [
        ((ENDPOINT, ""), None),
        (("OTEL_SDK_DISABLED", "TRUE"), None),
        (("OTEL_TRACES_EXPORTER", "none"), None),
        (
            (PROTOCOL, "grpc"),
            Some("must be http/protobuf or http/json"),
        ),
        ((ENDPOINT, "hidden:4318"), Some("must be a URL")),
        (
            ("OTEL_EXPORTER_OTLP_COMPRESSION", "zstd"),
            Some("must be gzip or none"),
        ),
    ] {
        let nats = Nats::running();
        let mut daemon = traced(&nats, GITHUB, &collector.url, &[variable]);
        let sent = from_a_trace(github(1), "01");
        daemon.send(&sent);
        daemon.send(&github(2));
        daemon.drain();
        daemon.stop();
        let messages = nats.messages();
        assert_eq!(messages[0].header("traceparent"), sent.find("traceparent"));
        assert_eq!(messages[1].header("traceparent"), None);
        let log = daemon.log();
        assert_eq!(log.contains("traces"), warning.is_some(), "{log}");
        assert!(
            log.contains(warning.unwrap_or("")) && !log.contains("hidden"),
            "{log}"
        );
    }
    assert!(collector.requests().is_empty());
}

#[test]
fn a_collector_that_never_answers_holds_up_no_event_and_no_stop() {
    let collector = Service::start(|_, _| {
        sleep(Duration::from_secs(300));
        Http::reply(200)
    });
    let service = Service::ok();
    let nats = Nats::running();
    let variables = [
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "300000"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "4"),
    ];
    let mut daemon = traced(&nats, &config_for(&service, ""), &collector.url, &variables);
    daemon.expect("accepted", [0]);
    collector.wait(1);
    daemon.expect("accepted", 1..50);
    service.wait(50);
    daemon.stop();
    assert_eq!(collector.requests().len(), 1);
}

#[test]
fn a_collector_that_fails_is_logged_once_and_counted_until_it_works_again() {
    let (collector, fixed) = failing_until_fixed(401);
    let nats = Nats::running();
    let variables = [("OTEL_EXPORTER_OTLP_COMPRESSION", "none")];
    let daemon = traced(&nats, GITHUB, &collector.url, &variables);
    wait_until("failed exports", || {
        daemon.send(&github(1));
        daemon.metric("trace_export_failures_total") >= 3.0
    });
    fixed.store(true, std::sync::atomic::Ordering::Relaxed);
    daemon.send(&github(1));
    daemon.wait_log("the collector takes traces again");
    assert_eq!(daemon.log().matches("status code: 401").count(), 1);
}
