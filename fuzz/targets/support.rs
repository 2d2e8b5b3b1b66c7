//! What the targets share.
#![allow(dead_code, reason = "each target uses a part")]

use hookweir::config::{At, Node, Reader, Secret};
use hookweir::event::{Micros, SECOND};
use hookweir::provider::{
    Configured, Context, Definition, Examined, Provider, Request, Senders, Unpacker,
};

pub const NOW: Micros = 1_700_000_000 * SECOND;

/// Mistakes in `secret` are left in `reader`.
pub fn with_secret(definition: Configured, secret: Option<&str>, reader: &mut Reader) -> Provider {
    let at = At::default();
    let secrets = Vec::from_iter(secret.map(|text| (at.clone(), Secret::new(text))));
    Provider::new(
        definition,
        &secrets,
        Senders::Anybody,
        &at,
        &mut reader.problems,
    )
}

pub fn compile(file: &str, reader: &mut Reader) -> Option<Configured> {
    let node = Node::parse("fuzz", file, false, &mut reader.problems)?;
    Definition::compile(&node, None, reader)
}

/// For a file that is known to be right.
pub fn provider(file: &str, secret: Option<&str>) -> Provider {
    let mut reader = Reader::default();
    let provider = compile(file, &mut reader).map(|own| with_secret(own, secret, &mut reader));
    reader.finish().unwrap();
    provider.unwrap()
}

pub fn post(body: &[u8]) -> Request {
    Request {
        method: "POST".into(),
        origin: "https://example.com".into(),
        path: "/hook".into(),
        body: body.to_vec().into(),
        ..Request::default()
    }
}

pub fn verifies(provider: &Provider, request: &Request) -> bool {
    let unpacker = Unpacker::alone(1 << 20);
    let result = provider.examine(request, &Context::offline(NOW, &unpacker));
    matches!(result, Ok(Examined::Verified(_)))
}
