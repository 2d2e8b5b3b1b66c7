//! `sign_as: provider` for every provider. The handler is a second daemon, whose verifier the
//! vectors vouch for. It checks times, and its clock is long past that of the vectors.

use std::collections::BTreeSet;

use super::{Run, Vector, own_vectors};
use crate::support::*;

/// The reasons that the manual gives for a provider that cannot be signed as.
const REASONS: [&str; 2] = ["private key", "only a part"];

/// The numbers of the vectors whose sources cannot be signed as.
fn refused(run: &Run, sources: &str) -> BTreeSet<usize> {
    let numbers = 0..run.vectors.len();
    let folder = Daemon::offline(&format!("{sources}\n{}", destinations(run, numbers, 1)));
    let said = folder.fails("check");
    let pattern = regex::Regex::new(r"cannot sign as the source `right(\d+)`: (.*)").unwrap();
    let number_of = |found: regex::Captures| {
        assert!(
            REASONS.iter().any(|why| found[2].contains(why)),
            "{}",
            &found[0]
        );
        found[1].parse().unwrap()
    };
    pattern.captures_iter(&said).map(number_of).collect()
}

fn destinations(run: &Run, numbers: impl Iterator<Item = usize>, port: u16) -> String {
    let mut all = serde_json::Map::new();
    for number in numbers {
        let source = run.vectors[number].source();
        let destination = json!({
            "url": format!("http://127.0.0.1:{port}/webhooks/right{number}"),
            "public_url": source["public_url"],
            "subjects": format!("webhooks.right{number}.>"),
            "secret": source.get("secret").unwrap_or(&json!("none is needed")),
            "sign_as": "provider",
            "retry": { "attempts": 1 },
        });
        all.insert(format!("to{number}"), destination);
    }
    format!("destinations: {}", json!(all))
}

fn sources(vectors: &[Vector], tolerance: Option<&str>) -> String {
    let mut all = serde_json::Map::new();
    for (number, vector) in vectors.iter().enumerate() {
        let mut source = vector.source();
        if let Some(tolerance) = tolerance {
            source["tolerance"] = tolerance.into();
        }
        all.insert(format!("right{number}"), source);
    }
    format!("sources: {}", json!(all))
}

/// The source and type of each event. IDs may differ, where they are made of a request's time.
fn kinds(nats: &Nats, sources: &BTreeSet<String>) -> Vec<(String, String)> {
    let kind = |message: Message| (message.attribute("ce-source"), message.attribute("ce-type"));
    let mut kinds: Vec<_> = nats.messages().into_iter().map(kind).collect();
    kinds.retain(|(source, _)| sources.contains(source));
    kinds.sort();
    kinds
}

#[test]
fn every_vector_is_signed_again_so_that_it_passes_today_or_check_says_why_it_cannot_be() {
    let mut vectors = own_vectors();
    vectors
        .retain(|own| !own.is_refused() && !own.is_handshake() && own.data.get("after").is_none());
    let lenient = sources(&vectors, Some("none"));
    let (handlers_nats, handler) = both(&sources(&vectors, None));
    let mut run = Run::new(vectors, &[]);
    let refused = refused(&run, &lenient);
    let signed: Vec<_> = (0..run.vectors.len())
        .filter(|number| !refused.contains(number))
        .collect();
    let destinations = destinations(&run, signed.iter().copied(), handler.port);
    run.daemon.configure(&format!("{lenient}\n{destinations}"));
    run.daemon.start();

    for &number in &signed {
        let vector = &run.vectors[number];
        vector.serve_on(&run.internet);
        vector.check_reply(&run.daemon.send(&vector.request(&format!("right{number}"))));
    }
    wait_until_idle(&run.daemon);
    handler.drain();

    let letters = run.daemon.json("dead-letters list");
    let describe = |letter: &Value| {
        let number: usize = letter["destination"].as_str().unwrap()[2..]
            .parse()
            .unwrap();
        format!("{}: {}", run.vectors[number].label(), letter["error"])
    };
    let failures: Vec<_> = items(&letters).iter().map(describe).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));

    let names = signed
        .iter()
        .map(|number| format!("right{number}"))
        .collect();
    let sent = kinds(&run.nats, &names);
    let received = kinds(&handlers_nats, &names);
    let differing: Vec<_> = sent
        .iter()
        .filter(|kind| !received.contains(kind))
        .collect();
    assert!(differing.is_empty(), "{differing:?}");
    assert_eq!(sent.len(), received.len());
    let providers: BTreeSet<_> = signed
        .iter()
        .map(|&number| run.vectors[number].get("provider"))
        .collect();
    assert!(providers.len() > 150, "{}", providers.len());
}
