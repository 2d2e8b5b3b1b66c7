//! The provider language.
//!
//! A YAML file becomes a [`Definition`], and with a source's secrets a [`Provider`]. That verifies
//! requests and can sign them. Neither does I/O: the time and fetched keys are passed in.

mod catalog;
mod check;
mod content;
mod definition;
mod failure;
pub mod form;
mod gzip;
mod identity;
mod keys;
mod multipart;
mod remote;
mod request;
mod sign;
mod template;
#[cfg(test)]
pub(crate) mod testing;
mod verify;

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use url::Url;

pub use catalog::Catalog;
pub use check::header_matches;
pub use content::{Content, Form};
pub use definition::{
    Configured, Definition, GivenSettings, GivenValues, Inner, OnRefusal, ProviderFile, Response,
    Setting, Summary,
};
pub use failure::Failure;
pub use gzip::{Unpacker, is_gzip};
pub use identity::Identity;
pub use keys::{Encoding, PublicKey};
pub use multipart::Multipart;
pub use remote::{Fetch, KnownKeys};
pub use request::{Request, target};
pub use sign::{Draft, Extent, Impersonation, SignError};
pub use template::{Attribute, Condition, Field, Part, Placeholder, Scope, Template};
pub use verify::{Context, Examined, Item, Verified};

use self::check::{Check, Leaf, Proof, SecretOrigin};
use self::template::Choice;
use crate::config::{At, Problems, Secret};
use crate::event::Micros;
use crate::outcome::Code;

/// Who can get a request as far as a source's checks.
#[derive(Clone, Copy, PartialEq)]
pub enum Senders {
    Anybody,
    /// Only the clients that `allow_ips` or `client_ca` lets in.
    Restricted,
}

/// A definition whose checks have their keys.
#[derive(Clone)]
pub struct Provider {
    pub definition: Configured,
    /// The definition's `verify`, with the keys.
    verify: Check,
}

impl Provider {
    /// Hands each secret to the checks whose shape it has. `at` is the place of the source.
    pub fn new(
        definition: Configured,
        secrets: &[(At, Secret)],
        senders: Senders,
        at: &At,
        problems: &mut Problems,
    ) -> Self {
        let count_before = problems.count();
        let mut verify = definition.verify.clone();
        let mut takers = Vec::new();
        for leaf in verify.leaves_mut() {
            match leaf.secret_origin {
                SecretOrigin::Source if leaf.is_connection() => {}
                SecretOrigin::Source => takers.push(leaf),
                SecretOrigin::Setting(slot) => {
                    if let Some(secret) = definition.setting(slot)
                        && leaf.add_secret(secret).is_err()
                    {
                        let shape = leaf.keys.shape();
                        let message = format!(
                            "a secret under `settings` has the wrong shape; expected {shape}"
                        );
                        problems.note(at, message);
                    }
                }
            }
        }
        for (at, secret) in secrets {
            hand_out(secret, at, &mut takers, problems);
        }
        if secrets.is_empty() {
            for leaf in takers {
                leaf.use_file_keys();
            }
        }

        // A source that has a secret keeps asking for it, wherever the request comes from.
        if senders == Senders::Restricted && !verify.has_keys() {
            for leaf in verify.leaves_mut() {
                if let Proof::Connection { is_guarded } = &mut leaf.proof {
                    *is_guarded = true;
                }
            }
        }

        let awaits_secret = secrets.is_empty() && definition.captures_secret();
        if !verify.has_keys() && !awaits_secret && problems.count() == count_before {
            problems.note_missing(at, "secret", what_is_lacking(&definition));
        }
        Self { definition, verify }
    }

    /// Applies to timestamps and to the times inside a proof. With `None`, no time is compared with
    /// the clock.
    pub fn set_tolerance(&mut self, tolerance: Option<Duration>) {
        self.definition.set_tolerance(tolerance);
        self.verify.set_tolerance(tolerance);
    }

    /// The same provider with these bytes as its only shared secret, to find out what a sender used.
    pub fn with_raw_key(&self, key: &[u8]) -> Self {
        let mut other = self.clone();
        for leaf in other.verify.leaves_mut() {
            leaf.keys.set_raw(key);
        }
        other
    }

    pub fn examine<'a>(
        &'a self,
        request: &'a Request,
        context: &Context<'_, 'a>,
    ) -> Result<Examined<'a>, Failure> {
        verify::examine(self, request, context)
    }

    /// Fills in `request`, which comes with its URL, so that this provider accepts it at `now`.
    pub fn sign(&self, request: Request, draft: &Draft, now: Micros) -> Result<Request, SignError> {
        sign::sign(self, request, draft, now)
    }

    /// Whether a source's secret is a login for HTTP basic authentication.
    pub fn takes_basic_auth(&self) -> bool {
        let leaves = self.verify.leaves();
        leaves
            .iter()
            .any(|leaf| matches!(leaf.proof, Proof::Basic) && !leaf.keys.is_empty())
    }

    /// What the provider's file wants in place of the usual 401.
    pub fn on_refusal(&self, method: &str, code: Code) -> Option<&OnRefusal> {
        let mut replies = self.definition.on_refusal.iter();
        replies.find(|reply| code.status() == 401 && reply.applies_to(method))
    }

    /// Whether the request is a handshake that delivers a secret, or proves itself with a token.
    pub fn is_handshake_with_secret(&self, request: &Request) -> bool {
        let scope = Scope::new(request, &self.definition);
        self.definition.handshakes.iter().any(|handshake| {
            let has_secret = handshake.capture.is_some() || !handshake.require.is_empty();
            has_secret && handshake.applies(&scope)
        })
    }

    /// What the request has where this provider's signatures stand in the body, or in its elements.
    pub fn signatures_in_body(&self, request: &Request) -> Vec<Bytes> {
        let definition = &self.definition;
        let leaves = definition.verify.leaves();
        let places = leaves.iter().flat_map(|leaf| leaf.location.fields());
        let places: Vec<_> = places.filter(Field::in_body).collect();
        let values_in = |scope: &Scope| {
            let values = places.iter().filter_map(|place| scope.value(place));
            Vec::from_iter(values.filter(|value| !value.is_empty()))
        };

        let scope = Scope::new(request, definition);
        if !definition.verifies_each() {
            return values_in(&scope);
        }
        let elements = verify::batch_elements(definition, &scope)
            .into_iter()
            .flatten();
        elements
            .flat_map(|element| values_in(&scope.of_element(element)))
            .collect()
    }

    /// The tokens and logins that a request may carry.
    pub fn tokens(&self) -> Vec<&Secret> {
        let leaves = self.verify.leaves().into_iter();
        leaves.flat_map(|leaf| &leaf.keys.plain).collect()
    }

    pub fn has_keys(&self) -> bool {
        self.verify.has_keys()
    }

    pub fn fetches_keys(&self) -> bool {
        let leaves = self.verify.leaves();
        leaves.into_iter().any(Leaf::fetches_keys)
    }

    /// The URLs that the source or its provider's file gives for keys.
    pub fn key_urls(&self) -> Vec<Url> {
        let leaves = self.verify.leaves().into_iter();
        let texts = leaves.flat_map(Leaf::key_urls);
        texts.filter_map(|text| text.trim().parse().ok()).collect()
    }

    pub fn takes_method(&self, method: &str) -> bool {
        self.all_methods().any(|own| own == method)
    }

    /// The methods of events and of handshakes.
    pub fn methods(&self) -> BTreeSet<&str> {
        self.all_methods().collect()
    }

    fn all_methods(&self) -> impl Iterator<Item = &str> {
        let of_events = self.definition.methods.iter();
        let of_handshakes = self.definition.handshakes.iter().map(|own| &own.method);
        of_events.chain(of_handshakes).map(|method| method.as_str())
    }

    /// Signed bytes as they may be shown. Settings that can be secrets are masked.
    pub fn masked(&self, request: &Request, pieces: &[Bytes]) -> Vec<u8> {
        let scope = Scope::new(request, &self.definition);
        let messages = self
            .definition
            .verify
            .leaves()
            .into_iter()
            .filter_map(Leaf::message);
        let settings: Vec<_> = messages
            .flat_map(Choice::placeholders)
            .filter(|placeholder| placeholder.field.is_private_setting())
            .filter_map(|placeholder| placeholder.value(&scope))
            .collect();

        let mut shown = Vec::new();
        for piece in pieces {
            if !piece.is_empty() && settings.contains(piece) {
                shown.extend_from_slice(b"[setting]");
            } else {
                shown.extend_from_slice(piece);
            }
        }
        shown
    }
}

fn what_is_lacking(definition: &Definition) -> &'static str {
    let leaves = definition.verify.leaves();
    let by_connection = leaves.iter().filter(|leaf| leaf.is_connection()).count();
    if by_connection == 0 {
        "this source lacks a secret for its provider's check; add `secret`"
    } else if by_connection == leaves.len() {
        "this provider's requests prove nothing by themselves; \
         add `client_ca`, or `allow_ips` with the sender's addresses"
    } else {
        "nothing keeps strangers out of this source; \
         add `secret`, `client_ca`, or `allow_ips` with the sender's addresses"
    }
}

/// Gives a secret to each check that can use it, and reports one that fits none.
fn hand_out(secret: &Secret, at: &At, leaves: &mut [&mut Leaf], problems: &mut Problems) {
    if leaves.is_empty() {
        problems.note(at, "this source's provider takes no `secret`; remove it");
        return;
    }
    let (public, shared): (Vec<_>, Vec<_>) = leaves
        .iter_mut()
        .partition(|leaf| leaf.keys.algorithm.takes_public_key());
    // What one check takes as a public key is no secret, so no other check may trust it as one.
    for group in [public, shared] {
        let mut is_taken = false;
        for leaf in group {
            is_taken |= leaf.add_secret(secret).is_ok();
        }
        if is_taken {
            return;
        }
    }
    let shapes: Vec<_> = leaves.iter().map(|leaf| leaf.keys.shape()).collect();
    let shapes = shapes.join(", or ");
    problems.note(
        at,
        format!("this secret has the wrong shape; expected {shapes}"),
    );
}
