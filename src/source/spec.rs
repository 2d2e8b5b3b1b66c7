//! One entry under `sources`, and how it becomes a [`Source`].

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value as Json, json};

use super::redact::Redaction;
use super::schema::Schema;
use super::throttle::{Rate, Throttle};
use super::{ClientPolicy, Source};
use crate::config::{
    At, Dedupe, Definitions, FromYaml, Located, Many, Name, Network, Node, OrNone, PublicUrl,
    Reader, Secret, SecretRef, Settings, Size, Table, Value, section,
};
use crate::event::ttl_seconds;
use crate::provider::{Catalog, Condition, Definition, Field, Provider};

section! {
    pub struct SourceSpec {
        /// A provider's name, or a definition. The default is the source's own name.
        provider: Option<ProviderRef>,
        /// The secret or public key as the provider's dashboard shows it. Of a list, any may match.
        secret: Many<SecretRef>,
        /// Values that the provider file asks for.
        settings: Table<SecretRef>,
        /// The route. The default is /webhooks/NAME.
        path: Option<String>,
        /// This source's whole URL as the provider has it. Without a path, the route is added.
        public_url: Option<PublicUrl>,
        /// How far a timestamp may be from now. `none` skips every time check, for recorded requests.
        tolerance: Option<OrNone<Duration>>,
        /// How long IDs are remembered, or `none`.
        dedupe: Option<OrNone<Dedupe>>,
        /// Refuses signed content that was already accepted under another ID.
        replay_guard: bool = "false",
        /// The largest body.
        max_body: Option<Size>,
        /// The only addresses or ranges that may send.
        allow_ips: Option<Many<Network>>,
        /// A limit on verified requests.
        rate_limit: Option<Rate>,
        /// A limit on failed verifications from each client address.
        failure_limit: Option<Rate>,
        /// Requires a TLS client certificate that this CA signed.
        client_ca: Option<PathBuf>,
        /// DNS names, one of which the client certificate must have.
        client_names: Many<String>,
        /// The only types to publish. * stands for any text.
        events: Option<Many<String>>,
        /// Conditions that an event must all meet to be published.
        filters: Many<Condition>,
        /// A JSON Schema file for each type. Events that fail go to the _invalid subjects.
        schemas: Table<Located<PathBuf>>,
        /// Fields to remove, such as json.pusher.email.
        redact: Many<Located<Field>>,
        /// The only fields of the body to keep.
        keep: Option<Many<Located<Field>>>,
    }
}

#[derive(Clone)]
pub struct ProviderRef(Node);

impl FromYaml for ProviderRef {
    fn read(node: &Node, _: &mut Reader) -> Option<Self> {
        Some(Self(node.clone()))
    }

    fn schema(all: &mut Definitions) -> Json {
        json!({ "anyOf": [{ "type": "string" }, Definition::schema(all)] })
    }
}

impl SourceSpec {
    pub fn compile(
        &self,
        name: &Name,
        settings: &Settings,
        catalog: &Catalog,
        reader: &mut Reader,
    ) -> Option<Source> {
        self.check(settings, reader);
        let path = self
            .path
            .clone()
            .unwrap_or_else(|| format!("/webhooks/{}", name.0));
        let public_url = match (self.public_url.clone(), settings.public_url.clone()) {
            (Some(own), _) if !own.path.is_empty() => Some(own),
            (Some(base), _) | (None, Some(base)) => Some(PublicUrl {
                path: format!("{}{path}", base.path.trim_end_matches('/')),
                ..base
            }),
            (None, None) => None,
        };
        let schemas = self
            .schemas
            .0
            .iter()
            .filter_map(|(kind, file)| Some((kind.clone(), Schema::load(file, reader)?)))
            .collect();
        let client_policy = self
            .client_ca
            .as_ref()
            .and_then(|ca| ClientPolicy::load(ca, &self.client_names, &self.at, reader));
        let reference = self.provider.clone().map_or_else(
            || Node::new(&self.at, Value::Text(name.0.clone())),
            |own| own.0,
        );
        let (provider, secrets) = self.provider(&reference, catalog, reader)?;
        if provider.definition.signs_url() && public_url.is_none() {
            reader.problems.note(
                &self.at,
                "this provider signs the URL; set `public_url` to the address that it is given",
            );
        }
        if provider.definition.signs_url()
            && self.public_url.as_ref().is_some_and(|url| url.path == "/")
            && path != "/"
        {
            reader
                .warnings
                .note(&self.at, "with its closing `/` this `public_url` is the whole URL; without, the route is added");
        }
        let named = self
            .redact
            .iter()
            .chain(self.keep.iter().flat_map(|all| all.iter()));
        for field in named.filter(|field| provider.definition.is_above_element(&field.value)) {
            reader.problems.note(
                &field.at,
                "this provider splits batches, so `json` is one element; start the path there",
            );
        }
        let dedupe = self.dedupe.as_ref().unwrap_or(&settings.dedupe).0.as_ref();
        // Without deduplication the index still finds events by ID, for as long as the stream has them.
        let ttl = dedupe.map_or(settings.nats.retention, |dedupe| dedupe.ttl);
        let cap = provider
            .definition
            .dedupe_ttl
            .filter(|_| self.dedupe.is_none());
        Some(Source {
            provider_name: match reference.get("extends").unwrap_or(&reference) {
                named @ Node {
                    value: Value::Text(_),
                    ..
                } => reader.text(named)?.trim().into(),
                _ => name.0.clone(),
            },
            name: name.0.clone(),
            path,
            public_url,
            max_body: self.max_body.unwrap_or(settings.limits.max_body).0,
            allow_ips: self.allow_ips.as_deref().unwrap_or(&[]).to_vec(),
            client_policy,
            throttle: Throttle::new(self.rate_limit.as_ref(), self.failure_limit.as_ref()),
            ttl: ttl_seconds(cap.map_or(ttl, |cap| cap.min(ttl))),
            dedupe: dedupe.is_some(),
            replay_guard: self.replay_guard,
            events: self.events.as_deref().unwrap_or(&[]).to_vec(),
            filters: self.filters.0.clone(),
            schemas,
            redaction: Redaction::new(provider.hidden(), &self.redact, self.keep.as_deref()),
            key_urls: provider.key_urls(),
            secrets,
            provider,
        })
    }

    fn provider(
        &self,
        reference: &Node,
        catalog: &Catalog,
        reader: &mut Reader,
    ) -> Option<(Provider, Vec<Secret>)> {
        let node = catalog.resolve(reference, reader);
        let definition = node
            .and_then(|node| Definition::compile(&node, Some((&self.at, &self.settings)), reader));
        let invent = || definition.as_ref()?.invent_secret();
        let secrets: Vec<(At, Secret)> = self
            .secret
            .iter()
            .filter_map(|secret| Some((secret.at.clone(), secret.resolve_or(reader, invent)?)))
            .collect();
        for (at, _) in secrets.iter().filter(|(_, secret)| {
            secret.expose().trim() != secret.expose() && !secret.expose().contains("-----")
        }) {
            reader.warnings.note(
                at,
                "this secret starts or ends with whitespace, which counts as part of it",
            );
        }
        let definition = definition.filter(|_| secrets.len() == self.secret.len())?;
        let mut provider = reader.cleanly(|reader| {
            Some(Provider::new(
                definition,
                &secrets,
                &self.at,
                &mut reader.problems,
            ))
        })?;
        if !provider.has_keys() {
            reader
                .warnings
                .note(&self.at, "this source answers its handshake only, and refuses events until it has a `secret`");
        }
        if let Some(OrNone(tolerance)) = self.tolerance {
            provider.set_tolerance(tolerance);
            if tolerance.is_none() {
                reader.warnings.note(
                    &self.at,
                    "`tolerance: none` lets old requests pass; use it for recorded requests only",
                );
            } else if !provider.definition.has_time() {
                reader.warnings.note(
                    &self.at,
                    "`tolerance` has no effect, since this provider sends no time",
                );
            }
        }
        Some((
            provider,
            secrets.into_iter().map(|(_, secret)| secret).collect(),
        ))
    }

    fn check(&self, settings: &Settings, reader: &mut Reader) {
        let is_route = |path: &str| {
            path.starts_with('/')
                && path != "/healthz"
                && path
                    .chars()
                    .all(|c| c.is_ascii_graphic() && !"?#{}*".contains(c))
        };
        let rules = [
            (
                self.events
                    .as_ref()
                    .is_some_and(|all| all.iter().any(|pattern| pattern.contains(','))),
                "a list in `events` needs brackets, as in [a, b]",
            ),
            (
                !self.path.as_deref().is_none_or(is_route),
                "`path` must start with `/`, have no spaces, `?`, `#` or wildcards, and not be /healthz",
            ),
            (
                self.allow_ips.as_ref().is_some_and(|all| all.is_empty()),
                "`allow_ips` names no address; add one or remove the key",
            ),
            (
                self.events.as_ref().is_some_and(|all| all.is_empty()),
                "`events` names no type; add one or remove the key",
            ),
            (
                self.keep.as_ref().is_some_and(|all| all.is_empty()),
                "`keep` names no field; add one or remove the key",
            ),
            (
                self.client_ca.is_some() && settings.tls.is_none(),
                "`client_ca` needs `tls` at the top of the config",
            ),
            (
                self.client_ca.is_none() && !self.client_names.is_empty(),
                "`client_names` needs `client_ca`",
            ),
        ];
        let (largest, at) = self
            .max_body
            .map_or((settings.limits.max_body, &settings.limits.at), |own| {
                (own, &self.at)
            });
        if largest.0 > settings.limits.memory.0 / 2 {
            reader.problems.note(
                at,
                "`max_body` is more than half of `limits.memory`; lower the one or raise the other",
            );
        }
        for (_, message) in rules.into_iter().filter(|(broken, _)| *broken) {
            reader.problems.note(&self.at, message);
        }
        for field in self
            .redact
            .iter()
            .filter(|field| !field.value.can_be_removed())
        {
            reader.problems.note(
                &field.at,
                "`redact` takes only json.PATH, form.NAME, query.NAME and header.NAME",
            );
        }
        for field in self
            .keep
            .iter()
            .flat_map(|all| all.iter())
            .filter(|field| !(field.value.can_be_removed() && field.value.in_body()))
        {
            reader
                .problems
                .note(&field.at, "`keep` takes only json.PATH and form.NAME");
        }
    }
}
