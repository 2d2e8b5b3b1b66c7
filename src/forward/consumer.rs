//! A destination's durable consumer.
//!
//! All nodes share it, though their configs may differ for a while. So its description lists the
//! subjects of the config that changed last, and a node looks there before it skips an event.

use std::time::Duration;

use async_nats::jetstream::consumer::{Config, DeliverPolicy, Info};

use super::destination::Origin;
use super::subjects::{selects, server_filter};
use crate::event::Micros;
use crate::nats::{self, Link, Listed, NatsError, NatsResult, Puller, Stream};

/// How soon another node takes over from one that died. A longer attempt sends heartbeats.
pub const ACK_WAIT: Duration = Duration::from_secs(10);
/// How long a pull stays open.
pub const PULL_WAIT: Duration = Duration::from_secs(1);
/// How many events may be in flight or wait for a retry. Newer ones then wait in the stream.
const MAX_ACK_PENDING: i64 = 10_000;
const DESCRIPTION_PREFIX: &str = "subjects:";
/// The longest description that NATS takes.
const MAX_DESCRIPTION: usize = 4096;

/// What to do with the subjects of a consumer that exists already.
#[derive(Clone, Copy, PartialEq)]
pub enum ExistingSubjects {
    Replace,
    Keep,
}

/// A consumer by its name. It need not exist yet.
pub struct Consumer {
    inner: nats::Consumer,
    /// A new consumer starts with the first event stored from this time on.
    start: Micros,
}

/// A consumer that exists.
pub(super) struct Opened {
    pub puller: Puller,
    /// After how long without a pull the server deletes it. Zero is never.
    pub lifetime: Duration,
    /// The highest sequence that it has handed out.
    pub handed_out: u64,
}

impl Consumer {
    pub(super) fn new(link: &Link, name: String, start: Micros) -> Self {
        let stream = Stream::events(link);
        Self {
            inner: nats::Consumer { stream, name },
            start,
        }
    }

    /// How many events are not acknowledged yet. `None` if the consumer does not exist.
    pub async fn pending(&self) -> NatsResult<Option<u64>> {
        Ok(self.info().await?.as_ref().map(pending))
    }

    pub(super) async fn info(&self) -> NatsResult<Option<Info>> {
        self.inner.info().await
    }

    /// The subjects in the consumer's description, if it lists any.
    pub(super) async fn subjects(&self) -> NatsResult<Option<Vec<String>>> {
        let description = self.info().await?.and_then(|info| info.config.description);
        Ok(description.as_deref().and_then(subjects_in))
    }

    /// Creates the consumer, or updates it.
    pub(super) async fn open(
        &self,
        subjects: &[String],
        existing_subjects: ExistingSubjects,
    ) -> NatsResult<Opened> {
        let mut config = Config {
            durable_name: Some(self.inner.name.clone()),
            description: description_of(subjects),
            filter_subject: self.filter_for(subjects)?,
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_ACK_PENDING,
            ..Config::default()
        };
        let info = match self.info().await? {
            None => {
                config.deliver_policy = self.deliver_policy().await?;
                self.inner.create(config).await?
            }
            // Some servers refuse even an update that changes nothing once the account is full.
            Some(existing)
                if existing_subjects == ExistingSubjects::Keep
                    || (existing.config.description == config.description
                        && existing.config.filter_subject == config.filter_subject) =>
            {
                existing
            }
            Some(existing) => {
                // Where a consumer started cannot be changed.
                config.deliver_policy = existing.config.deliver_policy;
                self.inner.create(config).await?
            }
        };
        Ok(Opened {
            lifetime: info.config.inactive_threshold,
            handed_out: info.delivered.stream_sequence,
            puller: Puller::new(self.inner.clone(), info.config),
        })
    }

    /// A failure is ignored: every node that ran the destination tries this, and one succeeds.
    pub(super) async fn delete(&self) {
        let _ = self.inner.delete().await;
    }

    /// Where the ack goes for a message whose delivery never arrived. The server reads only the
    /// sequence from it.
    pub(super) fn ack_subject(&self, sequence: u64) -> String {
        let (stream, name) = (self.inner.stream.name(), &self.inner.name);
        format!("$JS.ACK.{stream}.{name}.1.{sequence}.0.0.0")
    }

    fn filter_for(&self, subjects: &[String]) -> NatsResult<String> {
        let link = self.inner.stream.link();
        // NATS 2.9 accepts a change of filter and then delivers nothing. So there, the filter
        // always takes every event.
        let subjects = if link.session()?.is_before((2, 10)) {
            &[]
        } else {
            subjects
        };
        Ok(server_filter(subjects, &link.config.subject_prefix))
    }

    /// The start is given as a sequence, because NATS 2.9 refuses every later change to a consumer
    /// that starts at a time.
    async fn deliver_policy(&self) -> NatsResult<DeliverPolicy> {
        let stream = &self.inner.stream;
        let info = stream.info().await?;
        let info = info.ok_or(NatsError::NoStreamYet)?;
        let after_last = info.state.last_sequence.saturating_add(1);
        let first_since_start = stream.first_stored_from(self.start).await?;
        Ok(DeliverPolicy::ByStartSequence {
            start_sequence: first_since_start.unwrap_or(after_last),
        })
    }
}

/// What a consumer tells of its destination, which may be in another node's config only.
pub struct Forwarded {
    pub destination: String,
    pub is_from_api: bool,
    /// Empty for all valid events.
    pub subjects: Vec<String>,
}

impl Forwarded {
    pub fn selects(&self, subject: &str, prefix: &str) -> bool {
        selects(&self.subjects, subject, prefix)
    }
}

/// `None` for somebody else's consumer.
pub fn forwarded_by(consumer: &Listed) -> Option<Forwarded> {
    let (origin, destination) = Origin::of_consumer(&consumer.name)?;
    Some(Forwarded {
        destination: destination.into(),
        is_from_api: origin.is_api(),
        subjects: subjects_in(&consumer.config.description)?,
    })
}

pub(super) fn pending(info: &Info) -> u64 {
    info.num_pending.saturating_add(info.num_ack_pending as u64)
}

fn description_of(subjects: &[String]) -> Option<String> {
    let text = format!("{DESCRIPTION_PREFIX} {}", subjects.join(" "));
    (text.len() <= MAX_DESCRIPTION).then_some(text)
}

fn subjects_in(description: &str) -> Option<Vec<String>> {
    let list = description.strip_prefix(DESCRIPTION_PREFIX)?;
    Some(list.split_whitespace().map(String::from).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_survive_the_description() {
        for subjects in [vec![], vec!["w.a.>".to_owned(), "w.*.push".to_owned()]] {
            let description = description_of(&subjects).unwrap();
            assert_eq!(subjects_in(&description), Some(subjects));
        }
    }

    #[test]
    fn a_list_too_long_for_nats_is_left_out_whole() {
        assert_eq!(description_of(&vec!["w.shop.paid".into(); 400]), None);
    }

    #[test]
    fn somebody_elses_description_lists_no_subjects() {
        assert_eq!(subjects_in("made by hand"), None);
    }
}
