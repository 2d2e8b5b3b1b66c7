//! One entry under `sources`, and how it becomes a [`Source`].

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, Value as Json, json};

use super::redact::Redaction;
use super::schema::Schema;
use super::scrub::Scrubber;
use super::throttle::Throttle;
use super::{ClientPolicy, PublicAddress, Respond, Route, Source, SubjectTemplate, copies};
use crate::config::{
    At, Dedupe, Definitions, FromYaml, Located, Many, Mistakes, Name, Network, Node, OrNone,
    PublicUrl, Rate, Reader, Secret, SecretRef, Settings, Size, Table, Value, read_remote, section,
};
use crate::event::ttl_seconds;
use crate::http::{NotPublic, Reach};
use crate::provider::{
    Catalog, Condition, Configured, Definition, Field, GivenSettings, GivenValues, Provider,
    Senders,
};

/// That of the widest private ranges, 10.0.0.0/8 and fc00::/7.
const MIN_TRUSTED_PREFIX: u8 = 7;

section! {
    pub struct SourceSpec {
        /// A provider's name, or a definition. The default is the source's own name.
        provider: Option<ProviderRef>,
        /// The secret or public key as the provider's dashboard shows it. Of a list, any may match;
        /// put the newest first.
        secret: Many<SecretRef>,
        /// Values that the provider file asks for.
        settings: Table<GivenValues>,
        /// One route or several; a closing /* takes any subpath. The default is /webhooks/NAME.
        path: Option<Many<Route>>,
        /// What follows PREFIX.SOURCE in its subjects. Each field is one word. The default is "{type}".
        subject: Option<SubjectTemplate>,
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
        /// Lets a consumer give the HTTP reply, over NATS request and reply.
        respond: Option<Respond>,
        /// Whether `refusals` covers this source. The default is true, unless its requests hold a
        /// secret or something that is redacted.
        keep_refused: Option<bool>,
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
        // What needs no provider comes first, so that it is reported even if the provider fails.
        self.check_access(settings, reader);
        self.check_max_body(settings, reader);
        self.check_event_rules(reader);
        if let Some(respond) = &self.respond {
            respond.check(&settings.nats, reader);
        }
        let schemas = self
            .schemas
            .iter()
            .filter_map(|(types, file)| Schema::load(types, file, reader))
            .collect();
        let client_policy = self
            .client_ca
            .as_ref()
            .and_then(|ca| ClientPolicy::load(ca, &self.client_names, &self.at, reader));

        let reference = self.reference(name, reader)?;
        let definition = self.definition(&reference, catalog, reader);
        if let (Some(respond), Some(definition)) = (&self.respond, &definition) {
            respond.check_provider(definition, reader);
        }
        let secrets = self.secrets(definition.as_deref(), reader)?;
        let provider = self.provider(definition?, &secrets, reader)?;

        let reach = settings.admin.reach(reader.remote);
        self.check_key_urls(&provider, reach, reader);

        let routes = match &self.path {
            Some(routes) => routes.to_vec(),
            None => vec![Route::of_source(name.as_str())],
        };
        let first_route = routes.first()?;
        let address = self.address(first_route, settings);
        if provider.definition.signs_url() {
            self.check_signed_url(address.as_ref(), first_route, settings, reader);
        }

        let is_sensitive =
            provider.definition.is_sensitive() || !self.redact.is_empty() || self.keep.is_some();
        if self.keep_refused == Some(true) && settings.refusals.is_none() {
            let message = "`keep_refused` has no effect; add `refusals: { keep: 3d }` at the top";
            reader.warn(&self.at, message);
        }

        Some(Source {
            name: name.0.clone(),
            is_from_api: reader.remote,
            reach,
            routes,
            provider_name: provider_name(&reference, name, catalog, reader)?,
            secrets: secrets.iter().map(|(_, secret)| secret.clone()).collect(),
            address,
            max_body: self.max_body.unwrap_or(settings.limits.max_body).0,
            allow_ips: self.allow_ips.as_deref().unwrap_or_default().to_vec(),
            client_policy,
            throttle: Throttle::new(self.rate_limit.as_ref(), self.failure_limit.as_ref()),
            respond: self.respond.clone().map(Box::new),
            subject: self
                .subject
                .clone()
                .filter(|own| own.words_before_type() != Some(0))
                .map(Box::new),
            ttl: ttl_seconds(self.ttl(settings, &provider.definition)),
            dedupe: self.dedupe(settings).is_some(),
            replay_guard: self.replay_guard,
            events: self.events.as_deref().unwrap_or_default().to_vec(),
            filters: self.filters.to_vec(),
            schemas,
            redaction: self.redaction(&provider.definition, reader),
            scrubber: Scrubber::new(&provider).map(Box::new),
            carried_secrets: copies::secrets_of(&provider),
            signs_path: provider.definition.signs_path(),
            is_sensitive,
            keep_refused: self.keep_refused.unwrap_or(!is_sensitive),
            provider,
        })
    }

    /// What names or defines its provider.
    pub(super) fn reference(&self, name: &Name, reader: &Reader) -> Option<Node> {
        match &self.provider {
            Some(ProviderRef(node)) => Some(node.clone()),
            // With that key mistyped, the source's name is not meant as its provider's.
            None if reader.problems.is_faulty(&self.at, "provider") => None,
            None => Some(Node::text(&self.at, name.as_str())),
        }
    }

    pub(super) fn definition(
        &self,
        reference: &Node,
        catalog: &Catalog,
        reader: &mut Reader,
    ) -> Option<Configured> {
        let file = catalog.file(reference, reader)?;
        let given = GivenSettings {
            at: &self.at,
            values: &self.settings,
        };
        file.configure(Some(given), self.tolerance, reader)
    }

    /// Looks up all secrets, each with its place. Returns `None` if any of them fails.
    fn secrets(
        &self,
        definition: Option<&Definition>,
        reader: &mut Reader,
    ) -> Option<Vec<(At, Secret)>> {
        let mut secrets = Vec::new();
        for reference in &self.secret {
            let Some(secret) = reference.resolve_credential(reader, || definition?.invent_secret())
            else {
                continue;
            };
            let text = secret.expose();
            let is_pem = text.contains("-----");
            if text.trim() != text && !is_pem {
                let message =
                    "this secret starts or ends with whitespace, which counts as part of it";
                reader.warn(&reference.at, message);
            }
            if let Some(warning) = definition.and_then(|own| own.warning_about(&secret)) {
                reader.warn(&reference.at, warning);
            }
            secrets.push((reference.at.clone(), secret));
        }
        (secrets.len() == self.secret.len()).then_some(secrets)
    }

    fn provider(
        &self,
        definition: Configured,
        secrets: &[(At, Secret)],
        reader: &mut Reader,
    ) -> Option<Provider> {
        let provider = reader.cleanly(|reader| {
            Some(Provider::new(
                definition,
                secrets,
                self.senders(),
                &self.at,
                &mut reader.problems,
            ))
        })?;

        let mut warn = |message| reader.warn(&self.at, message);
        if !provider.has_keys() {
            warn(
                "this source answers its handshake only, \
                 and refuses events until it has a `secret`",
            );
        }
        if let Some(OrNone(tolerance)) = self.tolerance {
            if tolerance.is_none() {
                warn("`tolerance: none` lets old requests pass; use it for recorded requests only");
            } else if !provider.definition.has_time() {
                warn("`tolerance` has no effect, since this provider sends no time");
            }
        }
        Some(provider)
    }

    /// A range that holds a large part of the internet restricts nothing.
    fn senders(&self) -> Senders {
        let networks = self.allow_ips.as_deref().unwrap_or_default();
        let is_narrow = |network: &Network| network.prefix_len() >= MIN_TRUSTED_PREFIX;
        if self.client_ca.is_some() || (!networks.is_empty() && networks.iter().all(is_narrow)) {
            Senders::Restricted
        } else {
            Senders::Anybody
        }
    }

    /// The source's own URL if that has a path, and otherwise a base URL with the route added.
    fn address(&self, first_route: &Route, settings: &Settings) -> Option<PublicAddress> {
        if let Some(own) = &self.public_url
            && !own.path.is_empty()
        {
            return Some(PublicAddress::whole(own));
        }
        let base = self.public_url.as_ref().or(settings.public_url.as_ref())?;
        Some(PublicAddress::below(base, first_route))
    }

    fn dedupe<'a>(&'a self, settings: &'a Settings) -> Option<&'a Dedupe> {
        let OrNone(dedupe) = self.dedupe.as_ref().unwrap_or(&settings.dedupe);
        dedupe.as_ref()
    }

    /// How long an ID is remembered.
    fn ttl(&self, settings: &Settings, definition: &Definition) -> Duration {
        // Without deduplication, events are still found by ID for as long as the stream has them.
        let ttl = self
            .dedupe(settings)
            .map_or(settings.nats.retention, |dedupe| dedupe.ttl);
        // A provider may shorten the default, but not what the source itself sets.
        match definition.dedupe_ttl {
            Some(limit) if self.dedupe.is_none() => ttl.min(limit),
            _ => ttl,
        }
    }

    fn redaction(&self, definition: &Definition, reader: &mut Reader) -> Redaction {
        for field in self.redact.iter().chain(self.keep.iter().flatten()) {
            if let Some(message) = definition.out_of_reach(&field.value) {
                reader.note(&field.at, message);
            }
        }
        let values = |fields: &[Located<Field>]| -> Vec<_> {
            fields.iter().map(|field| field.value.clone()).collect()
        };
        let mut remove = definition.hidden();
        remove.extend(values(&self.redact));
        let mut keep = self.keep.as_deref().map(values);
        if let Some(subject) = &self.subject {
            subject.check(definition, &remove, keep.as_deref(), reader);
        }
        // To keep a part of the inner document is to keep the field that holds it.
        if let (Some(keep), Some(inner)) = (&mut keep, &definition.inner)
            && keep.iter().any(|field| matches!(field, Field::Inner(_)))
        {
            keep.push(inner.from.clone());
        }
        Redaction::new(remove, keep)
    }

    fn check_signed_url(
        &self,
        address: Option<&PublicAddress>,
        route: &Route,
        settings: &Settings,
        reader: &mut Reader,
    ) {
        if address.is_none() && !reader.problems.is_faulty(&settings.at, "public_url") {
            let message =
                "this provider signs the URL; set `public_url` to the address that it is given";
            reader
                .problems
                .note_missing(&self.at, "public_url", message);
        }
        if self.public_url.as_ref().is_some_and(|url| url.path == "/") && route.path() != "/" {
            let message = "with its closing `/` this `public_url` is the whole URL; \
                           without, the route is added";
            reader.warn(&self.at, message);
        }
    }

    /// A host's name is judged at each fetch, but `localhost` is known to fail.
    fn check_key_urls(&self, provider: &Provider, reach: Reach, reader: &mut Reader) {
        if reach == Reach::Unrestricted {
            return;
        }
        let mut urls = provider.key_urls().into_iter();
        if urls.any(|url| reach.check(&url).is_err() || url.domain() == Some("localhost")) {
            reader.note(&self.at, format!("a key's URL is refused: {NotPublic}"));
        }
    }

    fn check_access(&self, settings: &Settings, reader: &mut Reader) {
        let problems = &mut reader.problems;
        if self.path.as_deref().is_some_and(<[_]>::is_empty) {
            let message = "`path` names no route; add one or remove the key";
            problems.note_missing(&self.at, "path", message);
        }
        if self.allow_ips.as_deref().is_some_and(<[_]>::is_empty) {
            let message = "`allow_ips` names no address; add one or remove the key";
            problems.note_missing(&self.at, "allow_ips", message);
        }
        if self.client_ca.is_some()
            && settings.tls.is_none()
            && !problems.is_faulty(&settings.at, "tls")
        {
            problems.note(&self.at, "`client_ca` needs `tls` at the top of the config");
        }
        if self.client_ca.is_none() && !self.client_names.is_empty() {
            problems.note_missing(&self.at, "client_ca", "`client_names` needs `client_ca`");
        }
    }

    fn check_max_body(&self, settings: &Settings, reader: &mut Reader) {
        let limits = &settings.limits;
        let Size(max_body) = self.max_body.unwrap_or(limits.max_body);
        if max_body > limits.memory.0 / 2 {
            let at = if self.max_body.is_some() {
                &self.at
            } else {
                &limits.at
            };
            let message =
                "`max_body` is more than half of `limits.memory`; lower the one or raise the other";
            reader.note(at, message);
        }
    }

    fn check_event_rules(&self, reader: &mut Reader) {
        if let Some(patterns) = &self.events {
            check_type_patterns(patterns, &self.at, reader);
        }
        let mut note = |at, message| reader.note(at, message);
        for field in &self.redact {
            if !field.value.can_be_removed() {
                let message = "`redact` takes only json.PATH, form.NAME, query.NAME and header.NAME, \
                     or else xml.PATH and inner.PATH";
                note(&field.at, message);
            }
        }
        if let Some(fields) = &self.keep {
            if fields.is_empty() {
                note(&self.at, "`keep` names no field; add one or remove the key");
            }
            for field in fields {
                if !(field.value.can_be_removed() && field.value.in_body()) {
                    note(
                        &field.at,
                        "`keep` takes only json.PATH, xml.PATH, inner.PATH and form.NAME",
                    );
                }
            }
        }
    }
}

/// A source that was given to the API, and the warnings about it.
pub fn compile_remote(
    name: &Name,
    keys: &Map<String, Json>,
    settings: &Settings,
    catalog: &Catalog,
) -> Result<(Source, Vec<String>), Mistakes> {
    read_remote(keys, |node, reader| {
        SourceSpec::read(node, reader)?.compile(name, settings, catalog, reader)
    })
}

/// `at` is the place of the map that has them as its `events`.
pub(super) fn check_type_patterns(patterns: &[String], at: &At, reader: &mut Reader) {
    if patterns.is_empty() {
        reader.note(at, "`events` names no type; add one or remove the key");
    }
    if patterns.iter().any(|pattern| pattern.contains(',')) {
        reader.note(at, "a list in `events` needs brackets, as in [a, b]");
    }
}

/// A provider's name or an inline definition, kept unread until `extends` can be resolved.
#[derive(Clone)]
pub struct ProviderRef(Node);

impl FromYaml for ProviderRef {
    fn read(node: &Node, _: &mut Reader) -> Option<Self> {
        Some(Self(node.clone()))
    }

    fn schema(definitions: &mut Definitions) -> Json {
        json!({ "anyOf": [{ "type": "string" }, Definition::schema(definitions)] })
    }
}

/// The provider that is named or extended. A definition that stands alone takes its source's name.
fn provider_name(
    reference: &Node,
    source: &Name,
    catalog: &Catalog,
    reader: &mut Reader,
) -> Option<String> {
    let named = reference.get("extends").unwrap_or(reference);
    match named.value {
        Value::Text(_) => Some(catalog.spelling(reader.text(named)?.trim()).into()),
        _ => Some(source.0.clone()),
    }
}
