//! The changes that the API makes: each is checked, sealed and stored in the bucket.

use serde_json::Value as Json;

use super::follower::Follower;
use super::record::{Definition, Record};
use super::serving::{OpenError, Opener};
use crate::config::SealError;
use crate::event::now;
use crate::nats::{Change, NatsError};
use crate::source::Setup;

const MAX_SOURCES: usize = 100_000;
const SECRET: &str = "secret";

pub enum Edit {
    /// Adds the source, or replaces all of its keys.
    Put(Definition),
    /// Adds the source, unless there is one of its name.
    Create(Definition),
    /// Adds a secret. Of the others, the newest stays valid.
    Rotate(String),
    /// Drops every secret but the newest.
    Retire,
    Delete,
}

impl Edit {
    /// For the log.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Put(_) => "put",
            Self::Create(_) => "create",
            Self::Rotate(_) => "rotate",
            Self::Retire => "retire",
            Self::Delete => "delete",
        }
    }
}

#[derive(Default)]
pub struct Edited {
    pub is_new: bool,
    pub warnings: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum EditError {
    #[error(
        "sources through the API need `admin.secrets_key`; make one with `openssl rand -hex 32`"
    )]
    NoKey,
    #[error(
        "some sources are sealed with a key that this node lacks; add that key to `admin.secrets_key`, or if it is lost, delete them"
    )]
    WrongKey,
    #[error(transparent)]
    Invalid(OpenError),
    #[error("this source cannot be changed: {0}")]
    Unopened(OpenError),
    #[error("{0}; choose another name or path")]
    Clash(String),
    #[error("there are 100,000 sources already; delete one")]
    TooMany,
    #[error("this source is in the config file; change it there")]
    InConfig,
    #[error("there is already a source of this name; choose another")]
    Exists,
    #[error("there is no source of this name")]
    NotFound,
    #[error("this source was changed on another node at the same moment; try again")]
    Raced,
    #[error("too many changes of sources wait; try again")]
    Busy,
    #[error("the bucket of sources is full; raise the limits of its stream in NATS")]
    BucketFull,
    #[error(transparent)]
    Nats(NatsError),
}

impl From<NatsError> for EditError {
    fn from(error: NatsError) -> Self {
        match error {
            // Its usual remedy, a purge, is the wrong one here.
            NatsError::Refused { refusal, .. } if refusal.is_over_limit() => Self::BucketFull,
            other => Self::Nats(other),
        }
    }
}

impl From<SealError> for EditError {
    fn from(error: SealError) -> Self {
        Self::Unopened(error.into())
    }
}

/// A stored source, opened.
pub struct Opened {
    record: Record,
    revision: u64,
    pub definition: Definition,
}

impl Follower {
    pub async fn edit(&mut self, name: &str, edit: Edit) -> Result<Edited, EditError> {
        let setup = self.setup.load_full();
        self.catch_up().await?;
        match edit {
            Edit::Put(definition) => self.store(&setup, name, definition, None).await,
            Edit::Create(definition) => self.create(&setup, name, definition).await,
            Edit::Rotate(secret) => self.change_secrets(&setup, name, Some(secret)).await,
            Edit::Retire => self.change_secrets(&setup, name, None).await,
            Edit::Delete => self.delete(&setup, name).await,
        }
    }

    pub fn opened(&self, setup: &Setup, name: &str) -> Result<Opened, EditError> {
        let keys = setup.secrets_keys.as_ref().ok_or(EditError::NoKey)?;
        let held = self.held(name).ok_or_else(|| missing(setup, name))?;
        let record = Record::parse(&held.value).map_err(|why| EditError::Unopened(why.into()))?;
        Ok(Opened {
            definition: record.open(keys, name)?,
            revision: held.revision,
            record,
        })
    }

    /// Seals a source under the first key. One that has changed meanwhile is left to its writer.
    pub async fn reseal(&mut self, setup: &Setup, name: &str) -> Result<(), EditError> {
        let keys = setup.secrets_keys.as_ref().ok_or(EditError::NoKey)?;
        let Opened {
            record,
            revision,
            definition,
        } = self.opened(setup, name)?;
        let record = Record::seal(keys, name, definition, record.created, record.updated)?;
        self.write(name, &record, Some(revision)).await
    }

    async fn create(
        &mut self,
        setup: &Setup,
        name: &str,
        definition: Definition,
    ) -> Result<Edited, EditError> {
        let vacancy = self.bucket.vacancy(name).await?;
        let Some(revision) = vacancy.filter(|_| !setup.is_in_config(name)) else {
            return Err(EditError::Exists);
        };
        match self.store(setup, name, definition, Some(revision)).await {
            Err(EditError::Raced) => Err(EditError::Exists),
            result => result,
        }
    }

    async fn change_secrets(
        &mut self,
        setup: &Setup,
        name: &str,
        new: Option<String>,
    ) -> Result<Edited, EditError> {
        let Opened {
            mut definition,
            revision,
            ..
        } = self.opened(setup, name)?;
        let secrets = secrets_after(definition.remove(SECRET), new);
        if !secrets.is_empty() {
            definition.insert(SECRET.into(), secrets.into());
        }
        self.store(setup, name, definition, Some(revision)).await
    }

    /// `based_on` is the revision that `definition` was made from, if it was.
    async fn store(
        &mut self,
        setup: &Setup,
        name: &str,
        definition: Definition,
        based_on: Option<u64>,
    ) -> Result<Edited, EditError> {
        let opener = Opener::of(setup).ok_or(EditError::NoKey)?;
        let totals = setup.api_sources.totals();
        // With a wrong key, a write could replace a source with one that no other node can open.
        if totals.lacking_keys > 0 {
            return Err(EditError::WrongKey);
        }
        let compiled = opener.compile(name, &definition);
        let (source, warnings) = compiled.map_err(EditError::Invalid)?;
        if let Some(clash) = setup.clash(&source) {
            return Err(EditError::Clash(clash));
        }
        let is_new = self.held(name).is_none();
        if is_new && totals.all >= MAX_SOURCES {
            return Err(EditError::TooMany);
        }

        let now = now();
        let before = self
            .held(name)
            .and_then(|held| Record::parse(&held.value).ok());
        let created = before.as_ref().map_or(now, |before| before.created);
        let updated = before.map_or(now, |before| now.max(before.updated.saturating_add(1)));
        let record = Record::seal(opener.keys, name, definition, created, updated)?;
        self.write(name, &record, based_on).await?;
        Ok(Edited { is_new, warnings })
    }

    async fn write(
        &mut self,
        name: &str,
        record: &Record,
        based_on: Option<u64>,
    ) -> Result<(), EditError> {
        let value = record.encode();
        let revision = match based_on {
            None => self.bucket.put(name, value.clone()).await?,
            Some(revision) => {
                let stored = self.bucket.update(name, value.clone(), revision).await?;
                stored.ok_or(EditError::Raced)?
            }
        };
        let change = Change {
            key: name.into(),
            revision,
            value: Some(value),
        };
        self.wrote(change).await;
        Ok(())
    }

    async fn delete(&mut self, setup: &Setup, name: &str) -> Result<Edited, EditError> {
        self.held(name).ok_or_else(|| missing(setup, name))?;
        let change = Change {
            key: name.into(),
            revision: self.bucket.delete(name).await?,
            value: None,
        };
        self.wrote(change).await;
        Ok(Edited::default())
    }
}

fn missing(setup: &Setup, name: &str) -> EditError {
    if setup.is_in_config(name) {
        EditError::InConfig
    } else {
        EditError::NotFound
    }
}

/// The newest comes first. A rotation that is sent twice does not push out the secret before it.
fn secrets_after(old: Option<Json>, new: Option<String>) -> Vec<Json> {
    let old = match old {
        Some(Json::Array(secrets)) => secrets,
        one => Vec::from_iter(one),
    };
    let new = new.map(Json::from);
    let newest_other = old.into_iter().find(|secret| Some(secret) != new.as_ref());
    new.into_iter().chain(newest_other).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_rotation_keeps_one_old_secret_and_retiring_keeps_none() {
        for (old, new, expected) in [
            (None, Some("b"), json!(["b"])),
            (Some(json!("a")), Some("b"), json!(["b", "a"])),
            (Some(json!(["b", "a"])), Some("b"), json!(["b", "a"])),
            (Some(json!(["b", "a"])), Some("c"), json!(["c", "b"])),
            (Some(json!(["b", "a"])), None, json!(["b"])),
            (None, None, json!([])),
        ] {
            assert_eq!(json!(secrets_after(old, new.map(String::from))), expected);
        }
    }
}
