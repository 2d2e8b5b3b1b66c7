//! A signed request of each built-in provider, with one part replaced, verifies or is refused. It never verifies
//! under another secret.
#![no_main]

use std::sync::LazyLock;

use bytes::Bytes;
use hookweir::config::{At, Reader, Secret};
use hookweir::event::{Micros, SECOND};
use hookweir::provider::{Catalog, Context, Draft, Examined, KeySets, Provider, Request};

const NOW: Micros = 1_700_000_000 * SECOND;

struct Case {
    signer: Provider,
    stranger: Provider,
    request: Request,
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let catalog: Catalog = Catalog::default();
    let case = |name: &str| {
        let provider = || {
            let mut reader: Reader = Reader::default();
            let definition = catalog.preview(name, &mut reader)?;
            let secrets: [(At, Secret); 1] =
                [(At::default(), Secret::new(definition.invent_secret()?))];
            Some(Provider::new(
                definition,
                &secrets,
                &At::default(),
                &mut reader.problems,
            ))
        };
        let (signer, stranger): (Provider, Provider) = (provider()?, provider()?);
        let blank: Request = Request {
            origin: "https://example.com".into(),
            path: "/".into(),
            ..Request::default()
        };
        Some(Case {
            request: signer.sign(blank, &Draft::default(), NOW).ok()?,
            signer,
            stranger,
        })
    };
    let cases: Vec<Case> = catalog.names().into_iter().filter_map(case).collect();
    assert!(
        cases.len() > 50,
        "only {} providers could be signed for",
        cases.len()
    );
    cases
});

libfuzzer_sys::fuzz_target!(|input: (u8, u8, u8, u8, &[u8])| {
    let (provider, part, at, removed, inserted) = input;
    let case: &Case = &CASES[usize::from(provider) % CASES.len()];
    let splice = |old: &[u8]| {
        let (before, rest) = old.split_at(usize::from(at).min(old.len()));
        [
            before,
            inserted,
            rest.get(usize::from(removed)..).unwrap_or(&[]),
        ]
        .concat()
    };
    let mut request: Request = case.request.clone();
    match case.request.headers.get(usize::from(part % 16)) {
        Some((name, value)) => request.set_header(name, &splice(value.as_bytes())),
        None if part % 2 == 0 => request.body = Bytes::from(splice(&request.body)),
        None => request.query = String::from_utf8_lossy(&splice(request.query.as_bytes())).into(),
    }
    let context: Context = Context {
        now: NOW,
        key_sets: &KeySets::new(),
    };
    let _ = case.signer.examine(&request, &context);
    assert!(
        !matches!(
            case.stranger.examine(&request, &context),
            Ok(Examined::Verified(_))
        ),
        "verified by a stranger"
    );
});
