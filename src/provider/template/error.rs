//! What can be wrong with the text of a template.

use crate::json::PathError;

#[derive(Debug, thiserror::Error)]
pub enum TemplateError {
    #[error("a `{{` has no closing `}}`; write `{{{{` for the character")]
    Unclosed,
    #[error("in {{{}}}: {error}", placeholder.escape_debug())]
    InPlaceholder {
        placeholder: String,
        error: Box<Self>,
    },

    #[error("`{}` is no part of a request; {fix}", root.escape_debug())]
    UnknownField { root: String, fix: String },
    #[error("write it as `{0}.NAME`")]
    NameMissing(String),
    #[error("`{0}` has no parts; for a field of the body write `json.NAME`")]
    NameUnexpected(String),
    #[error("`{}` is not a header name", .0.escape_debug())]
    InvalidHeader(String),
    #[error("the provider declares no setting `{}`; {fix}", name.escape_debug())]
    UnknownSetting { name: String, fix: String },
    #[error("{0} can be used only in a provider's file")]
    NotForEvents(&'static str),
    #[error(transparent)]
    Path(#[from] PathError),
    #[error("a template reads one value, so `*` cannot stand in it; name a key or an index")]
    Wildcard,

    #[error("`{}` is not a step; {fix}", name.escape_debug())]
    UnknownStep { name: String, fix: String },
    #[error("write it as `|{0} TEXT`")]
    ArgumentMissing(String),
    #[error("`{0}` takes nothing after it")]
    ArgumentUnexpected(String),
    #[error(
        "`gunzip` can stand only right after `body`; \
         {{json.…}} and {{form.…}} unpack by themselves"
    )]
    MisplacedGunzip,
}

impl TemplateError {
    /// Adds the text of the placeholder that has the mistake.
    pub(super) fn within(self, placeholder: &str) -> Self {
        Self::InPlaceholder {
            placeholder: placeholder.into(),
            error: Box::new(self),
        }
    }
}
