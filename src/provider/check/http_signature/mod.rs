//! HTTP message signatures (RFC 9421), with `Content-Digest` (RFC 9530).
//!
//! The sender lists what it signs, and an empty list has a right signature too. So a signature
//! counts only if it covers its time and the components that the file requires, the body's digest
//! among them.

mod base;

use std::slice;
use std::time::Duration;

use bytes::Bytes;
use sfv::{BareItem, Dictionary, InnerList, ListEntry, Parser};

use self::base::{joined_header, signature_base};
use super::Leaf;
use super::keyring::{KeyHints, Keyring};
use crate::event::{Micros, SECOND};
use crate::outcome::{Code, Refusal};
use crate::provider::keys::Hash;
use crate::provider::{Context, Encoding, Failure, Field, Request, Scope};

const DIGEST: &str = "content-digest";
const INPUT: &str = "signature-input";
/// Each costs a public-key operation.
const MAX_SIGNATURES: usize = 8;
const MAX_HEADER_SIZE: usize = 16 << 10;
const EXPIRY_LEEWAY_SECONDS: i64 = 60;

#[derive(Clone)]
pub struct HttpSignatureRules {
    /// What every signature must cover, in lower case.
    pub components: Vec<String>,
    /// How far `created` may be from now. With `None`, no time is compared with the clock.
    pub tolerance: Option<Duration>,
}

impl HttpSignatureRules {
    /// Only an empty list waives the digest, so that nobody drops it by naming something else.
    pub fn new(components: &[String], tolerance: Duration) -> Self {
        let waives_digest = components.is_empty();
        let mut components: Vec<_> = components
            .iter()
            .map(|own| own.trim().to_lowercase())
            // An optional setting without a value gives an empty name.
            .filter(|own| !own.is_empty())
            .collect();
        if !waives_digest && !components.iter().any(|own| own == DIGEST) {
            components.push(DIGEST.into());
        }
        Self {
            components,
            tolerance: Some(tolerance),
        }
    }

    pub fn covers(&self, field: &Field) -> bool {
        let requires = |name: &str| self.components.iter().any(|own| own == name);
        match field {
            Field::Header { name, .. } => requires(name.as_str()),
            _ => field.in_body() && requires(DIGEST),
        }
    }

    /// Returns the bytes that were signed. One signature that meets every rule is enough.
    pub fn verify(
        &self,
        leaf: &Leaf,
        scope: &mut Scope,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let signatures = dictionary(scope.request, "signature")?;
        let inputs = dictionary(scope.request, INPUT)?;
        let no_pair = "Signature and Signature-Input have no label in common";
        let mut failure = None;
        for (label, input) in inputs.iter().take(MAX_SIGNATURES) {
            let (ListEntry::InnerList(input), Some(signature)) =
                (input, signatures.get(label).and_then(bytes_of))
            else {
                continue;
            };
            match (
                self.verify_one(leaf, input, signature, scope, context),
                failure,
            ) {
                (Ok(signed), _) => return Ok(signed),
                (Err(new), Some(earlier)) => failure = Some(Failure::or(earlier, new)),
                (Err(first), None) => failure = Some(first),
            }
        }
        Err(failure.unwrap_or_else(|| Code::SignatureMalformed.because(no_pair).into()))
    }

    fn verify_one(
        &self,
        leaf: &Leaf,
        input: &InnerList,
        signature: &[u8],
        scope: &mut Scope,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let algorithm = leaf.keys.algorithm.rfc9421_name().unwrap_or_default();
        let text = |name: &str| Some(input.params.get(name)?.as_string()?.as_str());
        if input.params.contains_key("alg") && text("alg") != Some(algorithm) {
            let detail = format!("the signature's `alg` is not {algorithm}");
            return Err(Code::SignatureMalformed.because(detail).into());
        }
        let base = signature_base(input, scope)
            .map_err(|why| Code::FieldMissing.because(format!("in Signature-Input, {why}")))?;
        let message = vec![Bytes::from(base)];

        let hints = KeyHints {
            id: text("keyid").map(str::as_bytes),
            ..KeyHints::default()
        };
        let keyring = Keyring::gather(leaf, hints, scope, context)?;
        let meets_rules = |_: &mut Scope| {
            self.check_components(input)?;
            self.check_times(input, context.now)
        };
        let Some(key) = keyring.find(&message, slice::from_ref(&signature.to_vec())) else {
            let failure = Failure {
                signed: Some(message),
                ..keyring.mismatch(format!("no secret gives the {algorithm} message signature"))
            };
            return Err(failure.unless_hopeless(scope, meets_rules));
        };
        meets_rules(scope)?;
        if lists(input, DIGEST) {
            check_digest(scope.request)?;
        }
        keyring.accept(key, scope)?;
        Ok(message)
    }

    fn check_components(&self, input: &InnerList) -> Result<(), Refusal> {
        let Some(missing) = self.components.iter().find(|name| !lists(input, name)) else {
            return Ok(());
        };
        Err(Code::RequirementFailed.because(format!("the signature does not cover {missing}")))
    }

    fn check_times(&self, input: &InnerList, now: Micros) -> Result<(), Refusal> {
        let Some(created) = seconds(input, "created")? else {
            return Err(Code::TimestampMissing.because("the signature has no `created`"));
        };
        let expires = seconds(input, "expires")?;
        let Some(tolerance) = self.tolerance else {
            return Ok(());
        };
        let now = now / SECOND;
        let off = created.abs_diff(now);
        let allowed = tolerance.as_secs();
        if off > allowed {
            let detail = format!("`created` is {off} s off this clock; {allowed} s are allowed");
            return Err(Code::TimestampOutOfRange.because(detail));
        }
        if expires.is_some_and(|expires| expires + EXPIRY_LEEWAY_SECONDS < now) {
            return Err(Code::TimestampOutOfRange.because("the signature has expired"));
        }
        Ok(())
    }

    /// For `send`: the headers that go with a signature, as names and values.
    pub fn unsigned_headers(&self, body: &[u8], now: Micros) -> [(&'static str, String); 2] {
        let digest = Encoding::Base64.encode(&Hash::Sha256.digest([body]));
        let names: Vec<_> = self
            .components
            .iter()
            .map(|name| format!("\"{name}\""))
            .collect();
        [
            (DIGEST, format!("sha-256=:{digest}:")),
            (
                INPUT,
                format!("sig=({});created={}", names.join(" "), now / SECOND),
            ),
        ]
    }

    /// For `send`: the value of `Signature`, for a request that has those headers.
    pub fn signature_header(leaf: &Leaf, scope: &Scope) -> Option<String> {
        let inputs = dictionary(scope.request, INPUT).ok()?;
        let (label, ListEntry::InnerList(input)) = inputs.first()? else {
            return None;
        };
        let base = signature_base(input, scope).ok()?;
        let signature = leaf.keys.macs.first()?.sign(&[base.into()]);
        Some(format!("{label}=:{}:", Encoding::Base64.encode(&signature)))
    }
}

fn dictionary(request: &Request, name: &str) -> Result<Dictionary, Refusal> {
    let Some(value) = joined_header(request, name) else {
        return Err(Code::SignatureMissing.because(format!("the header {name} is missing")));
    };
    let parser = (value.len() <= MAX_HEADER_SIZE).then(|| Parser::new(&value));
    parser
        .and_then(|parser| parser.parse().ok())
        .ok_or_else(|| {
            let detail =
                format!("the header {name} is not a structured dictionary of at most 16 KiB");
            Code::SignatureMalformed.because(detail)
        })
}

fn bytes_of(entry: &ListEntry) -> Option<&[u8]> {
    match entry {
        ListEntry::Item(item) => item.bare_item.as_byte_sequence(),
        ListEntry::InnerList(_) => None,
    }
}

fn lists(input: &InnerList, component: &str) -> bool {
    let mut names = input
        .items
        .iter()
        .filter_map(|item| item.bare_item.as_string());
    names.any(|name| name.as_str() == component)
}

fn seconds(input: &InnerList, name: &str) -> Result<Option<i64>, Refusal> {
    match input.params.get(name) {
        None => Ok(None),
        Some(BareItem::Integer(time)) => Ok(Some((*time).into())),
        Some(_) => Err(Code::TimestampMalformed.because(format!("`{name}` is not a whole number"))),
    }
}

/// Weaker hashes do not count. Of the strong ones there must be one, and each must be right.
fn check_digest(request: &Request) -> Result<(), Refusal> {
    let digests = dictionary(request, DIGEST)?;
    let mut results = [("sha-256", Hash::Sha256), ("sha-512", Hash::Sha512)]
        .into_iter()
        .filter_map(|(name, hash)| {
            let sent = bytes_of(digests.get(name)?);
            Some(sent == Some(&hash.digest([request.body.as_ref()])))
        })
        .peekable();
    if results.peek().is_none() {
        return Err(Code::RequirementFailed.because("Content-Digest has no sha-256 or sha-512"));
    }
    if !results.all(|is_right| is_right) {
        return Err(Code::SignatureMismatch.because("Content-Digest is not that of the body"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::Provider;
    use crate::provider::testing::{in_scope, post, provider, refusal, with_header};

    /// The SHA-256 of `{}`.
    const RIGHT: &str = "sha-256=:RBNvo1WzZ4oRRq0W9+hknpT7T8If536DEMBg9hyq/4o=:";

    fn requiring(components: &str) -> Provider {
        provider(&format!(
            "verify: {{ algorithm: rfc9421-hmac-sha256, components: {components} }}"
        ))
    }

    fn outcome(provider: &Provider, digest: &str, input: &str) -> Option<Code> {
        let request = with_header(with_header(post("{}"), DIGEST, digest), INPUT, input);
        let leaf = provider.verify.leaves()[0];
        let header = in_scope(&request, |scope| {
            HttpSignatureRules::signature_header(leaf, scope)
        });
        refusal(
            provider,
            &with_header(request, "Signature", header.unwrap()),
        )
    }

    #[test]
    fn the_digest_must_have_a_strong_hash_and_no_wrong_one() {
        let provider = requiring(DIGEST);
        let outcome = |digest: &str| {
            outcome(
                &provider,
                digest,
                r#"a=("content-digest");created=1700000000"#,
            )
        };
        assert_eq!(outcome(&format!("md5=:AA==:, {RIGHT}")), None);
        assert_eq!(
            outcome("md5=:mZFLkyvTelC5g8XnyQrpOw==:"),
            Some(Code::RequirementFailed)
        );
        assert_eq!(
            outcome(&format!("{RIGHT}, sha-512=:AA==:")),
            Some(Code::SignatureMismatch)
        );
        assert_eq!(outcome("sha-256"), Some(Code::SignatureMismatch));
    }

    #[test]
    fn only_an_empty_list_waives_the_digest() {
        let input = r#"a=("@method");created=1700000000"#;
        assert_eq!(
            outcome(&requiring("'@method'"), RIGHT, input),
            Some(Code::RequirementFailed)
        );
        assert_eq!(outcome(&requiring("[]"), RIGHT, input), None);
    }

    #[test]
    fn the_parameters_must_hold_a_fresh_time_and_no_other_algorithm() {
        let provider = requiring("[]");
        for (parameters, expected) in [
            (
                r#";created=1700000300;expires=1699999940;alg="hmac-sha256""#,
                None,
            ),
            ("", Some(Code::TimestampMissing)),
            (r#";created="1700000000""#, Some(Code::TimestampMalformed)),
            (";created=1700000301", Some(Code::TimestampOutOfRange)),
            (
                ";created=1700000000;expires=1699999939",
                Some(Code::TimestampOutOfRange),
            ),
            (
                r#";created=1700000000;alg="ed25519""#,
                Some(Code::SignatureMalformed),
            ),
        ] {
            assert_eq!(
                outcome(&provider, RIGHT, &format!("a=(){parameters}")),
                expected,
                "{parameters}"
            );
        }
    }
}
