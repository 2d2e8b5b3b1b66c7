//! Timestamps and nonces: what stops an old request from being sent again.

use std::time::Duration;

use crate::config::{OrNone, keywords, section};
use crate::event::{Micros, SECOND, parse_rfc3339};
use crate::outcome::{Code, Refusal};
use crate::provider::Scope;
use crate::provider::template::Choice;

keywords! {
    pub enum Format {
        Unix = "unix",
        UnixMs = "unix-ms",
        Rfc3339 = "rfc3339",
    }
}

impl Format {
    fn parse(self, text: &str) -> Option<Micros> {
        // A leading zero is refused: where the timestamp touches the body, it could be a byte taken from the body.
        let is_plain = text.bytes().all(|byte| byte.is_ascii_digit()) && !text.starts_with('0');
        let number = || text.parse::<Micros>().ok().filter(|_| is_plain);
        match self {
            Self::Unix => number()?.checked_mul(SECOND),
            Self::UnixMs => number()?.checked_mul(1000),
            Self::Rfc3339 => parse_rfc3339(text),
        }
    }

    pub fn write(self, time: Micros) -> String {
        match self {
            Self::Unix => (time / SECOND).to_string(),
            Self::UnixMs => (time / 1000).to_string(),
            Self::Rfc3339 => format!(
                "{:.3}",
                jiff::Timestamp::from_microsecond(time).unwrap_or_default()
            ),
        }
    }
}

section! {
    pub struct Timestamp {
        /// Where the time of sending is.
        from: Choice,
        /// How it is written.
        format: Format = "unix",
        /// How far it may be from now, in either direction, or `none`.
        tolerance: OrNone<Duration> = "5m",
    }
}

section! {
    pub struct Nonce {
        /// Where the value is that may be used only once.
        from: Choice,
        /// How long it is remembered: at least twice the timestamp's tolerance.
        ttl: Duration = "1h",
    }
}

impl Timestamp {
    /// The form is checked even without a tolerance, since it is what tells the timestamp from the body beside it.
    pub fn check(&self, scope: &Scope, now: Micros) -> Result<(), Refusal> {
        let text = self
            .from
            .render(scope)
            .ok_or_else(|| Code::TimestampMissing.because("the timestamp is missing"))?;
        let time = (std::str::from_utf8(&text)
            .ok()
            .and_then(|text| self.format.parse(text)))
        .ok_or_else(|| {
            Code::TimestampMalformed.because(format!(
                "the timestamp is not a time in the format {}",
                self.format
            ))
        })?;
        let off = time.abs_diff(now) / SECOND.unsigned_abs();
        match self.tolerance.0 {
            Some(tolerance) if off > tolerance.as_secs() => {
                let side = if time < now { "behind" } else { "ahead of" };
                let allowed = tolerance.as_secs();
                Err(Code::TimestampOutOfRange.because(format!(
                    "the timestamp is {off} s {side} this clock; {allowed} s are allowed"
                )))
            }
            _ => Ok(()),
        }
    }
}
