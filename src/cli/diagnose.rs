//! Why a signature fails. A cause is named only if undoing it makes the request pass.

use actix_web::http::header::{HOST, HeaderName};

use crate::config::Secret;
use crate::event::now;
use crate::json;
use crate::provider::{Context, Encoding, KeySets, Provider, Request};
use crate::source::Source;

/// `seen_path` is the path in the captured request, which behind a proxy may not be the public one.
pub fn causes(
    source: &Source,
    others: &[Source],
    request: &Request,
    seen_path: &str,
) -> Vec<String> {
    let passes = |provider: &Provider, request: &Request| {
        let mut timeless = provider.clone();
        timeless.set_tolerance(None);
        timeless
            .examine(
                request,
                &Context {
                    now: now(),
                    key_sets: &KeySets::new(),
                },
            )
            .is_ok()
    };
    let by_key = (source.secrets.iter().flat_map(keys))
        .find(|(key, _)| passes(&source.provider.with_raw_key(key), request));
    let by_source = others.iter().find(|other| {
        let mut their_keys = other.secrets.iter().flat_map(keys);
        passes(&other.provider, request)
            || their_keys.any(|(key, _)| passes(&source.provider.with_raw_key(&key), request))
    });
    let by_body = bodies(&request.body).into_iter().find(|(body, _)| {
        passes(
            &source.provider,
            &Request {
                body: body.clone().into(),
                ..request.clone()
            },
        )
    });
    let by_url = urls(request, seen_path)
        .into_iter()
        .find(|other| passes(&source.provider, other));
    let found = [
        by_key.map(|(_, cause)| cause.into()),
        by_source.map(|other| {
            format!(
                "it is signed with the secret of the source `{}`",
                other.name
            )
        }),
        by_body.map(|(_, cause)| cause.into()),
        by_url.map(|other| {
            format!(
                "the sender signed the URL {}{}; set this source's `public_url` to that",
                other.origin, other.path
            )
        }),
    ];
    found.into_iter().flatten().collect()
}

fn keys(secret: &Secret) -> Vec<(Vec<u8>, &'static str)> {
    let (text, trimmed) = (secret.expose(), secret.expose().trim());
    let bare = trimmed.split_once('_').map_or(trimmed, |(_, rest)| rest);
    let mut keys = vec![
        (
            text.into(),
            "the sender uses the secret as plain text, not decoded",
        ),
        (
            trimmed.into(),
            "the configured secret has stray whitespace around it; remove that",
        ),
        (
            trimmed.trim_matches(['"', '\'']).into(),
            "the configured secret has quotes around it; remove them",
        ),
        (bare.into(), "the sender uses the secret without its prefix"),
    ];
    let padded = ["\n", "\r\n", " "]
        .map(|space| format!("{trimmed}{space}"))
        .into_iter()
        .chain([format!(" {trimmed}")]);
    keys.extend(padded.map(|key| {
        (
            key.into(),
            "the sender's secret has stray whitespace around it; enter it there again",
        )
    }));
    let encodings = [
        (
            Encoding::Hex,
            "the sender decodes the secret as hex; set `key: { encoding: hex }` in the provider",
        ),
        (
            Encoding::Base64,
            "the sender decodes the secret as base64; set `key: { encoding: base64 }` in the provider",
        ),
        (
            Encoding::Base64Url,
            "the sender decodes the secret as base64url; set `key: { encoding: base64url }` in the provider",
        ),
    ];
    for (encoding, cause) in encodings {
        keys.extend(
            [trimmed, bare]
                .into_iter()
                .filter_map(|text| Some((encoding.decode(text.as_bytes())?, cause))),
        );
        keys.push((
            encoding.encode(trimmed.as_bytes()).into(),
            "the sender's secret is the hex or base64 encoding of the configured one; configure that text",
        ));
    }
    keys
}

fn bodies(body: &[u8]) -> Vec<(Vec<u8>, &'static str)> {
    const ADDED: &str = "a newline was added to the end of the body after signing";
    const REMOVED: &str = "a newline was removed from the end of the body after signing";
    const ENDINGS: &str = "the body's line endings were changed after signing";
    const REWRITTEN: &str =
        "the body's JSON was re-serialised after signing; pass the raw bytes on";
    let unix = String::from_utf8_lossy(body).replace("\r\n", "\n");
    let mut bodies = vec![
        (body.trim_ascii_end().into(), ADDED),
        (body.strip_suffix(b"\n").unwrap_or(body).into(), ADDED),
        ([body, b"\n"].concat(), REMOVED),
        ([body, b"\r\n"].concat(), REMOVED),
        (unix.replace('\n', "\r\n").into(), ENDINGS),
        (unix.trim_end().into(), ENDINGS),
        (unix.into(), ENDINGS),
    ];
    for (indent, comma, colon) in [
        ("", ",", ":"),
        ("", ", ", ": "),
        ("  ", ",", ": "),
        ("    ", ",", ": "),
    ]
    .into_iter()
    .filter(|_| json::is_valid(body))
    {
        let text = restyle(&String::from_utf8_lossy(body), indent, comma, colon);
        let ascii = |c: char| {
            if c.is_ascii() {
                c.to_string()
            } else {
                c.encode_utf16(&mut [0; 2])
                    .iter()
                    .map(|unit| format!("\\u{unit:04x}"))
                    .collect()
            }
        };
        let spellings = [
            text.chars().map(ascii).collect(),
            text.replace('/', "\\/"),
            format!("{text}\n"),
            text,
        ];
        bodies.extend(spellings.map(|text| (text.into(), REWRITTEN)));
    }
    bodies
}

/// The same JSON with other whitespace.
fn restyle(text: &str, indent: &str, comma: &str, colon: &str) -> String {
    let (mut out, mut depth, mut in_string, mut escaped): (String, usize, bool, bool) =
        Default::default();
    let new_line = |depth: usize| {
        if indent.is_empty() {
            String::new()
        } else {
            format!("\n{}", indent.repeat(depth.min(32)))
        }
    };
    for c in text.chars() {
        match c {
            _ if in_string => {
                (in_string, escaped) = (escaped || c != '"', !escaped && c == '\\');
                out.push(c);
            }
            '{' | '[' => {
                depth += 1;
                out.extend([c.to_string(), new_line(depth)]);
            }
            '}' | ']' => {
                depth = depth.saturating_sub(1);
                out.truncate(out.trim_end().len());
                out.extend([
                    if out.ends_with(['{', '[']) {
                        String::new()
                    } else {
                        new_line(depth)
                    },
                    c.to_string(),
                ]);
            }
            ',' => out.extend([comma, &new_line(depth)]),
            ':' => out.push_str(colon),
            _ if c.is_whitespace() => {}
            _ => {
                in_string = c == '"';
                out.push(c);
            }
        }
    }
    out
}

fn urls(request: &Request, seen_path: &str) -> Vec<Request> {
    let header = |name: HeaderName| {
        request
            .header(&name)
            .map(|value| String::from_utf8_lossy(value).into_owned())
    };
    let configured = request
        .origin
        .split_once("://")
        .map(|(_, host)| host.into());
    let mut urls = Vec::new();
    for host in [
        configured,
        header(HeaderName::from_static("x-forwarded-host")),
        header(HOST),
    ]
    .into_iter()
    .flatten()
    {
        for path in [request.path.as_str(), seen_path]
            .into_iter()
            .flat_map(|path| [path.trim_end_matches('/').to_owned(), format!("{path}/")])
        {
            urls.extend(["https", "http"].map(|scheme| Request {
                origin: format!("{scheme}://{host}"),
                path: path.clone(),
                ..request.clone()
            }));
        }
    }
    urls
}
