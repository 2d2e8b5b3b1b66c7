//! A source as the bucket holds it, under its name. This is format 1.
//!
//! The whole definition is sealed, and not only its secrets. So whoever can write to the bucket
//! cannot open a route by changing a source's provider or its addresses.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

use crate::config::{Owner, SealError, Sealed, SecretsKeys};
use crate::event::Micros;

const FORMAT: u32 = 1;

/// A source's keys, as they were given to the API.
pub type Definition = Map<String, Json>;

#[derive(Serialize, Deserialize)]
pub struct Record {
    version: u32,
    pub created: Micros,
    /// It rises with each change of the definition. Sealing under another key is no change.
    pub updated: Micros,
    pub sealed: Sealed,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "its stored value is damaged, or a later release wrote it; upgrade this node, or put it again"
)]
pub struct Unreadable;

impl Record {
    pub fn seal(
        keys: &SecretsKeys,
        name: &str,
        definition: Definition,
        created: Micros,
        updated: Micros,
    ) -> Result<Self, SealError> {
        Ok(Self {
            version: FORMAT,
            created,
            updated,
            sealed: keys.seal(Owner::Source(name), &definition.into())?,
        })
    }

    pub fn open(&self, keys: &SecretsKeys, name: &str) -> Result<Definition, SealError> {
        match keys.open(Owner::Source(name), &self.sealed)? {
            Json::Object(definition) => Ok(definition),
            _ => Err(SealError::Damaged),
        }
    }

    pub fn parse(value: &[u8]) -> Result<Self, Unreadable> {
        let record = serde_json::from_slice::<Self>(value).ok();
        record.filter(|own| own.version == FORMAT).ok_or(Unreadable)
    }

    pub fn encode(&self) -> Bytes {
        json!(self).to_string().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_may_gain_fields_but_another_version_is_not_read() {
        let record = |version: u32| {
            let sealed = json!({ "key": "k", "data": "d" });
            json!({ "version": version, "created": 1, "updated": 2, "sealed": sealed, "new": 0 })
        };
        assert_eq!(
            Record::parse(record(1).to_string().as_bytes())
                .unwrap()
                .updated,
            2
        );
        assert!(Record::parse(record(2).to_string().as_bytes()).is_err());
    }
}
