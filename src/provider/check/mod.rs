//! The `verify` section: one check, or a tree of them.
//!
//! Every way through the tree ends in a leaf, and a leaf passes only with one of its keys, or for
//! a source that lets in only certain connections. No group is empty, and a check whose `when` does
//! not hold fails. So no stranger's request passes.

mod file_keys;
mod http_signature;
mod jwt;
mod keyring;
mod leaf;
mod location;
mod signature;
mod spec;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value as Json;

pub use http_signature::HttpSignatureRules;
pub use jwt::JwtRules;
pub use leaf::{Leaf, Proof, SecretOrigin};
pub use location::{Location, header_matches};
pub use signature::SignatureRules;

use self::spec::CheckSpec;
use crate::config::{Definitions, FromYaml, Node, OrNone, Reader};
use crate::outcome::{Code, Refusal};
use crate::provider::failure::Outlook;
use crate::provider::{Condition, Context, Definition, Failure, Field, Scope};

/// Each source has a copy that holds its keys. The copies share all else.
#[derive(Clone)]
pub struct Check {
    /// Conditions under which the check is tried at all.
    pub when: Arc<[Condition]>,
    /// Conditions that are tested after the signature has passed.
    pub require: Arc<[Condition]>,
    pub kind: Kind,
}

#[derive(Clone)]
pub enum Kind {
    AnyOf(Vec<Check>),
    AllOf(Vec<Check>),
    Leaf(Box<Leaf>),
}

impl Check {
    pub fn leaves(&self) -> Vec<&Leaf> {
        match &self.kind {
            Kind::AnyOf(checks) | Kind::AllOf(checks) => {
                checks.iter().flat_map(Self::leaves).collect()
            }
            Kind::Leaf(leaf) => vec![leaf],
        }
    }

    pub fn leaves_mut(&mut self) -> Vec<&mut Leaf> {
        match &mut self.kind {
            Kind::AnyOf(checks) | Kind::AllOf(checks) => {
                checks.iter_mut().flat_map(Self::leaves_mut).collect()
            }
            Kind::Leaf(leaf) => vec![leaf],
        }
    }

    /// Applies to the checks' timestamps, and to the times inside a proof.
    pub fn set_tolerance(&mut self, tolerance: Option<Duration>) {
        for leaf in self.leaves_mut() {
            if let Some(timestamp) = &mut leaf.timestamp {
                timestamp.tolerance = OrNone(tolerance);
            }
            match &mut leaf.proof {
                Proof::Jwt(rules) => rules.leeway = tolerance,
                Proof::HttpSignature(rules) => rules.tolerance = tolerance,
                _ => {}
            }
        }
    }

    /// Every `when` and `require` in the tree.
    pub fn conditions(&self) -> Vec<&Condition> {
        let mut conditions: Vec<_> = self.when.iter().chain(&*self.require).collect();
        if let Kind::AnyOf(checks) | Kind::AllOf(checks) = &self.kind {
            conditions.extend(checks.iter().flat_map(Self::conditions));
        }
        conditions
    }

    /// Whether the keys at hand could let any request pass.
    pub fn has_keys(&self) -> bool {
        self.can_pass(&Leaf::has_keys)
    }

    /// Whether there is a way through the tree on which every leaf is usable.
    pub fn can_pass(&self, is_usable: &dyn Fn(&Leaf) -> bool) -> bool {
        match &self.kind {
            Kind::AnyOf(checks) => checks.iter().any(|check| check.can_pass(is_usable)),
            Kind::AllOf(checks) => checks.iter().all(|check| check.can_pass(is_usable)),
            Kind::Leaf(leaf) => is_usable(leaf),
        }
    }

    /// Whether every request that passes has `field` under a signature.
    pub fn covers(&self, field: &Field, definition: &Definition) -> bool {
        match &self.kind {
            Kind::AnyOf(checks) => checks.iter().all(|check| check.covers(field, definition)),
            Kind::AllOf(checks) => checks.iter().any(|check| check.covers(field, definition)),
            Kind::Leaf(leaf) => leaf.covers(field, definition),
        }
    }

    /// Returns the bytes that were signed. On success, `scope` gains the key that matched and the
    /// claims of a token.
    pub fn run<'a>(
        &'a self,
        scope: &mut Scope<'a>,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        let outer_time = scope.time;
        if let Kind::Leaf(leaf) = &self.kind {
            scope.time = leaf.timestamp.as_ref().or(outer_time);
        }
        let result = self.run_with_conditions(scope, context);
        scope.time = outer_time;
        result
    }

    fn run_with_conditions<'a>(
        &'a self,
        scope: &mut Scope<'a>,
        context: &Context,
    ) -> Result<Vec<Bytes>, Failure> {
        if let Some(unmet) = Condition::first_unmet(&self.when, scope) {
            let detail = format!("no check is meant for this {}", unmet.describe());
            return Err(Code::NoCheckApplies.because(detail).into());
        }
        let result = match &self.kind {
            Kind::AnyOf(checks) => run_any(checks, scope, context),
            Kind::AllOf(checks) => run_all(checks, scope, context),
            Kind::Leaf(leaf) => leaf.verify(scope, context),
        };
        let signed = result.map_err(|failure| {
            let keyless = self.require.iter().filter(|own| !reads_key(own));
            failure.unless_hopeless(scope, |scope| require(keyless, scope))
        })?;
        require(&*self.require, scope)?;
        Ok(signed)
    }
}

fn require<'c>(
    conditions: impl IntoIterator<Item = &'c Condition>,
    scope: &Scope,
) -> Result<(), Refusal> {
    let Some(unmet) = conditions.into_iter().find(|own| !own.holds(scope)) else {
        return Ok(());
    };
    Err(Code::RequirementFailed.because(format!("{} is not as required", unmet.describe())))
}

fn reads_key(condition: &Condition) -> bool {
    let fields = condition.fields();
    fields.iter().any(|field| matches!(field, Field::Key(_)))
}

impl FromYaml for Check {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let spec = reader.cleanly(|reader| CheckSpec::read(node, reader))?;
        spec.compile(node, reader)
    }

    fn schema(definitions: &mut Definitions) -> Json {
        CheckSpec::schema(definitions)
    }
}

fn run_all<'a>(
    checks: &'a [Check],
    scope: &mut Scope<'a>,
    context: &Context,
) -> Result<Vec<Bytes>, Failure> {
    let mut signed = Vec::new();
    for check in checks {
        signed.extend(check.run(scope, context).map_err(|failure| Failure {
            outlook: Outlook::Unknown,
            ..failure
        })?);
    }
    Ok(signed)
}

fn run_any<'a>(
    checks: &'a [Check],
    scope: &mut Scope<'a>,
    context: &Context,
) -> Result<Vec<Bytes>, Failure> {
    let mut furthest: Option<Failure> = None;
    for check in checks.iter().filter(|check| check.has_keys()) {
        let key_before = scope.key.clone();
        let facts_before = scope.key_facts.clone();
        let claims_before = scope.claims.clone();
        let failure = match check.run(scope, context) {
            Ok(signed) => return Ok(signed),
            Err(failure) => failure,
        };
        // A check can fail after a part of it has passed. The next must not see what that part set.
        scope.key = key_before;
        scope.key_facts = facts_before;
        scope.claims = claims_before;

        furthest = Some(match furthest {
            Some(earlier) => earlier.or(failure),
            None => failure,
        });
    }
    let no_secret = || {
        Code::NoCheckApplies
            .because("the source has no secret")
            .into()
    };
    Err(furthest.unwrap_or_else(no_secret))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::read;
    use crate::provider::testing::{
        SECRET, definition, examine, load, post, provider, refusal, with_header,
    };

    const TOKENS: &str = "[{ algorithm: token, token: { header: A } }, \
                           { algorithm: token, token: { header: B } }]";

    fn covers(verify: &str, field: &str) -> bool {
        let definition = definition(&format!("verify: {verify}"));
        definition.verify.covers(&read(field), &definition)
    }

    fn signing(message: &str) -> String {
        format!("{{ algorithm: hmac-sha256, signature: {{ header: S }}, message: {message} }}")
    }

    #[test]
    fn any_of_needs_one_check_and_all_of_needs_each() {
        let any = provider(&format!("verify: {{ any_of: {TOKENS} }}"));
        let all = provider(&format!("verify: {{ all_of: {TOKENS} }}"));
        let one = with_header(post(""), "B", SECRET);
        assert_eq!(refusal(&any, &one), None);
        assert_eq!(refusal(&all, &one), Some(Code::SignatureMissing));
        assert_eq!(refusal(&all, &with_header(one, "A", SECRET)), None);
    }

    #[test]
    fn of_several_failures_the_furthest_is_reported() {
        let any = provider(&format!("verify: {{ any_of: {TOKENS} }}"));
        for header in ["A", "B"] {
            let request = with_header(post(""), header, "wrong");
            assert_eq!(refusal(&any, &request), Some(Code::SignatureMismatch));
        }
    }

    #[test]
    fn a_check_that_does_not_apply_does_not_pass() {
        let provider = provider(
            "verify:
              algorithm: token
              token: { header: X-Token }
              when: { field: '{json.a}', exists: true }
              require: { field: '{json.a}', equals: 1 }",
        );
        let refusal = |body| refusal(&provider, &post(body));
        assert_eq!(refusal("{}"), Some(Code::NoCheckApplies));
        assert_eq!(refusal(r#"{"a":2}"#), Some(Code::RequirementFailed));
        assert_eq!(refusal(r#"{"a":1}"#), None);
    }

    #[test]
    fn a_signature_covers_the_parts_of_what_it_signs() {
        let check = signing("'{target}{body}'");
        assert!(covers(&check, "json.id"));
        assert!(covers(&check, "query.id"));
        assert!(!covers(&check, "header.id"));
        assert!(!covers("{ algorithm: basic }", "json.id"));
    }

    #[test]
    fn any_of_covers_only_what_all_its_checks_cover() {
        let checks = format!("[{}, {}]", signing("'{body}'"), signing("'{url}'"));
        assert!(!covers(&format!("{{ any_of: {checks} }}"), "body"));
        assert!(covers(&format!("{{ all_of: {checks} }}"), "body"));
    }

    #[test]
    fn a_fallback_message_uncovers_a_field_only_if_it_can_win_while_that_is_present() {
        assert!(covers(
            &signing("['{header.a}.{body}', '{body}']"),
            "header.a"
        ));
        assert!(!covers(
            &signing("['{header.a}.{header.b}', '{body}']"),
            "header.a"
        ));
    }

    #[test]
    fn a_checksum_covers_nothing() {
        let definition = definition(&format!(
            "verify: {}\nnonce: {{ from: '{{header.N}}' }}",
            signing("'{nonce}{body|crc32}'")
        ));
        assert!(!definition.covers(&Field::Body));
    }

    #[test]
    fn a_time_that_belongs_to_one_check_is_asked_of_no_other() {
        let provider = provider(
            "verify:
              any_of:
                - { algorithm: token, token: { header: A }, timestamp: { from: '{header.T}' } }
                - { algorithm: token, token: { header: B } }",
        );
        let refusal = |name, time| {
            let request = with_header(with_header(post(""), "T", time), name, SECRET);
            refusal(&provider, &request)
        };
        assert_eq!(refusal("A", "1700000000"), None);
        assert_eq!(refusal("A", "1600000000"), Some(Code::TimestampOutOfRange));
        assert_eq!(refusal("A", ""), Some(Code::TimestampMissing));
        assert_eq!(refusal("B", ""), None);
    }

    #[test]
    fn a_check_s_own_time_is_what_its_conditions_read() {
        let provider = provider(
            "verify:
              algorithm: token
              token: { header: X-Token }
              timestamp: { from: '{header.T}' }
              require: { field: '{json.at}', equals: '{timestamp}' }",
        );
        let refusal = |body| refusal(&provider, &with_header(post(body), "T", "1700000000"));
        assert_eq!(refusal(r#"{"at":1700000000}"#), None);
        assert_eq!(refusal(r#"{"at":1}"#), Some(Code::RequirementFailed));
    }

    #[test]
    fn a_request_for_another_account_wants_no_key_however_many_checks_could_fetch_one() {
        let yaml = "verify:
              any_of:
                - { algorithm: rsa-sha256, signature: { header: S }, jwks_url: 'https://a.example/k' }
                - { algorithm: ed25519, signature: { header: S }, jwks_url: 'https://b.example/k' }
              require: { field: '{json.to}', equals: us }";
        let provider = load(yaml, "{}", &[]).unwrap();
        let wanted = |body| {
            let request = with_header(post(body), "S", "00");
            examine(&provider, &request).err().unwrap().wanted.len()
        };
        assert_eq!(wanted(r#"{"to":"us"}"#), 2);
        assert_eq!(wanted(r#"{"to":"them"}"#), 0);
    }
}
