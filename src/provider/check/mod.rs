//! The `verify` section: one check, or a tree of them.

pub mod coverage;
pub mod jwt;
pub mod location;
pub mod signature;

use bytes::Bytes;
use serde_json::Value as Json;

use crate::config::{Definitions, FromYaml, Many, Node, Reader, Secret, Table, Value, section};
use crate::outcome::Code;
use crate::provider::keys::{Algorithm, Family, KeyForm, Keys, is_key_url};
use crate::provider::template::Choice;
use crate::provider::{Condition, Context, Failure, Field, Location, Scope, Template};

section! {
    struct CheckSpec {
        /// How the request proves its sender.
        algorithm: Option<Algorithm>,
        /// Where the signature is.
        signature: Option<Location>,
        /// Where the token is, for `token` and the JWT algorithms.
        token: Option<Location>,
        /// The signed bytes. The default is "{body}".
        message: Option<Choice>,
        /// How the secret is written, or a list of forms. The default is plain text.
        key: Many<KeyForm>,
        /// Takes this check's secret from a setting, as in "{settings.password}".
        secret: Option<Template>,
        /// Also tries {url} with and without its port, and with ' escaped or not.
        loose_url: bool = "false",
        /// The JWK set to use when the source has no secret.
        jwks_url: Option<String>,
        /// The claims that a JWT must have, each with its allowed values.
        claims: Table<Many<Template>>,
        /// How far a JWT's exp, nbf and iat may be off.
        leeway: std::time::Duration = "1m",
        /// Conditions under which this check is tried at all.
        when: Many<Condition>,
        /// Conditions that must hold besides the signature.
        require: Many<Condition>,
        /// Checks of which one must pass.
        any_of: Option<Many<Check>>,
        /// Checks that must all pass.
        all_of: Option<Many<Check>>,
    }
}

#[derive(Clone)]
pub struct Check {
    pub when: Vec<Condition>,
    pub require: Vec<Condition>,
    pub kind: Kind,
}

#[derive(Clone)]
pub enum Kind {
    AnyOf(Vec<Check>),
    AllOf(Vec<Check>),
    Leaf(Box<Leaf>),
}

#[derive(Clone)]
pub struct Leaf {
    pub keys: Keys,
    pub is_jwt: bool,
    pub location: Location,
    pub message: Choice,
    pub loose_url: bool,
    /// Set where the check does not use the source's `secret`. The inner value is absent with its setting.
    pub own_secret: Option<Option<Secret>>,
    pub jwks_url: Option<String>,
    pub claims: Vec<(String, Many<Template>)>,
    pub leeway: std::time::Duration,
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

    /// Every `when` and `require` in the tree.
    pub fn conditions(&self) -> Vec<&Condition> {
        let below: &[Self] = match &self.kind {
            Kind::AnyOf(checks) | Kind::AllOf(checks) => checks,
            Kind::Leaf(_) => &[],
        };
        self.when
            .iter()
            .chain(&self.require)
            .chain(below.iter().flat_map(Self::conditions))
            .collect()
    }

    /// Whether the keys at hand could let any request pass.
    pub fn has_keys(&self) -> bool {
        match &self.kind {
            Kind::AnyOf(checks) => checks.iter().any(Self::has_keys),
            Kind::AllOf(checks) => checks.iter().all(Self::has_keys),
            Kind::Leaf(leaf) => !leaf.keys.is_empty(),
        }
    }

    /// Gives the bytes that were signed. On success `scope` gains the matching key and a token's claims.
    pub fn run(
        &self,
        scope: &mut Scope,
        context: &Context,
        timed: bool,
    ) -> Result<Vec<Bytes>, Failure> {
        if let Some(unmet) = self.when.iter().find(|condition| !condition.holds(scope)) {
            return Err(Code::NoCheckApplies
                .because(format!("no check is meant for this {}", unmet.describe()))
                .into());
        }
        let signed = match &self.kind {
            Kind::Leaf(leaf) if leaf.is_jwt => leaf.verify_jwt(scope, context, timed)?,
            Kind::Leaf(leaf) => leaf.verify(scope)?,
            Kind::AllOf(checks) => checks
                .iter()
                .map(|check| check.run(scope, context, timed))
                .collect::<Result<Vec<_>, _>>()?
                .concat(),
            Kind::AnyOf(checks) => Self::run_any(checks, scope, context, timed)?,
        };
        match self
            .require
            .iter()
            .find(|condition| !condition.holds(scope))
        {
            Some(unmet) => Err(Code::RequirementFailed
                .because(format!("{} is not as required", unmet.describe()))
                .into()),
            None => Ok(signed),
        }
    }

    /// Of several failures, the one that got furthest says most.
    fn run_any(
        checks: &[Self],
        scope: &mut Scope,
        context: &Context,
        timed: bool,
    ) -> Result<Vec<Bytes>, Failure> {
        let mut furthest: Option<Failure> = None;
        for check in checks.iter().filter(|check| check.has_keys()) {
            let before = (scope.key.clone(), scope.claims.clone());
            match check.run(scope, context, timed) {
                Ok(signed) => return Ok(signed),
                Err(failure)
                    if furthest
                        .as_ref()
                        .is_none_or(|old| old.refusal.code < failure.refusal.code) =>
                {
                    furthest = Some(failure)
                }
                Err(_) => {}
            }
            (scope.key, scope.claims) = before;
        }
        Err(furthest.unwrap_or_else(|| {
            Code::NoCheckApplies
                .because("the source has no secret")
                .into()
        }))
    }
}

impl FromYaml for Check {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let spec: CheckSpec = reader.cleanly(|reader| CheckSpec::read(node, reader))?;
        let (kind, keys): (Kind, &[&str]) = match (spec.algorithm, &spec.any_of, &spec.all_of) {
            (None, Some(any), None) if !any.is_empty() => (Kind::AnyOf(any.0.clone()), &["any_of"]),
            (None, None, Some(all)) if !all.is_empty() => (Kind::AllOf(all.0.clone()), &["all_of"]),
            (Some(algorithm), None, None) => (
                Kind::Leaf(Box::new(spec.leaf(algorithm, reader)?)),
                keys_of(algorithm),
            ),
            _ => {
                return reader.problems.add(
                    &node.at,
                    "a check needs exactly one of `algorithm`, a list in `any_of` and a list in `all_of`",
                );
            }
        };
        // A key that is ignored in silence would look like a protection that is not there.
        for entry in node.entries() {
            if !["algorithm", "when", "require"]
                .iter()
                .chain(keys)
                .any(|key| *key == entry.key)
            {
                reader.problems.note(
                    &entry.at,
                    format!(
                        "`{}` has no effect in this kind of check; remove it",
                        entry.key
                    ),
                );
            }
        }
        Some(Self {
            when: spec.when.0,
            require: spec.require.0,
            kind,
        })
    }

    fn schema(all: &mut Definitions) -> Json {
        CheckSpec::schema(all)
    }
}

fn keys_of(algorithm: Algorithm) -> &'static [&'static str] {
    match algorithm {
        _ if algorithm.jwt_name().is_some() => {
            &["token", "key", "secret", "jwks_url", "claims", "leeway"]
        }
        Algorithm::Token => &["token", "secret"],
        Algorithm::Basic => &["secret"],
        _ => &["signature", "message", "key", "secret", "loose_url"],
    }
}

impl CheckSpec {
    fn leaf(&self, algorithm: Algorithm, reader: &mut Reader) -> Option<Leaf> {
        let is_jwt = algorithm.jwt_name().is_some();
        let (key, location) = match algorithm {
            Algorithm::Basic => {
                let standard = Node::parse(
                    "",
                    "{header: Authorization, prefix: 'Basic ', encoding: base64}",
                    false,
                    &mut reader.problems,
                )?;
                ("token", Location::read(&standard, reader))
            }
            _ if is_jwt || algorithm == Algorithm::Token => ("token", self.token.clone()),
            _ => ("signature", self.signature.clone()),
        };
        let Some(location) = location.filter(|location| location.fields().next().is_some()) else {
            return reader.problems.add(
                &self.at,
                format!(
                    "{algorithm} needs `{key}` with a `header`, `query`, `form` or `json` in it"
                ),
            );
        };
        let message = self
            .message
            .clone()
            .or_else(|| Choice::read(&Node::new(&self.at, Value::Text("{body}".into())), reader))?;
        if message.templates().any(|template| {
            template
                .placeholders()
                .all(|p| matches!(p.field, Field::Setting(_)))
        }) {
            reader.problems.note(
                &message.at,
                "this message holds nothing from the request; write fields in braces, as in \"{body}\"",
            );
        }
        let own_secret = match self.secret.as_ref().map(Template::single_field) {
            None => None,
            Some(Some(Field::Setting(value))) => Some(value.clone()),
            Some(_) => {
                return reader.problems.add(
                    &self.at,
                    "`secret` here must be one setting, as in \"{settings.password}\"",
                );
            }
        };
        if self
            .jwks_url
            .as_ref()
            .is_some_and(|url| !is_key_url(url) || !matches!(algorithm.family(), Family::Public(_)))
        {
            reader.problems.note(
                &self.at,
                "`jwks_url` needs an https URL and a public-key algorithm",
            );
        }
        Some(Leaf {
            keys: Keys::new(algorithm, self.key.0.clone()),
            is_jwt,
            location,
            message,
            loose_url: self.loose_url,
            own_secret,
            jwks_url: self.jwks_url.clone(),
            claims: self.claims.0.clone(),
            leeway: self.leeway,
        })
    }
}
