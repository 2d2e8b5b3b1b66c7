//! A provider file, read and checked.

pub mod reply;
pub mod time;

use std::time::Duration;

use crate::config::{At, Many, OrNone, Reader, Table, keywords, section};
use crate::provider::check::Check;
use crate::provider::definition::reply::{Handshake, Method, Reply};
use crate::provider::definition::time::{Nonce, Timestamp};
use crate::provider::template::pipe::Pipe;
use crate::provider::template::{Choice, Placeholder};
use crate::provider::{Condition, Field};

section! {
    pub struct Definition {
        /// One line on who sends this.
        description: String = "",
        /// What the definition rests on: published-vector, sdk or docs.
        evidence: Option<Evidence>,
        /// The provider to start from. Maps merge, lists replace, and null removes a key.
        extends: Option<String>,
        /// Values that a source gives under `settings`, read as {settings.NAME}.
        settings: Table<Setting>,
        /// The methods that carry events.
        methods: Many<Method> = "POST",
        /// How a request proves its sender.
        verify: Check,
        /// The time of sending, read as {timestamp}.
        timestamp: Option<Timestamp>,
        /// A value that may be used once, read as {nonce}.
        nonce: Option<Nonce>,
        /// Form or query fields that hold the JSON when they are present, such as form.payload.
        json_from: Many<Field>,
        /// Publishes each element of an array as an event of its own.
        split: Option<Split>,
        /// What is published: the body, or a JWT's verified claims.
        payload: Payload = "body",
        /// The event's ID. Left out or `none`, no event is a duplicate.
        id: Option<OrNone<Choice>>,
        /// Shortens the time for which IDs are remembered, for a sender that uses them again later.
        dedupe_ttl: Option<Duration>,
        /// The event's type.
        r#type: Option<Choice>,
        /// Fields that are never stored or published, such as header.X-Key.
        redact: Many<Field>,
        /// Requests that are answered and not published.
        handshakes: Many<Handshake>,
        /// The reply to an event.
        reply: Reply,
        /// What `hookweir send` posts.
        sample: Option<Sample>,
    }
}

keywords! {
    pub enum Evidence {
        Published = "published-vector",
        Sdk = "sdk",
        Docs = "docs",
    }
}

keywords! {
    pub enum Payload {
        Body = "body",
        Claims = "claims",
    }
}

section! {
    pub struct Setting {
        /// What to put here.
        description: String = "",
        /// The value when the source gives none.
        default: Option<String>,
        /// Whether it may have no value at all.
        optional: bool = "false",
        /// The allowed values.
        values: Many<String>,
    }
}

section! {
    pub struct Split {
        /// The array: `json`, or a path such as json.events. From here on, {json} is one element.
        from: Field,
        /// Runs `verify` on every element, for senders that sign them one by one.
        verify_each: bool = "false",
    }
}

section! {
    pub struct Sample {
        /// Headers besides the signature and the timestamp.
        headers: Table<String, actix_web::http::header::HeaderName>,
        /// The body. Here and in headers, $id, $uuid, $number, $unix and $now get fresh values.
        body: String = "{}",
    }
}

impl Definition {
    pub fn id(&self) -> Option<&Choice> {
        self.id.as_ref()?.0.as_ref()
    }

    /// The rules that tie one section to another.
    pub(in crate::provider) fn check(&self, reader: &mut Reader) {
        let mut rule = |broken: bool, at: &At, message: &str| {
            if broken {
                reader.problems.note(at, message);
            }
        };
        let leaves = self.verify.leaves();
        let has_jwt = leaves.iter().any(|leaf| leaf.is_jwt);
        let own: Vec<&Choice> = self
            .timestamp
            .iter()
            .map(|t| &t.from)
            .chain(self.nonce.iter().map(|n| &n.from))
            .collect();
        for from in &own {
            let circular = from
                .fields()
                .iter()
                .any(|field| matches!(field, Field::Timestamp | Field::Nonce));
            rule(
                circular || from.placeholders().next().is_none(),
                &from.at,
                "`from` must name a part of the request, as in \"{header.X-Time}\"",
            );
        }
        let read = leaves
            .iter()
            .map(|leaf| &leaf.message)
            .chain(self.id())
            .chain(&self.r#type)
            .chain(own);
        for choice in read {
            let fields = choice.fields();
            rule(
                self.timestamp.is_none() && fields.contains(&&Field::Timestamp),
                &choice.at,
                "{timestamp} needs a `timestamp` section that says where it is",
            );
            rule(
                self.nonce.is_none() && fields.contains(&&Field::Nonce),
                &choice.at,
                "{nonce} needs a `nonce` section that says where it is",
            );
            rule(
                choice.placeholders().any(signs),
                &choice.at,
                "`|hmac` can stand only in the reply of a signed handshake",
            );
        }
        for (id, template) in self
            .id()
            .iter()
            .flat_map(|id| id.templates().map(move |template| (id, template)))
        {
            let constant = template
                .placeholders()
                .all(|p| matches!(p.field, Field::Setting(_)));
            rule(
                constant,
                &id.at,
                "this ID is the same for every event; write a field in braces, as in \"{json.id}\"",
            );
            let is_shared = self.split.is_some()
                && !template
                    .placeholders()
                    .any(|p| matches!(p.field, Field::Json(_)));
            rule(
                is_shared,
                &id.at,
                "all elements of a batch would share this ID; add a field such as \"{json.id}\"",
            );
            let ambiguous = template
                .separators()
                .iter()
                .any(|byte| byte.is_none_or(|b| b.is_ascii_alphanumeric() || b == b'%'));
            rule(
                ambiguous,
                &id.at,
                "put punctuation such as `:` between the fields of an ID",
            );
        }
        for handshake in self.handshakes.iter() {
            let swallows = handshake.when.is_empty() && self.methods.contains(&handshake.method);
            rule(
                swallows,
                &handshake.at,
                "this handshake would swallow every event; add `when`",
            );
            let for_stranger = |p: &Placeholder| {
                signs(p) && !(handshake.signed && self.verify.covers(&p.field, self))
            };
            rule(
                handshake.reply.placeholders().any(for_stranger),
                &handshake.at,
                "`|hmac` would sign a stranger's text; use it only in a signed handshake, on a signed field",
            );
            let tells_setting = handshake
                .reply
                .placeholders()
                .any(|p| matches!(p.field, Field::Setting(_)));
            rule(
                tells_setting && !handshake.signed && handshake.require.is_empty(),
                &handshake.at,
                "this would tell a setting to anybody; sign the handshake or add `require`",
            );
        }
        rule(
            self.reply.placeholders().any(signs),
            &self.reply.at,
            "`|hmac` can stand only in the reply of a signed handshake",
        );
        rule(
            self.methods.is_empty(),
            &self.at,
            "`methods` is an empty list; name a method or remove the key",
        );
        rule(
            self.payload == Payload::Claims && !has_jwt,
            &self.at,
            "`payload: claims` needs a JWT algorithm",
        );
        let holds_json =
            |field: &Field| matches!(field, Field::Form(Some(_)) | Field::Query(Some(_)));
        rule(
            !self.json_from.iter().all(holds_json),
            &self.at,
            "`json_from` takes only form.NAME and query.NAME",
        );
        rule(
            !self.redact.iter().all(Field::can_be_removed),
            &self.at,
            "`redact` takes only json.PATH, form.NAME, query.NAME and header.NAME",
        );
        if let Some(split) = &self.split {
            rule(
                !matches!(split.from, Field::Json(_)),
                &split.at,
                "`from` must be `json` or a path such as json.events",
            );
            let in_query = self
                .json_from
                .iter()
                .any(|field| matches!(field, Field::Query(_)));
            rule(
                in_query,
                &split.at,
                "a batch in the query cannot be split; remove `split` or that `json_from`",
            );
        }
        self.handshakes
            .iter()
            .map(|handshake| &handshake.reply)
            .chain([&self.reply])
            .for_each(|reply| reply.check(reader));
    }

    /// Whether `field` starts at the body's root although `{json}` is one element of a batch.
    pub fn is_above_element(&self, field: &Field) -> bool {
        matches!((self.split.as_ref().map(|split| &split.from), field), (Some(Field::Json(array)), Field::Json(path))
            if !array.0.is_empty() && path.0.starts_with(&array.0))
    }

    /// A nonce must outlast the time in which its request's timestamp passes.
    pub fn nonce_ttl(&self) -> Option<Duration> {
        let tolerance = self
            .timestamp
            .as_ref()
            .and_then(|timestamp| timestamp.tolerance.0);
        Some(
            self.nonce
                .as_ref()?
                .ttl
                .max(tolerance.unwrap_or_default().saturating_mul(2)),
        )
    }

    /// Whether a source needs `public_url`.
    pub fn signs_url(&self) -> bool {
        let required = self
            .verify
            .conditions()
            .into_iter()
            .flat_map(Condition::fields);
        let leaves = self.verify.leaves();
        let claims = leaves
            .iter()
            .flat_map(|leaf| &leaf.claims)
            .flat_map(|(_, all)| all.iter())
            .flat_map(|t| t.placeholders());
        let signed = leaves.iter().flat_map(|leaf| leaf.message.fields());
        signed
            .chain(required)
            .chain(claims.map(|p| &p.field))
            .any(|field| *field == Field::Url)
    }
}

fn signs(placeholder: &Placeholder) -> bool {
    placeholder
        .pipes
        .iter()
        .any(|pipe| matches!(pipe, Pipe::Hmac))
}
