//! A definition with its keys, and the one way from a request to verified events.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::definition::Payload;
use super::keys::mac::MacKey;
use super::keys::{Algorithm, Family};
use super::{Condition, Definition, Field, PublicKey, Request, Response, Scope};
use crate::config::{At, OrNone, Problems, Secret};
use crate::event::Micros;
use crate::json;
use crate::outcome::{Code, Refusal};

/// A larger batch is published whole, or refused if its elements carry the signatures.
const MAX_BATCH: usize = 10_000;
/// A longer ID is replaced by its hash, to fit a NATS header.
const MAX_ID: usize = 1024;
/// What is signed is kept for each element, and may hold the query.
const MAX_REPEATED: usize = 8 << 20;
const MAX_TYPE: usize = 512;

/// Fetched JWK sets by URL.
pub type KeySets = HashMap<String, Arc<[PublicKey]>>;

pub struct Context<'a> {
    pub now: Micros,
    pub key_sets: &'a KeySets,
}

pub struct Failure {
    pub refusal: Refusal,
    /// The bytes that the signature should have covered.
    pub signed: Option<Vec<Bytes>>,
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self {
            refusal,
            signed: None,
        }
    }
}

pub enum Examined<'a> {
    Handshake {
        response: Response,
        captured: Option<Bytes>,
    },
    Verified(Verified<'a>),
}

/// Proof that a request passed its checks. Only this module can make one.
pub struct Verified<'a> {
    items: Vec<Item<'a>>,
    response: Response,
}

impl<'a> Verified<'a> {
    pub fn into_parts(self) -> (Vec<Item<'a>>, Response) {
        (self.items, self.response)
    }
}

/// One event of a verified request.
pub struct Item<'a> {
    pub scope: Scope<'a>,
    pub id: Option<String>,
    pub kind: Option<String>,
    /// A batch's element or a token's claims, where the payload is not the body.
    pub part: Option<Bytes>,
    pub nonce: Option<Bytes>,
    /// A batch that is too large to split.
    pub unsplit: bool,
    pub signed: Arc<[Bytes]>,
}

#[derive(Clone)]
pub struct Provider {
    pub definition: Definition,
    /// False after `tolerance: none`.
    timed: bool,
}

impl Provider {
    /// Hands each secret to the checks whose shape it has. `at` is the source's place.
    pub fn new(
        mut definition: Definition,
        secrets: &[(At, Secret)],
        at: &At,
        problems: &mut Problems,
    ) -> Self {
        let before = problems.count();
        let (mut own, mut leaves): (Vec<_>, Vec<_>) = definition
            .verify
            .leaves_mut()
            .into_iter()
            .partition(|leaf| leaf.own_secret.is_some());
        for leaf in &mut own {
            if leaf
                .own_secret
                .clone()
                .flatten()
                .is_some_and(|secret| !leaf.keys.add(&secret))
            {
                problems.note(
                    at,
                    format!(
                        "a secret under `settings` has the wrong shape; expected {}",
                        leaf.keys.shape()
                    ),
                );
            }
        }
        for (at, secret) in secrets {
            // What some check takes as a public key is no secret, so no other check may trust it.
            let mut offer = |public: bool| {
                let takers = leaves.iter_mut().filter(|leaf| {
                    matches!(leaf.keys.algorithm.family(), Family::Public(_)) == public
                });
                takers
                    .map(|leaf| leaf.keys.add(secret))
                    .filter(|taken| *taken)
                    .count()
                    > 0
            };
            if !offer(true) && !offer(false) {
                let shapes: Vec<String> = leaves.iter().map(|leaf| leaf.keys.shape()).collect();
                problems.note(
                    at,
                    format!(
                        "this secret has the wrong shape; expected {}",
                        shapes.join(", or ")
                    ),
                );
            }
        }
        for leaf in leaves.iter_mut().filter(|_| secrets.is_empty()) {
            leaf.keys.urls.extend(leaf.jwks_url.clone());
        }
        let comes_later = secrets.is_empty()
            && definition
                .handshakes
                .iter()
                .any(|handshake| handshake.capture.is_some());
        if !definition.verify.has_keys() && !comes_later && problems.count() == before {
            problems.note(
                at,
                "this source lacks a secret for its provider's check; add `secret`",
            );
        }
        Self {
            definition,
            timed: true,
        }
    }

    pub fn set_tolerance(&mut self, tolerance: Option<Duration>) {
        self.timed = tolerance.is_some();
        self.definition
            .timestamp
            .iter_mut()
            .for_each(|timestamp| timestamp.tolerance = OrNone(tolerance));
        self.definition
            .verify
            .leaves_mut()
            .into_iter()
            .for_each(|leaf| leaf.leeway = tolerance.unwrap_or(leaf.leeway));
    }

    /// The same provider with these bytes as its only shared secret, to find out what a sender used.
    pub fn with_raw_key(&self, key: &[u8]) -> Self {
        let mut other = self.clone();
        for keys in other
            .definition
            .verify
            .leaves_mut()
            .into_iter()
            .map(|leaf| &mut leaf.keys)
        {
            match keys.algorithm.family() {
                Family::Mac(hash) => keys.macs = MacKey::new(hash, key).into_iter().collect(),
                Family::Plain => keys.plain = vec![Secret::new(String::from_utf8_lossy(key))],
                Family::Public(_) => {}
            }
        }
        other
    }

    pub fn has_keys(&self) -> bool {
        self.definition.verify.has_keys()
    }

    pub fn key_urls(&self) -> Vec<String> {
        self.definition
            .verify
            .leaves()
            .iter()
            .flat_map(|leaf| leaf.keys.urls.clone())
            .collect()
    }

    pub fn takes_method(&self, method: &str) -> bool {
        self.all_methods().any(|own| own == method)
    }

    pub fn methods(&self) -> std::collections::BTreeSet<&str> {
        self.all_methods().collect()
    }

    fn all_methods(&self) -> impl Iterator<Item = &str> {
        self.definition
            .methods
            .iter()
            .chain(self.definition.handshakes.iter().map(|h| &h.method))
            .map(|method| method.0.as_str())
    }

    /// What must not be stored: the places of signatures and credentials, and the file's own `redact`.
    /// A signature in the body stays, so that the payload is the body; a secret there does not.
    pub fn hidden(&self) -> Vec<Field> {
        let mut hidden = self.definition.redact.0.clone();
        for leaf in self.definition.verify.leaves() {
            let is_credential = leaf.keys.algorithm == Algorithm::Token
                || (leaf.is_jwt && self.definition.payload == Payload::Body);
            hidden.extend(
                leaf.location
                    .fields()
                    .filter(|field| is_credential || !field.in_body()),
            );
        }
        // What is compared with a setting may well be a password.
        let is_setting = |field: &&Field| matches!(field, Field::Setting(_));
        let compared = self
            .definition
            .verify
            .conditions()
            .into_iter()
            .map(Condition::fields);
        let compared = compared
            .filter(|fields| fields.iter().any(is_setting))
            .flatten();
        hidden.extend(
            compared
                .filter(|field| field.can_be_removed() && !field.in_body())
                .cloned(),
        );
        hidden
    }

    /// Signed bytes as they may be shown: a setting can be a secret.
    pub fn masked(&self, request: &Request, pieces: &[Bytes]) -> Vec<u8> {
        let (scope, leaves) = (
            Scope::new(request, &self.definition),
            self.definition.verify.leaves(),
        );
        let settings = leaves
            .iter()
            .flat_map(|leaf| leaf.message.placeholders())
            .filter(|p| matches!(p.field, Field::Setting(_)));
        let values: Vec<Bytes> = settings
            .filter_map(|p| p.value(&scope))
            .filter(|value| !value.is_empty())
            .collect();
        pieces
            .iter()
            .flat_map(|piece| {
                if values.contains(piece) {
                    &b"[setting]"[..]
                } else {
                    piece
                }
            })
            .copied()
            .collect()
    }

    pub fn examine<'a>(
        &'a self,
        request: &'a Request,
        context: &Context,
    ) -> Result<Examined<'a>, Failure> {
        let definition = &self.definition;
        let mut scope = Scope::new(request, definition);
        if let Some(handshake) = self.handshake(&scope, false)? {
            return Ok(handshake);
        }
        let each = definition
            .split
            .as_ref()
            .is_some_and(|split| split.verify_each);
        let mut signed = Arc::default();
        if !each {
            signed = self.verify(&mut scope, context)?;
            if let Some(handshake) = self.handshake(&scope, true)? {
                return Ok(handshake);
            }
        }
        if !definition
            .methods
            .iter()
            .any(|method| method.0 == request.method)
        {
            return Err(Code::MethodNotAllowed
                .because("this method is for handshakes only, and this is none")
                .into());
        }
        let claims = scope
            .claims
            .as_ref()
            .filter(|_| definition.payload == Payload::Claims);
        let part = claims.map(|claims| claims.text().clone());
        let nonce = scope.value(&Field::Nonce);
        let response = definition.reply.render(&scope);
        let items = match self.elements(&scope) {
            Some(elements) if each && elements.len() * request.query.len() > MAX_REPEATED => {
                return Err(Code::BodyTooLarge
                    .because("the query is too long for a batch of this size")
                    .into());
            }
            Some(elements) if elements.len() <= MAX_BATCH && !(each && elements.is_empty()) => {
                let items = elements.into_iter().map(|element| {
                    let mut scope = scope.with_json(json::Document::new(element.clone()));
                    let signed = if each {
                        self.verify(&mut scope, context)?
                    } else {
                        signed.clone()
                    };
                    let nonce = if each {
                        scope.value(&Field::Nonce)
                    } else {
                        nonce.clone()
                    };
                    Ok(Item {
                        nonce,
                        ..self.item(scope, Some(element), signed)
                    })
                });
                items.collect::<Result<_, Failure>>()?
            }
            Some(elements) if each && !elements.is_empty() => {
                return Err(Code::BodyTooLarge
                    .because(format!("the batch has more than {MAX_BATCH} elements"))
                    .into());
            }
            _ if each => {
                return Err(Code::SignatureMissing
                    .because("the body is no batch with at least one element")
                    .into());
            }
            elements => vec![Item {
                nonce,
                unsplit: elements.is_some(),
                ..self.item(scope, part, signed)
            }],
        };
        Ok(Examined::Verified(Verified { items, response }))
    }

    fn verify(&self, scope: &mut Scope, context: &Context) -> Result<Arc<[Bytes]>, Failure> {
        let signed = self.definition.verify.run(scope, context, self.timed)?;
        // From here on nothing may be read from the unsigned wrapper around the token.
        if let (Payload::Claims, Some(claims)) = (self.definition.payload, scope.claims.clone()) {
            *scope = scope.with_json(claims);
        }
        if let Some(Err(refusal)) = self
            .definition
            .timestamp
            .as_ref()
            .map(|timestamp| timestamp.check(scope, context.now))
        {
            return Err(Failure {
                refusal,
                signed: Some(signed).filter(|_| {
                    self.definition
                        .verify
                        .covers(&Field::Timestamp, &self.definition)
                }),
            });
        }
        if self.definition.nonce.is_some() && scope.value(&Field::Nonce).is_none() {
            return Err(Code::FieldMissing.because("the nonce is missing").into());
        }
        Ok(signed.into())
    }

    fn handshake<'a>(&self, scope: &Scope, signed: bool) -> Result<Option<Examined<'a>>, Refusal> {
        let mut candidates = self
            .definition
            .handshakes
            .iter()
            .filter(|h| h.signed == signed && h.method.0 == scope.request.method);
        let Some(handshake) =
            candidates.find(|handshake| Condition::all_hold(&handshake.when, scope))
        else {
            return Ok(None);
        };
        if let Some(unmet) = handshake
            .require
            .iter()
            .find(|condition| !condition.holds(scope))
        {
            return Err(Code::RequirementFailed.because(format!(
                "the handshake's {} is not as required",
                unmet.describe()
            )));
        }
        let captured = handshake
            .capture
            .as_ref()
            .and_then(|capture| capture.render(scope));
        Ok(Some(Examined::Handshake {
            response: handshake.reply.render(scope),
            captured,
        }))
    }

    /// Stops collecting one element past the limit.
    pub(super) fn elements(&self, scope: &Scope) -> Option<Vec<Bytes>> {
        let Field::Json(path) = &self.definition.split.as_ref()?.from else {
            return None;
        };
        let array = scope.json().raw(path)?;
        let mut elements = Vec::new();
        json::elements(&array, |element| {
            elements.extend((elements.len() <= MAX_BATCH).then(|| array.slice_ref(element)))
        })
        .then_some(elements)
    }

    fn item<'a>(&self, scope: Scope<'a>, part: Option<Bytes>, signed: Arc<[Bytes]>) -> Item<'a> {
        let id = self
            .definition
            .id()
            .and_then(|id| id.render_id(&scope))
            .map(|id| match std::str::from_utf8(&id) {
                Ok(text) if text.len() <= MAX_ID => text.into(),
                _ => format!("sha256:{}", hex::encode(Sha256::digest(&id))),
            });
        let kind = self
            .definition
            .r#type
            .as_ref()
            .and_then(|kind| kind.render(&scope));
        let kind =
            kind.map(|kind| String::from_utf8_lossy(kind.get(..MAX_TYPE).unwrap_or(&kind)).into());
        Item {
            id,
            kind,
            part,
            nonce: None,
            unsplit: false,
            signed,
            scope,
        }
    }
}

impl Definition {
    /// A random secret that this provider would take.
    pub fn invent_secret(&self) -> Option<String> {
        self.verify
            .leaves()
            .iter()
            .filter(|leaf| leaf.own_secret.is_none())
            .find_map(|leaf| leaf.keys.invent())
    }
}
