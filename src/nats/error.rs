//! Why a call to NATS failed, with the remedy where one is known.

use std::fmt;

use serde::Deserialize;

use super::denial::Denial;
use crate::telemetry::Condition;

pub type NatsResult<T> = Result<T, NatsError>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NatsError {
    /// There is no connection, or it ended during the call.
    #[error("{0}")]
    Disconnected(String),
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("NATS does not answer in time")]
    Timeout,
    #[error(
        "JetStream does not answer; check that it is enabled for this account, and nats.domain"
    )]
    NoJetStream,
    #[error("the stream does not exist yet")]
    NoStreamYet,
    /// Holds the pattern of the subject.
    #[error("no stream or consumer takes {0}")]
    NoResponders(String),
    #[error("JetStream refuses {request}: {refusal}")]
    Refused { request: String, refusal: Refusal },
    /// NATS answered, and the answer is of no use.
    #[error("{0}")]
    Unusable(String),
}

impl NatsError {
    pub fn unusable(why: impl ToString) -> Self {
        Self::Unusable(why.to_string())
    }

    /// JetStream's code for a refusal.
    pub fn code(&self) -> Option<u64> {
        match self {
            Self::Refused { refusal, .. } => Some(refusal.code),
            _ => None,
        }
    }

    pub fn is_disconnected(&self) -> bool {
        matches!(self, Self::Disconnected(_))
    }
}

/// JetStream's error codes, from `errors.json` in the server's source.
pub mod code {
    pub const ACCOUNT_FULL: u64 = 10002;
    pub const NO_PLACEMENT: u64 = 10005;
    pub const UNAVAILABLE: u64 = 10008;
    pub const CONSUMER_NOT_FOUND: u64 = 10014;
    pub const SERVER_FULL: u64 = 10023;
    pub const MAX_CONSUMERS: u64 = 10026;
    pub const MAX_STREAMS: u64 = 10027;
    pub const NO_MEMORY: u64 = 10028;
    pub const NO_MESSAGE: u64 = 10037;
    pub const NOT_ENABLED_FOR_ACCOUNT: u64 = 10039;
    pub const NO_STORAGE: u64 = 10047;
    pub const INVALID_CONFIG: u64 = 10052;
    pub const MESSAGE_TOO_LARGE: u64 = 10054;
    pub const STREAM_NOT_FOUND: u64 = 10059;
    pub const OTHER_STREAM: u64 = 10060;
    pub const SUBJECT_OVERLAP: u64 = 10065;
    /// A cluster gives the second while another write to the key is under way.
    pub const WRONG_REVISION: [u64; 2] = [10071, 10164];
    pub const NOT_CLUSTERED: u64 = 10074;
    pub const STORE_FAILED: u64 = 10077;
    pub const HEADERS_TOO_LARGE: u64 = 10097;
    pub const SEALED: u64 = 10109;
    pub const MAX_BYTES_REQUIRED: u64 = 10113;
    pub const NO_TIER: u64 = 10120;
    pub const MAX_ACK_PENDING: u64 = 10121;
    pub const MAX_STREAM_BYTES: u64 = 10122;
    pub const INACTIVE_THRESHOLD: u64 = 10153;
    pub const TOO_MANY_REQUESTS: u64 = 10167;
}

/// The `error` of a JetStream reply.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Refusal {
    #[serde(default, rename = "err_code")]
    pub code: u64,
    #[serde(default)]
    pub description: String,
}

impl Refusal {
    pub fn is_over_limit(&self) -> bool {
        self.code == code::STORE_FAILED && self.description.starts_with("maximum")
    }

    fn remedy(&self) -> Option<&'static str> {
        Some(match self.code {
            code::ACCOUNT_FULL => "free some of the account's storage, or raise its limit",
            code::SERVER_FULL => "free some of the server's storage, or raise its limit",
            code::NO_STORAGE | code::NO_MEMORY | code::MAX_STREAM_BYTES => {
                "lower nats.max_bytes, or raise the account's limit"
            }
            code::MAX_CONSUMERS => "raise max_consumers of the account or the stream",
            code::MAX_STREAMS => "raise the account's max_streams",
            code::NOT_ENABLED_FOR_ACCOUNT => "enable it, or set nats.jetstream to false",
            code::SUBJECT_OVERLAP => {
                "name that stream in nats.stream, or change nats.subject_prefix or nats.side_prefix"
            }
            code::NOT_CLUSTERED => "set nats.replicas to 1",
            _ if self.is_over_limit() => "raise that limit of the stream, or purge old messages",
            code::SEALED => "name another stream in nats.stream",
            code::MAX_BYTES_REQUIRED => "set nats.max_bytes",
            code::NO_TIER => "set nats.replicas to a number that the account has a tier for",
            _ => return None,
        })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} ({})", self.description, self.code)?;
        match self.remedy() {
            Some(remedy) => write!(out, "; {remedy}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Refusal {}

/// As [`report`], for a part that can also have a `fault` that is not NATS's.
pub fn report_with_fault<T>(
    condition: &Condition,
    result: &NatsResult<T>,
    fault: Option<&String>,
) -> u32 {
    match fault {
        Some(cause) if result.is_ok() => {
            condition.broke(cause);
            0
        }
        _ => report(condition, result),
    }
}

/// Tells `condition` how a call went, and gives the number of its failures in a row. A lost
/// connection or a missing stream is logged by its owner, and not by all who use it.
pub fn report<T>(condition: &Condition, result: &NatsResult<T>) -> u32 {
    match result {
        Ok(_) => condition.succeeded(),
        Err(error @ (NatsError::Disconnected(_) | NatsError::NoStreamYet)) => {
            condition.waits_for(&error.to_string())
        }
        Err(error) => return condition.failed(&error.to_string()),
    }
    0
}
