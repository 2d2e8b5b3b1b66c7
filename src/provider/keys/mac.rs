//! HMAC keys. The keyed state is made once and cloned for each request.

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hash {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

impl Hash {
    /// The length of a digest in bytes.
    pub fn size(self) -> usize {
        match self {
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }
}

#[derive(Clone)]
pub enum MacKey {
    Sha1(Box<Hmac<sha1::Sha1>>),
    Sha256(Box<Hmac<sha2::Sha256>>),
    Sha384(Box<Hmac<sha2::Sha384>>),
    Sha512(Box<Hmac<sha2::Sha512>>),
}

impl MacKey {
    /// An empty key is refused: anybody could sign with it.
    pub fn new(hash: Hash, key: &[u8]) -> Option<Self> {
        fn keyed<M: KeyInit>(key: &[u8]) -> Option<Box<M>> {
            M::new_from_slice(key).ok().map(Box::new)
        }

        if key.is_empty() {
            return None;
        }
        match hash {
            Hash::Sha1 => keyed(key).map(Self::Sha1),
            Hash::Sha256 => keyed(key).map(Self::Sha256),
            Hash::Sha384 => keyed(key).map(Self::Sha384),
            Hash::Sha512 => keyed(key).map(Self::Sha512),
        }
    }

    pub fn sign(&self, pieces: &[Bytes]) -> Vec<u8> {
        fn run<M: Mac + Clone>(keyed: &M, pieces: &[Bytes]) -> Vec<u8> {
            let mut mac = keyed.clone();
            for piece in pieces {
                mac.update(piece);
            }
            mac.finalize().into_bytes().to_vec()
        }

        match self {
            Self::Sha1(keyed) => run(&**keyed, pieces),
            Self::Sha256(keyed) => run(&**keyed, pieces),
            Self::Sha384(keyed) => run(&**keyed, pieces),
            Self::Sha512(keyed) => run(&**keyed, pieces),
        }
    }
}
