//! The top level of the config file.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use actix_web::http::header::{HeaderName, X_FORWARDED_FOR};

use super::{
    At, DestinationSpec, FromYaml, LocalAddress, Many, Name, Nats, Network, Node, OrNone,
    PublicUrl, Reader, SecretRef, SecretsKeys, Size, Table, section,
};
use crate::http::Reach;

section! {
    pub struct Settings {
        /// The address of the public listener. A port alone is on every interface.
        listen: SocketAddr = "0.0.0.0:8080",
        /// The URL at which senders reach this daemon. Providers that sign the URL need it.
        public_url: Option<PublicUrl>,
        /// The proxies whose `client_address_header` is believed.
        trusted_proxies: Many<Network>,
        /// The header in which those proxies name the client, such as CF-Connecting-IP.
        client_address_header: HeaderName = "X-Forwarded-For",
        /// Where the journal and the index live. Relative paths start at the config file.
        data_dir: PathBuf = "data",
        /// NAME.yaml in this folder adds or replaces a provider.
        providers_dir: PathBuf = "providers",
        /// Serves HTTPS on the public listener.
        tls: Option<Tls>,
        /// The listener for the console, the API and metrics.
        admin: Admin,
        /// Where events go.
        nats: Nats,
        /// How long event IDs are remembered.
        dedupe: OrNone<Dedupe>,
        /// The local store that makes a 2xx durable.
        journal: Journal,
        /// Keeps refused requests, to explain them and to admit them later. Left out, none is stored.
        refusals: Option<Keeping>,
        /// Bounds on requests.
        limits: Limits,
        /// Who sends webhooks, by name. Each is served at /webhooks/NAME.
        sources: Option<Node>,
        /// HTTP services that events are forwarded to, by name.
        destinations: Table<DestinationSpec, Name>,
    }
}

impl Settings {
    pub fn load(path: &Path, reader: &mut Reader) -> Option<Self> {
        let name = path.display().to_string();
        let at = At::file(&name);
        reader.base = path.parent().unwrap_or(Path::new("")).into();
        if !path.exists() {
            reader.watch(path);
            let message =
                "no such file; write one with `hookweir init`, or name yours with --config";
            return reader.fail(&at, message);
        }

        let text = reader.file(path, &at)?;
        let expands_variables = true;
        let root = Node::parse(&name, &text, expands_variables, &mut reader.problems)?;
        let settings = Self::read(&root, reader)?;
        settings.check(reader);
        Some(settings)
    }

    /// The names under `sources`, valid or not.
    pub fn source_names(&self) -> impl Iterator<Item = &str> {
        let entries = self.sources.iter().flat_map(Node::entries);
        entries.map(|entry| entry.key.as_str())
    }

    /// `None` if there is none, or it has a mistake.
    pub fn secrets_keys(&self, reader: &mut Reader) -> Option<SecretsKeys> {
        SecretsKeys::resolve(self.admin.secrets_key.as_ref()?, &self.admin.at, reader)
    }

    /// The settings that a reload cannot change, each with text that differs when the setting does.
    pub fn fixed(&self) -> Vec<(&'static str, String)> {
        let journal = (self.journal.max_size, self.journal.keep);
        vec![
            ("listen", self.listen.to_string()),
            ("admin.listen", self.admin.listen.0.to_string()),
            ("data_dir", self.data_dir.display().to_string()),
            ("tls", self.tls.is_some().to_string()),
            ("nats", self.nats.comparable()),
            ("journal", format!("{journal:?}")),
            ("limits.memory", self.limits.memory.0.to_string()),
        ]
    }

    fn check(&self, reader: &mut Reader) {
        self.nats.check(reader);
        if !self.nats.jetstream && !self.destinations.is_empty() {
            let message = "`destinations` need JetStream; remove them or `jetstream: false`";
            reader.note(&self.nats.at, message);
        }
        if !self.nats.jetstream && self.admin.secrets_key.is_some() {
            let message = "`secrets_key` needs JetStream; remove it or `jetstream: false`";
            reader.note(&self.admin.at, message);
        }
        if self.sources.is_none() && self.admin.secrets_key.is_none() {
            let message = "`sources` is missing here; add it";
            reader.problems.note_missing(&self.at, "sources", message);
        }
        if self.client_address_header != X_FORWARDED_FOR && self.trusted_proxies.is_empty() {
            let message =
                "`client_address_header` has no effect; name the proxies in `trusted_proxies`";
            reader.warn(&self.at, message);
        }
        // Port 0 asks the system for a free port, so two of those do not collide.
        if self.listen == self.admin.listen.0 && self.listen.port() != 0 {
            let message = "`listen` and `admin.listen` are the same; change one port";
            reader.note(&self.at, message);
        }
    }
}

section! {
    pub struct Tls {
        /// The certificate chain, as PEM.
        cert: PathBuf,
        /// The private key, as PEM.
        key: PathBuf,
    }
}

section! {
    pub struct Admin {
        /// The address of the admin listener. A port alone is on loopback.
        listen: LocalAddress = "127.0.0.1:8081",
        /// The bearer token for the API and metrics. Required unless the listener is on loopback.
        token: Option<SecretRef>,
        /// 64 hex digits that seal the secrets which the API stores. It enables sources through the
        /// API. Of a list, the first seals and any opens.
        secrets_key: Option<Many<SecretRef>>,
        /// Lets destinations and key URLs from the API have private, loopback and link-local addresses.
        allow_private_destinations: bool = "false",
    }
}

impl Admin {
    /// Which addresses the URLs of a destination or a source may have.
    pub fn reach(&self, is_from_api: bool) -> Reach {
        if is_from_api && !self.allow_private_destinations {
            Reach::PublicOnly
        } else {
            Reach::Unrestricted
        }
    }
}

section! {
    pub struct Dedupe {
        /// How long a repeat of an event counts as a duplicate.
        ttl: Duration = "7d",
    }
}

section! {
    pub struct Journal {
        /// Past this size of unpublished events, requests get 503.
        max_size: Size = "10GiB",
        /// How long published events are kept, in case NATS loses them.
        keep: Duration = "5m",
    }
}

section! {
    pub struct Keeping {
        /// How long a refused request is kept.
        keep: Duration = "3d",
        /// The most that they take on disk, shared fairly among sources and client addresses.
        max_size: Size = "256MiB",
    }
}

impl Keeping {
    pub const DEFAULT_KEEP: Duration = Duration::from_secs(3 * 24 * 3600);
}

section! {
    pub struct Limits {
        /// The largest body.
        max_body: Size = "25MiB",
        /// How long a body may take to arrive.
        body_timeout: Duration = "30s",
        /// The memory for all bodies in flight.
        memory: Size = "128MiB",
    }
}
