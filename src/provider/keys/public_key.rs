//! Public keys: raw, DER, PEM, JWK or a JWK set.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{
    ParsedPublicKey, RsaPublicKeyComponents, UnparsedPublicKey, VerificationAlgorithm,
};
use serde_json::Value as Json;

use crate::provider::Encoding;

pub type Verifier = &'static dyn VerificationAlgorithm;

#[derive(Clone, Debug, PartialEq)]
pub struct PublicKey {
    /// A JWK's `kid`.
    pub id: Option<String>,
    bytes: Vec<u8>,
}

impl PublicKey {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { id: None, bytes }
    }

    /// Whether `text` announces itself as a key, and so must never serve as a shared secret.
    pub fn is_marked(text: &str) -> bool {
        text.contains("-----BEGIN ")
            || (text.trim_start().starts_with('{') && text.contains("\"kty\""))
    }

    /// The keys of PEM, a JWK or a JWK set. Keys that are not understood are left out.
    pub fn parse_marked(text: &str) -> Vec<Self> {
        if let Ok(json) = serde_json::from_str::<Json>(text) {
            let keys = json
                .get("keys")
                .and_then(Json::as_array)
                .map_or(std::slice::from_ref(&json), Vec::as_slice);
            return keys.iter().filter_map(Self::from_jwk).collect();
        }
        // Variables often carry PEM on one line, with `\n` or spaces for its line breaks.
        let text = text.replace("\\n", "\n");
        let blocks = text
            .split("PUBLIC KEY-----")
            .skip(1)
            .filter_map(|rest| rest.split_once("-----END"));
        let decode = |block: &str| {
            Encoding::Base64.decode(block.split_whitespace().collect::<String>().as_bytes())
        };
        blocks
            .filter_map(|(block, _)| decode(block).map(Self::new))
            .collect()
    }

    fn from_jwk(jwk: &Json) -> Option<Self> {
        let text = |name: &str| jwk.get(name).and_then(Json::as_str);
        let part = |name: &str| Encoding::Base64Url.decode(text(name)?.as_bytes());
        let bytes =
            match text("kty").filter(|_| text("use").is_none_or(|purpose| purpose == "sig"))? {
                "RSA" => {
                    let n: Vec<u8> = part("n")?
                        .into_iter()
                        .skip_while(|byte| *byte == 0)
                        .collect();
                    RsaPublicKeyComponents { n, e: part("e")? }
                        .as_der()
                        .ok()?
                        .as_ref()
                        .to_vec()
                }
                "EC" => [vec![4], part("x")?, part("y")?].concat(),
                "OKP" => part("x")?,
                _ => return None,
            };
        Some(Self {
            id: text("kid").map(Into::into),
            bytes,
        })
    }

    pub fn suits(&self, verifier: Verifier) -> bool {
        ParsedPublicKey::new(verifier, &self.bytes).is_ok()
    }

    pub fn verifies(&self, verifier: Verifier, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(verifier, &self.bytes)
            .verify(message, signature)
            .is_ok()
    }
}
