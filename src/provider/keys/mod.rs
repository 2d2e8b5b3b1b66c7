//! From a secret, as a dashboard shows it, to the key of one algorithm.

pub mod mac;
pub mod public_key;

use aws_lc_rs::signature as lc;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use bytes::Bytes;
use subtle::ConstantTimeEq;

use crate::config::{Secret, keywords, random_hex, section};
use crate::provider::PublicKey;
use crate::provider::keys::mac::{Hash, MacKey};
use crate::provider::keys::public_key::Verifier;

/// Each public-key check reads the whole message, so a header cannot ask for any number of them.
const MAX_PUBLIC_KEY_SIGNATURES: usize = 8;

keywords! {
    pub enum Algorithm {
        HmacSha1 = "hmac-sha1",
        HmacSha256 = "hmac-sha256",
        HmacSha384 = "hmac-sha384",
        HmacSha512 = "hmac-sha512",
        Ed25519 = "ed25519",
        EcdsaP256 = "ecdsa-p256-sha256",
        EcdsaP384 = "ecdsa-p384-sha384",
        RsaSha256 = "rsa-sha256",
        Token = "token",
        Basic = "basic",
        Hs256 = "jwt-HS256",
        Hs384 = "jwt-HS384",
        Hs512 = "jwt-HS512",
        Rs256 = "jwt-RS256",
        Rs384 = "jwt-RS384",
        Rs512 = "jwt-RS512",
        Ps256 = "jwt-PS256",
        Es256 = "jwt-ES256",
        Es384 = "jwt-ES384",
        Es512 = "jwt-ES512",
        EdDsa = "jwt-EdDSA",
    }
}

pub enum Family {
    Mac(Hash),
    Public(Verifier),
    /// The secret itself travels.
    Plain,
}

impl Algorithm {
    pub fn family(self) -> Family {
        match self {
            Self::HmacSha1 => Family::Mac(Hash::Sha1),
            Self::HmacSha256 | Self::Hs256 => Family::Mac(Hash::Sha256),
            Self::HmacSha384 | Self::Hs384 => Family::Mac(Hash::Sha384),
            Self::HmacSha512 | Self::Hs512 => Family::Mac(Hash::Sha512),
            Self::Ed25519 | Self::EdDsa => Family::Public(&lc::ED25519),
            Self::EcdsaP256 => Family::Public(&lc::ECDSA_P256_SHA256_ASN1),
            Self::EcdsaP384 => Family::Public(&lc::ECDSA_P384_SHA384_ASN1),
            Self::RsaSha256 | Self::Rs256 => Family::Public(&lc::RSA_PKCS1_2048_8192_SHA256),
            Self::Rs384 => Family::Public(&lc::RSA_PKCS1_2048_8192_SHA384),
            Self::Rs512 => Family::Public(&lc::RSA_PKCS1_2048_8192_SHA512),
            Self::Ps256 => Family::Public(&lc::RSA_PSS_2048_8192_SHA256),
            Self::Es256 => Family::Public(&lc::ECDSA_P256_SHA256_FIXED),
            Self::Es384 => Family::Public(&lc::ECDSA_P384_SHA384_FIXED),
            Self::Es512 => Family::Public(&lc::ECDSA_P521_SHA512_FIXED),
            Self::Token | Self::Basic => Family::Plain,
        }
    }

    /// The `alg` that a token must name, for the JWT algorithms.
    pub fn jwt_name(self) -> Option<String> {
        self.to_string().strip_prefix("jwt-").map(Into::into)
    }
}

keywords! {
    pub enum Encoding {
        Text = "text",
        Hex = "hex",
        Base64 = "base64",
        Base64Url = "base64url",
    }
}

impl Encoding {
    /// Base64 padding is optional.
    pub fn decode(self, text: &[u8]) -> Option<Vec<u8>> {
        let unpadded = text
            .strip_suffix(b"==")
            .or(text.strip_suffix(b"="))
            .unwrap_or(text);
        match self {
            Self::Text => Some(text.to_vec()),
            Self::Hex => hex::decode(text).ok(),
            Self::Base64 => STANDARD_NO_PAD.decode(unpadded).ok(),
            Self::Base64Url => URL_SAFE_NO_PAD.decode(unpadded).ok(),
        }
    }

    pub fn encode(self, bytes: &[u8]) -> String {
        match self {
            Self::Text => String::from_utf8_lossy(bytes).into(),
            Self::Hex => hex::encode(bytes),
            Self::Base64 => STANDARD.encode(bytes),
            Self::Base64Url => URL_SAFE_NO_PAD.encode(bytes),
        }
    }
}

section! {
    pub struct KeyForm {
        /// What the secret starts with in this form. It is dropped before decoding.
        prefix: String = "",
        /// How the rest is written.
        encoding: Encoding = "text",
    }
}

#[derive(Clone)]
pub struct Keys {
    pub algorithm: Algorithm,
    forms: Vec<KeyForm>,
    pub macs: Vec<MacKey>,
    pub public: Vec<PublicKey>,
    pub plain: Vec<Secret>,
    /// URLs of JWK sets.
    pub urls: Vec<String>,
}

impl Keys {
    pub fn new(algorithm: Algorithm, forms: Vec<KeyForm>) -> Self {
        Self {
            algorithm,
            forms,
            macs: Vec::new(),
            public: Vec::new(),
            plain: Vec::new(),
            urls: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.macs.is_empty()
            && self.public.is_empty()
            && self.plain.is_empty()
            && self.urls.is_empty()
    }

    /// False if the secret has the wrong shape for this algorithm.
    pub fn add(&mut self, secret: &Secret) -> bool {
        let text = secret.expose();
        match self.algorithm.family() {
            Family::Public(_) if self.algorithm.jwt_name().is_some() && is_key_url(text) => {
                self.urls.push(text.trim().into())
            }
            Family::Public(verifier) => {
                let keys = match PublicKey::is_marked(text) {
                    true => PublicKey::parse_marked(text),
                    false => self.decode(text).map(PublicKey::new).into_iter().collect(),
                };
                let before = self.public.len();
                self.public
                    .extend(keys.into_iter().filter(|key| key.suits(verifier)));
                return self.public.len() > before;
            }
            // Anybody can know a public key or a URL of keys.
            _ if PublicKey::is_marked(text)
                || (self.algorithm.jwt_name().is_some() && is_key_url(text)) =>
            {
                return false;
            }
            Family::Mac(hash) => match self.decode(text).and_then(|key| MacKey::new(hash, &key)) {
                Some(key) => self.macs.push(key),
                None => return false,
            },
            Family::Plain
                if self.algorithm == Algorithm::Basic && (!text.contains(':') || text == ":") =>
            {
                return false;
            }
            Family::Plain => self.plain.push(secret.clone()),
        }
        true
    }

    /// The first form whose prefix fits decides, so a damaged key cannot fall through to a looser form.
    fn decode(&self, text: &str) -> Option<Vec<u8>> {
        if self.forms.is_empty() {
            return Some(text.into());
        }
        let (form, rest) = self
            .forms
            .iter()
            .find_map(|form| Some((form, text.trim().strip_prefix(&form.prefix)?)))?;
        form.encoding.decode(
            if form.encoding == Encoding::Text && form.prefix.is_empty() {
                text
            } else {
                rest
            }
            .as_bytes(),
        )
    }

    /// What a secret should look like.
    pub fn shape(&self) -> String {
        let mut forms: Vec<String> = self
            .forms
            .iter()
            .map(|form| match form.prefix.as_str() {
                "" => form.encoding.to_string(),
                prefix => format!("{prefix} followed by {}", form.encoding),
            })
            .collect();
        match self.algorithm.family() {
            Family::Public(_) => {
                forms.extend(["PEM".into(), "a JWK".into()]);
                forms.extend(
                    self.algorithm
                        .jwt_name()
                        .map(|_| "an https URL of a JWK set".into()),
                );
                format!(
                    "a public key for {} as {}",
                    self.algorithm,
                    forms.join(" or ")
                )
            }
            _ if self.algorithm == Algorithm::Basic => "user:password".into(),
            _ if forms.is_empty() => "a shared secret, not a public key".into(),
            _ => forms.join(" or "),
        }
    }

    /// A random secret of the right shape. A public key cannot be made up.
    pub fn invent(&self) -> Option<String> {
        match self.algorithm.family() {
            Family::Public(_) => None,
            _ if self.algorithm == Algorithm::Basic => Some(format!("dev:{}", random_hex()?)),
            _ => Some(
                self.forms
                    .first()
                    .map_or("", |form| &form.prefix)
                    .to_owned()
                    + &random_hex()?,
            ),
        }
    }

    /// Whether any signature is right under any key. For an HMAC, also the key that matched.
    pub fn verify<'a>(
        &'a self,
        public: &[&PublicKey],
        message: &[Bytes],
        signatures: &[Vec<u8>],
    ) -> Option<Option<&'a MacKey>> {
        if let Family::Public(verifier) = self.algorithm.family() {
            let message = message.concat();
            let mut signatures = signatures.iter().take(MAX_PUBLIC_KEY_SIGNATURES);
            return signatures
                .any(|signature| {
                    public
                        .iter()
                        .any(|key| key.verifies(verifier, &message, signature))
                })
                .then_some(None);
        }
        let matches = |key: &&MacKey| {
            let expected = key.sign(message);
            signatures
                .iter()
                .any(|signature| signature.ct_eq(&expected).into())
        };
        self.macs.iter().find(matches).map(Some)
    }
}

/// Plain HTTP would let anybody on the path supply the keys, so it is taken for loopback only.
pub fn is_key_url(text: &str) -> bool {
    url::Url::parse(text.trim()).is_ok_and(|url| match (url.scheme(), url.host()) {
        ("https", _) | ("http", Some(url::Host::Domain("localhost"))) => true,
        ("http", Some(url::Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(url::Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    })
}
