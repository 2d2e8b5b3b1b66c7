//! Editing a request until its fields have the values that a provider expects.

use std::cmp::Reverse;
use std::mem;

use actix_web::http::header::{CONTENT_TYPE, HeaderName};

use super::{Draft, SignError, sample};
use crate::event::{Micros, SECOND, fresh_id};
use crate::json::{self, Path, Step};
use crate::provider::check::{
    Check, HttpSignatureRules, JwtRules, Kind, Leaf, Proof, SignatureRules,
};
use crate::provider::definition::{Format, Payload, Timestamp};
use crate::provider::form::Replacement;
use crate::provider::template::Choice;
use crate::provider::verify::batch_elements;
use crate::provider::{
    Condition, Configured, Content, Encoding, Field, Request, Scope, Template, Unpacker, form,
};

/// For a token that is made again, and had an expiry.
const TOKEN_LIFE: Micros = 300 * SECOND;

/// A request in the making. The methods that return a `bool` say whether their edit was possible.
#[derive(Clone)]
pub struct Signer<'a> {
    definition: &'a Configured,
    request: Request,
    unpacker: &'a Unpacker,
    now: Micros,
    /// The path of the batch element that `{json}` stands for.
    element: Option<Path>,
    /// The provider's timestamp, or that of the check that is being met.
    time: Option<&'a Timestamp>,
}

/// Which parts of the request an edit may touch.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Anywhere,
    OutsideBody,
}

impl<'a> Signer<'a> {
    pub fn new(
        definition: &'a Configured,
        request: Request,
        unpacker: &'a Unpacker,
        now: Micros,
    ) -> Self {
        Self {
            definition,
            request,
            unpacker,
            now,
            element: None,
            time: None,
        }
    }

    /// Gives the request all but its proof: the content, a timestamp, a nonce, an ID and a type.
    pub fn fill(&mut self, draft: &Draft) -> Result<(), SignError> {
        let definition = self.definition;
        sample::apply(&mut self.request, definition, draft, self.now);
        if let Some(document) = sample::inner(definition, draft, self.now) {
            self.set_inner(document.as_bytes());
        }
        if let Some(timestamp) = &definition.timestamp {
            self.stamp(timestamp);
        }
        if let Some(nonce) = &definition.nonce {
            self.set_choice(&nonce.from, &fresh_id(), Reach::Anywhere);
        }

        // In a batch, the ID and the type go to the first element.
        self.element = self.element_paths().into_iter().next();
        match &draft.id {
            Some(id) => self.set_chosen("ID", definition.id(), id, draft)?,
            None => self.set_default(definition.id(), &fresh_id(), draft),
        }
        match &draft.kind {
            Some(kind) => self.set_chosen("type", definition.r#type.as_ref(), kind, draft)?,
            None => self.set_default(definition.r#type.as_ref(), "test", draft),
        }
        self.element = None;
        Ok(())
    }

    /// Makes the body the only element of a batch.
    pub fn make_batch(&mut self) {
        let Some(path) = self.definition.batch_path() else {
            return;
        };
        let mut batch = [b"[", &self.request.body[..], b"]"].concat();
        for step in path.0.iter().rev() {
            if let Step::Name(name) = step {
                let key = json::quote(name.as_bytes());
                batch = [b"{", key.as_bytes(), b":", &batch, b"}"].concat();
            }
        }
        self.request.body.clear();
        let is_form = self.request.is_form();
        let mut holders = self.definition.json_from.iter();
        match holders.find(|field| is_form && matches!(field, Field::FormField(_))) {
            Some(field) => {
                self.set(field, &batch);
            }
            None => self.request.body = batch.into(),
        }
    }

    /// Gives a request from the past today's times, and a nonce that has not been used.
    pub fn renew(&mut self) {
        let definition = self.definition;
        if let Some(timestamp) = &definition.timestamp {
            self.stamp(timestamp);
        }
        if let Some(nonce) = &definition.nonce {
            let is_nonce = |field: &Field| {
                *field == Field::Nonce || nonce.from.value_fields().any(|own| own == field)
            };
            let is_id = definition
                .id()
                .is_some_and(|id| id.value_fields().any(is_nonce));
            if !is_id || !self.has(&Field::Nonce) {
                self.set(&Field::Nonce, fresh_id().as_bytes());
            }
        }
        if definition.payload == Payload::Claims {
            for (name, time) in [
                ("iat", self.now),
                ("nbf", self.now),
                ("exp", self.now + TOKEN_LIFE),
            ] {
                let claim = Field::Json(Path(vec![Step::Name(name.into())]));
                if self.has(&claim) {
                    self.set(&claim, Format::Unix.write(time).as_bytes());
                }
            }
        }
    }

    /// Adds what each of `checks` asks for.
    pub fn sign(mut self, checks: &[&'a Check]) -> Request {
        if self.definition.verifies_each() {
            for path in self.element_paths() {
                self.element = Some(path);
                self.satisfy(checks);
            }
        } else {
            self.satisfy(checks);
        }
        self.request
    }

    fn stamp(&mut self, timestamp: &'a Timestamp) {
        self.time = Some(timestamp);
        let time = timestamp.format.write(self.now);
        self.set_choice(&timestamp.from, &time, Reach::Anywhere);
    }

    fn scope(&self) -> Scope<'_> {
        let mut whole = Scope::new(&self.request, self.definition).unpacking(self.unpacker);
        whole.time = self.time;
        if let Some(timestamp) = self.time {
            whole.timestamp = Some(timestamp.format.write(self.now).into());
        }
        if let Some(path) = &self.element
            && let Some(element) = whole.json().raw(path)
        {
            return whole.of_element(Content::json(element));
        }
        whole
    }

    fn has(&self, field: &Field) -> bool {
        self.scope().value(field).is_some()
    }

    fn gives(&self, choice: &Choice, value: &str) -> bool {
        choice.render(&self.scope()).is_some_and(|own| own == value)
    }

    fn element_paths(&self) -> Vec<Path> {
        let Some(batch) = self.definition.batch_path() else {
            return Vec::new();
        };
        let elements = batch_elements(self.definition, &self.scope()).unwrap_or_default();
        (0..elements.len())
            .map(|index| {
                let mut path = batch.clone();
                path.0.push(Step::Name(index.to_string()));
                path
            })
            .collect()
    }

    /// Sets an ID or type that the user chose. `what` names it in the error.
    fn set_chosen(
        &mut self,
        what: &'static str,
        choice: Option<&Choice>,
        value: &str,
        draft: &Draft,
    ) -> Result<(), SignError> {
        let choice = choice.ok_or(SignError::NotOneField(what))?;
        // Only the sample's body may lose fields to make way. The user's own may not.
        if draft.body.is_none()
            && let Some(solved) = self.solved_for(choice, value)
        {
            *self = solved;
            return Ok(());
        }
        if !self.set_choice(choice, value, Reach::Anywhere) {
            return Err(SignError::NotOneField(what));
        }
        Ok(())
    }

    /// Sets an ID or type that nobody chose, if the provider has no sample to supply it.
    fn set_default(&mut self, choice: Option<&Choice>, value: &str, draft: &Draft) {
        if let Some(choice) = choice
            && self.definition.sample.is_none()
            && choice.render(&self.scope()).is_none()
        {
            let reach = match draft.body {
                Some(_) => Reach::OutsideBody,
                None => Reach::Anywhere,
            };
            self.set_choice(choice, value, reach);
        }
    }

    /// Sets a template of `choice` that is one field: the one in use, or else the first.
    fn set_choice(&mut self, choice: &Choice, value: &str, reach: Reach) -> bool {
        let fields: Vec<_> = choice
            .templates()
            .filter_map(Template::single_field)
            .filter(|field| reach == Reach::Anywhere || !field.in_body())
            .collect();
        let in_use = fields.iter().find(|field| self.has(field));
        match in_use.or(fields.first()) {
            Some(field) => self.set(field, value.as_bytes()),
            None => false,
        }
    }

    /// A copy in which `choice` gives exactly `value`, through the first template that can.
    fn solved_for(&self, choice: &Choice, value: &str) -> Option<Self> {
        choice.templates().find_map(|template| {
            let solution = template.solve(value)?;
            let mut attempt = self.clone();
            for (field, part) in &solution {
                if !attempt.set(field, part.as_bytes()) {
                    return None;
                }
            }
            // An earlier template may still win, until the fields that only it reads are emptied.
            for other in choice.value_fields() {
                let is_needed = solution.iter().any(|(field, _)| *field == other);
                if !is_needed && !attempt.gives(choice, value) && attempt.has(other) {
                    attempt.set(other, b"");
                }
            }
            attempt.gives(choice, value).then_some(attempt)
        })
    }

    fn set(&mut self, field: &Field, value: &[u8]) -> bool {
        match field {
            Field::Header { name, item } => self.set_header(name, item.as_deref(), value),
            Field::QueryParam(name) => {
                let query = form::set(self.request.query.as_bytes(), name, value);
                self.request.query = String::from_utf8_lossy(&query).into();
            }
            Field::FormField(name) if self.request.is_multipart() => {
                let replacement = Some(Replacement { name, value });
                let edited = self
                    .scope()
                    .form()
                    .and_then(|form| form.edit(|_| true, replacement));
                return self.replace_body(edited);
            }
            Field::FormField(name) => {
                if !self.request.is_form() {
                    self.request.body.clear();
                }
                self.request.body = form::set(&self.request.body, name, value).into();
                self.request.set_header(&CONTENT_TYPE, form::MEDIA_TYPE);
            }
            Field::Json(path) => {
                let Path(mut steps) = self.element.clone().unwrap_or_default();
                steps.extend_from_slice(&path.0);
                self.request.body = json::set(&self.request.body, &steps, value).into();
            }
            Field::Xml(path) => {
                let edited = self.xml_with(path, value);
                return self.replace_body(edited.map(String::into_bytes));
            }
            Field::Inner(path) => {
                let edited = match self.scope().inner() {
                    Some(Content::Json(document)) => {
                        Some(json::set(document.text(), &path.0, value))
                    }
                    Some(Content::Xml(document)) => document
                        .set(&path.0, &String::from_utf8_lossy(value))
                        .map(String::into_bytes),
                    None => None,
                };
                return edited.is_some_and(|document| self.set_inner(&document));
            }
            Field::Nonce => {
                let value = String::from_utf8_lossy(value);
                let origin = self.definition.origin_of(field);
                return origin
                    .is_some_and(|origin| self.set_choice(origin, &value, Reach::Anywhere));
            }
            _ => return false,
        }
        true
    }

    fn replace_body(&mut self, body: Option<Vec<u8>>) -> bool {
        let Some(body) = body else {
            return false;
        };
        self.request.body = body.into();
        true
    }

    /// A path that does not start at the root is one into the first element of the batch.
    fn xml_with(&self, path: &Path, value: &[u8]) -> Option<String> {
        let scope = self.scope();
        let document = scope.xml()?;
        let value = String::from_utf8_lossy(value);
        document.set(&path.0, &value).or_else(|| {
            let (_, above) = self
                .definition
                .split
                .as_ref()?
                .from
                .path()?
                .0
                .split_last()?;
            document.set(&[above, &path.0].concat(), &value)
        })
    }

    fn set_inner(&mut self, document: &[u8]) -> bool {
        let inner = self.definition.inner.as_ref();
        inner.is_some_and(|inner| self.set(&inner.from, &inner.encode(document)))
    }

    /// An `item` is appended to the header's list. Without one, the header is replaced.
    fn set_header(&mut self, pattern: &HeaderName, item: Option<&str>, value: &[u8]) {
        // A pattern such as `X-Signature-*` stands for numbered headers.
        let numbered = pattern.as_str().replace('*', "1");
        let name = numbered.parse().unwrap_or_else(|_| pattern.clone());

        let mut text = Vec::new();
        if let Some(item) = item {
            if let Some(earlier_items) = self.request.header(&name) {
                text.extend_from_slice(earlier_items);
                text.push(b',');
            }
            text.extend_from_slice(item.as_bytes());
            text.push(b'=');
        }
        text.extend_from_slice(value);
        self.request.set_header(&name, &text);
    }

    fn satisfy(&mut self, checks: &[&'a Check]) {
        for check in checks {
            for condition in check.when.iter().chain(&*check.require) {
                self.meet(condition);
            }
            let Kind::Leaf(leaf) = &check.kind else {
                continue;
            };
            if let Some(timestamp) = &leaf.timestamp {
                self.stamp(timestamp);
            }
            if let Some(proof) = self.proof(leaf)
                && let Some(field) = self.likeliest_place(leaf)
            {
                self.set(&field, &proof);
            }
        }
    }

    /// Where a proof has several headers, each belongs to a family of names that start alike,
    /// and a handler looks in the family of the request's other headers.
    fn likeliest_place(&self, leaf: &Leaf) -> Option<Field> {
        let likeness = |place: &Field| {
            let Field::Header { name, .. } = place else {
                return 0;
            };
            let shared = |other: &HeaderName| {
                let pairs = name.as_str().split('-').zip(other.as_str().split('-'));
                pairs
                    .take_while(|(own, other)| own == other)
                    .filter(|(word, _)| *word != "x")
                    .count()
            };
            let others = self.request.headers.iter().map(|(other, _)| shared(other));
            others.max().unwrap_or(0)
        };
        leaf.location
            .fields()
            .min_by_key(|place| Reverse(likeness(place)))
    }

    fn meet(&mut self, condition: &Condition) {
        if !condition.holds(&self.scope())
            && let Some((field, template)) = condition.solution()
            && let Some(value) = template.render(&self.scope())
        {
            self.set(field, &value);
        }
    }

    /// The signature or token for `leaf`, with its prefix.
    fn proof(&mut self, leaf: &Leaf) -> Option<Vec<u8>> {
        let secret = || Some(leaf.keys.plain.first()?.expose());
        let value = match &leaf.proof {
            Proof::Signature(rules) => self.signature(leaf, rules)?,
            Proof::Jwt(rules) => self.jwt(leaf, rules)?,
            Proof::HttpSignature(rules) => self.http_signature(leaf, rules)?,
            Proof::Token => secret()?.into(),
            Proof::Basic => Encoding::Base64.encode(secret()?.as_bytes()),
            Proof::Connection { .. } => return None,
        };
        let mut proof = match leaf.location.prefix.first() {
            Some(prefix) => prefix.pieces(&self.scope()).ok()?.concat(),
            None => Vec::new(),
        };
        proof.extend_from_slice(value.as_bytes());
        Some(proof)
    }

    fn signature(&mut self, leaf: &Leaf, rules: &SignatureRules) -> Option<String> {
        if rules.signed_message(&self.scope()).is_err() {
            for guard in rules.message.guards() {
                self.meet(guard);
            }
        }
        // A provider without a sample may sign headers that nothing has filled yet.
        for field in rules.message.templates().next()?.fields() {
            if matches!(field, Field::Header { .. }) && !self.has(field) {
                self.set(field, fresh_id().as_bytes());
            }
        }
        let message = rules.signed_message(&self.scope()).ok()?;
        let signature = leaf.keys.macs.first()?.sign(&message);
        Some(leaf.location.encoding.encode(&signature))
    }

    fn http_signature(&mut self, leaf: &Leaf, rules: &HttpSignatureRules) -> Option<String> {
        for (name, value) in rules.unsigned_headers(&self.request.body, self.now) {
            let name = HeaderName::from_static(name);
            self.request.set_header(&name, value.as_bytes());
        }
        HttpSignatureRules::signature_header(leaf, &self.scope())
    }

    fn jwt(&mut self, leaf: &Leaf, rules: &JwtRules) -> Option<String> {
        let mut claims = match self.definition.payload {
            // The event moves into the token, and leaves an empty wrapper behind.
            Payload::Claims => mem::replace(&mut self.request.body, "{}".into()).to_vec(),
            Payload::Body | Payload::Inner => {
                format!(r#"{{"iat":{}}}"#, Format::Unix.write(self.now)).into_bytes()
            }
        };
        for (name, allowed) in rules.required_claims() {
            let value = allowed.first()?.render(&self.scope())?;
            claims = json::set(&claims, &[Step::Name(name.clone())], &value);
        }

        let algorithm = leaf.keys.algorithm.jwt_name()?;
        let header = format!(r#"{{"alg":"{algorithm}","typ":"JWT"}}"#);
        let encode = |part: &[u8]| Encoding::Base64Url.encode(part);
        let signed = format!("{}.{}", encode(header.as_bytes()), encode(&claims));
        let signature = leaf.keys.macs.first()?.sign(&[signed.clone().into()]);
        Some(format!("{signed}.{}", encode(&signature)))
    }
}
