//! The relay's connection to NATS, and what it sees of the stream.

use async_nats::jetstream::stream::RetentionPolicy;

use super::action::{Inspection, StreamState, Target};
use super::reader::Reader;
use crate::dedupe::Outline;
use crate::nats::{self, Link, NatsResult, Publisher, Stream, StreamInfo, survey};

pub struct Connection {
    pub link: Link,
    pub publisher: Publisher,
    pub reader: Reader,
}

impl Connection {
    /// Creates the stream if it is missing. See [`Reader::new`] for `was_cut_off`.
    pub async fn open(link: Link, was_cut_off: bool) -> NatsResult<Self> {
        if link.config.jetstream {
            nats::ensure_events_stream(&link).await?;
        }
        Ok(Self {
            publisher: Publisher::new(link.clone()).await?,
            reader: Reader::new(&link, was_cut_off),
            link,
        })
    }

    pub fn target(&self) -> NatsResult<Target> {
        if self.link.config.jetstream {
            return Ok(Target::Stream);
        }
        let max_message = self.link.max_message()?;
        Ok(Target::Plain { max_message })
    }

    /// A stream can be edited at any time, so each look at it asks whether it is still safe.
    pub async fn inspect(&mut self) -> NatsResult<Inspection> {
        let stream = Stream::events(&self.link);
        let info = stream.leader_info().await?;
        if let Some(blocker) = survey::blocker_in(&self.link, &info.config) {
            return Ok(Inspection::Unfit {
                why: blocker.to_string(),
                drops_events: info.config.retention != RetentionPolicy::Limits,
            });
        }
        self.reader.trusts_subjects = !info.has_subject_transform;
        let is_far = !stream.is_near().await?;
        Ok(Inspection::Fit(StreamState {
            outline: Outline {
                created: nats::nanos(info.created),
                first: info.state.first_sequence,
                holes: holes(&info),
                server: self.server_fingerprint(&info, is_far)?,
            },
            last: info.state.last_sequence,
            duplicate_window: info.config.duplicate_window,
            max_age: info.config.max_age,
            max_message: stream.max_message(&info.config)?,
            is_replicated: info.config.num_replicas > 1,
            has_unseen_limit: is_far && self.link.config.max_message.is_none(),
        }))
    }

    /// A server takes a new ID at each start. The restart of a far one shows only as the end of our
    /// connection, so there each connection counts as a restart.
    fn server_fingerprint(&self, info: &StreamInfo, is_far: bool) -> NatsResult<u32> {
        let server = self.link.session()?.client.server_info();
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(server.server_id.as_bytes());
        if is_far {
            hasher.update(&server.client_id.to_le_bytes());
        }
        hasher.update(info.leader().unwrap_or("").as_bytes());
        Ok(hasher.finalize())
    }
}

fn holes(info: &StreamInfo) -> u64 {
    let state = &info.state;
    // A limit for each subject makes holes all the time, so there they mean nothing.
    if state.messages == 0 || info.config.max_messages_per_subject > 0 {
        return 0;
    }
    let span = state.last_sequence.saturating_sub(state.first_sequence);
    span.saturating_sub(state.messages - 1)
}
