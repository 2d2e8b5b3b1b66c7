//! Uses every route and every command that prints JSON, and notes the fields, headers and metrics
//! that come back. A field that can be null is met both ways wherever a test can cause that.

use super::{Facts, elements, members};
use crate::releases::{BINARY_BODY, SIGNING_SECRET, folder_for, large_body, post_json};
use crate::support::*;

#[derive(Default)]
pub struct Seen {
    pub fields: Facts,
    pub headers: Facts,
    pub metrics: Facts,
    pub calls: Vec<Call>,
}

/// A request to the admin API, and its reply.
pub struct Call {
    /// The path as the OpenAPI document has it.
    pub route: String,
    pub request: Http,
    pub reply: Http,
}

struct Tour {
    daemon: Daemon,
    nats: Nats,
    service: Service,
    seen: Seen,
}

/// Headers whose values differ from run to run, or may grow.
const VARYING: [&str; 8] = [
    "ce-time",
    "ce-dataref",
    "ce-invalidreason",
    "hookweir-dedupe",
    "hookweir-error",
    "hookweir-webhook-id",
    "user-agent",
    "host",
];

pub fn take(binary: &str) -> Seen {
    // The first two events become dead letters, and the first retry fails too.
    let service = Service::start(|_, earlier| Http::reply(if earlier < 3 { 500 } else { 200 }));
    let mut tour = Tour {
        daemon: folder_for(binary, ""),
        nats: Nats::stopped(""),
        service,
        seen: Seen::default(),
    };
    tour.configure("");
    tour.offline_commands();
    tour.daemon.start();
    tour.without_nats();
    tour.nats.start();
    tour.daemon.drain();
    tour.send_events();
    tour.history();
    tour.note_headers();
    tour.dead_letters();
    tour.destinations();
    tour.status();
    tour.note_metrics();
    tour.seen
}

impl Tour {
    fn configure(&self, more: &str) {
        self.daemon.write("object.json", r#"{ "type": "object" }"#);
        self.daemon.configure(&format!(
            r#"
{more}
admin: {{ @ADMIN, allow_private_destinations: true }}
nats: {{ url: "{nats}" }}
sources:
  github:
    secret: {SECRET}
    events: [push, billed, checked, pull_request.*]
    schemas: {{ checked: object.json }}
  private: {{ secret: {SECRET}, provider: github, redact: [json.password] }}
  slack: {{ secret: {SECRET}, public_url: "https://hooks.example.com", tolerance: none }}
destinations:
  billing:
    url: {service}
    secret: {SIGNING_SECRET}
    subjects: webhooks.github.billed
    retry: {{ attempts: 1 }}
    concurrency: 1
"#,
            nats = self.nats.url(),
            service = self.service.url,
        ));
    }

    /// Notes the reply to a request under the name of its route.
    fn call(&mut self, route: &str, request: Http) {
        let reply = self.daemon.admin(request.clone());
        self.note_reply(&format!("{} {route}", request.method), &reply);
        self.seen.calls.push(Call {
            route: route.into(),
            request,
            reply,
        });
    }

    fn get(&mut self, route: &str) {
        self.call(route, Http::get(route));
    }

    fn note_reply(&mut self, label: &str, reply: &Http) {
        let label = format!("{label} {}", reply.status);
        let content_type = reply.find("Content-Type").unwrap_or("no content");
        self.seen.fields.insert(format!("{label}: {content_type}"));
        if content_type.contains("json") {
            note_types(&mut self.seen.fields, &format!("{label}: $"), &reply.json());
        }
    }

    /// Notes a command's JSON under the name `command`, whether it succeeds or fails.
    fn run(&mut self, command: &str, arguments: &str) {
        let line = format!("{command} {arguments} --json");
        let ran = self
            .daemon
            .run(&line.split_whitespace().collect::<Vec<_>>());
        assert!(!ran.out.is_empty(), "`{line}` printed nothing: {}", ran.err);
        let ending = if ran.ok { "succeeds" } else { "fails" };
        for printed in ran.out.lines() {
            let value = serde_json::from_str(printed).unwrap();
            let place = format!("hookweir {command} {ending}: $");
            note_types(&mut self.seen.fields, &place, &value);
        }
    }

    fn offline_commands(&mut self) {
        self.run("check", "");
        self.daemon.write("broken.yaml", "unknown: key");
        self.run("check", "--config broken.yaml");
        self.run("providers list", "");
        self.run("providers show", "github");

        let captured = [
            ("github", github("valid")),
            ("github", github_event("invalid", "checked", "[]")),
            ("github", github_event("filtered", "unwanted", "{}")),
            ("github", github("unsigned").without("X-Hub-Signature-256")),
            (
                "github",
                github_with(&format!("{SECRET}\n"), "1", "push", "{}"),
            ),
            ("github", github("cut").header("Content-Length", 999)),
            ("slack", Http::form("/webhooks/slack", "ssl_check=1")),
        ];
        for (source, request) in captured {
            self.daemon.write("request", request.bytes());
            self.run("verify", &format!("{source} request"));
        }
    }

    fn without_nats(&mut self) {
        self.daemon.expect("accepted", ["plain"]);
        wait_until("the destination", || {
            self.daemon.api("/api/destinations")["destinations"][0].is_object()
        });
        self.get("/api/sources");
        self.get("/api/destinations");
        self.get("/api/events");
    }

    fn send_events(&mut self) {
        let trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
        let requests = [
            github_event("dead", "billed", "{}")
                .to("/webhooks/github?page=2")
                .header("traceparent", trace),
            github_event("dead-large", "billed", large_body("dead")),
            github_event("redacted", "push", r#"{"password":"x"}"#).to("/webhooks/private"),
            github_event("invalid", "checked", "[]"),
            github_event("binary", "push", BINARY_BODY),
        ];
        for request in requests {
            assert_eq!(self.daemon.outcome(request), "accepted");
        }
        self.daemon.expect("duplicate", ["plain"]);
        let filtered = github_event("filtered", "unwanted", "{}");
        assert_eq!(self.daemon.outcome(filtered), "filtered");
        for refused in [github_with("wrong", "1", "push", "{}"), Http::get("/")] {
            let reply = self.daemon.send(&refused);
            self.note_reply("a refused webhook", &reply);
        }
        self.daemon.drain();
    }

    fn history(&mut self) {
        let replay = "/api/events/{sequence}/replay";
        self.call(replay, Http::post("/api/events/1/replay", ""));
        self.call(replay, Http::post("/api/events/999/replay", ""));
        self.daemon.drain();
        self.get("/api/events");
        self.call("/api/events", Http::get("/api/events?limit=1"));
        self.call("/api/events", Http::get("/api/events?limit=0"));
        let count = self.nats.messages().len();
        // The last of these is not in the stream.
        for sequence in 1..=count + 1 {
            let request = Http::get(&format!("/api/events/{sequence}"));
            self.call("/api/events/{sequence}", request);
        }
        self.run("events list", "");
        self.run("events show", "--id binary");
        self.run("events show", "1");
        self.run("events replay --dry-run", "--all");
        self.run("tail", &format!("--last {count} --count {count}"));

        let forget = json!({ "source": "github", "id": "plain" });
        self.call("/api/forget", post_json("/api/forget", forget));
        self.run("events forget", "--source github --id binary");
    }

    fn note_headers(&mut self) {
        wait_until("two dead letters", || {
            self.daemon.api("/api/dead-letters")["dead_letters"][1].is_object()
        });
        for (kind, stream) in [("message", "WEBHOOKS"), ("dead letter", "WEBHOOKS_DEAD")] {
            for message in self.nats.stream(stream) {
                let mut label = format!("{kind} {}", message.attribute("ce-id"));
                if message.header("ce-replayof").is_some() {
                    label += " (replayed)";
                }
                let subject = format!("{label}: on {}", message.subject);
                self.seen.headers.insert(subject);
                for (name, value) in message
                    .head
                    .lines()
                    .filter_map(|line| line.split_once(": "))
                {
                    self.note_header(&label, name, value);
                }
            }
        }
        for request in self.service.requests() {
            let label = format!("forwarded {}", request.find("ce-id").unwrap());
            for (name, value) in &request.headers {
                self.note_header(&label, name, value);
            }
        }
    }

    fn note_header(&mut self, label: &str, name: &str, value: &str) {
        let varies = VARYING.contains(&name.to_lowercase().as_str())
            || name.starts_with("webhook-")
            || (name == "Nats-Msg-Id" && (value.contains('#') || value.contains("msg_")));
        let fact = if varies {
            format!("{label}: {name}")
        } else {
            format!("{label}: {name}: {value}")
        };
        self.seen.headers.insert(fact);
    }

    fn dead_letters(&mut self) {
        self.get("/api/destinations");
        self.run("destinations list", "");
        self.get("/api/dead-letters");
        self.call("/api/dead-letters", Http::get("/api/dead-letters?limit=1"));
        self.run("dead-letters list", "");
        // It fails, is delivered, and is gone.
        for _ in 0..3 {
            let request = Http::post("/api/dead-letters/1/retry", "");
            self.call("/api/dead-letters/{sequence}/retry", request);
        }
        self.run("dead-letters retry", "--all");
        self.run("dead-letters retry", "999");
    }

    fn destinations(&mut self) {
        let definition = json!({
            "name": "crm",
            "url": self.service.url,
            "secret": SIGNING_SECRET,
            "subjects": ["webhooks.slack.>"],
        });
        // The second is a conflict.
        for _ in 0..2 {
            let request = post_json("/api/destinations", definition.clone());
            self.call("/api/destinations", request);
        }
        // Whether the new consumer exists by the time of the reply is a race.
        self.seen
            .fields
            .retain(|fact| !fact.starts_with("POST /api/destinations 201: $.pending"));
        for verb in ["pause", "resume"] {
            let request = Http::post(&format!("/api/destinations/billing/{verb}"), "");
            self.call(&format!("/api/destinations/{{name}}/{verb}"), request);
            self.run(&format!("destinations {verb}"), "billing");
        }
        let request = Http::new("DELETE", "/api/destinations/crm", "");
        self.call("/api/destinations/{name}", request);
    }

    fn status(&mut self) {
        self.run("events replay", "1");
        self.run("send", "github");
        self.run(
            "send",
            &format!("github --url http://127.0.0.1:{}/", self.daemon.port),
        );
        self.daemon.drain();
        for route in [
            "/healthz",
            "/readyz",
            "/metrics",
            "/api/refusals",
            "/api/nothing",
        ] {
            self.get(route);
        }
        self.daemon
            .reloading(|| self.configure("journal: { keep: 9m }"));
        self.configure("unknown: key");
        wait_until("the reload to fail", || {
            self.daemon.api("/api/sources")["config"]["errors"][0].is_string()
        });
        self.get("/api/sources");
    }

    fn note_metrics(&mut self) {
        for line in self.daemon.admin(Http::get("/metrics")).text().lines() {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                self.seen.metrics.insert(name_and_type.replace(' ', ": "));
            } else if !line.starts_with('#') {
                let (series, _value) = line.rsplit_once(' ').unwrap();
                self.seen.metrics.insert(series.into());
            }
        }
    }
}

fn note_types(facts: &mut Facts, place: &str, value: &Value) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    facts.insert(format!("{place} {kind}"));
    for (key, member) in members(value) {
        note_types(facts, &format!("{place}.{key}"), member);
    }
    for element in elements(value) {
        note_types(facts, &format!("{place}[]"), element);
    }
}
