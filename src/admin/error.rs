//! The API's errors, as `application/problem+json`.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api_sources::EditError;
use crate::forward::{ChangeError, DeadLetterError, RetryError};
use crate::nats::NatsError;
use crate::outcome::{Code, Refusal};
use crate::parked::ParkError;
use crate::relay::RejectedError;
use crate::review::TrialError;

pub const PROBLEM_JSON: &str = "application/problem+json";

// What the codes mean, for the responses that many operations have.
pub const INVALID: &str =
    "`invalid_request`: a parameter or the body is wrong, as `detail` explains.";
pub const NEEDS_JETSTREAM: &str = "`needs_jetstream`: `nats.jetstream` is false.";
pub const NATS_UNAVAILABLE: &str =
    "`nats_unavailable`: NATS is not connected, or failed the request.";

/// Stable, for programs.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ErrorCode {
    InvalidRequest,
    Unauthorized,
    ForeignHost,
    ForeignOrigin,
    NotFound,
    Conflict,
    AlreadyExists,
    NeedsJetstream,
    NeedsSecretsKey,
    DeliveryFailed,
    NatsUnavailable,
    NotReady,
    Overloaded,
    StorageFull,
    StorageFailed,
}

impl ErrorCode {
    fn status(self) -> StatusCode {
        match self {
            Self::InvalidRequest => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::ForeignHost | Self::ForeignOrigin => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Conflict | Self::NeedsJetstream | Self::NeedsSecretsKey => StatusCode::CONFLICT,
            Self::AlreadyExists => StatusCode::PRECONDITION_FAILED,
            Self::DeliveryFailed => StatusCode::BAD_GATEWAY,
            Self::NatsUnavailable
            | Self::NotReady
            | Self::Overloaded
            | Self::StorageFull
            | Self::StorageFailed => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    pub fn because(self, detail: impl ToString) -> ApiError {
        ApiError {
            code: self,
            detail: detail.to_string(),
        }
    }
}

/// An RFC 9457 problem.
#[derive(Serialize, ToSchema)]
pub struct Problem<'a> {
    status: u16,
    code: ErrorCode,
    /// What went wrong this time, for people. Its wording may change.
    detail: &'a str,
    /// The same text, for programs that read no other.
    title: &'a str,
}

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct ApiError {
    code: ErrorCode,
    detail: String,
}

impl ApiError {
    pub fn invalid(why: impl ToString) -> Self {
        ErrorCode::InvalidRequest.because(why)
    }

    pub fn not_found(what: impl ToString) -> Self {
        ErrorCode::NotFound.because(what)
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        self.code.status()
    }

    fn error_response(&self) -> HttpResponse {
        let status = self.status_code();
        let problem = Problem {
            status: status.as_u16(),
            code: self.code,
            detail: &self.detail,
            title: &self.detail,
        };
        HttpResponse::build(status)
            .content_type(PROBLEM_JSON)
            .json(problem)
    }
}

impl From<NatsError> for ApiError {
    fn from(error: NatsError) -> Self {
        ErrorCode::NatsUnavailable.because(error)
    }
}

/// The inbox refuses a replay or an admitted event only when it cannot store it.
impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal.code {
            Code::Overloaded => ErrorCode::Overloaded,
            Code::StorageFull => ErrorCode::StorageFull,
            _ => ErrorCode::StorageFailed,
        };
        code.because(refusal.detail)
    }
}

impl From<ChangeError> for ApiError {
    fn from(error: ChangeError) -> Self {
        let code = match error {
            ChangeError::Definition(_) | ChangeError::NotPublic(_) => ErrorCode::InvalidRequest,
            ChangeError::TooMany
            | ChangeError::WrongKey
            | ChangeError::NameTaken
            | ChangeError::InConfig => ErrorCode::Conflict,
            ChangeError::NotFound => ErrorCode::NotFound,
            ChangeError::Nats(_) => ErrorCode::NatsUnavailable,
        };
        code.because(error)
    }
}

impl From<EditError> for ApiError {
    fn from(error: EditError) -> Self {
        let code = match error {
            EditError::NoKey => ErrorCode::NeedsSecretsKey,
            EditError::Invalid(_) => ErrorCode::InvalidRequest,
            EditError::WrongKey
            | EditError::BucketFull
            | EditError::Unopened(_)
            | EditError::Clash(_)
            | EditError::TooMany
            | EditError::InConfig
            | EditError::Raced => ErrorCode::Conflict,
            EditError::Exists => ErrorCode::AlreadyExists,
            EditError::NotFound => ErrorCode::NotFound,
            EditError::Busy => ErrorCode::Overloaded,
            EditError::Nats(_) => ErrorCode::NatsUnavailable,
        };
        code.because(error)
    }
}

impl From<RetryError> for ApiError {
    fn from(error: RetryError) -> Self {
        let code = match error {
            RetryError::NoSuchLetter => ErrorCode::NotFound,
            RetryError::NoSuchDestination => ErrorCode::Conflict,
            RetryError::Attempt(_) => ErrorCode::DeliveryFailed,
            RetryError::Stream(_) => ErrorCode::NatsUnavailable,
        };
        code.because(error)
    }
}

impl From<DeadLetterError> for ApiError {
    fn from(error: DeadLetterError) -> Self {
        ErrorCode::NatsUnavailable.because(error)
    }
}

impl From<RejectedError> for ApiError {
    fn from(error: RejectedError) -> Self {
        let code = match error {
            RejectedError::NotFound => ErrorCode::NotFound,
            RejectedError::Malformed => ErrorCode::Conflict,
            RejectedError::Park(ParkError::Full | ParkError::Disk(_)) => ErrorCode::StorageFull,
            RejectedError::Park(ParkError::Io(_)) | RejectedError::Io(_) => {
                ErrorCode::StorageFailed
            }
        };
        code.because(error)
    }
}

impl From<TrialError> for ApiError {
    fn from(error: TrialError) -> Self {
        let code = match error {
            TrialError::NotFound => ErrorCode::NotFound,
            TrialError::SourceGone => ErrorCode::Conflict,
            TrialError::Unreadable(_) => ErrorCode::StorageFailed,
        };
        code.because(error)
    }
}
