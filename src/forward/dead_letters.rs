//! The stream of dead letters: events whose last attempt failed.
//!
//! A letter's message ID names the destination and the event. So if a node dies between storing
//! the letter and acknowledging the event, the stream takes the second letter for a duplicate.

use std::collections::HashMap;

use async_nats::HeaderMap;
use bytes::Bytes;
use serde_json::{Value as Json, json};

use super::request::{EVENT_SUBJECT, WEBHOOK_ID, webhook_id};
use crate::event::encode_attribute;
use crate::history::{self, Page, Window};
use crate::nats::cursor::Content;
use crate::nats::{Bodies, Link, NatsError, PutError, Side, Stored, Stream, message};

// The headers that a letter has besides those of its event.
pub const DESTINATION: &str = "Hookweir-Destination";
pub const ERROR: &str = "Hookweir-Error";
pub const ATTEMPTS: &str = "Hookweir-Attempts";

const MAX_ERROR_CHARACTERS: usize = 500;
const EVERY_DESTINATION: &str = ">";
/// One for each destination.
const MAX_LETTERS_OF_AN_EVENT: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub enum DeadLetterError {
    #[error("the event was delivered, but its dead letter could not be removed: {0}")]
    NotRemoved(NatsError),
    #[error(transparent)]
    Body(#[from] PutError),
    #[error(transparent)]
    Nats(#[from] NatsError),
}

pub struct DeadLetters {
    link: Link,
    stream: Stream,
}

impl DeadLetters {
    pub(super) fn new(link: &Link) -> Self {
        Self {
            link: link.clone(),
            stream: Side::DeadLetters.stream(link),
        }
    }

    /// The letters of one destination or of all, newest first.
    pub async fn page(
        &self,
        destination: Option<&str>,
        window: Window,
    ) -> Result<Page, DeadLetterError> {
        let subject = self.subject(destination.unwrap_or(EVERY_DESTINATION));
        Ok(history::page(&self.stream, &[subject], window).await?)
    }

    /// The sequences of an event's letters, by destination, as far back as one page reads.
    pub async fn of_event(&self, event: &Stored) -> Result<HashMap<String, u64>, DeadLetterError> {
        let window = Window {
            since: event.received(),
            until: event.received().map(|time| time.saturating_add(1)),
            limit: MAX_LETTERS_OF_AN_EVENT,
            ..Window::default()
        };
        let id = webhook_id(event);
        let letters = self.page(None, window).await?.messages.into_iter();
        Ok(letters
            .filter(|letter| webhook_id(letter) == id)
            .filter_map(|letter| Some((letter.attribute(DESTINATION)?, letter.sequence)))
            .collect())
    }

    pub(super) async fn get(&self, sequence: u64) -> Result<Option<Stored>, DeadLetterError> {
        Ok(self.stream.message(sequence, Content::Whole).await?)
    }

    /// Creates the stream if this is the first letter.
    pub(super) async fn add(
        &self,
        destination: &str,
        event: &Stored,
        attempts: u32,
        error: &str,
    ) -> Result<(), DeadLetterError> {
        let config = Side::DeadLetters.ensure(&self.link).await?.config;

        let mut headers = letter_headers(destination, event, attempts, error);
        let mut body = event.payload.clone();
        // With its added headers, the letter may be too large for one message.
        let size = message::size(&headers) + body.len();
        if size > self.stream.max_message(&config)? && !body.is_empty() {
            let name = format!("{}-{destination}", webhook_id(event));
            let dataref = Bodies::new(&self.link).put(&name, &body).await?;
            headers.insert(message::DATAREF, dataref);
            body = Bytes::new();
        }
        self.link
            .store(&self.subject(destination), headers, body)
            .await?;
        Ok(())
    }

    pub(super) async fn remove(&self, sequence: u64) -> Result<(), DeadLetterError> {
        let request = format!("STREAM.MSG.DELETE.{}", self.stream.name());
        let body = json!({ "seq": sequence, "no_erase": true });
        match self.link.api::<Json>(&request, &body).await {
            // An error is harmless if another operator removed the letter at the same moment.
            Err(error) if self.get(sequence).await?.is_some() => {
                Err(DeadLetterError::NotRemoved(error))
            }
            _ => Ok(()),
        }
    }

    fn subject(&self, destination: &str) -> String {
        format!("{}.{destination}", Side::DeadLetters.prefix(&self.link))
    }
}

fn letter_headers(destination: &str, event: &Stored, attempts: u32, error: &str) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, values) in event.headers.iter() {
        // These were instructions for the events' stream.
        if name.to_string().starts_with("Nats-") {
            continue;
        }
        for value in values {
            headers.append(name.clone(), value.clone());
        }
    }
    let id = webhook_id(event);
    let message_id = format!("{destination}:{id}");
    let error: String = error.chars().take(MAX_ERROR_CHARACTERS).collect();
    headers.insert(message::MESSAGE_ID, encode_attribute(&message_id));
    headers.insert(DESTINATION, encode_attribute(destination));
    headers.insert(ERROR, encode_attribute(&error));
    headers.insert(ATTEMPTS, attempts.to_string());
    headers.insert(EVENT_SUBJECT, encode_attribute(&event.subject));
    headers.insert(WEBHOOK_ID, id);
    headers
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event() -> Stored {
        let mut event = Stored {
            subject: "webhooks.shop.paid".into(),
            ..Stored::default()
        };
        event.headers.insert("ce-id", "1");
        event.headers.insert(message::MESSAGE_ID, "shop:1");
        event.headers.insert("Nats-Expected-Stream", "WEBHOOKS");
        event
    }

    fn letter(destination: &str, error: &str) -> Stored {
        Stored {
            headers: letter_headers(destination, &event(), 3, error),
            ..Stored::default()
        }
    }

    #[test]
    fn a_letter_keeps_the_events_headers_but_not_those_for_the_server() {
        let letter = letter("app", "refused");
        assert_eq!(letter.header("ce-id"), Some("1"));
        assert_eq!(letter.header("Nats-Expected-Stream"), None);
        assert_eq!(
            letter.attribute(EVENT_SUBJECT).unwrap(),
            "webhooks.shop.paid"
        );
        assert_eq!(webhook_id(&letter), webhook_id(&event()));
    }

    #[test]
    fn one_event_makes_one_letter_for_each_destination() {
        let id = |destination, error| letter(destination, error).attribute(message::MESSAGE_ID);
        assert_eq!(id("app", "refused"), id("app", "timed out"));
        assert_ne!(id("app", "refused"), id("other", "refused"));
    }

    #[test]
    fn a_long_error_is_cut_between_characters() {
        let letter = letter("app", &"é".repeat(600));
        assert_eq!(letter.attribute(ERROR).unwrap(), "é".repeat(500));
    }
}
