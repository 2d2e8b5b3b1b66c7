//! The API's errors, as `application/problem+json`.

use actix_web::{HttpResponse, ResponseError};

use crate::forward::ChangeError;
use crate::ingress::problem;
use crate::outcome::Refusal;

#[derive(Debug, thiserror::Error)]
#[error("{title}")]
pub struct ApiError {
    status: u16,
    code: &'static str,
    title: String,
}

impl ApiError {
    pub fn new(status: u16, code: &'static str, title: impl ToString) -> Self {
        Self {
            status,
            code,
            title: title.to_string(),
        }
    }

    pub fn invalid(why: impl ToString) -> Self {
        Self::new(400, "invalid_request", why)
    }

    pub fn not_found(what: impl ToString) -> Self {
        Self::new(404, "not_found", what)
    }
}

impl ResponseError for ApiError {
    fn error_response(&self) -> HttpResponse {
        problem(self.status, self.code, &self.title)
    }
}

/// All other work of the API is done by NATS.
impl From<anyhow::Error> for ApiError {
    fn from(error: anyhow::Error) -> Self {
        Self::new(503, "nats_unavailable", error)
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.code.status(), refusal.code.name(), refusal.detail)
    }
}

impl From<ChangeError> for ApiError {
    fn from(error: ChangeError) -> Self {
        match error {
            ChangeError::Invalid(why) => Self::invalid(why),
            ChangeError::Conflict(why) => Self::new(409, "conflict", why),
            ChangeError::NotFound => Self::not_found("there is no destination of this name"),
            ChangeError::Nats(error) => error.into(),
        }
    }
}
