//! Compact JWTs.
//!
//! The provider file chooses the algorithm, and a token can only agree with it. No claim is trusted
//! before the signature has passed.

use std::slice;
use std::time::Duration;

use bytes::Bytes;

use super::Leaf;
use super::keyring::{KeyHints, Keyring};
use super::signature::signs;
use crate::config::{Many, Table};
use crate::event::{Micros, SECOND};
use crate::json::{self, Document};
use crate::outcome::{Code, Refusal};
use crate::provider::definition::Payload;
use crate::provider::failure::Outlook;
use crate::provider::{Context, Encoding, Failure, Field, Scope, Template};

pub struct Token {
    header: Document,
    pub claims: Document,
    /// The encoded header and claims, with the dot between them.
    pub signed: Bytes,
    signature: Vec<u8>,
}

impl Token {
    pub fn parse(text: &Bytes) -> Option<Self> {
        let mut parts = text.split(|&byte| byte == b'.');
        let header = Encoding::Base64Url.decode(parts.next()?)?;
        let claims = Encoding::Base64Url.decode(parts.next()?)?;
        let signature = Encoding::Base64Url.decode(parts.next()?)?;
        let claims_are_object = json::members(&claims, |_, _| {});
        if parts.next().is_some() || !claims_are_object {
            return None;
        }
        Some(Self {
            header: Document::new(header.into()),
            claims: Document::new(claims.into()),
            signed: text.slice(..memchr::memrchr(b'.', text)?),
            signature,
        })
    }

    /// Checks the header and the signature. `scope` gains the key that matched.
    pub fn verify(&self, leaf: &Leaf, scope: &mut Scope, context: &Context) -> Result<(), Failure> {
        let algorithm = leaf.keys.algorithm.jwt_name().unwrap_or_default();
        let names_algorithm = self
            .header
            .member("alg")
            .is_some_and(|named| named == algorithm);
        // `crit` lists extensions that a verifier must understand, and none is understood here.
        if !names_algorithm || self.header.member("crit").is_some() {
            let detail = format!("the token is not a plain {algorithm} JWT");
            return Err(Code::SignatureMalformed.because(detail).into());
        }

        let key_id = self.header.member("kid");
        let x5c = self.header.member("x5c");
        let hints = KeyHints {
            id: key_id.as_deref(),
            x5c: x5c.as_deref(),
            sent: self.time_of_sending(scope),
        };
        let keyring = Keyring::gather(leaf, hints, scope, context)?;
        let message = slice::from_ref(&self.signed);
        let Some(key) = keyring.find(message, slice::from_ref(&self.signature)) else {
            let detail = format!("no key gives the token's {algorithm} signature");
            return Err(Failure {
                outlook: Outlook::Known(Some(self.claims.clone().into())),
                ..keyring.mismatch(detail)
            });
        };
        Ok(keyring.accept(key, scope)?)
    }

    /// The provider's timestamp, which may be one of the claims.
    fn time_of_sending(&self, scope: &Scope) -> Option<Micros> {
        let timestamp = scope.time?;
        let mut scope = scope.clone();
        scope.claims = Some(self.claims.clone());
        scope.enter_claims();
        timestamp.time(&scope)
    }
}

/// What a provider asks of a token besides its signature.
#[derive(Clone)]
pub struct JwtRules {
    /// Each claim that a token must have, with its allowed values.
    pub claims: Table<Many<Template>>,
    /// How far the token's times may be off. With `None` they are not checked.
    pub leeway: Option<Duration>,
}

impl JwtRules {
    /// Leaves out each claim that is tied only to optional settings without a value.
    pub fn required_claims(&self) -> impl Iterator<Item = &(String, Many<Template>)> {
        let is_unset = |template: &Template| match template.single_field() {
            Some(Field::Setting(slot)) => slot.index.is_none(),
            _ => false,
        };
        self.claims
            .iter()
            .filter(move |(_, allowed)| allowed.is_empty() || !allowed.iter().all(is_unset))
    }

    /// The fields that claims are compared with.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.claims.values().flatten().flat_map(Template::fields)
    }

    /// A token covers its claims, and any field that one of them must match.
    pub fn covers(&self, field: &Field, payload: Payload) -> bool {
        match field {
            Field::Claims(_) => true,
            Field::Json(_) | Field::Envelope(_) if payload == Payload::Claims => true,
            _ => self.claims.values().any(|allowed| {
                !allowed.is_empty() && allowed.iter().all(|template| signs(template, field))
            }),
        }
    }

    pub fn check(&self, claims: &Document, scope: &Scope, now: Micros) -> Result<(), Refusal> {
        self.check_times(claims, now)?;
        self.check_claims(claims, scope)
    }

    fn check_times(&self, claims: &Document, now: Micros) -> Result<(), Refusal> {
        let Some(leeway) = self.leeway else {
            return Ok(());
        };
        let now = (now / SECOND) as f64;
        for name in ["exp", "nbf", "iat"] {
            let Some(time) = time_claim(claims, name)? else {
                continue;
            };
            // An expiry must not lie in the past, and the other two must not lie in the future.
            let off = if name == "exp" {
                now - time
            } else {
                time - now
            };
            if off > leeway.as_secs_f64() {
                let detail = format!("the claim `{name}` is off by {off:.0} s");
                return Err(Code::TimestampOutOfRange.because(detail));
            }
        }
        Ok(())
    }

    /// A claim passes if it is an allowed value, or an array that holds one.
    fn check_claims(&self, claims: &Document, scope: &Scope) -> Result<(), Refusal> {
        for (name, allowed) in self.required_claims() {
            let claim = claims.member(name).unwrap_or_default();
            let is_allowed = allowed
                .iter()
                .filter_map(|template| template.render(scope))
                .any(|value| value == claim || json::has_element(&claim, &value) == Some(true));
            if !is_allowed {
                let detail = format!("the claim `{name}` is not as required");
                return Err(Code::RequirementFailed.because(detail));
            }
        }
        Ok(())
    }
}

/// Seconds since the Unix epoch, which may have a fraction.
fn time_claim(claims: &Document, name: &str) -> Result<Option<f64>, Refusal> {
    let Some(text) = claims.member(name) else {
        return Ok(None);
    };
    match String::from_utf8_lossy(&text).parse::<f64>() {
        Ok(time) if time.is_finite() => Ok(Some(time)),
        _ => Err(Code::TimestampMalformed.because(format!("the claim `{name}` is not a number"))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::provider::Request;
    use crate::provider::keys::{Hash, MacKey, MacKind};
    use crate::provider::testing::{NOW, SECRET, post, provider, refusal, with_header};

    const HS256: &str =
        "verify: { algorithm: jwt-HS256, token: { header: T }, claims: { aud: us } }";

    fn request(header: Value, claims: Value) -> Request {
        let encode = |bytes: &[u8]| Encoding::Base64Url.encode(bytes);
        let signed = [header, claims]
            .map(|part| encode(part.to_string().as_bytes()))
            .join(".");
        let key = MacKey::new(MacKind::Hmac(Hash::Sha256), SECRET.as_bytes()).unwrap();
        let signature = encode(&key.sign(&[signed.clone().into()]));
        with_header(post(""), "T", format!("{signed}.{signature}"))
    }

    fn with_claims(claims: Value) -> Request {
        request(json!({ "alg": "HS256" }), claims)
    }

    #[test]
    fn a_token_has_three_parts_and_an_object_of_claims() {
        assert!(Token::parse(&"e30.e30.".into()).is_some());
        for text in ["e30.e30", "e30.e30..", "e30.W10.", "e30.e30.!"] {
            assert!(Token::parse(&text.into()).is_none(), "{text}");
        }
    }

    #[test]
    fn a_header_must_name_the_algorithm_and_no_critical_extension() {
        for header in [
            json!({}),
            json!({ "alg": "none" }),
            json!({ "alg": "HS256", "crit": ["b64"] }),
        ] {
            let request = request(header, json!({ "aud": "us" }));
            assert_eq!(
                refusal(&provider(HS256), &request),
                Some(Code::SignatureMalformed)
            );
        }
    }

    #[test]
    fn times_may_be_off_by_the_leeway_and_no_more() {
        let provider = provider(HS256);
        let refusal = |name: &str, offset: i64| {
            let claims = json!({ "aud": "us", name: NOW / SECOND + offset });
            refusal(&provider, &with_claims(claims))
        };
        for (name, limit, beyond) in [("exp", -60, -61), ("nbf", 60, 61), ("iat", 60, 61)] {
            assert_eq!(refusal(name, limit), None, "{name}");
            assert_eq!(
                refusal(name, beyond),
                Some(Code::TimestampOutOfRange),
                "{name}"
            );
        }
    }

    #[test]
    fn without_a_tolerance_no_time_is_checked() {
        let mut provider = provider(HS256);
        provider.set_tolerance(None);
        let expired = with_claims(json!({ "aud": "us", "exp": 1 }));
        assert_eq!(refusal(&provider, &expired), None);
    }

    #[test]
    fn a_claim_is_an_allowed_value_or_an_array_that_holds_one() {
        let provider = provider(HS256);
        let refusal = |aud| refusal(&provider, &with_claims(json!({ "aud": aud })));
        assert_eq!(refusal(json!(["them", "us"])), None);
        assert_eq!(refusal(json!("trust")), Some(Code::RequirementFailed));
        assert_eq!(refusal(json!(null)), Some(Code::RequirementFailed));
    }
}
