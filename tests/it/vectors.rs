//! Every provider against requests that its SDK or its docs vouch for. A new provider needs only
//! its fixtures.

use std::fs;
use std::io::Write;
use std::path::Path;

use rcgen::PublicKeyData;

use crate::support::*;

const DAY_SECONDS: i64 = 86_400;

/// One signed request, and what should become of it.
pub struct Vector {
    pub data: Value,
    /// The keys beside `vectors` in the provider's fixture file.
    hints: Value,
}

fn read(path: &Path) -> Value {
    let bytes = fs::read(path).unwrap_or_else(|_| panic!("{} is missing", path.display()));
    serde_json::from_slice(&bytes).unwrap()
}

fn provider_names() -> Vec<String> {
    files(&root().join("providers"))
        .iter()
        .map(|path| path.file_stem().unwrap().to_str().unwrap().into())
        .collect()
}

fn fixture(provider: &str) -> Value {
    read(&root().join(format!("fixtures/{provider}/vectors.json")))
}

/// Leaves out the requests that need not pass.
fn usable(entries: &Value) -> Vec<Vector> {
    let mut vectors = Vec::new();
    for data in items(entries) {
        let name = data["name"].as_str().unwrap();
        if !name.contains("[reserialise]") && !name.contains("[insecure:") {
            vectors.push(Vector {
                data: data.clone(),
                hints: fixture(data["provider"].as_str().unwrap()),
            });
        }
    }
    vectors
}

/// The vectors in `fixtures/`.
pub fn own_vectors() -> Vec<Vector> {
    provider_names()
        .iter()
        .flat_map(|name| usable(&fixture(name)["vectors"]))
        .collect()
}

/// The providers' own test vectors, which are not ours to distribute.
fn published_vectors() -> Vec<Vector> {
    let paths = files_ending_in("json", &root().join("../shared/providers"));
    if paths.is_empty() {
        #[allow(clippy::explicit_write, reason = "the harness would swallow eprintln")]
        writeln!(
            std::io::stderr(),
            "NOTE: ../shared/providers is absent, \
             so the providers' published vectors are not tested"
        )
        .unwrap();
    }
    let mut entries = Vec::new();
    for path in paths {
        entries.extend_from_slice(items(&read(&path)));
    }
    entries.retain(|entry| entry["origin"].as_str().unwrap().starts_with("published:"));
    usable(&json!(entries))
}

fn vectors() -> Vec<Vector> {
    let mut all = own_vectors();
    all.extend(published_vectors());
    all
}

/// `text` with another digit in place of the character at `at`.
fn flip(text: &str, at: usize) -> String {
    let digit = if &text[at..=at] == "1" { "2" } else { "1" };
    format!("{}{digit}{}", &text[..at], &text[at + 1..])
}

impl Vector {
    pub fn get(&self, key: &str) -> &str {
        self.data[key].as_str().unwrap()
    }

    pub fn label(&self) -> String {
        format!("{}: {}", self.get("provider"), self.get("name"))
    }

    pub fn source(&self, secret: &str) -> Value {
        let mut settings = self.data.get("config").cloned().unwrap_or(json!({}));
        if let Some((_, tag)) = self.get("name").split_once("[config: ") {
            settings["algorithm"] = tag.split(']').next().into();
        }
        json!({
            "provider": self.get("provider"),
            "secret": secret,
            "settings": settings,
            "public_url": self.get("url").split('?').next(),
        })
    }

    fn is_signed(&self) -> bool {
        self.data["unsigned"] != true
    }

    fn is_handshake(&self) -> bool {
        self.data["expect"].get("reply_status").is_some()
    }

    /// Another secret of the same shape.
    fn other_secret(&self) -> String {
        let secret = self.get("secret");
        // Every P-256 public key starts like this in base64. With a changed byte it is no key.
        if secret.contains("MFkwEw") {
            let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
            return if secret.contains("BEGIN") {
                key.public_key_pem()
            } else {
                BASE64.encode(key.subject_public_key_info())
            };
        }
        // In a JWK set, the modulus of each RSA key is changed.
        let modulus = r#""n":""#;
        if secret.contains(modulus) {
            let mut changed = secret.to_owned();
            for (start, _) in secret.match_indices(modulus) {
                changed = flip(&changed, start + 40);
            }
            return changed;
        }
        let middle = (secret.len() / 2..).find(|at| secret.as_bytes()[*at].is_ascii_alphanumeric());
        flip(secret, middle.unwrap())
    }

    pub fn request(&self, source: &str) -> Http {
        let target = match self.get("url").split_once('?') {
            Some((_, query)) => format!("/webhooks/{source}?{query}"),
            None => format!("/webhooks/{source}"),
        };
        let mut request = Http::new(self.get("method"), &target, self.get("body"));
        for (name, value) in self.data["headers"].as_object().unwrap() {
            request = request.header(name, value.as_str().unwrap());
        }
        request
    }

    /// The request with one of its signed bytes changed.
    fn tampered(&self, source: &str) -> Http {
        let request = self.request(source);
        let raw = String::from_utf8(request.bytes()).unwrap();
        let last = |text: &str| text.rfind(|c: char| c.is_ascii_alphanumeric()).unwrap();
        let at = match self.hints["signed_after"].as_str() {
            Some(mark) => raw.find(mark).unwrap() + mark.len(),
            None if request.body.is_empty() => last(raw.split(" HTTP/").next().unwrap()),
            None => last(&raw),
        };
        Http::read(flip(&raw, at).as_bytes()).unwrap()
    }

    /// The secret, and the headers that prove knowledge of it. Short ones could appear by chance.
    fn credentials(&self) -> Vec<&str> {
        let mut all = vec![self.get("secret")];
        for (name, value) in self.data["headers"].as_object().unwrap() {
            if name.ends_with("ignature") || name == "Authorization" {
                all.push(value.as_str().unwrap());
            }
        }
        all.retain(|text| text.len() > 12);
        all
    }

    fn check_handshake(&self, reply: &Http) {
        let label = self.label();
        let expect = &self.data["expect"];
        assert_eq!(reply.outcome(), "handshake", "{label}");
        assert_eq!(reply.status, expect["reply_status"], "{label}");
        match expect["reply_body"].as_str() {
            Some(body) if body.starts_with('{') => {
                assert_eq!(reply.json(), body.parse::<Value>().unwrap(), "{label}");
            }
            Some(body) => assert_eq!(reply.text(), body, "{label}"),
            None => {}
        }
        for (name, value) in expect["reply_headers"].as_object().into_iter().flatten() {
            assert_eq!(reply.find(name), value.as_str(), "{label}");
        }
        assert_eq!(reply.find("X-Content-Type-Options"), Some("nosniff"));
    }

    fn check_messages(&self, source: &str, messages: &[&Message]) {
        let label = self.label();
        let expect = &self.data["expect"];
        let events = match expect["items"].as_array() {
            Some(events) => events,
            None => std::slice::from_ref(expect),
        };
        assert_eq!(messages.len(), events.len(), "{label}");
        for (message, event) in messages.iter().zip(events) {
            if let Some(id) = event["event_id"].as_str() {
                assert_eq!(message.attribute("ce-id"), id, "{label}");
            }
            if let Some(kind) = event["event_type"].as_str() {
                self.check_type(source, kind, message);
            }
            assert_eq!(message.attribute("ce-provider"), self.get("provider"));
            self.check_body(message);
        }
    }

    fn check_type(&self, source: &str, kind: &str, message: &Message) {
        let label = self.label();
        let body: Value = self.get("body").parse().unwrap_or_default();
        let kind = match body["action"].as_str() {
            Some(action) if self.hints["type_adds_action"] == true => format!("{kind}.{action}"),
            _ => kind.to_owned(),
        };
        assert_eq!(message.attribute("ce-type"), kind, "{label}");
        let tokens = kind
            .trim_start_matches('/')
            .replace(['/', ':'], ".")
            .replace(' ', "_");
        let subject = format!("webhooks.{source}.{tokens}");
        assert_eq!(message.subject, subject, "{label}");
    }

    fn check_body(&self, message: &Message) {
        let label = self.label();
        let sent = self.get("body");
        let path = root().join(format!("providers/{}.yaml", self.get("provider")));
        let provider = fs::read_to_string(path).unwrap();
        if self.hints["secret_in_body"] == true {
            let whole: Value = sent.parse().unwrap();
            let event = whole.pointer("/value/0").unwrap_or(&whole);
            let mut without_secret = event.as_object().unwrap().clone();
            without_secret.retain(|_, value| value != self.get("secret"));
            let stored: Value = serde_json::from_slice(&message.body).unwrap();
            assert_eq!(stored, json!(without_secret), "{label}");
        } else if provider.contains("payload: claims") {
            let claims = BASE64URL.decode(sent.split('.').nth(1).unwrap()).unwrap();
            assert_eq!(message.body, claims, "{label}");
        } else if provider.contains("split:") {
            let part = message.text();
            assert!(part.starts_with('{'), "{label}");
            assert!(message.body.len() < sent.len(), "{label}");
            assert!(sent.contains(&part), "{label}");
        } else {
            assert_eq!(message.text(), sent, "{label}");
        }
    }

    fn check_nothing_leaked(&self, daemon: &Daemon, messages: &[&Message]) {
        let label = self.label();
        for text in self.credentials() {
            for message in messages {
                assert!(!message.head.contains(text), "{label}");
                assert!(!holds(&message.body, text), "{label}");
            }
            assert!(!daemon.log().contains(text), "{label}");
            for segment in daemon.segments() {
                assert!(!holds(&fs::read(segment).unwrap(), text), "{label}");
            }
        }
    }
}

#[test]
fn every_vector_reaches_the_stream_and_fails_under_another_secret_or_with_a_changed_byte() {
    let vectors = vectors();
    let mut sources = serde_json::Map::new();
    for (number, vector) in vectors.iter().enumerate() {
        for (name, secret) in [
            ("right", vector.get("secret").into()),
            ("wrong", vector.other_secret()),
        ] {
            let mut source = vector.source(&secret);
            source["tolerance"] = "none".into();
            sources.insert(format!("{name}{number}"), source);
        }
    }
    let (nats, daemon) = both(&format!("sources: {}", json!(sources)));

    for (number, vector) in vectors.iter().enumerate() {
        let label = vector.label();
        let source = format!("right{number}");
        if vector.is_signed() {
            let reply = daemon.send(&vector.request(&format!("wrong{number}")));
            assert_eq!(reply.status, 401, "another secret: {label}");
            let reply = daemon.send(&vector.tampered(&source));
            assert_eq!(reply.status, 401, "a changed byte: {label}");
        }
        let reply = daemon.send(&vector.request(&source));
        if vector.is_handshake() {
            vector.check_handshake(&reply);
        } else {
            assert_eq!(reply.outcome(), "accepted", "{label}");
        }
    }

    daemon.drain();
    let messages = nats.messages();
    for Message { subject, .. } in &messages {
        assert!(subject.starts_with("webhooks.right"), "{subject}");
    }
    for (number, vector) in vectors.iter().enumerate() {
        let label = vector.label();
        let source = format!("right{number}");
        let own: Vec<_> = messages
            .iter()
            .filter(|message| message.attribute("ce-source") == source)
            .collect();
        if vector.is_handshake() {
            assert!(own.is_empty(), "a handshake was published: {label}");
        } else {
            vector.check_messages(&source, &own);
        }
        vector.check_nothing_leaked(&daemon, &own);
    }
}

#[test]
fn every_vector_is_fresh_at_its_own_time_and_stale_a_day_either_side_where_time_is_checked() {
    let folder = Daemon::offline(GITHUB);
    let catalog = folder.json("providers list");
    let verify = |time: i64| folder.run(&["verify", "one", "request", "--at", &time.to_string()]);
    for vector in vectors() {
        let label = vector.label();
        let source = vector.source(vector.get("secret"));
        folder.configure(&format!("sources: {{ one: {source} }}"));
        folder.write("request", vector.request("one").bytes());
        let now = vector.data["now"].as_i64().unwrap();
        let ran = verify(now);
        assert!(ran.ok, "{label}: {}", ran.out);

        let provider = items(&catalog)
            .iter()
            .find(|row| row["name"] == vector.get("provider"))
            .unwrap();
        if provider["time_checked"] == true && vector.is_signed() {
            for time in [now - DAY_SECONDS, now + DAY_SECONDS] {
                let out = verify(time).out;
                assert!(out.contains("timestamp_out_of_range"), "{label}: {out}");
            }
        }
    }
}

#[test]
fn send_signs_a_fresh_sample_for_every_provider_or_says_that_it_needs_the_private_key() {
    let mut sources = serde_json::Map::new();
    for vector in vectors() {
        let secret = vector.get("secret");
        // These providers also have a shared secret, which can sign.
        let is_public_alternative = secret.starts_with("whpk_")
            || (vector.get("provider") == "vhook" && secret.contains("BEGIN"));
        if !is_public_alternative {
            sources.insert(vector.get("provider").into(), vector.source(secret));
        }
    }
    assert_eq!(sources.len(), provider_names().len());
    let (nats, daemon) = both(&format!("sources: {}", json!(sources)));
    let private = ["discord", "discord-events", "google-pubsub", "sendgrid"];
    for name in sources.keys() {
        if private.contains(&name.as_str()) {
            assert_has(&daemon.fails(&format!("send {name}")), &["private key"]);
        } else {
            for _ in 0..2 {
                let reply = daemon.json(&format!("send {name}"));
                assert_eq!(reply["outcome"], "accepted", "{name}");
            }
        }
    }
    daemon.drain();
    assert_eq!(nats.messages().len(), 2 * (sources.len() - private.len()));
}

#[test]
fn no_rust_source_names_a_provider() {
    // These are also ordinary words, or the names of standards that hookweir itself follows.
    let words = [
        "box",
        "linear",
        "meta",
        "square",
        "resend",
        "notion",
        "standard-webhooks",
    ];
    let names: Vec<_> = provider_names()
        .into_iter()
        .filter(|name| !words.contains(&name.as_str()))
        .collect();
    let pattern = regex::Regex::new(&format!(
        r#"(?i)\b({})\b|"({})""#,
        names.join("|"),
        words.join("|")
    ))
    .unwrap();
    for path in files_ending_in("rs", &root().join("src")) {
        let text = fs::read_to_string(&path).unwrap();
        let found = pattern.find(&text).map(|found| found.as_str());
        assert_eq!(found, None, "{}", path.display());
    }
}
