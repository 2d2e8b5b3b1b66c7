//! Removing fields before anything is stored.

use actix_web::http::header::HeaderName;
use bytes::Bytes;

use crate::config::Located;
use crate::json::{self, Path, Prune, Step};
use crate::provider::{Field, Item, Location, Request, edit_form};

#[derive(Default)]
struct Rules {
    json: Vec<Path>,
    form: Vec<String>,
    query: Vec<String>,
    headers: Vec<HeaderName>,
}

impl Rules {
    fn new(fields: impl Iterator<Item = Field>) -> Self {
        let mut rules = Self::default();
        for field in fields {
            match field {
                Field::Json(path) => rules.json.push(path),
                Field::Form(name) => rules.form.extend(name),
                Field::Query(name) => rules.query.extend(name),
                Field::Header(name, _) => rules.headers.push(name),
                _ => {}
            }
        }
        rules
    }
}

fn has(names: &[String], name: &[u8]) -> bool {
    names.iter().any(|own| own.as_bytes() == name)
}

pub struct Redaction {
    remove: Rules,
    keep: Option<Rules>,
}

#[derive(Default)]
pub struct Payload<'a> {
    pub body: Bytes,
    pub changed: bool,
    /// Why the body was dropped whole.
    pub withheld: Option<&'static str>,
    /// The query parameter that held the JSON, with what is left of it.
    in_query: Option<(&'a str, Vec<u8>)>,
}

impl Redaction {
    pub fn new(
        hidden: Vec<Field>,
        redact: &[Located<Field>],
        keep: Option<&[Located<Field>]>,
    ) -> Self {
        let values = |fields: &[Located<Field>]| {
            fields
                .iter()
                .map(|field| field.value.clone())
                .collect::<Vec<Field>>()
                .into_iter()
        };
        Self {
            remove: Rules::new(hidden.into_iter().chain(values(redact))),
            keep: keep.map(values).map(Rules::new),
        }
    }

    pub fn edits_bodies(&self) -> bool {
        !self.remove.json.is_empty() || !self.remove.form.is_empty() || self.keep.is_some()
    }

    pub fn hides(&self, header: &HeaderName) -> bool {
        self.remove
            .headers
            .iter()
            .any(|pattern| Location::names(pattern, header))
    }

    pub fn query(&self, request: &Request, payload: &Payload) -> Option<Vec<u8>> {
        let query = request.query.as_bytes();
        let set = payload
            .in_query
            .as_ref()
            .map(|(name, json)| (*name, json.as_slice()));
        let untouched = self.remove.query.is_empty() && set.is_none();
        let query = if untouched {
            query.into()
        } else {
            edit_form(query, |name| !has(&self.remove.query, name), set)
        };
        (!query.is_empty()).then_some(query)
    }

    pub fn payload<'a>(&self, item: &Item<'a>) -> Payload<'a> {
        let body = item.part.as_ref().unwrap_or(&item.scope.request.body);
        if !self.edits_bodies() {
            return Payload {
                body: body.clone(),
                ..Payload::default()
            };
        }
        self.edit(item, body).unwrap_or_else(|why| {
            let in_query = match item.scope.json_holder() {
                Some(Field::Query(Some(name))) => Some((name.as_str(), Vec::new())),
                _ => None,
            };
            Payload {
                body: Bytes::new(),
                changed: true,
                withheld: Some(why),
                in_query,
            }
        })
    }

    fn edit<'a>(&self, item: &Item<'a>, body: &Bytes) -> Result<Payload<'a>, &'static str> {
        let text = item.scope.json().text();
        let has_form_rules = !self.remove.form.is_empty()
            || self.keep.as_ref().is_some_and(|keep| !keep.form.is_empty());
        let is_form = item.part.is_none() && item.scope.request.is_form();
        let edited = match item.scope.json_holder() {
            Some(Field::Query(Some(name))) => {
                let in_query = self
                    .edit_json(text, self.keep.as_ref())?
                    .map(|json| (name.as_str(), json));
                return Ok(Payload {
                    body: body.clone(),
                    changed: in_query.is_some(),
                    withheld: None,
                    in_query,
                });
            }
            Some(Field::Form(Some(name))) => {
                let keep = self
                    .keep
                    .as_ref()
                    .filter(|keep| !has(&keep.form, name.as_bytes()));
                let json = self.edit_json(text, keep)?;
                self.edit_fields(body, Some(name), json.as_deref())
            }
            _ if body.is_empty() => None,
            _ if is_form && has_form_rules => self.edit_fields(body, None, None),
            _ => self.edit_json(text, self.keep.as_ref())?,
        };
        Ok(Payload {
            changed: edited.is_some(),
            body: edited.map_or_else(|| body.clone(), Bytes::from),
            ..Payload::default()
        })
    }

    fn edit_json(
        &self,
        text: &[u8],
        keep: Option<&Rules>,
    ) -> Result<Option<Vec<u8>>, &'static str> {
        let prune = |text: &[u8], rules: &Rules, mode: Prune| {
            json::prune(
                text,
                &rules
                    .json
                    .iter()
                    .map(|path| path.0.as_slice())
                    .collect::<Vec<&[Step]>>(),
                mode,
            )
            .map_err(json::PruneError::reason)
        };
        let kept = keep.map_or(Ok(None), |keep| prune(text, keep, Prune::Others))?;
        Ok(prune(kept.as_deref().unwrap_or(text), &self.remove, Prune::Named)?.or(kept))
    }

    /// `holder` is the field with the JSON in it. A repeat of it is dropped, since only the first was searched.
    fn edit_fields(
        &self,
        form: &[u8],
        holder: Option<&str>,
        json: Option<&[u8]>,
    ) -> Option<Vec<u8>> {
        let seen_holder: std::cell::Cell<bool> = false.into();
        let keeps = |name: &[u8]| match holder {
            _ if has(&self.remove.form, name) => false,
            Some(holder) if holder.as_bytes() == name => !seen_holder.replace(true),
            _ => self.keep.as_ref().is_none_or(|keep| has(&keep.form, name)),
        };
        let set = holder
            .zip(json)
            .filter(|(name, _)| !has(&self.remove.form, name.as_bytes()));
        Some(edit_form(form, keeps, set)).filter(|edited| edited != form)
    }
}
