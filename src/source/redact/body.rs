//! Editing each kind of body: JSON, a form, XML, and a document inside one of their fields.

use bytes::Bytes;

use super::field_set::FieldSet;
use super::{EditedParam, Payload, Redaction, Unsearchable};
use crate::json::{self, Prune, Step};
use crate::provider::form::{self, Replacement};
use crate::provider::{Content, Field, Form, Inner, Scope};
use crate::xml;

impl Redaction {
    pub(super) fn edit<'a>(
        &self,
        scope: &Scope<'a>,
        part: Option<&Bytes>,
    ) -> Result<Payload<'a>, Unsearchable> {
        let body = part.unwrap_or(&scope.request.body);
        let keep = self.keep.as_deref();
        let form = if part.is_none() { scope.form() } else { None };
        let edited_body = match (scope.json_holder(), form) {
            (Some(Field::QueryParam(name)), _) => {
                let Some(json) = self.edit_json(scope, keep)? else {
                    return Ok(Payload::unchanged(body));
                };
                return Ok(Payload {
                    in_query: Some(EditedParam { name, json }),
                    changed: true,
                    ..Payload::unchanged(body)
                });
            }
            (Some(Field::FormField(holder)), Some(form)) => {
                self.edit_form_with_json(scope, &form, holder)?
            }
            _ if body.is_empty() => None,
            // The content type is seldom signed, and many clients call everything a form.
            _ if self.has_xml_rules(scope) && xml::starts_like_xml(scope.json().text()) => {
                let document = scope.xml().ok_or(Unsearchable::Xml)?;
                let paths = |set| FieldSet::xml_paths(set, scope.is_of_inner());
                edit_xml(document, keep.map(paths), &paths(&self.remove))
            }
            (_, Some(form)) if self.has_form_rules(scope) => self.edit_form(scope, &form)?,
            _ if part.is_none() && scope.request.is_multipart() && self.has_form_rules(scope) => {
                return Err(Unsearchable::Multipart);
            }
            _ => self.edit_json(scope, keep)?,
        };
        Ok(match edited_body {
            Some(edited) => Payload::changed(edited.into()),
            None => Payload::unchanged(body),
        })
    }

    fn has_rules(&self, test: impl Fn(&FieldSet) -> bool) -> bool {
        test(&self.remove) || self.keep.as_deref().is_some_and(test)
    }

    fn has_form_rules(&self, scope: &Scope) -> bool {
        let inner = self.inner_to_edit(scope);
        self.has_rules(|set| !set.form.is_empty())
            || inner.is_some_and(|inner| matches!(inner.from, Field::FormField(_)))
    }

    fn has_xml_rules(&self, scope: &Scope) -> bool {
        self.has_rules(|set| !set.xml_paths(scope.is_of_inner()).is_empty())
    }

    fn inner_to_edit<'a>(&self, scope: &Scope<'a>) -> Option<&'a Inner> {
        let section = scope.inner_section();
        section.filter(|_| self.has_rules(|set| !set.inner.is_empty()))
    }

    fn keeps_form_field(&self, name: &[u8]) -> bool {
        !self.remove.has_form_field(name)
            && self
                .keep
                .as_deref()
                .is_none_or(|keep| keep.has_form_field(name))
    }

    /// Returns `None` if nothing changes, as the other `edit_` functions do.
    fn edit_json(&self, scope: &Scope, keep: Option<&FieldSet>) -> Edited {
        let text = scope.json().text();
        let mut with_inner = None;
        if let Some(inner) = self.inner_to_edit(scope)
            && let Field::Json(path) = &inner.from
        {
            if json::is_repeated(text, &path.0) {
                return Err(Unsearchable::Inner);
            }
            let value = self.edit_inner(scope, inner)?;
            with_inner = value.map(|value| json::set(text, &path.0, &value));
        }
        let paths = |set| FieldSet::json_paths(set, scope.is_of_inner());
        let text = with_inner.as_deref().unwrap_or(text);
        Ok(edit_json(text, keep.map(paths), &paths(&self.remove))?.or(with_inner))
    }

    /// The new value of the field that holds the inner document.
    fn edit_inner(&self, scope: &Scope, inner: &Inner) -> Edited {
        if scope.value(&inner.from).is_none() {
            return Ok(None);
        }
        let keep = self.keep.as_deref().map(FieldSet::inner_paths);
        let keep = keep.filter(|paths| !paths.is_empty());
        let remove = self.remove.inner_paths();
        let edited = match scope.inner().ok_or(Unsearchable::Inner)? {
            Content::Json(document) => {
                edit_json(document.text(), keep, &remove).map_err(|_| Unsearchable::Inner)?
            }
            Content::Xml(document) => edit_xml(document, keep, &remove),
        };
        Ok(edited.map(|document| inner.encode(&document)))
    }

    fn edit_form(&self, scope: &Scope, form: &Form) -> Edited {
        if matches!(form, Form::UrlEncoded(text) if !form::is_text(text)) {
            return Err(Unsearchable::Form);
        }
        let keeps = |name: &[u8]| self.keeps_form_field(name);
        if let Some(inner) = self.inner_to_edit(scope)
            && let Field::FormField(name) = &inner.from
            && keeps(name.as_bytes())
        {
            if form.is_repeated(name) {
                return Err(Unsearchable::Inner);
            }
            let value = self.edit_inner(scope, inner)?;
            let replacement = value.as_deref().map(|value| Replacement { name, value });
            return Ok(form.edit(keeps, replacement));
        }
        Ok(form.edit(keeps, None))
    }

    /// Edits a form whose field `holder` has the JSON in it.
    fn edit_form_with_json(&self, scope: &Scope, form: &Form, holder: &str) -> Edited {
        // To keep the holder by name is to keep all of its JSON.
        let keep = self
            .keep
            .as_deref()
            .filter(|keep| !keep.has_form_field(holder.as_bytes()));
        let edited_json = self.edit_json(scope, keep)?;
        if self.remove.has_form_field(holder.as_bytes()) {
            return Ok(form.edit(|name| self.keeps_form_field(name), None));
        }

        // Only one field of the holder's name was searched, so it takes the place of its repeats.
        let searched = form
            .is_repeated(holder)
            .then(|| scope.json().text().as_ref());
        let value = edited_json.as_deref().or(searched);
        let replacement = value.map(|value| Replacement {
            name: holder,
            value,
        });
        let keeps = |name: &[u8]| name == holder.as_bytes() || self.keeps_form_field(name);
        Ok(form.edit(keeps, replacement))
    }
}

type Edited = Result<Option<Vec<u8>>, Unsearchable>;

fn edit_json(text: &[u8], keep: Option<Vec<&[Step]>>, remove: &[&[Step]]) -> Edited {
    let kept = match keep {
        Some(keep) => json::prune(text, &keep, Prune::Others)?,
        None => None,
    };
    let pruned = json::prune(kept.as_deref().unwrap_or(text), remove, Prune::Named)?;
    Ok(pruned.or(kept))
}

fn edit_xml(
    document: &xml::Document,
    keep: Option<Vec<&[Step]>>,
    remove: &[&[Step]],
) -> Option<Vec<u8>> {
    let kept = keep.and_then(|keep| document.prune(&keep, Prune::Others));
    let pruned = kept
        .as_ref()
        .unwrap_or(document)
        .prune(remove, Prune::Named);
    Some(pruned.or(kept)?.text().to_vec())
}
