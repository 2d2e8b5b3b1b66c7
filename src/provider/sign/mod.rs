//! The sender's side, for `hookweir send` and `sign_as: provider`: the same provider file, read
//! backwards.
//!
//! Not every file can be read backwards. So signing is a best effort, and a request is handed out
//! only after the verifier has accepted it.

mod again;
mod sample;
mod signer;

use actix_web::http::header::HeaderName;
use bytes::Bytes;

pub use again::{Extent, Impersonation};

use self::signer::Signer;
use super::check::{Check, Kind};
use super::{Context, Provider, Request, Unpacker, verify};
use crate::event::Micros;

/// The body is the user's own, and the daemon applies the source's limit.
const MAX_UNPACKED: u64 = 1 << 30;

/// What the user chose. The provider's sample supplies the rest.
#[derive(Default)]
pub struct Draft {
    pub body: Option<Bytes>,
    pub headers: Vec<(HeaderName, String)>,
    pub id: Option<String>,
    pub kind: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum SignError {
    #[error("this source has no secret yet")]
    NoSecret,
    #[error("only the sender can sign for this source, since that takes its private key")]
    NeedsPrivateKey,
    #[error("this provider's {0} is not one field; put it in --body or --header")]
    NotOneField(&'static str),
    #[error(
        "this provider's events are only a part of their requests, which cannot be put together again"
    )]
    OnlyAPart,
    #[error("{0}")]
    WrongSecret(String),
    #[error("this request cannot be signed: {detail}")]
    Refused { detail: String },
}

pub(super) fn sign(
    provider: &Provider,
    request: Request,
    draft: &Draft,
    now: Micros,
) -> Result<Request, SignError> {
    let unpacker = Unpacker::alone(MAX_UNPACKED);
    let mut signer = Signer::new(&provider.definition, request, &unpacker, now);
    signer.fill(draft)?;
    first_that_passes(provider, &signer, &unpacker, now)
}

/// `signer` has all of the request but its proof.
fn first_that_passes<'a>(
    provider: &'a Provider,
    signer: &Signer<'a>,
    unpacker: &Unpacker,
    now: Micros,
) -> Result<Request, SignError> {
    let context = Context::offline(now, unpacker);
    let mut error = if provider.verify.has_keys() {
        SignError::NeedsPrivateKey
    } else {
        SignError::NoSecret
    };
    // Only trying shows which branch of an `any_of` suits this body.
    for checks in ways_to_pass(&provider.verify) {
        let request = signer.clone().sign(&checks);
        let Err(failure) = verify::examine(provider, &request, &context) else {
            return Ok(request);
        };
        error = SignError::Refused {
            detail: failure.refusal.detail,
        };
    }
    Err(error)
}

/// Each way through the tree that needs only shared secrets, as the list of checks along it.
fn ways_to_pass(check: &Check) -> Vec<Vec<&Check>> {
    let mut ways = match &check.kind {
        Kind::Leaf(leaf) if leaf.can_be_met() => vec![Vec::new()],
        Kind::Leaf(_) => Vec::new(),
        Kind::AnyOf(checks) => checks.iter().flat_map(ways_to_pass).collect(),
        Kind::AllOf(checks) => Vec::from_iter(way_through_all(checks)),
    };
    for way in &mut ways {
        way.insert(0, check);
    }
    ways
}

/// The first way through each of `checks`, joined.
fn way_through_all(checks: &[Check]) -> Option<Vec<&Check>> {
    let mut way = Vec::new();
    for check in checks {
        way.extend(ways_to_pass(check).into_iter().next()?);
    }
    Some(way)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::testing::{NOW, post, provider, verify};

    const HMAC: &str = "verify: { algorithm: hmac-sha256, signature: { header: S } }";

    fn draft_of_type(kind: &str) -> Draft {
        Draft {
            kind: Some(kind.into()),
            ..Draft::default()
        }
    }

    #[test]
    fn a_chosen_type_comes_out_exactly_although_the_sample_has_more_parts() {
        let provider = provider(&format!(
            "{HMAC}
type: ['{{header.E}}.{{json.action}}', '{{header.E}}']
sample: {{ body: '{{\"action\":\"opened\"}}' }}"
        ));
        for kind in ["push", "issues.closed"] {
            let request = provider.sign(post(""), &draft_of_type(kind), NOW).unwrap();
            let items = verify(&provider, &request).unwrap();
            assert_eq!(items[0].kind.as_deref(), Some(kind));
        }
    }

    #[test]
    fn a_type_that_cannot_be_set_is_an_error() {
        let provider = provider(&format!("{HMAC}\ntype: '{{body|md5|hex}}'"));
        let result = provider.sign(post(""), &draft_of_type("push"), NOW);
        assert!(matches!(result, Err(SignError::NotOneField("type"))));
    }
}
