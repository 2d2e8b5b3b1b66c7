//! Signing a published event again, under another secret, as its provider would today.

use super::signer::Signer;
use super::{MAX_UNPACKED, SignError, first_that_passes};
use crate::config::{At, Problems, Secret};
use crate::event::Micros;
use crate::provider::check::SecretOrigin;
use crate::provider::definition::Payload;
use crate::provider::{Configured, Provider, Request, Senders, Unpacker};

/// How much of its request an event's payload is.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    ElementOfBatch,
}

/// A provider that has the secret of somebody who is to believe it.
pub struct Impersonation(Provider);

impl Impersonation {
    /// A provider that proves nothing needs no `secret`.
    pub fn new(definition: &Configured, secret: Option<&Secret>) -> Result<Self, SignError> {
        if !definition
            .verify
            .can_pass(&|leaf| !leaf.keys.algorithm.takes_public_key())
        {
            return Err(SignError::NeedsPrivateKey);
        }
        let is_split_otherwise = definition.split.is_some() && definition.batch_path().is_none();
        if definition.payload == Payload::Inner || is_split_otherwise {
            return Err(SignError::OnlyAPart);
        }

        let at = At::default();
        let secret = secret.filter(|_| definition.takes_secret());
        let secrets = Vec::from_iter(secret.map(|secret| (at.clone(), secret.clone())));
        let mut problems = Problems::default();
        let provider = Provider::new(
            definition.clone(),
            &secrets,
            Senders::Restricted,
            &at,
            &mut problems,
        );
        match problems.sorted().next() {
            Some(_) if secrets.is_empty() => Err(SignError::NoSecret),
            Some((_, message)) => Err(SignError::WrongSecret(message.into())),
            None => Ok(Self(provider)),
        }
    }

    /// Whether its requests would carry a setting of the source that may be a password, or be
    /// signed with one.
    pub fn uses_private_settings(&self) -> bool {
        let definition = &self.0.definition;
        let leaves = definition.verify.leaves();
        let is_keyed_by_setting = leaves.iter().any(|leaf| {
            matches!(leaf.secret_origin, SecretOrigin::Setting(slot) if slot.index.is_some())
        });
        is_keyed_by_setting || !definition.compared_settings().is_empty()
    }

    /// `request` has its URL, the event's headers and its payload, and no proof.
    pub fn sign(
        &self,
        request: Request,
        extent: Extent,
        now: Micros,
    ) -> Result<Request, SignError> {
        let unpacker = Unpacker::alone(MAX_UNPACKED);
        let mut signer = Signer::new(&self.0.definition, request, &unpacker, now);
        if extent == Extent::ElementOfBatch {
            signer.make_batch();
        }
        signer.renew();
        first_that_passes(&self.0, &signer, &unpacker, now)
    }
}
