//! A raw HTTP request in a file, with CRLF or LF.

use actix_web::http::header::{CONTENT_LENGTH, HeaderName, HeaderValue, TRANSFER_ENCODING};
use anyhow::{Context, anyhow, ensure};

use crate::config::decode_text;
use crate::provider::Request;

pub fn write(request: &Request, target: &str) -> Vec<u8> {
    let host = request
        .origin
        .split_once("://")
        .map_or("localhost", |(_, host)| host);
    let start = format!(
        "{} {target} HTTP/1.1\r\nhost: {host}\r\ncontent-length: {}\r\n",
        request.method,
        request.body.len()
    );
    let headers = request
        .headers
        .iter()
        .flat_map(|(name, value)| [name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"]);
    [start.as_bytes()]
        .into_iter()
        .chain(headers)
        .chain([&b"\r\n"[..], &request.body])
        .collect::<Vec<&[u8]>>()
        .concat()
}

/// Gives the request with its own path, and what was odd about the file.
pub fn parse(bytes: &[u8]) -> anyhow::Result<(Request, Vec<String>)> {
    let mut remarks = Vec::new();
    let decoded: String;
    let mut rest = match bytes {
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..] => {
            remarks
                .push("the file is UTF-16, so its body may not be the bytes that were sent".into());
            decoded =
                decode_text(bytes).map_err(|why| anyhow!("cannot read the request: {why}"))?;
            decoded.as_bytes()
        }
        _ => bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes),
    }
    .trim_ascii_start();
    let start: String = String::from_utf8_lossy(next_line(&mut rest)).into();
    let words: Vec<&str> = start.split_whitespace().collect();
    let ([method, target] | [method, target, _]) = words[..] else {
        return Err(no_request_line());
    };
    let path = target
        .split_once("://")
        .filter(|_| !target.starts_with('/'))
        .map_or(target, |(_, rest)| rest.trim_start_matches(|c| c != '/'));
    ensure!(
        path.starts_with('/') && method.bytes().all(|byte| byte.is_ascii_uppercase()),
        no_request_line()
    );
    let (path, query) = path.split_once('?').unwrap_or((path, ""));
    let mut request = Request {
        method: method.into(),
        path: path.into(),
        query: query.into(),
        ..Request::default()
    };
    for (number, line) in (2..)
        .zip(std::iter::repeat_with(|| next_line(&mut rest)).take_while(|line| !line.is_empty()))
    {
        let mut halves = line.splitn(2, |byte| *byte == b':');
        let header = (halves
            .next()
            .and_then(|name| HeaderName::from_bytes(name).ok()))
        .zip(
            halves
                .next()
                .and_then(|value| HeaderValue::from_bytes(value.trim_ascii()).ok()),
        );
        request.headers.push(header.with_context(|| {
            format!("line {number} is no header; an empty line must come before the body")
        })?);
    }
    let length: Option<usize> = request
        .header(&CONTENT_LENGTH)
        .and_then(|value| std::str::from_utf8(value).ok()?.parse().ok());
    let is_chunked = request
        .header(&TRANSFER_ENCODING)
        .is_some_and(|value| value.eq_ignore_ascii_case(b"chunked"));
    let body = match length.map(|length| (length, rest.split_at_checked(length))) {
        // Editors end a file with a line break.
        Some((_, Some((body, extra)))) if extra.trim_ascii().is_empty() => body,
        Some((length, _)) => {
            remarks.push(format!(
                "Content-Length is {length}, but the file has {} bytes of body",
                rest.len()
            ));
            rest
        }
        None => rest,
    };
    // Many tools print the header but show the body already joined.
    request.body = is_chunked
        .then(|| join_chunks(rest))
        .flatten()
        .unwrap_or_else(|| body.to_vec())
        .into();
    Ok((request, remarks))
}

fn no_request_line() -> anyhow::Error {
    anyhow!(
        "the file must start with a request line such as `POST /webhooks/NAME HTTP/1.1`, then the headers, an empty line and the body"
    )
}

fn next_line<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let mut halves = rest.splitn(2, |byte| *byte == b'\n');
    let line = halves.next().unwrap_or(&[]);
    *rest = halves.next().unwrap_or(&[]);
    line.trim_ascii()
}

fn join_chunks(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let size = usize::from_str_radix(
            std::str::from_utf8(next_line(&mut rest))
                .ok()?
                .split(';')
                .next()?,
            16,
        )
        .ok()?;
        let (chunk, after) = rest.split_at_checked(size)?;
        if chunk.is_empty() {
            return Some(body);
        }
        body.extend_from_slice(chunk);
        rest = after;
        next_line(&mut rest);
    }
}
