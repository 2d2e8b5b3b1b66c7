//! IDs that tell nothing about a secret.
//!
//! Consumers could test guesses against a hash over a token. So an ID that would take one in is
//! made from a copy of the request without it. The token may be all that tells two senders apart,
//! so the scope records which of the source's secrets it was, by a number.

use std::cmp::Reverse;

use sha2::{Digest, Sha256};

use super::redact::Redaction;
use crate::config::Secret;
use crate::json::{Path, Step};
use crate::provider::{Content, Definition, Field, Identity, Item, Provider, Request, Scope};

/// In hex digits.
const MARK_LENGTH: usize = 16;

pub struct Scrubber {
    /// Where the check finds the credentials.
    places: Vec<Field>,
    /// What may be there. The longest comes first, since one may hold another.
    secrets: Vec<Secret>,
    of_request: Redaction,
    /// Set if each element of a batch has the credentials.
    of_element: Option<Redaction>,
}

/// What all events of one request share.
pub struct Scrubbed<'a> {
    scrubber: &'a Scrubber,
    /// It is `None` if the body cannot be searched.
    request: Option<Request>,
    mark: String,
}

impl Scrubber {
    /// Most providers need none.
    pub fn new(provider: &Provider) -> Option<Self> {
        let definition = &provider.definition;
        let places = definition.credentials_within_id();
        if places.is_empty() {
            return None;
        }
        let known = [provider.tokens(), definition.compared_settings()].concat();
        let mut secrets: Vec<_> = known.into_iter().cloned().collect();
        secrets.retain(|secret| !secret.expose().is_empty());
        secrets.sort_by_key(|secret| Reverse(secret.expose().len()));

        let batch = definition
            .batch_path()
            .filter(|_| definition.verifies_each());
        let from_root = places.iter().map(|place| match (batch, place) {
            (Some(batch), Field::Json(path)) => {
                Field::Json(Path([&batch.0[..], &[Step::Any], &path.0].concat()))
            }
            _ => place.clone(),
        });
        Some(Self {
            of_request: Redaction::new(from_root, None),
            of_element: batch.map(|_| Redaction::new(places.clone(), None)),
            places,
            secrets,
        })
    }

    /// `item` is any event of the request.
    pub fn scrub(&self, item: &Item) -> Scrubbed<'_> {
        let whole = item.scope.of_copy(item.scope.request);
        Scrubbed {
            scrubber: self,
            request: self.of_request.request(&whole),
            mark: self.mark(&whole),
        }
    }

    /// A hash of what is taken out, with each secret in it replaced by its number.
    fn mark(&self, scope: &Scope) -> String {
        let mut hash = Sha256::new();
        for place in &self.places {
            let value = scope.value(place).unwrap_or_default();
            let mut text = String::from_utf8_lossy(&value).into_owned();
            for (number, secret) in self.secrets.iter().enumerate() {
                text = text.replace(secret.expose(), &stand_in(number));
            }
            hash.update(Sha256::digest(text));
        }
        let mut mark = hex::encode(hash.finalize());
        mark.truncate(MARK_LENGTH);
        mark
    }
}

/// It has only control characters, so that no later secret is found in it.
fn stand_in(number: usize) -> String {
    format!("\0{}\0", "\u{1}".repeat(number))
}

impl Scrubbed<'_> {
    /// What to use in place of `as_sent`. That one, which release 1 gave, becomes the former ID.
    pub fn identity(
        &self,
        definition: &Definition,
        item: &Item,
        as_sent: Identity,
    ) -> Option<Identity> {
        let mut fields = item.scope.of_copy(self.request.as_ref()?);
        let mut mark = self.mark.clone();
        if let Some(redaction) = &self.scrubber.of_element {
            fields = fields.of_element(Content::json(redaction.payload(item).body));
            mark = self.scrubber.mark(&item.scope);
        } else if item.part.is_some() {
            fields = fields.of_same_part(&item.scope);
        }

        let safe = Identity::of(definition, &fields)?;
        if safe.id == as_sent.id && safe.scope == as_sent.scope {
            return Some(as_sent);
        }
        let is_changed = safe.id != as_sent.id;
        Some(Identity {
            id: safe.id,
            scope: Some(format!("{}#{mark}", safe.scope.unwrap_or_default())),
            former_id: as_sent.former_id.or(is_changed.then_some(as_sent.id)),
        })
    }
}
