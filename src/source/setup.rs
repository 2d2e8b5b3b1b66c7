//! A whole config, compiled: what one load gives, and what one reload swaps.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use rustls::sign::CertifiedKey;
use serde_json::Value as Json;

use super::router::Router;
use super::spec::SourceSpec;
use super::{Mode, Route, Source, SourceTable, certificates, check_signing, named_sources};
use crate::config::{
    DestinationSpec, FromYaml, Login, Name, Problems, Reader, Secret, SecretsKeys, Settings, Table,
    did_you_mean, json_schema, random_hex,
};
use crate::destination::Destination;
use crate::event::{Micros, now};
use crate::provider::{Catalog, Configured, Definition};

pub struct Setup {
    pub loaded: Micros,
    pub settings: Settings,
    pub login: Login,
    pub admin_token: Option<Secret>,
    pub certificate: Option<Arc<CertifiedKey>>,
    /// Set if sources can be made through the API.
    pub secrets_keys: Option<SecretsKeys>,
    pub catalog: Catalog,
    /// Those of the config file.
    pub sources: Vec<Arc<Source>>,
    /// It changes by itself, and a reload hands it on.
    pub api_sources: Arc<SourceTable>,
    pub destinations: Vec<Destination>,
    by_name: HashMap<String, Arc<Source>>,
    router: Router<Arc<Source>>,
}

impl Setup {
    /// Every part is read even after another has failed, so that one run reports all mistakes.
    pub fn load(path: &Path, mode: Mode, reader: &mut Reader) -> Result<Self, Problems> {
        let settings = mode.settings(path, reader)?;
        let catalog = Catalog::load(&settings.providers_dir, reader);
        // This reports the mistakes in provider files that no source uses yet.
        for name in catalog.own_names() {
            catalog.preview(name, reader);
        }

        let specs = read_source_specs(&settings, reader);
        let mut sources = Vec::new();
        let mut router = Router::default();
        for (name, spec) in specs.iter() {
            let Some(source) = spec.compile(name, &settings, &catalog, reader) else {
                continue;
            };
            let source = Arc::new(source);
            for route in &source.routes {
                if let Some(other) = router.add(route, source.clone())
                    && other.name != source.name
                {
                    let other = &other.name;
                    let message = format!("the source `{other}` has the same `path`; change one");
                    reader.note(&spec.at, message);
                }
            }
            sources.push(source);
        }

        let prefix = &settings.nats.subject_prefix;
        let source_names: Vec<_> = specs.keys().map(Name::as_str).collect();
        let mut destinations = Vec::new();
        for (name, spec) in settings.destinations.iter() {
            // With that key, the API may have any source.
            if settings.admin.secrets_key.is_none() {
                warn_of_unknown_sources(spec, prefix, &source_names, reader);
            }
            if let Some(destination) = Destination::resolve(spec, name, prefix, reader) {
                check_signing(&destination, &spec.at, prefix, &sources, reader);
                destinations.push(destination);
            }
        }

        let login = settings.nats.login(reader);
        let admin_token = admin_token(&settings, reader);
        let tls = settings.tls.as_ref();
        let certificate = tls.and_then(|tls| certificates::server_key(tls, reader));
        let secrets_keys = settings.secrets_keys(reader);
        reader.finish()?;
        let named = |source: &Arc<Source>| (source.name.clone(), source.clone());
        Ok(Self {
            loaded: now(),
            settings,
            login,
            admin_token,
            certificate,
            secrets_keys,
            catalog,
            by_name: sources.iter().map(named).collect(),
            sources,
            api_sources: Arc::default(),
            destinations,
            router,
        })
    }

    /// Loads one source alone, so that the secrets of the others need not be at hand.
    pub fn load_source(
        settings: &Settings,
        name: &str,
        reader: &mut Reader,
    ) -> Result<Source, Problems> {
        load_one(settings, name, reader, |spec, name, catalog, reader| {
            spec.compile(name, settings, catalog, reader)
        })
    }

    /// As [`Self::load_source`], for its provider alone, so that not even its own secret is needed.
    pub fn load_provider(
        settings: &Settings,
        name: &str,
        reader: &mut Reader,
    ) -> Result<Configured, Problems> {
        load_one(settings, name, reader, |spec, name, catalog, reader| {
            spec.definition(&spec.reference(name, reader)?, catalog, reader)
        })
    }

    /// The config wins a clash of paths or of names.
    pub fn route(&self, path: &str) -> Option<Arc<Source>> {
        let from_api = || {
            let source = self.api_sources.route(path)?;
            (!self.is_in_config(&source.name)).then_some(source)
        };
        self.router.find(path).cloned().or_else(from_api)
    }

    /// Whether a path that [`Self::route`] does not find is sure to be no source's.
    pub fn knows_every_route(&self) -> bool {
        self.secrets_keys.is_none() || self.api_sources.has_every_route()
    }

    /// What keeps requests from a source of the API, if another source does.
    pub fn clash(&self, source: &Source) -> Option<String> {
        let of_api = |route: &Route| self.api_sources.owner_of(route);
        self.clash_with_config(source)
            .or_else(|| taken_route(source, of_api))
    }

    pub fn clash_with_config(&self, source: &Source) -> Option<String> {
        if self.is_in_config(&source.name) {
            return Some("the config file has a source of this name".into());
        }
        taken_route(source, |route| self.router.hider_of(route).cloned())
    }

    /// The config's sources that have `respond`.
    pub fn responding(&self) -> impl Iterator<Item = &Arc<Source>> {
        self.sources.iter().filter(|one| one.respond.is_some())
    }

    pub fn keeps_refused(&self, source: &Source) -> bool {
        self.settings.refusals.is_some() && source.keep_refused
    }

    /// The largest that a source of the config takes, or by default one of the API.
    pub fn largest_body(&self) -> u64 {
        let usual = self.settings.limits.max_body.0;
        let of_api = self.secrets_keys.as_ref().map(|_| usual);
        let of_config = self.sources.iter().map(|source| source.max_body);
        of_config.chain(of_api).max().unwrap_or(0)
    }

    pub fn is_in_config(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn source(&self, name: &str) -> Option<Arc<Source>> {
        let of_config = self.by_name.get(name).cloned();
        of_config.or_else(|| self.api_sources.source(name))
    }

    /// Those of the config, and then those of the API.
    pub fn all_sources(&self) -> Vec<Arc<Source>> {
        [self.sources.clone(), self.api_sources.sources()].concat()
    }
}

fn taken_route(
    source: &Source,
    owner_of: impl Fn(&Route) -> Option<Arc<Source>>,
) -> Option<String> {
    source.routes.iter().find_map(|route| {
        let other = owner_of(route).filter(|other| other.name != source.name)?;
        Some(format!("the source `{}` takes {route}", other.name))
    })
}

fn read_source_specs(settings: &Settings, reader: &mut Reader) -> Table<SourceSpec, Name> {
    let Some(node) = &settings.sources else {
        return Table::default();
    };
    let Some(specs) = Table::read(node, reader) else {
        return Table::default();
    };
    if node.entries().is_empty() && settings.admin.secrets_key.is_none() {
        let message = "`sources` has no source; add one as `NAME: { secret: … }`";
        reader.note(&node.at, message);
    }
    specs
}

fn load_one<T>(
    settings: &Settings,
    name: &str,
    reader: &mut Reader,
    compile: impl FnOnce(&SourceSpec, &Name, &Catalog, &mut Reader) -> Option<T>,
) -> Result<T, Problems> {
    let catalog = Catalog::load(&settings.providers_dir, reader);
    let all = settings.sources.as_ref();
    let compiled = match all.and_then(|all| all.get(name)).zip(Name::new(name)) {
        Some((node, name)) => {
            SourceSpec::read(node, reader).and_then(|spec| compile(&spec, &name, &catalog, reader))
        }
        None => {
            let at = all.map_or(&settings.at, |all| &all.at);
            reader.fail(at, unknown_source(name, settings.source_names()))
        }
    };
    reader.finish()?;
    compiled.ok_or_else(|| reader.problems.clone())
}

/// It is only a warning, because another node may have that source.
fn warn_of_unknown_sources(
    destination: &DestinationSpec,
    prefix: &str,
    known: &[&str],
    reader: &mut Reader,
) {
    for name in named_sources(destination.subjects(), prefix) {
        if !name.starts_with(['*', '>', '_']) && !known.contains(&name) {
            reader.warn(&destination.at, unknown_source(name, known.iter().copied()));
        }
    }
}

fn unknown_source<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let fix = did_you_mean(name, known);
    format!("there is no source `{}`; {fix}", name.escape_debug())
}

fn admin_token(settings: &Settings, reader: &mut Reader) -> Option<Secret> {
    let admin = &settings.admin;
    if admin.token.is_none() && !admin.listen.0.ip().is_loopback() {
        let message = "the admin listener is not on loopback; set `admin.token`";
        reader.problems.note_missing(&admin.at, "token", message);
    }
    admin.token.as_ref()?.resolve_credential(reader, random_hex)
}

pub fn config_schema() -> Json {
    json_schema("hookweir config", |definitions| {
        let root = Settings::schema(definitions);
        // `Settings` knows nothing of providers, so it leaves the schema of `sources` open.
        let sources = Table::<SourceSpec>::schema(definitions);
        if let Some(settings) = definitions.get_mut("Settings")
            && let Some(open) = settings.pointer_mut("/properties/sources/anyOf/0")
        {
            *open = sources;
        }
        root
    })
}

pub fn provider_schema() -> Json {
    json_schema("hookweir provider", Definition::schema)
}
