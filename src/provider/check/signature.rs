//! Signatures over a message, fixed tokens and basic auth.

use bytes::Bytes;

use crate::outcome::{Code, Refusal};
use crate::provider::check::Leaf;
use crate::provider::keys::{Algorithm, Family};
use crate::provider::{Failure, Field, PublicKey, Request, Scope};

impl Leaf {
    pub fn find(&self, scope: &Scope) -> Result<Vec<Bytes>, Refusal> {
        self.location.find(scope).ok_or_else(|| {
            Code::SignatureMissing.because(format!("{} is missing", self.location.describe()))
        })
    }

    pub fn verify(&self, scope: &mut Scope) -> Result<Vec<Bytes>, Failure> {
        let found = self.find(scope)?;
        let size = match self.keys.algorithm.family() {
            Family::Plain => return Ok(self.verify_plain(&found, scope)?),
            Family::Mac(hash) => Some(hash.size()),
            Family::Public(_) => None,
        };
        let message = self.signed_message(scope)?;
        let decoded = found
            .iter()
            .filter_map(|text| self.location.encoding.decode(text));
        let signatures: Vec<Vec<u8>> = decoded
            .filter(|bytes| size.is_none_or(|size| size == bytes.len()))
            .collect();
        if signatures.is_empty() {
            let (place, algorithm, encoding) = (
                self.location.describe(),
                self.keys.algorithm,
                self.location.encoding,
            );
            return Err(Code::SignatureMalformed
                .because(format!(
                    "{place} holds no {algorithm} signature in {encoding} with the expected prefix"
                ))
                .into());
        }
        let public: Vec<&PublicKey> = self.keys.public.iter().collect();
        let other_messages = std::iter::once_with(|| {
            if self.loose_url {
                url_spellings(scope.request)
            } else {
                Vec::new()
            }
        })
        .flatten()
        .filter_map(|url| {
            let mut other = scope.clone();
            other.url = Some(url);
            self.signed_message(&other).ok()
        });
        let matched = std::iter::once(message.clone())
            .chain(other_messages)
            .find_map(|message| self.keys.verify(&public, &message, &signatures));
        match matched {
            Some(key) => {
                scope.key = key.cloned().or(scope.key.take());
                Ok(message)
            }
            None => {
                let detail = format!(
                    "no secret gives the {} signature in {}",
                    self.keys.algorithm,
                    self.location.describe()
                );
                Err(Failure {
                    refusal: Code::SignatureMismatch.because(detail),
                    signed: Some(message),
                })
            }
        }
    }

    pub fn signed_message(&self, scope: &Scope) -> Result<Vec<Bytes>, Refusal> {
        self.message.message(scope).map_err(|absent| match absent {
            Some(absent) if absent.field == Field::Timestamp => {
                Code::TimestampMissing.because("the signed timestamp is missing")
            }
            Some(absent) => Code::FieldMissing
                .because(format!("{{{}}} is signed but has no value", absent.source)),
            None => Code::NoCheckApplies
                .because("no signature can cover a request of this method and content type"),
        })
    }

    fn verify_plain(&self, found: &[Bytes], scope: &Scope) -> Result<Vec<Bytes>, Refusal> {
        let is_secret = |value: &[u8]| self.keys.plain.iter().any(|secret| secret.matches(value));
        // Only the first value counts, so that one request is one guess.
        let matched = found
            .first()
            .is_some_and(|value| match self.keys.algorithm {
                Algorithm::Basic => self
                    .location
                    .encoding
                    .decode(value)
                    .is_some_and(|value| is_secret(&value)),
                _ => is_secret(value),
            });
        if !matched {
            return Err(Code::SignatureMismatch.because(format!(
                "{} does not hold the secret",
                self.location.describe()
            )));
        }
        Ok(vec![
            scope.request.query.clone().into(),
            scope.json().text().clone(),
        ])
    }
}

/// The other ways in which a sender may have written the same URL.
fn url_spellings(request: &Request) -> Vec<String> {
    let origin = &request.origin;
    let other_origin = match origin
        .rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
    {
        Some((bare, _)) => bare.into(),
        None => format!(
            "{origin}:{}",
            if origin.starts_with("https") { 443 } else { 80 }
        ),
    };
    let target = request.target();
    let mut targets = vec![target.clone()];
    targets.extend(
        [target.replace("%27", "'"), target.replace('\'', "%27")]
            .into_iter()
            .filter(|other| *other != target),
    );
    targets
        .iter()
        .flat_map(|target| {
            [
                format!("{origin}{target}"),
                format!("{other_origin}{target}"),
            ]
        })
        .skip(1)
        .collect()
}
