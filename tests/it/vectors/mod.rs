//! Every provider against requests that its SDK or its docs vouch for. A new provider needs only
//! its fixtures.

mod again;
mod expect;
mod scene;
mod vector;

use std::collections::{BTreeMap, HashMap};
use std::fs;

pub use scene::Scene;
pub use vector::{Vector, own_vectors, vector};

use self::vector::{all_vectors, provider_names};
use crate::support::*;

/// Longer than any provider's tolerance.
const STALE_SECONDS: i64 = 20 * 86_400;

/// The rows of `providers list`, by name.
fn catalog() -> HashMap<String, Value> {
    let list = Daemon::offline("").json("providers list");
    let named = |row: &Value| (row["name"].as_str().unwrap().into(), row.clone());
    items(&list).iter().map(named).collect()
}

/// A daemon that has two sources for each vector: `rightN`, and `wrongN` with another secret.
struct Run {
    vectors: Vec<Vector>,
    nats: Nats,
    daemon: Daemon,
    internet: Internet,
}

impl Run {
    /// The daemon is not started yet. `keys` go into every source.
    fn new(vectors: Vec<Vector>, keys: &[(&str, &str)]) -> Self {
        let catalog = catalog();
        let mut sources = serde_json::Map::new();
        for (number, vector) in vectors.iter().enumerate() {
            let scheme = catalog[vector.get("provider")]["scheme"].as_str().unwrap();
            let right = ("right", vector.source());
            let wrong = vector
                .is_signed()
                .then(|| ("wrong", vector.source_with_other_secret(scheme)));
            for (name, mut source) in wrong.into_iter().chain([right]) {
                for (key, value) in keys {
                    source[key] = (*value).into();
                }
                sources.insert(format!("{name}{number}"), source);
            }
        }
        let nats = Nats::running();
        let mut daemon = Daemon::stopped(&nats.url(), &format!("sources: {}", json!(sources)));
        let internet = Internet::start();
        internet.connect(&mut daemon);
        Self {
            vectors,
            nats,
            daemon,
            internet,
        }
    }

    fn earlier(&self, vector: &Vector) -> Option<&Vector> {
        let name = vector.data.get("after")?;
        let is_earlier = |own: &&Vector| {
            own.data["provider"] == vector.data["provider"] && own.data["name"] == *name
        };
        Some(self.vectors.iter().find(is_earlier).unwrap())
    }

    fn send(&self, number: usize) {
        let vector = &self.vectors[number];
        let label = vector.label();
        let source = format!("right{number}");
        vector.serve_on(&self.internet);
        if let Some(earlier) = self.earlier(vector) {
            earlier.check_reply(&self.daemon.send(&earlier.request(&source)));
        }
        if vector.is_signed() {
            let status = vector
                .hints
                .get("refusal_status")
                .unwrap_or(&json!(401))
                .clone();
            let reply = self.daemon.send(&vector.request(&format!("wrong{number}")));
            assert_eq!(reply.status, status, "another secret: {label}");
            let reply = self.daemon.send(&vector.tampered(&source));
            assert_eq!(reply.status, status, "a changed byte: {label}");
        }
        vector.check_reply(&self.daemon.send(&vector.request(&source)));
        vector.check_calls(&self.internet);
    }

    fn check_what_is_stored(&self) {
        self.daemon.drain();
        let messages = self.nats.messages();
        for Message { subject, .. } in &messages {
            assert!(subject.starts_with("webhooks.right"), "{subject}");
        }
        let segments = self.daemon.segments().into_iter();
        let journal: Vec<_> = segments.flat_map(|path| fs::read(path).unwrap()).collect();
        let log = self.daemon.log();
        let catalog = catalog();

        for (number, vector) in self.vectors.iter().enumerate() {
            let source = format!("right{number}");
            let own: Vec<_> = messages
                .iter()
                .filter(|message| message.header("ce-source") == Some(&source))
                .skip(usize::from(self.earlier(vector).is_some()))
                .collect();
            let splits = catalog[vector.get("provider")]["batches"] == true;
            vector.check_messages(&source, &own, splits);
            for text in vector.credentials() {
                let is_in =
                    |message: &&Message| message.head.contains(text) || holds(&message.body, text);
                let has_leaked =
                    own.iter().any(is_in) || log.contains(text) || holds(&journal, text);
                assert!(!has_leaked, "{}: {text}", vector.label());
            }
        }
    }
}

#[test]
fn every_valid_vector_reaches_the_stream_and_fails_under_another_secret_or_with_a_changed_byte() {
    let mut vectors = all_vectors();
    vectors.retain(|vector| !vector.is_refused());
    let mut run = Run::new(vectors, &[("tolerance", "none")]);
    run.daemon.start();
    for number in 0..run.vectors.len() {
        run.send(number);
    }
    run.check_what_is_stored();
}

mod system {
    use super::*;

    /// Some vectors are refused for their age, so this needs the daemon's clock to be theirs.
    #[test]
    fn every_vector_is_published_answered_or_refused_as_it_expects_at_its_own_time() {
        let mut vectors = all_vectors();
        vectors.sort_by_key(Vector::now);
        let mut run = Run::new(vectors, &[]);
        run.daemon.use_own_clock();
        let set_clock = |run: &Run, number: usize| {
            let offset = run.vectors[number].now() - unix_now();
            run.daemon.set_clock(&format!("{offset:+}"));
        };
        set_clock(&run, 0);
        run.daemon.start();
        for number in 0..run.vectors.len() {
            set_clock(&run, number);
            run.send(number);
        }
        run.check_what_is_stored();
    }
}

#[test]
fn verify_judges_every_vector_at_its_own_time_and_finds_it_stale_either_side_where_time_is_checked()
{
    let catalog = catalog();
    let internet = Internet::start();
    let mut folder = Daemon::offline(GITHUB);
    internet.connect(&mut folder);
    let verify = |time: i64| {
        folder.run(&[
            "verify",
            "one",
            "request",
            "--fetch",
            "--at",
            &time.to_string(),
        ])
    };
    // A nonce is remembered only by the daemon.
    for vector in all_vectors()
        .iter()
        .filter(|own| own.data.get("after").is_none())
    {
        let label = vector.label();
        vector.serve_on(&internet);
        folder.configure(&format!("sources: {{ one: {} }}", vector.source()));
        folder.write("request", vector.request("one").bytes());
        let ran = verify(vector.now());
        let verdict = if vector.is_refused() {
            "Refused with 4"
        } else {
            "Valid"
        };
        assert!(ran.out.contains(verdict), "{label}: {}{}", ran.out, ran.err);
        assert_eq!(ran.ok, !vector.is_refused(), "{label}");

        let provider = &catalog[vector.get("provider")];
        if provider["time_checked"] == true
            && provider["time_by_check"] == false
            && vector.is_signed()
        {
            for time in [vector.now() - STALE_SECONDS, vector.now() + STALE_SECONDS] {
                let out = verify(time).out;
                assert!(out.contains("timestamp_out_of_range"), "{label}: {out}");
            }
        }
    }
}

#[test]
fn send_signs_a_fresh_sample_for_every_provider_or_says_that_it_needs_the_private_key() {
    let mut sources = BTreeMap::new();
    for vector in own_vectors() {
        // Some providers take a public key or a shared secret, and only the latter can sign.
        let is_public = |secret: &str| secret.starts_with("whpk_") || secret.contains("BEGIN");
        let name = vector.get("provider").to_owned();
        if !sources.contains_key(&name) || !vector.secret().is_some_and(is_public) {
            sources.insert(name, vector.source());
        }
    }
    assert_eq!(sources.len(), provider_names().len());
    let (nats, daemon) = both(&format!("sources: {}", json!(sources)));

    let catalog = catalog();
    let has_shared_secret = |name: &str| {
        let algorithm = sources[name]["settings"]["algorithm"].as_str();
        let scheme = algorithm.or(catalog[name]["scheme"].as_str()).unwrap();
        ["hmac", "HS", "token", "basic", "with-secret"]
            .iter()
            .any(|word| scheme.contains(word))
            || algorithm.is_some_and(|name| name.starts_with("sha"))
    };
    let mut sent = 0;
    for name in sources.keys() {
        if has_shared_secret(name) {
            for _ in 0..2 {
                let reply = daemon.json(&format!("send {name}"));
                assert_eq!(reply["outcome"], "accepted", "{name}");
                sent += 1;
            }
        } else {
            assert_has(&daemon.fails(&format!("send {name}")), &["private key"]);
        }
    }
    daemon.drain();
    assert_eq!(nats.messages().len(), sent);
    assert!(sent > 300);
}

/// Such a sender signs for all its customers, so its signature alone would let in any of them.
#[test]
fn no_provider_that_needs_no_secret_loads_without_a_setting_that_pins_the_account() {
    let folder = Daemon::offline("");
    for name in provider_names() {
        folder.configure(&format!(
            "public_url: https://example.com\nsources: {{ {name}: {{}} }}"
        ));
        let ran = folder.run(&["check"]);
        assert!(
            !ran.ok || ran.err.contains("answers its handshake only"),
            "{name}"
        );
    }
}

#[test]
fn no_rust_source_names_a_provider() {
    // These are also ordinary words, or the names of standards that hookweir itself follows.
    let words = [
        "box",
        "front",
        "line",
        "linear",
        "meta",
        "square",
        "render",
        "resend",
        "notion",
        "cloudevents",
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
        let mut text = fs::read_to_string(&path).unwrap();
        // There it is a value of `sign_as`, and not the provider's file.
        if path.ends_with("config/destination.rs") || path.ends_with("model/destinations.rs") {
            text = text.replace(r#"= "standard-webhooks""#, "");
        }
        let found = pattern.find(&text).map(|found| found.as_str());
        assert_eq!(found, None, "{}", path.display());
    }
}
