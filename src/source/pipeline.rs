//! From a request to the events to store: verify, filter, validate, redact.

use std::sync::Arc;

use actix_web::http::header::CONTENT_TYPE;
use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::{Source, headers};
use crate::event::{Event, INVALID_REASON, Key, Micros, Once, fresh_id, ttl_seconds, type_matches};
use crate::outcome::{Code, Refusal};
use crate::provider::{Condition, Context, Examined, Failure, Item, Request, Response};

pub enum Handled {
    Handshake {
        response: Response,
        captured: Option<Bytes>,
    },
    /// Every event was left out. The request's nonce is used up all the same.
    Filtered {
        nonce: Option<Once>,
        response: Response,
    },
    Events {
        events: Vec<Event>,
        response: Response,
    },
}

impl Source {
    pub fn handle(&self, request: &Request, context: &Context) -> Result<Handled, Failure> {
        let (mut items, response) = match self.provider.examine(request, context)? {
            Examined::Handshake { response, captured } => {
                return Ok(Handled::Handshake { response, captured });
            }
            Examined::Verified(verified) => verified.into_parts(),
        };
        let has_rules =
            !self.events.is_empty() || !self.filters.is_empty() || !self.schemas.is_empty();
        if items.iter().any(|item| item.unsplit) && (has_rules || self.redaction.edits_bodies()) {
            return Err(Code::BodyTooLarge
                .because("the batch is too large to split, and the source's rules are for elements")
                .into());
        }
        let first_nonce = items.first().map(|item| item.nonce.clone());
        items.retain(|item| self.wants(item));
        Ok(match first_nonce {
            Some(nonce) if items.is_empty() => Handled::Filtered {
                nonce: self.nonce(nonce.as_ref()),
                response,
            },
            _ => Handled::Events {
                events: self.events_of(items, request, context.now)?,
                response,
            },
        })
    }

    fn wants(&self, item: &Item) -> bool {
        (self.events.is_empty()
            || self
                .events
                .iter()
                .any(|pattern| type_matches(pattern, item.kind.as_deref())))
            && Condition::all_hold(&self.filters, &item.scope)
    }

    fn events_of(
        &self,
        items: Vec<Item>,
        request: &Request,
        now: Micros,
    ) -> Result<Vec<Event>, Refusal> {
        let count = items.len();
        let mut shared = headers::of_request(request, &self.redaction, count);
        shared.attribute("ce-provider", self.provider_name.as_bytes());
        let mut events = Vec::with_capacity(count);
        let mut items = items
            .into_iter()
            .zip(std::iter::repeat_n(shared, count))
            .peekable();
        while let Some((item, mut headers)) = items.next() {
            // Where one signature covers a batch, only the last event uses it up: if a crash stores half of the
            // batch, the sender's retry must still pass.
            let is_last = items
                .peek()
                .is_none_or(|(next, _)| !Arc::ptr_eq(&next.signed, &item.signed));
            let schema = self
                .schemas
                .iter()
                .find(|(pattern, _)| type_matches(pattern, item.kind.as_deref()));
            let payload = self.redaction.payload(&item);
            let failed = schema
                .and_then(|(_, schema)| schema.check(item.scope.json().text(), payload.changed));
            let invalid = payload.withheld.or(failed.as_deref());
            let content_type = if item.part.is_some() {
                Some(&b"application/json"[..])
            } else {
                request.header(&CONTENT_TYPE)
            };
            if let Some(content_type) = content_type.filter(|text| text.len() <= 256) {
                headers.attribute("ce-datacontenttype", content_type);
            }
            if payload.changed {
                headers.attribute("ce-redacted", b"true");
            }
            if let Some(reason) = invalid {
                headers.attribute(INVALID_REASON, reason.as_bytes());
            }
            if let Some(query) = self.redaction.query(request, &payload) {
                headers::add_query(&mut headers, &query, count)?;
            }
            events.push(Event {
                source: self.name.clone(),
                once: if is_last {
                    self.once(&item)
                } else {
                    Vec::new()
                },
                unique: (item.id.is_some() && !self.dedupe).then(fresh_id),
                id: item.id.unwrap_or_else(fresh_id),
                kind: item.kind,
                received: now,
                ttl: self.ttl,
                invalid: invalid.is_some(),
                headers,
                body: payload.body,
            });
        }
        Ok(events)
    }

    fn nonce(&self, value: Option<&Bytes>) -> Option<Once> {
        let key = Key::new(&self.name, value?, "nonce");
        Some(Once {
            key,
            ttl: ttl_seconds(self.provider.definition.nonce_ttl()?),
        })
    }

    fn once(&self, item: &Item) -> Vec<Once> {
        let content = self.replay_guard.then(|| {
            let digest = item
                .signed
                .iter()
                .fold(Sha256::new(), Sha256::chain_update)
                .finalize();
            Once {
                key: Key::new(&self.name, &digest, "content"),
                ttl: self.ttl,
            }
        });
        self.nonce(item.nonce.as_ref())
            .into_iter()
            .chain(content)
            .collect()
    }
}
