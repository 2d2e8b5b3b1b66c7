//! The bucket in which all nodes share the destinations made through the API, and every
//! destination's state.
//!
//! `destination.NAME` holds a [`Saved`] as JSON: in format 1 with its definition, and in format 2
//! with that sealed. A node that knows only format 1 leaves a sealed one to the others.
//! `state.NAME` holds `paused` or `disabled`, and is absent for an active destination.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::destination::State;
use crate::config::{Owner, SealError, Sealed, SecretsKeys};
use crate::event::Micros;
use crate::nats::{Bucket, Change, Link, NatsResult, Side, Version};

const PLAIN_FORMAT: u32 = 1;
const SEALED_FORMAT: u32 = 2;
const DESTINATION_PREFIX: &str = "destination.";

fn destination_key(name: &str) -> String {
    format!("{DESTINATION_PREFIX}{name}")
}

fn state_key(name: &str) -> String {
    format!("state.{name}")
}

/// A destination made through the API.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    version: u32,
    pub created: Micros,
    #[serde(flatten)]
    content: Content,
}

/// The request's body, without `name`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Content {
    Definition(Json),
    Sealed(Sealed),
}

impl Saved {
    /// With `keys`, the definition is sealed.
    pub fn new(
        name: &str,
        definition: Json,
        created: Micros,
        keys: Option<&SecretsKeys>,
    ) -> Result<Self, SealError> {
        let (version, content) = match keys {
            None => (PLAIN_FORMAT, Content::Definition(definition)),
            Some(keys) => {
                let sealed = keys.seal(Owner::Destination(name), &definition)?;
                (SEALED_FORMAT, Content::Sealed(sealed))
            }
        };
        Ok(Self {
            version,
            created,
            content,
        })
    }

    pub fn open(&self, name: &str, keys: Option<&SecretsKeys>) -> Result<Json, SealError> {
        match (&self.content, keys) {
            (Content::Definition(definition), _) => Ok(definition.clone()),
            (Content::Sealed(sealed), Some(keys)) => keys.open(Owner::Destination(name), sealed),
            (Content::Sealed(_), None) => Err(SealError::UnknownKey),
        }
    }

    pub fn is_under_old_key(&self, keys: Option<&SecretsKeys>) -> bool {
        match (&self.content, keys) {
            (Content::Sealed(sealed), Some(keys)) => keys.is_under_old_key(sealed),
            _ => false,
        }
    }

    fn encode(&self) -> Bytes {
        json!(self).to_string().into()
    }
}

/// The bucket's errors are passed on as they are.
pub struct Store {
    bucket: Bucket,
}

impl Store {
    pub fn new(link: &Link) -> Self {
        Self {
            bucket: Bucket::new(link, Side::Destinations),
        }
    }

    /// The bucket's contents, unless they are still those of `known`.
    pub async fn read_if_changed(&self, known: &Snapshot) -> NatsResult<Option<Snapshot>> {
        let version = self.bucket.version().await?;
        if known.version == Some(version) {
            return Ok(None);
        }
        let mut values = self.bucket.read(version, known.values.keys()).await?;
        values.retain(|_, change| change.value.is_some());
        Ok(Some(Snapshot {
            values,
            version: Some(version),
        }))
    }

    /// False if the name is taken.
    pub async fn create(&self, name: &str, saved: &Saved) -> NatsResult<bool> {
        self.bucket
            .create(&destination_key(name), saved.encode())
            .await
    }

    /// Does nothing if the destination has changed since `seen`.
    pub async fn replace(&self, name: &str, saved: &Saved, seen: &Snapshot) -> NatsResult<()> {
        let key = destination_key(name);
        if let Some(old) = seen.values.get(&key) {
            self.bucket
                .update(&key, saved.encode(), old.revision)
                .await?;
        }
        Ok(())
    }

    pub async fn delete(&self, name: &str) -> NatsResult<()> {
        self.bucket.delete(&destination_key(name)).await?;
        Ok(())
    }

    pub async fn set_state(&self, name: &str, state: State) -> NatsResult<()> {
        let key = state_key(name);
        match state {
            State::Active => self.bucket.delete(&key).await?,
            State::Paused | State::Disabled => self.bucket.put(&key, state.name().into()).await?,
        };
        Ok(())
    }
}

/// What the bucket held at one moment. The default stands for a bucket that has not been read yet.
#[derive(Default)]
pub struct Snapshot {
    version: Option<Version>,
    values: BTreeMap<String, Change>,
}

impl Snapshot {
    pub fn is_read(&self) -> bool {
        self.version.is_some()
    }

    fn value(&self, key: &str) -> Option<&Bytes> {
        self.values.get(key)?.value.as_ref()
    }

    pub fn has(&self, name: &str) -> bool {
        self.value(&destination_key(name)).is_some()
    }

    /// The destinations with their names. One that cannot be parsed is left out.
    pub fn destinations(&self) -> impl Iterator<Item = (&str, Saved)> {
        self.values.keys().filter_map(|key| {
            let name = key.strip_prefix(DESTINATION_PREFIX)?;
            Some((name, serde_json::from_slice(self.value(key)?).ok()?))
        })
    }

    pub fn state(&self, name: &str) -> State {
        match self.value(&state_key(name)) {
            None => State::Active,
            Some(value) if value == State::Disabled.name() => State::Disabled,
            Some(_) => State::Paused,
        }
    }

    /// Whether the destination created at this time is certainly gone. A value that cannot be
    /// parsed may be the same destination in a newer format, so it does not count.
    pub fn is_deleted(&self, name: &str, created: Micros) -> bool {
        let Some(value) = self.value(&destination_key(name)) else {
            return true;
        };
        serde_json::from_slice(value).is_ok_and(|saved: Saved| saved.created != created)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn snapshot() -> Snapshot {
        let values = [
            (
                "destination.app",
                r#"{"version":1,"created":7,"new":0,"definition":{"url":"u"}}"#,
            ),
            ("destination.unreadable", "?"),
            ("state.app", "paused"),
            ("state.gone", "disabled"),
            ("state.strange", "draining"),
        ];
        let change = |key: &str, value: &'static str| Change {
            key: key.into(),
            revision: 1,
            value: Some(value.into()),
        };
        Snapshot {
            version: None,
            values: values
                .map(|(key, value)| (key.into(), change(key, value)))
                .into(),
        }
    }

    #[test]
    fn only_readable_destinations_are_listed() {
        let snapshot = snapshot();
        let listed: Vec<_> = snapshot
            .destinations()
            .map(|(name, saved)| (name, saved.created))
            .collect();
        assert_eq!(listed, [("app", 7)]);
    }

    #[test]
    fn no_state_is_active_and_an_unknown_one_is_paused() {
        let snapshot = snapshot();
        assert_eq!(snapshot.state("other"), State::Active);
        assert_eq!(snapshot.state("app"), State::Paused);
        assert_eq!(snapshot.state("gone"), State::Disabled);
        assert_eq!(snapshot.state("strange"), State::Paused);
    }

    #[test]
    fn a_destination_is_deleted_if_its_key_is_gone_or_holds_a_successor() {
        let snapshot = snapshot();
        assert!(snapshot.is_deleted("other", 7));
        assert!(snapshot.is_deleted("app", 6));
        assert!(!snapshot.is_deleted("app", 7));
        assert!(!snapshot.is_deleted("unreadable", 7));
    }
}
