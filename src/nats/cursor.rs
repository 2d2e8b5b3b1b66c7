//! Reading a stream forwards through a short-lived consumer.

use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, Config, DeliverPolicy};

use super::pull::{Puller, Wanted};
use super::unreadable::Suspect;
use super::{Consumer, NatsResult, Stored, Stream, TIMEOUT};

/// The server drops a cursor that is left alone for this long, unless the stream allows less.
const IDLE_LIMIT: Duration = Duration::from_secs(20);
pub const MAX_FETCH: usize = 1000;
const MAX_FETCH_BYTES: usize = 4 << 20;

/// How much of each message is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Headers,
    Whole,
}

pub struct Cursor {
    consumer: Consumer,
    puller: Puller,
    filter: String,
    content: Content,
    idle_limit: Duration,
    last_used: Instant,
    is_deleted: bool,
    /// The sequence that is read next.
    pub next: u64,
    /// How many messages were left at the last look.
    pub pending: u64,
}

pub fn at_sequence(sequence: u64) -> DeliverPolicy {
    DeliverPolicy::ByStartSequence {
        start_sequence: sequence.max(1),
    }
}

impl Cursor {
    /// An empty `filter` reads all subjects.
    pub async fn open(
        stream: &Stream,
        filter: &str,
        from: DeliverPolicy,
        content: Content,
    ) -> NatsResult<Self> {
        let consumer = Consumer {
            stream: stream.clone(),
            name: format!("hookweir-{:016x}", fastrand::u64(..)),
        };
        let config = Config {
            name: Some(consumer.name.clone()),
            deliver_policy: from,
            ack_policy: AckPolicy::None,
            filter_subject: filter.into(),
            headers_only: content == Content::Headers,
            inactive_threshold: IDLE_LIMIT,
            num_replicas: 1,
            memory_storage: true,
            ..Config::default()
        };
        let info = consumer.create(config).await?;
        Ok(Self {
            filter: filter.into(),
            content,
            idle_limit: info.config.inactive_threshold,
            last_used: Instant::now(),
            is_deleted: false,
            next: info.delivered.stream_sequence.saturating_add(1),
            pending: info.num_pending,
            puller: Puller::new(consumer.clone(), info.config),
            consumer,
        })
    }

    /// Whether the server is sure to have it still.
    pub fn is_alive(&self) -> bool {
        self.last_used.elapsed() < self.idle_limit / 2
    }

    /// Up to `count` messages that are there now. After an error the cursor is of no more use.
    pub async fn fetch(&mut self, count: usize) -> NatsResult<Vec<Stored>> {
        self.fetch_within(count, None).await
    }

    /// The next message, if one comes within `wait`. After an error the cursor is of no more use.
    pub async fn wait_for_one(&mut self, wait: Duration) -> NatsResult<Option<Stored>> {
        Ok(self.fetch_within(1, Some(wait)).await?.pop())
    }

    async fn fetch_within(
        &mut self,
        count: usize,
        wait: Option<Duration>,
    ) -> NatsResult<Vec<Stored>> {
        let stream = self.consumer.stream.clone();
        stream.examine_suspects().await?;
        let mut found = Vec::new();
        let next_singly = match self.readable_ahead().await? {
            0 => stream.get_from(self.next, &self.filter).await?,
            readable => match self
                .pull(count.clamp(1, MAX_FETCH).min(readable), wait, &mut found)
                .await
            {
                Err(error) if error.is_disconnected() => {
                    Some(self.cause_of_cut().await?.ok_or(error)?)
                }
                result => return result.map(|()| found),
            },
        };
        match next_singly {
            Some(message) => {
                self.move_to(message.sequence.saturating_add(1)).await?;
                found.push(message);
            }
            None => self.pending = 0,
        }
        Ok(found)
    }

    /// About how many messages come before one that is known to be unreadable. Too few cost a
    /// single read, and too many a reconnect.
    async fn readable_ahead(&self) -> NatsResult<usize> {
        let stream = &self.consumer.stream;
        let unreadable = match stream.unreadable().first_from(stream.name(), self.next) {
            None => return Ok(usize::MAX),
            Some(sequence) if sequence == self.next => return Ok(0),
            Some(sequence) => sequence,
        };
        let beyond =
            Self::open(stream, &self.filter, at_sequence(unreadable), self.content).await?;
        let between = self.pending.saturating_sub(beyond.pending);
        beyond.close().await;
        Ok(between.min(unreadable - self.next) as usize)
    }

    /// The message at which a pull was cut off, if it is unreadable.
    async fn cause_of_cut(&self) -> NatsResult<Option<Stored>> {
        let stream = &self.consumer.stream;
        if stream.link().session_within(TIMEOUT / 2).await.is_err() {
            // The next reader looks into it.
            let suspect = Suspect {
                filter: self.filter.clone(),
                from: self.next,
            };
            stream.unreadable().suspect(stream.name(), suspect);
            return Ok(None);
        }
        let message = stream.get_from(self.next, &self.filter).await?;
        Ok(message.filter(|one| stream.is_unreadable(one.sequence)))
    }

    /// What has arrived before an error stays in `found`.
    async fn pull(
        &mut self,
        messages: usize,
        wait: Option<Duration>,
        found: &mut Vec<Stored>,
    ) -> NatsResult<()> {
        self.last_used = Instant::now();
        let mut pull = self.puller.pull(Wanted {
            messages,
            bytes: MAX_FETCH_BYTES,
            wait,
        })?;
        while let Some(pulled) = pull.next().await? {
            self.next = pulled.message.sequence.saturating_add(1);
            self.pending = pulled.pending;
            found.push(pulled.message);
        }
        Ok(())
    }

    /// The old consumer goes first, since the account may have room for only one.
    pub async fn move_to(&mut self, sequence: u64) -> NatsResult<()> {
        self.delete().await;
        let stream = &self.consumer.stream;
        *self = Self::open(stream, &self.filter, at_sequence(sequence), self.content).await?;
        Ok(())
    }

    /// Unlike dropping it, this waits until the consumer is gone.
    pub async fn close(mut self) {
        self.delete().await;
    }

    /// If this fails, the server drops the consumer once it has been idle for long enough.
    async fn delete(&mut self) {
        self.is_deleted = true;
        let _ = self.consumer.delete().await;
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        if let Ok(runtime) = tokio::runtime::Handle::try_current()
            && !self.is_deleted
        {
            let consumer = self.consumer.clone();
            runtime.spawn(async move { consumer.delete().await });
        }
    }
}
