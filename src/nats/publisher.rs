//! Publishes one batch of the journal: all of it goes out, and then the acks are awaited.

use std::time::Instant;

use anyhow::{Context, bail, ensure};
use async_nats::{HeaderMap, Message, Subscriber};
use bytes::Bytes;
use futures_util::StreamExt;

use super::ack::Answer;
use super::follower::{Follower, Ledger, learn};
use super::link::{TIMEOUT, in_time};
use super::{Bodies, PutError, Stream};
use super::{HeaderCache, Link, message};
use crate::event::Event;
use crate::inbox::{Record, Witness};
use crate::telemetry::Metrics;

/// Room for what is added after the size is judged: `ce-dataref`, or a suffix on the message ID.
const HEADROOM: usize = 256;

struct Outgoing<'a> {
    record: &'a Record,
    dataref: Option<String>,
    /// The earlier message with the same ID, of which this event is no repeat.
    after: Option<u64>,
}

pub struct Publisher<'a> {
    link: Link,
    pub ledger: Ledger<'a>,
    /// Absent with plain NATS.
    pub follower: Option<Follower>,
    metrics: &'a Metrics,
    inbox: String,
    replies: Subscriber,
    sent: usize,
    cache: HeaderCache,
}

impl<'a> Publisher<'a> {
    pub async fn new(
        link: Link,
        ledger: Ledger<'a>,
        follower: Option<Follower>,
        metrics: &'a Metrics,
    ) -> anyhow::Result<Self> {
        let inbox = link.client.new_inbox();
        let replies = link.client.subscribe(format!("{inbox}.*")).await?;
        Ok(Self {
            link,
            ledger,
            follower,
            metrics,
            inbox,
            replies,
            sent: 0,
            cache: HeaderCache::default(),
        })
    }

    /// Gives NATS's reason if some of `records` must be tried again. An error means that the connection is in doubt.
    pub async fn publish(&mut self, records: &[Record]) -> anyhow::Result<Option<String>> {
        let mut outgoing: Vec<Outgoing> = records
            .iter()
            .map(|record| Outgoing {
                record,
                dataref: None,
                after: None,
            })
            .collect();
        self.drop_published(&mut outgoing)?;
        outgoing = self.fit(outgoing).await?;
        let mut refusal = None;
        while !outgoing.is_empty() {
            if let Some(follower) = &mut self.follower {
                let before = follower.current;
                follower.refresh(&self.ledger).await?;
                if follower.current != before {
                    self.drop_published(&mut outgoing)?;
                }
            }
            let sent_at = Instant::now();
            let answers = self.exchange(&outgoing).await?;
            self.note_stored(&outgoing, &answers, sent_at)?;
            let mut again = Vec::new();
            for (one, answer) in outgoing.into_iter().zip(answers) {
                match answer {
                    Answer::Stored(_) => {}
                    Answer::Duplicate(sequence)
                        if self.is_repeat_of(&one.record.event, sequence).await? => {}
                    Answer::Duplicate(sequence) if Some(sequence) > one.after => {
                        again.push(Outgoing {
                            after: Some(sequence),
                            ..one
                        })
                    }
                    Answer::Duplicate(_) => {
                        bail!("the stream's duplicate window contradicts itself")
                    }
                    Answer::Never(why) => self.set_aside(one.record, &why)?,
                    Answer::Later(why) => refusal = refusal.or(Some(why)),
                }
            }
            outgoing = again;
        }
        Ok(refusal)
    }

    fn drop_published(&self, outgoing: &mut Vec<Outgoing>) -> anyhow::Result<()> {
        let index = self.ledger.lock()?;
        outgoing
            .retain(|one| !index.is_published(one.record.event.key(), one.record.event.received));
        ensure!(index.is_sound(), "the index is being rebuilt");
        Ok(())
    }

    /// Moves large bodies to the object store, and sets aside what cannot be made to fit.
    async fn fit<'r>(&self, outgoing: Vec<Outgoing<'r>>) -> anyhow::Result<Vec<Outgoing<'r>>> {
        let stream = self.follower.as_ref().map(|follower| &follower.stream);
        let limit = stream.map_or(self.link.client.max_payload(), |stream| {
            Stream::events(&self.link).max_message(stream)
        });
        let mut fitting = Vec::with_capacity(outgoing.len());
        for mut one in outgoing {
            let event = &one.record.event;
            if message::size_bound(event) + HEADROOM + event.body.len() <= limit {
                fitting.push(one);
                continue;
            }
            let headers = message::headers(event);
            let size = message::size(&headers) + HEADROOM;
            match stream {
                _ if size + event.body.len() <= limit => {}
                Some(stream) if size <= limit => {
                    let name = format!("{}-{}", event.key().to_hex(), event.received);
                    match Bodies::new(&self.link)
                        .put(&name, &event.body, stream.max_age)
                        .await
                    {
                        Ok(dataref) => one.dataref = Some(dataref),
                        Err(PutError::Failed(error)) => return Err(error),
                        Err(too_large) => {
                            self.set_aside(one.record, &too_large.to_string())?;
                            continue;
                        }
                    }
                }
                _ => {
                    self.set_aside(
                        one.record,
                        &format!("NATS takes {limit} bytes in a message, and this one needs more"),
                    )?;
                    continue;
                }
            }
            fitting.push(one);
        }
        Ok(fitting)
    }

    async fn exchange(&mut self, outgoing: &[Outgoing<'_>]) -> anyhow::Result<Vec<Answer>> {
        let (client, first) = (&self.link.client, self.sent);
        let send = async {
            for (one, number) in outgoing.iter().zip(first..) {
                let (subject, headers, body) =
                    one.message(&self.link.config.subject_prefix, &mut self.cache);
                match self.follower {
                    Some(_) => {
                        client
                            .publish_with_reply_and_headers(
                                subject,
                                format!("{}.{number}", self.inbox),
                                headers,
                                body,
                            )
                            .await?
                    }
                    None => client.publish_with_headers(subject, headers, body).await?,
                }
            }
            // Plain NATS sends no acks. A message to ourselves shows that the server has read all that came before.
            if self.follower.is_none() {
                client
                    .publish(format!("{}.end", self.inbox), Bytes::new())
                    .await?;
            }
            Ok(())
        };
        in_time(6 * TIMEOUT, send).await?;
        self.sent += outgoing.len();
        if self.follower.is_none() {
            self.next_reply().await?;
            // Lets a refusal that came just ahead of it end the session first.
            tokio::task::yield_now().await;
            return Ok(outgoing.iter().map(|_| Answer::Stored(0)).collect());
        }
        let mut answers: Vec<Option<Answer>> = outgoing.iter().map(|_| None).collect();
        let mut missing = answers.len();
        while missing > 0 {
            let reply = self.next_reply().await?;
            let number = reply
                .subject
                .rsplit('.')
                .next()
                .and_then(|number| number.parse::<usize>().ok()?.checked_sub(first));
            if let Some(slot @ None) = number.and_then(|number| answers.get_mut(number)) {
                *slot = Answer::read(&reply, self.link.stream_name())?;
                missing -= usize::from(slot.is_some());
            }
        }
        Ok(answers.into_iter().flatten().collect())
    }

    async fn next_reply(&mut self) -> anyhow::Result<Message> {
        in_time(TIMEOUT, async {
            self.replies
                .next()
                .await
                .context("the connection to NATS closed")
        })
        .await
    }

    fn note_stored(
        &mut self,
        outgoing: &[Outgoing],
        answers: &[Answer],
        sent_at: Instant,
    ) -> anyhow::Result<()> {
        let mut index = self.ledger.lock()?;
        let followed = index.progress.followed;
        for (one, answer) in outgoing.iter().zip(answers) {
            let &Answer::Stored(sequence) = answer else {
                continue;
            };
            ensure!(
                sequence > followed || self.follower.is_none(),
                "the stream was replaced"
            );
            learn(&mut index, &one.record.event, sequence);
            index.progress.own = (sequence > 0).then_some(Witness {
                sequence,
                received: one.record.event.received,
            });
            self.metrics.published.inc();
            if let Some(follower) = self
                .follower
                .as_mut()
                .filter(|_| sequence - 1 == index.progress.followed)
            {
                (index.progress.followed, follower.current) = (sequence, sent_at);
            }
        }
        Ok(())
    }

    /// JetStream knows only that it saw the ID lately. With a short TTL, or after `events forget`, that is no repeat.
    async fn is_repeat_of(&self, event: &Event, sequence: u64) -> anyhow::Result<bool> {
        if self
            .ledger
            .lock()?
            .is_published(event.key(), event.received)
        {
            return Ok(true);
        }
        let earlier = Stream::events(&self.link)
            .message(sequence)
            .await?
            .and_then(|found| found.identity());
        let mut index = self.ledger.lock()?;
        earlier.inspect(|earlier| learn(&mut index, earlier, sequence));
        Ok(index.is_published(event.key(), event.received))
    }

    fn set_aside(&self, record: &Record, why: &str) -> anyhow::Result<()> {
        let (event, dir) = (&record.event, self.ledger.inbox.dir.join("rejected"));
        let path = dir.join(format!("{}-{}.msg", event.received, record.offset));
        if path.exists() {
            return Ok(());
        }
        let mut text = format!(
            "{}\n",
            message::subject(&self.link.config.subject_prefix, event)
        );
        text.extend(message::headers(event).iter().flat_map(|(name, values)| {
            values.iter().map(move |value| format!("{name}: {value}\n"))
        }));
        crate::inbox::write_durably(&path, &[text.as_bytes(), b"\n", &event.body])
            .context("cannot set an event aside")?;
        self.metrics.set_aside.inc();
        let (source, id, file) = (&event.source, &event.id, path.display().to_string());
        tracing::error!(
            source,
            id,
            file,
            why,
            "NATS can never take this event, so it is set aside"
        );
        Ok(())
    }
}

impl Outgoing<'_> {
    fn message(&self, prefix: &str, cache: &mut HeaderCache) -> (String, HeaderMap, Bytes) {
        let event = &self.record.event;
        let mut headers = cache.map_of(message::header_lines(event));
        if let Some(earlier) = self.after {
            headers.insert(
                message::MESSAGE_ID,
                format!("{}#after-{earlier}", message::message_id(event)),
            );
        }
        self.dataref
            .iter()
            .for_each(|dataref| headers.insert(message::DATAREF, dataref.as_str()));
        (
            message::subject(prefix, event),
            headers,
            if self.dataref.is_some() {
                Bytes::new()
            } else {
                event.body.clone()
            },
        )
    }
}
