//! What a release is sent before its data is pinned. The pinned data of every release was made from
//! these requests, so they must not change.

use crate::releases::{BINARY_BODY, SIGNING_SECRET, folder_for, large_body};
use crate::support::*;

/// Fifty years, so that nothing in a fixture expires.
const FOR_EVER: &str = "18250d";

/// The body that the source `guarded` has accepted, and so refuses under any other ID.
pub const GUARDED_PUBLISHED: &str = r#"{"content":"published"}"#;
pub const GUARDED_WAITING: &str = r#"{"content":"waiting"}"#;

/// A request, and the events that it holds.
pub struct Sent {
    pub request: Http,
    pub events: Vec<SentEvent>,
}

pub struct SentEvent {
    pub id: String,
    pub body: Vec<u8>,
}

impl Sent {
    fn single(id: &str, request: Http) -> Self {
        let event = SentEvent {
            id: id.into(),
            body: request.body.clone(),
        };
        Self {
            request,
            events: vec![event],
        }
    }

    fn github(id: &str, kind: &str, body: impl AsRef<[u8]>) -> Self {
        Self::single(id, github_event(id, kind, body))
    }

    fn batch(ids: &[&str]) -> Self {
        let elements: Vec<_> = ids.iter().map(|id| json!({ "id": id })).collect();
        let events = ids.iter().zip(&elements).map(|(id, element)| SentEvent {
            id: id.to_string(),
            body: element.to_string().into(),
        });
        Self {
            request: with_token("batches", json!(elements).to_string()),
            events: events.collect(),
        }
    }
}

fn with_token(source: &str, body: impl AsRef<[u8]>) -> Http {
    Http::post(&format!("/webhooks/{source}"), body)
        .header("X-Gitlab-Token", SECRET)
        .header("X-Gitlab-Event", "push")
}

fn gitlab(id: &str) -> Http {
    with_token("gitlab", json!({ "n": id }).to_string()).header("Idempotency-Key", id)
}

fn stripe(id: &str) -> Http {
    let body = json!({ "id": id, "type": "invoice.paid" }).to_string();
    let time = unix_now();
    let signature = hmac_hex(SECRET, format!("{time}.{body}"));
    Http::post("/webhooks/stripe", body)
        .header("Stripe-Signature", format!("t={time},v1={signature}"))
}

pub fn with_nonce(id: &str, nonce: &str) -> Http {
    gitlab(id).to("/webhooks/nonces").header("X-Nonce", nonce)
}

pub fn guarded(id: &str, body: &str) -> Http {
    github_event(id, "push", body).to("/webhooks/guarded")
}

/// Published, and gone from the journal, so that only the index knows them.
pub fn published() -> Vec<Sent> {
    vec![
        Sent::single("old", github("old")),
        Sent::github("old é/#%", "push", "{}"),
        Sent::github("old-binary", "push", BINARY_BODY),
        Sent::github("old-large", "push", large_body("old")),
        Sent::github("old-invalid", "checked", "[]"),
        Sent::github("dead", "billed", r#"{"amount":1}"#),
        Sent::github("dead-large", "billed", large_body("dead")),
        Sent::single("old-gitlab", gitlab("old-gitlab")),
        Sent::single("old-stripe", stripe("old-stripe")),
        Sent::batch(&["old-1", "old-2"]),
        Sent::single("old-nonce", with_nonce("old-nonce", "published")),
        Sent::single("old-guarded", guarded("old-guarded", GUARDED_PUBLISHED)),
    ]
}

/// Published, and then forgotten.
pub fn forgotten() -> Sent {
    Sent::single("forgotten", github("forgotten"))
}

/// Published, forgotten, and sent again. The second copy is in the backlog.
pub fn resent() -> Sent {
    Sent::single("resent", github("resent"))
}

/// Published, and still in the journal.
pub fn kept() -> Sent {
    Sent::single("kept", github("kept"))
}

/// Its type is not among the source's `events`, but its nonce is used up.
pub fn filtered() -> Http {
    with_nonce("filtered", "filtered").header("X-Gitlab-Event", "unwanted")
}

/// Its headers were too large for the stream, so it lies in `rejected/`.
pub fn rejected() -> Http {
    github("rejected").header("X-Pad", "x".repeat(2000))
}

/// Accepted while NATS was down.
pub fn backlog() -> Vec<Sent> {
    vec![
        Sent::single("new", github("new").to("/webhooks/github?page=2")),
        Sent::github("new-binary", "push", BINARY_BODY),
        Sent::github("new-large", "push", large_body("new")),
        Sent::github("new-invalid", "checked", "[]"),
        Sent::single("new-gitlab", gitlab("new-gitlab")),
        Sent::single("new-stripe", stripe("new-stripe")),
        Sent::batch(&["new-1", "new-2", "new-3"]),
        Sent::single("new-nonce", with_nonce("new-nonce", "waiting")),
        Sent::single("new-guarded", guarded("new-guarded", GUARDED_WAITING)),
        resent(),
    ]
}

/// One node with its local NATS server, and the service behind all of its destinations.
pub struct Site {
    pub daemon: Daemon,
    /// Only a client for the server that the daemon starts.
    pub nats: Nats,
    pub service: Service,
}

#[derive(Clone, Copy)]
pub enum Server {
    Local,
    Down,
}

impl Site {
    pub fn new(binary: &str, service: Service) -> Self {
        let mut daemon = folder_for(binary, "");
        // The URLs in the bucket cannot name a port that is free in every run. As their proxy,
        // the service gets the requests whatever the URL.
        daemon.env = vec![
            ("HTTP_PROXY", service.url.clone()),
            ("http_proxy", service.url.clone()),
            ("NO_PROXY", String::new()),
            ("no_proxy", String::new()),
        ];
        daemon.write("object.json", r#"{ "type": "object" }"#);
        Self {
            daemon,
            nats: Nats::stopped(""),
            service,
        }
    }

    pub fn start(&mut self, server: Server, journal_keep: &str) {
        let address = match server {
            Server::Local => format!("local_port: {}", self.nats.port),
            Server::Down => format!("url: '{}'", self.nats.url()),
        };
        self.daemon.configure(&format!(
            r#"
admin: {{ @ADMIN, allow_private_destinations: true }}
nats: {{ {address}, retention: {FOR_EVER}, duplicate_window: 1s }}
dedupe: {{ ttl: {FOR_EVER} }}
journal: {{ keep: {journal_keep} }}
sources:
  github: {{ secret: {SECRET}, schemas: {{ checked: object.json }} }}
  gitlab: {{ secret: {SECRET} }}
  stripe: {{ secret: {SECRET} }}
  guarded: {{ secret: {SECRET}, provider: github, replay_guard: true }}
  batches:
    secret: {SECRET}
    provider: {{ extends: gitlab, split: {{ from: json }}, id: "{{json.id}}" }}
  nonces:
    secret: {SECRET}
    provider: {{ extends: gitlab, nonce: {{ from: "{{header.X-Nonce}}", ttl: {FOR_EVER} }} }}
    events: push
destinations:
  billing:
    url: http://service.invalid/billing
    secret: {SIGNING_SECRET}
    subjects: webhooks.github.billed
    retry: {{ attempts: 1 }}
    concurrency: 1
  archive:
    url: http://service.invalid/archive
    secret: {SIGNING_SECRET}
    subjects: webhooks.stripe.>
"#
        ));
        self.daemon.start();
    }

    /// The requests that a destination's URL has had.
    pub fn deliveries(&self, destination: &str) -> Vec<Http> {
        let mut requests = self.service.requests();
        requests.retain(|request| request.target.ends_with(destination));
        requests
    }

    pub fn destination(&self, name: &str) -> Value {
        let reply = self.daemon.api("/api/destinations");
        let all = reply["destinations"].as_array().unwrap();
        let found = all.iter().find(|destination| destination["name"] == name);
        found.cloned().unwrap_or_default()
    }

    /// The states are known once the bucket has been read, which also holds `crm`.
    pub fn wait_for_destinations(&self) {
        wait_until("the bucket", || self.destination("crm").is_object());
    }

    /// Every event in the stream with its headers and body, oldest first.
    pub fn history(&self) -> Vec<Value> {
        let page = self.daemon.api("/api/events?limit=1000");
        let events = page["events"].as_array().unwrap().iter().rev();
        events
            .map(|event| {
                self.daemon
                    .api(&format!("/api/events/{}", event["sequence"]))
            })
            .collect()
    }
}
