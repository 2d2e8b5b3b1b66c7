//! The one way from a request to verified events.
//!
//! Only this module can make a [`Verified`], and it does so only after the check has passed for the
//! request as a whole, or for every element of its batch. An unsigned handshake is answered before
//! that, and gives no event.

use std::sync::Arc;

use bytes::Bytes;
use url::Url;

use super::definition::{Handshake, MAX_BATCH, Payload};
use super::{
    Condition, Content, Definition, Failure, Field, Identity, KnownKeys, Provider, Request,
    Response, Scope, Unpacker,
};
use crate::event::Micros;
use crate::json::Care;
use crate::outcome::{Code, Refusal};

/// A longer type is cut off.
const MAX_TYPE_SIZE: usize = 512;
/// An element that is verified on its own may keep a copy of the query. This bounds all copies.
const MAX_QUERY_COPIES_SIZE: usize = 8 << 20;

/// What verifying needs from the world outside the request.
pub struct Context<'k, 'a> {
    pub now: Micros,
    pub keys: KnownKeys<'k>,
    pub unpacker: &'a Unpacker,
}

impl<'a> Context<'_, 'a> {
    /// One in which no key has been fetched.
    pub fn offline(now: Micros, unpacker: &'a Unpacker) -> Self {
        Self {
            now,
            keys: &|_| None,
            unpacker,
        }
    }
}

pub enum Examined<'a> {
    Handshake {
        response: Response,
        /// A secret that the handshake delivered.
        captured: Option<Bytes>,
        /// A URL that must be called before the reply. It has passed the file's rule.
        confirm: Option<Url>,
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
    /// An event without one is never a duplicate.
    pub identity: Option<Identity>,
    pub kind: Option<String>,
    /// A batch's element, a token's claims or the inner document, where the payload is not the body.
    pub part: Option<Bytes>,
    pub nonce: Option<Bytes>,
    /// Whether this is a whole batch, which was too large to split.
    pub unsplit: bool,
    /// Set if the ID or the type was looked for in content that is past a limit.
    pub unread: Option<Refusal>,
    /// The bytes that were signed. Items under one signature share one allocation.
    pub signed: Arc<[Bytes]>,
}

impl<'a> Item<'a> {
    fn new(mut scope: Scope<'a>, signed: Arc<[Bytes]>, unpacker: &Unpacker) -> Self {
        let definition = scope.definition;
        if definition.payload == Payload::Inner
            && let Some(of_inner) = scope.of_inner()
        {
            scope = of_inner;
        }
        let is_claims = definition.payload == Payload::Claims && scope.claims.is_some();
        let is_part = is_claims || scope.is_element() || scope.is_of_inner();
        let part = is_part.then(|| scope.json().text().clone());
        scope.stand_in_for_inner();

        let ((identity, kind), unread) =
            unpacker.catching_limits(|| (Identity::of(definition, &scope), type_of(&mut scope)));
        Self {
            scope,
            identity,
            kind,
            part,
            nonce: None,
            unsplit: false,
            unread,
            signed,
        }
    }
}

pub(super) fn examine<'a>(
    provider: &'a Provider,
    request: &'a Request,
    context: &Context<'_, 'a>,
) -> Result<Examined<'a>, Failure> {
    let definition = &provider.definition;
    // Nothing is unpacked for a handshake that anybody may send.
    let scope = Scope::new(request, definition);
    let mut unsigned_handshakes = definition.handshakes.iter().filter(|own| !own.signed);
    if let Some(handshake) = unsigned_handshakes.find(|own| own.applies(&scope)) {
        return answer(provider, handshake, scope);
    }

    let scope = scope.unpacking(context.unpacker);
    let mut result = examine_signed(provider, scope, context);
    for path in &request.other_paths {
        let Err(failure) = result else { break };
        let mut scope = Scope::new(request, definition).unpacking(context.unpacker);
        scope.path = path;
        result = examine_signed(provider, scope, context).map_err(|other| failure.or(other));
    }
    result
}

fn examine_signed<'a>(
    provider: &'a Provider,
    mut scope: Scope<'a>,
    context: &Context,
) -> Result<Examined<'a>, Failure> {
    let definition = &provider.definition;
    let request = scope.request;
    if definition.verifies_each() {
        check_method(definition, request)?;
        return Ok(Examined::Verified(Verified {
            items: verify_elements(provider, &scope, context)?,
            response: definition.reply.render(&scope),
        }));
    }

    let signed = verify(provider, &mut scope, context)?;
    let mut signed_handshakes = definition.handshakes.iter().filter(|own| own.signed);
    if let Some(handshake) = signed_handshakes.find(|own| own.applies(&scope)) {
        return answer(provider, handshake, scope);
    }
    check_method(definition, request)?;
    Ok(Examined::Verified(Verified {
        response: definition.reply.render(&scope),
        items: items_under_one_signature(definition, scope, signed, context.unpacker),
    }))
}

fn answer<'a>(
    provider: &Provider,
    handshake: &Handshake,
    mut scope: Scope,
) -> Result<Examined<'a>, Failure> {
    if let Some(unmet) = Condition::first_unmet(&handshake.require, &scope) {
        let detail = format!("the handshake's {} is not as required", unmet.describe());
        return Err(Code::RequirementFailed.because(detail).into());
    }
    if handshake.may_sign.is_some() {
        if !handshake.challenge_fits(&scope) {
            let detail = "the handshake's challenge is not of a form that may be signed";
            return Err(Code::RequirementFailed.because(detail).into());
        }
        let leaves = provider.verify.leaves();
        scope.key = leaves
            .iter()
            .find_map(|leaf| leaf.keys.macs.first())
            .cloned();
    }
    let capture = handshake.capture.as_ref();
    let confirm = handshake.confirm.as_ref();
    Ok(Examined::Handshake {
        confirm: confirm.map(|rule| rule.allowed_url(&scope)).transpose()?,
        response: handshake.reply.render(&scope),
        captured: capture.and_then(|capture| capture.render(&scope)),
    })
}

fn check_method(definition: &Definition, request: &Request) -> Result<(), Refusal> {
    if !definition.carries_events(&request.method) {
        let detail = "this method is for handshakes only, and this is none";
        return Err(Code::MethodNotAllowed.because(detail));
    }
    Ok(())
}

/// Checks the proof, the timestamp and that there is a nonce. Returns the bytes that were signed.
fn verify<'a>(
    provider: &'a Provider,
    scope: &mut Scope<'a>,
    context: &Context,
) -> Result<Arc<[Bytes]>, Failure> {
    let definition = &provider.definition;
    let is_timely = |scope: &mut Scope| {
        scope.enter_claims();
        let timestamp = definition.timestamp.as_ref();
        timestamp.map_or(Ok(()), |timestamp| timestamp.check(scope, context.now))
    };
    let signed = match provider.verify.run(scope, context) {
        Ok(signed) => signed,
        Err(failure) => return Err(failure.unless_hopeless(scope, is_timely)),
    };
    if let Err(refusal) = is_timely(scope) {
        return Err(Failure {
            signed: definition.covers(&Field::Timestamp).then_some(signed),
            ..refusal.into()
        });
    }
    if definition.nonce.is_some() && scope.value(&Field::Nonce).is_none() {
        return Err(Code::FieldMissing.because("the nonce is missing").into());
    }
    Ok(signed.into())
}

/// The events of a request that has passed as a whole.
fn items_under_one_signature<'a>(
    definition: &Definition,
    scope: Scope<'a>,
    signed: Arc<[Bytes]>,
    unpacker: &Unpacker,
) -> Vec<Item<'a>> {
    let nonce = scope.value(&Field::Nonce);
    match batch_elements(definition, &scope) {
        Some(elements) if elements.len() <= MAX_BATCH => {
            let item = |element| Item {
                nonce: nonce.clone(),
                ..Item::new(scope.of_element(element), signed.clone(), unpacker)
            };
            elements.into_iter().map(item).collect()
        }
        oversized_batch => vec![Item {
            nonce,
            unsplit: oversized_batch.is_some(),
            ..Item::new(scope, signed, unpacker)
        }],
    }
}

/// Verifies each element of a batch. If one fails, the whole request is refused.
fn verify_elements<'a>(
    provider: &'a Provider,
    scope: &Scope<'a>,
    context: &Context,
) -> Result<Vec<Item<'a>>, Failure> {
    let elements = batch_elements(&provider.definition, scope).unwrap_or_default();
    // Without an element, nothing would have been verified.
    if elements.is_empty() {
        let detail = "the body is no batch with at least one element";
        return Err(Code::SignatureMissing.because(detail).into());
    }
    if elements.len() * scope.request.query.len() > MAX_QUERY_COPIES_SIZE {
        let detail = "the query is too long for a batch of this size";
        return Err(Code::BodyTooLarge.because(detail).into());
    }
    if elements.len() > MAX_BATCH {
        let detail = format!("the batch has more than {MAX_BATCH} elements");
        return Err(Code::BodyTooLarge.because(detail).into());
    }

    let mut items = Vec::new();
    for element in elements {
        let mut scope = scope.of_element(element);
        let signed = verify(provider, &mut scope, context)?;
        items.push(Item {
            nonce: scope.value(&Field::Nonce),
            ..Item::new(scope, signed, context.unpacker)
        });
    }
    Ok(items)
}

pub(super) fn batch_elements(definition: &Definition, scope: &Scope) -> Option<Vec<Content>> {
    definition.split.as_ref()?.elements(scope)
}

fn type_of(scope: &mut Scope) -> Option<String> {
    let choice = scope.definition.r#type.as_ref()?;
    // A broken body does no harm by having a type, and many are then never parsed.
    scope.care = Care::Glance;
    let kind = choice.render(scope);
    scope.care = Care::Whole;
    let kind = kind?;
    Some(String::from_utf8_lossy(kind.get(..MAX_TYPE_SIZE).unwrap_or(&kind)).into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::testing::{
        SECRET, TOKEN_CHECK, examine, post, provider, refusal, source_problems, verify,
        with_header, with_query,
    };

    fn batch_of(count: usize) -> Request {
        post(&format!("[{}]", vec!["1"; count].join(",")))
    }

    #[test]
    fn each_element_of_a_batch_is_an_event_with_its_own_id() {
        let provider = provider(&format!(
            "{TOKEN_CHECK}\nsplit: {{ from: json.all }}\nid: '{{json.id}}'"
        ));
        let request = post(r#"{"id":0,"all":[{"id":1}, {}]}"#);
        let items = verify(&provider, &request).unwrap();
        let ids: Vec<_> = items
            .iter()
            .map(|item| Some(item.identity.as_ref()?.id.as_str()))
            .collect();
        assert_eq!(ids, [Some("1"), None]);
        assert_eq!(items[0].part.as_ref().unwrap(), r#"{"id":1}"#);
    }

    #[test]
    fn a_batch_over_the_limit_is_one_event() {
        let provider = provider(&format!("{TOKEN_CHECK}\nsplit: {{ from: json }}"));
        assert_eq!(
            verify(&provider, &batch_of(MAX_BATCH)).unwrap().len(),
            MAX_BATCH
        );

        let oversized = batch_of(MAX_BATCH + 1);
        let items = verify(&provider, &oversized).unwrap();
        assert_eq!(items.len(), 1);
        assert!(items[0].unsplit);
    }

    #[test]
    fn where_elements_carry_the_proof_there_must_be_one_and_all_must_pass() {
        let provider = provider(
            "verify: { algorithm: token, token: { json: key } }\n\
             split: { from: json, verify_each: true }",
        );
        let refusal = |body: &str| refusal(&provider, &post(body));
        let good = format!(r#"{{"key":"{SECRET}"}}"#);
        assert_eq!(refusal(&format!("[{good},{good}]")), None);
        assert_eq!(
            refusal(&format!(r#"[{good},{{"key":"x"}}]"#)),
            Some(Code::SignatureMismatch)
        );
        assert_eq!(refusal("[]"), Some(Code::SignatureMissing));
        assert_eq!(refusal(&good), Some(Code::SignatureMissing));
    }

    const SIGNS_CHALLENGES: &str = "
verify: { algorithm: hmac-sha256, signature: { header: S } }
handshakes:
  - { method: GET, signed: false, may_sign: '[a-z]+', reply: { body: '{query.c|hmac|hex}' } }";

    #[test]
    fn what_a_handshake_signs_for_anybody_never_passes_as_an_event() {
        let provider = provider(SIGNS_CHALLENGES);
        let ask = |query: &str| Request {
            method: "GET".into(),
            ..with_query(post(""), query)
        };
        for query in [
            "c=%7B%7D",
            "c=abc%0A",
            "",
            &format!("c={}", "a".repeat(2000)),
        ] {
            assert_eq!(
                refusal(&provider, &ask(query)),
                Some(Code::RequirementFailed)
            );
        }

        let request = ask("c=abc");
        let Ok(Examined::Handshake { response, .. }) = examine(&provider, &request) else {
            panic!("the challenge is not answered");
        };
        let forged = with_header(post("abc"), "S", response.body);
        assert_eq!(refusal(&provider, &forged), Some(Code::SignatureMismatch));

        let (without_handshake, _) = SIGNS_CHALLENGES.split_once("handshakes").unwrap();
        assert_eq!(refusal(&self::provider(without_handshake), &forged), None);
    }

    #[test]
    fn a_stranger_s_text_is_signed_only_as_it_was_matched() {
        for (old, new) in [
            ("may_sign: '[a-z]+', ", ""),
            ("c|hmac", "c|hex|hmac"),
            ("hex}", "hmac}"),
        ] {
            let report = source_problems(&SIGNS_CHALLENGES.replace(old, new), "{}");
            assert!(report.contains("a stranger's text"), "{new}: {report}");
        }
    }
}
