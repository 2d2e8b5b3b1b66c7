//! Providers and requests for unit tests.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{
    Configured, Context, Definition, Examined, Failure, GivenSettings, Item, Provider, Request,
    Scope, Senders, Unpacker, form,
};
use crate::config::testing::{node, read};
use crate::config::{At, Problems, Reader, Secret};
use crate::event::{Micros, SECOND};
use crate::outcome::Code;

pub const SECRET: &str = "s3cr3t";
pub const NOW: Micros = 1_700_000_000 * SECOND;

/// A `verify` section that every request made by [`post`] passes.
pub const TOKEN_CHECK: &str = "verify: { algorithm: token, token: { header: X-Token } }";

pub fn definition(yaml: &str) -> Configured {
    let mut reader = Reader::default();
    let definition = Definition::compile(&node(yaml), None, &mut reader);
    reader.finish().unwrap();
    definition.unwrap()
}

/// A provider whose secret is [`SECRET`].
pub fn provider(yaml: &str) -> Provider {
    provider_with(yaml, "{}")
}

/// The same, for a source with these `settings`.
pub fn provider_with(yaml: &str, settings: &str) -> Provider {
    load(yaml, settings, &[SECRET]).unwrap()
}

/// What is wrong with such a source. It is empty if nothing is.
pub fn source_problems(yaml: &str, settings: &str) -> String {
    let problems = load(yaml, settings, &[SECRET]).err();
    problems.map(|all| all.to_string()).unwrap_or_default()
}

pub fn load(yaml: &str, settings: &str, secrets: &[&str]) -> Result<Provider, Problems> {
    let mut reader = Reader::default();
    let at = At::default();
    let given = GivenSettings {
        at: &at,
        values: &read(settings),
    };
    let definition = Definition::compile(&node(yaml), Some(given), &mut reader);
    reader.finish()?;
    let secrets: Vec<_> = secrets
        .iter()
        .map(|secret| (at.clone(), Secret::new(*secret)))
        .collect();
    let provider = Provider::new(
        definition.unwrap(),
        &secrets,
        Senders::Anybody,
        &at,
        &mut reader.problems,
    );
    reader.finish()?;
    Ok(provider)
}

pub fn post(body: &str) -> Request {
    let request = Request {
        method: "POST".into(),
        origin: "https://example.com".into(),
        path: "/hook".into(),
        body: body.to_owned().into(),
        ..Request::default()
    };
    with_header(request, "X-Token", SECRET)
}

pub fn form_post(body: &str) -> Request {
    with_header(post(body), "Content-Type", form::MEDIA_TYPE)
}

/// The content type of the bodies that [`multipart`] makes.
pub const MULTIPART: &str = "multipart/form-data; boundary=b";

/// Each name is written without quotes, so that more parameters can follow it.
pub fn multipart(parts: &[(&str, &str)]) -> String {
    let part = |(name, value): &(&str, &str)| {
        format!("--b\r\nContent-Disposition: form-data; name={name}\r\n\r\n{value}\r\n")
    };
    parts.iter().map(part).collect::<String>() + "--b--\r\n"
}

pub fn multipart_post(parts: &[(&str, &str)]) -> Request {
    with_header(post(&multipart(parts)), "Content-Type", MULTIPART)
}

pub fn with_header(mut request: Request, name: &str, value: impl AsRef<[u8]>) -> Request {
    request.set_header(&name.parse().unwrap(), value.as_ref());
    request
}

pub fn with_query(mut request: Request, query: &str) -> Request {
    request.query = query.into();
    request
}

/// Runs `read` on the fields of `request`.
pub fn in_scope<T>(request: &Request, read: impl FnOnce(&Scope) -> T) -> T {
    let unpacker = Unpacker::alone(1 << 20);
    read(&Scope::new(request, &definition(TOKEN_CHECK)).unpacking(&unpacker))
}

/// What becomes of a request that arrives at [`NOW`].
pub fn examine<'a>(provider: &'a Provider, request: &'a Request) -> Result<Examined<'a>, Failure> {
    // The items borrow it.
    let unpacker = Box::leak(Box::new(Unpacker::alone(1 << 20)));
    let context = Context::offline(NOW, unpacker);
    provider.examine(request, &context)
}

/// The events of such a request, or why it is refused.
pub fn verify<'a>(provider: &'a Provider, request: &'a Request) -> Result<Vec<Item<'a>>, Code> {
    match examine(provider, request) {
        Ok(Examined::Verified(verified)) => Ok(verified.into_parts().0),
        Ok(Examined::Handshake { .. }) => Ok(Vec::new()),
        Err(failure) => Err(failure.refusal.code),
    }
}

pub fn refusal(provider: &Provider, request: &Request) -> Option<Code> {
    verify(provider, request).err()
}

pub fn text(bytes: impl AsRef<[u8]>) -> String {
    String::from_utf8(bytes.as_ref().to_vec()).unwrap()
}

pub fn gzip(content: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(content.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

pub fn compressed(mut request: Request) -> Request {
    request.body = gzip(&text(&request.body)).into();
    request
}
