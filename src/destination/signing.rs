//! How a destination's requests prove that they come from here.

use std::ops::RangeInclusive;

use base64::alphabet;

use crate::config::{
    DestinationSpec, PublicUrl, Reader, Secret, SecretRef, SignAs, decode_base64_key, random_hex,
};

const KEY_SIZES: RangeInclusive<usize> = 24..=64;
const MAKE_A_SECRET: &str = "make one with `echo whsec_$(openssl rand -base64 32)`";

#[derive(Clone)]
pub enum Signing {
    StandardWebhooks {
        key: Vec<u8>,
    },
    /// In the scheme of each event's provider.
    Provider {
        secret: Secret,
        public_url: Option<PublicUrl>,
    },
    /// For a service whose URL is its credential, as that of a chat's incoming webhook is.
    None,
}

impl Signing {
    pub(super) fn resolve(spec: &DestinationSpec, reader: &mut Reader) -> Option<Self> {
        let is_as_provider = spec.sign_as == SignAs::Provider;
        if is_as_provider && spec.body.is_some() {
            let message = "with `sign_as: provider` the body is the provider's own; remove `body` or `sign_as`";
            return reader.fail(&spec.at, message);
        }
        if !is_as_provider && spec.public_url.is_some() {
            let message = "`public_url` needs `sign_as: provider`";
            reader.problems.note_missing(&spec.at, "sign_as", message);
        }
        match &spec.secret {
            Some(secret) if is_as_provider => Some(Self::Provider {
                secret: secret.resolve_credential(reader, random_hex)?,
                public_url: spec.public_url.clone(),
            }),
            // With `sign_as` mistyped, the secret is not meant for Standard Webhooks.
            Some(_) if reader.problems.is_faulty(&spec.at, "sign_as") => None,
            Some(secret) => Some(Self::StandardWebhooks {
                key: resolve_key(secret, reader)?,
            }),
            None if spec.body.is_some() => Some(Self::None),
            None => {
                let message = "`secret` is missing here; add it";
                reader.problems.note_missing(&spec.at, "secret", message);
                None
            }
        }
    }
}

fn resolve_key(reference: &SecretRef, reader: &mut Reader) -> Option<Vec<u8>> {
    let secret = reference.resolve_credential(reader, random_hex)?;
    let encoded = secret.expose().trim().trim_start_matches("whsec_");
    let key = decode_base64_key(encoded, &alphabet::STANDARD);
    let Some(key) = key.filter(|key| !key.is_empty()) else {
        let message = format!("`secret` must be whsec_ and base64; {MAKE_A_SECRET}");
        return reader.fail(&reference.at, message);
    };
    if !KEY_SIZES.contains(&key.len()) {
        let warning = format!(
            "the secret is not of the 24 to 64 bytes that Standard Webhooks asks for; {MAKE_A_SECRET}"
        );
        reader.warn(&reference.at, warning);
    }
    Some(key)
}
