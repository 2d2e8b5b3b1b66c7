//! What a provider's signature covers, worked out from its file.

use serde::Serialize;

use crate::provider::check::{Check, Kind, Leaf};
use crate::provider::keys::Family;
use crate::provider::{Definition, Field, Template};

impl Check {
    /// Whether no request passes with another value in `field`.
    pub(in crate::provider) fn covers(&self, field: &Field, definition: &Definition) -> bool {
        match &self.kind {
            Kind::AnyOf(checks) => checks.iter().all(|check| check.covers(field, definition)),
            Kind::AllOf(checks) => checks.iter().any(|check| check.covers(field, definition)),
            Kind::Leaf(leaf) => leaf.covers(field, definition),
        }
    }
}

impl Leaf {
    fn covers(&self, field: &Field, definition: &Definition) -> bool {
        let from = match field {
            Field::Timestamp => definition
                .timestamp
                .as_ref()
                .map(|timestamp| &timestamp.from),
            Field::Nonce => definition.nonce.as_ref().map(|nonce| &nonce.from),
            _ => None,
        };
        if from.is_some_and(|from| {
            from.placeholders()
                .all(|p| self.covers(&p.field, definition))
        }) {
            return true;
        }
        let in_template = |template: &Template| {
            template.placeholders().any(|p| match (&p.field, field) {
                (Field::Body | Field::Form(None), _) if field.in_body() => true,
                (Field::Url | Field::Target | Field::Query(None), Field::Query(_)) => true,
                (signed, _) => signed == field,
            })
        };
        if self.is_jwt {
            let claims_are_json =
                definition.payload == crate::provider::definition::Payload::Claims;
            return matches!(field, Field::Claims(_))
                || (claims_are_json && matches!(field, Field::Json(_)))
                || self
                    .claims
                    .iter()
                    .any(|(_, allowed)| !allowed.is_empty() && allowed.iter().all(in_template));
        }
        // A later message cannot stand in for the first if it needs all that the first needs besides `field`.
        let first_wins = |later: &Template| {
            let is_needed =
                |own: &Field| own == field || later.placeholders().any(|p| p.field == *own);
            let first = self
                .message
                .templates()
                .next()
                .filter(|_| self.message.guards().next().is_none());
            first.is_some_and(|first| {
                in_template(first) && first.placeholders().all(|p| is_needed(&p.field))
            })
        };
        !matches!(self.keys.algorithm.family(), Family::Plain)
            && self
                .message
                .templates()
                .all(|template| in_template(template) || first_wins(template))
    }
}

/// One row of the catalog.
#[derive(Serialize)]
pub struct Summary {
    pub name: String,
    pub description: String,
    pub scheme: String,
    pub id: Option<String>,
    pub id_signed: bool,
    pub time_signed: bool,
    pub time_checked: bool,
    /// A JWT's times are signed and checked, if it has any.
    pub time_in_token: bool,
    pub handshakes: Vec<String>,
    pub batches: bool,
    pub evidence: Option<String>,
}

impl Definition {
    /// Whether a tolerance has anything to apply to.
    pub fn has_time(&self) -> bool {
        self.timestamp.is_some() || self.verify.leaves().iter().any(|leaf| leaf.is_jwt)
    }

    pub fn summary(&self, name: &str) -> Summary {
        let leaves = self.verify.leaves();
        let mut schemes: Vec<String> = leaves
            .iter()
            .map(|leaf| leaf.keys.algorithm.to_string())
            .collect();
        schemes.dedup();
        let id = self.id().and_then(|id| id.templates().next());
        Summary {
            name: name.into(),
            description: self.description.clone(),
            scheme: schemes.join(", "),
            id: id.map(|id| {
                id.placeholders()
                    .map(|p| p.source.as_str())
                    .collect::<Vec<&str>>()
                    .join(" + ")
            }),
            id_signed: id.is_some_and(|id| {
                id.placeholders()
                    .all(|p| self.verify.covers(&p.field, self))
            }),
            time_signed: self.verify.covers(&Field::Timestamp, self),
            time_in_token: leaves.iter().any(|leaf| leaf.is_jwt),
            time_checked: self
                .timestamp
                .as_ref()
                .is_some_and(|timestamp| timestamp.tolerance.0.is_some()),
            handshakes: (self.handshakes.iter())
                .map(|handshake| {
                    format!(
                        "{} {}",
                        if handshake.signed {
                            "signed"
                        } else {
                            "unsigned"
                        },
                        handshake.method.0
                    )
                })
                .collect(),
            batches: self.split.is_some(),
            evidence: self.evidence.map(|evidence| evidence.to_string()),
        }
    }
}
