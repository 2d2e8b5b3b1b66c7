//! What is known of an event besides its request. A source's `subject` and a destination's `body`
//! can name these, and a provider's file cannot, since it is what gives them.

use super::{Field, TemplateError};
use crate::config::SettingValues;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Attribute {
    Id,
    Provider,
    Source,
    Subject,
    Time,
    Type,
}

impl Field {
    /// As [`Field::parse`], with attributes and without settings.
    pub fn parse_of_event(text: &str) -> Result<Self, TemplateError> {
        Ok(Self::Attribute(match text {
            "id" => Attribute::Id,
            "provider" => Attribute::Provider,
            "source" => Attribute::Source,
            "subject" => Attribute::Subject,
            "time" => Attribute::Time,
            "type" => Attribute::Type,
            _ if text.starts_with("settings.") => {
                return Err(TemplateError::NotForEvents("a setting"));
            }
            _ => return Self::parse(text, &SettingValues::new()),
        }))
    }
}
