//! Compact JWTs. The algorithm comes from the provider file; the token can only agree with it.

use bytes::Bytes;

use crate::event::SECOND;
use crate::json::{self, Document, Path, Step};
use crate::outcome::{Code, Refusal};
use crate::provider::check::Leaf;
use crate::provider::template::condition::has_element;
use crate::provider::{Context, Encoding, Failure, Field, PublicKey, Scope, Template};

fn member(document: &Document, name: &str) -> Option<Bytes> {
    document.value(&Path(vec![Step::Name(name.into())]))
}

struct Token {
    header: Document,
    claims: Document,
    signed: Bytes,
    signature: Vec<u8>,
}

impl Token {
    fn parse(text: &Bytes) -> Option<Self> {
        let mut parts = text
            .split(|byte| *byte == b'.')
            .map(|part| Encoding::Base64Url.decode(part));
        let (header, claims, signature) = (parts.next()??, parts.next()??, parts.next()??);
        let signed = text.slice(..memchr::memrchr(b'.', text)?);
        (parts.next().is_none() && json::members(&claims, |_, _| {})).then(|| Self {
            header: Document::new(header.into()),
            claims: Document::new(claims.into()),
            signed,
            signature,
        })
    }
}

impl Leaf {
    pub fn verify_jwt(
        &self,
        scope: &mut Scope,
        context: &Context,
        timed: bool,
    ) -> Result<Vec<Bytes>, Failure> {
        let malformed = || {
            Code::SignatureMalformed.because(format!("{} holds no JWT", self.location.describe()))
        };
        let token = self
            .find(scope)?
            .first()
            .and_then(Token::parse)
            .ok_or_else(malformed)?;
        let algorithm = self.keys.algorithm.jwt_name().unwrap_or_default();
        if member(&token.header, "alg").is_none_or(|named| named != algorithm)
            || member(&token.header, "crit").is_some()
        {
            return Err(Code::SignatureMalformed
                .because(format!("the token is not a plain {algorithm} JWT"))
                .into());
        }
        let wanted = member(&token.header, "kid");
        let fetched = self
            .keys
            .urls
            .iter()
            .filter_map(|url| context.key_sets.get(url))
            .flat_map(|keys| keys.iter());
        let keys: Vec<&PublicKey> = (self.keys.public.iter().chain(fetched))
            .filter(|key| {
                key.id
                    .as_ref()
                    .zip(wanted.as_ref())
                    .is_none_or(|(id, wanted)| id == wanted)
            })
            .collect();
        let message = vec![token.signed];
        if self
            .keys
            .verify(&keys, &message, &[token.signature])
            .is_none()
        {
            // The token is a credential, so its bytes are not offered for display.
            return Err(Code::SignatureMismatch
                .because(format!("no key gives the token's {algorithm} signature"))
                .into());
        }
        if timed {
            self.check_times(&token.claims, context)?;
        }
        for (name, allowed) in self.required_claims() {
            let value = member(&token.claims, name).unwrap_or_default();
            let mut allowed = allowed.iter().filter_map(|template| template.render(scope));
            if !allowed.any(|one| one == value || has_element(&value, &one) == Some(true)) {
                return Err(Code::RequirementFailed
                    .because(format!("the claim `{name}` is not as required"))
                    .into());
            }
        }
        scope.claims = Some(token.claims);
        // One token may be good for many bodies.
        Ok([message, vec![scope.request.body.clone()]].concat())
    }

    /// A claim tied only to an optional setting that is not set is not required.
    pub fn required_claims(&self) -> impl Iterator<Item = (&str, &[Template])> {
        let is_unset = |template: &Template| template.single_field() == Some(&Field::Setting(None));
        let required = self
            .claims
            .iter()
            .filter(move |(_, allowed)| allowed.is_empty() || !allowed.iter().all(is_unset));
        required.map(|(name, allowed)| (name.as_str(), &allowed[..]))
    }

    fn check_times(&self, claims: &Document, context: &Context) -> Result<(), Refusal> {
        let now: f64 = (context.now / SECOND) as f64;
        for (name, direction) in [("exp", -1.0), ("nbf", 1.0), ("iat", 1.0)] {
            let Some(text) = member(claims, name) else {
                continue;
            };
            let time: f64 = (String::from_utf8_lossy(&text)
                .parse()
                .ok()
                .filter(|time: &f64| time.is_finite()))
            .ok_or_else(|| {
                Code::TimestampMalformed.because(format!("the claim `{name}` is not a number"))
            })?;
            let off: f64 = (time - now) * direction;
            if off > self.leeway.as_secs_f64() {
                return Err(Code::TimestampOutOfRange
                    .because(format!("the claim `{name}` is off by {off:.0} s")));
            }
        }
        Ok(())
    }
}
