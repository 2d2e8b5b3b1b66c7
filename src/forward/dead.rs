//! Dead letters: events whose last attempt failed.

use anyhow::ensure;
use async_nats::HeaderMap;

use super::Forwarder;
use super::deliver::{WEBHOOK_ID, webhook_id};
use crate::event::encode_attribute;
use crate::history::{self, Page, Window};
use crate::nats::{Bodies, Stored, Stream, message};

pub const DESTINATION: &str = "Hookweir-Destination";
pub const ERROR: &str = "Hookweir-Error";
pub const ATTEMPTS: &str = "Hookweir-Attempts";
pub const SUBJECT: &str = "Hookweir-Subject";

pub enum Retried {
    Delivered,
    Failed(String),
    NoSuchLetter,
    NoSuchDestination,
}

impl Forwarder {
    fn dead_stream(&self) -> Stream {
        Stream::new(&self.link, self.link.beside("DEAD"))
    }

    /// Outside the events' prefix, so that no consumer of events sees them.
    fn dead_subject(&self, destination: &str) -> String {
        format!("{}_dead.{destination}", self.link.config.subject_prefix)
    }

    pub(super) async fn bury(
        &self,
        destination: &str,
        event: &Stored,
        attempts: u32,
        why: &str,
    ) -> anyhow::Result<()> {
        let dead = self.dead_stream();
        let stream = dead
            .ensure_side_stream(dead.default_config(self.dead_subject(">")))
            .await?
            .config;
        let (id, mut body, mut headers) =
            (webhook_id(event), event.payload.clone(), HeaderMap::new());
        for (name, values) in event
            .headers
            .iter()
            .filter(|(name, _)| !name.to_string().starts_with("Nats-"))
        {
            values
                .iter()
                .for_each(|value| headers.append(name.clone(), value.clone()));
        }
        headers.insert(
            message::MESSAGE_ID,
            encode_attribute(&format!("{destination}:{id}")),
        );
        headers.insert(DESTINATION, encode_attribute(destination));
        headers.insert(
            ERROR,
            encode_attribute(&why.chars().take(500).collect::<String>()),
        );
        headers.insert(ATTEMPTS, attempts.to_string());
        headers.insert(SUBJECT, encode_attribute(&event.subject));
        headers.insert(WEBHOOK_ID, id.as_str());
        if message::size(&headers) + body.len() > dead.max_message(&stream) && !body.is_empty() {
            let dataref = Bodies::new(&self.link)
                .put(
                    &format!("{id}-{destination}"),
                    &std::mem::take(&mut body),
                    stream.max_age,
                )
                .await?;
            headers.insert(message::DATAREF, dataref);
        }
        let ack = self
            .link
            .jetstream
            .publish_with_headers(self.dead_subject(destination), headers, body)
            .await?
            .await?;
        ensure!(
            ack.sequence > 0,
            "the dead-letter stream acknowledges without storing"
        );
        Ok(())
    }

    pub async fn dead_letters(
        &self,
        destination: Option<&str>,
        window: Window,
    ) -> anyhow::Result<Page> {
        history::page(
            &self.dead_stream(),
            &[self.dead_subject(destination.unwrap_or(">"))],
            window,
            &|_| true,
        )
        .await
    }

    /// Makes one more attempt now. The letter is removed only if it succeeds.
    pub async fn retry_dead_letter(&self, sequence: u64) -> anyhow::Result<Retried> {
        let Some(letter) = self.dead_stream().message(sequence).await? else {
            return Ok(Retried::NoSuchLetter);
        };
        let Some(slot) = letter
            .attribute(DESTINATION)
            .and_then(|name| self.slot(&name))
        else {
            return Ok(Retried::NoSuchDestination);
        };
        if let Err(failed) = self.attempt(&slot, &letter).await {
            return Ok(Retried::Failed(failed.why));
        }
        let request = serde_json::json!({ "seq": sequence, "no_erase": true });
        let reply: serde_json::Value = self
            .link
            .jetstream
            .request(
                format!("STREAM.MSG.DELETE.{}", self.dead_stream().name()),
                &request,
            )
            .await?;
        // Another operator may have retried it at the same moment.
        let is_gone =
            reply.get("error").is_none() || self.dead_stream().message(sequence).await?.is_none();
        ensure!(
            is_gone,
            "the event was delivered, but its dead letter could not be removed"
        );
        Ok(Retried::Delivered)
    }
}
