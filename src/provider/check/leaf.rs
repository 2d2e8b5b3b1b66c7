//! One check with one algorithm: its keys, and where in the request its proof is.

use std::sync::Arc;

use bytes::Bytes;

use super::file_keys::FileKeys;
use super::jwt::Token;
use super::keyring::{KeyHints, Keyring};
use super::{HttpSignatureRules, JwtRules, Location, SignatureRules};
use crate::config::Slot;
use crate::outcome::{Code, Refusal};
use crate::provider::definition::Timestamp;
use crate::provider::keys::{Family, Keys};
use crate::provider::template::Choice;
use crate::provider::{Context, Definition, Failure, Field, Scope};

#[derive(Clone)]
pub struct Leaf {
    pub keys: Keys,
    pub secret_origin: SecretOrigin,
    pub file_keys: Option<FileKeys>,
    pub location: Arc<Location>,
    pub proof: Proof,
    /// A time that only the requests of this check have.
    pub timestamp: Option<Timestamp>,
}

#[derive(Clone)]
pub enum SecretOrigin {
    /// The source's `secret`.
    Source,
    /// One of the source's `settings`. An optional setting may have no value.
    Setting(Slot),
}

/// What the request carries to prove its sender.
#[derive(Clone)]
pub enum Proof {
    Signature(SignatureRules),
    Jwt(JwtRules),
    HttpSignature(HttpSignatureRules),
    /// The secret itself.
    Token,
    /// The secret itself, as `user:password` in base64.
    Basic,
    /// Nothing. The source's `allow_ips` or `client_ca` has let the request through.
    Connection {
        /// It stays false, and nothing passes, unless the source has one of the two.
        is_guarded: bool,
    },
}

impl Leaf {
    pub fn takes_source_secret(&self) -> bool {
        matches!(self.secret_origin, SecretOrigin::Source) && !self.is_connection()
    }

    pub fn is_connection(&self) -> bool {
        matches!(self.proof, Proof::Connection { .. })
    }

    /// Whether any request could pass.
    pub fn has_keys(&self) -> bool {
        match self.proof {
            Proof::Connection { is_guarded } => is_guarded,
            _ => !self.keys.is_empty() || self.origin_in_use().is_some(),
        }
    }

    /// Whether we could make a request that passes, which a public key does not allow.
    pub fn can_be_met(&self) -> bool {
        self.keys.has_shared_secret() || (self.is_connection() && self.has_keys())
    }

    /// The signed message, if the proof is a signature.
    pub fn message(&self) -> Option<&Choice> {
        match &self.proof {
            Proof::Signature(rules) => Some(&rules.message),
            _ => None,
        }
    }

    pub fn jwt(&self) -> Option<&JwtRules> {
        match &self.proof {
            Proof::Jwt(rules) => Some(rules),
            _ => None,
        }
    }

    /// Whether the proof itself holds times that are compared with the clock.
    pub fn has_times_inside(&self) -> bool {
        matches!(self.proof, Proof::Jwt(_) | Proof::HttpSignature(_))
    }

    /// Whether every request that passes has `field` under the signature.
    pub fn covers(&self, field: &Field, definition: &Definition) -> bool {
        if let (Field::Inner(_), Some(inner)) = (field, &definition.inner) {
            return self.covers(&inner.from, definition);
        }
        let own_time = self
            .timestamp
            .as_ref()
            .filter(|_| *field == Field::Timestamp);
        let own_origin = own_time.map(|timestamp| &timestamp.from);
        if let Some(origin) = own_origin.or(definition.origin_of(field))
            && origin
                .value_fields()
                .all(|part| self.covers(part, definition))
        {
            return true;
        }
        match &self.proof {
            Proof::Signature(rules) => rules.covers(field),
            Proof::Jwt(rules) => rules.covers(field, definition.payload),
            Proof::HttpSignature(rules) => rules.covers(field),
            Proof::Token | Proof::Basic | Proof::Connection { .. } => false,
        }
    }

    /// Returns the bytes that were signed. Where a proof does not sign the content, the content is
    /// returned all the same, so that the replay guard can tell requests apart.
    pub(super) fn verify(
        &self,
        scope: &mut Scope,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let Some(timestamp) = &self.timestamp else {
            return self.verify_proof(scope, context);
        };
        let is_timely = |scope: &mut Scope| timestamp.check(scope, context.now);
        match self.verify_proof(scope, context) {
            Ok(signed) => is_timely(scope).map(|()| signed).map_err(Failure::from),
            Err(failure) => Err(failure.unless_hopeless(scope, is_timely)),
        }
    }

    fn verify_proof(&self, scope: &mut Scope, context: &Context) -> Result<Vec<Bytes>, Failure> {
        // Of secrets and tokens only the first counts, so that one request is one guess.
        let first = |scope: &Scope| self.find(scope).map(|found| found.into_iter().next());
        let signed = match &self.proof {
            Proof::Signature(rules) => self.verify_signature(rules, scope, context)?,
            Proof::Jwt(rules) => self.verify_jwt(rules, first(scope)?.as_ref(), scope, context)?,
            Proof::HttpSignature(rules) => rules.verify(self, scope, context)?,
            Proof::Token => self.verify_secret(first(scope)?.as_deref(), scope)?,
            Proof::Basic => {
                let login = first(scope)?.and_then(|text| self.location.encoding.decode(&text));
                self.verify_secret(login.as_deref(), scope)?
            }
            Proof::Connection { is_guarded: true } => unsigned_content(scope),
            Proof::Connection { is_guarded: false } => {
                let detail = "the source has neither allow_ips nor client_ca";
                return Err(Code::NoCheckApplies.because(detail).into());
            }
        };
        Ok(signed)
    }

    fn find(&self, scope: &Scope) -> Result<Vec<Bytes>, Refusal> {
        self.location.find(scope).ok_or_else(|| {
            Code::SignatureMissing.because(format!("{} is missing", self.location.describe()))
        })
    }

    fn verify_signature(
        &self,
        rules: &SignatureRules,
        scope: &mut Scope,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let found = self.find(scope)?;
        let message = rules.signed_message(scope)?;
        let signatures = self.decode_signatures(&found)?;

        // Only a certificate's dates need the time, and reading it twice would slow the others.
        let time = scope
            .time
            .filter(|_| self.keys.algorithm.takes_public_key());
        let hints = KeyHints {
            sent: time.and_then(|timestamp| timestamp.time(scope)),
            ..KeyHints::default()
        };
        let keyring = Keyring::gather(self, hints, scope, context)?;
        let find_key = |message: &[Bytes]| {
            if scope.definition.signs_for_anybody(message) {
                return None;
            }
            keyring.find(message, &signatures)
        };
        let matched = find_key(&message).or_else(|| {
            rules
                .other_messages(scope)
                .find_map(|other| find_key(&other))
        });
        let Some(key) = matched else {
            let detail = format!(
                "no secret gives the {} signature in {}",
                self.keys.algorithm,
                self.location.describe()
            );
            return Err(Failure {
                signed: Some(message),
                ..keyring.mismatch(detail)
            });
        };
        keyring.accept(key, scope)?;
        Ok(message)
    }

    /// Leaves out the values that cannot be a signature of this algorithm. One at least must stay.
    fn decode_signatures(&self, found: &[Bytes]) -> Result<Vec<Vec<u8>>, Refusal> {
        let algorithm = self.keys.algorithm;
        let encoding = self.location.encoding;
        let signatures: Vec<_> = found
            .iter()
            .filter_map(|text| encoding.decode(text))
            .filter(|signature| match algorithm.family() {
                Family::Mac(kind) => signature.len() == kind.size(),
                _ => true,
            })
            .collect();
        if signatures.is_empty() {
            let place = self.location.describe();
            return Err(Code::SignatureMalformed.because(format!(
                "{place} holds no {algorithm} signature in {encoding} with the expected prefix"
            )));
        }
        Ok(signatures)
    }

    /// The error holds no signed bytes to show, because a token is a credential.
    fn verify_jwt(
        &self,
        rules: &JwtRules,
        text: Option<&Bytes>,
        scope: &mut Scope,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let Some(token) = text.and_then(Token::parse) else {
            let detail = format!("{} holds no JWT", self.location.describe());
            return Err(Code::SignatureMalformed.because(detail).into());
        };
        let meets_rules = |scope: &mut Scope| rules.check(&token.claims, scope, context.now);
        if let Err(failure) = token.verify(self, scope, context) {
            return Err(failure.unless_hopeless(scope, meets_rules));
        }
        meets_rules(scope)?;
        scope.claims = Some(token.claims);
        // One token may be good for many bodies.
        Ok(vec![token.signed, scope.request.body.clone()])
    }

    fn verify_secret(&self, sent: Option<&[u8]>, scope: &Scope) -> Result<Vec<Bytes>, Refusal> {
        let is_secret = |sent| self.keys.plain.iter().any(|secret| secret.matches(sent));
        if !sent.is_some_and(is_secret) {
            let detail = format!("{} does not hold the secret", self.location.describe());
            return Err(Code::SignatureMismatch.because(detail));
        }
        Ok(unsigned_content(scope))
    }
}

fn unsigned_content(scope: &Scope) -> Vec<Bytes> {
    let query = scope.request.query.clone().into();
    vec![query, scope.json().text().clone()]
}
