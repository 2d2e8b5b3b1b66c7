//! Whether a check uses its source's key, or the keys that the provider's file points to.

use std::sync::Arc;

use super::{Leaf, SecretOrigin};
use crate::config::{Secret, random_hex};
use crate::provider::PublicKey;
use crate::provider::keys::{WrongShape, is_key_url};
use crate::provider::remote::KeyOrigin;

#[derive(Clone)]
pub struct FileKeys {
    origin: Arc<KeyOrigin>,
    /// It stays false if the source has a key of its own, or lacks the secret for a lookup.
    is_in_use: bool,
    /// The source's secret, if a lookup sends it.
    api_secret: Option<Secret>,
}

impl FileKeys {
    pub fn new(origin: KeyOrigin) -> Self {
        Self {
            origin: origin.into(),
            is_in_use: false,
            api_secret: None,
        }
    }

    fn needs_secret(&self) -> bool {
        matches!(&*self.origin, KeyOrigin::Lookup(lookup) if lookup.needs_secret())
    }
}

impl Leaf {
    /// Whether a source can do without a `secret`, as far as this check goes.
    pub fn has_keys_without_secret(&self) -> bool {
        let is_from_setting = matches!(self.secret_origin, SecretOrigin::Setting(_));
        is_from_setting
            || self
                .file_keys
                .as_ref()
                .is_some_and(|keys| !keys.needs_secret())
    }

    pub fn key_origin(&self) -> Option<&KeyOrigin> {
        Some(&self.file_keys.as_ref()?.origin)
    }

    pub fn origin_in_use(&self) -> Option<&KeyOrigin> {
        let keys = self.file_keys.as_ref()?;
        keys.is_in_use.then_some(&keys.origin)
    }

    pub fn api_secret(&self) -> Option<&Secret> {
        self.file_keys.as_ref()?.api_secret.as_ref()
    }

    /// Takes one of the source's secrets, as a key or as the credential for looking keys up.
    pub fn add_secret(&mut self, secret: &Secret) -> Result<(), WrongShape> {
        let is_key = PublicKey::is_marked(secret.expose()) || is_key_url(secret.expose());
        match &mut self.file_keys {
            Some(keys) if keys.needs_secret() && !is_key => {
                keys.api_secret.get_or_insert_with(|| secret.clone());
                keys.is_in_use = true;
                Ok(())
            }
            _ => self.keys.add(secret),
        }
    }

    /// For a source without a secret: takes the keys that the provider's file points to.
    pub fn use_file_keys(&mut self) {
        let Some(keys) = self.file_keys.as_mut().filter(|keys| !keys.needs_secret()) else {
            return;
        };
        keys.is_in_use = match &*keys.origin {
            KeyOrigin::BuiltIn(key) => self.keys.add(key).is_ok(),
            KeyOrigin::KeySet(url) => {
                self.keys.urls.push(url.clone());
                true
            }
            _ => true,
        };
    }

    /// A random secret that this check would take.
    pub fn invent_secret(&self) -> Option<String> {
        match &self.file_keys {
            Some(keys) if keys.needs_secret() => random_hex(),
            _ => self.keys.invent(),
        }
    }

    pub fn key_urls(&self) -> impl Iterator<Item = &String> {
        let of_lookup = match self.origin_in_use() {
            Some(KeyOrigin::Lookup(lookup)) => Some(&lookup.url),
            _ => None,
        };
        self.keys.urls.iter().chain(of_lookup)
    }

    pub fn fetches_keys(&self) -> bool {
        let is_fetched = matches!(
            self.origin_in_use(),
            Some(KeyOrigin::Named(_) | KeyOrigin::Lookup(_))
        );
        is_fetched || !self.keys.urls.is_empty()
    }
}
