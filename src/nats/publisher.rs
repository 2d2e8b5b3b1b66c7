//! Publishing many events at once: all of them go out, and then the acks are awaited.

use anyhow::{Context, ensure};
use async_nats::{HeaderMap, Message, StatusCode, Subscriber};
use bytes::Bytes;
use futures_util::StreamExt;

use super::ack::Answer;
use super::link::{TIMEOUT, in_time};
use super::{HeaderCache, Link, message};
use crate::event::Event;

const SEND_TIMEOUT: std::time::Duration = TIMEOUT.saturating_mul(6);

/// An event that is about to become a message.
pub struct Draft<'a> {
    pub event: &'a Event,
    /// Where the body is, if it is not to travel in the message.
    pub dataref: Option<&'a str>,
    /// An earlier message with the same ID, of which this event is no repeat. It becomes a suffix
    /// of `Nats-Msg-Id`, so that the duplicate window lets the event through.
    pub after: Option<u64>,
}

pub struct Publisher {
    link: Link,
    /// The prefix of the reply subjects. The last word of each is the message's number.
    reply_prefix: String,
    replies: Subscriber,
    next_number: usize,
    cache: HeaderCache,
}

impl Publisher {
    pub async fn new(link: Link) -> anyhow::Result<Self> {
        let reply_prefix = link.client.new_inbox();
        let replies = link.client.subscribe(format!("{reply_prefix}.*")).await?;
        Ok(Self {
            link,
            reply_prefix,
            replies,
            next_number: 0,
            cache: HeaderCache::default(),
        })
    }

    /// Gives an answer for each draft, in order. After an error, any of them may have arrived.
    pub async fn publish(
        &mut self,
        drafts: impl ExactSizeIterator<Item = Draft<'_>>,
    ) -> anyhow::Result<Vec<Answer>> {
        let first_number = self.next_number;
        let count = drafts.len();
        in_time(SEND_TIMEOUT, self.send(drafts)).await?;
        if self.link.config.jetstream {
            self.read_acks(first_number, count).await
        } else {
            self.await_echo().await?;
            Ok(vec![Answer::Sent; count])
        }
    }

    async fn send(&mut self, drafts: impl Iterator<Item = Draft<'_>>) -> anyhow::Result<()> {
        for draft in drafts {
            let subject = message::subject(&self.link.config.subject_prefix, draft.event);
            let headers = self.headers(&draft);
            let body = match draft.dataref {
                Some(_) => Bytes::new(),
                None => draft.event.body.clone(),
            };
            let client = &self.link.client;
            if self.link.config.jetstream {
                let reply = format!("{}.{}", self.reply_prefix, self.next_number);
                self.next_number += 1;
                client
                    .publish_with_reply_and_headers(subject, reply, headers, body)
                    .await?;
            } else {
                client.publish_with_headers(subject, headers, body).await?;
            }
        }
        Ok(())
    }

    fn headers(&mut self, draft: &Draft) -> HeaderMap {
        let mut headers = self.cache.map_of(message::header_lines(draft.event));
        if let Some(earlier) = draft.after {
            let id = message::message_id(draft.event);
            headers.insert(message::MESSAGE_ID, format!("{id}#after-{earlier}"));
        }
        if let Some(dataref) = draft.dataref {
            headers.insert(message::DATAREF, dataref);
        }
        headers
    }

    async fn read_acks(
        &mut self,
        first_number: usize,
        count: usize,
    ) -> anyhow::Result<Vec<Answer>> {
        let mut answers = vec![None; count];
        let mut missing = count;
        while missing > 0 {
            let reply = self.next_reply().await?;
            let place = number_of(&reply).and_then(|number| number.checked_sub(first_number));
            let Some(slot @ None) = place.and_then(|place| answers.get_mut(place)) else {
                continue;
            };
            ensure!(
                reply.status != Some(StatusCode::NO_RESPONDERS),
                "no stream takes the events' subjects"
            );
            *slot = Answer::read(&reply.payload, self.link.stream_name());
            if slot.is_some() {
                missing -= 1;
            }
        }
        Ok(answers.into_iter().flatten().collect())
    }

    /// Plain NATS sends no acks. A message to ourselves shows that the server has read all that came
    /// before it.
    async fn await_echo(&mut self) -> anyhow::Result<()> {
        let subject = format!("{}.end", self.reply_prefix);
        let send = async { Ok(self.link.client.publish(subject, Bytes::new()).await?) };
        in_time(SEND_TIMEOUT, send).await?;
        self.next_reply().await?;
        // Lets a refusal that came just ahead of the echo end the connection first.
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn next_reply(&mut self) -> anyhow::Result<Message> {
        let next = async {
            self.replies
                .next()
                .await
                .context("the connection to NATS closed")
        };
        in_time(TIMEOUT, next).await
    }
}

fn number_of(reply: &Message) -> Option<usize> {
    reply.subject.rsplit('.').next()?.parse().ok()
}
