//! Every provider against requests that its SDK or its docs vouch for. A new provider needs only its fixtures.

use std::io::Write;

use rcgen::PublicKeyData;

use crate::support::*;

pub struct Vector {
    pub data: Value,
    /// The keys beside `vectors` in the provider's fixture file.
    hints: Value,
}

fn read(path: std::path::PathBuf) -> Value {
    serde_json::from_slice(
        &std::fs::read(&path).unwrap_or_else(|_| panic!("{} is missing", path.display())),
    )
    .unwrap()
}

fn provider_names() -> Vec<String> {
    files(&root().join("providers"))
        .iter()
        .map(|path| path.file_stem().unwrap().to_str().unwrap().into())
        .collect()
}

fn fixture(provider: &str) -> Value {
    read(root().join(format!("fixtures/{provider}/vectors.json")))
}

/// Leaves out the requests that need not pass.
fn usable(entries: &Value) -> Vec<Vector> {
    let mut vectors = Vec::new();
    for data in entries.as_array().unwrap() {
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
    let mut paths = files(&root().join("../shared/providers"));
    paths.retain(|path| path.extension().is_some_and(|end| end == "json"));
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
        entries.extend(read(path).as_array().unwrap().clone());
    }
    entries.retain(|entry| entry["origin"].as_str().unwrap().starts_with("published:"));
    usable(&json!(entries))
}

fn vectors() -> Vec<Vector> {
    let mut all = own_vectors();
    all.extend(published_vectors());
    all
}

fn flip(text: &str, at: usize) -> String {
    format!(
        "{}{}{}",
        &text[..at],
        if &text[at..=at] == "1" { "2" } else { "1" },
        &text[at + 1..]
    )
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
        json!({ "provider": self.get("provider"), "secret": secret, "settings": settings, "public_url": self.get("url").split('?').next() })
    }

    /// Another secret of the same shape.
    fn other_secret(&self) -> String {
        let secret = self.get("secret");
        if secret.contains("MFkwEw") {
            let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
            return if secret.contains("BEGIN") {
                key.public_key_pem()
            } else {
                BASE64.encode(key.subject_public_key_info())
            };
        }
        let moduli: Vec<_> = secret
            .match_indices("\"n\":\"")
            .map(|(at, _)| at + 40)
            .collect();
        let middle = (secret.len() / 2..)
            .find(|at| secret.as_bytes()[*at].is_ascii_alphanumeric())
            .unwrap();
        if moduli.is_empty() {
            vec![middle]
        } else {
            moduli
        }
        .into_iter()
        .fold(secret.into(), |text: String, at| flip(&text, at))
    }

    pub fn request(&self, source: &str) -> Http {
        let query = self
            .get("url")
            .split_once('?')
            .map_or(String::new(), |(_, query)| format!("?{query}"));
        let request = Http::new(
            self.get("method"),
            &format!("/webhooks/{source}{query}"),
            self.get("body"),
        );
        self.data["headers"]
            .as_object()
            .unwrap()
            .iter()
            .fold(request, |request, (name, value)| {
                request.header(name, value.as_str().unwrap())
            })
    }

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

    fn check_handshake(&self, reply: &Http) {
        let expect = &self.data["expect"];
        assert_eq!(
            (reply.outcome().as_str(), &json!(reply.status)),
            ("handshake", &expect["reply_status"]),
            "{}",
            self.label()
        );
        match expect["reply_body"].as_str() {
            Some(body) if body.starts_with('{') => {
                assert_eq!(reply.json(), serde_json::from_str::<Value>(body).unwrap())
            }
            Some(body) => assert_eq!(reply.text(), body, "{}", self.label()),
            None => {}
        }
        for (name, value) in expect["reply_headers"].as_object().into_iter().flatten() {
            assert_eq!(reply.find(name), value.as_str(), "{}", self.label());
        }
        assert_eq!(reply.find("X-Content-Type-Options"), Some("nosniff"));
    }

    fn check_messages(&self, source: &str, messages: &[&Message]) {
        let (label, body) = (self.label(), self.get("body"));
        let expected = self.data["expect"]["items"]
            .as_array()
            .cloned()
            .unwrap_or(vec![self.data["expect"].clone()]);
        assert_eq!(messages.len(), expected.len(), "{label}");
        let file = std::fs::read_to_string(
            root().join(format!("providers/{}.yaml", self.get("provider"))),
        )
        .unwrap();
        for (message, expect) in messages.iter().zip(expected) {
            if let Some(id) = expect["event_id"].as_str() {
                assert_eq!(message.attribute("ce-id"), id, "{label}");
            }
            if let Some(kind) = expect["event_type"].as_str() {
                let action = serde_json::from_str::<Value>(body)
                    .ok()
                    .and_then(|json| Some(format!(".{}", json["action"].as_str()?)));
                let kind = format!(
                    "{kind}{}",
                    action
                        .filter(|_| self.hints["type_adds_action"] == true)
                        .unwrap_or_default()
                );
                assert_eq!(message.attribute("ce-type"), kind, "{label}");
                let words = kind
                    .trim_start_matches('/')
                    .replace(['/', ':'], ".")
                    .replace(' ', "_");
                assert_eq!(
                    message.subject,
                    format!("webhooks.{source}.{words}"),
                    "{label}"
                );
            }
            assert_eq!(message.attribute("ce-provider"), self.get("provider"));
            if self.hints["secret_in_body"] == true {
                let whole: Value = serde_json::from_str(body).unwrap();
                let mut object = whole
                    .pointer("/value/0")
                    .unwrap_or(&whole)
                    .as_object()
                    .unwrap()
                    .clone();
                object.retain(|_, value| value != self.get("secret"));
                assert_eq!(
                    serde_json::from_slice::<Value>(&message.body).unwrap(),
                    json!(object),
                    "{label}"
                );
            } else if file.contains("payload: claims") {
                assert_eq!(
                    message.body,
                    BASE64URL.decode(body.split('.').nth(1).unwrap()).unwrap(),
                    "{label}"
                );
            } else if file.contains("split:") {
                assert!(
                    message.text().starts_with('{')
                        && body.len() > message.body.len()
                        && body.contains(&message.text()),
                    "{label}"
                );
            } else {
                assert_eq!(message.text(), body, "{label}");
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
        let source = format!("right{number}");
        if vector.data["unsigned"] != true {
            assert_eq!(
                daemon
                    .send(&vector.request(&format!("wrong{number}")))
                    .status,
                401,
                "another secret: {}",
                vector.label()
            );
            assert_eq!(
                daemon.send(&vector.tampered(&source)).status,
                401,
                "a changed byte: {}",
                vector.label()
            );
        }
        let reply = daemon.send(&vector.request(&source));
        match vector.data["expect"].get("reply_status") {
            Some(_) => vector.check_handshake(&reply),
            None => assert_eq!(reply.outcome(), "accepted", "{}", vector.label()),
        }
    }
    daemon.drain();
    let messages = nats.messages();
    assert!(
        messages
            .iter()
            .all(|message| message.subject.starts_with("webhooks.right"))
    );
    for (number, vector) in vectors.iter().enumerate() {
        let source = format!("right{number}");
        let own: Vec<_> = messages
            .iter()
            .filter(|message| message.attribute("ce-source") == source)
            .collect();
        match vector.data["expect"].get("reply_status") {
            Some(_) => assert!(
                own.is_empty(),
                "a handshake was published: {}",
                vector.label()
            ),
            None => vector.check_messages(&source, &own),
        }
        let headers = vector.data["headers"].as_object().unwrap().iter();
        let credentials = headers
            .filter(|(name, _)| name.ends_with("ignature") || *name == "Authorization")
            .map(|(_, value)| value.as_str().unwrap());
        for text in credentials
            .chain([vector.get("secret")])
            .filter(|text| text.len() > 12)
        {
            assert!(
                !own.iter()
                    .any(|message| message.head.contains(text) || holds(&message.body, text)),
                "{}",
                vector.label()
            );
            assert!(
                !daemon.log().contains(text)
                    && !daemon
                        .segments()
                        .iter()
                        .any(|path| holds(&std::fs::read(path).unwrap(), text)),
                "{}",
                vector.label()
            );
        }
    }
}

#[test]
fn every_vector_is_fresh_at_its_own_time_and_stale_a_day_either_side_where_time_is_checked() {
    let folder = Daemon::offline(GITHUB);
    let catalog = folder.json("providers list");
    for vector in vectors() {
        folder.configure(&format!(
            "sources: {{ one: {} }}",
            vector.source(vector.get("secret"))
        ));
        folder.write("request", vector.request("one").bytes());
        let now = vector.data["now"].as_i64().unwrap();
        let verify =
            |time: i64| folder.run(&["verify", "one", "request", "--at", &time.to_string()]);
        assert!(verify(now).ok, "{}: {}", vector.label(), verify(now).out);
        let row = catalog
            .as_array()
            .unwrap()
            .iter()
            .find(|row| row["name"] == vector.get("provider"))
            .unwrap();
        if row["time_checked"] == true && vector.data["unsigned"] != true {
            for time in [now - 86_400, now + 86_400] {
                assert!(
                    verify(time).out.contains("timestamp_out_of_range"),
                    "{}: {}",
                    vector.label(),
                    verify(time).out
                );
            }
        }
    }
}

#[test]
fn send_signs_a_fresh_sample_for_every_provider_or_says_that_it_needs_the_private_key() {
    let mut sources = serde_json::Map::new();
    for vector in vectors() {
        let secret = vector.get("secret");
        if !secret.starts_with("whpk_")
            && (vector.get("provider") != "vhook" || !secret.contains("BEGIN"))
        {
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
            assert_eq!(
                [(); 2].map(|()| daemon.json(&format!("send {name}"))["outcome"].clone()),
                ["accepted"; 2],
                "{name}"
            );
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
    for path in files(&root().join("src"))
        .iter()
        .filter(|path| path.extension().unwrap() == "rs")
    {
        assert_eq!(
            pattern
                .find(&std::fs::read_to_string(path).unwrap())
                .map(|found| found.as_str()),
            None,
            "{}",
            path.display()
        );
    }
}
