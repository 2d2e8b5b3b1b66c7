//! Sealing what the API stores, with AES-256-GCM under `admin.secrets_key`.
//!
//! A sealed value is bound to its owner's name, so it cannot be moved to another source or
//! destination.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::{At, Reader, SecretRef, random_hex};

const KEY_SIZE: usize = 32;
const KEY_ID_DIGITS: usize = 16;
const MAKE_A_KEY: &str = "make one with `openssl rand -hex 32`";

/// The first key seals, and any opens.
pub struct SecretsKeys {
    first: Key,
    others: Vec<Key>,
}

struct Key {
    /// Tells a wrong key from a damaged value, and gives nothing away.
    id: String,
    cipher: RandomizedNonceKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sealed {
    /// The key's ID.
    key: String,
    /// In base64: the nonce, the encrypted JSON and the tag.
    data: String,
}

/// Whose value it is.
#[derive(Clone, Copy)]
pub enum Owner<'a> {
    Source(&'a str),
    Destination(&'a str),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SealError {
    #[error("it is sealed with a key that this node lacks; add that key to `admin.secrets_key`")]
    UnknownKey,
    #[error(
        "its sealed value is damaged, or was sealed for another name; delete it and add it again"
    )]
    Damaged,
    #[error("it cannot be sealed, since the system gives no random numbers")]
    NoRandomness,
}

impl SecretsKeys {
    /// `at` is the place of the `admin` section.
    pub fn resolve(references: &[SecretRef], at: &At, reader: &mut Reader) -> Option<Self> {
        if references.is_empty() {
            return reader.fail(at, format!("`secrets_key` is an empty list; {MAKE_A_KEY}"));
        }
        let keys = references.iter().map(|one| Key::resolve(one, reader));
        let mut keys = keys.collect::<Vec<_>>().into_iter().flatten();
        Some(Self {
            first: keys.next()?,
            others: keys.collect(),
        })
    }

    pub fn seal(&self, owner: Owner, value: &Json) -> Result<Sealed, SealError> {
        let mut bytes = value.to_string().into_bytes();
        let nonce = self
            .first
            .cipher
            .seal_in_place_append_tag(owner.aad(), &mut bytes)
            .map_err(|_| SealError::NoRandomness)?;
        Ok(Sealed {
            key: self.first.id.clone(),
            data: BASE64.encode([nonce.as_ref().as_slice(), &bytes].concat()),
        })
    }

    pub fn open(&self, owner: Owner, sealed: &Sealed) -> Result<Json, SealError> {
        let mut keys = std::iter::once(&self.first).chain(&self.others);
        let key = keys.find(|key| key.id == sealed.key);
        let key = key.ok_or(SealError::UnknownKey)?;
        key.open(owner, &sealed.data).ok_or(SealError::Damaged)
    }

    /// Whether `sealed` needs one of the keys after the first.
    pub fn is_under_old_key(&self, sealed: &Sealed) -> bool {
        sealed.key != self.first.id && self.others.iter().any(|key| key.id == sealed.key)
    }
}

impl Key {
    fn resolve(reference: &SecretRef, reader: &mut Reader) -> Option<Self> {
        let secret = reference.resolve_credential(reader, random_hex)?;
        let message = format!("`secrets_key` must be 64 hex digits; {MAKE_A_KEY}");
        Self::new(secret.expose().trim()).or_else(|| reader.fail(&reference.at, message))
    }

    fn new(digits: &str) -> Option<Self> {
        let mut bytes = [0; KEY_SIZE];
        hex::decode_to_slice(digits, &mut bytes).ok()?;
        let digest = Sha256::new_with_prefix("hookweir key ID").chain_update(bytes);
        let mut id = hex::encode(digest.finalize());
        id.truncate(KEY_ID_DIGITS);
        let cipher = RandomizedNonceKey::new(&AES_256_GCM, &bytes).ok()?;
        Some(Self { id, cipher })
    }

    fn open(&self, owner: Owner, data: &str) -> Option<Json> {
        let mut bytes = BASE64.decode(data).ok()?;
        let (nonce, rest) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let plain = self.cipher.open_in_place(nonce, owner.aad(), rest).ok()?;
        serde_json::from_slice(plain).ok()
    }
}

impl Owner<'_> {
    fn aad(self) -> Aad<String> {
        Aad::from(match self {
            Self::Source(name) => format!("source {name}"),
            Self::Destination(name) => format!("destination {name}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::config::Many;
    use crate::config::testing::read;

    const SHOP: Owner = Owner::Source("shop");

    /// Each digit stands for a key of 64 of them.
    fn keys(digits: &str) -> SecretsKeys {
        let list: Vec<_> = digits
            .chars()
            .map(|one| one.to_string().repeat(64))
            .collect();
        let references: Many<SecretRef> = read(&format!("{list:?}"));
        SecretsKeys::resolve(&references, &At::default(), &mut Reader::default()).unwrap()
    }

    #[test]
    fn a_value_opens_only_for_its_owner() {
        let keys = keys("a");
        let sealed = keys.seal(SHOP, &json!("s3cr3t")).unwrap();
        assert_eq!(keys.open(SHOP, &sealed).unwrap(), "s3cr3t");
        for other in [Owner::Source("shop2"), Owner::Destination("shop")] {
            assert_eq!(keys.open(other, &sealed), Err(SealError::Damaged));
        }
    }

    #[test]
    fn the_first_key_seals_and_any_opens() {
        let sealed = keys("a").seal(SHOP, &json!(1)).unwrap();
        assert_eq!(keys("b").open(SHOP, &sealed), Err(SealError::UnknownKey));
        let rotating = keys("ba");
        assert_eq!(rotating.open(SHOP, &sealed).unwrap(), 1);
        assert!(rotating.is_under_old_key(&sealed));
        let again = rotating.seal(SHOP, &json!(1)).unwrap();
        assert!(!rotating.is_under_old_key(&again));
        assert_eq!(keys("b").open(SHOP, &again).unwrap(), 1);
    }

    #[test]
    fn no_changed_or_shortened_value_opens_and_no_two_are_alike() {
        let keys = keys("a");
        let sealed = keys.seal(SHOP, &json!("s3cr3t")).unwrap();
        assert_ne!(sealed.data, keys.seal(SHOP, &json!("s3cr3t")).unwrap().data);
        let bytes = BASE64.decode(&sealed.data).unwrap();
        for place in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[place] ^= 1;
            for bytes in [&changed, &bytes[..place]] {
                let other = Sealed {
                    data: BASE64.encode(bytes),
                    ..sealed.clone()
                };
                assert_eq!(keys.open(SHOP, &other), Err(SealError::Damaged));
            }
        }
    }
}
