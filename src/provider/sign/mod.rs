//! The sender's side, for `hookweir send`: the same file, read backwards.

use actix_web::http::header::{CONTENT_TYPE, HeaderName};
use bytes::Bytes;

use crate::event::{Micros, fresh_id};
use crate::json::{self, Document, Path, Step};
use crate::provider::check::{Check, Kind, Leaf};
use crate::provider::definition::Payload;
use crate::provider::definition::time::Format;
use crate::provider::keys::Algorithm;
use crate::provider::request::edit_form;
use crate::provider::template::Choice;
use crate::provider::{
    Condition, Context, Encoding, Examined, Field, KeySets, Provider, Request, Scope, Template,
};

/// What the user chose. The sample supplies the rest.
#[derive(Default)]
pub struct Draft {
    pub body: Option<Bytes>,
    pub headers: Vec<(HeaderName, String)>,
    pub id: Option<String>,
    pub kind: Option<String>,
}

impl Provider {
    /// Fills in `request`, which comes with its URL, so that this provider accepts it at `now`.
    pub fn sign(&self, request: Request, draft: &Draft, now: Micros) -> Result<Request, String> {
        let mut signer = Signer {
            provider: self,
            request,
            now,
            element: None,
        };
        signer.fill(draft)?;
        let mut why: String =
            "only the sender can sign for this source, since that takes its private key".into();
        if !self.has_keys() {
            why = "this source has no secret yet".into();
        }
        // Which branch of an `any_of` suits this body shows only by trying it.
        for route in routes(&self.definition.verify) {
            let mut attempt = signer.clone();
            let each = self
                .definition
                .split
                .as_ref()
                .is_some_and(|split| split.verify_each);
            for element in if each {
                attempt.positions()
            } else {
                vec![None]
            } {
                attempt.element = element;
                route.iter().for_each(|check| attempt.satisfy(check));
            }
            match self.examine(
                &attempt.request,
                &Context {
                    now,
                    key_sets: &KeySets::new(),
                },
            ) {
                Ok(Examined::Verified(_) | Examined::Handshake { .. }) => {
                    return Ok(attempt.request.clone());
                }
                Err(failure) => {
                    why = format!("this request cannot be signed: {}", failure.refusal.detail)
                }
            }
        }
        Err(why)
    }
}

/// Each way through the tree that needs shared secrets only, as the checks along it.
fn routes(check: &Check) -> Vec<Vec<&Check>> {
    let below = match &check.kind {
        Kind::Leaf(leaf) if leaf.keys.macs.is_empty() && leaf.keys.plain.is_empty() => Vec::new(),
        Kind::Leaf(_) => vec![Vec::new()],
        Kind::AnyOf(checks) => checks.iter().flat_map(routes).collect(),
        Kind::AllOf(checks) => {
            let firsts: Option<Vec<Vec<&Check>>> = checks
                .iter()
                .map(|check| routes(check).into_iter().next())
                .collect();
            firsts.map(|firsts| firsts.concat()).into_iter().collect()
        }
    };
    below
        .into_iter()
        .map(|rest| [vec![check], rest].concat())
        .collect()
}

#[derive(Clone)]
struct Signer<'a> {
    provider: &'a Provider,
    request: Request,
    now: Micros,
    /// The path of the batch element that `{json}` stands for.
    element: Option<Path>,
}

impl Signer<'_> {
    fn fill(&mut self, draft: &Draft) -> Result<(), String> {
        let definition = &self.provider.definition;
        let sample = definition.sample.as_ref();
        self.request.method = definition
            .methods
            .first()
            .map_or("POST", |method| &method.0)
            .into();
        self.request.set_header(&CONTENT_TYPE, b"application/json");
        for (name, value) in sample.iter().flat_map(|sample| &sample.headers.0) {
            self.request
                .set_header(name, freshen(value, self.now).as_bytes());
        }
        self.request.body =
            freshen(sample.map_or("{}", |sample| sample.body.trim()), self.now).into();
        if let Some(body) = &draft.body {
            self.request.body = body.clone();
            if json::is_valid(body) {
                self.request.set_header(&CONTENT_TYPE, b"application/json");
            } else if looks_like_form(body) {
                self.request
                    .set_header(&CONTENT_TYPE, b"application/x-www-form-urlencoded");
            }
        }
        for (name, value) in &draft.headers {
            self.request.set_header(name, value.as_bytes());
        }
        if let Some(timestamp) = &definition.timestamp {
            self.place(&timestamp.from, &timestamp.format.write(self.now), true);
        }
        if let Some(nonce) = &definition.nonce {
            self.place(&nonce.from, &fresh_id(), true);
        }
        self.element = self.positions().into_iter().next().flatten();
        let wanted = [
            ("ID", definition.id(), &draft.id, fresh_id()),
            (
                "type",
                definition.r#type.as_ref(),
                &draft.kind,
                "test".into(),
            ),
        ];
        for (what, choice, chosen, stand_in) in wanted {
            match (choice, chosen) {
                (Some(choice), None)
                    if sample.is_none() && choice.render(&self.scope()).is_none() =>
                {
                    self.place(choice, &stand_in, draft.body.is_none());
                }
                (_, None) => {}
                (Some(choice), Some(value))
                    if draft.body.is_none() && self.spell(choice, value) => {}
                (Some(choice), Some(value)) if self.place(choice, value, true) => {}
                _ => {
                    return Err(format!(
                        "this provider's {what} is not one field; put it in --body or --header"
                    ));
                }
            }
        }
        self.element = None;
        Ok(())
    }

    fn scope(&self) -> Scope<'_> {
        let mut whole = Scope::new(&self.request, &self.provider.definition);
        whole.timestamp = self
            .provider
            .definition
            .timestamp
            .as_ref()
            .map(|time| time.format.write(self.now).into());
        match self
            .element
            .as_ref()
            .and_then(|path| whole.json().raw(path))
        {
            Some(element) => whole.with_json(Document::new(element)),
            None => whole,
        }
    }

    fn positions(&self) -> Vec<Option<Path>> {
        let Some(Field::Json(array)) = self
            .provider
            .definition
            .split
            .as_ref()
            .map(|split| &split.from)
        else {
            return Vec::new();
        };
        let count = self
            .provider
            .elements(&self.scope())
            .map_or(0, |elements| elements.len());
        (0..count)
            .map(|index| {
                Some(Path(
                    [array.0.clone(), vec![Step::Name(index.to_string())]].concat(),
                ))
            })
            .collect()
    }

    /// Makes `choice` give `value`, through a template that is one field: the one in use, else the first.
    fn place(&mut self, choice: &Choice, value: &str, may_edit_body: bool) -> bool {
        let fields: Vec<&Field> = choice
            .templates()
            .filter_map(Template::single_field)
            .filter(|f| may_edit_body || !f.in_body())
            .collect();
        let field = fields
            .iter()
            .find(|field| self.scope().value(field).is_some())
            .or(fields.first())
            .copied();
        field.is_some_and(|field| self.set(field, value.as_bytes()))
    }

    /// Makes `choice` give exactly `value`, through any template that can. Other fields of the sample make way.
    fn spell(&mut self, choice: &Choice, value: &str) -> bool {
        let gives = |signer: &Self| {
            choice
                .render(&signer.scope())
                .is_some_and(|own| own == value)
        };
        let spelt = choice
            .templates()
            .filter_map(|template| template.split(value))
            .find_map(|fields| {
                let mut attempt = self.clone();
                fields
                    .iter()
                    .all(|(field, value)| attempt.set(field, value.as_bytes()))
                    .then_some(())?;
                for other in choice
                    .placeholders()
                    .map(|p| &p.field)
                    .filter(|f| fields.iter().all(|(own, _)| own != f))
                {
                    if !gives(&attempt) && attempt.scope().value(other).is_some() {
                        attempt.set(other, b"");
                    }
                }
                gives(&attempt).then_some(attempt)
            });
        spelt.map(|spelt| *self = spelt).is_some()
    }

    fn set(&mut self, field: &Field, value: &[u8]) -> bool {
        let request = &mut self.request;
        match field {
            Field::Header(name, item) => {
                let name = name
                    .as_str()
                    .replace('*', "1")
                    .parse()
                    .unwrap_or_else(|_| name.clone());
                let before = match (item, request.header(&name)) {
                    (Some(item), Some(old)) => [old, b",", item.as_bytes(), b"="].concat(),
                    (Some(item), None) => [item.as_bytes(), b"="].concat(),
                    (None, _) => Vec::new(),
                };
                request.set_header(&name, &[&before, value].concat());
            }
            Field::Query(Some(name)) => {
                request.query = String::from_utf8_lossy(&edit_form(
                    request.query.as_bytes(),
                    |_| true,
                    Some((name, value)),
                ))
                .into();
            }
            Field::Form(Some(name)) => {
                let old: &[u8] = if request.is_form() {
                    &request.body
                } else {
                    &[]
                };
                request.body = edit_form(old, |_| true, Some((name, value))).into();
                request.set_header(&CONTENT_TYPE, b"application/x-www-form-urlencoded");
            }
            Field::Json(path) => {
                let steps: Vec<Step> = self
                    .element
                    .iter()
                    .chain([path])
                    .flat_map(|path| path.0.clone())
                    .collect();
                request.body = json::set(&request.body, &steps, value).into();
            }
            Field::Nonce => {
                let provider = self.provider;
                let nonce = provider.definition.nonce.as_ref();
                return nonce.is_some_and(|nonce| {
                    self.place(&nonce.from, &String::from_utf8_lossy(value), true)
                });
            }
            _ => return false,
        }
        true
    }

    fn satisfy(&mut self, check: &Check) {
        check
            .when
            .iter()
            .chain(&check.require)
            .for_each(|condition| self.meet(condition));
        if let Kind::Leaf(leaf) = &check.kind
            && let Some((field, value)) = leaf.location.fields().next().zip(self.credential(leaf))
        {
            self.set(&field, &value);
        }
    }

    fn meet(&mut self, condition: &Condition) {
        let demand = condition
            .demand()
            .filter(|_| !condition.holds(&self.scope()));
        if let Some((field, value)) =
            demand.and_then(|(field, value)| Some((field, value.render(&self.scope())?)))
        {
            self.set(field, &value);
        }
    }

    fn credential(&mut self, leaf: &Leaf) -> Option<Vec<u8>> {
        if leaf.signed_message(&self.scope()).is_err() {
            leaf.message
                .guards()
                .for_each(|condition| self.meet(condition));
        }
        // Signed headers that nothing has filled yet, as in a provider without a sample.
        for placeholder in leaf.message.templates().next()?.placeholders() {
            if matches!(placeholder.field, Field::Header(..))
                && self.scope().value(&placeholder.field).is_none()
            {
                self.set(&placeholder.field, fresh_id().as_bytes());
            }
        }
        let value = match leaf.keys.algorithm {
            Algorithm::Token => leaf.keys.plain.first()?.expose().into(),
            Algorithm::Basic => {
                Encoding::Base64.encode(leaf.keys.plain.first()?.expose().as_bytes())
            }
            _ if leaf.is_jwt => self.jwt(leaf)?,
            _ => leaf.location.encoding.encode(
                &leaf
                    .keys
                    .macs
                    .first()?
                    .sign(&leaf.signed_message(&self.scope()).ok()?),
            ),
        };
        let prefix = leaf
            .location
            .prefix
            .first()
            .map_or(Some(Vec::new()), |p| p.pieces(&self.scope()).ok())?;
        Some([prefix.concat(), value.into_bytes()].concat())
    }

    fn jwt(&mut self, leaf: &Leaf) -> Option<String> {
        let mut claims: Vec<u8> = format!("{{\"iat\":{}}}", Format::Unix.write(self.now)).into();
        if self.provider.definition.payload == Payload::Claims {
            claims = std::mem::replace(&mut self.request.body, "{}".into()).into();
        }
        for (name, allowed) in leaf.required_claims() {
            claims = json::set(
                &claims,
                &[Step::Name(name.into())],
                &allowed.first()?.render(&self.scope())?,
            );
        }
        let header = format!(
            "{{\"alg\":\"{}\",\"typ\":\"JWT\"}}",
            leaf.keys.algorithm.jwt_name()?
        );
        let signed: String = [header.as_bytes(), &claims]
            .map(|part| Encoding::Base64Url.encode(part))
            .join(".");
        let signature: Vec<u8> = leaf.keys.macs.first()?.sign(&[signed.clone().into()]);
        Some(format!(
            "{signed}.{}",
            Encoding::Base64Url.encode(&signature)
        ))
    }
}

fn looks_like_form(body: &[u8]) -> bool {
    let body: &[u8] = body.trim_ascii_end();
    body.first().is_some_and(u8::is_ascii_alphanumeric)
        && body.contains(&b'=')
        && body.iter().all(u8::is_ascii_graphic)
}

/// Each use gets its own value, so that the elements of a batch differ.
fn freshen(text: &str, now: Micros) -> String {
    let makers: [(&str, &dyn Fn() -> String); 5] = [
        ("$uuid", &fresh_id),
        ("$id", &|| {
            std::iter::repeat_with(fastrand::alphanumeric)
                .take(16)
                .collect()
        }),
        ("$number", &|| {
            fastrand::u64(1_000_000_000..1 << 50).to_string()
        }),
        ("$unix", &|| Format::Unix.write(now)),
        ("$now", &|| Format::Rfc3339.write(now)),
    ];
    makers
        .into_iter()
        .fold(text.into(), |text: String, (mark, make)| {
            text.split(mark)
                .map(String::from)
                .reduce(|before, after| before + &make() + &after)
                .unwrap_or_default()
        })
}
