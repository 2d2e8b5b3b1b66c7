//! Which provider and which secret `listen` signs each source's events with.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use anyhow::{Context, bail};

use crate::api_sources::load_stored;
use crate::cli::output;
use crate::config::{Name, Problems, Reader, Secret, Settings, did_you_mean};
use crate::nats::{Bucket, Link, Side};
use crate::provider::{Catalog, Configured, Impersonation, SignError};
use crate::source::{Setup, Source};

pub struct Providers {
    lookup: Lookup,
    by_source: HashMap<String, Impersonation>,
}

struct Lookup {
    link: Link,
    settings: Settings,
    reader: Reader,
    /// That of `--secret`.
    secret: Option<Secret>,
}

impl Providers {
    pub fn new(link: &Link, settings: Settings, reader: Reader, secret: Option<Secret>) -> Self {
        Self {
            lookup: Lookup {
                link: link.clone(),
                settings,
                reader,
                secret,
            },
            by_source: HashMap::new(),
        }
    }

    /// Says at once what is wrong with a source that `--subject` names. `source` may be a wildcard.
    pub async fn check(&mut self, source: &str) -> anyhow::Result<()> {
        let settings = &self.lookup.settings;
        if self.lookup.is_in_config(source) {
            let found = self.of(source, "").await;
            found.with_context(|| format!("cannot sign as the source `{source}`"))?;
        } else if Name::new(source).is_some() && settings.admin.secrets_key.is_none() {
            // It may still be one from the API, or from another node's config.
            let fix = did_you_mean(source, settings.source_names());
            output::note(&format!(
                "warning: this config has no source `{source}`; {fix}"
            ));
        }
        Ok(())
    }

    /// `provider` is the name that an event gives, for a source that cannot be looked up.
    pub async fn of(&mut self, source: &str, provider: &str) -> anyhow::Result<&Impersonation> {
        match self.by_source.entry(source.into()) {
            Entry::Occupied(known) => Ok(known.into_mut()),
            Entry::Vacant(new) => Ok(new.insert(self.lookup.find(source, provider).await?)),
        }
    }
}

impl Lookup {
    fn is_in_config(&self, source: &str) -> bool {
        self.settings.source_names().any(|name| name == source)
    }

    async fn find(&mut self, source: &str, provider: &str) -> anyhow::Result<Impersonation> {
        // One source's missing secret must not make the next one fail.
        self.reader.problems = Problems::default();
        let made = match self.secret.clone() {
            Some(secret) => {
                let definition = self.definition(source, provider).await?;
                if let Some(warning) = definition.warning_about(&secret) {
                    output::note(&format!("warning: --secret, for `{source}`: {warning}"));
                }
                Impersonation::new(&definition, Some(&secret))
            }
            None => {
                let own = self
                    .source(source)
                    .await
                    .context("without --secret, the source's own is needed")?;
                Impersonation::new(&own.provider.definition, own.secrets.first())
            }
        };
        match made {
            Err(error @ SignError::NeedsPrivateKey) => {
                bail!(
                    "{error}; no secret can stand in for that, so read these events with `hookweir tail`"
                )
            }
            result => Ok(result?),
        }
    }

    async fn definition(&mut self, source: &str, provider: &str) -> anyhow::Result<Configured> {
        if self.is_in_config(source) {
            return Ok(Setup::load_provider(
                &self.settings,
                source,
                &mut self.reader,
            )?);
        }
        // A developer's machine seldom has the key that opens the sources from the API.
        match self.source(source).await {
            Ok(own) => Ok(own.provider.definition),
            Err(error) => {
                let catalog = Catalog::load(&self.settings.providers_dir, &mut Reader::default());
                catalog.without_settings(provider).ok_or(error)
            }
        }
    }

    async fn source(&mut self, name: &str) -> anyhow::Result<Source> {
        let may_be_stored = self.settings.admin.secrets_key.is_some()
            && !self.is_in_config(name)
            && Name::new(name).is_some();
        if may_be_stored
            && let Some(stored) = Bucket::new(&self.link, Side::Sources).get(name).await?
            && let Some(value) = stored.value
        {
            return load_stored(&self.settings, name, &value, &mut self.reader);
        }
        Ok(Setup::load_source(&self.settings, name, &mut self.reader)?)
    }
}
