//! History: listing, showing and replaying what the stream holds.

use actix_web::{HttpResponse, web};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::{Admin, ApiError};
use crate::config::{Name, did_you_mean};
use crate::event::{Event, INVALID_REASON, Key, Micros, fresh_id, now, parse_rfc3339};
use crate::history::{KnownIds, Query, Window};
use crate::nats::message::{DATAREF, REPLAY_OF, alias_key};
use crate::nats::{self, Bodies, Stored, Stream};

/// An age such as `2h`, a date (the start of that day in UTC), or RFC 3339.
pub fn parse_time(text: &str) -> Result<Micros, String> {
    let age = || {
        now().checked_sub(
            humantime::parse_duration(text)
                .ok()?
                .as_micros()
                .try_into()
                .ok()?,
        )
    };
    // A `+` that was not encoded for the query arrives as a space.
    let time = parse_rfc3339(text).or_else(|| parse_rfc3339(&text.replace(' ', "+")));
    (time
        .or_else(|| parse_rfc3339(&format!("{text}T00:00:00Z")))
        .or_else(age))
    .ok_or_else(|| {
        format!(
            "`{}` is not a time; write it as 2h, 2026-01-31 or 2026-01-31T09:00:00Z",
            text.escape_debug()
        )
    })
}

pub fn window(before: Option<u64>, limit: Option<usize>) -> Result<Window, ApiError> {
    match limit.unwrap_or(50) {
        limit @ 1..=1000 => Ok(Window {
            before,
            limit,
            ..Window::default()
        }),
        _ => Err(ApiError::invalid("`limit` must be from 1 to 1000")),
    }
}

/// The name, if it can stand in a subject.
pub fn name(given: Option<&str>) -> Result<Option<&str>, ApiError> {
    match given {
        Some(text) if Name::new(text).is_none() => Err(ApiError::invalid(
            "a name has only letters, digits, `-` and `_`",
        )),
        _ => Ok(given),
    }
}

pub fn summary(message: &Stored) -> Json {
    let size: Option<usize> = message
        .header("Nats-Msg-Size")
        .map_or(Some(message.payload.len()), |size| size.parse().ok());
    json!({
        "sequence": message.sequence,
        "subject": message.subject,
        "id": message.attribute("ce-id"),
        "source": message.attribute("ce-source"),
        "type": message.attribute("ce-type"),
        "time": message.attribute("ce-time"),
        "size": size.filter(|_| message.header(DATAREF).is_none()),
        "replay_of": message.header(REPLAY_OF).and_then(|sequence| sequence.parse::<u64>().ok()),
        "invalid": message.attribute(INVALID_REASON),
    })
}

pub fn detail(message: &Stored, body: &[u8]) -> Json {
    let text = std::str::from_utf8(body).ok();
    let base64 = text.is_none().then(|| STANDARD.encode(body));
    merged(
        summary(message),
        json!({ "size": body.len(), "headers": message.header_table(), "body": text, "body_base64": base64 }),
    )
}

/// The members of both objects.
pub fn merged(mut object: Json, more: Json) -> Json {
    if let (Some(object), Json::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    source: Option<String>,
    r#type: Option<String>,
    id: Option<String>,
    since: Option<String>,
    until: Option<String>,
    before: Option<u64>,
    limit: Option<usize>,
}

pub async fn list(
    admin: web::Data<Admin>,
    selection: web::Query<Selection>,
) -> Result<web::Json<Json>, ApiError> {
    let time = |text: &Option<String>| {
        text.as_deref()
            .map(parse_time)
            .transpose()
            .map_err(ApiError::invalid)
    };
    let window = Window {
        since: time(&selection.since)?,
        until: time(&selection.until)?,
        ..window(selection.before, selection.limit)?
    };
    name(selection.source.as_deref())?;
    let link = admin.jetstream().await?;
    let selection = selection.into_inner();
    let query = Query {
        source: selection.source,
        kind: selection.r#type,
        id: selection.id,
        window,
    };
    let setup = admin.setup.load_full();
    let known = KnownIds {
        sequences: &|source, id| {
            let index = admin.inbox.index.lock();
            [
                index.sequences(Key::new(source, id.as_bytes(), "")),
                index.sequences(alias_key(source, id)),
            ]
            .concat()
        },
        ttl: &|source| setup.source(source).map_or(0, |source| source.ttl),
    };
    let page = query.run(link, &known).await?;
    Ok(web::Json(
        json!({ "events": page.messages.iter().map(summary).collect::<Vec<Json>>(), "next": page.next }),
    ))
}

async fn fetch(admin: &Admin, sequence: u64) -> Result<(Stored, Bytes), ApiError> {
    let link = admin.jetstream().await?;
    let message = Stream::events(link)
        .message(sequence)
        .await?
        .ok_or_else(|| ApiError::not_found("the stream has no event with this sequence"))?;
    let body = Bodies::new(link).body_of(&message).await?;
    Ok((message, body))
}

pub async fn show(
    admin: web::Data<Admin>,
    sequence: web::Path<u64>,
) -> Result<web::Json<Json>, ApiError> {
    let (message, body) = fetch(&admin, *sequence).await?;
    Ok(web::Json(detail(&message, &body)))
}

/// A replay takes the path of any event, so it is durable once this answers.
pub async fn replay(
    admin: web::Data<Admin>,
    sequence: web::Path<u64>,
) -> Result<HttpResponse, ApiError> {
    let (message, body) = fetch(&admin, *sequence).await?;
    let original = message
        .identity()
        .ok_or_else(|| ApiError::invalid("this message was not published by hookweir"))?;
    let mut event = Event {
        received: now(),
        unique: Some(fresh_id()),
        once: Vec::new(),
        headers: message.carried_headers(),
        body,
        ..original
    };
    name(Some(&event.source))?;
    event
        .headers
        .attribute(REPLAY_OF, message.sequence.to_string().as_bytes());
    let reply = json!({ "replay_of": message.sequence, "source": event.source, "id": event.id });
    admin.inbox.submit(vec![event], ()).await?;
    Ok(HttpResponse::Accepted().json(reply))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Forget {
    source: String,
    id: String,
}

pub async fn forget(
    admin: web::Data<Admin>,
    request: web::Json<Forget>,
) -> Result<web::Json<Json>, ApiError> {
    let setup = admin.setup.load_full();
    let source = setup.source(&request.source).ok_or_else(|| {
        ApiError::not_found(format!(
            "there is no such source; {}",
            did_you_mean(
                &request.source,
                setup.sources.iter().map(|source| &*source.name)
            )
        ))
    })?;
    let link = if admin.link.config.jetstream {
        admin.jetstream().await?
    } else {
        &admin.link
    };
    let known = nats::forget(
        link,
        &admin.inbox,
        Key::new(&source.name, request.id.as_bytes(), ""),
        source.ttl,
    )
    .await?;
    Ok(web::Json(
        json!({ "source": source.name, "id": request.id, "known": known }),
    ))
}
