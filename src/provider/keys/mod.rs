//! From a secret, as a dashboard shows it, to the key of one algorithm.
//!
//! Anybody can know a public key or the URL of a key set, so neither is ever taken as a shared
//! secret.

mod algorithm;
mod certificate;
mod encoding;
mod mac;
mod public_key;

use std::sync::Arc;

use bytes::Bytes;
use subtle::ConstantTimeEq;
use url::{Host, Url};

pub use algorithm::{Algorithm, Family};
pub use certificate::{Certificate, MAX_CERTIFICATE_SIZE, pem_blocks};
pub use encoding::Encoding;
pub use mac::{Hash, MacKey, MacKind};
pub use public_key::PublicKey;

use self::public_key::Verifier;
use crate::config::{Secret, random_hex, section};

/// Each public-key check reads the whole message, so a request may ask for only a few.
const MAX_PUBLIC_KEY_SIGNATURES: usize = 8;

section! {
    pub struct KeyForm {
        /// What the secret starts with in this form. It is dropped before decoding.
        prefix: String = "",
        /// How the rest is written.
        encoding: Encoding = "text",
        /// The key is this hash of the decoded secret.
        hash: Option<Hash>,
    }
}

impl KeyForm {
    fn derive(&self, decoded: Vec<u8>) -> Vec<u8> {
        match self.hash {
            // An empty key stays empty, so that it is refused.
            Some(hash) if !decoded.is_empty() => hash.digest([decoded.as_slice()]),
            _ => decoded,
        }
    }

    fn describe(&self) -> String {
        match self.prefix.as_str() {
            "" => self.encoding.to_string(),
            prefix => format!("{prefix} followed by {}", self.encoding),
        }
    }
}

/// The keys of one check. Which of its lists can have entries depends on the algorithm's family.
#[derive(Clone)]
pub struct Keys {
    pub algorithm: Algorithm,
    forms: Arc<[KeyForm]>,
    pub macs: Vec<MacKey>,
    pub public: Vec<PublicKey>,
    pub plain: Vec<Secret>,
    /// URLs of JWK sets.
    pub urls: Vec<String>,
    /// Whether a secret that is a URL names a JWK set.
    pub takes_urls: bool,
}

/// The key under which a signature is right.
pub enum MatchedKey<'a> {
    Mac(&'a MacKey),
    Public(&'a PublicKey),
}

/// A secret is not of the shape that [`Keys::shape`] describes.
#[derive(Debug)]
pub struct WrongShape;

impl Keys {
    pub fn new(algorithm: Algorithm, forms: Vec<KeyForm>) -> Self {
        Self {
            algorithm,
            forms: forms.into(),
            macs: Vec::new(),
            public: Vec::new(),
            plain: Vec::new(),
            urls: Vec::new(),
            takes_urls: algorithm.is_jwt() || algorithm.rfc9421_name().is_some(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.macs.is_empty()
            && self.public.is_empty()
            && self.plain.is_empty()
            && self.urls.is_empty()
    }

    /// Whether these keys can also sign, which a public key cannot.
    pub fn has_shared_secret(&self) -> bool {
        !self.macs.is_empty() || !self.plain.is_empty()
    }

    pub fn add(&mut self, secret: &Secret) -> Result<(), WrongShape> {
        let text = secret.expose();
        let is_url = self.takes_urls && is_key_url(text);
        match self.algorithm.family() {
            Family::Public(_) if is_url => self.urls.push(text.trim().into()),
            Family::Public(verifier) => self.public.extend(self.public_keys(text, verifier)?),
            _ if is_url || PublicKey::is_marked(text) => return Err(WrongShape),
            Family::Mac(kind) => {
                let key = self.decode(text).ok_or(WrongShape)?;
                // Most sources have one secret, and there may be many thousands of them.
                self.macs.reserve_exact(1);
                self.macs.push(MacKey::new(kind, &key).ok_or(WrongShape)?);
            }
            Family::Plain => {
                let is_login = text.contains(':') && text != ":";
                if self.algorithm == Algorithm::Basic && !is_login {
                    return Err(WrongShape);
                }
                self.plain.push(secret.clone());
            }
            Family::Keyless => return Err(WrongShape),
        }
        Ok(())
    }

    /// Makes these very bytes the only shared secret. Public keys stay as they are.
    pub fn set_raw(&mut self, key: &[u8]) {
        match self.algorithm.family() {
            Family::Mac(kind) => self.macs = Vec::from_iter(MacKey::new(kind, key)),
            Family::Plain => self.plain = vec![Secret::new(String::from_utf8_lossy(key))],
            Family::Public(_) | Family::Keyless => {}
        }
    }

    fn public_keys(&self, text: &str, verifier: Verifier) -> Result<Vec<PublicKey>, WrongShape> {
        let mut keys = if PublicKey::is_marked(text) {
            PublicKey::parse_marked(text)
        } else {
            vec![PublicKey::new(self.decode(text).ok_or(WrongShape)?)]
        };
        keys.retain(|key| key.suits(verifier));
        if keys.is_empty() {
            return Err(WrongShape);
        }
        Ok(keys)
    }

    /// The first form whose prefix fits decides, so that a damaged key cannot fall through to a
    /// looser form.
    fn decode(&self, text: &str) -> Option<Vec<u8>> {
        if self.forms.is_empty() {
            return Some(text.into());
        }
        for form in self.forms.iter() {
            // In plain text, outer whitespace is part of the secret.
            if form.prefix.is_empty() && form.encoding == Encoding::Text {
                return Some(form.derive(text.into()));
            }
            if let Some(rest) = text.trim().strip_prefix(&form.prefix) {
                return Some(form.derive(form.encoding.decode_key(rest)?));
            }
        }
        None
    }

    /// What a secret should look like, for messages.
    pub fn shape(&self) -> String {
        let mut forms: Vec<_> = self.forms.iter().map(KeyForm::describe).collect();
        if self.algorithm.takes_public_key() {
            forms.extend(["PEM".into(), "a JWK".into()]);
            if self.takes_urls {
                forms.push("an https URL of a JWK set".into());
            }
            let forms = forms.join(" or ");
            format!("a public key for {} as {forms}", self.algorithm)
        } else if self.algorithm == Algorithm::Basic {
            "user:password".into()
        } else if forms.is_empty() {
            "a shared secret, not a public key".into()
        } else {
            forms.join(" or ")
        }
    }

    /// A random secret of the right shape. A public key cannot be made up.
    pub fn invent(&self) -> Option<String> {
        if self.algorithm.takes_public_key() {
            return None;
        }
        let prefix = if self.algorithm == Algorithm::Basic {
            "dev:"
        } else {
            self.forms.first().map_or("", |form| &form.prefix)
        };
        Some(format!("{prefix}{}", random_hex()?))
    }

    /// Finds a key under which one of `signatures` is right. The caller chooses the `public_keys`,
    /// since they may have been fetched.
    pub fn verify<'k>(
        &'k self,
        public_keys: impl Iterator<Item = &'k PublicKey>,
        message: &[Bytes],
        signatures: &[Vec<u8>],
    ) -> Option<MatchedKey<'k>> {
        if let Family::Public(verifier) = self.algorithm.family() {
            let mut public_keys = public_keys.peekable();
            public_keys.peek()?;
            let message = message.concat();
            for key in public_keys {
                let mut signatures = signatures.iter().take(MAX_PUBLIC_KEY_SIGNATURES);
                if signatures.any(|signature| key.verifies(verifier, &message, signature)) {
                    return Some(MatchedKey::Public(key));
                }
            }
            return None;
        }

        let matched = self.macs.iter().find(|key| {
            let expected = key.sign(message);
            signatures
                .iter()
                .any(|signature| signature.ct_eq(&expected).into())
        });
        matched.map(MatchedKey::Mac)
    }
}

/// Plain HTTP would let anybody on the path supply the keys, so it is taken for loopback only.
pub fn is_key_url(text: &str) -> bool {
    let Ok(url) = Url::parse(text.trim()) else {
        return false;
    };
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Many;
    use crate::config::testing::read;

    fn keys(algorithm: Algorithm, forms: &str) -> Keys {
        Keys::new(algorithm, read::<Many<KeyForm>>(forms).0)
    }

    fn takes(algorithm: Algorithm, secret: &str) -> bool {
        keys(algorithm, "[]").add(&Secret::new(secret)).is_ok()
    }

    #[test]
    fn a_damaged_key_does_not_fall_through_to_a_looser_form() {
        let forms = "[{ prefix: whsec_, encoding: base64 }, { encoding: text }]";
        let keys = keys(Algorithm::HmacSha256, forms);
        assert_eq!(keys.decode(" whsec_YQ==\n").unwrap(), b"a");
        assert_eq!(keys.decode("whsec_!"), None);
        assert_eq!(keys.decode(" plain ").unwrap(), b" plain ");
    }

    #[test]
    fn what_anybody_can_know_is_no_shared_secret() {
        assert!(takes(Algorithm::Hs256, "a secret"));
        for public in [
            "",
            "-----BEGIN PUBLIC KEY-----",
            r#"{"kty":"OKP"}"#,
            "https://example.com/keys",
        ] {
            assert!(!takes(Algorithm::Hs256, public), "{public}");
        }
    }

    #[test]
    fn basic_auth_needs_a_user_or_a_password() {
        assert!(takes(Algorithm::Basic, "user:"));
        assert!(!takes(Algorithm::Basic, "user"));
        assert!(!takes(Algorithm::Basic, ":"));
    }

    #[test]
    fn keys_are_fetched_over_plain_http_from_loopback_only() {
        for url in ["https://example.com", "http://localhost:1", "http://[::1]"] {
            assert!(is_key_url(url), "{url}");
        }
        for url in ["http://example.com", "http://192.0.2.1", "ftp://localhost"] {
            assert!(!is_key_url(url), "{url}");
        }
    }
}
