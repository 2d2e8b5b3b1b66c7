//! A check as a provider file writes it.

use std::time::Duration;

use super::file_keys::FileKeys;
use super::jwt::JwtRules;
use super::leaf::{Leaf, Proof, SecretOrigin};
use super::signature::SignatureRules;
use super::{Check, HttpSignatureRules, Kind, Location};
use crate::config::{FromYaml, Many, Node, Reader, Secret, Table, section};
use crate::provider::definition::Timestamp;
use crate::provider::keys::{Algorithm, KeyForm, Keys, is_key_url};
use crate::provider::remote::{ChainRules, KeyLookup, KeyOrigin, UrlRule};
use crate::provider::template::Choice;
use crate::provider::{Condition, Field, Template};

const BASIC_AUTH: &str = "{ header: Authorization, prefix: 'Basic ', encoding: base64 }";

section! {
    pub struct CheckSpec {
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
        /// Also tries {url} with and without its port, and with its query escaped in other ways.
        loose_url: bool = "false",
        /// The JWK set to use when the source has no secret.
        jwks_url: Option<String>,
        /// The sender's public key, to use when the source has no secret.
        public_key: Option<String>,
        /// Fetches the certificate or key at a URL that the request names, if this rule allows it.
        key_url: Option<UrlRule>,
        /// Asks the sender's API for the key that a JWT names.
        key_lookup: Option<KeyLookup>,
        /// Takes the key from the certificates in a JWT's header, if they lead to a given root.
        x5c: Option<ChainRules>,
        /// The claims that a JWT must have, each with its allowed values.
        claims: Table<Many<Template>>,
        /// How far a JWT's exp, nbf and iat may be off.
        leeway: Duration = "1m",
        /// What a message signature must cover. Unless it is empty, content-digest is added.
        components: Many<String> = "content-digest",
        /// How far a message signature's `created` may be from now.
        tolerance: Duration = "5m",
        /// A time of sending that only the requests of this check have, read as {timestamp}.
        timestamp: Option<Timestamp>,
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

impl CheckSpec {
    /// `node` is what this was read from.
    pub fn compile(self, node: &Node, reader: &mut Reader) -> Option<Check> {
        let kind = match (self.algorithm, &self.any_of, &self.all_of) {
            (None, Some(any), None) if !any.is_empty() => Kind::AnyOf(any.to_vec()),
            (None, None, Some(all)) if !all.is_empty() => Kind::AllOf(all.to_vec()),
            (Some(algorithm), None, None) => Kind::Leaf(Box::new(self.leaf(algorithm, reader)?)),
            _ => {
                let message = "a check needs exactly one of `algorithm`, a list in `any_of` \
                               and a list in `all_of`";
                return reader.fail(&self.at, message);
            }
        };

        // A key that is ignored in silence would look like a protection that is not there.
        for entry in node.entries() {
            let key = entry.key.as_str();
            if !has_effect(key, &kind) {
                let message = format!("`{key}` has no effect in this kind of check; remove it");
                reader.note(&entry.at, message);
            }
        }
        Some(Check {
            when: self.when.0.into(),
            require: self.require.0.into(),
            kind,
        })
    }

    fn leaf(&self, algorithm: Algorithm, reader: &mut Reader) -> Option<Leaf> {
        let location = self.location(algorithm, reader)?;
        let message = self.message(reader)?;
        let secret_origin = self.secret_origin(reader)?;
        let mut keys = Keys::new(algorithm, self.key.to_vec());
        keys.takes_urls |= self.jwks_url.is_some();
        let key_origin = self.key_origin(&keys, reader);

        let proof = match algorithm {
            Algorithm::Token => Proof::Token,
            Algorithm::Basic => Proof::Basic,
            Algorithm::Connection => Proof::Connection { is_guarded: false },
            _ if algorithm.is_jwt() => Proof::Jwt(JwtRules {
                claims: self.claims.clone(),
                leeway: Some(self.leeway),
            }),
            _ if algorithm.rfc9421_name().is_some() => {
                Proof::HttpSignature(HttpSignatureRules::new(&self.components, self.tolerance))
            }
            _ => Proof::Signature(SignatureRules {
                message,
                loose_url: self.loose_url,
            }),
        };
        Some(Leaf {
            keys,
            secret_origin,
            file_keys: key_origin.map(FileKeys::new),
            location: location.into(),
            proof,
            timestamp: self.timestamp.clone(),
        })
    }

    fn key_origin(&self, keys: &Keys, reader: &mut Reader) -> Option<KeyOrigin> {
        let origins = [
            self.public_key
                .as_ref()
                .map(Secret::new)
                .map(KeyOrigin::BuiltIn),
            self.jwks_url.clone().map(KeyOrigin::KeySet),
            self.key_url.clone().map(KeyOrigin::Named),
            self.key_lookup.clone().map(KeyOrigin::Lookup),
            self.x5c.clone().map(KeyOrigin::Chain),
        ];
        let mut origins = origins.into_iter().flatten();
        let origin = origins.next()?;
        let is_public = keys.algorithm.takes_public_key();
        match &origin {
            _ if origins.next().is_some() => {
                let message = "keep only one of `public_key`, `jwks_url`, `key_url`, \
                               `key_lookup` and `x5c`";
                reader.note(&self.at, message);
            }
            KeyOrigin::KeySet(url) if !(is_key_url(url) && is_public) => {
                let message = "`jwks_url` needs an https URL and a public-key algorithm";
                reader.note(&self.at, message);
            }
            _ if !is_public => {
                let message = "a key that anybody can know needs a public-key algorithm";
                reader.note(&self.at, message);
            }
            KeyOrigin::BuiltIn(key) if keys.clone().add(key).is_err() => {
                reader.note(&self.at, format!("`public_key` must be {}", keys.shape()));
            }
            KeyOrigin::Named(rule) if !rule.query.is_empty() => {
                reader.note(&rule.at, "a key's URL can have no query; remove `query`");
            }
            KeyOrigin::Named(rule) => rule.check(reader),
            KeyOrigin::Lookup(lookup) => lookup.check(reader),
            KeyOrigin::Chain(rules) => rules.check(reader),
            KeyOrigin::BuiltIn(_) | KeyOrigin::KeySet(_) => {}
        }
        Some(origin)
    }

    fn location(&self, algorithm: Algorithm, reader: &mut Reader) -> Option<Location> {
        match algorithm {
            Algorithm::Basic => return Location::fixed(BASIC_AUTH, reader),
            Algorithm::Connection => return Location::absent(),
            _ if algorithm.rfc9421_name().is_some() => {
                return Location::fixed("header: Signature", reader);
            }
            _ => {}
        }
        let (key, given) = if algorithm.is_jwt() || algorithm == Algorithm::Token {
            ("token", &self.token)
        } else {
            ("signature", &self.signature)
        };
        if let Some(location) = given
            && location.fields().next().is_some()
        {
            return Some(location.clone());
        }
        let message =
            format!("{algorithm} needs `{key}` with a `header`, `query`, `form` or `json` in it");
        reader.fail(&self.at, message)
    }

    fn message(&self, reader: &mut Reader) -> Option<Choice> {
        let Some(choice) = &self.message else {
            return Choice::read(&Node::text(&self.at, "{body}"), reader);
        };
        if choice.templates().any(Template::is_constant) {
            let message = "this message holds nothing from the request; \
                           write fields in braces, as in \"{body}\"";
            reader.note(&choice.at, message);
        }
        Some(choice.clone())
    }

    fn secret_origin(&self, reader: &mut Reader) -> Option<SecretOrigin> {
        let Some(template) = &self.secret else {
            return Some(SecretOrigin::Source);
        };
        let Some(Field::Setting(slot)) = template.single_field() else {
            let message = "`secret` here must be one setting, as in \"{settings.password}\"";
            return reader.fail(&self.at, message);
        };
        Some(SecretOrigin::Setting(*slot))
    }
}

fn has_effect(key: &str, kind: &Kind) -> bool {
    let leaf = match (key, kind) {
        ("algorithm" | "when" | "require", _) => return true,
        (_, Kind::AnyOf(_)) => return key == "any_of",
        (_, Kind::AllOf(_)) => return key == "all_of",
        (_, Kind::Leaf(leaf)) => leaf,
    };
    match (key, &leaf.proof) {
        ("timestamp", _) => true,
        (_, Proof::Connection { .. }) => false,
        ("secret", _) => true,
        (_, Proof::Token) => key == "token",
        (_, Proof::Basic) => false,
        ("key" | "public_key" | "jwks_url" | "key_url", _) => true,
        (_, Proof::Signature(_)) => matches!(key, "signature" | "message" | "loose_url"),
        (_, Proof::HttpSignature(_)) => matches!(key, "components" | "tolerance"),
        (_, Proof::Jwt(_)) => matches!(key, "token" | "claims" | "leeway" | "key_lookup" | "x5c"),
    }
}
