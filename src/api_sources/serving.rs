//! From a stored value to the source that is served.

use std::sync::Arc;

use super::copy::DiskCopy;
use super::record::{Definition, Record, Unreadable};
use crate::config::{Mistakes, Name, Reader, SealError, SecretsKeys, Settings};
use crate::provider::Catalog;
use crate::source::{KeyState, Row, Setup, Source, compile_remote};

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("a source's name takes {}", Name::SHAPE)]
    Name,
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Sealed(#[from] SealError),
    #[error(transparent)]
    Mistakes(#[from] Mistakes),
}

/// What turns stored values into sources.
pub struct Opener<'a> {
    pub keys: &'a SecretsKeys,
    pub settings: &'a Settings,
    pub catalog: &'a Catalog,
}

impl<'a> Opener<'a> {
    /// `None` without `admin.secrets_key`.
    pub fn of(setup: &'a Setup) -> Option<Self> {
        Some(Self {
            keys: setup.secrets_keys.as_ref()?,
            settings: &setup.settings,
            catalog: &setup.catalog,
        })
    }

    /// Also gives the warnings.
    pub fn compile(
        &self,
        name: &str,
        definition: &Definition,
    ) -> Result<(Source, Vec<String>), OpenError> {
        let name = Name::new(name).ok_or(OpenError::Name)?;
        Ok(compile_remote(
            &name,
            definition,
            self.settings,
            self.catalog,
        )?)
    }

    pub fn open(&self, name: &str, record: &Record) -> Result<Source, OpenError> {
        let (source, _) = self.compile(name, &record.open(self.keys, name)?)?;
        Ok(source)
    }

    /// The source in `before` keeps serving if its definition is unchanged, and only this node's
    /// config or the key that seals it is in the way.
    pub fn row(&self, name: &str, value: &[u8], before: Option<Row>) -> Row {
        let record = match Record::parse(value) {
            Ok(record) => record,
            Err(error) => {
                return Row {
                    error: Some(error.to_string()),
                    ..Row::default()
                };
            }
        };
        let opened = self.open(name, &record);
        let key = match &opened {
            Err(OpenError::Sealed(SealError::UnknownKey)) => KeyState::Lacking,
            Err(OpenError::Sealed(_)) => KeyState::First,
            _ if self.keys.is_under_old_key(&record.sealed) => KeyState::Old,
            _ => KeyState::First,
        };
        let unchanged = before.filter(|row| row.updated == record.updated);
        // An address guard that was switched on must hold for it too.
        let reach = self.settings.admin.reach(true);
        let kept = unchanged
            .and_then(|row| row.source)
            .filter(|own| own.reach == reach);
        Row {
            created: record.created,
            updated: record.updated,
            error: opened.as_ref().err().map(OpenError::to_string),
            source: opened.ok().map(Arc::new).or(kept),
            key,
        }
    }
}

/// For a command: a source of the config, or else one in this node's copy.
pub fn load_offline(
    settings: &Settings,
    name: &str,
    reader: &mut Reader,
) -> anyhow::Result<Source> {
    if settings.admin.secrets_key.is_some()
        && !settings.source_names().any(|own| own == name)
        && let Some(held) = DiskCopy::of(settings).read()?.sources.get(name)
    {
        return load_stored(settings, name, &held.value, reader);
    }
    Ok(Setup::load_source(settings, name, reader)?)
}

/// For a command: the source that the bucket holds as `value`.
pub fn load_stored(
    settings: &Settings,
    name: &str,
    value: &[u8],
    reader: &mut Reader,
) -> anyhow::Result<Source> {
    let catalog = Catalog::load(&settings.providers_dir, reader);
    let keys = settings.secrets_keys(reader);
    reader.finish()?;
    let opener = Opener {
        keys: &keys.ok_or(SealError::UnknownKey)?,
        settings,
        catalog: &catalog,
    };
    let source = opener.open(name, &Record::parse(value)?);
    source.map_err(|error| anyhow::anyhow!("the source `{name}`: {error}"))
}
