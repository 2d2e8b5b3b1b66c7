//! The bucket in which all nodes share the destinations made through the API, and every
//! destination's state.
//!
//! In format 1, `destination.NAME` holds a [`Saved`] as JSON. `state.NAME` holds `paused` or
//! `disabled`, and is absent for an active destination.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::destination::State;
use crate::event::{Micros, now};
use crate::nats::{Bucket, Link, NatsError, NatsResult, Side, Version};

const FORMAT: u32 = 1;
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
    /// The request's body, without `name`.
    pub definition: Json,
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
        Ok(Some(Snapshot {
            values: self.bucket.read(version).await?,
            version: Some(version),
        }))
    }

    /// False if the name is taken.
    pub async fn create(&self, name: &str, definition: Json) -> NatsResult<bool> {
        let saved = Saved {
            version: FORMAT,
            created: now(),
            definition,
        };
        let value = serde_json::to_vec(&saved).map_err(NatsError::unusable)?;
        self.bucket
            .create(&destination_key(name), value.into())
            .await
    }

    pub async fn delete(&self, name: &str) -> NatsResult<()> {
        self.bucket.delete(&destination_key(name)).await
    }

    pub async fn set_state(&self, name: &str, state: State) -> NatsResult<()> {
        let key = state_key(name);
        match state {
            State::Active => self.bucket.delete(&key).await,
            State::Paused | State::Disabled => self.bucket.put(&key, state.name().into()).await,
        }
    }
}

/// What the bucket held at one moment. The default stands for a bucket that has not been read yet.
#[derive(Default)]
pub struct Snapshot {
    version: Option<Version>,
    values: BTreeMap<String, Bytes>,
}

impl Snapshot {
    pub fn is_read(&self) -> bool {
        self.version.is_some()
    }

    /// The destinations with their names. One that cannot be parsed is left out.
    pub fn destinations(&self) -> impl Iterator<Item = (&str, Saved)> {
        self.values.iter().filter_map(|(key, value)| {
            let name = key.strip_prefix(DESTINATION_PREFIX)?;
            Some((name, serde_json::from_slice(value).ok()?))
        })
    }

    pub fn state(&self, name: &str) -> State {
        match self.values.get(&state_key(name)) {
            None => State::Active,
            Some(value) if value == State::Disabled.name() => State::Disabled,
            Some(_) => State::Paused,
        }
    }

    /// Whether the destination created at this time is certainly gone. A value that cannot be
    /// parsed may be the same destination in a newer format, so it does not count.
    pub fn is_deleted(&self, name: &str, created: Micros) -> bool {
        let Some(value) = self.values.get(&destination_key(name)) else {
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
                r#"{"version":1,"created":7,"definition":{"url":"u"}}"#,
            ),
            ("destination.unreadable", "?"),
            ("state.app", "paused"),
            ("state.gone", "disabled"),
            ("state.strange", "draining"),
        ];
        Snapshot {
            version: None,
            values: values.map(|(key, value)| (key.into(), value.into())).into(),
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
