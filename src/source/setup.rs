//! A whole config, compiled: what one load gives, and one reload swaps.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use rustls::sign::CertifiedKey;
use serde_json::Value as Json;

use super::spec::SourceSpec;
use super::{Source, certificates};
use crate::config::{
    Destination, DevSecrets, FromYaml, Login, Name, Problems, Reader, Secret, Settings, Table,
    did_you_mean, json_schema, random_hex,
};
use crate::provider::{Catalog, Definition};

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Production,
    /// Loopback only, with random secrets for unset variables.
    Dev,
    /// For commands that talk to a daemon, which may be a development one.
    Client,
}

pub struct Setup {
    pub loaded: crate::event::Micros,
    pub settings: Settings,
    pub login: Login,
    pub admin_token: Option<Secret>,
    pub certificate: Option<Arc<CertifiedKey>>,
    pub sources: Vec<Arc<Source>>,
    pub destinations: Vec<Destination>,
    routes: HashMap<String, Arc<Source>>,
}

impl Mode {
    /// The top level of the config. Mistakes may remain in `reader`.
    pub fn settings(self, path: &Path, reader: &mut Reader) -> Result<Settings, Problems> {
        let mut settings: Settings =
            Settings::load(path, reader).ok_or_else(|| reader.problems.clone())?;
        reader.dev = match self {
            Self::Production => None,
            Self::Dev => Some(DevSecrets::inventing(&settings.data_dir)),
            Self::Client => Some(DevSecrets::saved(&settings.data_dir)),
        };
        for address in [&mut settings.listen, &mut settings.admin.listen] {
            if self == Self::Dev && !address.ip().is_loopback() {
                *address = SocketAddr::new(Ipv4Addr::LOCALHOST.into(), address.port());
            }
        }
        Ok(settings)
    }
}

impl Setup {
    pub fn load(path: &Path, mode: Mode, reader: &mut Reader) -> Result<Self, Problems> {
        let settings: Settings = mode.settings(path, reader)?;
        let catalog = Catalog::load(&settings.providers_dir, reader);
        for name in catalog.own_names() {
            catalog.preview(name, reader);
        }
        if settings.sources.entries().is_empty() {
            reader.problems.note(
                &settings.sources.at,
                "`sources` has no source; add one as `NAME: { secret: … }`",
            );
        }
        let specs: Vec<(Name, SourceSpec)> =
            Table::read(&settings.sources, reader).map_or_else(Vec::new, |table| table.0);
        let (mut sources, mut routes): (Vec<Arc<Source>>, HashMap<String, Arc<Source>>) =
            Default::default();
        for (name, spec) in &specs {
            let Some(source) = spec
                .compile(name, &settings, &catalog, reader)
                .map(Arc::new)
            else {
                continue;
            };
            if let Some(other) = routes.insert(route_key(&source.path).into(), source.clone()) {
                reader.problems.note(
                    &spec.at,
                    format!(
                        "the source `{}` has the same `path`; change one",
                        other.name
                    ),
                );
            }
            sources.push(source);
        }
        if settings.admin.token.is_none() && !settings.admin.listen.ip().is_loopback() {
            reader.problems.note(
                &settings.admin.at,
                "the admin listener is not on loopback; set `admin.token`",
            );
        }
        let prefix = &settings.nats.subject_prefix;
        for (_, spec) in &settings.destinations.0 {
            let is_source = |name: &str| {
                name.starts_with(['*', '>', '_']) || specs.iter().any(|(own, _)| own.0 == name)
            };
            let named = spec.subjects.iter().flat_map(|all| all.iter());
            let named = named.filter_map(|subject| subject.strip_prefix(prefix)?.split('.').nth(1));
            // Only a warning: another node may have that source.
            for name in named.filter(|name| !is_source(name)) {
                let fix = did_you_mean(name, specs.iter().map(|(own, _)| own.0.as_str()));
                reader.warnings.note(
                    &spec.at,
                    format!("there is no source `{}`; {fix}", name.escape_debug()),
                );
            }
        }
        let setup = Self {
            loaded: crate::event::now(),
            login: settings.nats.login(reader),
            admin_token: settings
                .admin
                .token
                .as_ref()
                .and_then(|token| token.resolve_or(reader, random_hex)),
            certificate: settings
                .tls
                .as_ref()
                .and_then(|tls| certificates::server_key(tls, reader)),
            destinations: settings
                .destinations
                .0
                .iter()
                .filter_map(|(name, spec)| spec.resolve(name, prefix, reader))
                .collect(),
            sources,
            routes,
            settings,
        };
        reader.finish().map(|()| setup)
    }

    /// One source alone, so that the secrets of the others need not be at hand.
    pub fn load_source(
        settings: &Settings,
        name: &str,
        reader: &mut Reader,
    ) -> Result<Source, Problems> {
        let catalog = Catalog::load(&settings.providers_dir, reader);
        let source = match settings.sources.get(name).zip(Name::new(name)) {
            Some((node, name)) => SourceSpec::read(node, reader)
                .and_then(|spec| spec.compile(&name, settings, &catalog, reader)),
            None => {
                let fix = did_you_mean(
                    name,
                    settings
                        .sources
                        .entries()
                        .iter()
                        .map(|entry| entry.key.as_str()),
                );
                reader.problems.add(
                    &settings.sources.at,
                    format!("there is no source `{}`; {fix}", name.escape_debug()),
                )
            }
        };
        source
            .filter(|_| reader.problems.count() == 0)
            .ok_or_else(|| reader.problems.clone())
    }

    pub fn route(&self, path: &str) -> Option<&Arc<Source>> {
        self.routes.get(route_key(path))
    }

    pub fn source(&self, name: &str) -> Option<&Arc<Source>> {
        self.sources.iter().find(|source| source.name == name)
    }
}

/// A closing slash is forgiven, since some providers end a subscription on the first 404.
fn route_key(path: &str) -> &str {
    path.strip_suffix('/').unwrap_or(path)
}

pub fn config_schema() -> Json {
    json_schema("hookweir config", |all| {
        let (root, sources) = (Settings::schema(all), Table::<SourceSpec>::schema(all));
        if let Some(place) = all
            .get_mut("Settings")
            .and_then(|settings| settings.pointer_mut("/properties/sources/anyOf/0"))
        {
            *place = sources;
        }
        root
    })
}

pub fn provider_schema() -> Json {
    json_schema("hookweir provider", Definition::schema)
}
