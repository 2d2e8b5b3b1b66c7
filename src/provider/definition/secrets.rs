//! What a provider file says about secrets: where they travel, and what is mistaken for one.

use regex::bytes::Regex;

use super::{Configured, Definition, Payload};
use crate::config::{Secret, section};
use crate::provider::check::Proof;
use crate::provider::template::Choice;
use crate::provider::{Condition, Field};

section! {
    pub struct WrongSecret {
        /// A regular expression that such a secret matches.
        matches: Regex,
        /// What it is, and where the right one is.
        warning: String,
    }
}

impl Definition {
    /// What must not be stored: the places of signatures and credentials, and the file's `redact`.
    pub fn hidden(&self) -> Vec<Field> {
        let mut hidden = self.redact.to_vec();
        hidden.extend(self.credentials());
        for leaf in self.verify.leaves() {
            let is_token = leaf.jwt().is_some() && self.payload != Payload::Claims;
            // A mere signature stays in the body, so that the payload is the body as sent.
            let places = leaf.location.fields();
            hidden.extend(places.filter(|field| is_token || !field.in_body()));
        }
        // Outside the body, the rest of a group goes with a field that is compared with a setting.
        for group in self.verify.conditions() {
            let fields = group.fields();
            if fields.iter().any(|field| field.is_private_setting()) {
                let outside = removable(fields).filter(|field| !field.in_body());
                hidden.extend(outside);
            }
        }
        hidden
    }

    /// The places in which a request carries a secret itself.
    fn credentials(&self) -> Vec<Field> {
        let mut places = Vec::new();
        for leaf in self.verify.leaves() {
            if matches!(leaf.proof, Proof::Token | Proof::Basic) {
                places.extend(leaf.location.fields());
            }
        }
        places.extend(self.password_checks().flat_map(removable));
        places
    }

    /// Whether a request as it was sent holds a secret, or a field that the file's `redact` names.
    pub fn is_sensitive(&self) -> bool {
        !self.redact.is_empty() || !self.credentials().is_empty()
    }

    /// The credentials that the ID or its scope would take in as part of a larger field, such as
    /// the body. One that they name is left out of this list, since it is then meant to be shown.
    pub fn credentials_within_id(&self) -> Vec<Field> {
        let choices = self.id().into_iter().chain(&self.id_scope);
        let read: Vec<_> = choices.flat_map(Choice::value_fields).collect();
        let mut credentials = self.credentials();
        credentials.retain(|place| {
            !read.contains(&place) && read.iter().any(|field| field.may_hold(place))
        });
        credentials
    }

    /// The file's warning, if `secret` looks like something else than the secret that it needs.
    pub fn warning_about(&self, secret: &Secret) -> Option<&str> {
        let text = secret.expose().trim().trim_matches(['"', '\'']);
        let mut known = self.wrong_secrets.iter();
        let wrong = known.find(|wrong| wrong.matches.is_match(text.as_bytes()))?;
        Some(&wrong.warning)
    }

    /// The fields of each test that a part of the request equals a setting that is not public.
    fn password_checks(&self) -> impl Iterator<Item = Vec<&Field>> {
        let conditions = self.verify.conditions().into_iter();
        conditions.flat_map(Condition::equalities).filter(|fields| {
            fields.iter().any(|field| field.is_private_setting())
                && fields.iter().any(|field| field.can_be_removed())
        })
    }
}

impl Configured {
    /// The settings that a part of the request must equal, but for the public ones.
    pub fn compared_settings(&self) -> Vec<&Secret> {
        self.password_checks()
            .flatten()
            .filter_map(|field| match field {
                Field::Setting(slot) if !slot.is_public => self.setting(*slot),
                _ => None,
            })
            .collect()
    }
}

fn removable(fields: Vec<&Field>) -> impl Iterator<Item = Field> {
    let removable = fields.into_iter().filter(|field| field.can_be_removed());
    removable.cloned()
}

#[cfg(test)]
mod tests {
    use crate::config::testing::read;
    use crate::provider::testing::definition;

    #[test]
    fn a_secret_in_the_body_is_hidden_and_a_signature_there_is_not() {
        let token = definition("verify: { algorithm: token, token: { json: a } }");
        assert_eq!(token.hidden(), [read("json.a")]);

        let signature =
            definition("verify: { algorithm: hmac-sha256, signature: { json: a, query: b } }");
        assert_eq!(signature.hidden(), [read("query.b")]);
    }

    #[test]
    fn of_a_group_of_conditions_the_body_loses_only_what_is_compared_with_a_setting() {
        let definition = definition(
            "settings: { password: {} }
verify:
  algorithm: hmac-sha256
  signature: { json: signature }
  require:
    any_of:
      - { field: '{json.type}', equals: ping }
      - { field: '{json.password}', equals: '{settings.password}' }",
        );
        assert_eq!(definition.hidden(), [read("json.password")]);
    }

    #[test]
    fn a_credential_is_within_an_id_that_reads_what_holds_it() {
        let is_within = |id: &str| {
            let check = "verify: { algorithm: token, token: { json: auth.key } }";
            let definition = definition(&format!("{check}\nid: '{id}'"));
            !definition.credentials_within_id().is_empty()
        };
        for id in ["{body|sha256|hex}", "{json|md5|hex}", "{json.auth}"] {
            assert!(is_within(id), "{id}");
        }
        for id in ["{json.id}", "{json.auth.key}:{body}", "{header.id}"] {
            assert!(!is_within(id), "{id}");
        }
    }

    #[test]
    fn a_field_that_is_compared_with_a_public_setting_stays() {
        let definition = definition(
            "settings: { account: { public: true } }
verify:
  algorithm: hmac-sha256
  signature: { json: signature }
  require: { field: '{json.account}', equals: '{settings.account}' }",
        );
        assert_eq!(definition.hidden(), []);
        assert!(definition.compared_settings().is_empty());
    }
}
