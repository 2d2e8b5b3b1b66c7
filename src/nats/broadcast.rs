//! A subject on which all nodes speak and listen, and so hear each other in about the same order.
//! Nothing on it is stored.

use std::sync::Arc;

use async_nats::Subscriber;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::broadcast::Receiver;

use super::denial::Denial;
use super::{Link, NatsResult, Session};

pub struct Broadcast {
    session: Arc<Session>,
    subject: String,
    /// The payload of this node's messages.
    own: Bytes,
    messages: Subscriber,
    denials: Receiver<Denial>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Speaker {
    ThisNode,
    Another,
}

impl Broadcast {
    /// It lies among the inboxes, to which every node may subscribe, whereas a denied subscription
    /// would end the connection.
    pub(super) fn prefix(link: &Link) -> String {
        let inboxes = link.config.inbox_prefix.as_deref().unwrap_or("_INBOX");
        format!("{inboxes}.hookweir")
    }

    /// It lasts as long as the connection.
    pub async fn join(link: &Link, topic: &str) -> NatsResult<Self> {
        let session = link.session()?;
        let subject = format!("{}.{}.{topic}", Self::prefix(link), link.stream_name());
        let messages = session.client.subscribe(subject.clone()).await;
        Ok(Self {
            own: format!("{:016x}", fastrand::u64(..)).into(),
            messages: messages.map_err(|_| session.failure())?,
            denials: session.denials(),
            subject,
            session,
        })
    }

    pub async fn speak(&self) -> NatsResult<()> {
        let sent = self
            .session
            .client
            .publish(self.subject.clone(), self.own.clone());
        sent.await.map_err(|_| self.session.failure())
    }

    /// Fails once the connection has ended, or when this node's message was denied.
    pub async fn hear(&mut self) -> NatsResult<Speaker> {
        loop {
            tokio::select! {
                Some(message) = self.messages.next() => {
                    let is_own = message.payload == self.own;
                    return Ok(if is_own { Speaker::ThisNode } else { Speaker::Another });
                }
                Ok(denial) = self.denials.recv() => if denial.is_for(&self.subject) {
                    return Err(denial.into());
                },
                error = self.session.ended() => return Err(error),
            }
        }
    }
}
