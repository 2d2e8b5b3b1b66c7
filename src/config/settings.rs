//! The top level of the config file.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{
    At, Count, DestinationSpec, FromYaml, Many, Name, Network, Node, OrNone, PublicUrl, Reader,
    SecretRef, Size, Table, section,
};

section! {
    pub struct Settings {
        /// The address of the public listener.
        listen: SocketAddr = "0.0.0.0:8080",
        /// The URL at which senders reach this daemon. Providers that sign the URL need it.
        public_url: Option<PublicUrl>,
        /// The proxies whose X-Forwarded-For is believed.
        trusted_proxies: Many<Network>,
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
        /// Bounds on requests.
        limits: Limits,
        /// Who sends webhooks, by name. Each is served at /webhooks/NAME.
        sources: Node,
        /// HTTP services that events are forwarded to, by name.
        destinations: Table<DestinationSpec, Name>,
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
        /// The address of the admin listener.
        listen: SocketAddr = "127.0.0.1:8081",
        /// The bearer token for the API and metrics. Required unless the listener is on loopback.
        token: Option<SecretRef>,
        /// Lets destinations made through the API reach private, loopback and link-local addresses.
        allow_private_destinations: bool = "false",
    }
}

section! {
    pub struct Nats {
        /// One server or a list. Left out, a local nats-server is run.
        url: Option<Many<SecretRef>>,
        /// The port of the local nats-server.
        local_port: u16 = "4222",
        /// False publishes to plain NATS, which stores nothing.
        jetstream: bool = "true",
        /// The JetStream domain, for leaf nodes.
        domain: Option<Name>,
        /// The stream. It is created if missing; an existing one is checked, not changed.
        stream: Name = "WEBHOOKS",
        /// The start of every subject.
        subject_prefix: String = "webhooks",
        /// How long a new stream keeps messages.
        retention: Duration = "7d",
        /// The most that a new stream, and each bucket beside it, may hold.
        max_bytes: Option<Size>,
        /// The copies that a new stream keeps.
        replicas: Count = "1",
        /// JetStream's own duplicate window, for a new stream.
        duplicate_window: Duration = "2m",
        /// A token to log in with.
        token: Option<SecretRef>,
        /// A user name to log in with.
        user: Option<SecretRef>,
        /// That user's password.
        password: Option<SecretRef>,
        /// An nkey seed to log in with.
        nkey: Option<SecretRef>,
        /// A .creds file to log in with.
        creds_file: Option<PathBuf>,
        /// Replaces _INBOX, for accounts that may not subscribe to it.
        inbox_prefix: Option<String>,
        /// Requires TLS to NATS.
        tls: Option<NatsTls>,
    }
}

section! {
    pub struct NatsTls {
        /// The CA certificates to trust in place of the system's.
        ca: Option<PathBuf>,
        /// A client certificate.
        cert: Option<PathBuf>,
        /// Its private key.
        key: Option<PathBuf>,
        /// Starts TLS before the server's greeting.
        handshake_first: bool = "false",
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
    pub struct Limits {
        /// The largest body.
        max_body: Size = "25MiB",
        /// How long a body may take to arrive.
        body_timeout: Duration = "30s",
        /// The memory for all bodies in flight.
        memory: Size = "128MiB",
    }
}

impl Settings {
    pub fn load(path: &Path, reader: &mut Reader) -> Option<Self> {
        let name = path.display().to_string();
        reader.base = path.parent().unwrap_or(Path::new("")).into();
        if !path.exists() {
            reader.watch(path);
            return reader.problems.add(
                &At::file(&name),
                "no such file; write one with `hookweir init`, or name yours with --config",
            );
        }
        let text = reader.file(path, &At::file(&name))?;
        let root = Node::parse(&name, &text, true, &mut reader.problems)?;
        let settings = Self::read(&root, reader)?;
        settings.check(reader);
        Some(settings)
    }

    /// The settings that a reload cannot change, each with text that differs when the setting does.
    pub fn fixed(&self) -> Vec<(&'static str, String)> {
        let nats = &self.nats;
        let tls = nats
            .tls
            .as_ref()
            .map(|tls| (&tls.ca, &tls.cert, &tls.key, tls.handshake_first));
        let stream = (
            &nats.stream,
            &nats.subject_prefix,
            nats.retention,
            nats.max_bytes,
            nats.replicas,
            nats.duplicate_window,
        );
        let link = (
            nats.local_port,
            nats.jetstream,
            &nats.domain,
            &nats.creds_file,
            &nats.inbox_prefix,
            tls,
        );
        vec![
            ("listen", self.listen.to_string()),
            ("admin.listen", self.admin.listen.to_string()),
            ("data_dir", self.data_dir.display().to_string()),
            ("tls", self.tls.is_some().to_string()),
            ("nats", format!("{stream:?}{link:?}")),
            (
                "journal",
                format!("{:?}", (self.journal.max_size, self.journal.keep)),
            ),
            ("limits.memory", self.limits.memory.0.to_string()),
        ]
    }

    fn check(&self, reader: &mut Reader) {
        let nats = &self.nats;
        let logins = [
            nats.token.is_some(),
            nats.user.is_some(),
            nats.nkey.is_some(),
            nats.creds_file.is_some(),
        ];
        let is_subject = |text: &str| {
            text.len() <= 64
                && text
                    .split('.')
                    .all(|token| Name::new(token.trim_start_matches('_')).is_some())
        };
        let rules = [
            (
                nats.url.as_ref().is_some_and(|urls| urls.is_empty()),
                &nats.at,
                "`url` is an empty list; name a server or remove the key",
            ),
            (
                !is_subject(&nats.subject_prefix),
                &nats.at,
                "`subject_prefix` may hold up to 64 letters, digits, `-` and `_`, with `.` between words",
            ),
            (
                !nats.inbox_prefix.as_deref().is_none_or(is_subject),
                &nats.at,
                "`inbox_prefix` must be a subject without wildcards",
            ),
            (
                nats.replicas.get() > 5,
                &nats.at,
                "`replicas` can be 5 at most",
            ),
            (
                nats.replicas.get() > 1 && nats.url.is_none(),
                &nats.at,
                "the local nats-server keeps one copy; set `url` to a cluster, or remove `replicas`",
            ),
            (
                logins.iter().filter(|used| **used).count() > 1,
                &nats.at,
                "keep only one of `token`, `user`, `nkey` and `creds_file`",
            ),
            (
                nats.user.is_some() != nats.password.is_some(),
                &nats.at,
                "`user` and `password` go together; add the other",
            ),
            (
                nats.url.is_none() && (logins.contains(&true) || nats.tls.is_some()),
                &nats.at,
                "a login or `tls` needs `url`; the local nats-server has neither",
            ),
            (
                nats.tls
                    .as_ref()
                    .is_some_and(|tls| tls.cert.is_some() != tls.key.is_some()),
                &nats.at,
                "`tls.cert` and `tls.key` go together; add the other",
            ),
            (
                !nats.jetstream && !self.destinations.0.is_empty(),
                &nats.at,
                "`destinations` need JetStream; remove them or `jetstream: false`",
            ),
            (
                self.listen == self.admin.listen && self.listen.port() != 0,
                &self.at,
                "`listen` and `admin.listen` are the same; change one port",
            ),
        ];
        for (_, at, message) in rules.into_iter().filter(|(broken, ..)| *broken) {
            reader.problems.note(at, message);
        }
    }
}
