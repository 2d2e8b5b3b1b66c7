//! Pulling messages from a consumer, within its limits and a bound in bytes.
//!
//! The server sends all of a pull at once, and drops a connection on which too much is waiting.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::{self, consumer::Config};
use async_nats::{Message, StatusCode, Subscriber};
use futures_util::StreamExt;
use serde_json::json;

use super::denial::pattern;
use super::session::Session;
use super::{Consumer, NatsError, NatsResult, Stored, TIMEOUT};

/// Room for the subject and the reply subject, which the server counts with a message.
const SUBJECTS_SIZE: usize = 16 << 10;
/// No server takes a larger message.
const MAX_MESSAGE: usize = 128 << 20;

/// How much one pull may bring.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub messages: usize,
    /// It is raised to fit one message of the largest size.
    pub bytes: usize,
    /// How long to wait for messages. With `None`, only those that are there now are taken.
    pub wait: Option<Duration>,
}

pub struct Pulled {
    pub message: Stored,
    /// Where its ack goes.
    pub reply: String,
    /// How often it has been handed out, this time included.
    pub deliveries: u64,
    /// How many messages were left after it.
    pub pending: u64,
}

pub struct Puller {
    consumer: Consumer,
    /// As granted by the server.
    config: Config,
    /// A stream can hold messages from a time when `max_payload` was higher.
    largest_message: usize,
}

impl Puller {
    pub fn new(consumer: Consumer, config: Config) -> Self {
        Self {
            consumer,
            config,
            largest_message: 0,
        }
    }

    /// Nothing is sent until the first message is asked for.
    pub fn pull(&mut self, wanted: Wanted) -> NatsResult<Pull<'_>> {
        let session = self.consumer.stream.link().session()?;
        self.largest_message = self.largest_message.max(session.client.max_payload());
        let bytes = wanted.bytes.max(self.largest_message + SUBJECTS_SIZE);
        Ok(self.prepare(session, Wanted { bytes, ..wanted }))
    }

    /// Shows the server that the consumer is in use, with a pull that no message fits into.
    pub async fn keep_alive(&mut self) -> NatsResult<()> {
        let session = self.consumer.stream.link().session()?;
        let nothing = Wanted {
            messages: 1,
            bytes: 1,
            wait: None,
        };
        self.prepare(session, nothing).receive().await?;
        Ok(())
    }

    fn prepare(&mut self, session: Arc<Session>, wanted: Wanted) -> Pull<'_> {
        let link = self.consumer.stream.link();
        Pull {
            subject: link.api_subject(&self.consumer.request("MSG.NEXT")),
            left: self.within_limits(wanted),
            puller: self,
            session,
            replies: None,
            has_brought_any: false,
        }
    }

    fn within_limits(&self, wanted: Wanted) -> Wanted {
        let limited = |value: usize, limit: i64| match usize::try_from(limit) {
            Ok(limit @ 1..) => value.min(limit),
            _ => value,
        };
        let max_wait = self.config.max_expires;
        Wanted {
            messages: limited(wanted.messages.max(1), self.config.max_batch),
            bytes: limited(wanted.bytes, self.config.max_bytes),
            wait: wanted.wait.map(|wait| {
                if max_wait.is_zero() {
                    wait
                } else {
                    wait.min(max_wait)
                }
            }),
        }
    }
}

pub struct Pull<'a> {
    puller: &'a mut Puller,
    session: Arc<Session>,
    subject: String,
    /// `None` until the request is sent.
    replies: Option<Subscriber>,
    left: Wanted,
    has_brought_any: bool,
}

impl Pull<'_> {
    /// `None` once the pull is over.
    pub async fn next(&mut self) -> NatsResult<Option<Pulled>> {
        while self.left.messages > 0 && self.left.bytes > 0 {
            let message = match self.receive().await {
                // Some servers do not answer a pull on a deleted consumer.
                Err(NatsError::Timeout) if self.left.wait.is_some() => return Ok(None),
                result => result?,
            };
            // A stored message can have a status among its headers too.
            if message.reply.is_some() {
                return self.unpack(message).map(Some);
            }
            self.on_status(&message)?;
        }
        Ok(None)
    }

    async fn receive(&mut self) -> NatsResult<Message> {
        let (session, subject) = (&self.session, &self.subject);
        let receive = async {
            let replies = match &mut self.replies {
                Some(replies) => replies,
                unsent => unsent.insert(send(session, subject, self.left).await?),
            };
            replies.next().await.ok_or_else(|| session.failure())
        };
        let limit = TIMEOUT + self.left.wait.unwrap_or_default();
        session
            .guard(limit, |denial| denial.is_for(subject), receive)
            .await
    }

    fn unpack(&mut self, message: Message) -> NatsResult<Pulled> {
        self.left.messages -= 1;
        self.left.bytes = self.left.bytes.saturating_sub(message.length);
        self.has_brought_any = true;
        let context = self.session.jetstream.clone();
        let message = jetstream::Message { message, context };
        let info = message.info().map_err(NatsError::unusable)?;
        Ok(Pulled {
            message: Stored {
                stored_at: super::nanos(info.published),
                ..Stored::new(info.stream_sequence, &message)
            },
            reply: message.reply.as_deref().unwrap_or_default().into(),
            deliveries: info.delivered.unsigned_abs(),
            pending: info.pending,
        })
    }

    fn on_status(&mut self, message: &Message) -> NatsResult<()> {
        let description = message.description.as_deref().unwrap_or_default();
        let is_too_large = description.contains("Exceeds MaxBytes");
        if is_too_large && !self.has_brought_any && self.can_ask_for_more() {
            let bytes = 2 * self.left.bytes;
            self.puller.largest_message = bytes;
            self.left = self.puller.within_limits(Wanted { bytes, ..self.left });
            self.replies = None;
            return Ok(());
        }
        self.left.messages = 0;
        match message.status {
            Some(StatusCode::NOT_FOUND | StatusCode::TIMEOUT) => Ok(()),
            Some(StatusCode::NO_RESPONDERS) => Err(NatsError::NoResponders(pattern(&self.subject))),
            _ if is_too_large && self.has_brought_any => Ok(()),
            _ if description == "Batch Completed" => Ok(()),
            _ => Err(NatsError::Unusable(format!(
                "JetStream refuses a pull: {description}"
            ))),
        }
    }

    fn can_ask_for_more(&self) -> bool {
        let bytes = MAX_MESSAGE;
        self.left.bytes
            < self
                .puller
                .within_limits(Wanted { bytes, ..self.left })
                .bytes
    }
}

async fn send(session: &Session, subject: &str, wanted: Wanted) -> NatsResult<Subscriber> {
    let request = json!({
        "batch": wanted.messages,
        "max_bytes": wanted.bytes,
        "no_wait": wanted.wait.is_none(),
        "expires": wanted.wait.map_or(0, |wait| wait.as_nanos() as u64),
    });
    let client = &session.client;
    let inbox = client.new_inbox();
    let replies = client.subscribe(inbox.clone()).await;
    let sent = client.publish_with_reply(subject.to_owned(), inbox, request.to_string().into());
    sent.await.map_err(|_| session.failure())?;
    replies.map_err(|_| session.failure())
}
