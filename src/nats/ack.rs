//! What JetStream's reply to a publish means.

use serde::Deserialize;

use super::error::{Refusal, code};

#[derive(Deserialize)]
struct Ack<'a> {
    #[serde(default)]
    stream: &'a str,
    #[serde(default)]
    seq: u64,
    #[serde(default)]
    duplicate: bool,
    error: Option<Refusal>,
}

/// What became of one publish.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// The stream has stored it under this sequence.
    Stored(u64),
    /// Plain NATS has read it.
    Sent,
    /// The message with this sequence had the same `Nats-Msg-Id`, within the duplicate window.
    Duplicate(u64),
    /// No later attempt can work, for this reason.
    Never(String),
    /// The stream takes nothing of this size now, for this reason.
    NoRoom(String),
    /// It is refused for now, for a reason that other messages need not share.
    Later(String),
    /// The stream is there, and nothing took the message or answered it. This says what to check.
    Unheard(String),
}

impl Answer {
    /// `None` for a reply that is no ack of `stream`: a plain subscriber can answer too.
    pub fn read(payload: &[u8], stream: &str) -> Option<Self> {
        let ack: Ack = serde_json::from_slice(payload).ok()?;
        let has_code = ack.error.as_ref().is_some_and(|error| error.code != 0);
        if ack.stream != stream && !has_code {
            return None;
        }
        Some(match ack.error {
            Some(refusal) => Self::refused(refusal),
            // A 2.10 cluster says this of an event that it refused earlier and never stored.
            None if ack.seq == 0 => Self::Later("the stream acknowledges without storing".into()),
            None if ack.duplicate => Self::Duplicate(ack.seq),
            None => Self::Stored(ack.seq),
        })
    }

    /// Why it is not taken for now, if that is the answer.
    pub fn refusal(&self) -> Option<&str> {
        match self {
            Self::NoRoom(why) | Self::Later(why) | Self::Unheard(why) => Some(why),
            Self::Stored(_) | Self::Sent | Self::Duplicate(_) | Self::Never(_) => None,
        }
    }

    fn refused(refusal: Refusal) -> Self {
        let why = format!("the stream refuses events: {refusal}");
        match refusal.code {
            code::MESSAGE_TOO_LARGE | code::HEADERS_TOO_LARGE => Self::Never(refusal.description),
            code::STORE_FAILED if refusal.description.contains("per subject") => Self::Later(why),
            code::STORE_FAILED
            | code::ACCOUNT_FULL
            | code::SERVER_FULL
            | code::NO_STORAGE
            | code::NO_MEMORY
            | code::UNAVAILABLE
            | code::SEALED
            | code::TOO_MANY_REQUESTS => Self::NoRoom(why),
            _ => Self::Later(why),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(json: &str) -> Option<Answer> {
        Answer::read(json.as_bytes(), "WEBHOOKS")
    }

    #[test]
    fn an_ack_gives_its_sequence() {
        assert_eq!(
            read(r#"{"stream":"WEBHOOKS","seq":7}"#),
            Some(Answer::Stored(7))
        );
        let duplicate = read(r#"{"stream":"WEBHOOKS","seq":7,"duplicate":true}"#);
        assert_eq!(duplicate, Some(Answer::Duplicate(7)));
    }

    #[test]
    fn only_a_size_error_is_final() {
        let too_large = read(r#"{"error":{"err_code":10054,"description":"too large"}}"#);
        assert_eq!(too_large, Some(Answer::Never("too large".into())));
        let full = read(r#"{"error":{"err_code":10077,"description":"maximum bytes exceeded"}}"#);
        assert!(matches!(full, Some(Answer::NoRoom(_))));
        for json in [
            r#"{"error":{"err_code":10077,"description":"maximum messages per subject exceeded"}}"#,
            r#"{"stream":"WEBHOOKS","seq":0,"duplicate":true}"#,
        ] {
            assert!(matches!(read(json), Some(Answer::Later(_))), "{json}");
        }
    }

    #[test]
    fn a_subscribers_reply_is_no_ack() {
        for json in [
            "",
            "ok",
            "{}",
            r#"{"stream":"OTHER","seq":7}"#,
            r#"{"error":{}}"#,
        ] {
            assert_eq!(read(json), None, "{json}");
        }
    }
}
