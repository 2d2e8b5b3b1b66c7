//! How a request ended. One value drives the reply, the log line and the metric.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Accepted,
    Duplicate,
    Filtered,
    Handshake,
    Refused(Code),
}

impl Outcome {
    pub fn label(self) -> &'static str {
        match self {
            Self::Accepted => "accepted",
            Self::Duplicate => "duplicate",
            Self::Filtered => "filtered",
            Self::Handshake => "handshake",
            Self::Refused(code) => match code.status() {
                400 => "bad_request",
                401 => "unauthorized",
                403 => "forbidden",
                404 => "not_found",
                405 => "method_not_allowed",
                408 => "timeout",
                413 | 431 => "too_large",
                429 => "rate_limited",
                _ => "unavailable",
            },
        }
    }
}

/// The sender gets the code. The detail is for the operator, and holds no secret and no expected
/// signature.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub code: Code,
    pub detail: String,
}

/// Declares [`Code`] from a table of variant, HTTP status, stable name and title.
macro_rules! codes {
    ($($variant:ident $status:literal $name:literal $title:literal;)*) => {
        /// Why a request was refused.
        ///
        /// The order matters. Codes are listed by how far the request got, and of several failed
        /// checks the one with the greatest code is reported.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Code {
            $($variant),*
        }

        impl Code {
            pub fn status(self) -> u16 {
                match self {
                    $(Self::$variant => $status),*
                }
            }

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),*
                }
            }

            pub fn title(self) -> &'static str {
                match self {
                    $(Self::$variant => $title),*
                }
            }
        }
    };
}

codes! {
    MalformedRequest 400 "malformed_request"
        "The request is not valid HTTP/1.1";
    HeadTooLarge 431 "head_too_large"
        "The request's line and headers are too large";
    UnknownRoute 404 "unknown_route"
        "No source is served at this path";
    SourcesUnavailable 503 "sources_unavailable"
        "This node cannot tell yet which source is served at this path";
    AddressNotAllowed 403 "address_not_allowed"
        "This address may not send to this source";
    ClientCertificate 403 "client_certificate"
        "This source needs a trusted client certificate";
    MethodNotAllowed 405 "method_not_allowed"
        "This source does not take this method";
    BodyTooLarge 413 "body_too_large"
        "The body is over this source's limit";
    BodyTimeout 408 "body_timeout"
        "The body did not arrive in time";
    BodyIncomplete 400 "body_incomplete"
        "The body was cut off or badly framed";
    NoCheckApplies 401 "no_check_applies"
        "The request is of no kind that this source can verify";
    SignatureMissing 401 "signature_missing"
        "The request has no signature";
    SignatureMalformed 401 "signature_malformed"
        "The signature is not in the expected form";
    FieldMissing 401 "field_missing"
        "A part of the request that is signed is missing";
    SignatureMismatch 401 "signature_mismatch"
        "The signature does not match";
    KeysUnavailable 503 "keys_unavailable"
        "The sender's keys could not be fetched";
    RequirementFailed 401 "requirement_failed"
        "The request fails a condition of its provider";
    TimestampMissing 401 "timestamp_missing"
        "The request has no timestamp";
    TimestampMalformed 401 "timestamp_malformed"
        "The timestamp is not in the expected form";
    TimestampOutOfRange 401 "timestamp_out_of_range"
        "The timestamp is too far from the present";
    Replayed 401 "replayed"
        "The nonce or the signed content was used before";
    ConfirmationFailed 503 "confirmation_failed"
        "The subscription could not be confirmed with the sender";
    RateLimited 429 "rate_limited"
        "This source is over its rate limit";
    TooManyFailures 429 "too_many_failures"
        "Too many requests from this address failed verification";
    Overloaded 503 "overloaded"
        "Too much is in flight";
    StorageFull 503 "storage_full"
        "There is no room to store the event";
    StorageFailed 503 "storage_failed"
        "The event could not be stored";
}

impl Code {
    /// Whether a change to the config, or a sender's key server coming back, may let the same
    /// request pass.
    pub fn is_mendable(self) -> bool {
        match self {
            Self::Replayed => false,
            Self::KeysUnavailable => true,
            _ => matches!(self.status(), 401 | 403 | 429),
        }
    }

    pub fn because(self, detail: impl Into<String>) -> Refusal {
        Refusal {
            code: self,
            detail: detail.into(),
        }
    }
}
