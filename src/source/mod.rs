//! A source: a provider with its keys and its route, and the rules that apply to its events between
//! verification and the journal.

mod certificates;
mod copies;
mod forwarding;
mod headers;
mod mask;
mod mode;
mod redact;
mod respond;
mod route;
mod router;
mod schema;
mod scrub;
mod setup;
mod shown;
mod spec;
mod subject;
mod table;
mod throttle;

use std::iter;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use rustls::pki_types::CertificateDer;
use sha2::{Digest, Sha256};
use url::Url;

pub use certificates::ClientPolicy;
pub use forwarding::{check_signing, named_sources};
pub use mode::Mode;
pub use respond::Respond;
pub use route::{PublicAddress, Route};
pub use setup::{Setup, config_schema, provider_schema};
pub use shown::Shown;
pub use spec::compile_remote;
pub use subject::SubjectTemplate;
pub use table::{KeyState, Row, SourceTable};
pub use throttle::AddressLimit;

use self::copies::Copies;
use self::redact::{Payload, Redaction, Unsearchable};
use self::schema::{Detail, Schema, Violation};
use self::scrub::{Scrubbed, Scrubber};
use self::throttle::Throttle;
use crate::config::{Network, Secret};
use crate::event::{
    Event, INVALID_REASON, Key, Micros, Once, SUBJECT, fresh_id, ttl_seconds, type_matches,
};
use crate::http::Reach;
use crate::outcome::{Code, Refusal};
use crate::provider::{
    Condition, Context, Examined, Failure, Identity, Item, Provider, Request, Response,
};
use crate::telemetry::API_LABEL;

pub struct Source {
    pub name: String,
    pub is_from_api: bool,
    /// Where its keys may be fetched from.
    pub reach: Reach,
    /// The paths on the public listener. There is at least one.
    pub routes: Vec<Route>,
    pub provider_name: String,
    pub provider: Provider,
    pub secrets: Vec<Secret>,
    pub address: Option<PublicAddress>,
    pub max_body: u64,
    /// If this is empty, anybody may send.
    allow_ips: Vec<Network>,
    pub client_policy: Option<ClientPolicy>,
    pub throttle: Throttle,
    pub respond: Option<Box<Respond>>,
    /// `None` stands for `{type}`.
    pub subject: Option<Box<SubjectTemplate>>,
    /// Seconds for which an ID is remembered.
    pub ttl: u32,
    /// Whether a repeat of an ID is dropped.
    dedupe: bool,
    /// Whether signed content may be accepted only once, under whatever ID.
    replay_guard: bool,
    /// Patterns of the types to publish. If there is none, all are published.
    events: Vec<String>,
    filters: Vec<Condition>,
    /// The first that applies to an event's type is used.
    schemas: Vec<Schema>,
    redaction: Redaction,
    /// Set if the ID would otherwise be a hash over a credential.
    scrubber: Option<Box<Scrubber>>,
    /// No header that holds one of these is stored.
    carried_secrets: Vec<Secret>,
    signs_path: bool,
    /// Whether a request as it was sent holds a secret, or something that is redacted.
    pub is_sensitive: bool,
    keep_refused: bool,
}

/// What is to be done about a request that has passed.
pub enum Handled {
    Handshake {
        response: Response,
        captured: Option<Bytes>,
        confirm: Option<Url>,
    },
    /// Every event was left out. The request's nonce is used up all the same.
    Filtered {
        nonce: Option<Once>,
        response: Response,
    },
    Events {
        events: Vec<Event>,
        response: Response,
    },
}

impl Source {
    /// Turns a request as it reached the listener into the one that its sender saw. Behind a proxy,
    /// only the config can tell that URL.
    pub fn request(&self, mut request: Request) -> Request {
        if let Some(address) = &self.address {
            let mut paths = address.paths(&self.routes, &request.path).into_iter();
            request.origin.clone_from(&address.url.origin);
            request.path = paths.next().unwrap_or_default();
            if self.signs_path {
                request.other_paths = paths.collect();
            }
        }
        request
    }

    /// No label may come from a request, and a name from the API did.
    pub fn metric_label(&self) -> &str {
        if self.is_from_api {
            API_LABEL
        } else {
            &self.name
        }
    }

    /// How many words stand between its name and the type, if its subjects end in the type.
    pub fn words_before_type(&self) -> Option<usize> {
        self.subject
            .as_deref()
            .map_or(Some(0), SubjectTemplate::words_before_type)
    }

    /// The path to give the provider: that of the first route.
    pub fn path(&self) -> &str {
        self.routes.first().map_or("/", Route::path)
    }

    /// Every route, as it is written in the config.
    pub fn paths(&self) -> Vec<String> {
        self.routes.iter().map(Route::to_string).collect()
    }

    /// The URL to give the provider, if `public_url` is set.
    pub fn url(&self) -> Option<String> {
        let url = &self.address.as_ref()?.url;
        Some(format!("{}{}", url.origin, url.path))
    }

    /// The checks that need no body: the client's address, its certificates at the time `now`, and
    /// the method.
    pub fn check_head(
        &self,
        client: IpAddr,
        certificates: &[CertificateDer],
        method: &str,
        now: Micros,
    ) -> Result<(), Refusal> {
        let allowed = &self.allow_ips;
        if !allowed.is_empty() && !allowed.iter().any(|network| network.contains(&client)) {
            let why = "the client is not in allow_ips; behind a proxy, check trusted_proxies";
            return Err(Code::AddressNotAllowed.because(why));
        }
        if let Some(policy) = &self.client_policy {
            policy
                .check(certificates, now)
                .map_err(|why| Code::ClientCertificate.because(why))?;
        }
        if !self.provider.takes_method(method) {
            return Err(Code::MethodNotAllowed.because("the provider does not use this method"));
        }
        Ok(())
    }

    /// Turns a request into the events to store: it verifies, filters, validates and redacts.
    /// Filters and schemas see an event as it was sent, before redaction.
    pub fn handle(&self, request: &Request, context: &Context) -> Result<Handled, Failure> {
        let result = self.run_pipeline(request, context);
        // Any step may have been the first to need the content, and has then gone on without it.
        match context.unpacker.refusal() {
            Some(refusal) => Err(refusal.into()),
            None => result,
        }
    }

    fn run_pipeline(&self, request: &Request, context: &Context) -> Result<Handled, Failure> {
        let (mut items, response) = match self.provider.examine(request, context)? {
            Examined::Handshake {
                response,
                captured,
                confirm,
            } => {
                return Ok(Handled::Handshake {
                    response,
                    captured,
                    confirm,
                });
            }
            Examined::Verified(verified) => verified.into_parts(),
        };
        if items.iter().any(|item| item.unsplit) && self.has_event_rules() {
            let detail = "the batch is too large to split, and the source's rules are for elements";
            return Err(Code::BodyTooLarge.because(detail).into());
        }
        // An event can do without an ID and a type, but no rule can judge what it cannot read.
        if let Some(refusal) = items.iter().find_map(|item| item.unread.clone())
            && self.has_event_rules()
        {
            return Err(refusal.into());
        }

        let is_empty_batch = items.is_empty();
        let first_nonce = items.first().and_then(|item| item.nonce.clone());
        items.retain(|item| self.wants(item));
        if items.is_empty() && !is_empty_batch {
            let nonce = first_nonce.and_then(|value| self.nonce(&value));
            return Ok(Handled::Filtered { nonce, response });
        }
        let events = self.events_of(items, request, context.now)?;
        Ok(Handled::Events { events, response })
    }

    fn has_event_rules(&self) -> bool {
        !self.events.is_empty()
            || !self.filters.is_empty()
            || !self.schemas.is_empty()
            || self.redaction.edits_bodies()
    }

    fn wants(&self, item: &Item) -> bool {
        let kind = item.kind.as_deref();
        let wants_type = self.events.is_empty()
            || self
                .events
                .iter()
                .any(|pattern| type_matches(pattern, kind));
        wants_type && Condition::all_hold(&self.filters, &item.scope)
    }

    fn events_of(
        &self,
        items: Vec<Item>,
        request: &Request,
        now: Micros,
    ) -> Result<Vec<Event>, Refusal> {
        let count = items.len();
        let copies = Copies::new(request, &self.carried_secrets, &self.redaction);
        let public = &self.provider.definition.public_headers;
        let mut shared_headers =
            headers::of_request(request, public, &self.redaction, &copies, count);
        shared_headers.attribute("ce-provider", self.provider_name.as_bytes());

        let scrubbed = match (&self.scrubber, items.first()) {
            (Some(scrubber), Some(item)) => Some(scrubber.scrub(item)),
            _ => None,
        };

        let mut events = Vec::with_capacity(count);
        let mut items = items
            .into_iter()
            .zip(iter::repeat_n(shared_headers, count))
            .peekable();
        while let Some((mut item, mut headers)) = items.next() {
            // Where one signature covers a batch, only its last event uses up the nonce. If a crash
            // stores half of the batch, the sender's retry must still pass.
            let next_shares_signature = items
                .peek()
                .is_some_and(|(next, _)| Arc::ptr_eq(&next.signed, &item.signed));
            let once = if next_shares_signature {
                Vec::new()
            } else {
                self.single_use_values(&item)
            };

            if let Some(subject) = &self.subject {
                headers.attribute(SUBJECT, subject.render(&item, &copies).as_bytes());
            }
            let payload = self.redaction.payload(&item);
            headers::describe_payload(&mut headers, &item, &payload);
            let validity = self.validate(&item, &payload);
            if let Err(reason) = &validity {
                headers.attribute(INVALID_REASON, reason.to_string().as_bytes());
            }
            if let Some(query) = self.redaction.query(request, &payload) {
                headers::add_query(&mut headers, &query, count)?;
            }

            let identity = self.take_identity(&mut item, scrubbed.as_ref());
            let unique = (identity.is_some() && !self.dedupe).then(fresh_id);
            let identity = identity.unwrap_or_else(Identity::fresh);
            // A forwarded event is known by its message ID and its time. The scopes of one ID may
            // share the first, so within a batch they must not share the second.
            let offset = identity
                .scope
                .as_ref()
                .map_or(0, |_| events.len() as Micros);
            events.push(Event {
                source: self.name.clone(),
                unique,
                id: identity.id,
                id_scope: identity.scope,
                former_id: identity.former_id,
                kind: item.kind,
                received: now + offset,
                ttl: self.ttl,
                once,
                invalid: validity.is_err(),
                headers,
                body: payload.body,
            });
        }
        Ok(events)
    }

    fn take_identity(&self, item: &mut Item, scrubbed: Option<&Scrubbed>) -> Option<Identity> {
        let as_sent = item.identity.take()?;
        match scrubbed {
            Some(scrubbed) => scrubbed.identity(&self.provider.definition, item, as_sent),
            None => Some(as_sent),
        }
    }

    fn validate(&self, item: &Item, payload: &Payload) -> Result<(), Invalid> {
        if let Some(error) = payload.withheld {
            return Err(Invalid::Withheld(error));
        }
        let kind = item.kind.as_deref();
        let Some(schema) = self.schemas.iter().find(|schema| schema.applies_to(kind)) else {
            return Ok(());
        };
        let detail = if payload.changed {
            Detail::RuleOnly
        } else {
            Detail::WithKeys
        };
        Ok(schema.check(item.scope.json().text(), detail)?)
    }

    /// The item's nonce, and with the replay guard the hash of its signed content.
    fn single_use_values(&self, item: &Item) -> Vec<Once> {
        let mut values = Vec::new();
        values.extend(item.nonce.as_ref().and_then(|value| self.nonce(value)));
        if self.replay_guard {
            let mut hash = Sha256::new();
            for piece in item.signed.iter() {
                hash.update(piece);
            }
            values.push(Once {
                key: Key::new(&self.name, &hash.finalize(), "content"),
                ttl: self.ttl,
            });
        }
        values
    }

    fn nonce(&self, value: &[u8]) -> Option<Once> {
        Some(Once {
            key: Key::new(&self.name, value, "nonce"),
            ttl: ttl_seconds(self.provider.definition.nonce_ttl()?),
        })
    }
}

/// Why an event goes to the `_invalid` subjects. Consumers see this text.
#[derive(Debug, thiserror::Error)]
enum Invalid {
    #[error(transparent)]
    Withheld(Unsearchable),
    #[error(transparent)]
    Schema(#[from] Violation),
}
