//! A provider file, read and checked.

mod configured;
mod file;
mod handshake;
mod inner;
mod refusal;
mod reply;
mod rules;
mod secrets;
mod setting;
mod split;
mod summary;
mod time;

use std::time::Duration;

use actix_web::http::header::HeaderName;
use bytes::Bytes;

pub use self::time::{Format, Timestamp};
pub use configured::Configured;
pub use file::ProviderFile;
pub use handshake::Handshake;
pub use inner::{Inner, Syntax};
pub use refusal::OnRefusal;
pub use reply::Response;
pub use setting::{GivenSettings, GivenValues, Setting};
pub use split::{MAX_BATCH, Split};
pub use summary::Summary;

use self::handshake::Method;
use self::reply::Reply;
use self::secrets::WrongSecret;
use self::time::Nonce;
use crate::config::{Many, Node, OrNone, Reader, Table, keywords, section};
use crate::json::{Path, Step};
use crate::provider::check::{Check, Leaf, Proof};
use crate::provider::content::Repeats;
use crate::provider::template::Choice;
use crate::provider::{Condition, Field};

section! {
    pub struct Definition {
        /// One line on who sends this.
        description: String = "",
        /// The field that the sender works in, such as payments. `providers list` searches it.
        category: Option<String>,
        /// What the definition rests on: live, published-vector, sdk or docs.
        evidence: Option<Evidence>,
        /// The provider to start from. Maps merge, lists replace, and null removes a key.
        extends: Option<String>,
        /// Values that a source gives under `settings`, read as {settings.NAME}.
        settings: Table<Setting>,
        /// The methods that carry events.
        methods: Many<Method> = "POST",
        /// How a request proves its sender.
        verify: Check,
        /// Warnings for what people paste in place of the secret, such as an API key.
        wrong_secrets: Many<WrongSecret>,
        /// The time of sending, read as {timestamp}.
        timestamp: Option<Timestamp>,
        /// A value that may be used once, read as {nonce}.
        nonce: Option<Nonce>,
        /// Form or query fields that hold the JSON when they are present, such as form.payload.
        json_from: Many<Field>,
        /// Which of several form fields with one name counts: the first or the last.
        repeated_fields: Repeats = "first",
        /// A document inside one field of the body, read as {inner.PATH}.
        inner: Option<Inner>,
        /// Publishes each element of a batch as an event of its own.
        split: Option<Split>,
        /// What is published: the body, a JWT's verified claims, or the inner document.
        payload: Payload = "body",
        /// The event's ID. Left out or `none`, no event is a duplicate.
        id: Option<OrNone<Choice>>,
        /// The space within which an ID is unique, such as the sender's account.
        id_scope: Option<Choice>,
        /// The `id` of an earlier version of this file. Events remembered under it still count.
        former_id: Option<Choice>,
        /// Shortens the time for which IDs are remembered, for a sender that uses them again later.
        dedupe_ttl: Option<Duration>,
        /// The event's type.
        r#type: Option<Choice>,
        /// Fields that are never stored or published, such as header.X-Key.
        redact: Many<Field>,
        /// Headers that are published, although their names suggest a credential.
        public_headers: Many<HeaderName>,
        /// Requests that are answered and not published.
        handshakes: Many<Handshake>,
        /// The reply to an event.
        reply: Reply,
        /// Another reply to a request that fails verification. The first that applies is used.
        on_refusal: Many<OnRefusal>,
        /// What `hookweir send` posts.
        sample: Option<Sample>,
    }
}

keywords! {
    pub enum Evidence {
        Live = "live",
        Published = "published-vector",
        Sdk = "sdk",
        Docs = "docs",
    }
}

keywords! {
    pub enum Payload {
        Body = "body",
        Claims = "claims",
        Inner = "inner",
    }
}

section! {
    pub struct Sample {
        /// Headers besides the signature and the timestamp.
        headers: Table<String, HeaderName>,
        /// The body. Here and in headers, $id, $uuid, $number, $unix and $now get fresh values.
        body: String = "{}",
        /// The inner document, which is encoded and put into its field.
        inner: Option<String>,
    }
}

impl Definition {
    /// Reads a file in which `extends` has been resolved. Without `given`, the settings have
    /// stand-ins.
    pub fn compile(
        node: &Node,
        given: Option<GivenSettings>,
        reader: &mut Reader,
    ) -> Option<Configured> {
        ProviderFile::read(node.clone(), reader)?.configure(given, None, reader)
    }

    /// With `None`, no time is compared with the clock.
    fn set_tolerance(&mut self, tolerance: Option<Duration>) {
        if let Some(timestamp) = &mut self.timestamp {
            timestamp.tolerance = OrNone(tolerance);
        }
        self.verify.set_tolerance(tolerance);
    }

    pub fn summary(&self, name: &str) -> Summary {
        Summary::new(name, self)
    }

    /// Whether a source must give `setting` while the others have their defaults.
    pub fn requires(&self, setting: &Setting) -> bool {
        setting.is_required(|other| self.settings.get(other)?.default.clone())
    }

    pub fn id(&self) -> Option<&Choice> {
        self.id.as_ref()?.0.as_ref()
    }

    pub fn carries_events(&self, method: &str) -> bool {
        self.methods.iter().any(|own| own.as_str() == method)
    }

    /// Where `{timestamp}` or `{nonce}` gets its value. Other fields have no such place.
    pub fn origin_of(&self, field: &Field) -> Option<&Choice> {
        match field {
            Field::Timestamp => Some(&self.timestamp.as_ref()?.from),
            Field::Nonce => Some(&self.nonce.as_ref()?.from),
            _ => None,
        }
    }

    /// Whether every request that passes has `field` under a signature.
    pub fn covers(&self, field: &Field) -> bool {
        self.verify.covers(field, self)
    }

    /// The path of the array that is split into events.
    pub fn batch_path(&self) -> Option<&Path> {
        self.split.as_ref()?.json_path()
    }

    /// Whether each element of a batch carries its own proof.
    pub fn verifies_each(&self) -> bool {
        self.split.as_ref().is_some_and(|split| split.verify_each)
    }

    /// Why a source's `redact` or `keep` would never find `field`, if that is so.
    pub fn out_of_reach(&self, field: &Field) -> Option<&'static str> {
        let is_above = |batch: &Path, path: &Path| !batch.is_root() && path.0.starts_with(&batch.0);
        let publishes_inner = self.payload == Payload::Inner;
        let inner_is_xml = self
            .inner
            .as_ref()
            .is_some_and(|own| own.format == Syntax::Xml);
        match (self.split.as_ref().map(|split| &split.from), field) {
            (_, Field::Inner(_)) if self.inner.is_none() => {
                Some("this provider has no inner document")
            }
            (Some(Field::Json(batch)), Field::Json(path)) if is_above(batch, path) => {
                Some("this provider splits batches, so `json` is one element; start the path there")
            }
            (Some(Field::Inner(batch)), Field::Inner(path)) if is_above(batch, path) => Some(
                "this provider splits batches, so `inner` is one element; start the path there",
            ),
            (Some(Field::Xml(batch)), Field::Xml(path)) if !leads_into_last(batch, path) => Some(
                "this provider splits batches, so `xml` is one element; start the path with its name",
            ),
            (Some(Field::Xml(_)), Field::Json(_)) => {
                Some("this provider's events are XML; write xml.PATH")
            }
            (_, Field::Json(_)) if inner_is_xml && publishes_inner => {
                Some("this provider's events are XML; write xml.PATH")
            }
            _ => None,
        }
    }

    fn reads_inner(&self) -> bool {
        let choices = self
            .id()
            .into_iter()
            .chain(&self.id_scope)
            .chain(&self.r#type);
        let mut fields = self.checked_fields();
        fields.extend(choices.flat_map(Choice::fields));
        fields.extend(
            self.redact
                .iter()
                .chain(self.split.iter().map(|split| &split.from)),
        );
        self.payload == Payload::Inner
            || fields.iter().any(|field| matches!(field, Field::Inner(_)))
    }

    pub fn has_jwt(&self) -> bool {
        self.verify.leaves().iter().any(|leaf| leaf.jwt().is_some())
    }

    /// The provider's timestamp, or those of its checks.
    pub fn timestamps(&self) -> impl Iterator<Item = &Timestamp> {
        let leaves = self.verify.leaves().into_iter();
        let of_checks = leaves.filter_map(|leaf| leaf.timestamp.as_ref());
        self.timestamp.iter().chain(of_checks)
    }

    /// Whether a tolerance has anything to apply to.
    pub fn has_time(&self) -> bool {
        let leaves = self.verify.leaves();
        self.timestamps().next().is_some() || leaves.into_iter().any(Leaf::has_times_inside)
    }

    /// How far a timestamp may be off at most, if one is compared with the clock.
    pub fn tolerance(&self) -> Option<Duration> {
        self.timestamps().filter_map(|own| own.tolerance.0).max()
    }

    /// Whether a stranger could get the signature of this message from a handshake.
    pub fn signs_for_anybody(&self, message: &[Bytes]) -> bool {
        self.handshakes.iter().any(|own| own.would_sign(message))
    }

    /// A nonce is remembered for at least as long as its request's timestamp can pass.
    pub fn nonce_ttl(&self) -> Option<Duration> {
        let window = self.tolerance().unwrap_or_default().saturating_mul(2);
        Some(self.nonce.as_ref()?.ttl.max(window))
    }

    /// Whether a source needs `public_url`.
    pub fn signs_url(&self) -> bool {
        self.checked_fields().contains(&&Field::Url)
    }

    /// Whether a request passes only under the path that its sender had.
    pub fn signs_path(&self) -> bool {
        let has_path = |field: &&Field| matches!(field, Field::Url | Field::Path | Field::Target);
        self.checked_fields().iter().any(has_path)
    }

    fn checked_fields(&self) -> Vec<&Field> {
        let conditions = self.verify.conditions();
        let mut fields: Vec<_> = conditions.into_iter().flat_map(Condition::fields).collect();
        for leaf in self.verify.leaves() {
            match &leaf.proof {
                Proof::Signature(rules) => fields.extend(rules.message.fields()),
                Proof::Jwt(rules) => fields.extend(rules.fields()),
                // The sender may list any part of the URL.
                Proof::HttpSignature(_) => fields.push(&Field::Url),
                Proof::Token | Proof::Basic | Proof::Connection { .. } => {}
            }
        }
        fields
    }

    /// Whether a source may leave out `secret` without restricting its connections.
    pub fn has_keys_without_secret(&self) -> bool {
        self.verify.can_pass(&|leaf| leaf.has_keys_without_secret())
    }

    pub fn takes_secret(&self) -> bool {
        self.verify
            .leaves()
            .into_iter()
            .any(Leaf::takes_source_secret)
    }

    /// Whether a handshake delivers the secret, so that a source must run before it has one.
    pub fn captures_secret(&self) -> bool {
        self.handshakes.iter().any(|own| own.capture.is_some())
    }

    /// A random secret that this provider would take.
    pub fn invent_secret(&self) -> Option<String> {
        self.verify
            .leaves()
            .iter()
            .filter(|leaf| leaf.takes_source_secret())
            .find_map(|leaf| leaf.invent_secret())
    }
}

/// Whether `path` starts with the name that `batch` ends in.
fn leads_into_last(batch: &Path, path: &Path) -> bool {
    let first = path.0.first();
    first == batch.0.last() || first == Some(&Step::Any)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::testing::{TOKEN_CHECK, definition};

    #[test]
    fn a_nonce_outlasts_the_tolerance_in_both_directions() {
        let definition = definition(&format!(
            "{TOKEN_CHECK}
timestamp: {{ from: '{{json.t}}', tolerance: 1h }}
nonce: {{ from: '{{json.n}}', ttl: 1m }}"
        ));
        assert_eq!(definition.nonce_ttl(), Some(Duration::from_secs(7200)));
    }
}
