//! What stands between the braces of a template: a field, and the steps that follow it.

use bytes::Bytes;

use super::pipe::Pipe;
use super::{Attribute, Field, Scope, TemplateError};
use crate::json::Step;

pub(super) type ParseField<'a> = &'a dyn Fn(&str) -> Result<Field, TemplateError>;

#[derive(Clone, Debug)]
pub struct Placeholder {
    pub field: Field,
    pipes: Vec<Pipe>,
    /// Whether it ends in `?`, which makes a missing field count as empty text.
    optional: bool,
    /// The text as written, for messages.
    pub source: String,
}

impl Placeholder {
    pub(super) fn parse(source: &str, parse_field: ParseField) -> Result<Self, TemplateError> {
        let source = source.trim();
        let mut steps = source.strip_suffix('?').unwrap_or(source).split('|');
        let field = parse_field(steps.next().unwrap_or("").trim())?;
        if field.path().is_some_and(|path| path.0.contains(&Step::Any)) {
            return Err(TemplateError::Wildcard);
        }
        let pipes: Vec<_> = steps.map(Pipe::parse).collect::<Result<_, _>>()?;
        // One unpacking for each request is what bounds its cost.
        let mut misplaced = pipes.iter().skip(usize::from(field == Field::Body));
        if misplaced.any(|pipe| matches!(pipe, Pipe::Gunzip)) {
            return Err(TemplateError::MisplacedGunzip);
        }
        Ok(Self {
            field,
            pipes,
            optional: source.ends_with('?'),
            source: source.into(),
        })
    }

    /// The field, if no step follows it.
    pub fn bare_field(&self) -> Option<&Field> {
        self.pipes.is_empty().then_some(&self.field)
    }

    /// Whether one of its steps signs with the source's secret.
    pub fn signs(&self) -> bool {
        self.pipes.iter().any(|pipe| matches!(pipe, Pipe::Hmac))
    }

    /// Whether what it signs is the field itself, and not something made from it.
    pub fn signs_field_as_it_is(&self) -> bool {
        let mut later_steps = self.pipes.iter().skip(1);
        self.signs() && !later_steps.any(|pipe| matches!(pipe, Pipe::Hmac))
    }

    /// Whether it holds only a checksum of its field, which other content can be made to have.
    pub fn is_checksum(&self) -> bool {
        self.pipes.iter().any(|pipe| matches!(pipe, Pipe::Crc32))
    }

    pub fn value(&self, scope: &Scope) -> Option<Bytes> {
        self.value_with(scope, |_| None)
    }

    /// `attribute` gives what is known of the event.
    pub fn value_with(
        &self,
        scope: &Scope,
        attribute: impl Fn(Attribute) -> Option<String>,
    ) -> Option<Bytes> {
        let found = match self.field {
            Field::Attribute(name) => attribute(name).map(Bytes::from),
            _ => scope.value(&self.field),
        };
        // `?` excuses only a missing field. If it excused a step that fails, content that is
        // present would go unsigned.
        let Some(mut value) = found else {
            return self.optional.then(Bytes::new);
        };
        for pipe in &self.pipes {
            value = pipe.apply(&value, scope)?;
        }
        Some(value)
    }
}
